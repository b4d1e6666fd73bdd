"""Static offsets of the stations that have settled."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.size.motion import Motion, scatter_m
from groundshift_streams.jit import Array, Floats

# Longer averages out more coda, but takes in wander and ends the event later.
AVERAGING_S: Final = 40
# Shorter gives the first slip sooner, but may take a wave's crest for an offset.
_SHORTEST_AVERAGE_S: Final = 10
# Of the offset, by which it may still change. More is sooner, and less sure.
_SETTLED_SHARE: Final = 0.1
# Sigmas of wander allowed besides. With fewer, still stations would fail to settle.
_NOISE_FACTOR: Final = 3.0
# Of the coda, in one average. More would trust a station that still rings.
_INDEPENDENT_SWINGS: Final = 4


@dataclass(frozen=True, slots=True)
class StaticOffsets:
    settled: Array  # by station; the rest has meaning only where this is true
    offset_m: Floats
    sigma_m: Floats


def measure_offsets(motion: Motion, passed_seconds: Array, last_seconds: Array) -> StaticOffsets:
    """Average the newest data between the passing of the main waves and `last_seconds`.

    Later data would add more wander than they take away coda.
    """
    whole = motion.span(motion.first_seconds, last_seconds, until_broken=True)
    broken = whole["broken_second"] > 0
    ends = np.minimum(last_seconds, motion.history.second)
    ends = np.where(broken, whole["broken_second"] - _SHORTEST_AVERAGE_S, ends)
    longest_s = np.maximum(AVERAGING_S, 2 * motion.history.intervals_s).astype(np.int64)
    lengths_s = np.minimum(ends - passed_seconds, longest_s)
    middles = ends - lengths_s // 2
    early = motion.span(ends - lengths_s + 1, middles)
    late = motion.span(middles + 1, ends)

    offset_m = (early["mean_m"] + late["mean_m"]) / 2
    change_m = late["mean_m"] - early["mean_m"]
    coda_m2 = (scatter_m(early) ** 2 + scatter_m(late) ** 2) / 2
    wander_m = motion.wander_m(ends)
    allowed_m = _SETTLED_SHARE * _horizontal(offset_m) + _NOISE_FACTOR * _horizontal(wander_m)
    settled = motion.has_baseline & (lengths_s >= _SHORTEST_AVERAGE_S)
    settled &= (early["count"] > 0) & (late["count"] > 0) & (motion.shaking["broken_second"] == 0)
    settled &= _horizontal(change_m) < allowed_m
    settled &= _horizontal(np.sqrt(coda_m2)) < 2 * allowed_m
    # The baseline has as much error as the average.
    sigma_m = np.sqrt(
        wander_m**2 + motion.noise_m**2 + coda_m2 / _INDEPENDENT_SWINGS + change_m**2 / 4
    )
    return StaticOffsets(settled, offset_m, sigma_m)


def _horizontal(vectors_m: Floats) -> Floats:
    return np.hypot(vectors_m[:, 0], vectors_m[:, 1])
