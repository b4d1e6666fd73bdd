"""Station triggers: horizontal motion beyond a station's own noise and the network's common one."""

import math
from typing import Final

import numpy as np

from groundshift.quake.detection.screening import FAST_INTERVAL_S, MEMORY_S, History, ScreenedRow
from groundshift.quake.geometry import NetworkGeometry, weighted_median
from groundshift_streams.jit import Array, Floats, kernel
from groundshift_streams.records import Pair, Record, Records

# Lower sees smaller earthquakes, and sooner, but triggers on a still station's wander.
_THRESHOLD_M: Final = 0.03
# Lower, since a velocity that shows shaking speaks against wander.
_THRESHOLD_WITH_VELOCITY_M: Final = 0.025
# On the threshold, for motion with no quick part. Less admits wander; more is later.
_SLOW_FACTOR: Final = 2.5
# Sigmas. Fewer let noisy stations trigger at rest; more leave them deaf.
_NOISE_FACTOR: Final = 5.0
# Less would take a quiet station's noise for shaking; more misses weak waves.
_SHAKING_M_S: Final = 0.01
# Motion begins here. Less dates an onset by noise; more dates an emergent one late.
_ONSET_M: Final = 0.01
# Before the trigger. Longer follows a slow start back, but also earlier wander.
_LONGEST_ONSET_S: Final = 10
# Time constant of the resting position. Shorter absorbs wander, and slow ruptures too.
_REST_S: Final = 90.0
# That of the recent position. Longer counts wander as quick; shorter misses long waves.
_RECENT_S: Final = 10.0
# That of the noise. Longer is steadier; shorter follows a station that turns noisy.
_NOISE_S: Final = 300.0
# Before a first trigger. More know the noise better, but are deaf for longer.
_LEARNING_SAMPLES: Final = 5
# Before a station can trigger again. Shorter triggers on the coda; longer hides aftershocks.
_CALM_S: Final = 20
# Of the peak, that a new event must pass. Less declares the coda; more hides aftershocks.
_CODA_SHARE: Final = 0.25
# Time constant of its fading. Shorter declares late surface waves; longer hides aftershocks.
_CODA_S: Final = 240.0
REGIONS_FOR_COMMON_MOTION: Final = 4.0  # fewer could all be moved by one earthquake
# Of a displacement, made in one sample and then kept. Less would take sharp onsets for flips.
_FLIP_SHARE: Final = 0.85
# After a gap. Motion that begins so soon was under way; longer also doubts true onsets.
_UNDER_WAY_S: Final = 5
# After a gap with a step, in which waves may still be passing. Longer doubts true onsets.
AFTER_GAP_S: Final = 120


class _TriggerState(Record):
    second: int
    samples: int
    interval_s: float
    rest_m: Pair  # these two are free of common motion
    recent_m: Pair
    plain_rest_m: Pair
    excursion_m: Pair  # from where it rested before its trigger
    departure_m: Pair  # that place
    variance_m2: float
    speed_variance_m2_s2: float
    swing_m: float  # the largest departure from the recent position since the trigger
    peak_m: float  # and from the resting one
    position_m: Pair
    move_m: float  # the largest between two samples since the last quiet one
    last_moves_m: Pair  # the one before the newest, and the newest
    moves: int  # how many of those were of a like size
    coda_m: float  # what the last shaking may still bring, fading
    above: int  # samples in a row
    quiet_second: int  # the last one within the noise
    moving_second: int  # while triggered, the last one with motion; else 0
    trigger_second: int  # of a trigger that no event has claimed; else 0
    onset_second: int
    paused_second: int  # the last one before the last gap; 0 if there was none
    resumed_second: int  # the first one after it
    stepped: bool  # across it
    blind: bool  # the trigger's motion began in the gap, so its onset is unknown


_STATE: Final = _TriggerState.dtype


class Triggers:
    def __init__(self, stations: int) -> None:
        self.states = np.zeros(stations, _STATE)
        self.common_removed = False
        self._common_m = np.zeros((MEMORY_S, 2))
        self._estimated = np.zeros(MEMORY_S, bool)  # else an earlier second's value stands in
        self._second = 0

    def renumber(self, old_numbers: Array) -> None:
        states, kept = np.zeros(len(old_numbers), _STATE), old_numbers >= 0
        states[kept] = self.states[old_numbers[kept]]
        self.states = states

    def add(self, screened: Array, history: History, network: NetworkGeometry) -> None:
        if (second := history.second) > self._second:
            rows = np.arange(max(self._second, second - MEMORY_S) + 1, second + 1) % MEMORY_S
            self._common_m[rows] = self._common_m[self._second % MEMORY_S]
            self._estimated[rows] = False
            self._second = second
        self.states[screened["station"][screened["first"]]] = 0
        if network.votes.sum() >= REGIONS_FOR_COMMON_MOTION:
            # A second may have too few stations until the late ones come.
            seconds = screened["second"][~self._estimated[screened["second"] % MEMORY_S]]
            for each in np.unique(seconds).tolist():
                self._estimate_common(each, history, network)
        self.common_removed = bool(
            self._estimated[screened["second"] % MEMORY_S].sum() > len(screened) / 2
        )
        _follow(screened, self._common_m, self.states)

    def waiting(self) -> Array:
        """The stations whose trigger no event has claimed."""
        return np.flatnonzero(self.states["trigger_second"])

    def clear(self, stations: Array) -> None:
        self.states["trigger_second"][stations] = 0

    def listening(self) -> Array:
        """Which stations would have triggered by their own last second, had they been shaken."""
        states = self.states
        quiet = _NOISE_FACTOR**2 * states["variance_m2"] < (2 * _THRESHOLD_M) ** 2
        ready = (states["samples"] >= _LEARNING_SAMPLES) & (states["moving_second"] == 0)
        ready &= ~states["stepped"] | (states["second"] > states["resumed_second"] + AFTER_GAP_S)
        listening: Array = quiet & ready & (states["interval_s"] <= FAST_INTERVAL_S)
        return listening

    def _estimate_common(self, second: int, history: History, network: NetworkGeometry) -> None:
        row, states = second % MEMORY_S, self.states
        moved_m = history.with_held_m(second)[:, :2] - states["rest_m"]
        calm = np.isfinite(moved_m[:, 0]) & (states["moving_second"] == 0) & (states["samples"] > 0)
        votes = network.votes[calm]
        if votes.sum() >= REGIONS_FOR_COMMON_MOTION:
            self._common_m[row] = [weighted_median(moved_m[calm, axis], votes) for axis in range(2)]
            self._estimated[row] = True


@kernel
def _from_m(east_m: float, north_m: float, place_m: Pair) -> float:
    return math.hypot(east_m - place_m[0], north_m - place_m[1])


@kernel
def _approach(place_m: Pair, east_m: float, north_m: float, gain: float) -> None:
    place_m[0] += gain * (east_m - place_m[0])
    place_m[1] += gain * (north_m - place_m[1])


@kernel
def _learn(variance: float, value: float, floor: float, samples: int, elapsed_s: float) -> float:
    """A running variance that an earthquake's onset cannot raise much."""
    clipped = min(value**2, max(4 * variance, floor**2))
    return variance + max(1 / samples, min(elapsed_s / _NOISE_S, 0.1)) * (clipped - variance)


@kernel
def _watch(state: _TriggerState, row: ScreenedRow, east_m: float, north_m: float) -> None:
    """Trigger on two samples in a row above the threshold."""
    noise_m = math.sqrt(state.variance_m2)
    shaking = row.speed_m_s > max(_SHAKING_M_S, _NOISE_FACTOR * state.speed_variance_m2_s2**0.5)
    floor_m = _THRESHOLD_WITH_VELOCITY_M if shaking else _THRESHOLD_M
    threshold_m = max(floor_m, _NOISE_FACTOR * noise_m)
    moved_m = _from_m(east_m, north_m, state.rest_m)
    swing_m = _from_m(east_m, north_m, state.recent_m)
    # Wander is slow, so slow motion must go farther. And a station that stood still
    # must not trigger because the rest of the network moved.
    above = moved_m > (
        threshold_m if shaking or swing_m > threshold_m / 2 else _SLOW_FACTOR * threshold_m
    )
    above &= _from_m(row.position_m[0], row.position_m[1], state.plain_rest_m) > threshold_m / 2
    # A solution that flips between two levels is too restless for the screening to mend.
    leap_m, then_m = state.last_moves_m[0], state.last_moves_m[1]
    flipped = leap_m > _FLIP_SHARE * moved_m and then_m < (1 - _FLIP_SHARE) * leap_m
    above &= not flipped or row.interval_s > FAST_INTERVAL_S
    state.above = state.above + 1 if above and state.samples > _LEARNING_SAMPLES else 0
    if state.above == 0 and swing_m < max(_ONSET_M, 2 * noise_m):
        state.quiet_second = row.second
        if state.trigger_second == 0:  # a waiting trigger is still judged by its own motion
            state.move_m, state.moves = 0.0, 0
    if state.above >= 2 or state.trigger_second == 0:
        _approach(state.departure_m, state.rest_m[0], state.rest_m[1], 1.0)
    if state.above >= 2:
        state.trigger_second = state.moving_second = row.second
        earliest = row.second - max(_LONGEST_ONSET_S, int(2 * row.interval_s))
        state.onset_second = max(state.quiet_second + 1, earliest)
        state.swing_m, state.peak_m, state.above = 0.0, 0.0, 0
        unsure_s = AFTER_GAP_S if state.stepped else _UNDER_WAY_S
        state.blind = state.onset_second <= state.resumed_second + unsure_s


@kernel
def _follow(
    screened: Records[ScreenedRow], common_m: Floats, states: Records[_TriggerState]
) -> None:
    for index in range(len(screened)):
        row = screened[index]
        state = states[row.station]
        east_m = row.position_m[0] - common_m[row.second % MEMORY_S, 0]
        north_m = row.position_m[1] - common_m[row.second % MEMORY_S, 1]
        elapsed_s = float(row.second - state.second)
        state.second, state.interval_s = row.second, row.interval_s
        state.samples += 1
        recent_gain = max(1 / state.samples, 1 - math.exp(-elapsed_s / _RECENT_S))
        rest_gain = max(1 / state.samples, 1 - math.exp(-elapsed_s / _REST_S))
        swing_m = _from_m(east_m, north_m, state.recent_m)
        move_m = _from_m(east_m, north_m, state.position_m)
        _approach(state.position_m, east_m, north_m, 1.0)
        state.last_moves_m[0], state.last_moves_m[1] = state.last_moves_m[1], move_m
        state.move_m = max(state.move_m, move_m)
        state.moves += move_m > max(_ONSET_M, state.move_m / 4)

        if elapsed_s > FAST_INTERVAL_S + row.interval_s:  # when it moved in a gap is unknown
            recent_gain = rest_gain = 1.0
            state.above, state.quiet_second = 0, row.second
            if state.samples > 1:
                state.paused_second, state.resumed_second = row.second - int(elapsed_s), row.second
                state.stepped = move_m > max(_THRESHOLD_M, _NOISE_FACTOR * state.variance_m2**0.5)
        elif state.moving_second:
            rest_gain = max(recent_gain, rest_gain)
            if swing_m > max(_THRESHOLD_M, _NOISE_FACTOR * math.sqrt(state.variance_m2)) / 2:
                state.moving_second = row.second
            elif row.second - state.moving_second >= _CALM_S:
                state.moving_second, rest_gain = 0, 1.0
                state.coda_m = max(state.coda_m, _CODA_SHARE * state.peak_m)
        else:
            _watch(state, row, east_m, north_m)
            if state.above:
                rest_gain = 0.0
            moved_m = _from_m(east_m, north_m, state.rest_m)
            # At first nothing is known of the noise, so nothing is clipped.
            floor_m = _ONSET_M if state.samples > _LEARNING_SAMPLES else 1.0
            state.variance_m2 = _learn(
                state.variance_m2, moved_m, floor_m, state.samples, elapsed_s
            )
            if row.speed_m_s >= 0:
                state.speed_variance_m2_s2 = _learn(
                    state.speed_variance_m2_s2, row.speed_m_s, 0.005, state.samples, elapsed_s
                )
        state.coda_m *= math.exp(-elapsed_s / _CODA_S)
        state.swing_m = max(state.swing_m, swing_m)
        state.excursion_m[0] = east_m - state.departure_m[0]
        state.excursion_m[1] = north_m - state.departure_m[1]
        state.peak_m = max(state.peak_m, _from_m(east_m, north_m, state.departure_m))
        _approach(state.recent_m, east_m, north_m, recent_gain)
        _approach(state.rest_m, east_m, north_m, rest_gain)
        _approach(state.plain_rest_m, row.position_m[0], row.position_m[1], rest_gain)
