"""Time scales, satellites, signals, and the records that every format decodes to."""
