"""How a correction stream's updates reach the phases, and when the stream is set aside."""

import math
from typing import Final

from groundshift.engine.adjustment.least_squares import median
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.increments import Increments
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.slots import MIN_SATELLITES, SLOTS, SlotFloats, SlotIntegers
from groundshift.engine.solutions import Flag, Grade
from groundshift_streams.gnss.satellites import SYSTEM_COUNT
from groundshift_streams.jit import kernel
from groundshift_streams.records import Durable, Int32, Record

_DISTRUST_NS: Final = 300_000_000_000  # soon enough to return after a provider's hiccup
_LONGEST_DISTRUST_NS: Final = 12 * _DISTRUST_NS  # a mended stream is back within the hour
_LARGEST_STEP_M: Final = 0.06  # a clock strays from its broadcast line by less in one update
_STEP_GROWTH_M_SQRT_S: Final = 0.01  # and by this much more across a gap, as a random walk
# The most that a sound broadcast orbit and clock stray in _SWING_S, by system. A correction that
# moves further is adding error, not removing it.
_SWING_LIMITS_M: Final = (0.2, 0.4, 0.035, 0.15, 0.15)
_SWING_S: Final = 300.0  # the longest lag of a trigger, which a swing must not set off
_EASE_S: Final = (8.0, 8.0, 60.0, 30.0, 30.0)  # by system: a steadier clock needs less haste
_DRIFT_M_SQRT_S: Final = 1.5e-4  # so much passes at once, or a steady drift would lag
_UNEASED_SHARE: Final = 0.4  # of a step that is still being eased in, what counts as swing
_UNDO_S: Final = 20.0  # quick enough not to start a hold, slow enough not to be a step
_FAULT_MEMORY: Final = 0.25  # per update: one bad update is forgiven, and two or three are not
_FAULT_LIMIT: Final = 0.3  # share of the satellites; sound streams jump on one or two at a time
_ORBITS_CHANGED: Final = int(Flag.ORBITS_CHANGED)


class Trust(Record):
    """How well the source in use has behaved, and which one is set aside."""

    source: Int32
    fault_share: float
    distrusted: Int32
    distrusted_until_ns: int
    distrust_ns: int
    steps: Durable[int]


class CorrectionSteps(Record):
    """Scratch: one system's updates."""

    slots: SlotIntegers
    sorted_m: SlotFloats


@kernel
def distrusted_source(trust: Trust, time_ns: int) -> int:
    return trust.distrusted if time_ns < trust.distrusted_until_ns else 0


@kernel
def start_judging(trust: Trust, source: int) -> None:
    trust.source, trust.fault_share = source, 0.0


@kernel
def _judge_source(trust: Trust, time_ns: int, updates: int, faults: int, swings: bool) -> None:
    """Corrections that keep jumping or swinging on many satellites are wrong: do without them.

    A source that fails again soon after its return is left for twice as long.
    """
    trust.steps += faults
    if updates >= MIN_SATELLITES:
        trust.fault_share += _FAULT_MEMORY * (faults / updates - trust.fault_share)
    if swings or trust.fault_share > _FAULT_LIMIT:
        again = time_ns - trust.distrusted_until_ns < _LONGEST_DISTRUST_NS
        span_ns = min(2 * trust.distrust_ns, _LONGEST_DISTRUST_NS) if again else _DISTRUST_NS
        trust.fault_share, trust.distrusted = 0.0, trust.source
        trust.distrust_ns, trust.distrusted_until_ns = span_ns, time_ns + span_ns


@kernel
def _undo_swings(increments: Increments, arcs: Arcs, swings: bool) -> None:
    """What a swinging source has put into the phases was its own error, and is taken back."""
    share = min(increments.step_s / _UNDO_S, 1.0)
    for slot in range(SLOTS):
        arc = arcs.of[slot]
        if swings:
            arc.undo_m += arc.swing_m - arc.pending_m
            arc.swing_m = arc.pending_m = 0.0
        increments.released_m[slot] -= share * arc.undo_m
        arc.undo_m -= share * arc.undo_m


@kernel
def release_corrections(
    increments: Increments,
    arcs: Arcs,
    trust: Trust,
    steps: CorrectionSteps,
    tracking: Tracking,
    residuals: Residuals,
    time_ns: int,
) -> None:
    """Decide how much of each correction's change enters its phase at this epoch.

    What a constellation's satellites share is its clock datum, and is dropped. A lone jump is
    withheld unless the next update takes it back. The rest is eased in over a few seconds.
    """
    updates = faults = corrected = swinging = 0
    for slot in range(SLOTS):
        increments.released_m[slot] = 0.0
    for system in range(SYSTEM_COUNT):
        count = 0
        for slot in range(SLOTS):
            arc, now, before = arcs.of[slot], residuals.now[slot], tracking.previous[slot]
            if not increments.comparable[slot] or increments.geometry.system[slot] != system:
                continue
            if now.generation == 0 or now.generation != before.generation:
                arc.pending_m = arc.doubt_m = arc.swing_m = 0.0
                if now.generation and before.generation:
                    increments.flags |= _ORBITS_CHANGED
                continue
            step_m = before.correction_m - now.correction_m - residuals.rebase_m[slot]
            if residuals.grade != Grade.SSR:
                increments.released_m[slot] = step_m + residuals.rebase_m[slot]
                continue
            increments.released_m[slot] = steps.sorted_m[count] = step_m
            steps.slots[count] = slot
            count += 1
        datum_m = median(steps.sorted_m, count) if count else 0.0
        span_s = increments.span_s[steps.slots[0]] if count else 0.0
        ease = 1.0 - math.exp(-span_s / _EASE_S[system]) if count else 0.0
        limit_m = _LARGEST_STEP_M + _STEP_GROWTH_M_SQRT_S * math.sqrt(span_s)
        most_drift_m = _DRIFT_M_SQRT_S * math.sqrt(span_s)
        for index in range(count):
            slot = steps.slots[index]
            arc, step_m = arcs.of[slot], increments.released_m[slot] - datum_m
            updates += abs(step_m) > 0.002
            if abs(step_m + arc.doubt_m) < 0.5 * abs(step_m):
                step_m, arc.doubt_m = step_m + arc.doubt_m, 0.0
            if min(abs(step_m), abs(step_m + arc.pending_m)) > limit_m:
                step_m, arc.doubt_m = 0.0, step_m
                faults += 1
            arc.pending_m += step_m
            arc.swing_m += step_m - arc.swing_m * min(span_s / _SWING_S, 1.0)
            swing_m = arc.swing_m - (1.0 - _UNEASED_SHARE) * arc.pending_m
            swinging += abs(swing_m) > _SWING_LIMITS_M[system]
            corrected += 1
            drift_m = min(max(arc.pending_m, -most_drift_m), most_drift_m)
            increments.released_m[slot] = drift_m + ease * (arc.pending_m - drift_m)
            arc.pending_m -= increments.released_m[slot]
    swings = swinging >= max(2, _FAULT_LIMIT * corrected)
    _judge_source(trust, time_ns, updates, faults, swings)
    _undo_swings(increments, arcs, swings)
