"""After a lost link: if the station is not where the series say, they move there."""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.link import Link, LinkEvent, LinkState, change_link
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.filter import Filter
from groundshift.engine.estimators.series import LiveSeries, shift_live_series
from groundshift.engine.reference.holds import Hold, shift_hold
from groundshift.engine.reference.positions import Positions, significant_m
from groundshift.engine.reference.rest import Rest, move_rest
from groundshift.engine.reference.wander import Recent, shift_recent
from groundshift.models.vectors import as_vector, subtract
from groundshift_streams.jit import kernel

_VERIFIED_M: Final = 0.05  # a filter this sure would have shown any motion that matters
_RECOVERY_NS: Final = 1800 * 1_000_000_000  # on broadcast orbits it never gets so sure


@kernel
def recover(
    link: Link,
    live: LiveSeries,
    rest: Rest,
    hold: Hold,
    recent: Recent,
    background: Filter,
    positions: Positions,
    known: bool,
    phases: Phases,
    noise: Noise,
) -> bool:
    """Returns whether the series were moved."""
    found_m = subtract(as_vector(background.state), as_vector(positions.modelled_m))
    shift_m, time_ns = subtract(found_m, as_vector(live.tpp.position_m)), background.time_ns
    for axis in range(3):
        variance_m2 = background.covariance[axis, axis]
        variance_m2 += 0.0 if known else positions.estimated_variance_m2[axis]
        if abs(shift_m[axis]) > significant_m(variance_m2, noise, axis):
            change_link(link, LinkEvent.FOUND_ELSEWHERE, time_ns)
    moved = link.state == LinkState.RECOVERING and positions.estimated_s > 0.0
    if moved:
        shift_live_series(live, phases, shift_m)
        shift_hold(hold, shift_m)
        shift_recent(recent, shift_m)
        for axis in range(3):
            move_rest(rest, axis, shift_m[axis])
    sigma_m = math.sqrt(background.covariance[0, 0] + background.covariance[1, 1])
    if sigma_m < _VERIFIED_M or time_ns - link.lost_ns > _RECOVERY_NS:
        change_link(link, LinkEvent.VERIFIED, time_ns)
    return moved
