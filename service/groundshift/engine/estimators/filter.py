"""Precise point positioning: the filter of equations 1 to 3, on ionosphere-free observations.

Position and clocks are white noise, so the filter knows nothing of what the ground is doing and
cannot smooth it away. Ambiguities walk slowly, which is where orbit and clock errors go.
"""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.kalman import absorb, reset_state
from groundshift.engine.adjustment.least_squares import Fit, along, solve, solve_without_outliers
from groundshift.engine.adjustment.noise import (
    PHASE_M,
    WET_WALK_M_SQRT_S,
    Noise,
    elevation_factor,
    own_noise,
    wander_variance_m2,
)
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.series import Series
from groundshift.engine.residuals.modelling import Residual, Residuals
from groundshift.engine.slots import SLOTS, SlotFloats, SlotMarks
from groundshift_streams.gnss.satellites import GLONASS, SYSTEM_COUNT
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Record

# The states (equation 3), after the position's three.
WET_LEVEL: Final = 3  # the zenith wet delay's offset from its model when the filter started
WET_CHANGE: Final = 4  # and its change since
GRADIENTS: Final = 5  # east and north
CLOCKS: Final = 7  # by system
AMBIGUITIES: Final = CLOCKS + SYSTEM_COUNT  # by slot
STATES: Final = AMBIGUITIES + SLOTS

_FREE_M2: Final = 100.0**2  # says nothing, and still leaves digits for millimetres
_GRADIENT_SIGMA_M: Final = 0.001  # a usual gradient; more lets it trade with the position
_GRADIENT_WALK_M_SQRT_S: Final = 5e-6  # 0.3 mm per root hour
# log ratio of misfits: right biases lower it, and a wrong sign raises it far more
HARMFUL_BIASES: Final = 0.15
_BIAS_MEMORY: Final = 0.2  # per code update
_CODE_EVERY_S: Final = 9.5  # code errors last minutes, so more updates would add only cost
_PHASE_CORRELATION_S: Final = 3.0  # epochs closer than this count as one
_GLONASS_CODE_FACTOR: Final = 9.0  # its receiver biases differ by channel
# lets a turn of half a cycle of wind-up pass within the hour
_UNKNOWN_ATTITUDE_M2_S: Final = 0.001**2
_DRIFT_SPAN_S: Final = 1200.0  # a steady drift is taken for the random walk that matches it here


class Filter(Record):
    time_ns: int  # 0 until it starts
    start_ns: int
    code_ns: int
    bias_harm: float  # running log ratio of the codes' misfit with biases to that without
    state: Annotated[Floats, STATES]
    tracked: SlotMarks
    covariance: Annotated[Floats, STATES, STATES]


class Filtering(Record):
    """Scratch."""

    stray_m2_s: SlotFloats  # how fast each satellite has been leaving the others, as a random walk
    predicted_m: SlotFloats  # of the codes
    gain: Annotated[Floats, STATES]
    codes: Fit


@kernel
def _reset(ppp: Filter, index: int, value: float, variance: float) -> None:
    reset_state(ppp.state, ppp.covariance, index, value, variance)


@kernel
def stop_filter(ppp: Filter) -> None:
    ppp.time_ns = 0


@kernel
def copy_filter(ppp: Filter, original: Filter) -> None:
    ppp.time_ns, ppp.start_ns, ppp.code_ns = original.time_ns, original.start_ns, original.code_ns
    ppp.bias_harm = original.bias_harm
    for slot in range(SLOTS):
        ppp.tracked[slot] = original.tracked[slot]
    for row in range(STATES):
        ppp.state[row] = original.state[row]
        for column in range(STATES):
            ppp.covariance[row, column] = original.covariance[row, column]


@kernel
def drop_ended_arcs(ppp: Filter, phases: Phases) -> None:
    """At every epoch, whether or not the filter is stepped."""
    for slot in range(SLOTS):
        if phases.fresh[slot] or not phases.active[slot]:
            ppp.tracked[slot] = False


@kernel
def note_straying(filtering: Filtering, tpp: Series, span_s: float) -> None:
    for slot in range(SLOTS):
        filtering.stray_m2_s[slot] = tpp.misfit_m2[slot] / span_s


@kernel
def start_filter(
    ppp: Filter, time_ns: int, position_m: Vector, variance_m2: float, noise: Noise
) -> None:
    """Start at a position of the given variance, keeping what is known of the troposphere."""
    if ppp.time_ns == 0:
        _reset(ppp, WET_LEVEL, 0.0, noise.wet_level_m**2)
        _reset(ppp, WET_CHANGE, 0.0, 0.0)
        for axis in range(2):
            _reset(ppp, GRADIENTS + axis, 0.0, _GRADIENT_SIGMA_M**2)
        ppp.time_ns = time_ns
    for axis in range(3):
        _reset(ppp, axis, position_m[axis], min(variance_m2, _FREE_M2))
    for slot in range(SLOTS):
        ppp.tracked[slot] = False
    ppp.start_ns, ppp.code_ns = time_ns, 0


@kernel
def _predicted_m(ppp: Filter, residual: Residual) -> float:
    """Without clock and ambiguity."""
    state = ppp.state
    return float(
        residual.wet_mapping * (state[WET_LEVEL] + state[WET_CHANGE])
        + residual.gradient_mapping[0] * state[GRADIENTS]
        + residual.gradient_mapping[1] * state[GRADIENTS + 1]
        - along(residual.direction, state)
    )


@kernel
def _observe(
    ppp: Filter,
    residual: Residual,
    clock: int,
    ambiguity: int,
    value_m: float,
    variance_m2: float,
    size: int,
    gain: Floats,
) -> None:
    """One code (`ambiguity` 0) or phase."""
    east, north, up = residual.direction[0], residual.direction[1], residual.direction[2]
    wet, tilt_east, tilt_north = (
        residual.wet_mapping,
        residual.gradient_mapping[0],
        residual.gradient_mapping[1],
    )
    phase = 1.0 if ambiguity else 0.0
    covariance = ppp.covariance
    for column in range(size):
        gain[column] = (
            wet * (covariance[WET_LEVEL, column] + covariance[WET_CHANGE, column])
            + tilt_east * covariance[GRADIENTS, column]
            + tilt_north * covariance[GRADIENTS + 1, column]
            + covariance[clock, column]
            + phase * covariance[ambiguity, column]
            - east * covariance[0, column]
            - north * covariance[1, column]
            - up * covariance[2, column]
        )
    variance_m2 += wet * (gain[WET_LEVEL] + gain[WET_CHANGE]) - along(residual.direction, gain)
    variance_m2 += tilt_east * gain[GRADIENTS] + tilt_north * gain[GRADIENTS + 1]
    variance_m2 += gain[clock] + phase * gain[ambiguity]
    predicted_m = _predicted_m(ppp, residual) + ppp.state[clock] + phase * ppp.state[ambiguity]
    absorb(ppp.state, covariance, gain, size, value_m - predicted_m, variance_m2)


@kernel
def _predict(
    ppp: Filter,
    filtering: Filtering,
    phases: Phases,
    residuals: Residuals,
    noise: Noise,
    motion_m: Vector,
    time_ns: int,
) -> int:
    """Returns how many states are in use."""
    step_s = (time_ns - ppp.time_ns) * 1e-9
    ppp.time_ns = time_ns
    if time_ns != ppp.start_ns:
        for axis in range(3):
            _reset(ppp, axis, ppp.state[axis] + motion_m[axis], _FREE_M2)
    ppp.covariance[WET_CHANGE, WET_CHANGE] += WET_WALK_M_SQRT_S**2 * step_s
    for axis in range(GRADIENTS, CLOCKS):
        ppp.covariance[axis, axis] += _GRADIENT_WALK_M_SQRT_S**2 * step_s
    size = AMBIGUITIES
    for slot in range(SLOTS):
        index = AMBIGUITIES + slot
        if ppp.tracked[slot]:
            residual = residuals.now[slot]
            walk_m2 = wander_variance_m2(
                noise, phases.geometry.system[slot], residual.direction[2], _DRIFT_SPAN_S
            )
            walk_m2 *= max(phases.noise[slot], 1.0) ** 2  # turbulent air shows in the increments
            walk_m2_s = max(
                noise.lasting_share * walk_m2 / _DRIFT_SPAN_S,
                noise.straying_share * filtering.stray_m2_s[slot],
            )
            if not residual.attitude_known:
                walk_m2_s += _UNKNOWN_ATTITUDE_M2_S
            ppp.covariance[index, index] += walk_m2_s * step_s
        elif ppp.covariance[index, index] != 0.0:
            _reset(ppp, index, 0.0, 0.0)
        if phases.active[slot]:
            size = index + 1
    return size


@kernel
def _judge_biases(ppp: Filter, fit: Fit, phases: Phases, residuals: Residuals) -> None:
    """Add the code biases to the values in `fit`, unless they have been making the fit worse."""
    if not solve(fit, phases.geometry, _FREE_M2):
        return
    without = fit.chi_square
    for slot in range(SLOTS):
        fit.value_m[slot] += residuals.now[slot].code_bias_m
    solve(fit, phases.geometry, _FREE_M2)
    harm = math.log((fit.chi_square + 1.0) / (without + 1.0))
    ppp.bias_harm += _BIAS_MEMORY * (harm - ppp.bias_harm)
    for slot in range(SLOTS if ppp.bias_harm > HARMFUL_BIASES else 0):
        fit.value_m[slot] -= residuals.now[slot].code_bias_m


@kernel
def _observe_codes(
    ppp: Filter, filtering: Filtering, phases: Phases, residuals: Residuals, noise: Noise, size: int
) -> None:
    """Codes have their own clocks, so no receiver bias or jump against the phases matters."""
    fit, since_s = filtering.codes, (ppp.time_ns - ppp.code_ns) * 1e-9
    if since_s < _CODE_EVERY_S:
        return
    ppp.code_ns = ppp.time_ns
    for slot in range(SLOTS):
        residual = residuals.now[slot]
        fit.used[slot] = phases.active[slot] and residual.present[1]
        if fit.used[slot]:
            variance_m2 = noise.code_m**2 * elevation_factor(residual.direction[2])
            if phases.geometry.system[slot] == GLONASS:
                variance_m2 *= _GLONASS_CODE_FACTOR
            fit.weight[slot] = 1.0 / variance_m2
            filtering.predicted_m[slot] = _predicted_m(ppp, residual)
            fit.value_m[slot] = (
                residual.code_m - residual.correction_m - filtering.predicted_m[slot]
            )
    _judge_biases(ppp, fit, phases, residuals)
    if not solve_without_outliers(fit, phases.geometry, _FREE_M2, 4.0, 0.0, 5):
        return
    for system in range(SYSTEM_COUNT):
        _reset(ppp, CLOCKS + system, fit.system_clock_m[system], _FREE_M2)
    repeats = max(noise.code_correlation_s / since_s, 1.0) * max(fit.chi_square / fit.count, 1.0)
    for slot in range(SLOTS):
        if fit.used[slot]:
            code_m, clock = (
                fit.value_m[slot] + filtering.predicted_m[slot],
                CLOCKS + phases.geometry.system[slot],
            )
            _observe(
                ppp,
                residuals.now[slot],
                clock,
                0,
                code_m,
                repeats / fit.weight[slot],
                size,
                filtering.gain,
            )


@kernel
def step_filter(
    ppp: Filter,
    filtering: Filtering,
    arcs: Arcs,
    phases: Phases,
    residuals: Residuals,
    noise: Noise,
    motion_m: Vector,
    time_ns: int,
) -> int:
    """One epoch. `motion_m` is only a first guess. Returns how many states are in use."""
    step_s = (time_ns - ppp.time_ns) * 1e-9
    # Multipath is much the same from one epoch to the next, so fast data must not count in full.
    repeats = max(_PHASE_CORRELATION_S / step_s, 1.0) if step_s > 0.0 else 1.0
    size = _predict(ppp, filtering, phases, residuals, noise, motion_m, time_ns)
    _observe_codes(ppp, filtering, phases, residuals, noise, size)
    for system in range(SYSTEM_COUNT):
        clock_m = 0.0
        for slot in range(SLOTS):
            if ppp.tracked[slot] and phases.geometry.system[slot] == system:
                clock_m = arcs.of[slot].phase_m - _predicted_m(ppp, residuals.now[slot])
                clock_m -= ppp.state[AMBIGUITIES + slot]
                break
        _reset(ppp, CLOCKS + system, clock_m, _FREE_M2)
    for slot in range(SLOTS):
        if not phases.active[slot]:
            continue
        residual, clock, index = (
            residuals.now[slot],
            CLOCKS + phases.geometry.system[slot],
            AMBIGUITIES + slot,
        )
        if not ppp.tracked[slot]:
            ambiguity_m = arcs.of[slot].phase_m - _predicted_m(ppp, residual) - ppp.state[clock]
            _reset(ppp, index, ambiguity_m, _FREE_M2)
            ppp.tracked[slot] = True
        variance_m2 = PHASE_M**2 * elevation_factor(residual.direction[2])
        variance_m2 *= own_noise(phases.noise[slot]) * repeats
        _observe(
            ppp, residual, clock, index, arcs.of[slot].phase_m, variance_m2, size, filtering.gain
        )
    return size
