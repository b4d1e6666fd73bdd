"""What keeps the live series near its resting position without erasing an earthquake.

While all is quiet the series is drawn towards rest, by where it was five minutes ago: so motion
is five minutes old before any of it is lost, which is time enough to start a hold.
"""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise, typical_variance_m2
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.live import LiveSeries
from groundshift.engine.estimators.path import drift_variance_m2, fade_drift
from groundshift.engine.estimators.series import Series, absorb_residuals, shift_series
from groundshift.engine.reference.holds import Hold, HoldState, watch
from groundshift.engine.reference.rest import Rest
from groundshift.engine.reference.wander import (
    CALIBRATING_LAG,
    FOLLOW_S,
    LAG_S,
    LAGS_S,
    Change,
    Recent,
    Wander,
    calibrate,
    learn_scatter,
    note_point,
    recent_place,
)
from groundshift.models.vectors import add, as_vector, scale, subtract
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Record, Triple

STEADY_AGE_S: Final = LAG_S + FOLLOW_S / 2  # the anchor age that wanders as the quiet series does
_LIVE_MARGIN: Final = 1.3  # in variance: errors are not normal, and their tails are what harms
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
def _modelled_m2(
    live: LiveSeries, wander: Wander, position_m2: Floats, noise: Noise, axis: int
) -> float:
    variance_m2 = live.tpp.variance_m2[axis] * noise.variance_scale * wander.calibration[axis // 2]
    return float(variance_m2 + drift_variance_m2(live.path, position_m2, axis))


@kernel
def modelled_m2(live: LiveSeries, wander: Wander, position_m2: Floats, noise: Noise) -> Vector:
    return (
        _modelled_m2(live, wander, position_m2, noise, 0),
        _modelled_m2(live, wander, position_m2, noise, 1),
        _modelled_m2(live, wander, position_m2, noise, 2),
    )


@kernel
def live_variance_m2(expected_m2: Vector, wander: Wander, rest: Rest) -> Vector:
    """What the model expects, as this station has borne it out, and the doubt about rest."""
    return (
        _LIVE_MARGIN * expected_m2[0] * wander.scatter[0] + rest.doubt_m2[0],
        _LIVE_MARGIN * expected_m2[1] * wander.scatter[1] + rest.doubt_m2[1],
        _LIVE_MARGIN * expected_m2[2] * wander.scatter[2] + rest.doubt_m2[2],
    )


@kernel
def calibrate_series(
    wander: Wander,
    position_m: Floats,
    variance_m2: Vector,
    recent: Recent,
    age_s: float,
    phases: Phases,
    noise: Noise,
    time_ns: int,
) -> None:
    place = recent_place(recent, time_ns, LAGS_S[CALIBRATING_LAG])
    span_s = (time_ns - recent.points[place].time_ns) * 1e-9
    share = typical_variance_m2(noise, span_s, phases.classic) / typical_variance_m2(
        noise, age_s, phases.classic
    )
    moved_m = subtract(as_vector(position_m), as_vector(recent.series_m[place]))
    calibrate(wander, Change(moved_m, scale(variance_m2, share), True), phases.step_s)


@kernel
def _draw_to_rest(
    live: LiveSeries,
    hold: Hold,
    rest: Rest,
    wander: Wander,
    recent: Recent,
    expected_m2: Vector,
    phases: Phases,
    time_ns: int,
) -> None:
    step_s = min(phases.step_s, LAG_S)
    hold.age_s -= hold.age_s * step_s / STEADY_AGE_S
    place = recent_place(recent, time_ns, LAG_S)
    if (time_ns - recent.points[place].time_ns) * 1e-9 < LAG_S:
        return
    share = step_s / FOLLOW_S
    away_m = subtract(as_vector(rest.position_m), as_vector(recent.series_m[place]))
    own_m = subtract(as_vector(live.variometric.position_m), as_vector(live.tpp.position_m))
    shift_series(live.variometric, phases, scale(subtract(away_m, own_m), share))
    shift_series(live.tpp, phases, scale(away_m, share))
    absorb_residuals(live.tpp, share)
    fade_drift(live.path, share)
    learn_scatter(wander, away_m, expected_m2, step_s)


@kernel
def follow_rest(
    live: LiveSeries,
    hold: Hold,
    rest: Rest,
    wander: Wander,
    recent: Recent,
    trend: Trend,
    previous_m: Vector,
    position_m2: Floats,
    phases: Phases,
    noise: Noise,
) -> None:
    """Called once both series have been stepped, from `previous_m`."""
    now = live.path.now
    if recent.points[recent.newest].time_ns:
        watch(hold, rest, wander, recent, now, phases, noise)
        if hold.state == HoldState.QUIET:
            calibrate_series(
                wander,
                live.tpp.position_m,
                as_vector(live.tpp.variance_m2),
                recent,
                hold.age_s,
                phases,
                noise,
                now.time_ns,
            )
    if phases.classic:
        _learn_trend(trend, hold, live.tpp, previous_m, phases, now.time_ns)
    else:
        trend.span_s = trend.rate_m_s[0] = trend.rate_m_s[1] = trend.rate_m_s[2] = 0.0
    note_point(recent, now, live.tpp.position_m)
    if hold.state == HoldState.QUIET:
        expected_m2 = modelled_m2(live, wander, position_m2, noise)
        _draw_to_rest(live, hold, rest, wander, recent, expected_m2, phases, now.time_ns)


@kernel
def ground_m(rest: Rest, hold: Hold, series: Series) -> Vector:
    """Where the ground is, without the series' wander: x(t0) of equation 10."""
    if hold.state != HoldState.SHAKEN:
        return as_vector(rest.position_m)
    moved_m = subtract(as_vector(series.position_m), as_vector(hold.before_m))
    return add(as_vector(rest.position_m), moved_m)
