"""Timing functions and commands, and naming the machine."""

import importlib.metadata
import os
import platform
import re
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

import psutil

GROUNDSHIFT = (sys.executable, "-m", "groundshift")


class BenchmarkError(Exception):
    """A measurement could not be made."""


def median_cpu_s(work, repeats):
    def once():
        start_s = time.process_time()
        work()
        return time.process_time() - start_s

    return statistics.median(once() for _ in range(repeats))


def _children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def time_command(command, folder, repeats):
    """Median CPU and elapsed seconds of a whole command."""
    runs = []
    for _ in range(repeats):
        cpu_s, start_s = _children_cpu_s(), time.perf_counter()
        result = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True)
        runs.append((_children_cpu_s() - cpu_s, time.perf_counter() - start_s))
        if result.returncode:
            raise BenchmarkError(f"{command[0]} failed: {result.stderr.decode()[-500:]}")
    cpu_s, wall_s = map(statistics.median, zip(*runs, strict=True))
    return {"cpu_s": cpu_s, "wall_s": wall_s}


def describe_machine():
    details = Path("/proc/cpuinfo")
    model = details.exists() and re.search(r"model name\s*: (.*)", details.read_text())
    return {
        "processor": model[1] if model else platform.machine(),
        "cores": len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in ("numba", "pyrtklib5", "pyrtcm")},
    }
