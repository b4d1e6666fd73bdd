"""Groundshift turns permanent GNSS receivers into seismometers that never clip."""

__version__ = "0.1.0"
