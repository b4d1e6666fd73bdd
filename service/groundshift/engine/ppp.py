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
_EASE_S: Final = 60.0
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
                    work.row[axis] = ppp.state[axis] - ppp.withheld_m[axis] + work.motion_m[axis]
            variance_m2 = _KNOWN_VARIANCE_M2 if known else math.inf
            if ppp.time_ns:
                variance_m2 = max(_KNOWN_VARIANCE_M2, ppp.covariance[0, 0], ppp.covariance[1, 1])
            start_filter(ppp, work.time_ns, work.row, variance_m2)
        size = step_filter(ppp, arcs, sights, lines, fit, noise, work.motion_m, work)
        if station.link_lost_ns == 0:
            fix_ambiguities(ppp, arcs, sights, lines, lattice, size, work)
    kept = math.exp(-work.step_s / _EASE_S)
    for axis in range(3):
        ppp.withheld_m[axis] *= kept
        work.ppp_m[axis] = ppp.state[axis] - ppp.withheld_m[axis] - station.reference_m[axis]
        variance_m2 = ppp.covariance[axis, axis] * noise.ppp_factor + ppp.withheld_m[axis] ** 2
        work.ppp_sigma_m[axis] = math.sqrt(variance_m2)
    work.ppp_flags = _FIXED if ppp.fixed else _FLOAT
    sigma_m = math.hypot(work.ppp_sigma_m[0], work.ppp_sigma_m[1])
    if not station.ppp_known_start and sigma_m > _SETTLED_FLOORS * noise.position_floor_m:
        work.ppp_flags |= _CONVERGING
