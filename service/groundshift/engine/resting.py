"""What keeps the live series near its resting position without erasing an earthquake.

While all is quiet the series is drawn towards rest, by where it was five minutes ago: so motion
is five minutes old before any of it is lost, which is time enough to trigger. A trigger stops
that for twenty minutes, after which the offset that the ground made becomes the new rest.
"""

import math
from typing import Final

from groundshift.engine.audit import move_rest
from groundshift.engine.noise import change_variance_m2, decorrelation
from groundshift.engine.records import SLOTS, TRAIL_LENGTH
from groundshift.engine.series import shift_series
from groundshift_streams.gnss.satellites import GPS
from groundshift_streams.jit import Array, Floats, Record, kernel

FOLLOW_S: Final = 1800.0
LAG_S: Final = 300.0
HOLD_NS: Final = 1200 * 1_000_000_000
STEADY_AGE_S: Final = (
    LAG_S + FOLLOW_S / 2
)  # the anchor age with the same wander as the quiet series
_TRAIL_STEP_NS: Final = 10_000_000_000
_TRIGGER_LAGS_S: Final = (10.0, 60.0, 150.0, LAG_S)
_TRIGGER_SIGMAS: Final = 5.0
_OFFSET_SIGMAS: Final = 3.0
_HORIZONTAL_FLOOR_M: Final = 0.03
_UP_FLOOR_M: Final = 0.06
_TREND_S: Final = 120.0
_STILL_AFTER_S: Final = 20.0
_WANDER_MEMORY_S: Final = 600.0
_WANDER_GROWTH: Final = 5.0
_MODEL_WORTH_S: Final = 300.0  # how much observing the noise model is worth
_LEAST_CALIBRATION: Final = 0.7


@kernel
def shaken(station: Record) -> bool:
    """Whether this hold saw motion within seconds, which no drift makes."""
    return bool(station.held and station.shaking_ns > station.anchor_ns)


@kernel
def _trail_place(station: Record, time_ns: int, lag_s: float) -> int:
    """The newest trail entry at least `lag_s` old, or else the oldest."""
    place = station.trail_head
    for _ in range(TRAIL_LENGTH - 1):
        older = (place + TRAIL_LENGTH - 1) % TRAIL_LENGTH
        if (time_ns - station.trail_ns[place]) * 1e-9 >= lag_s or station.trail_ns[older] == 0:
            break
        place = older
    return int(place)


@kernel
def _variance_share(noise: Record, span_s: float, age_s: float, single: bool) -> float:
    """A change's variance over `span_s`, relative to the series' own at its age."""
    span_m2 = change_variance_m2(noise, GPS, 0.5, span_s, decorrelation(span_s), single)
    return span_m2 / change_variance_m2(noise, GPS, 0.5, age_s, decorrelation(age_s), single)


@kernel
def _surprise(
    now_m: Floats, then_m: Floats, variance_m2: Floats, share: float
) -> tuple[float, float, float, float]:
    """A change's squared size over its expected variance, and its size: horizontal, then up."""
    east_m, north_m, up_m = now_m[0] - then_m[0], now_m[1] - then_m[1], now_m[2] - then_m[2]
    horizontal = (east_m**2 / variance_m2[0] + north_m**2 / variance_m2[1]) / share
    return horizontal, math.hypot(east_m, north_m), up_m**2 / (variance_m2[2] * share), abs(up_m)


@kernel
def _stands_out(
    station: Record, surprise: tuple[float, float, float, float], sigmas: float
) -> tuple[bool, bool]:
    """Whether a change exceeds this station's wander horizontally, and vertically."""
    horizontal, horizontal_m, vertical, vertical_m = surprise
    return (
        horizontal > sigmas**2 * max(station.wander[0], 1.0) and horizontal_m > _HORIZONTAL_FLOOR_M,
        vertical > sigmas**2 * max(station.wander[1], 1.0) and vertical_m > _UP_FLOOR_M,
    )


@kernel
def _learn_wander(station: Record, horizontal: float, vertical: float, step_s: float) -> None:
    """A drift that goes on raises its own threshold; an earthquake is over before it can."""
    step_s = min(step_s, 0.1 * _WANDER_MEMORY_S)
    gain = step_s / _WANDER_MEMORY_S
    station.calibrated_s = min(max(station.calibrated_s, _MODEL_WORTH_S) + step_s, FOLLOW_S)
    for part, ratio in enumerate((0.5 * horizontal, vertical)):
        wander = max(station.wander[part], 1.0)
        station.wander[part] = wander + gain * (min(ratio, _WANDER_GROWTH * wander) - wander)
        if not station.held:
            known = station.calibration[part]
            surprise = min(ratio, _WANDER_GROWTH * known) - known
            station.calibration[part] = max(
                known + surprise * step_s / station.calibrated_s, _LEAST_CALIBRATION
            )


@kernel
def _triggered(station: Record, series: Record, noise: Record, work: Record) -> bool:
    triggered = False
    for lag_s in _TRIGGER_LAGS_S:
        place = _trail_place(station, work.time_ns, lag_s)
        span_s = (work.time_ns - station.trail_ns[place]) * 1e-9
        share = _variance_share(noise, span_s, station.age_s, work.classic)
        surprise = _surprise(series.position_m, station.trail_m[place], series.variance_m2, share)
        horizontal, vertical = _stands_out(station, surprise, _TRIGGER_SIGMAS)
        triggered = triggered or horizontal or vertical
        if lag_s == _TRIGGER_LAGS_S[0] and triggered:
            station.shaking_ns = work.time_ns
        if lag_s == _TRIGGER_LAGS_S[2]:
            _learn_wander(station, surprise[0], surprise[2], work.step_s)
    return triggered


@kernel
def _end_hold(station: Record, series: Record, noise: Record, work: Record) -> None:
    """Rest moves by what stands out from wander: during the motion, and in the time after it."""
    for part in range(2):
        then_m = station.settled_m if part else station.before_m
        now_m = series.position_m if part else station.settled_m
        from_ns = station.moving_ns if part else station.anchor_ns
        span_s = max(((work.time_ns if part else station.moving_ns) - from_ns) * 1e-9, 1.0)
        # Wander may be a steady drift, which grows faster than the noise model's walk.
        share = _variance_share(noise, span_s, station.age_s, work.classic)
        share *= max(span_s / LAG_S, 1.0) if part or not shaken(station) else 1.0
        surprise = _surprise(now_m, then_m, series.variance_m2, share)
        horizontal, vertical = _stands_out(station, surprise, _OFFSET_SIGMAS)
        for axis in range(3):
            if vertical or (horizontal and (axis < 2 or part == 0)):
                move_rest(station, axis, now_m[axis] - then_m[axis])
    station.held, station.anchor_ns = False, work.time_ns


@kernel
def _watch(station: Record, series: Record, noise: Record, work: Record) -> None:
    """Start, prolong or end the hold."""
    moved = _triggered(station, series, noise, work)
    station.trigger_epochs = station.trigger_epochs + 1 if moved else 0
    moved = station.trigger_epochs >= 2
    if moved:
        station.hold_until_ns = max(station.hold_until_ns, work.time_ns + HOLD_NS)
    if work.time_ns >= station.hold_until_ns:
        if station.held:
            _end_hold(station, series, noise, work)
        return
    if not station.held:
        place = _trail_place(station, work.time_ns, LAG_S)
        station.held, station.anchor_ns = True, station.trail_ns[place]
        station.moving_ns = station.anchor_ns
        for axis in range(3):
            station.before_m[axis] = station.settled_m[axis] = station.trail_m[place, axis]
    if moved:
        station.moving_ns = work.time_ns
        for axis in range(3):
            station.settled_m[axis] = series.position_m[axis]


@kernel
def _detrend(station: Record, series: Array, lines: Record, work: Record) -> None:
    """Take the classic method's linear trend out of this epoch."""
    for axis in range(3):
        work.gain[axis] = -station.trend_m_s[axis] * work.step_s
    for method in range(2):
        shift_series(series[method], lines, work.gain)


@kernel
def _learn_trend(station: Record, series: Record, work: Record) -> None:
    """The trend comes from the last minutes, and is kept while the ground shakes."""
    shaking = (work.time_ns - station.shaking_ns) * 1e-9 < _STILL_AFTER_S
    if shaking or math.isnan(work.velocity_m_s[0]):
        return
    station.age_s -= station.age_s * min(work.step_s / _TREND_S, 1.0)
    station.trend_s = min(station.trend_s + work.step_s, max(_TREND_S, work.step_s))
    for axis in range(3):
        # Not the velocity: it weighs the satellites otherwise, and so has another trend.
        left_m = series.position_m[axis] - work.previous_m[axis]
        station.trend_m_s[axis] += left_m / station.trend_s


@kernel
def follow_rest(station: Record, series: Array, lines: Record, noise: Record, work: Record) -> None:
    """Called once both series (TPP, then variometric) have been stepped."""
    if work.classic:
        _detrend(station, series, lines, work)
    else:
        station.trend_s = 0.0
        for axis in range(3):
            station.trend_m_s[axis] = 0.0
    newest_ns = station.trail_ns[station.trail_head]
    if newest_ns:
        _watch(station, series[0], noise, work)
    if work.classic:
        _learn_trend(station, series[0], work)
    if work.time_ns - newest_ns >= _TRAIL_STEP_NS:
        station.trail_head = (station.trail_head + 1) % TRAIL_LENGTH
        station.trail_ns[station.trail_head] = work.time_ns
        for axis in range(3):
            station.trail_m[station.trail_head, axis] = series[0].position_m[axis]
    if station.held:
        return
    step_s = min(work.step_s, LAG_S)
    station.age_s -= station.age_s * step_s / STEADY_AGE_S
    place = _trail_place(station, work.time_ns, LAG_S)
    if (work.time_ns - station.trail_ns[place]) * 1e-9 < LAG_S:
        return
    share = step_s / FOLLOW_S
    for method in range(1, -1, -1):
        for axis in range(3):
            own_m = series[method].position_m[axis] - series[0].position_m[axis]
            work.gain[axis] = share * (station.rest_m[axis] - station.trail_m[place, axis] - own_m)
        shift_series(series[method], lines, work.gain)
    for slot in range(SLOTS):
        series[0].bias_m[slot] += share * series[0].residual_m[slot]
