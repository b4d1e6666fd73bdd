"""Where a station is: the point at which its ranges are modelled, and the zero of PPP."""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.estimators.filter import Filter, absolute_variance_m2
from groundshift.engine.residuals.site import Site, given_offset_m
from groundshift.engine.told import Given, Monument
from groundshift.models.vectors import as_vector, subtract
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Durable, Record, Triple

_LONGEST_AVERAGE_S: Final = 6 * 3600.0  # a pass of the satellites; longer would lag behind creep
_ROUGH_VARIANCE_M2: Final = 1.0  # a stream's or a header's position is often in another datum
_SIGMAS: Final = 4.0  # the filter's sigma is optimistic, and a true position must not be blamed
_UP_FLOORS: Final = 2.5  # an unknown antenna alone is worth a decimetre in height
_CONTRADICTION_S: Final = 240.0  # longer than a burst of bad codes weighs on the filter
_EASE_S: Final = 30.0  # a refined position takes its drift back as no step
_DATUM_M: Final = 0.5  # datums are further apart: agreement to less confirms a position
_CONFIRMED_S: Final = 86400.0  # broadcast orbits never agree so closely, but a day of them counts
_CONFIGURED_M: Final = (0.01, 0.01, 0.03)  # how good a configured position is, at best
# Of the estimate's variance, what may hide in a position that agrees: before and once confirmed.
_UNSEEN_SHARES: Final = (0.4, 0.1)
_FILTER_SHARE: Final = 0.4  # of its variance: it takes code errors to last longer than most do
# PPP's zero is fixed once it is this good after this long. Its error stays for ever, but creep is
# lost until then; and with poor products creep does not show for hours anyway.
_ZERO_STEPS: Final = ((0.02, 0.0), (0.6, 6000.0), (math.inf, 6 * 3600.0))
_ZERO_CORRELATION_S: Final = 3600.0  # PPP's error stays near its zero's for about so long


class Positions(Record):
    """Of the antenna at zero displacement, from the site."""

    modelled_m: Durable[Triple]  # the best that is known, for the terms of equation 6
    modelled_variance_m2: Triple
    estimated_m: Durable[Triple]  # the background PPP's average
    estimated_variance_m2: Durable[Triple]
    estimated_s: Durable[float]
    contradicted: Durable[bool]  # the estimate rules the configured position out
    contradicted_s: float
    confirmed: Durable[bool]  # it once bore that position out, so a later difference is motion
    # Where PPP has no configured position to be measured from.
    zero_m: Durable[Triple]
    zero_variance_m2: Durable[Triple]
    series_variance_m2: Durable[Triple]  # of the TPP series, from which the zero was taken
    zero_ns: Durable[int]  # 0 until it is fixed


@kernel
def position_known(positions: Positions, monument: Monument) -> bool:
    return monument.given == Given.CONFIGURED and not positions.contradicted


@kernel
def zero_configured(positions: Positions, monument: Monument) -> bool:
    return monument.given == Given.CONFIGURED and (
        positions.confirmed or not positions.contradicted
    )


@kernel
def start_positions(positions: Positions, site: Site, monument: Monument) -> None:
    positions.contradicted = site.far_off and monument.given == Given.CONFIGURED
    positions.estimated_s, positions.confirmed, positions.zero_ns = 0.0, False, 0
    for axis in range(3):
        positions.estimated_m[axis] = 0.0
        positions.estimated_variance_m2[axis] = site.code_sigma_m**2


@kernel
def fold_average(
    mean_m: Floats, mean_m2: Floats, axis: int, value_m: float, variance_m2: float, share: float
) -> None:
    """A filter's position holds all its earlier ones, so the variance is averaged too."""
    known_m2 = mean_m2[axis]
    # A filter that has started again must earn its weight back.
    gain = min(share, 1.0) * min(4.0 * known_m2 / variance_m2, 1.0)
    mean_m[axis] += gain * (value_m - mean_m[axis])
    mean_m2[axis] += gain * (min(variance_m2, 2.0 * known_m2) - known_m2)


@kernel
def average_position(
    positions: Positions, background: Filter, displacement_m: Floats, step_s: float
) -> None:
    """Fold the filter's position, less the displacement, into the estimate."""
    positions.estimated_s += step_s
    share = step_s / min(0.25 * positions.estimated_s, _LONGEST_AVERAGE_S)
    for axis in range(3):
        resting_m, variance_m2 = (
            background.state[axis] - displacement_m[axis],
            background.covariance[axis, axis],
        )
        fold_average(
            positions.estimated_m,
            positions.estimated_variance_m2,
            axis,
            resting_m,
            variance_m2,
            share,
        )


@kernel
def judge_position(positions: Positions, given_m: Vector, noise: Noise, step_s: float) -> None:
    """Contradict a configured position only on lasting evidence."""
    excess = reach_m = 0.0
    for axis in range(3):
        floor_m = noise.position_floor_m * (_UP_FLOORS if axis == 2 else 1.0)
        limit_m = _SIGMAS * math.sqrt(positions.estimated_variance_m2[axis]) + floor_m
        apart_m = abs(positions.estimated_m[axis] - given_m[axis])
        excess = max(excess, apart_m / limit_m)
        reach_m = max(reach_m, (apart_m + limit_m) / (_UP_FLOORS if axis == 2 else 1.0))
    positions.contradicted_s = positions.contradicted_s + step_s if excess > 1.0 else 0.0
    lasting = positions.contradicted_s >= _CONTRADICTION_S
    positions.contradicted = excess > 0.3 if positions.contradicted else lasting
    borne_out = excess < 0.7 and (reach_m < _DATUM_M or positions.estimated_s > _CONFIRMED_S)
    positions.confirmed |= borne_out and not positions.contradicted


@kernel
def _given_variance_m2(positions: Positions, given_m: Vector, axis: int) -> float:
    apart_m2 = (positions.estimated_m[axis] - given_m[axis]) ** 2
    unseen_m2 = (
        positions.estimated_variance_m2[axis] * _UNSEEN_SHARES[1 if positions.confirmed else 0]
    )
    return float(0.5 * apart_m2 + unseen_m2 + _CONFIGURED_M[axis] ** 2)


@kernel
def given_variance_m2(positions: Positions, monument: Monument, given_m: Vector) -> Vector:
    """How well a configured position stands in for the estimate, which has checked it so far."""
    if not position_known(positions, monument):
        return math.inf, math.inf, math.inf
    return (
        _given_variance_m2(positions, given_m, 0),
        _given_variance_m2(positions, given_m, 1),
        _given_variance_m2(positions, given_m, 2),
    )


@kernel
def choose_position(
    positions: Positions, site: Site, monument: Monument, refine: bool, step_s: float, time_ns: int
) -> Vector:
    """The configured position unless the data contradict it; else the estimate, as it improves.

    Returns how far the modelled position moved.
    """
    given_m, before_m = given_offset_m(site, monument, time_ns), as_vector(positions.modelled_m)
    rough = monument.given != Given.NOWHERE and not site.far_off
    excess_m2 = 0.0  # a position that is wrong on one axis is likely to be on the others
    for axis in range(3):
        excess_m2 += (positions.estimated_m[axis] - given_m[axis]) ** 2 / 3
        excess_m2 -= _FILTER_SHARE * positions.estimated_variance_m2[axis] / 3
    share = min(step_s / _EASE_S, 1.0) if positions.estimated_s else 1.0
    for axis in range(3):
        variance_m2, estimated_m = (
            positions.estimated_variance_m2[axis],
            positions.estimated_m[axis],
        )
        apart_m, chosen_m = estimated_m - given_m[axis], estimated_m
        if position_known(positions, monument) or not (refine or site.far_off):
            chosen_m, variance_m2 = (
                given_m[axis] if monument.given else 0.0,
                max(apart_m**2 - 6.0 * variance_m2, 0.0),
            )
        elif not rough:
            variance_m2 *= 0.4 * _FILTER_SHARE
        else:
            variance_m2 *= _FILTER_SHARE
            prior_m2 = max(_ROUGH_VARIANCE_M2, apart_m**2 - variance_m2, excess_m2)
            chosen_m = given_m[axis] + apart_m * prior_m2 / (prior_m2 + variance_m2)
            variance_m2 = variance_m2 * prior_m2 / (prior_m2 + variance_m2)
            variance_m2 += 0.25 * (estimated_m - chosen_m) ** 2
        positions.modelled_m[axis] += share * (chosen_m - positions.modelled_m[axis])
        positions.modelled_variance_m2[axis] = variance_m2
    return subtract(as_vector(positions.modelled_m), before_m)


@kernel
def follow_zero(
    positions: Positions,
    ppp: Filter,
    antenna_m: Vector,
    series_m: Floats,
    series_m2: Vector,
    doubt_m2: Floats,
    noise: Noise,
) -> None:
    """Until the zero is fixed, it is wherever makes PPP equal to the TPP series."""
    if positions.zero_ns:
        return
    for axis in range(3):
        positions.zero_m[axis] = antenna_m[axis] - series_m[axis]
        positions.zero_variance_m2[axis] = absolute_variance_m2(ppp, noise, axis)
        positions.series_variance_m2[axis] = series_m2[axis]
    sigma_m = math.sqrt(positions.zero_variance_m2[0] + positions.zero_variance_m2[1])
    if doubt_m2[0] + doubt_m2[1] > max(sigma_m / 4, _ZERO_STEPS[0][0]) ** 2:
        return  # the audit may yet move the series
    for most_m, least_s in _ZERO_STEPS:
        if sigma_m < most_m and (ppp.time_ns - ppp.start_ns) * 1e-9 >= least_s:
            positions.zero_ns = ppp.time_ns


@kernel
def _zero_variance_m2(positions: Positions, share: float, axis: int) -> float:
    """What the estimate has since made of the zero's error counts, unless it is plainly motion."""
    prior_m2, apart_m = (
        positions.zero_variance_m2[axis],
        positions.estimated_m[axis] - positions.zero_m[axis],
    )
    averaged = 1.0 + min(positions.estimated_s, 4.0 * _LONGEST_AVERAGE_S) / _LONGEST_AVERAGE_S
    unsure_m2 = min(_FILTER_SHARE * positions.estimated_variance_m2[axis] / averaged, prior_m2)
    error_m2 = 0.5 * min(apart_m**2, _SIGMAS**2 * prior_m2) + unsure_m2
    return float(positions.series_variance_m2[axis] * (1.0 - share) + share * error_m2)


@kernel
def zero_error(positions: Positions, time_ns: int) -> tuple[float, Vector]:
    """The share of PPP's error that is new since the zero was fixed, and the zero's variance."""
    since_s = (time_ns - positions.zero_ns) * 1e-9 if positions.zero_ns else 0.0
    share = 1.0 - math.exp(-since_s / _ZERO_CORRELATION_S)
    return share, (
        _zero_variance_m2(positions, share, 0),
        _zero_variance_m2(positions, share, 1),
        _zero_variance_m2(positions, share, 2),
    )
