"""Kernels that run side by side."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Final, TypeVar

from groundshift_streams.jit import Function, kernel

Job = TypeVar("Job")
Result = TypeVar("Result")

# Each holds an ocean in memory, and a service has other work for the remaining cores.
_MOST_THREADS: Final = 4


def threaded_kernel(function: Function) -> Function:
    """A kernel that lets other threads run meanwhile."""
    compiled = kernel(function)
    getattr(compiled, "targetoptions", {})["nogil"] = True  # NUMBA_DISABLE_JIT leaves it none
    return compiled


def in_threads(work: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(min(cores or 1, _MOST_THREADS))
    try:
        return list(pool.map(work, jobs))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # an interrupt waits for no queue
