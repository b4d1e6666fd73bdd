"""Precise point positioning: the filter of equations 1 to 3, on ionosphere-free observations.

Position and clocks are white noise, so the filter knows nothing of what the ground is doing and
cannot smooth it away. Ambiguities walk slowly, which is where orbit and clock errors go.
"""

import math
from typing import Final

from groundshift.engine.least_squares import along, solve, solve_without_outliers
from groundshift.engine.noise import (
    PHASE_M,
    WET_WALK_M_SQRT_S,
    elevation_factor,
    own_noise,
    wander_variance_m2,
)
from groundshift.engine.records import (
    AMBIGUITIES,
    CLOCKS,
    GRADIENTS,
    SLOTS,
    STATES,
    WET_CHANGE,
    WET_LEVEL,
)
from groundshift_streams.gnss.satellites import GLONASS, SYSTEM_COUNT
from groundshift_streams.jit import Array, Floats, Record, kernel

_FREE_M2: Final = 100.0**2
_GRADIENT_SIGMA_M: Final = 0.001
_GRADIENT_WALK_M_SQRT_S: Final = 5e-6
HARMFUL_BIASES: Final = 0.15
_BIAS_MEMORY: Final = 0.2  # per code update
_CODE_EVERY_S: Final = 9.5
_PHASE_CORRELATION_S: Final = 3.0
_GLONASS_CODE_FACTOR: Final = 9.0  # its receiver biases differ by channel
_UNKNOWN_ATTITUDE_M2_S: Final = 0.001**2
_DRIFT_SPAN_S: Final = 1200.0  # a steady drift is taken for the random walk that matches it here


@kernel
def reset_state(ppp: Record, index: int, value: float, variance: float) -> None:
    ppp.state[index] = value
    for other in range(STATES):
        ppp.covariance[index, other] = ppp.covariance[other, index] = 0.0
    ppp.covariance[index, index] = variance


@kernel
def start_filter(
    ppp: Record, time_ns: int, position_m: Floats, variance_m2: float, noise: Record
) -> None:
    """Start at a position of the given variance, keeping what is known of the troposphere."""
    if ppp.time_ns == 0:
        reset_state(ppp, WET_LEVEL, 0.0, noise.wet_level_m**2)
        reset_state(ppp, WET_CHANGE, 0.0, 0.0)
        for axis in range(2):
            reset_state(ppp, GRADIENTS + axis, 0.0, _GRADIENT_SIGMA_M**2)
        ppp.time_ns = time_ns
    for axis in range(3):
        reset_state(ppp, axis, position_m[axis], min(variance_m2, _FREE_M2))
        ppp.fix_m[axis], ppp.eased_m[axis], ppp.fix_share[axis] = 0.0, 0.0, 1.0
    for slot in range(SLOTS):
        ppp.tracked[slot] = False
    ppp.start_ns, ppp.code_ns, ppp.fixed = time_ns, 0, False


@kernel
def absorb(ppp: Record, gain: Floats, size: int, innovation: float, variance: float) -> None:
    """Scalar update, given covariance times design row and the innovation's variance."""
    inverse = 1.0 / variance
    for row in range(size):
        if gain[row] != 0.0:
            ppp.state[row] += gain[row] * inverse * innovation
            covariance, factor = ppp.covariance[row], gain[row]
            for column in range(size):
                covariance[column] -= factor * gain[column] * inverse


@kernel
def _predicted_m(ppp: Record, sight: Record) -> float:
    """Without clock and ambiguity."""
    state = ppp.state
    return float(
        sight.wet_mapping * (state[WET_LEVEL] + state[WET_CHANGE])
        + sight.gradient_mapping[0] * state[GRADIENTS]
        + sight.gradient_mapping[1] * state[GRADIENTS + 1]
        - along(sight.direction, state)
    )


@kernel
def _observe(
    ppp: Record,
    sight: Record,
    clock: int,
    ambiguity: int,
    value_m: float,
    variance_m2: float,
    size: int,
    gain: Floats,
) -> None:
    """One code (`ambiguity` 0) or phase."""
    east, north, up = sight.direction[0], sight.direction[1], sight.direction[2]
    wet, tilt_east, tilt_north = (
        sight.wet_mapping,
        sight.gradient_mapping[0],
        sight.gradient_mapping[1],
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
    variance_m2 += wet * (gain[WET_LEVEL] + gain[WET_CHANGE]) - along(sight.direction, gain)
    variance_m2 += tilt_east * gain[GRADIENTS] + tilt_north * gain[GRADIENTS + 1]
    variance_m2 += gain[clock] + phase * gain[ambiguity]
    predicted_m = _predicted_m(ppp, sight) + ppp.state[clock] + phase * ppp.state[ambiguity]
    absorb(ppp, gain, size, value_m - predicted_m, variance_m2)


@kernel
def _predict(
    ppp: Record, sights: Array, lines: Record, noise: Record, motion_m: Floats, time_ns: int
) -> int:
    """Returns how many states are in use."""
    step_s = (time_ns - ppp.time_ns) * 1e-9
    ppp.time_ns = time_ns
    if time_ns != ppp.start_ns:
        for axis in range(3):
            reset_state(ppp, axis, ppp.state[axis] + motion_m[axis], _FREE_M2)
    ppp.covariance[WET_CHANGE, WET_CHANGE] += WET_WALK_M_SQRT_S**2 * step_s
    for axis in range(GRADIENTS, CLOCKS):
        ppp.covariance[axis, axis] += _GRADIENT_WALK_M_SQRT_S**2 * step_s
    size = AMBIGUITIES
    for slot in range(SLOTS):
        index = AMBIGUITIES + slot
        if ppp.tracked[slot]:
            sight = sights[slot]
            walk_m2 = wander_variance_m2(
                noise, lines.system[slot], sight.direction[2], _DRIFT_SPAN_S
            )
            walk_m2 *= max(lines.noise[slot], 1.0) ** 2  # turbulent air shows in the increments
            walk_m2_s = max(
                noise.lasting_share * walk_m2 / _DRIFT_SPAN_S,
                noise.straying_share * lines.stray_m2_s[slot],
            )
            if not sight.attitude_known:
                walk_m2_s += _UNKNOWN_ATTITUDE_M2_S
            ppp.covariance[index, index] += walk_m2_s * step_s
        elif ppp.covariance[index, index] != 0.0:
            reset_state(ppp, index, 0.0, 0.0)
        if lines.active[slot]:
            size = index + 1
    return size


@kernel
def _judge_biases(ppp: Record, sights: Array, lines: Record, fit: Record) -> None:
    """Add the code biases to the values in `fit`, unless they have been making the fit worse."""
    if not solve(fit, lines, _FREE_M2):
        return
    without = fit.chi_square
    for slot in range(SLOTS):
        fit.value_m[slot] += sights[slot].code_bias_m
    solve(fit, lines, _FREE_M2)
    harm = math.log((fit.chi_square + 1.0) / (without + 1.0))
    ppp.bias_harm += _BIAS_MEMORY * (harm - ppp.bias_harm)
    for slot in range(SLOTS if ppp.bias_harm > HARMFUL_BIASES else 0):
        fit.value_m[slot] -= sights[slot].code_bias_m


@kernel
def _observe_codes(
    ppp: Record, sights: Array, lines: Record, fit: Record, noise: Record, size: int, work: Record
) -> None:
    """Codes have their own clocks, so no receiver bias or jump against the phases matters."""
    since_s = (work.time_ns - ppp.code_ns) * 1e-9
    if since_s < _CODE_EVERY_S:
        return
    ppp.code_ns = work.time_ns
    for slot in range(SLOTS):
        sight = sights[slot]
        fit.used[slot] = lines.active[slot] and sight.present[1]
        if fit.used[slot]:
            variance_m2 = noise.code_m**2 * elevation_factor(sight.direction[2])
            if lines.system[slot] == GLONASS:
                variance_m2 *= _GLONASS_CODE_FACTOR
            fit.weight[slot] = 1.0 / variance_m2
            work.sample[slot] = _predicted_m(ppp, sight)
            fit.value_m[slot] = sight.code_m - sight.correction_m - work.sample[slot]
    _judge_biases(ppp, sights, lines, fit)
    if not solve_without_outliers(fit, lines, _FREE_M2, 4.0, 0.0, 5):
        return
    for system in range(SYSTEM_COUNT):
        reset_state(ppp, CLOCKS + system, fit.system_clock_m[system], _FREE_M2)
    repeats = max(noise.code_correlation_s / since_s, 1.0) * max(fit.chi_square / fit.count, 1.0)
    for slot in range(SLOTS):
        if fit.used[slot]:
            code_m, clock = fit.value_m[slot] + work.sample[slot], CLOCKS + lines.system[slot]
            _observe(
                ppp, sights[slot], clock, 0, code_m, repeats / fit.weight[slot], size, work.gain
            )


@kernel
def step_filter(
    ppp: Record,
    arcs: Array,
    sights: Array,
    lines: Record,
    fit: Record,
    noise: Record,
    motion_m: Floats,
    work: Record,
) -> int:
    """One epoch. `motion_m` is only a first guess. Returns how many states are in use."""
    step_s = (work.time_ns - ppp.time_ns) * 1e-9
    # Multipath is much the same from one epoch to the next, so fast data must not count in full.
    repeats = max(_PHASE_CORRELATION_S / step_s, 1.0) if step_s > 0.0 else 1.0
    size = _predict(ppp, sights, lines, noise, motion_m, work.time_ns)
    _observe_codes(ppp, sights, lines, fit, noise, size, work)
    for system in range(SYSTEM_COUNT):
        clock_m = 0.0
        for slot in range(SLOTS):
            if ppp.tracked[slot] and lines.system[slot] == system:
                clock_m = arcs[slot].phase_m - _predicted_m(ppp, sights[slot])
                clock_m -= ppp.state[AMBIGUITIES + slot]
                break
        reset_state(ppp, CLOCKS + system, clock_m, _FREE_M2)
    for slot in range(SLOTS):
        if not lines.active[slot]:
            continue
        sight, clock, index = sights[slot], CLOCKS + lines.system[slot], AMBIGUITIES + slot
        if not ppp.tracked[slot]:
            ambiguity_m = arcs[slot].phase_m - _predicted_m(ppp, sight) - ppp.state[clock]
            reset_state(ppp, index, ambiguity_m, _FREE_M2)
            ppp.tracked[slot] = True
        variance_m2 = PHASE_M**2 * elevation_factor(sight.direction[2])
        variance_m2 *= own_noise(lines.noise[slot]) * repeats
        _observe(ppp, sight, clock, index, arcs[slot].phase_m, variance_m2, size, work.gain)
    return size
