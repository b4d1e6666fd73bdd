"""The hold: motion stops a series' return to rest, and its offset becomes the new rest."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Final

import numpy as np

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.path import Point, copy_point
from groundshift.engine.reference.episodes import (
    Episodes,
    clear_episodes,
    close_episode,
    follow_episodes,
)
from groundshift.engine.reference.rest import Rest, add_doubt, keep_offset
from groundshift.engine.reference.wander import (
    LAG_S,
    LAGS_S,
    Change,
    Recent,
    Wander,
    learn_wander,
    measure_change,
    recent_place,
    significance,
    usual_ratio,
)
from groundshift.engine.states import transition_table
from groundshift.models.vectors import as_vector, subtract
from groundshift_streams.jit import Array, Vector, kernel
from groundshift_streams.records import Byte, Durable, Record, Triple

HOLD_NS: Final = 1200 * 1_000_000_000  # the paper's span: surface waves have passed by then
TRIGGER_SIGMAS: Final = 5.0  # a false hold lets the series wander for HOLD_NS
# Evidence for an offset. Still ground reaches the trigger's level now and then, but seldom this.
_KEEP_SIGMAS: Final = 7.5
_DECLARED_SIGMAS: Final = 3.5  # where the network saw an earthquake, an offset is expected
_AXIS_SIGMAS: Final = 2.0  # less keeps the drift of an axis that did not move
_CREEP_SIGMAS: Final = 4.0  # for what the rest of a hold adds, which is mostly drift
_DOUBT_SIGMAS: Final = 3.0  # a change that is not kept lies within so many sigmas, were it real
_GAP_S: Final = 60.0  # motion in a longer gap may be lost in the drift across it


class HoldState(IntEnum):
    """The values are stored."""

    QUIET = 0  # the series is drawn towards rest
    HELD = 1
    SHAKEN = 2  # held, with motion within seconds, which no drift makes


class HoldEvent(IntEnum):
    MOTION = 0  # here, or an earthquake nearby
    SHAKING = 1
    EXPIRED = 2


HOLD_TRANSITIONS: Final = {
    (HoldState.QUIET, HoldEvent.MOTION): HoldState.HELD,
    (HoldState.HELD, HoldEvent.SHAKING): HoldState.SHAKEN,
    (HoldState.HELD, HoldEvent.EXPIRED): HoldState.QUIET,
    (HoldState.SHAKEN, HoldEvent.EXPIRED): HoldState.QUIET,
}
_NEXT: Final = transition_table(HOLD_TRANSITIONS)


class Hold(Record):
    state: Durable[Byte]
    until_ns: Durable[int]
    anchor_ns: Durable[int]
    age_s: Durable[float]  # of an anchor from which the series would have wandered as far
    before_m: Durable[Triple]  # the series at the anchor
    shaking_ns: Durable[int]
    declared_until_ns: Durable[int]  # as `until_ns`, but by an earthquake that the network saw
    evidence: Durable[float]  # the most sigmas that any change has reached
    last_sigmas: float
    anchor: Durable[Point]
    episodes: Episodes


def prolong_holds(holds: Array, stations: Sequence[int], until_ns: int) -> None:
    chosen = list(stations)
    for name in ("until_ns", "declared_until_ns"):
        holds[name][chosen] = np.maximum(holds[name][chosen], until_ns)


@kernel
def _change(hold: Hold, event: HoldEvent) -> None:
    hold.state = _NEXT[hold.state, event.value]


@kernel
def age_anchor(hold: Hold, first_epoch: bool, step_s: float, time_ns: int) -> None:
    if first_epoch:
        hold.anchor_ns = time_ns
    else:
        hold.age_s += step_s


@kernel
def extend_hold(hold: Hold, until_ns: int, declared_until_ns: int, evidence: float) -> None:
    """By what another series of the same station has seen."""
    hold.until_ns = max(hold.until_ns, until_ns, declared_until_ns)
    hold.declared_until_ns, hold.evidence = declared_until_ns, max(hold.evidence, evidence)


@kernel
def discount_evidence(hold: Hold, most: float) -> None:
    hold.evidence = min(hold.evidence, most)


@kernel
def reopen_hold(hold: Hold, since_ns: int) -> None:
    """The path has been revised since then, so what was made of it no longer holds."""
    if hold.state != HoldState.QUIET and hold.episodes.first_ns > since_ns - int(LAG_S * 1e9):
        hold.evidence = hold.last_sigmas = 0.0
        clear_episodes(hold.episodes, hold.anchor)


@kernel
def shift_hold(hold: Hold, shift_m: Vector) -> None:
    for axis in range(3):
        hold.before_m[axis] += shift_m[axis]


@kernel
def _sigmas_of_motion(
    hold: Hold, wander: Wander, recent: Recent, now: Point, phases: Phases, noise: Noise
) -> float:
    """The most significant change of the path that ends here."""
    most = 0.0
    for lag in range(len(LAGS_S)):
        then = recent.points[recent_place(recent, now.time_ns, LAGS_S[lag])]
        ratio = usual_ratio(wander, max((now.time_ns - then.time_ns) * 1e-9, LAGS_S[lag]))
        change = measure_change(now, then, noise, phases.classic, ratio)
        sigmas = significance(change)
        most = max(most, sigmas)
        if lag == 0 and sigmas > TRIGGER_SIGMAS:
            hold.shaking_ns = now.time_ns
        if hold.state != HoldState.SHAKEN and phases.step_s < 1.5 * LAGS_S[lag]:
            learn_wander(wander, lag, change, phases.step_s)
    return most


@kernel
def _doubt_change(rest: Rest, axis: int, change_m: float, variance_m2: float) -> None:
    if change_m**2 > _AXIS_SIGMAS**2 * variance_m2:
        add_doubt(rest, axis, abs(change_m) / _DOUBT_SIGMAS, abs(change_m))


@kernel
def _end_hold(
    hold: Hold, rest: Rest, wander: Wander, now: Point, noise: Noise, single: bool
) -> None:
    """An offset is kept on evidence. Otherwise it is doubt."""
    episodes, span_s = hold.episodes, (now.time_ns - hold.anchor.time_ns) * 1e-9
    close_episode(episodes, now, wander, noise, single)
    declared = hold.declared_until_ns > hold.anchor_ns
    proven = hold.evidence >= (_DECLARED_SIGMAS if declared else _KEEP_SIGMAS)
    whole = measure_change(now, hold.anchor, noise, single, usual_ratio(wander, span_s))
    creep = Change(subtract(whole.moved_m, as_vector(episodes.moved_m)), whole.variance_m2, True)
    # Wander may be a steady drift, which grows faster than the noise model's walk.
    crept = significance(creep) > _CREEP_SIGMAS * math.sqrt(max(0.25 * span_s / LAG_S, 1.0))
    for axis in range(3):
        moved_m, variance_m2 = episodes.moved_m[axis], episodes.variance_m2[axis]
        if (
            crept
            and (proven or declared)
            and creep.moved_m[axis] ** 2 > _AXIS_SIGMAS**2 * whole.variance_m2[axis]
        ):
            keep_offset(rest, axis, whole.moved_m[axis], whole.variance_m2[axis])
        elif proven and moved_m**2 > _AXIS_SIGMAS**2 * variance_m2:
            keep_offset(rest, axis, moved_m, variance_m2)
        else:
            _doubt_change(rest, axis, moved_m, variance_m2)
    _change(hold, HoldEvent.EXPIRED)
    hold.anchor_ns = now.time_ns


@kernel
def _start_hold(hold: Hold, recent: Recent, time_ns: int) -> None:
    _change(hold, HoldEvent.MOTION)
    place = recent_place(recent, time_ns, LAG_S)
    hold.anchor_ns, hold.evidence = recent.points[place].time_ns, 0.0
    copy_point(hold.anchor, recent.points[place])
    clear_episodes(hold.episodes, hold.anchor)
    for axis in range(3):
        hold.before_m[axis] = recent.series_m[place, axis]


@kernel
def watch(
    hold: Hold, rest: Rest, wander: Wander, recent: Recent, now: Point, phases: Phases, noise: Noise
) -> None:
    """Start, prolong or end the hold. Only the path counts, which only the phases move."""
    time_ns, sigmas = now.time_ns, _sigmas_of_motion(hold, wander, recent, now, phases, noise)
    lasting, hold.last_sigmas = min(sigmas, hold.last_sigmas), sigmas  # one epoch may be a fault
    if lasting > TRIGGER_SIGMAS:
        hold.until_ns = max(hold.until_ns, time_ns + HOLD_NS)
    if phases.step_s > _GAP_S and sigmas <= TRIGGER_SIGMAS:
        ratio = usual_ratio(wander, phases.step_s)
        gap = measure_change(now, recent.points[recent.newest], noise, phases.classic, ratio)
        for axis in range(3):
            _doubt_change(rest, axis, gap.moved_m[axis], gap.variance_m2[axis])
    if hold.state == HoldState.QUIET:
        if time_ns >= hold.until_ns:
            return
        _start_hold(hold, recent, time_ns)
    if hold.shaking_ns > hold.anchor_ns:
        _change(hold, HoldEvent.SHAKING)
    hold.evidence = max(hold.evidence, lasting)
    follow_episodes(hold.episodes, now, recent, wander, noise, phases.classic, phases.step_s)
    if time_ns >= hold.until_ns:
        _end_hold(hold, rest, wander, now, noise, phases.classic)
