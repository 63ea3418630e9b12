$node_(0) set X_ 10.0
$node_(0) set Y_ 20.0
$node_(0) set Z_ 0.0
$node_(1) set X_ 300.0
$node_(1) set Y_ 20.0
$node_(1) set Z_ 0.0
$god_ set-dist 0 1 2
$ns_ at 1.0 "$node_(0) setdest 90.0 20.0 8.0"
$ns_ at 4.5 "$god_ set-dist 0 1 1"
