"""Orbits, clocks, troposphere, tides, antennas and wind-up, as pure kernels."""
