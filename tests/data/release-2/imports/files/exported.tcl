$node_(0) set X_ 0.0
$node_(0) set Y_ 0.0
$node_(0) set Z_ 0
$ns_ at 0.0 "$node_(0) setdest 0.0 0.0 10.00"
$ns_ at 1.0 "$node_(0) setdest 10.0 0.0 10.00"
$ns_ at 2.0 "$node_(0) setdest 20.0 0.0 10.00"
$node_(1) set X_ 20.0
$node_(1) set Y_ 200.0
$node_(1) set Z_ 0
$ns_ at 2.0 "$node_(1) setdest 20.0 200.0 10.00"
$ns_ at 3.0 "$node_(0) setdest 30.0 0.0 10.00"
$ns_ at 3.0 "$node_(1) setdest 30.0 200.0 10.00"
$ns_ at 4.0 "$node_(0) setdest 40.0 0.0 10.00"
$ns_ at 4.0 "$node_(1) setdest 40.0 200.0 10.00"
$ns_ at 5.0 "$node_(0) setdest 50.0 0.0 10.00"
