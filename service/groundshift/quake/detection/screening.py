"""Takes what the ground cannot have done out of each station's series, and remembers the rest.

Shaking that reaches centimetres lasts several seconds. So a step between two calm seconds is a
fault of the receiver or its corrections, and is taken out; a lone spike is dropped.
"""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from groundshift.quake.detection.common_steps import find_common_step
from groundshift.quake.samples import ANTENNA_CHANGED, GOOD, LINK_LOST, SampleRow, seconds_of
from groundshift_streams.jit import Array, Floats, kernel
from groundshift_streams.records import Record, Records, Triple

# Longer measures later origins, but each second costs 15 bytes for every station.
MEMORY_S: Final = 1800
FAST_INTERVAL_S: Final = 5  # slower series cannot tell a step from shaking

# Marks on a station's second, in order of severity. From FROZEN on, they break the series.
UNMARKED: Final = 0
DOUBTED: Final = 1  # the sample is suspect or impossible, and is dropped
UNLINKED: Final = 2  # motion during a gap is missing
FROZEN: Final = 3  # the position repeats exactly
JUMPED: Final = 4  # it went on from a level that the ground cannot have reached
REPLACED: Final = 5  # by another antenna; all before is forgotten
Marks = NDArray[np.uint8]  # by station, then second
REASONS: Final = {
    DOUBTED: "its samples are suspect",
    FROZEN: "its position is frozen",
    JUMPED: "its position jumped",
    UNLINKED: "it lost all satellites",
    REPLACED: "its antenna was changed",
}

# Lower risks real shaking beside a fault; higher lets in false metres.
_FASTEST_GROUND_M_S: Final = 5.0
# Stricter, as a bad solution errs most in height. Lower risks real uplift.
_FASTEST_RISE_M_S: Final = 2.5
# Across a gap. Less risks a great earthquake's offset; more admits a reset.
_LARGEST_MOVE_M: Final = 20.0
_ASTRAY_S: Final = 15  # a position that stays away for this long is the new level
# The lowest trigger threshold. Smaller steps trigger nothing, and look like noise.
_SMALLEST_STEP_M: Final = 0.025
_LARGEST_MENDED_STEP_M: Final = 0.5  # after a larger one, the solution takes minutes to recover
_UP_WEIGHT: Final = 0.4  # heights are noisier by about the inverse
# Fewer could come of rounding; more let a stuck receiver pass for still ground.
_FROZEN_REPEATS: Final = 4
# Per sample. Lower takes a pulse in shaking for a step; higher misses steps after it.
_ACTIVITY_DECAY: Final = 0.8
LARGEST_SIGMA_M: Final = 0.5  # horizontally; such a sample says nothing of any earthquake
# Above twice the usual sigma. Less drops samples when a satellite sets; more admits a restart.
_SIGMA_LEAP_M: Final = 0.05
# A wider sigma becomes the usual one in about this. Shorter trusts a recovering solution sooner.
_SIGMA_S: Final = 300.0


class _ScreeningState(Record):
    seen_second: int  # of the last sample, used or not; 0 before the first
    second: int  # of the last one used
    held_second: int  # of one that may be a step, until the next one tells; or 0
    astray_second: int  # since when positions are impossible; or 0
    interval_s: float
    given_m: Triple  # the last position as it came
    shift_m: Triple  # given less screened
    position_m: Triple
    held_m: Triple
    activity_m: float  # the largest recent move between samples, fading
    jitter_m: float  # the usual one
    speed_m_s: float
    repeats: int
    sigma_m: float  # the usual one
    new_orbits: bool
    mended_second: int  # of the last step that was taken out
    mended_m: Triple


_STATE: Final = _ScreeningState.dtype


class ScreenedRow(Record):
    second: int
    station: int
    position_m: Triple
    speed_m_s: float  # horizontal; NaN where there is no velocity
    interval_s: float
    first: bool  # of a series that has no past


SCREENED: Final = ScreenedRow.dtype


class History:
    """The last half hour of screened positions, in rings indexed by station, then second."""

    def __init__(self, stations: int) -> None:
        self.second = 0  # the newest
        self.positions_m = np.full((stations, MEMORY_S, 3), np.nan, np.float32)
        self.sigmas_mm = np.zeros((stations, MEMORY_S), np.uint16)  # horizontal
        self.marks = np.zeros((stations, MEMORY_S), np.uint8)
        self._common_steps_m = np.zeros((MEMORY_S, 3))  # kept for the stations that come late
        self._states = np.zeros(stations, _STATE)

    @property
    def oldest_second(self) -> int:
        return self.second - MEMORY_S + 1

    @property
    def intervals_s(self) -> Array:
        intervals_s: Array = np.maximum(self._states["interval_s"], 1.0)
        return intervals_s

    @property
    def newest_seconds(self) -> Array:
        """Of each station's last sample that was used; 0 before the first."""
        seconds: Array = self._states["second"]
        return seconds

    def mostly_frozen(self) -> bool:
        return bool(np.mean(self._states["repeats"] >= _FROZEN_REPEATS) > 0.5)

    def renumber(self, old_numbers: Array) -> None:
        """Change the network. A new station's old number is -1."""
        fresh, kept = History(len(old_numbers)), old_numbers >= 0
        fresh.positions_m[kept] = self.positions_m[old_numbers[kept]]
        fresh.marks[kept] = self.marks[old_numbers[kept]]
        fresh.sigmas_mm[kept] = self.sigmas_mm[old_numbers[kept]]
        self.sigmas_mm = fresh.sigmas_mm
        fresh._states[kept] = self._states[old_numbers[kept]]
        self.positions_m, self.marks, self._states = fresh.positions_m, fresh.marks, fresh._states

    def add(self, second: int, samples: Array) -> Array:
        """Move on to `second`, and give the SCREENED rows. Samples may be late, but not early."""
        rows = np.arange(max(self.second, second - MEMORY_S) + 1, second + 1) % MEMORY_S
        self.positions_m[:, rows], self.marks[:, rows] = np.nan, UNMARKED
        self._common_steps_m[rows] = 0
        self.second = max(self.second, second)
        seconds = seconds_of(samples)
        usable = (seconds <= self.second) & (seconds >= self.oldest_second)
        usable &= (samples["station"] >= 0) & (samples["station"] < len(self._states))
        samples, seconds = samples[usable], seconds[usable]
        screened = np.empty(2 * len(samples), SCREENED)
        count = _screen(
            samples,
            seconds,
            self._states,
            self.positions_m,
            self.sigmas_mm,
            self.marks,
            self._common_steps_m,
            screened,
        )
        screened = screened[:count][screened["second"][:count] >= self.oldest_second]
        if len(rows):
            self._mend_common_step(screened)
        return screened

    def _mend_common_step(self, screened: Array) -> None:
        """In the second before the newest, which shows whether the motion went on."""
        rows, states = np.arange(self.second - 3, self.second + 1) % MEMORY_S, self._states
        mended = states["mended_second"][:, None] == self.second - 1
        mended_m = np.where(mended, states["mended_m"], np.nan)
        if found := find_common_step(self.positions_m[:, rows].swapaxes(0, 1), mended_m):
            step_m, stations = found
            self._common_steps_m[rows[2]] = step_m
            states["shift_m"][stations] += step_m
            states["position_m"][stations] -= step_m
            states["held_m"][stations] -= step_m
            self.positions_m[stations[:, None], rows[2:]] -= step_m
            since = (screened["second"] >= self.second - 1) & np.isin(screened["station"], stations)
            screened["position_m"][since] -= step_m
            # Else a station's own step soon after would pass for shaking.
            moves_m = np.nan_to_num(np.diff(self.positions_m[stations[:, None], rows], axis=1))
            sizes_m = np.linalg.norm(moves_m * (1, 1, _UP_WEIGHT), axis=2)
            states["activity_m"][stations] = sizes_m.max(axis=1)

    def with_held_m(self, second: int) -> Array:
        """Positions by station and axis, with those that may yet prove to be a step."""
        held = self._states["held_second"][:, None] == second
        return np.where(held, self._states["held_m"], self.positions_m[:, second % MEMORY_S])

    def between(self, first_second: int, last_second: int, stations: Array) -> Array:
        """Positions by second, station and axis, with NaN outside what is remembered."""
        seconds = np.arange(first_second, last_second + 1)
        positions_m = self.positions_m[stations, (seconds % MEMORY_S)[:, None]]
        positions_m[(seconds < self.oldest_second) | (seconds > self.second)] = np.nan
        return positions_m


@kernel
def _move_m(sample: SampleRow, state: _ScreeningState, from_m: Floats) -> float:
    east_m = sample.displacement_m[0] - state.shift_m[0] - from_m[0]
    north_m = sample.displacement_m[1] - state.shift_m[1] - from_m[1]
    up_m = sample.displacement_m[2] - state.shift_m[2] - from_m[2]
    return math.sqrt(east_m**2 + north_m**2 + (_UP_WEIGHT * up_m) ** 2)


@kernel
def _level(sample: SampleRow, state: _ScreeningState) -> None:
    """Take this sample to be where the station was last."""
    for axis in range(3):
        state.shift_m[axis] = sample.displacement_m[axis] - state.position_m[axis]


@kernel
def _too_fast(sample: SampleRow, second: int, state: _ScreeningState) -> bool:
    span_s = 1 if state.astray_second else second - state.second
    if _move_m(sample, state, state.position_m) > min(
        _FASTEST_GROUND_M_S * span_s, _LARGEST_MOVE_M
    ):
        return True
    up_m = sample.displacement_m[2] - state.shift_m[2]
    rise_m = abs(up_m - state.position_m[2])
    if state.held_second:  # unless that was a spike, this sample must follow from it too
        rise_m = min(rise_m, abs(up_m - state.held_m[2]))
        span_s = min(span_s, second - state.held_second)
    return bool(rise_m > _FASTEST_RISE_M_S * span_s)


@kernel
def _check(sample: SampleRow, second: int, state: _ScreeningState) -> int:
    """The mark that a sample earns without a look at the next one."""
    elapsed_s = second - state.seen_second
    if state.seen_second:  # one gap must not make a fast station slow
        known_s = state.interval_s
        state.interval_s = min(elapsed_s, 2 * known_s) if known_s else elapsed_s
    state.seen_second = second
    total_m = sample.displacement_m[0] + sample.displacement_m[1] + sample.displacement_m[2]
    if sample.quality == ANTENNA_CHANGED:
        return REPLACED
    if sample.quality != GOOD or not abs(total_m) < 1e9:
        return UNLINKED if sample.quality == LINK_LOST else DOUBTED
    if sample.sigma_m > 0:
        usual_m = min(state.sigma_m, sample.sigma_m) if state.sigma_m else sample.sigma_m
        gain = min(state.interval_s / _SIGMA_S, 1.0)
        state.sigma_m = usual_m + gain * (min(sample.sigma_m, LARGEST_SIGMA_M) - usual_m)
        if sample.sigma_m > min(2 * usual_m + _SIGMA_LEAP_M, LARGEST_SIGMA_M):
            return DOUBTED
    repeated = True
    for axis in range(3):
        repeated &= sample.displacement_m[axis] == state.given_m[axis]
        state.given_m[axis] = sample.displacement_m[axis]
    state.repeats = state.repeats + 1 if repeated else 0
    if state.second == 0:
        _level(sample, state)

    if _too_fast(sample, second, state):
        if state.astray_second == 0:
            state.astray_second = second
        if second - state.astray_second < _ASTRAY_S:
            return DOUBTED
        _level(sample, state)
        state.astray_second = state.held_second = 0
        return JUMPED
    state.astray_second = 0
    return FROZEN if state.repeats >= _FROZEN_REPEATS else UNMARKED


@kernel
def _use(
    state: _ScreeningState,
    station: int,
    second: int,
    move_m: float,
    row: ScreenedRow,
    positions_m: Array,
) -> None:
    row.first, state.second = state.second == 0, second
    state.activity_m = max(move_m, _ACTIVITY_DECAY * state.activity_m)
    state.jitter_m += 0.05 * (min(move_m, 3 * state.jitter_m + 0.005) - state.jitter_m)
    row.second, row.station = second, station
    row.speed_m_s, row.interval_s = state.speed_m_s, max(state.interval_s, 1.0)
    for axis in range(3):
        row.position_m[axis] = state.position_m[axis]
        positions_m[station, second % MEMORY_S, axis] = state.position_m[axis]


@kernel
def _forget(state: _ScreeningState, positions_m: Array, marks: Marks) -> None:
    """Given one station's rings."""
    if state.second:
        for row in range(MEMORY_S):
            positions_m[row, 0] = positions_m[row, 1] = positions_m[row, 2] = np.nan
            marks[row] = UNMARKED
    state.second = state.held_second = state.astray_second = state.repeats = 0
    state.activity_m = state.sigma_m = 0.0


@kernel
def _screen(
    samples: Records[SampleRow],
    seconds: Array,
    states: Records[_ScreeningState],
    positions_m: Array,
    sigmas_mm: Array,
    marks: Marks,
    common_steps_m: Floats,
    screened: Records[ScreenedRow],
) -> int:
    count = 0
    for index in range(len(samples)):
        sample, second = samples[index], seconds[index]
        station = np.int64(sample.station)
        state = states[station]
        if second <= state.seen_second:
            continue
        mark = _check(sample, second, state)
        if mark == REPLACED:
            _forget(state, positions_m[station], marks[station])
        marks[station, second % MEMORY_S] = mark
        if mark in (DOUBTED, UNLINKED, REPLACED):
            continue
        sigmas_mm[station, second % MEMORY_S] = 1000 * sample.sigma_m if sample.sigma_m > 0 else 0
        if second == state.second + 1:
            for axis in range(3):
                state.shift_m[axis] += common_steps_m[second % MEMORY_S, axis]

        settling = state.held_second != 0
        if settling:
            step_m = 0.0
            for axis in range(3):
                weight = _UP_WEIGHT if axis == 2 else 1.0
                step_m += (weight * (state.held_m[axis] - state.position_m[axis])) ** 2
            step_m = math.sqrt(step_m)
            calm_m = max(0.15 * step_m, 2.5 * state.jitter_m)
            if _move_m(sample, state, state.held_m) < calm_m:
                state.mended_second = state.held_second
                for axis in range(3):
                    state.mended_m[axis] = state.held_m[axis] - state.position_m[axis]
                _level(sample, state)
                if step_m > _LARGEST_MENDED_STEP_M:
                    marks[station, second % MEMORY_S] = JUMPED
            elif _move_m(sample, state, state.position_m) >= calm_m:  # else it was a spike
                for axis in range(3):
                    state.position_m[axis] = state.held_m[axis]
                _use(state, int(station), state.held_second, step_m, screened[count], positions_m)
                count += 1
            state.held_second = 0

        move_m = _move_m(sample, state, state.position_m)
        elapsed_s = second - state.second
        speed_m_s = math.hypot(sample.velocity_m_s[0], sample.velocity_m_s[1])
        # Velocities are formed within one correction, so they do not show its steps.
        unfelt = elapsed_s == 1 and 0 < speed_m_s + state.speed_m_s < 0.25 * move_m
        unfelt &= abs(sample.velocity_m_s[2]) < 0.5 * move_m
        state.speed_m_s = speed_m_s
        sudden = move_m > max(_SMALLEST_STEP_M, 5 * state.jitter_m, 4 * state.activity_m)
        switched = sample.new_orbits and not state.new_orbits and elapsed_s <= FAST_INTERVAL_S
        state.new_orbits = sample.new_orbits
        if (sudden and unfelt) or (switched and state.activity_m < _SMALLEST_STEP_M):
            state.mended_second = second
            for axis in range(3):
                given_m = sample.displacement_m[axis] - state.shift_m[axis]
                state.mended_m[axis] = given_m - state.position_m[axis]
            _level(sample, state)
            move_m = 0.0
        elif sudden and not settling and elapsed_s <= FAST_INTERVAL_S:
            state.held_second = second
            for axis in range(3):
                state.held_m[axis] = sample.displacement_m[axis] - state.shift_m[axis]
            continue
        for axis in range(3):
            state.position_m[axis] = sample.displacement_m[axis] - state.shift_m[axis]
        _use(state, int(station), second, move_m, screened[count], positions_m)
        count += 1
    return count
