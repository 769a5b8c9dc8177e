"""What is measured once and kept: the scale of the sweep, the RF-off line and the lineshape."""
