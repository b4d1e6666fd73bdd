"""Stage 1: ephemerides, corrections and final products become satellite states."""
