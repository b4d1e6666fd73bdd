"""Which corrections a station uses, and how their updates reach its phases."""

import math
from typing import Final

from groundshift.engine.least_squares import median
from groundshift.engine.records import MIN_SATELLITES, SLOTS
from groundshift.engine.satellites import Products, renew_states, sin_elevation_of, state_place
from groundshift.engine.solutions import Flag, Orbits
from groundshift_streams.gnss.satellites import SYSTEM_COUNT, SYSTEM_SIZE
from groundshift_streams.jit import Array, Record, kernel

_ENOUGH: Final = 7  # corrected satellites, if that many have ephemerides
_RETURN_AFTER_NS: Final = 10_000_000_000
_DISTRUST_NS: Final = 300_000_000_000
_LONGEST_DISTRUST_NS: Final = 12 * _DISTRUST_NS
_LARGEST_STEP_M: Final = 0.06  # a clock strays from its broadcast line by less in one update
_STEP_GROWTH_M_SQRT_S: Final = 0.01
# The most that a sound broadcast orbit and clock stray in _SWING_S, by system. A correction that
# moves further is adding error, not removing it.
_SWING_S: Final = 300.0
_SWING_LIMITS_M: Final = (0.2, 0.4, 0.035, 0.15, 0.15)
_EASE_S: Final = (8.0, 8.0, 60.0, 30.0, 30.0)  # by system: a steadier clock needs less haste
_DRIFT_M_SQRT_S: Final = 1.5e-4  # so much passes at once, or a steady drift would lag
_UNEASED_SHARE: Final = 0.4  # of a step that is still being eased in, what counts as swing
_UNDO_S: Final = 20.0
_FAULT_MEMORY: Final = 0.25  # per update
_FAULT_LIMIT: Final = 0.3
_PRECISE: Final = int(Orbits.PRECISE)
_ORBITS_CHANGED: Final = int(Flag.ORBITS_CHANGED)


@kernel
def _in_view(states: Array, station: Record, sin_mask: float, work: Record) -> tuple[int, int]:
    """How many satellites with both bands a source can place, and how many it corrects."""
    placed = corrected = 0
    for index in range(work.count):
        satellite = work.satellites[index]
        state = states[satellite]
        if state.valid and (not station.located or sin_elevation_of(state, station) >= sin_mask):
            placed += 1
            corrected += state.generation != 0 and work.rows[satellite, 1] >= 0
    return placed, corrected


@kernel
def choose_source(products: Products, station: Record, options: Record, work: Record) -> int:
    """The first source that corrects enough of what is in view, else broadcast (0).

    It leaves a source at once, and returns to a better one when that has held for a while.
    """
    better = 0
    for source in range(1, len(products.sources)):
        if source == station.distrusted_source and work.time_ns < station.distrusted_until_ns:
            continue
        renew_states(products, source, work)
        states = products.states[source, state_place(work.time_ns)]
        placed, corrected = _in_view(states, station, options.sin_mask, work)
        needed = min(_ENOUGH - (source == station.source), placed)
        if products.sources[source].orbits == _PRECISE and placed >= MIN_SATELLITES:
            return source
        if corrected < max(needed, MIN_SATELLITES):
            continue
        if source == station.source and not better:
            station.better_since_ns = 0
            return source
        if source == station.source:
            break
        better = better or source
    else:
        if station.source or not better or station.solved_ns == 0:  # nothing to stay with
            station.better_since_ns = 0
            renew_states(products, better, work)
            return better
    station.better_since_ns = station.better_since_ns or work.time_ns
    source = (
        better if work.time_ns - station.better_since_ns >= _RETURN_AFTER_NS else station.source
    )
    renew_states(products, source, work)
    return int(source)


@kernel
def _judge_source(station: Record, work: Record, updates: int, faults: int, swings: bool) -> None:
    """Corrections that keep jumping or swinging on many satellites are wrong: do without them.

    A source that fails again soon after its return is left for twice as long.
    """
    station.correction_steps += faults
    if updates >= MIN_SATELLITES:
        station.correction_faults += _FAULT_MEMORY * (faults / updates - station.correction_faults)
    if swings or station.correction_faults > _FAULT_LIMIT:
        again = work.time_ns - station.distrusted_until_ns < _LONGEST_DISTRUST_NS
        span_ns = min(2 * station.distrust_ns, _LONGEST_DISTRUST_NS) if again else _DISTRUST_NS
        station.correction_faults, station.distrusted_source = 0.0, station.source
        station.distrust_ns, station.distrusted_until_ns = span_ns, work.time_ns + span_ns


@kernel
def _undo_swings(arcs: Array, work: Record, swings: bool) -> None:
    """What a swinging source has put into the phases was its own error, and is taken back."""
    share = min(work.step_s / _UNDO_S, 1.0)
    for slot in range(SLOTS):
        arc = arcs[slot]
        if swings:
            arc.undo_m += arc.swing_m - arc.pending_m
            arc.swing_m = arc.pending_m = 0.0
        work.released_m[slot] -= share * arc.undo_m
        arc.undo_m -= share * arc.undo_m


@kernel
def release_corrections(
    station: Record, arcs: Array, last: Array, sights: Array, work: Record
) -> None:
    """Decide how much of each correction's change enters its phase at this epoch.

    What a constellation's satellites share is its clock datum, and is dropped. A lone jump is
    withheld unless the next update takes it back. The rest is eased in over a few seconds.
    """
    limit_m = _LARGEST_STEP_M + _STEP_GROWTH_M_SQRT_S * math.sqrt(work.step_s)
    most_drift_m = _DRIFT_M_SQRT_S * math.sqrt(work.step_s)
    updates = faults = corrected = swinging = 0
    for slot in range(SLOTS):
        work.released_m[slot] = 0.0
    for system in range(SYSTEM_COUNT):
        count = 0
        for slot in range(SLOTS):
            arc, now, before = arcs[slot], sights[slot], last[slot]
            if not work.comparable[slot] or arc.satellite // SYSTEM_SIZE != system:
                continue
            if now.generation == 0 or now.generation != before.generation:
                arc.pending_m = arc.doubt_m = arc.swing_m = 0.0
                if now.generation and before.generation:
                    work.flags |= _ORBITS_CHANGED
                continue
            step_m = before.correction_m - now.correction_m - work.rebase_m[slot]
            if work.orbits == _PRECISE:
                work.released_m[slot] = step_m + work.rebase_m[slot]
                continue
            work.released_m[slot] = work.sample[count] = step_m
            work.chosen[count] = slot
            count += 1
        datum_m = median(work.sample, count) if count else 0.0
        ease = 1.0 - math.exp(-work.step_s / _EASE_S[system]) if count else 0.0
        for index in range(count):
            slot = work.chosen[index]
            arc, step_m = arcs[slot], work.released_m[slot] - datum_m
            updates += abs(step_m) > 0.002
            if abs(step_m + arc.doubt_m) < 0.5 * abs(step_m):
                step_m, arc.doubt_m = step_m + arc.doubt_m, 0.0
            if min(abs(step_m), abs(step_m + arc.pending_m)) > limit_m:
                step_m, arc.doubt_m = 0.0, step_m
                faults += 1
            arc.pending_m += step_m
            arc.swing_m += step_m - arc.swing_m * min(work.step_s / _SWING_S, 1.0)
            swing_m = arc.swing_m - (1.0 - _UNEASED_SHARE) * arc.pending_m
            swinging += abs(swing_m) > _SWING_LIMITS_M[system]
            corrected += 1
            drift_m = min(max(arc.pending_m, -most_drift_m), most_drift_m)
            work.released_m[slot] = drift_m + ease * (arc.pending_m - drift_m)
            arc.pending_m -= work.released_m[slot]
    swings = swinging >= max(2, _FAULT_LIMIT * corrected)
    _judge_source(station, work, updates, faults, swings)
    _undo_swings(arcs, work, swings)
