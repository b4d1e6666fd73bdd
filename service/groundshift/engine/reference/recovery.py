"""Moves the series to where the audit finds the station, and ends a lost link."""

import math
from typing import Final

from groundshift.engine.continuity.link import Link, LinkEvent, LinkState, change_link
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.live import LiveSeries, shift_live_series
from groundshift.engine.reference.holds import Hold, shift_hold
from groundshift.engine.reference.rest import Rest, audit_due_m, beyond_any_earthquake, settle_audit
from groundshift.engine.reference.wander import Recent, shift_recent
from groundshift.models.vectors import as_vector, norm, scale
from groundshift_streams.jit import Vector, kernel

_VERIFIED_M: Final = 0.03  # horizontally: any motion that matters has shown by then
_VERIFIED_SHARE: Final = 0.05  # of a recovered offset: more is good sooner, and decimetres off
_RECOVERY_NS: Final = 1800 * 1_000_000_000  # on broadcast orbits the doubt never gets so small
_FOUND_M: Final = 0.08  # less is let in slowly, and needs no flag
_EASE_S: Final = 600.0  # good samples must not step, and slower would leave them in doubt longer


@kernel
def recover(
    link: Link,
    live: LiveSeries,
    rest: Rest,
    hold: Hold,
    recent: Recent,
    phases: Phases,
    step_s: float,
    time_ns: int,
) -> Vector:
    """After each step of the background PPP. Returns what the series were shifted by."""
    shift_m = audit_due_m(rest)
    if beyond_any_earthquake(rest):
        change_link(link, LinkEvent.FOUND_OUT_OF_REACH, time_ns)
    if norm(shift_m) > _FOUND_M:
        change_link(link, LinkEvent.FOUND_ELSEWHERE, time_ns)
    if link.state != LinkState.RECOVERING:
        shift_m = scale(shift_m, step_s / _EASE_S)
    shift_live_series(live, phases, shift_m)
    shift_hold(hold, shift_m)
    shift_recent(recent, shift_m)
    settle_audit(rest, shift_m)
    doubt_m = math.sqrt(rest.doubt_m2[0] + rest.doubt_m2[1])
    if (
        doubt_m < max(_VERIFIED_M, _VERIFIED_SHARE * norm(as_vector(rest.applied_m)))
        or time_ns - link.lost_ns > _RECOVERY_NS
    ):
        change_link(link, LinkEvent.VERIFIED, time_ns)
    return shift_m
