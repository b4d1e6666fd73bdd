"""Displacement from held ambiguities: TPP (equation 12) and the variometric sum (equation 15).

The two differ in one thing only. TPP keeps each satellite's B from the anchor on, and the
refined variometric method takes it afresh from every epoch's solution.
"""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.least_squares import Fit, along, solve
from groundshift.engine.adjustment.noise import (
    WET_WALK_M_SQRT_S,
    Noise,
    change_variance_m2,
    decorrelation,
    own_noise,
    typical_variance_m2,
)
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.slots import SLOTS, SlotFloats, SlotFloats32, SlotMarks
from groundshift.models.vectors import as_vector, dot
from groundshift_streams.jit import Vector, kernel
from groundshift_streams.records import Byte, Durable, Record, Starts, Triple

_MISFIT_MEMORY_S: Final = 120.0  # outlasts multipath, and still follows a clock that runs off
_MISFIT_WEIGHT: Final = 2.0  # a satellite that strays from the others loses weight
_WITHHOLD_S: Final = 300.0  # a step is let in far more slowly than the ground moves
_JOIN_S: Final = 120.0  # two periods of multipath, over which a newcomer's B is averaged
_NEWCOMER_SHARE: Final = 0.3  # of its full weight's root at first: enough to help a thin sky
_FACTOR_MEMORY_S: Final = 60.0  # sigmas follow a worsening fit within a minute, and do not flicker
_PRIOR_FREEDOM: Final = 6.0  # how many satellites' worth of belief the noise model gets
_WET_TO_UP: Final = 2.5  # a change of the zenith delay shows this many times larger in height


class Series(Record):
    position_m: Durable[Triple]
    variance_m2: Triple
    variance_factor: Annotated[float, Starts(1.0)]
    dilution: Triple  # mean since the anchor: errors made under a thin sky remain
    epoch_dilution: Triple
    spread_m2: float  # trace of the last solution's covariance
    withheld_m: Triple  # the step of a lost satellite, eased in
    bias_m: SlotFloats  # B of equation 11
    residual_m: SlotFloats32  # from the common clock, so with its system's offset
    misfit_m2: SlotFloats32
    joined_s: SlotFloats32  # how long ago, for a satellite that came after the anchor
    held: SlotMarks
    orbits: Byte
    satellites: Byte


class LiveSeries(Record):
    tpp: Series
    variometric: Series


@kernel
def start_series(series: Series, position_m: Vector) -> None:
    """The next epoch becomes the anchor, at this position (equation 10)."""
    for slot in range(SLOTS):
        series.held[slot] = False
    for axis in range(3):
        series.position_m[axis] = position_m[axis]
    series.variance_factor = 1.0


@kernel
def shift_series(series: Series, phases: Phases, shift_m: Vector) -> None:
    """Move the series without a trace in its residuals."""
    for slot in range(SLOTS):
        if series.held[slot]:
            series.bias_m[slot] += dot(as_vector(phases.geometry.direction[slot]), shift_m)
    for axis in range(3):
        series.position_m[axis] += shift_m[axis]


@kernel
def system_variance_m2(noise: Noise, age_s: float) -> float:
    return noise.system_walk_m_sqrt_s**2 * max(age_s, 1.0)


@kernel
def _spread_m2(fit: Fit) -> float:
    return float(fit.covariance[0, 0] + fit.covariance[1, 1] + fit.covariance[2, 2])


@kernel
def _withhold_step(series: Series, phases: Phases, fit: Fit, between_systems_m2: float) -> None:
    """Keep out the step that the remaining satellites' last residuals would now cause.

    It is let in later as far as they are as well placed as before; the rest goes into B.
    """
    for slot in range(SLOTS):
        fit.value_m[slot] = series.residual_m[slot]
    if solve(fit, phases.geometry, between_systems_m2):
        share = min(series.spread_m2 / _spread_m2(fit), 1.0) ** 2
        for axis in range(3):
            series.withheld_m[axis] += share * fit.solution[axis]
        for slot in range(SLOTS):
            if fit.used[slot]:
                step_m = along(phases.geometry.direction[slot], fit.solution)
                series.bias_m[slot] -= (1.0 - share) * step_m


@kernel
def _fade(joined_s: float) -> float:
    """A newcomer's B rests on few epochs, often of the worst multipath, so it fades in."""
    return min(_NEWCOMER_SHARE + joined_s / _JOIN_S, 1.0) ** 2


@kernel
def _weigh(series: Series, phases: Phases, fit: Fit, noise: Noise, age_s: float) -> bool:
    """Choose and weight the satellites. Returns whether one has been lost."""
    new_share, lost = decorrelation(age_s), False
    for slot in range(SLOTS):
        fit.used[slot] = series.held[slot] and phases.active[slot] and not phases.fresh[slot]
        lost = lost or fit.used[slot] != series.held[slot]
        if not phases.active[slot]:
            continue
        if not fit.used[slot]:
            series.misfit_m2[slot] = series.joined_s[slot] = 0.0
        variance_m2 = change_variance_m2(
            noise,
            phases.geometry.system[slot],
            phases.geometry.direction[slot, 2],
            age_s,
            new_share,
            phases.classic,
        )
        variance_m2 *= own_noise(phases.noise[slot])
        variance_m2 += _MISFIT_WEIGHT * series.misfit_m2[slot]
        fit.weight[slot] = _fade(series.joined_s[slot]) / variance_m2
    return lost


@kernel
def _carry_on(series: Series, phases: Phases, fit: Fit, variometric: bool) -> None:
    """Keep B where it is held, and take it from this solution everywhere else."""
    step_s = phases.step_s
    memory = 1.0 - math.exp(-step_s / _MISFIT_MEMORY_S)
    for slot in range(SLOTS):
        series.held[slot] = phases.active[slot]
        if not phases.active[slot]:
            continue
        series.joined_s[slot] = min(series.joined_s[slot] + step_s, _JOIN_S)
        clock_m = fit.system_clock_m[phases.geometry.system[slot]]
        series.residual_m[slot] = 0.0 if variometric else clock_m - fit.solution[3]
        if fit.used[slot] and not variometric:
            residual_m = fit.residual_m[slot]
            if series.joined_s[slot] < _JOIN_S:
                averaged_m = residual_m * step_s / (series.joined_s[slot] + step_s)
                series.bias_m[slot] += averaged_m
                residual_m -= averaged_m
            series.residual_m[slot] += residual_m
            series.misfit_m2[slot] += memory * (residual_m**2 - series.misfit_m2[slot])
        else:
            motion_m = along(phases.geometry.direction[slot], fit.solution)
            series.bias_m[slot] = (
                phases.level_m[slot] + motion_m - (0.0 if variometric else clock_m)
            )


@kernel
def step_series(
    series: Series,
    phases: Phases,
    fit: Fit,
    noise: Noise,
    age_s: float,
    variometric: bool,
) -> bool:
    """Solve one epoch, `age_s` after the anchor. False if nothing links it to the last.

    The velocity, which uncorrected satellites give too, stands in if too few ambiguities are held.
    """
    orbits, step_s, velocity_m_s = noise.orbits, phases.step_s, phases.velocity_m_s
    between_systems_m2 = system_variance_m2(noise, age_s)
    if _weigh(series, phases, fit, noise, age_s) or orbits != series.orbits:
        _withhold_step(series, phases, fit, between_systems_m2)
    series.orbits = orbits
    for slot in range(SLOTS):
        fit.value_m[slot] = phases.level_m[slot] - series.bias_m[slot]
    linked = solve(fit, phases.geometry, between_systems_m2)
    bridged = math.isfinite(velocity_m_s[0])
    if not linked:  # the series starts here, from where it was
        for slot in range(SLOTS):
            fit.used[slot], fit.value_m[slot] = phases.active[slot], 0.0
            fit.weight[slot] /= _fade(series.joined_s[slot])
            series.joined_s[slot] = _JOIN_S
        if not solve(fit, phases.geometry, between_systems_m2):
            return False
        for slot in range(SLOTS):
            fit.used[slot] = False
        for axis in range(3):
            moved_m = velocity_m_s[axis] * step_s if bridged else 0.0
            fit.solution[axis], series.withheld_m[axis] = series.position_m[axis] + moved_m, 0.0
    elif not variometric:
        factor = (fit.chi_square + _PRIOR_FREEDOM) / (fit.count - 4 + _PRIOR_FREEDOM)
        series.variance_factor += (factor - series.variance_factor) * min(
            step_s / _FACTOR_MEMORY_S, 1.0
        )
    kept, series.spread_m2 = math.exp(-step_s / _WITHHOLD_S), _spread_m2(fit)
    typical_m2 = typical_variance_m2(noise, age_s, phases.classic)
    newest = min(step_s / max(age_s, 1e-3), 1.0) if linked else 1.0
    for axis in range(3):
        series.position_m[axis] = fit.solution[axis] - series.withheld_m[axis]
        series.withheld_m[axis] *= kept
        dilution = fit.covariance[axis, axis] / typical_m2
        series.epoch_dilution[axis] = dilution * phases.misfit
        series.dilution[axis] += newest * (dilution - series.dilution[axis])
        dilution = max(dilution, series.dilution[axis])
        series.variance_m2[axis] = dilution * typical_m2 * series.variance_factor
    series.variance_m2[2] += (_WET_TO_UP * WET_WALK_M_SQRT_S) ** 2 * age_s
    series.satellites = fit.count
    _carry_on(series, phases, fit, variometric)
    return linked or bridged


@kernel
def absorb_residuals(series: Series, share: float) -> None:
    """Move B towards what the satellites now say, as if the anchor were that much younger."""
    for slot in range(SLOTS):
        series.bias_m[slot] += share * series.residual_m[slot]
