"""One look at an earthquake: which stations can speak for it, and what they say."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from groundshift.quake.detection.common_steps import may_be_common_step
from groundshift.quake.detection.screening import FAST_INTERVAL_S, History
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import PgdLaw
from groundshift.quake.size import likeness
from groundshift.quake.size.magnitude import estimate_magnitude
from groundshift.quake.size.motion import AVERAGING_S, LONGEST_GAP_S, Motion
from groundshift.quake.size.offsets import StaticOffsets, measure_offsets
from groundshift.quake.size.waves import FELT_M, Waves
from groundshift_streams.jit import Array, Floats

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
_NEVER: Final = np.iinfo(np.int64).max // 2  # a second that never comes, with room to add to it


class Overlap(NamedTuple):
    """Another earthquake, and the stations at which its motion cannot be neglected."""

    waves: Waves
    stations: Array


@dataclass(frozen=True, slots=True)
class Premises:
    """What is known of an earthquake before its motion is measured."""

    waves: Waves
    overlaps: Sequence[Overlap]
    law: PgdLaw
    ranges_km: Floats  # for the law, from the hypocentre or the fault
    location_sigma_km: float
    vouched: Array  # the stations whose step across a gap a fault explains
    declared: bool  # by the stations themselves, so the motion is known to be waves
    sized: bool  # by an earlier look
    outside_magnitude: float | None
    noiseless: bool


class Measurement:
    def __init__(self, history: History, network: NetworkGeometry, premises: Premises) -> None:
        self.network, self.waves, self._premises = network, premises.waves, premises
        waves = premises.waves
        self._cut_seconds = np.full(len(network), _NEVER)
        self.disturbed = np.zeros(len(network), bool)
        for overlap in premises.overlaps:
            overlapping = overlap.stations & (overlap.waves.last_seconds > waves.first_seconds)
            self.disturbed |= overlapping & (overlap.waves.first_seconds <= waves.peak_seconds)
            cut = np.minimum(self._cut_seconds, overlap.waves.first_seconds - 1)
            self._cut_seconds = np.where(overlapping, cut, self._cut_seconds)

        self.in_reach = waves.pgd_m(waves.magnitude + _MAGNITUDE_MARGIN) > FELT_M / 2
        self._live = _live(history, waves)
        self._witnesses = _witnesses(self._live, waves)
        motion = self.motion = self._motion(history, waves.last_seconds, self._witnesses)
        broken_seconds = motion.shaking["broken_second"]
        newest_seconds = motion.extents["newest_second"]
        newest_seconds = np.where(broken_seconds > 0, broken_seconds - 1, newest_seconds)

        self.due = (waves.peak_seconds <= history.second) & self.in_reach & motion.has_baseline
        reached = (waves.peak_seconds <= newest_seconds) & self.in_reach & ~self.disturbed
        ends = np.minimum(waves.ended_seconds, newest_seconds)
        seen_s = motion.span(waves.peak_seconds, ends)["count"] * history.intervals_s * motion.fast
        expected_s = np.minimum(waves.ended_seconds, history.second) - waves.peak_seconds + 1
        # These are late, dead or had a gap while the main waves passed.
        self.missed = self.due & motion.fast & (seen_s < _COMPLETE * expected_s - FAST_INTERVAL_S)
        self.missed |= self.due & motion.fast & (seen_s == 0) & (expected_s > FAST_INTERVAL_S)
        self.pgd = estimate_magnitude(
            motion,
            premises.ranges_km,
            reached,
            seen_s,
            premises.vouched,
            premises.law,
            premises.location_sigma_km,
        )
        self.unlike_waves = not self._is_like_waves(reached & motion.has_baseline & (seen_s > 0))
        if self.unlike_waves:
            self.pgd = self.pgd.refused()

    @functools.cached_property
    def offsets(self) -> StaticOffsets:
        last_seconds = self.waves.last_seconds + AVERAGING_S
        longer = self._motion(self.motion.history, last_seconds, self._witnesses)
        offsets = measure_offsets(longer, self.waves.passed_seconds)
        offsets.settled[self.disturbed | self.pgd.outlying | ~self.in_reach] = False
        return offsets

    @property
    def is_hampered(self) -> bool:
        """Whether the stations that would tell most have missed the waves."""
        return self._holds_for_the_nearest(self.missed)

    @property
    def is_blind(self) -> bool:
        """Whether they have not even been back for long enough to show their offsets."""
        history = self.motion.history
        away = history.newest_seconds < history.second - FAST_INTERVAL_S
        just_back = self.motion.extents["resumed_second"] > history.second - AVERAGING_S
        return self._holds_for_the_nearest(self.missed & (away | just_back))

    @property
    def is_lower_bound(self) -> bool:
        """Whether the magnitude rests on records that missed the waves."""
        counted = self.pgd.counted
        return bool(counted.any() and np.mean(self.missed[counted]) >= 0.5)

    def left_out(self, station: int) -> str | None:
        if self.pgd.counted[station]:
            return None
        if fault := self.motion.fault(station):
            return fault
        if self.disturbed[station]:
            return "another earthquake was shaking it"
        if self.pgd.outlying[station]:
            return "its peak disagrees with the other stations"
        if self.pgd.sparse[station]:
            return "its samples are too sparse to catch the peak"
        if self.missed[station]:
            return "it has too few samples from the main waves"
        return (
            "no signal stands out of the noise at its distance"
            if self.pgd.below_noise[station]
            else None
        )

    def _holds_for_the_nearest(self, stations: Array) -> bool:
        due = np.flatnonzero(self.due)
        nearest = due[np.argsort(self.waves.ranges_km[due])[:_MIN_WITNESSES]]
        return bool(len(nearest) and np.mean(stations[nearest]) >= 0.5)

    def _motion(self, history: History, last_seconds: Array, witnesses: Array) -> Motion:
        return Motion(
            history,
            self.waves.first_seconds,
            last_seconds,
            self._cut_seconds,
            witnesses,
            noiseless=self._premises.noiseless,
        )

    def _is_like_waves(self, watching: Array) -> bool:
        pgd, motion, waves, premises = self.pgd, self.motion, self.waves, self._premises
        if pgd.magnitude is None or premises.declared:
            return True
        # Strong motion is an earthquake's, but perhaps that of a larger one that followed.
        outgrown = pgd.magnitude > (premises.outside_magnitude or np.inf) + _MAGNITUDE_MARGIN
        if (outgrown or not pgd.beyond_doubt) and not likeness.is_on_time(pgd, motion, waves):
            return False
        if pgd.beyond_doubt:
            return True
        if not (premises.sized or likeness.is_strong(pgd, motion)):
            history = motion.history
            moves_m = history.with_held_m(history.second) - history.with_held_m(history.second - 1)
            if may_be_common_step(moves_m):
                return False
        if likeness.is_marginal(pgd, motion) or likeness.is_at_once(pgd, motion, waves):
            return False
        if not likeness.fades(pgd.magnitude, motion, waves, watching):
            return False
        if len(self._witnesses) or likeness.is_strong(pgd, motion):
            return True
        relative = self._motion(motion.history, waves.last_seconds, _spread(self._live))
        return likeness.is_own(pgd, relative)


def _live(history: History, waves: Waves) -> Array:
    """The fast stations with data up to the earthquake, or to a gap that hid it, nearest first."""
    start_second = min(int(waves.first_seconds.min()), history.second)
    stations = np.argsort(waves.ranges_km)
    for end_second in range(start_second, start_second - LONGEST_GAP_S, -FAST_INTERVAL_S):
        before_m = history.between(end_second - FAST_INTERVAL_S, end_second - 1, stations)
        if (live := np.isfinite(before_m[..., 0]).sum(axis=0) >= 2).any():
            break
    return np.asarray(stations[live])


def _witnesses(live: Array, waves: Waves) -> Array:
    """The farthest stations, if the earthquake is too small to move them much."""
    # Motion is common only within a region, so they should not be farther than they must.
    expected_m = waves.pgd_m(waves.magnitude)
    unmoved = live[expected_m[live] < FELT_M / 2]
    count = max(int(_FARTHEST_SHARE * len(live)), _MIN_WITNESSES)
    far = unmoved[: 3 * _MAX_WITNESSES] if len(unmoved) > count else live[-count:]
    far = far[waves.ranges_km[far] > max(_NEAREST_WITNESS_KM, 1.5 * waves.ranges_km.min())]
    if len(far) < _MIN_WITNESSES or np.median(expected_m[far]) > _LARGEST_WITNESS_MOTION_M:
        return far[:0]
    return _spread(far)


def _spread(stations: Array) -> Array:
    return stations[:: max(-(-len(stations) // _MAX_WITNESSES), 1)]
