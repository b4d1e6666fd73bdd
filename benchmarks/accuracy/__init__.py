"""Accuracy on real recordings, beside RTKLIB. Run `python -m benchmarks.accuracy`."""
