"""A station's live series: TPP, the variometric sum, and the path that motion is judged on."""

from groundshift.engine.adjustment.least_squares import Fit
from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.path import Path, extend_path, note_drift
from groundshift.engine.estimators.series import (
    Series,
    shift_series,
    step_series,
)
from groundshift.engine.estimators.time_tags import TimeTags, check_time_tags
from groundshift.engine.slots import SLOTS
from groundshift.models.vectors import add_scaled, as_vector, dot, subtract
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Record


class LiveSeries(Record):
    tpp: Series
    variometric: Series
    path: Path
    tags: TimeTags


@kernel
def shift_live_series(live: LiveSeries, phases: Phases, shift_m: Vector) -> None:
    shift_series(live.tpp, phases, shift_m)
    shift_series(live.variometric, phases, shift_m)


@kernel
def take_back_drift(live: LiveSeries, phases: Phases, refined_m: Vector) -> Vector:
    """The modelled position has moved by `refined_m`. Returns what the series were shifted by."""
    rows = live.path.sensitivity
    shift_m = (
        -dot(as_vector(rows[0]), refined_m),
        -dot(as_vector(rows[1]), refined_m),
        -dot(as_vector(rows[2]), refined_m),
    )
    shift_live_series(live, phases, shift_m)
    return shift_m


@kernel
def step_live_series(
    live: LiveSeries,
    phases: Phases,
    fit: Fit,
    noise: Noise,
    age_s: float,
    trend_m_s: Vector,
    position_variance_m2: Floats,
    codes_apart_m: float,
    time_ns: int,
) -> bool:
    """False if nothing links this epoch to the last. One band makes both series variometric."""
    tpp, variometric = live.tpp, live.variometric
    for slot in range(SLOTS):  # increments alone do not show which satellite strays
        variometric.misfit_m2[slot] = tpp.misfit_m2[slot]
    previous_m = as_vector(variometric.position_m)
    step_series(variometric, phases, fit, noise, age_s, True)
    note_drift(live.path, fit, phases, position_variance_m2)
    step_m = add_scaled(
        subtract(as_vector(variometric.position_m), previous_m), trend_m_s, -phases.step_s
    )
    extend_path(live.path, step_m, variometric.epoch_dilution, phases, time_ns)
    linked = step_series(tpp, phases, fit, noise, age_s, phases.classic)
    if phases.classic:
        shift_live_series(live, phases, add_scaled((0.0, 0.0, 0.0), trend_m_s, -phases.step_s))
    else:
        check_time_tags(live.tags, fit, phases, noise, age_s, codes_apart_m, time_ns)
    return linked
