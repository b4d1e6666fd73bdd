"""A live series' last minutes, and how far it wanders while the ground is still."""

import math
from typing import Annotated, Final, NamedTuple

from groundshift.engine.adjustment.noise import Noise, typical_variance_m2
from groundshift.engine.estimators.path import Point, copy_point, move_point
from groundshift.models.vectors import as_vector, subtract
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Durable, Int32, Pair, Record, Records, Starts, Triple

LAG_S: Final = 300.0  # motion is this old before any of it is lost, which is time to trigger
FOLLOW_S: Final = 1800.0  # of the return to rest: shorter wanders less, and loses slow motion
LAGS_S: Final = (10.0, 30.0, 60.0, 150.0, LAG_S)  # from shaking to a tsunami earthquake's ramp
CALIBRATING_LAG: Final = 3  # long enough to show drift, and short enough to learn in minutes
_RECENT_STEP_NS: Final = 10_000_000_000  # the shortest lag
RECENT: Final = 48  # enough for LAG_S and half as much again
_HORIZONTAL_FLOOR_M: Final = 0.03  # multipath alone makes less on the quietest station
_UP_FLOOR_M: Final = 0.06  # likewise
_MEMORY_S: Final = 600.0  # longer than an earthquake, which must not raise its own threshold
_GROWTH: Final = 5.0  # the most that one epoch may claim over what is known
_MODEL_WORTH_S: Final = 300.0  # how much observing the noise model is worth
_LEAST_CALIBRATION: Final = 0.7  # a quiet half hour is no promise for the next
_LEAST_RATIO: Final = 0.6  # likewise, for thresholds
_SCATTER_MEMORY_S: Final = 4 * 3600.0  # several excursions from rest
_SCATTER_WORTH_S: Final = 1800.0  # the model counts as one excursion
_SCATTER_RANGE: Final = (0.5, 9.0)  # beyond it the model is broken, or the ground is creeping


class Recent(Record):
    """A ring of the path, and of the TPP series at the same epochs."""

    points: Annotated[Records[Point], RECENT]
    series_m: Annotated[Floats, RECENT, 3]
    newest: Int32


class Wander(Record):
    """Variances over the expected. Pairs are horizontal and up."""

    by_lag: Durable[Annotated[Floats, len(LAGS_S), 2, Starts(1.0)]]  # of the path's changes
    learnt: Durable[Annotated[Floats, len(LAGS_S), 2, Starts(1.0)]]  # what those are to become
    calibration: Durable[Annotated[Pair, Starts(1.0)]]  # of quiet times only; scales all sigmas
    calibrated_s: Durable[float]
    scatter: Durable[Annotated[Triple, Starts(1.0)]]  # about rest; scales the live series' sigmas
    scatter_s: Durable[float]


class Change(NamedTuple):
    """Of the path between two points."""

    moved_m: Vector
    variance_m2: Vector
    confirmed: bool  # it shows without the corrections too


@kernel
def note_point(recent: Recent, now: Point, series_m: Floats) -> None:
    if now.time_ns - recent.points[recent.newest].time_ns >= _RECENT_STEP_NS:
        recent.newest = (recent.newest + 1) % RECENT
        copy_point(recent.points[recent.newest], now)
        for axis in range(3):
            recent.series_m[recent.newest, axis] = series_m[axis]


@kernel
def shift_recent(recent: Recent, shift_m: Vector) -> None:
    for place in range(RECENT):
        for axis in range(3):
            recent.series_m[place, axis] += shift_m[axis]


@kernel
def revise_point(recent: Recent, place: int, shift_m: Vector, exposure_s: Vector) -> None:
    move_point(recent.points[place], recent.points[place].time_ns, shift_m, exposure_s)
    for axis in range(3):
        recent.series_m[place, axis] += shift_m[axis]


@kernel
def recent_place(recent: Recent, time_ns: int, lag_s: float) -> int:
    """The newest entry at least `lag_s` old, or else the oldest."""
    place, until_ns = recent.newest, time_ns - int(lag_s * 1e9)
    for _ in range(RECENT - 1):
        older = place - 1 if place else RECENT - 1
        if recent.points[place].time_ns <= until_ns or recent.points[older].time_ns == 0:
            break
        place = older
    return int(place)


@kernel
def _expected_m2(now: Point, then: Point, per_exposure_m2_s: float, axis: int) -> float:
    drift_m = now.drift_m[axis] - then.drift_m[axis]
    return float((now.exposure_s[axis] - then.exposure_s[axis]) * per_exposure_m2_s + drift_m**2)


@kernel
def measure_change(
    now: Point, then: Point, noise: Noise, single: bool, ratio: tuple[float, float]
) -> Change:
    """`ratio` scales the variance horizontally and up."""
    span_s = max((now.time_ns - then.time_ns) * 1e-9, 1e-3)
    rate_m2_s = typical_variance_m2(noise, span_s, single) / span_s
    moved_m = subtract(as_vector(now.moved_m), as_vector(then.moved_m))
    plain_m = subtract(as_vector(now.uncorrected_m), as_vector(then.uncorrected_m))
    variance_m2 = (
        ratio[0] * _expected_m2(now, then, rate_m2_s, 0) + 1e-12,
        ratio[0] * _expected_m2(now, then, rate_m2_s, 1) + 1e-12,
        ratio[1] * _expected_m2(now, then, rate_m2_s, 2) + 1e-12,
    )
    shown = 0.0
    for axis in range(3):
        shown += (plain_m[axis] - 0.5 * moved_m[axis]) * moved_m[axis] / variance_m2[axis]
    return Change(moved_m, variance_m2, shown >= 0.0)


@kernel
def usual_ratio(wander: Wander, span_s: float) -> tuple[float, float]:
    """Of the shortest lag that covers this span."""
    lag = 0
    while lag < len(LAGS_S) - 1 and LAGS_S[lag] * 1.5 < span_s:
        lag += 1
    return wander.by_lag[lag, 0], wander.by_lag[lag, 1]


@kernel
def squared_sigmas(change: Change) -> tuple[float, float]:
    """Horizontal and up."""
    moved_m, variance_m2 = change.moved_m, change.variance_m2
    horizontal = moved_m[0] ** 2 / variance_m2[0] + moved_m[1] ** 2 / variance_m2[1]
    return horizontal, moved_m[2] ** 2 / variance_m2[2]


@kernel
def significance(change: Change) -> float:
    """In sigmas; zero for what is too small to be more than multipath, or unconfirmed."""
    horizontal, vertical = squared_sigmas(change)
    horizontal *= math.hypot(change.moved_m[0], change.moved_m[1]) > _HORIZONTAL_FLOOR_M
    vertical *= abs(change.moved_m[2]) > _UP_FLOOR_M
    return math.sqrt(max(horizontal, vertical)) * change.confirmed


@kernel
def learn_wander(wander: Wander, lag: int, change: Change, step_s: float) -> None:
    """A drift that goes on raises its own threshold; an earthquake is over before it can."""
    gain, (horizontal, vertical) = min(step_s / _MEMORY_S, 0.1), squared_sigmas(change)
    for part, surprise in enumerate((0.5 * horizontal, vertical)):
        usual, learnt = wander.by_lag[lag, part], wander.learnt[lag, part]
        learnt += gain * (min(surprise * usual, _GROWTH * learnt) - learnt)
        wander.learnt[lag, part] = learnt = max(learnt, _LEAST_RATIO)
        # It takes effect a lag later, or a slow ramp would raise its own threshold as it grew.
        wander.by_lag[lag, part] += (learnt - usual) * min(step_s / LAGS_S[lag], 1.0) * 0.5


@kernel
def calibrate(wander: Wander, change: Change, step_s: float) -> None:
    """`change` is the TPP series' own, against what its sigmas expect."""
    step_s, (horizontal, vertical) = min(step_s, 0.1 * _MEMORY_S), squared_sigmas(change)
    wander.calibrated_s = min(max(wander.calibrated_s, _MODEL_WORTH_S) + step_s, FOLLOW_S)
    for part, ratio in enumerate((0.5 * horizontal, vertical)):
        known = wander.calibration[part]
        surprise = min(ratio, _GROWTH * known) - known
        wander.calibration[part] = max(
            known + surprise * step_s / wander.calibrated_s, _LEAST_CALIBRATION
        )


@kernel
def learn_scatter(wander: Wander, away_m: Vector, expected_m2: Vector, step_s: float) -> None:
    """What has not started a hold in LAG_S is error, and shows how honest the sigmas are."""
    wander.scatter_s = min(max(wander.scatter_s, _SCATTER_WORTH_S) + step_s, _SCATTER_MEMORY_S)
    for axis in range(3):
        known = wander.scatter[axis]
        ratio = min(away_m[axis] ** 2 / expected_m2[axis], 2.0 * _GROWTH * known)
        known += (ratio - known) * step_s / wander.scatter_s
        wander.scatter[axis] = min(max(known, _SCATTER_RANGE[0]), _SCATTER_RANGE[1])
