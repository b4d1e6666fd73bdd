"""RTCM 3: framing, observations, ephemerides, corrections, station messages, encoding."""
