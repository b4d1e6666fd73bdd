"""One look at an earthquake: which stations can speak for it, and what they say."""

import functools
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from groundshift.quake.detection.screening import History
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import PgdLaw
from groundshift.quake.size.magnitude import estimate_magnitude
from groundshift.quake.size.motion import Motion
from groundshift.quake.size.offsets import AVERAGING_S, StaticOffsets, measure_offsets
from groundshift.quake.size.waves import FELT_M, Waves
from groundshift_streams.jit import Array

# The median of fewer adds their own noise; asking more leaves small networks without.
_MIN_WITNESSES: Final = 5
# More cost time every second, and hardly steady the median further.
_MAX_WITNESSES: Final = 40
# Nearer ones share more of the error, but also the earthquake's own motion.
_NEAREST_WITNESS_KM: Final = 100.0
# As predicted. More serves larger earthquakes, but takes away real motion.
_LARGEST_WITNESS_MOTION_M: Final = 0.05
# Of the stations, where too few are unmoved. More are steadier, but lie nearer.
_FARTHEST_SHARE: Final = 1 / 3
# Of the samples in the strongest waves. Less misses peaks; more loses patchy stations.
_COMPLETE: Final = 2 / 3
_MAGNITUDE_MARGIN: Final = 1.0  # stations beyond the reach of so much more are not looked at


class Overlap(NamedTuple):
    """Another earthquake, and the stations at which its motion cannot be neglected."""

    waves: Waves
    stations: Array


class Measurement:
    def __init__(
        self,
        history: History,
        network: NetworkGeometry,
        waves: Waves,
        overlaps: Sequence[Overlap],
        law: PgdLaw,
        location_sigma_km: float,
        *,
        noiseless: bool,
    ) -> None:
        self.network, self.waves = network, waves
        self._last_seconds = waves.last_seconds + AVERAGING_S
        self._disturbed = np.zeros(len(network), bool)
        for overlap in overlaps:
            overlapping = overlap.stations & (overlap.waves.last_seconds > waves.first_seconds)
            self._disturbed |= overlapping & (overlap.waves.first_seconds <= waves.peak_seconds)
            cut = np.minimum(self._last_seconds, overlap.waves.first_seconds - 1)
            self._last_seconds = np.where(overlapping, cut, self._last_seconds)

        self.in_reach = waves.pgd_m(waves.magnitude + _MAGNITUDE_MARGIN) > FELT_M / 2
        self.motion = Motion(
            history,
            waves.first_seconds,
            np.minimum(waves.last_seconds, self._last_seconds),
            _witnesses(history, waves),
            noiseless=noiseless,
        )
        reached = (waves.peak_seconds <= history.second) & self.in_reach & ~self._disturbed
        strong_s = np.minimum(waves.passed_seconds, history.second) - waves.first_seconds + 1
        strong = self.motion.span(waves.first_seconds, waves.passed_seconds)
        complete = self.motion.fast & (
            strong["count"] * history.intervals_s >= _COMPLETE * strong_s
        )
        self.pgd = estimate_magnitude(
            self.motion, waves.ranges_km, reached, complete, law, location_sigma_km
        )

    @functools.cached_property
    def offsets(self) -> StaticOffsets:
        offsets = measure_offsets(self.motion, self.waves.passed_seconds, self._last_seconds)
        offsets.settled[self._disturbed | self.pgd.outlying | ~self.in_reach] = False
        return offsets

    def left_out(self, station: int) -> str | None:
        if fault := self.motion.fault(station):
            return fault
        if self._disturbed[station]:
            return "another earthquake was shaking it"
        if self.pgd.outlying[station]:
            return "its peak disagrees with the other stations"
        if self.pgd.sparse[station]:
            return "its samples are too sparse to catch the peak"
        return (
            "no signal stands out of the noise at its distance"
            if self.pgd.below_noise[station]
            else None
        )


def _witnesses(history: History, waves: Waves) -> Array:
    """The farthest stations, if the earthquake is too small to move them much."""
    start_second = int(waves.first_seconds.min())
    before_m = history.between(start_second - 5, start_second - 1, np.arange(len(waves.ranges_km)))
    live = np.flatnonzero(np.isfinite(before_m[..., 0]).sum(axis=0) >= 2)
    # Motion is common only within a region, so they should not be farther than they must.
    expected_m = waves.pgd_m(waves.magnitude)
    live = live[np.argsort(waves.ranges_km[live])]
    unmoved = live[expected_m[live] < FELT_M / 2]
    count = max(int(_FARTHEST_SHARE * len(live)), _MIN_WITNESSES)
    far = unmoved[: 3 * _MAX_WITNESSES] if len(unmoved) > count else live[-count:]
    far = far[waves.ranges_km[far] > max(_NEAREST_WITNESS_KM, 1.5 * waves.ranges_km.min())]
    if len(far) < _MIN_WITNESSES or np.median(expected_m[far]) > _LARGEST_WITNESS_MOTION_M:
        return far[:0]
    return far[:: -(-len(far) // _MAX_WITNESSES)]
