"""Where the station really is, from a slow PPP filter that was never told.

It runs beside every method, twice a minute. It gives TPP its wet delay, refines a rough
reference position, checks a configured one, and finds motion that a lost link hid.
"""

import math
from typing import Final

from groundshift.engine.audit import audit_rest, move_rest
from groundshift.engine.kalman import start_filter, step_filter
from groundshift.engine.records import CONFIGURED, FROM_CODE, TRAIL_LENGTH
from groundshift.engine.series import shift_series
from groundshift.engine.site import given_offset_m
from groundshift.engine.solutions import Flag
from groundshift_streams.jit import Array, Record, kernel

_EVERY_NS: Final = 29_500_000_000
_LONGEST_AVERAGE_S: Final = 6 * 3600.0
_ROUGH_VARIANCE_M2: Final = (
    1.0  # of a stream's or a header's position, which is often in another datum
)
_SIGMAS: Final = 4.0
_UP_FLOORS: Final = 2.5  # an unknown antenna alone is worth a decimetre in height
_VERIFIED_M: Final = 0.05
_DOUBT_NS: Final = 300 * 1_000_000_000
_RECOVERY_NS: Final = 1800 * 1_000_000_000
_LINK_LOST: Final = int(Flag.LINK_LOST)
_LINK_REPAIRED: Final = int(Flag.LINK_REPAIRED)


@kernel
def position_known(station: Record) -> bool:
    return bool(station.given_by == CONFIGURED and not station.contradicted)


@kernel
def _limit_m(variance_m2: float, floor_m: float, axis: int) -> float:
    return _SIGMAS * math.sqrt(variance_m2) + floor_m * (_UP_FLOORS if axis == 2 else 1.0)


@kernel
def _average(
    station: Record, survey: Record, series: Record, noise: Record, step_s: float, time_ns: int
) -> None:
    """Fold the filter's position, less the displacement, into the surveyed reference."""
    station.surveyed_s += step_s
    share = min(step_s / min(0.25 * station.surveyed_s, _LONGEST_AVERAGE_S), 1.0)
    given_m = given_offset_m(station, time_ns)
    excess = 0.0
    for axis in range(3):
        variance_m2, known_m2 = survey.covariance[axis, axis], station.surveyed_variance_m2[axis]
        # A filter that has started again must earn its weight back.
        gain = share * min(4.0 * known_m2 / variance_m2, 1.0)
        resting_m = survey.state[axis] - series.position_m[axis]
        station.surveyed_m[axis] += gain * (resting_m - station.surveyed_m[axis])
        station.surveyed_variance_m2[axis] += gain * (min(variance_m2, 2.0 * known_m2) - known_m2)
        limit_m = _limit_m(station.surveyed_variance_m2[axis], noise.position_floor_m, axis)
        excess = max(excess, abs(station.surveyed_m[axis] - given_m[axis]) / limit_m)
    if station.given_by == CONFIGURED:
        station.contradicted = excess > (0.3 if station.contradicted else 1.0)


@kernel
def set_reference(station: Record, options: Record, time_ns: int) -> None:
    """The position that geometry terms use: the configured one unless the data contradict it."""
    given_m = given_offset_m(station, time_ns)
    rough = station.given_by != FROM_CODE and not station.far_off
    for axis in range(3):
        variance_m2 = station.surveyed_variance_m2[axis]
        if position_known(station) or (not options.refine_position and not station.far_off):
            station.reference_m[axis] = given_m[axis] if station.given_by else 0.0
        elif rough:
            apart_m = station.surveyed_m[axis] - given_m[axis]
            prior_m2 = max(_ROUGH_VARIANCE_M2, apart_m**2 - 4.0 * variance_m2)
            station.reference_m[axis] = given_m[axis] + apart_m * prior_m2 / (
                prior_m2 + variance_m2
            )
        else:
            station.reference_m[axis] = station.surveyed_m[axis]


@kernel
def _recover(
    station: Record, survey: Record, series: Array, lines: Record, noise: Record, work: Record
) -> bool:
    """After a lost link: if the station is not where the series say, move them. True if so."""
    known = position_known(station)
    for axis in range(3):
        work.gain[axis] = (
            survey.state[axis] - station.reference_m[axis] - series[0].position_m[axis]
        )
        variance_m2 = survey.covariance[axis, axis]
        variance_m2 += 0.0 if known else station.surveyed_variance_m2[axis]
        if abs(work.gain[axis]) > _limit_m(variance_m2, noise.position_floor_m, axis):
            station.recovering = True
    moved = bool(station.recovering and station.surveyed_s > 0.0)
    if moved:
        for method in range(2):
            shift_series(series[method], lines, work.gain)
        for axis in range(3):
            move_rest(station, axis, work.gain[axis])
            station.before_m[axis] += work.gain[axis]
            station.settled_m[axis] += work.gain[axis]
            for place in range(TRAIL_LENGTH):
                station.trail_m[place, axis] += work.gain[axis]
        work.flags |= _LINK_LOST | _LINK_REPAIRED
    sigma_m = math.sqrt(survey.covariance[0, 0] + survey.covariance[1, 1])
    if sigma_m < _VERIFIED_M or work.time_ns - station.link_lost_ns > _RECOVERY_NS:
        station.link_lost_ns, station.recovering = 0, False
    return moved


@kernel
def link_in_doubt(station: Record, time_ns: int) -> bool:
    lost = station.link_lost_ns != 0
    return bool(lost and (station.recovering or time_ns - station.link_lost_ns < _DOUBT_NS))


@kernel
def step_survey(
    station: Record,
    survey: Record,
    arcs: Array,
    sights: Array,
    series: Array,
    lines: Record,
    fit: Record,
    noise: Record,
    work: Record,
) -> bool:
    """Returns whether the series were moved to where the survey found the station."""
    step_s = min((work.time_ns - survey.time_ns) * 1e-9, 60.0)
    if survey.time_ns == 0:
        station.wet_change_m = 0.0
        start_filter(survey, work.time_ns, station.reference_m, math.inf, noise)
    elif work.time_ns - survey.time_ns < _EVERY_NS:
        return False
    for axis in range(3):
        expected_m = station.reference_m[axis] + series[0].position_m[axis]
        work.row[axis] = expected_m - survey.state[axis]
    step_filter(survey, arcs, sights, lines, fit, noise, work.row, work)
    if station.link_lost_ns:
        return _recover(station, survey, series, lines, noise, work)
    _average(station, survey, series[0], noise, step_s, work.time_ns)
    audit_rest(station, noise, step_s)
    return False
