"""CPU, latency and memory: `python -m benchmarks` runs these parts."""
