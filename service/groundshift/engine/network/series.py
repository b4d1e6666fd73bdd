"""The network method's live series: the sum of corrected steps, with a hold and rest of its own.

Without references it takes the station's own steps, and after a while becomes TPP again.
"""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.noise import Noise, typical_variance_m2
from groundshift.engine.continuity.phases import Phases, start_phases
from groundshift.engine.estimators.path import Point, move_point
from groundshift.engine.network.sharing import StationEpoch
from groundshift.engine.reference.holds import Hold, HoldState, extend_hold, watch
from groundshift.engine.reference.rest import Rest, shift_rest
from groundshift.engine.reference.returning import STEADY_AGE_S, calibrate_series, live_variance_m2
from groundshift.engine.reference.wander import (
    FOLLOW_S,
    LAG_S,
    Recent,
    Wander,
    learn_scatter,
    note_point,
    recent_place,
    shift_recent,
)
from groundshift.models.vectors import as_vector, scale, subtract
from groundshift_streams.jit import Vector, kernel
from groundshift_streams.records import Durable, Record, Starts, Triple

_ALONE_NS: Final = 1800 * 1_000_000_000  # uncorrected for so long, it is no better than TPP
_MATCHING_SPAN_S: Final = 150.0  # the station's own wander is put in this noise's terms here


class NetworkSeries(Record):
    started_ns: Durable[int]  # of the station's own series, which this one goes with
    corrected_ns: Durable[int]  # 0 while it follows TPP
    position_m: Durable[Triple]
    age_s: Durable[float]
    dilution: Durable[Annotated[Triple, Starts(1.0)]]
    alone_m2: Durable[Triple]  # what uncorrected steps have left in it
    # The station's own, at the last epoch.
    own_m: Durable[Triple]
    own_path_m: Durable[Triple]
    own_audited_m: Durable[Triple]
    own_rest_m: Durable[Triple]
    point: Durable[Point]
    hold: Hold
    rest: Rest
    wander: Wander


@kernel
def own_dilution(epoch: StationEpoch, noise: Noise) -> Vector:
    """The dilution at which corrected steps would wander as the station does alone."""
    rate_m2_s = typical_variance_m2(noise, _MATCHING_SPAN_S, False) / _MATCHING_SPAN_S
    return scale(as_vector(epoch.wander_m2_s), 1.0 / rate_m2_s)


@kernel
def own_step_m(series: NetworkSeries, epoch: StationEpoch) -> Vector:
    return subtract(as_vector(epoch.path_m), as_vector(series.own_path_m))


@kernel
def _follow_tpp(series: NetworkSeries, epoch: StationEpoch, step_s: float) -> None:
    """What it has of its own, beyond an offset, fades."""
    shift_rest(series.rest, subtract(as_vector(epoch.rest_m), as_vector(series.own_rest_m)))
    kept = math.exp(-step_s / FOLLOW_S)
    for axis in range(3):
        offset_m = series.rest.position_m[axis] - epoch.rest_m[axis]
        beside_m = series.position_m[axis] - series.own_m[axis] - offset_m
        series.position_m[axis] = epoch.own.displacement_m[axis] + offset_m + kept * beside_m
        series.alone_m2[axis] = max(epoch.own.sigma_m[axis] ** 2 - epoch.doubt_m2[axis], 0.0)
    series.age_s = 0.0


@kernel
def _corrected_m2(series: NetworkSeries, noise: Noise) -> Vector:
    return scale(as_vector(series.dilution), typical_variance_m2(noise, series.age_s, False))


@kernel
def _expected_m2(series: NetworkSeries, noise: Noise) -> Vector:
    east_m2, north_m2, up_m2 = _corrected_m2(series, noise)
    calibration = series.wander.calibration
    return east_m2 * calibration[0], north_m2 * calibration[0], up_m2 * calibration[1]


@kernel
def _draw_to_rest(
    series: NetworkSeries, recent: Recent, noise: Noise, step_s: float, corrected: bool
) -> None:
    step_s, time_ns = min(step_s, LAG_S), series.point.time_ns
    series.age_s -= series.age_s * step_s / STEADY_AGE_S
    place = recent_place(recent, time_ns, LAG_S)
    if (time_ns - recent.points[place].time_ns) * 1e-9 < LAG_S:
        return
    away_m = subtract(as_vector(series.rest.position_m), as_vector(recent.series_m[place]))
    expected_m2, alone = _expected_m2(series, noise), False
    for axis in range(3):
        series.position_m[axis] += away_m[axis] * step_s / FOLLOW_S
        series.alone_m2[axis] *= 1.0 - step_s / STEADY_AGE_S
        alone = alone or series.alone_m2[axis] > expected_m2[axis]
    if corrected and not alone:
        learn_scatter(series.wander, away_m, expected_m2, step_s)


@kernel
def _step_by_itself(
    series: NetworkSeries,
    recent: Recent,
    phases: Phases,
    epoch: StationEpoch,
    step_m: Vector,
    dilution: Vector,
    corrected: bool,
    noise: Noise,
) -> None:
    audited_m, step_s = (
        subtract(as_vector(epoch.audited_m), as_vector(series.own_audited_m)),
        phases.step_s,
    )
    shift_rest(series.rest, audited_m)
    shift_recent(recent, audited_m)
    series.age_s += step_s
    for axis in range(3):
        series.position_m[axis] += step_m[axis] + audited_m[axis]
        if corrected:
            series.dilution[axis] += (
                (dilution[axis] - series.dilution[axis]) * step_s / series.age_s
            )
        else:
            series.alone_m2[axis] += epoch.wander_m2_s[axis] * step_s
    held_ns, evidence = (0, 0.0) if corrected else (epoch.held_until_ns, epoch.evidence)
    extend_hold(series.hold, held_ns, epoch.declared_until_ns, evidence)
    if recent.points[recent.newest].time_ns:
        watch(series.hold, series.rest, series.wander, recent, series.point, phases, noise)
    if series.hold.state == HoldState.QUIET:
        if corrected and recent.points[recent.newest].time_ns and series.age_s > _MATCHING_SPAN_S:
            variance_m2 = _corrected_m2(series, noise)
            calibrate_series(
                series.wander,
                series.position_m,
                variance_m2,
                recent,
                series.age_s,
                phases,
                noise,
                series.point.time_ns,
            )
        _draw_to_rest(series, recent, noise, step_s, corrected)


@kernel
def step_network_series(
    series: NetworkSeries,
    recent: Recent,
    phases: Phases,
    epoch: StationEpoch,
    step_m: Vector,
    dilution: Vector,
    corrected: bool,
    noise: Noise,
) -> bool:
    """Returns whether the step counts as corrected: not if the station's own hold began first."""
    time_ns, quiet = epoch.share.time_ns, epoch.share.onset_ns == 0
    step_s = (time_ns - series.point.time_ns) * 1e-9 if series.point.time_ns else 1.0
    start_phases(phases, step_s, epoch.share.grade, False, False)
    move_point(series.point, time_ns, step_m, scale(dilution, step_s))
    corrected = corrected and (quiet or series.corrected_ns != 0)
    if corrected:
        series.corrected_ns = time_ns
    elif (
        time_ns - series.corrected_ns > _ALONE_NS and quiet and series.hold.state == HoldState.QUIET
    ):
        series.corrected_ns = 0
    if series.corrected_ns:
        _step_by_itself(series, recent, phases, epoch, step_m, dilution, corrected, noise)
    else:
        _follow_tpp(series, epoch, step_s)
    note_point(recent, series.point, series.position_m)
    for axis in range(3):
        series.own_m[axis], series.own_path_m[axis] = (
            epoch.own.displacement_m[axis],
            epoch.path_m[axis],
        )
        series.own_audited_m[axis], series.own_rest_m[axis] = (
            epoch.audited_m[axis],
            epoch.rest_m[axis],
        )
    return corrected


@kernel
def network_variance_m2(
    series: NetworkSeries, epoch: StationEpoch, lag_s: float, noise: Noise, axis: int
) -> float:
    """Nothing audits this series' own offsets, but they are no worse than TPP's."""
    own_m2 = epoch.own.sigma_m[axis] ** 2
    if not series.corrected_ns:
        return float(own_m2)
    variance_m2 = live_variance_m2(_expected_m2(series, noise), series.wander, series.rest)[axis]
    variance_m2 -= max(series.rest.doubt_m2[axis] - own_m2, 0.0)
    alone_m2 = series.alone_m2[axis] + epoch.wander_m2_s[axis] * lag_s
    return float(variance_m2 + alone_m2 + epoch.doubt_m2[axis])
