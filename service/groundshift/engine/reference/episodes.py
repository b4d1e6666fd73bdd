"""Within a hold, the spans in which the ground really moved.

An offset is the path's change over those alone, so it carries seconds of drift and not the whole
hold's.
"""

from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.estimators.path import Point, copy_point
from groundshift.engine.reference.wander import (
    LAGS_S,
    Recent,
    Wander,
    measure_change,
    recent_place,
    significance,
    usual_ratio,
)
from groundshift_streams.jit import kernel
from groundshift_streams.records import Durable, Record, Triple

_SIGMAS: Final = 3.5  # in a hold motion is likely: more loses the ends of a ramp, less adds drift
_FURTHER_SIGMAS: Final = 4.5  # for a second episode: twenty minutes of noise reach the first limit
_MARGIN: Final = 0.5  # of the lag, on either side: motion begins and ends below the threshold
_LEAST_TAIL_S: Final = 20.0  # a period of surface waves


class Episodes(Record):
    onset: Durable[Point]  # of the open episode
    first_ns: Durable[int]  # the onset of the first; 0 before there is one
    latest: Durable[Point]  # all up to here is accounted for
    open_until_ns: Durable[int]  # 0 if none is open
    moved_m: Durable[Triple]  # in those that have closed
    variance_m2: Durable[Triple]


@kernel
def clear_episodes(episodes: Episodes, anchor: Point) -> None:
    copy_point(episodes.latest, anchor)
    episodes.open_until_ns = episodes.first_ns = 0
    for axis in range(3):
        episodes.moved_m[axis] = episodes.variance_m2[axis] = 0.0


@kernel
def close_episode(
    episodes: Episodes, now: Point, wander: Wander, noise: Noise, single: bool
) -> None:
    if episodes.open_until_ns:
        ratio = usual_ratio(wander, (now.time_ns - episodes.onset.time_ns) * 1e-9)
        change = measure_change(now, episodes.onset, noise, single, ratio)
        for axis in range(3):
            episodes.moved_m[axis] += change.moved_m[axis]
            episodes.variance_m2[axis] += change.variance_m2[axis]
        episodes.open_until_ns = 0
        copy_point(episodes.latest, now)


@kernel
def _unaccounted(episodes: Episodes, recent: Recent, time_ns: int, lag_s: float) -> Point:
    point = recent.points[recent_place(recent, time_ns, lag_s)]
    return point if point.time_ns > episodes.latest.time_ns else episodes.latest


@kernel
def follow_episodes(
    episodes: Episodes,
    now: Point,
    recent: Recent,
    wander: Wander,
    noise: Noise,
    single: bool,
    step_s: float,
) -> None:
    further = episodes.variance_m2[0] > 0.0 and not episodes.open_until_ns
    best, best_span_s = _FURTHER_SIGMAS if further else _SIGMAS, 0.0
    for lag_s in LAGS_S:
        then = _unaccounted(episodes, recent, now.time_ns, lag_s)
        span_s = (now.time_ns - then.time_ns) * 1e-9
        sigmas = significance(measure_change(now, then, noise, single, usual_ratio(wander, span_s)))
        if sigmas > best:
            best, best_span_s = sigmas, span_s
    if best_span_s:
        if not episodes.open_until_ns:
            earlier_s = best_span_s + max(_MARGIN * best_span_s - step_s, 0.0)
            copy_point(episodes.onset, _unaccounted(episodes, recent, now.time_ns, earlier_s))
            episodes.first_ns = episodes.first_ns or episodes.onset.time_ns
        tail_s = min(max(_MARGIN * best_span_s, _LEAST_TAIL_S), _MARGIN * LAGS_S[-1])
        episodes.open_until_ns = max(episodes.open_until_ns, now.time_ns + int(tail_s * 1e9))
        copy_point(episodes.latest, now)
    elif now.time_ns >= episodes.open_until_ns:
        close_episode(episodes, now, wander, noise, single)
