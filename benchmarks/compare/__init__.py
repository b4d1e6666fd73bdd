"""The safety net: what a change does to the results on every real recording."""
