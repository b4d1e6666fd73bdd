"""What keeps the live series near its resting position without erasing an earthquake.

While all is quiet the series is drawn towards rest, by where it was five minutes ago: so motion
is five minutes old before any of it is lost, which is time enough to start a hold.
"""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.series import (
    LiveSeries,
    Series,
    absorb_residuals,
    shift_live_series,
    shift_series,
)
from groundshift.engine.reference.holds import Hold, HoldState, watch
from groundshift.engine.reference.rest import Rest
from groundshift.engine.reference.wander import (
    FOLLOW_S,
    LAG_S,
    Recent,
    Wander,
    note_position,
    recent_place,
)
from groundshift.models.vectors import add, as_vector, scale, subtract
from groundshift_streams.jit import Vector, kernel
from groundshift_streams.records import Record, Triple

STEADY_AGE_S: Final = LAG_S + FOLLOW_S / 2  # the anchor age that wanders as the quiet series does
_TREND_S: Final = 120.0  # the ionosphere is about linear so long; shorter would follow motion
_STILL_AFTER_S: Final = 20.0  # two of the shortest trigger's lags


class Trend(Record):
    """The classic method's linear trend."""

    rate_m_s: Triple
    span_s: float


@kernel
def _learn_trend(
    trend: Trend, hold: Hold, series: Series, previous_m: Vector, phases: Phases, time_ns: int
) -> None:
    """The trend comes from the last minutes, and is kept while the ground shakes."""
    shaking = (time_ns - hold.shaking_ns) * 1e-9 < _STILL_AFTER_S
    if shaking or math.isnan(phases.velocity_m_s[0]):
        return
    hold.age_s -= hold.age_s * min(phases.step_s / _TREND_S, 1.0)
    trend.span_s = min(trend.span_s + phases.step_s, max(_TREND_S, phases.step_s))
    for axis in range(3):
        # Not the velocity: it weighs the satellites otherwise, and so has another trend.
        trend.rate_m_s[axis] += (series.position_m[axis] - previous_m[axis]) / trend.span_s


@kernel
def _draw_to_rest(
    live: LiveSeries, hold: Hold, rest: Rest, recent: Recent, phases: Phases, time_ns: int
) -> None:
    step_s = min(phases.step_s, LAG_S)
    hold.age_s -= hold.age_s * step_s / STEADY_AGE_S
    place = recent_place(recent, time_ns, LAG_S)
    if (time_ns - recent.time_ns[place]) * 1e-9 < LAG_S:
        return
    share = step_s / FOLLOW_S
    away_m = subtract(as_vector(rest.position_m), as_vector(recent.position_m[place]))
    own_m = subtract(as_vector(live.variometric.position_m), as_vector(live.tpp.position_m))
    shift_series(live.variometric, phases, scale(subtract(away_m, own_m), share))
    shift_series(live.tpp, phases, scale(away_m, share))
    absorb_residuals(live.tpp, share)


@kernel
def follow_rest(
    live: LiveSeries,
    hold: Hold,
    rest: Rest,
    wander: Wander,
    recent: Recent,
    trend: Trend,
    previous_m: Vector,
    phases: Phases,
    noise: Noise,
    time_ns: int,
) -> None:
    """Called once both series have been stepped, from `previous_m`."""
    if phases.classic:
        shift_live_series(live, phases, scale(as_vector(trend.rate_m_s), -phases.step_s))
    else:
        trend.span_s = trend.rate_m_s[0] = trend.rate_m_s[1] = trend.rate_m_s[2] = 0.0
    if recent.time_ns[recent.head]:
        watch(hold, rest, wander, recent, live.tpp, phases, noise, time_ns)
    if phases.classic:
        _learn_trend(trend, hold, live.tpp, previous_m, phases, time_ns)
    note_position(recent, time_ns, live.tpp.position_m)
    if hold.state == HoldState.QUIET:
        _draw_to_rest(live, hold, rest, recent, phases, time_ns)


@kernel
def ground_m(rest: Rest, hold: Hold, series: Series) -> Vector:
    """Where the ground is, without the series' wander: x(t0) of equation 10."""
    if hold.state != HoldState.SHAKEN:
        return as_vector(rest.position_m)
    moved_m = subtract(as_vector(series.position_m), as_vector(hold.before_m))
    return add(as_vector(rest.position_m), moved_m)
