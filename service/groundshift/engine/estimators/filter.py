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
from groundshift.models.vectors import as_vector, norm, subtract
from groundshift_streams.gnss.satellites import GLONASS, SYSTEM_COUNT
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Record, Triple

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
_ONE_BAND_CODE_FACTOR: Final = 25.0  # its ionosphere is metres
_HALF_SUM_M: Final = 0.25  # half of one band's code noise and multipath, at the zenith
_HALF_SUM_CORRELATION_S: Final = 120.0  # of that multipath
_DISAGREE_SIGMAS: Final = 4.0  # the codes' sigmas are generous: sound ones never get so far
_DISAGREEMENTS: Final = 3  # in a row: fewer may be the codes' own fault
_APART_M: Final = 1.5  # a position that far off strays as much as broadcast orbits do
_UP_BIASES: Final = 2.0  # heights are about twice as uncertain
_DRIFT_SPAN_S: Final = 1200.0  # a steady drift is taken for the random walk that matches it here


class Filter(Record):
    time_ns: int  # 0 until it starts
    start_ns: int
    code_ns: int
    classic: bool  # its ambiguities are those of one band's code and phase, averaged
    disagreements: int  # of the codes' own position with the filter's, in a row
    codes_apart_m: float  # how far the last codes were from the first guess
    bias_harm: float  # running log ratio of the codes' misfit with biases to that without
    state: Annotated[Floats, STATES]
    tracked: SlotMarks
    covariance: Annotated[Floats, STATES, STATES]


class Filtering(Record):
    """Scratch."""

    stray_m2_s: SlotFloats  # how fast each satellite has been leaving the others, as a random walk
    trust: float  # in that and the arcs' noise, which a wrong position makes too
    predicted_m: SlotFloats  # of the codes
    code_position_m: Triple
    code_variance_m2: float  # of that, summed over the axes; 0 if there were no codes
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
    ppp.bias_harm, ppp.classic = original.bias_harm, original.classic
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
        if phases.fresh[slot] or not phases.active[slot] or phases.classic != ppp.classic:
            ppp.tracked[slot] = False
    ppp.classic = phases.classic


@kernel
def absolute_variance_m2(ppp: Filter, noise: Noise, axis: int) -> float:
    """With what the products get wrong on all satellites alike."""
    return float(ppp.covariance[axis, axis] + bias_variance_m2(noise, axis))


@kernel
def bias_variance_m2(noise: Noise, axis: int) -> float:
    return (noise.position_bias_m * (_UP_BIASES if axis == 2 else 1.0)) ** 2


@kernel
def note_straying(
    filtering: Filtering, tpp: Series, span_s: float, classic: bool, apart_m: float
) -> None:
    """`apart_m` is how far the filter is from where the series has the antenna."""
    filtering.trust = 0.0 if classic else 1.0 / max(apart_m / _APART_M, 1.0) ** 4
    for slot in range(SLOTS):
        filtering.stray_m2_s[slot] = filtering.trust * tpp.misfit_m2[slot] / span_s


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
            # Turbulent air shows in the increments.
            walk_m2 *= 1.0 + filtering.trust * (max(phases.noise[slot], 1.0) ** 2 - 1.0)
            walk_m2_s = max(
                noise.lasting_share * walk_m2 / _DRIFT_SPAN_S,
                noise.straying_share * filtering.stray_m2_s[slot],
            )
            walk_m2_s += (phases.unknown_m[slot] / phases.step_s) ** 2 * 0.25 * _DRIFT_SPAN_S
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
    filtering.code_variance_m2 = 0.0
    fit, since_s = filtering.codes, (ppp.time_ns - ppp.code_ns) * 1e-9
    if since_s < _CODE_EVERY_S:
        return
    ppp.code_ns = ppp.time_ns
    for slot in range(SLOTS):
        residual = residuals.now[slot]
        fit.used[slot] = phases.active[slot] and (residual.present[1] or phases.classic)
        if fit.used[slot]:
            variance_m2 = noise.code_m**2 * elevation_factor(residual.direction[2])
            if phases.geometry.system[slot] == GLONASS:
                variance_m2 *= _GLONASS_CODE_FACTOR
            fit.weight[slot] = 1.0 / (
                variance_m2 * (_ONE_BAND_CODE_FACTOR if phases.classic else 1.0)
            )
            filtering.predicted_m[slot] = _predicted_m(ppp, residual)
            code_m = residual.first_code_m if phases.classic else residual.code_m
            fit.value_m[slot] = code_m - residual.correction_m - filtering.predicted_m[slot]
    _judge_biases(ppp, fit, phases, residuals)
    if not solve_without_outliers(fit, phases.geometry, _FREE_M2, 4.0, 0.0, 5):
        return
    ppp.codes_apart_m = norm(as_vector(fit.solution))
    for axis in range(3):
        filtering.code_position_m[axis] = ppp.state[axis] + fit.solution[axis]
        filtering.code_variance_m2 += fit.covariance[axis, axis]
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
def _check_against_codes(ppp: Filter, filtering: Filtering) -> None:
    """The first codes weigh as much as many later ones. If they were wrong, begin again."""
    if filtering.code_variance_m2:
        apart_m = norm(subtract(as_vector(filtering.code_position_m), as_vector(ppp.state)))
        far = apart_m**2 > _DISAGREE_SIGMAS**2 * filtering.code_variance_m2
        ppp.disagreements = ppp.disagreements + 1 if far else 0
    if ppp.disagreements >= _DISAGREEMENTS:
        ppp.disagreements = ppp.code_ns = 0
        for slot in range(SLOTS):
            ppp.tracked[slot] = False


@kernel
def _phase_m(arcs: Arcs, residuals: Residuals, phases: Phases, slot: int) -> float:
    """One band's code and phase have opposite ionospheres, so their mean has none."""
    residual, phase_m = residuals.now[slot], arcs.of[slot].phase_m
    return (
        phase_m + 0.5 * (residual.first_code_m - residual.phase_m[0]) if phases.classic else phase_m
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
    correlation_s = _HALF_SUM_CORRELATION_S if phases.classic else _PHASE_CORRELATION_S
    repeats = max(correlation_s / step_s, 1.0) if step_s > 0.0 else 1.0
    size = _predict(ppp, filtering, phases, residuals, noise, motion_m, time_ns)
    _observe_codes(ppp, filtering, phases, residuals, noise, size)
    for system in range(SYSTEM_COUNT):
        clock_m = 0.0
        for slot in range(SLOTS):
            if ppp.tracked[slot] and phases.geometry.system[slot] == system:
                clock_m = _phase_m(arcs, residuals, phases, slot) - _predicted_m(
                    ppp, residuals.now[slot]
                )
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
            ambiguity_m = (
                _phase_m(arcs, residuals, phases, slot)
                - _predicted_m(ppp, residual)
                - ppp.state[clock]
            )
            _reset(ppp, index, ambiguity_m, _FREE_M2)
            ppp.tracked[slot] = True
        variance_m2 = (_HALF_SUM_M if phases.classic else PHASE_M) ** 2 * elevation_factor(
            residual.direction[2]
        )
        variance_m2 *= (1.0 if phases.classic else own_noise(phases.noise[slot])) * repeats
        _observe(
            ppp,
            residual,
            clock,
            index,
            _phase_m(arcs, residuals, phases, slot),
            variance_m2,
            size,
            filtering.gain,
        )
    _check_against_codes(ppp, filtering)
    return size
