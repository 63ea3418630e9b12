$node_(0) set X_ 10.0
$node_(0) set Y_ 20.0
$node_(0) set Z_ 0.0
$node_(1) set X_ 300.0
$node_(1) set Y_ 20.0
$node_(1) set Z_ 0.0
$ns_ at 1 "$node_(0) setdest 60 20 10"
$ns_ at 3 "$node_(0) set Z_ 30"
