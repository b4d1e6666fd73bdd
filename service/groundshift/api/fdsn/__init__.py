"""FDSN web services: dataselect and station, version 1."""
