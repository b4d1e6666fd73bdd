"""Takes back what a reference added since before it began to move."""

import math
from typing import Annotated, Final

from groundshift.engine.estimators.path import move_point
from groundshift.engine.network.estimate import REFERENCES, USER, VOTERS
from groundshift.engine.network.series import NetworkSeries
from groundshift.engine.reference.holds import reopen_hold
from groundshift.engine.reference.wander import RECENT, Recent, revise_point
from groundshift.models.vectors import add_scaled, as_vector, scale, subtract
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Record

OWN_PATH: Final = VOTERS  # the row of the station's own path, after the voters'
_EXPLAINED: Final = 0.8  # of a disagreement: its onset is where so much of it has built up since
_MARGIN: Final = 1.5  # times the span since then: motion begins below any limit


class Effects(Record):
    """Summed effects on the position of each reference's changes, and of the station's own."""

    now_m: Annotated[Floats, VOTERS + 1, 3]
    recent_m: Annotated[Floats, RECENT, VOTERS + 1, 3]  # at the series' recent points


@kernel
def note_effects_at(effects: Effects, place: int) -> None:
    for row in range(VOTERS + 1):
        for axis in range(3):
            effects.recent_m[place, row, axis] = effects.now_m[row, axis]


@kernel
def forget_reference(effects: Effects, voter: int) -> None:
    """Its past becomes the station's own, so revising with it undoes nothing."""
    for axis in range(3):
        effects.now_m[voter, axis] = effects.now_m[USER, axis] - effects.now_m[OWN_PATH, axis]
        for place in range(RECENT):
            then_m = effects.recent_m[place]
            then_m[voter, axis] = then_m[USER, axis] - then_m[OWN_PATH, axis]


@kernel
def disagreement_onset_ns(
    effects: Effects, recent: Recent, voter: int, step_m: Floats, apart_m: Vector, time_ns: int
) -> int:
    """When a reference began to part from the mean, by `apart_m` in all and `step_m` just now."""
    size_m2, place = apart_m[0] ** 2 + apart_m[1] ** 2 + apart_m[2] ** 2, recent.newest
    for _ in range(RECENT - 1):
        built_m2, older = 0.0, place - 1 if place else RECENT - 1
        for axis in range(3):
            now_m = effects.now_m[voter, axis] - effects.now_m[USER, axis] + step_m[axis]
            then_m = effects.recent_m[place, voter, axis] - effects.recent_m[place, USER, axis]
            built_m2 += (now_m - then_m) * apart_m[axis]
        if built_m2 >= _EXPLAINED * size_m2 or recent.points[older].time_ns == 0:
            break
        place = older
    return int(time_ns - _MARGIN * (time_ns - recent.points[place].time_ns))


@kernel
def _path_m(effects_m: Floats, weights: Floats, total: float) -> Vector:
    """The station's path by these references, or by itself without any."""
    if not total:
        return as_vector(effects_m[OWN_PATH])
    path_m = as_vector(effects_m[USER])
    for voter in range(REFERENCES):
        path_m = add_scaled(path_m, as_vector(effects_m[voter]), -weights[voter] / total)
    return path_m


@kernel
def revise(
    series: NetworkSeries,
    recent: Recent,
    effects: Effects,
    first: int,
    weights: Floats,
    own_dilution: Vector,
    wander_m2_s: Floats,
) -> Vector:
    """Solve again from the recent point `first`, with these references. Returns the shift."""
    total, start = 0.0, recent.points[first]
    for voter in range(REFERENCES):
        total += weights[voter]
    zero_m = subtract(_path_m(effects.recent_m[first], weights, total), as_vector(start.moved_m))
    dilution = (0.0, 0.0, 0.0) if total else own_dilution
    for place in range(RECENT):
        point = recent.points[place]
        if point.time_ns > start.time_ns:
            path_m = subtract(_path_m(effects.recent_m[place], weights, total), zero_m)
            exposure_s = scale(dilution, (point.time_ns - start.time_ns) * 1e-9)
            revise_point(recent, place, subtract(path_m, as_vector(point.moved_m)), exposure_s)
    point, span_s = series.point, (series.point.time_ns - start.time_ns) * 1e-9
    shift_m = subtract(
        subtract(_path_m(effects.now_m, weights, total), zero_m), as_vector(point.moved_m)
    )
    if not math.isfinite(shift_m[0] + shift_m[1] + shift_m[2]):
        return 0.0, 0.0, 0.0
    move_point(point, point.time_ns, shift_m, scale(dilution, span_s))
    for axis in range(3):
        series.position_m[axis] += shift_m[axis]
        series.alone_m2[axis] += 0.0 if total else wander_m2_s[axis] * span_s
    reopen_hold(series.hold, start.time_ns)
    return shift_m
