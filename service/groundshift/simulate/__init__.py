"""Synthetic networks and earthquakes, as real RTCM."""
