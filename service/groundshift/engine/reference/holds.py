"""The hold: motion stops a series' return to rest, and its offset becomes the new rest."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Final

import numpy as np

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.series import Series
from groundshift.engine.reference.rest import Rest, move_rest
from groundshift.engine.reference.wander import (
    LAG_S,
    Recent,
    Wander,
    learn_wander,
    measure_change,
    recent_place,
    stands_out,
    variance_share,
)
from groundshift.engine.states import transition_table
from groundshift_streams.jit import Array, Vector, kernel
from groundshift_streams.records import Byte, Durable, Int32, Record, Triple

HOLD_NS: Final = 1200 * 1_000_000_000  # the paper's span: surface waves have passed by then
_TRIGGER_LAGS_S: Final = (10.0, 60.0, 150.0, LAG_S)  # from shaking to a tsunami earthquake's ramp
_TRIGGER_SIGMAS: Final = 5.0  # a false hold lets the series wander for HOLD_NS
_OFFSET_SIGMAS: Final = 3.0  # less keeps wander as an offset, and more loses small real ones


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
    settled_m: Durable[Triple]  # and when it last moved
    moving_ns: Durable[int]
    shaking_ns: Durable[int]
    trigger_epochs: Int32


def prolong_holds(holds: Array, stations: Sequence[int], until_ns: int) -> None:
    chosen = list(stations)
    holds["until_ns"][chosen] = np.maximum(holds["until_ns"][chosen], until_ns)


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
def shift_hold(hold: Hold, shift_m: Vector) -> None:
    for axis in range(3):
        hold.before_m[axis] += shift_m[axis]
        hold.settled_m[axis] += shift_m[axis]


@kernel
def _triggered(
    hold: Hold,
    wander: Wander,
    recent: Recent,
    series: Series,
    phases: Phases,
    noise: Noise,
    time_ns: int,
) -> bool:
    triggered = False
    for lag_s in _TRIGGER_LAGS_S:
        place = recent_place(recent, time_ns, lag_s)
        span_s = (time_ns - recent.time_ns[place]) * 1e-9
        share = variance_share(noise, span_s, hold.age_s, phases.classic)
        change = measure_change(
            series.position_m, recent.position_m[place], series.variance_m2, share
        )
        horizontal, vertical = stands_out(wander, change, _TRIGGER_SIGMAS)
        triggered = triggered or horizontal or vertical
        if lag_s == _TRIGGER_LAGS_S[0] and triggered:
            hold.shaking_ns = time_ns
        if lag_s == _TRIGGER_LAGS_S[2]:
            learn_wander(wander, change[0], change[2], hold.state == HoldState.QUIET, phases.step_s)
    return triggered


@kernel
def _keep_offset(
    rest: Rest, hold: Hold, wander: Wander, series: Series, noise: Noise, single: bool, time_ns: int
) -> None:
    """Rest moves by what stands out from wander: during the motion, and in the time after it."""
    for part in range(2):
        then_m = hold.settled_m if part else hold.before_m
        now_m = series.position_m if part else hold.settled_m
        from_ns = hold.moving_ns if part else hold.anchor_ns
        span_s = max(((time_ns if part else hold.moving_ns) - from_ns) * 1e-9, 1.0)
        # Wander may be a steady drift, which grows faster than the noise model's walk.
        share = variance_share(noise, span_s, hold.age_s, single)
        share *= max(span_s / LAG_S, 1.0) if part or hold.state != HoldState.SHAKEN else 1.0
        change = measure_change(now_m, then_m, series.variance_m2, share)
        horizontal, vertical = stands_out(wander, change, _OFFSET_SIGMAS)
        for axis in range(3):
            if vertical or (horizontal and (axis < 2 or part == 0)):
                move_rest(rest, axis, now_m[axis] - then_m[axis])


@kernel
def watch(
    hold: Hold,
    rest: Rest,
    wander: Wander,
    recent: Recent,
    series: Series,
    phases: Phases,
    noise: Noise,
    time_ns: int,
) -> None:
    """Start, prolong or end the hold."""
    moved = _triggered(hold, wander, recent, series, phases, noise, time_ns)
    hold.trigger_epochs = hold.trigger_epochs + 1 if moved else 0
    moved = hold.trigger_epochs >= 2
    if moved:
        hold.until_ns = max(hold.until_ns, time_ns + HOLD_NS)
    if time_ns < hold.until_ns and hold.state == HoldState.QUIET:
        _change(hold, HoldEvent.MOTION)
        place = recent_place(recent, time_ns, LAG_S)
        hold.anchor_ns = hold.moving_ns = recent.time_ns[place]
        for axis in range(3):
            hold.before_m[axis] = hold.settled_m[axis] = recent.position_m[place, axis]
    if hold.shaking_ns > hold.anchor_ns:
        _change(hold, HoldEvent.SHAKING)
    if moved:
        hold.moving_ns = time_ns
        for axis in range(3):
            hold.settled_m[axis] = series.position_m[axis]
    if time_ns >= hold.until_ns and hold.state != HoldState.QUIET:
        _keep_offset(rest, hold, wander, series, noise, phases.classic, time_ns)
        _change(hold, HoldEvent.EXPIRED)
        hold.anchor_ns = time_ns
