"""Where a station is: the point at which its ranges are modelled, and the zero of its series."""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.estimators.filter import Filter
from groundshift.engine.residuals.site import Site, given_offset_m
from groundshift.engine.told import Given, Monument
from groundshift_streams.jit import Floats, kernel
from groundshift_streams.records import Durable, Record, Triple

_LONGEST_AVERAGE_S: Final = 6 * 3600.0  # a pass of the satellites; longer would lag behind creep
_ROUGH_VARIANCE_M2: Final = 1.0  # a stream's or a header's position is often in another datum
_SIGMAS: Final = 4.0  # the filter's sigma is optimistic, and a true position must not be blamed
_UP_FLOORS: Final = 2.5  # an unknown antenna alone is worth a decimetre in height


class Positions(Record):
    """Of the antenna at zero displacement, from the site."""

    modelled_m: Durable[Triple]  # the best that is known, for the terms of equation 6
    zero_m: Durable[Triple]  # from which published positions and PPP are measured
    estimated_m: Durable[Triple]  # the background PPP's average
    estimated_variance_m2: Durable[Triple]
    estimated_s: Durable[float]
    contradicted: Durable[bool]  # the estimate rules the configured position out


@kernel
def position_known(positions: Positions, monument: Monument) -> bool:
    return monument.given == Given.CONFIGURED and not positions.contradicted


@kernel
def significant_m(variance_m2: float, noise: Noise, axis: int) -> float:
    """The least difference from an absolute position that is no error of its own."""
    floor_m = noise.position_floor_m * (_UP_FLOORS if axis == 2 else 1.0)
    return _SIGMAS * math.sqrt(variance_m2) + floor_m


@kernel
def start_positions(positions: Positions, site: Site, monument: Monument) -> None:
    positions.contradicted = site.far_off and monument.given == Given.CONFIGURED
    positions.estimated_s = 0.0
    for axis in range(3):
        positions.estimated_m[axis] = 0.0
        positions.estimated_variance_m2[axis] = site.code_sigma_m**2


@kernel
def average_position(
    positions: Positions,
    background: Filter,
    displacement_m: Floats,
    site: Site,
    monument: Monument,
    noise: Noise,
    step_s: float,
) -> None:
    """Fold the filter's position, less the displacement, into the estimate."""
    positions.estimated_s += step_s
    share = min(step_s / min(0.25 * positions.estimated_s, _LONGEST_AVERAGE_S), 1.0)
    given_m, excess = given_offset_m(site, monument, background.time_ns), 0.0
    estimated_m, estimated_m2 = positions.estimated_m, positions.estimated_variance_m2
    for axis in range(3):
        variance_m2, known_m2 = background.covariance[axis, axis], estimated_m2[axis]
        # A filter that has started again must earn its weight back.
        gain = share * min(4.0 * known_m2 / variance_m2, 1.0)
        resting_m = background.state[axis] - displacement_m[axis]
        estimated_m[axis] += gain * (resting_m - estimated_m[axis])
        estimated_m2[axis] += gain * (min(variance_m2, 2.0 * known_m2) - known_m2)
        limit_m = significant_m(estimated_m2[axis], noise, axis)
        excess = max(excess, abs(estimated_m[axis] - given_m[axis]) / limit_m)
    if monument.given == Given.CONFIGURED:
        positions.contradicted = excess > (0.3 if positions.contradicted else 1.0)


@kernel
def choose_positions(
    positions: Positions, site: Site, monument: Monument, refine: bool, time_ns: int
) -> None:
    """The configured position unless the data contradict it; else the estimate, as it improves."""
    given_m = given_offset_m(site, monument, time_ns)
    rough = monument.given != Given.NOWHERE and not site.far_off
    for axis in range(3):
        variance_m2, chosen_m = positions.estimated_variance_m2[axis], positions.estimated_m[axis]
        if position_known(positions, monument) or not (refine or site.far_off):
            chosen_m = given_m[axis] if monument.given else 0.0
        elif rough:
            apart_m = chosen_m - given_m[axis]
            prior_m2 = max(_ROUGH_VARIANCE_M2, apart_m**2 - 4.0 * variance_m2)
            chosen_m = given_m[axis] + apart_m * prior_m2 / (prior_m2 + variance_m2)
        positions.modelled_m[axis] = positions.zero_m[axis] = chosen_m
