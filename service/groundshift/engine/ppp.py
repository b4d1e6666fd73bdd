"""PPP as a published method: how its filter starts, and what its displacement is measured from."""

import math
from typing import Final

from groundshift.engine.fixing import fix_ambiguities
from groundshift.engine.kalman import start_filter, step_filter
from groundshift.engine.records import SLOTS
from groundshift.engine.solutions import Flag
from groundshift.engine.survey import position_known
from groundshift_streams.jit import Array, Record, kernel

_KNOWN_VARIANCE_M2: Final = 0.005**2
_WEAR_S: Final = 3600.0
_UP_BIASES: Final = 2.0
_EASE_S: Final = 20.0
_SETTLED_FLOORS: Final = 2.0
_CONVERGING: Final = int(Flag.CONVERGING)
_FIXED: Final = int(Flag.AMBIGUITIES_FIXED)
_FLOAT: Final = int(Flag.AMBIGUITIES_FLOAT)


@kernel
def step_ppp(
    station: Record,
    filters: Array,
    arcs: Array,
    sights: Array,
    tpp: Record,
    lines: Record,
    fit: Record,
    lattice: Record,
    trial: Array,
    noise: Record,
    follow_survey: bool,
    work: Record,
) -> None:
    """One epoch of PPP, into `work`.

    Where the position is known the filter starts there, as TPP does, and needs no convergence.
    After a lost link it starts again where it was, under the survey's watch.
    """
    ppp, known = filters[1], position_known(station)
    tracked = 0
    for slot in range(SLOTS):
        tracked += ppp.tracked[slot]
    if (follow_survey or (station.ppp_known_start and not known)) and filters[
        0
    ].time_ns == work.time_ns:
        filters[1] = filters[0]
        station.ppp_known_start = False
    else:
        if ppp.time_ns == 0 or tracked < 4:
            station.ppp_known_start = known
            for axis in range(3):
                work.row[axis] = station.reference_m[axis] + tpp.position_m[axis]
                if ppp.time_ns:
                    work.row[axis] = ppp.state[axis] + ppp.eased_m[axis] + work.motion_m[axis]
            variance_m2 = _KNOWN_VARIANCE_M2 if known else math.inf
            if ppp.time_ns:
                variance_m2 = max(_KNOWN_VARIANCE_M2, ppp.covariance[0, 0], ppp.covariance[1, 1])
            start_filter(ppp, work.time_ns, work.row, variance_m2, noise)
        size = step_filter(ppp, arcs, sights, lines, fit, noise, work.motion_m, work)
        if station.link_lost_ns == 0:
            fix_ambiguities(ppp, arcs, sights, lines, lattice, trial, size, work)
    ease = 1.0 - math.exp(-work.step_s / _EASE_S)
    # A known start wears off, and leaves what the products get wrong on all satellites alike.
    worn = 1.0 - math.exp((ppp.start_ns - work.time_ns) * 1e-9 / _WEAR_S)
    bias_m2 = (noise.position_bias_m * worn) ** 2
    for axis in range(3):
        ppp.eased_m[axis] += ease * (ppp.fix_m[axis] - ppp.eased_m[axis])
        work.ppp_m[axis] = ppp.state[axis] + ppp.eased_m[axis] - station.reference_m[axis]
        variance_m2 = ppp.covariance[axis, axis] * ppp.fix_share[axis]
        variance_m2 += (ppp.fix_m[axis] - ppp.eased_m[axis]) ** 2
        variance_m2 += bias_m2 * (_UP_BIASES**2 if axis == 2 else 1.0)
        work.ppp_sigma_m[axis] = math.sqrt(variance_m2)
    work.ppp_flags = _FIXED if ppp.fixed else _FLOAT
    sigma_m = math.hypot(work.ppp_sigma_m[0], work.ppp_sigma_m[1])
    if not station.ppp_known_start and sigma_m > _SETTLED_FLOORS * noise.position_floor_m:
        work.ppp_flags |= _CONVERGING
