"""Static offsets of the stations that have settled."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.size.motion import AVERAGING_S, Motion, scatter_m
from groundshift_streams.jit import Array, Floats

# Shorter gives the first slip sooner, but may take a wave's crest for an offset.
_SHORTEST_AVERAGE_S: Final = 10
# Of the offset, by which it may still change. More is sooner, and less sure.
_SETTLED_SHARE: Final = 0.1
# Sigmas of wander allowed besides. With fewer, still stations would fail to settle.
_NOISE_FACTOR: Final = 3.0
# Of the coda, in one average. More would trust a station that still rings.
_INDEPENDENT_SWINGS: Final = 4
# A drift that the short record before the earthquake cannot show, growing with the square of
# time. Less lets far stations' wander shrink a great earthquake's moment; more wastes them.
_DRIFT_M: Final = (0.025, 0.025, 0.06)
_DRIFT_S: Final = 300.0  # when that drift is reached


@dataclass(frozen=True, slots=True)
class StaticOffsets:
    settled: Array  # by station; the rest has meaning only where this is true
    offset_m: Floats
    sigma_m: Floats


def measure_offsets(motion: Motion, passed_seconds: Array) -> StaticOffsets:
    """Average the newest data after the main waves have passed, up to the end of the window.

    Later data would add more wander than they take away coda. A station that has since died,
    or is not yet settled after a gap or a lost link, keeps the offset that it had before.
    """
    extents, shaking = motion.extents, motion.shaking
    sound_seconds = np.where(
        shaking["broken_second"] > 0,
        shaking["broken_second"] - _SHORTEST_AVERAGE_S,
        extents["newest_second"],
    )
    starts = np.maximum(passed_seconds, extents["resumed_second"] - 1)
    offsets = _average(motion, starts, sound_seconds, shaking["missing_m"])

    unlinked = shaking["unlinked_second"] > 0
    ends = np.where(unlinked, shaking["unlinked_second"] - 1, extents["paused_second"])
    if ends.any():
        earlier = _average(motion, passed_seconds, np.minimum(ends, sound_seconds), 0 * starts)
        instead = earlier.settled & ~offsets.settled
        offsets.settled[instead] = True
        offsets.offset_m[instead] = earlier.offset_m[instead]
        offsets.sigma_m[instead] = earlier.sigma_m[instead]
    return offsets


def _average(motion: Motion, starts: Array, ends: Array, missing_m: Floats) -> StaticOffsets:
    longest_s = np.maximum(AVERAGING_S, 2 * motion.history.intervals_s).astype(np.int64)
    lengths_s = np.minimum(ends - starts, longest_s)
    middles = ends - lengths_s // 2
    early = motion.span(ends - lengths_s + 1, middles)
    late = motion.span(middles + 1, ends)

    offset_m = (early["mean_m"] + late["mean_m"]) / 2
    change_m = late["mean_m"] - early["mean_m"]
    coda_m2 = (scatter_m(early) ** 2 + scatter_m(late) ** 2) / 2
    wander_m = motion.wander_m(ends, late["sigma_m"])
    allowed_m = _SETTLED_SHARE * _horizontal(offset_m) + _NOISE_FACTOR * _horizontal(wander_m)
    settled = motion.has_baseline & (lengths_s >= _SHORTEST_AVERAGE_S)
    settled &= (early["count"] > 0) & (late["count"] > 0) & (missing_m < allowed_m)
    settled &= _horizontal(change_m) < allowed_m
    settled &= _horizontal(np.sqrt(coda_m2)) < 2 * allowed_m
    # The baseline has as much error as the average.
    variance_m2 = wander_m**2 + motion.noise_m**2 + coda_m2 / _INDEPENDENT_SWINGS + change_m**2 / 4
    variance_m2 += np.where(settled, missing_m, 0)[:, None] ** 2 / 2
    elapsed_s = np.maximum(ends - motion.extents["before_second"], 0)
    variance_m2 += np.outer((elapsed_s / _DRIFT_S) ** 2, _DRIFT_M) ** 2
    return StaticOffsets(settled, offset_m, np.sqrt(variance_m2))


def _horizontal(vectors_m: Floats) -> Floats:
    return np.hypot(vectors_m[:, 0], vectors_m[:, 1])
