"""Displacement from held ambiguities: TPP (equation 12) and the variometric sum (equation 15).

The two differ in one thing only. TPP keeps each satellite's B from the anchor on, and the
refined variometric method takes it afresh from every epoch's solution.
"""

import math
from typing import Final

from groundshift.engine.least_squares import along, solve
from groundshift.engine.noise import change_variance_m2, decorrelation
from groundshift.engine.records import SLOTS
from groundshift_streams.jit import Floats, Record, kernel

_MISFIT_MEMORY_S: Final = 30.0
_FACTOR_MEMORY_S: Final = 60.0
_PRIOR_FREEDOM: Final = 6.0  # how many satellites' worth of belief the noise model gets
_WET_TO_UP: Final = 2.5  # a change of the zenith delay shows this many times larger in height


@kernel
def start_series(series: Record, position_m: Floats) -> None:
    """The next epoch becomes the anchor, at this position (equation 10)."""
    for slot in range(SLOTS):
        series.held[slot] = False
    for axis in range(3):
        series.position_m[axis] = position_m[axis]
    series.variance_factor = 1.0


@kernel
def shift_series(series: Record, lines: Record, shift_m: Floats) -> None:
    """Move the series without a trace in its residuals."""
    for slot in range(SLOTS):
        if series.held[slot]:
            series.bias_m[slot] += along(lines.direction[slot], shift_m)
    for axis in range(3):
        series.position_m[axis] += shift_m[axis]


@kernel
def _absorb_loss(series: Record, lines: Record, fit: Record, system_variance_m2: float) -> None:
    """Take out the step that the remaining satellites' last residuals would now cause."""
    for slot in range(SLOTS):
        fit.value_m[slot] = series.residual_m[slot]
    if solve(fit, lines, system_variance_m2):
        for slot in range(SLOTS):
            if fit.used[slot]:
                series.bias_m[slot] += fit.value_m[slot] - fit.residual_m[slot]


@kernel
def step_series(
    series: Record,
    lines: Record,
    fit: Record,
    noise: Record,
    orbits: int,
    age_s: float,
    step_s: float,
    variometric: bool,
    single: bool,
) -> bool:
    """Solve one epoch, `age_s` after the anchor. False if no satellite links it to the last."""
    new_share = decorrelation(age_s)
    system_variance_m2 = noise.system_walk_m_sqrt_s**2 * max(age_s, 1.0)
    changed, series.orbits = orbits != series.orbits, orbits
    for slot in range(SLOTS):
        fit.used[slot] = series.held[slot] and lines.active[slot] and not lines.fresh[slot]
        changed = changed or fit.used[slot] != series.held[slot]
        if lines.active[slot]:
            variance_m2 = change_variance_m2(
                noise, lines.system[slot], lines.direction[slot, 2], age_s, new_share, single
            )
            if not fit.used[slot]:
                series.misfit_m2[slot] = 0.0
            variance_m2 *= 0.5 + 0.5 * lines.noise[slot]
            fit.weight[slot] = 1.0 / (variance_m2 + noise.robustness * series.misfit_m2[slot])
    if changed and not variometric:
        _absorb_loss(series, lines, fit, system_variance_m2)
    for slot in range(SLOTS):
        fit.value_m[slot] = lines.level_m[slot] - series.bias_m[slot]
    linked = solve(fit, lines, system_variance_m2)
    if linked:
        freedom = fit.count - 4
        factor = (fit.chi_square + _PRIOR_FREEDOM) / (freedom + _PRIOR_FREEDOM)
        if not variometric:
            series.variance_factor += (factor - series.variance_factor) * min(
                step_s / _FACTOR_MEMORY_S, 1.0
            )
        for axis in range(3):
            series.position_m[axis] = fit.solution[axis]
    else:  # the series starts here, from where it was
        for slot in range(SLOTS):
            fit.used[slot], fit.value_m[slot] = lines.active[slot], 0.0
        if not solve(fit, lines, system_variance_m2):
            return False
    series.satellites = fit.count
    for axis in range(3):
        series.variance_m2[axis] = fit.covariance[axis, axis] * series.variance_factor
    series.variance_m2[2] += (_WET_TO_UP * noise.wet_walk_m_sqrt_s) ** 2 * age_s
    memory = 1.0 - math.exp(-step_s / _MISFIT_MEMORY_S)
    for slot in range(SLOTS):
        series.held[slot] = lines.active[slot]
        if not lines.active[slot]:
            continue
        if linked and fit.used[slot] and not variometric:
            series.residual_m[slot] = fit.residual_m[slot]
            series.misfit_m2[slot] += memory * (fit.residual_m[slot] ** 2 - series.misfit_m2[slot])
        else:
            clock_m = 0.0 if variometric else fit.system_clock_m[lines.system[slot]]
            motion_m = along(lines.direction[slot], series.position_m)
            series.bias_m[slot] = lines.level_m[slot] + motion_m - clock_m
            series.residual_m[slot] = 0.0
    return linked
