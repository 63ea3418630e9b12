$node_(0) set X_ 10.0
$node_(0) set Y_ 20.0
$node_(0) set Z_ 0.0
$node_(1) set X_ 300.0
$node_(1) set Y_ 20.0
$node_(1) set Z_ 0.0
$ns_ at 1.0 "$node_(0) setdest 70.0 100.0 20.0"
# $ns_ at 6.0 "$node_(0) setdest 70.0 100.0 0.0"
$ns_ at 3.0 "$node_(1) set X_ 400.0"
