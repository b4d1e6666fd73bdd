"""Detection, location, magnitude, offsets and slip: no I/O and no clock."""
