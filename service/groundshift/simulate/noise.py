"""Random numbers that are functions of a key and a time, so no result depends on call order."""

import math

import numpy as np

from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import kernel


@kernel
def subkey(key: int, index: int) -> int:
    """A well-mixed key for one member of a family (the SplitMix64 finaliser)."""
    bits = np.uint64(key) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(1)))


@kernel
def white(key: int, index: int) -> float:
    """Nearly Gaussian with unit variance: the sum of six uniform numbers."""
    bits, total = subkey(key, index), 0
    for _ in range(6):
        total += bits & 1023
        bits >>= 10
    return (total - 6 * 511.5) * (math.sqrt(2.0) / 1024.0)


@kernel
def wander(key: int, time_ns: int, period_s: float) -> float:
    """A smooth curve of about unit variance that forgets itself within `period_s`."""
    place = time_ns / SECOND_NS / period_s + (key & 1023) / 1024.0
    knot = math.floor(place)
    part = place - knot
    before = white(key, knot)
    return before + part * part * (3.0 - 2.0 * part) * (white(key, knot + 1) - before)
