"""Screening, variometric, TPP and PPP: arrays in, solutions out, no I/O and no clock."""
