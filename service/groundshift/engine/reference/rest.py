"""The resting position that a live series returns to, the doubt about it, and its audit.

An offset that was kept, one that was not, and a gap that nothing bridged each leave doubt. Time
removes none of it. The background PPP does: if the series is right, the background's position
less the series is the same after the event as before.
"""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.estimators.filter import Filter, absolute_variance_m2
from groundshift.engine.reference.positions import fold_average
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Durable, Record, Triple

_LONGEST_AVERAGE_S: Final = 2 * 86400.0  # brings broadcast orbits to a few centimetres
_CORRELATION_S: Final = 2 * 3600.0  # of an absolute position's errors: a new set of ephemerides
_YOUTH: Final = 1.0  # a converging filter leans on codes, whose biases it takes for noise
_FLOOR_M: Final = (0.005, 0.005, 0.015)  # what no averaging removes
_PROVEN_S: Final = 7 * 86400.0  # of agreement; an audit left open would let plate motion in
_SIGMAS: Final = (3.0, 4.5)  # between these, what the audit finds goes from doubt to offset
_FALSE_SIGMA_M: Final = 0.05  # the most that a fault is likely to have added to a kept offset
_CAUTION: Final = 2.0  # an audit's errors are not normal, so its variance counts double
_SMALL_OFFSET_M: Final = 0.06  # an audit that is surer than this is followed without more proof
_GAP_SIGMA_M: Final = 0.4  # few earthquakes move a station by three times this
FARTHEST_M: Final = 15.0  # Chi-Chi 1999 moved stations by 10 m; more is another antenna


class Rest(Record):
    position_m: Durable[Triple]
    doubt_m2: Durable[Triple]  # goes into the published sigmas
    shifted_m: Durable[Triple]  # all that the audit has ever moved the series by
    # What the audit has to settle.
    unproven_m: Durable[Triple]  # how far it may move the series; zero while there is nothing
    prior_m2: Durable[Triple]  # the doubt before any evidence
    likely_m2: Durable[Triple]  # the part of that which is ordinary error, and no rare event
    applied_m: Durable[Triple]  # how far it has moved the series
    # The background's position less the series: before, and since.
    datum_m: Durable[Triple]
    datum_slack_m: Durable[Triple]
    found_m: Durable[Triple]
    found_variance_m2: Durable[Triple]
    found_s: Durable[float]


@kernel
def _audit_open(rest: Rest) -> bool:
    return bool(rest.unproven_m[0] + rest.unproven_m[1] + rest.unproven_m[2] > 0.0)


@kernel
def _found_variance_m2(rest: Rest, axis: int) -> float:
    if rest.found_s == 0.0:
        return FARTHEST_M**2
    averaged = 1.0 + min(0.25 * rest.found_s, _LONGEST_AVERAGE_S) / _CORRELATION_S
    averaged /= 1.0 + _YOUTH * math.exp(-rest.found_s / _CORRELATION_S)
    return float(rest.found_variance_m2[axis] / averaged + _FLOOR_M[axis] ** 2)


@kernel
def add_doubt(rest: Rest, axis: int, sigma_m: float, reach_m: float) -> None:
    rest.prior_m2[axis] += sigma_m**2
    rest.doubt_m2[axis] += sigma_m**2
    rest.unproven_m[axis] = min(rest.unproven_m[axis] + reach_m, FARTHEST_M)


@kernel
def keep_offset(rest: Rest, axis: int, offset_m: float, variance_m2: float) -> None:
    rest.position_m[axis] += offset_m
    add_doubt(rest, axis, math.sqrt(variance_m2), abs(offset_m))
    rest.likely_m2[axis] += variance_m2 + min(0.5 * abs(offset_m), _FALSE_SIGMA_M) ** 2
    rest.found_s = min(rest.found_s, _CORRELATION_S)


@kernel
def shift_rest(rest: Rest, shift_m: Vector) -> None:
    for axis in range(3):
        rest.position_m[axis] += shift_m[axis]


@kernel
def doubt_gap(rest: Rest) -> None:
    """Nothing is known of the ground's motion since the last epoch."""
    rest.found_s = 0.0
    for axis in range(3):
        fresh_m2 = max(_GAP_SIGMA_M**2 - rest.doubt_m2[axis], 0.0)
        rest.prior_m2[axis] = rest.doubt_m2[axis]
        rest.likely_m2[axis] = max(rest.likely_m2[axis], _SMALL_OFFSET_M**2)
        add_doubt(rest, axis, math.sqrt(fresh_m2), FARTHEST_M)


@kernel
def gather_evidence(
    rest: Rest,
    background: Filter,
    series_m: Floats,
    given_m: Vector,
    given_m2: Vector,
    noise: Noise,
    step_s: float,
) -> None:
    """A configured position that is known to `given_m2` stands in for a datum that is less sure."""
    first = rest.found_s == 0.0
    rest.found_s += step_s
    for axis in range(3):
        found_m = background.state[axis] - series_m[axis] + rest.applied_m[axis]
        variance_m2 = absolute_variance_m2(background, noise, axis)
        if first:
            rest.found_m[axis], rest.found_variance_m2[axis] = found_m, variance_m2
        share = step_s / min(0.25 * rest.found_s, _LONGEST_AVERAGE_S)
        fold_average(rest.found_m, rest.found_variance_m2, axis, found_m, variance_m2, share)
        if not _audit_open(rest):
            variance_m2 = _found_variance_m2(rest, axis)
            rest.datum_m[axis] = (
                given_m[axis] if given_m2[axis] < variance_m2 else rest.found_m[axis]
            )
            rest.datum_slack_m[axis] = math.sqrt(min(given_m2[axis], variance_m2))


@kernel
def _discrepancy(rest: Rest, axis: int) -> tuple[float, float]:
    """How far the ground is from where the series had it, and the variance of that."""
    datum_m2 = rest.datum_slack_m[axis] ** 2 or FARTHEST_M**2
    return rest.found_m[axis] - rest.datum_m[axis], _found_variance_m2(rest, axis) + datum_m2


@kernel
def _conviction(rest: Rest, vertical: bool) -> float:
    """From 0 to 1: that the ground has moved this way."""
    squared = 0.0
    for axis in range(2 * vertical, 2 + vertical):
        apart_m, variance_m2 = _discrepancy(rest, axis)
        squared += apart_m**2 / variance_m2
    return min(max((math.sqrt(squared) - _SIGMAS[0]) / (_SIGMAS[1] - _SIGMAS[0]), 0.0), 1.0)


@kernel
def _wanted_m(rest: Rest, axis: int) -> float:
    apart_m, variance_m2 = _discrepancy(rest, axis)
    # Ground that has moved one way has likely moved the other too.
    likely_m2 = rest.likely_m2[axis] + _conviction(rest, axis != 2) * rest.prior_m2[axis]
    share = max(_conviction(rest, axis == 2), likely_m2 / (likely_m2 + _CAUTION * variance_m2))
    reach_m = rest.unproven_m[axis]
    return float(min(max(apart_m * share, -reach_m), reach_m))


@kernel
def audit_due_m(rest: Rest) -> Vector:
    """How far the evidence would now move the series."""
    return (
        _wanted_m(rest, 0) - rest.applied_m[0],
        _wanted_m(rest, 1) - rest.applied_m[1],
        _wanted_m(rest, 2) - rest.applied_m[2],
    )


@kernel
def beyond_any_earthquake(rest: Rest) -> bool:
    for axis in range(3):
        apart_m, variance_m2 = _discrepancy(rest, axis)
        if abs(apart_m) > FARTHEST_M + _SIGMAS[1] * math.sqrt(variance_m2):
            return _audit_open(rest)
    return False


@kernel
def settle_audit(rest: Rest, shift_m: Vector) -> None:
    """The series have been shifted by so much. What the evidence says beyond that is doubt."""
    proven = rest.found_s > _PROVEN_S
    for axis in range(3):
        rest.position_m[axis] += shift_m[axis]
        rest.applied_m[axis] += shift_m[axis]
        rest.shifted_m[axis] += shift_m[axis]
        apart_m, variance_m2 = _discrepancy(rest, axis)
        reach_m = rest.unproven_m[axis]
        left_m2 = (min(max(apart_m, -reach_m), reach_m) - rest.applied_m[axis]) ** 2
        doubt_m2 = rest.prior_m2[axis] + max(left_m2 - 4.0 * variance_m2, 0.0)
        doubt_m2 += min(rest.applied_m[axis] ** 2, variance_m2)
        rest.doubt_m2[axis] = min(variance_m2 + 0.5 * left_m2, doubt_m2)
        proven = proven and (reach_m == 0.0 or variance_m2 < _GAP_SIGMA_M**2)
    for axis in range(3 if proven else 0):
        rest.found_m[axis] -= rest.applied_m[axis]
        rest.unproven_m[axis] = rest.applied_m[axis] = 0.0
        rest.prior_m2[axis] = rest.likely_m2[axis] = rest.doubt_m2[axis] = 0.0
