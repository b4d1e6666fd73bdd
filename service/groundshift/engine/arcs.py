"""Moves a station's arcs on to a screened epoch, and shows them to the displacement methods."""

import math
from typing import Final

from groundshift.engine.modelling import ionosphere_free
from groundshift.engine.records import GRADIENTS, SLOTS, WET_CHANGE, WET_LEVEL
from groundshift.engine.solutions import Flag
from groundshift_streams.jit import Array, Record, kernel

_NOISE_MEMORY: Final = 100  # epochs
_NOISE_RANGE: Final = (0.02, 30.0)
_IONOSPHERE_MEMORY_S: Final = 40.0
_IONOSPHERE_PRIOR_S: Final = 10.0  # over a shorter span, phase noise exceeds a usual rate
_CODE_MEMORY_S: Final = 300.0
_WIDE_LANE_MEMORY_S: Final = 3600.0
_WET_EASE_S: Final = 10.0
_CLOCK_JUMP: Final = int(Flag.CLOCK_JUMP)
_LINK_REPAIRED: Final = int(Flag.LINK_REPAIRED)


@kernel
def _learn_noise(station: Record, arc: Record, system: int, ratio: float) -> None:
    """Receivers, clocks and sites differ tenfold, so each arc's increments teach its weight."""
    ratio = min(ratio, 9.0 * arc.noise)
    noise = arc.noise + (ratio - arc.noise) / min(arc.epochs + 8, _NOISE_MEMORY)
    arc.noise = min(max(noise, _NOISE_RANGE[0]), _NOISE_RANGE[1])
    station.system_noise[system] += (arc.noise - station.system_noise[system]) / _NOISE_MEMORY


@kernel
def _average_codes(arc: Record, sight: Record, restart: bool, step_s: float) -> None:
    """Running means of code against phase, for repairing slips and for fixing ambiguities."""
    offset_m = sight.code_m - ionosphere_free(arc, sight.phase_m[0], sight.phase_m[1])
    if restart or arc.code_s == 0.0:
        arc.code_s = arc.wide_lane_s = arc.code_offset_m = 0.0
    arc.code_s = min(arc.code_s + step_s, max(_CODE_MEMORY_S, step_s))
    arc.code_offset_m += (offset_m - arc.code_offset_m) * step_s / arc.code_s
    if math.isnan(sight.wide_lane_cycles):
        arc.wide_lane_s = 0.0
        return
    if arc.wide_lane_s == 0.0:
        arc.wide_lane_cycles = 0.0
    weight_s = step_s * sight.direction[2]
    arc.wide_lane_s = min(arc.wide_lane_s + weight_s, _WIDE_LANE_MEMORY_S)
    arc.wide_lane_cycles += (
        (sight.wide_lane_cycles - arc.wide_lane_cycles) * weight_s / arc.wide_lane_s
    )


@kernel
def advance_arcs(
    station: Record,
    arcs: Array,
    last: Array,
    sights: Array,
    filters: Array,
    lines: Record,
    fit: Record,
    noise: Record,
    work: Record,
) -> None:
    """Add the increments to the arcs that carry on, and start the others afresh."""
    air = filters[0].state
    wet_step_m = (air[WET_CHANGE] - station.wet_change_m) * min(work.step_s / _WET_EASE_S, 1.0)
    wet_m = max(air[WET_LEVEL] + station.wet_change_m, -station.troposphere[0, 1])
    station.wet_change_m += wet_step_m
    regular = work.step_s < 1.5 * station.interval_s and not work.flags & _LINK_REPAIRED
    for slot in range(SLOTS):
        arc, now, before = arcs[slot], sights[slot], last[slot]
        linked = work.linked[slot]
        usable = now.present[0 if work.single else 1] and (now.generation != 0 or work.orbits == 0)
        lines.fresh[slot] = not (linked and arc.active and usable)
        lines.active[slot] = arc.active = usable
        if lines.fresh[slot]:
            arc.phase_m = arc.level_m = 0.0
            arc.pending_m = arc.doubt_m = arc.swing_m = arc.undo_m = 0.0
            filters[0].tracked[slot] = filters[1].tracked[slot] = False
        if not now.present[0]:
            arc.taken = before.present[0] = before.present[1] = False
            continue
        if arc.epochs == 0:
            arc.noise, arc.ionosphere_rate_m_s = station.system_noise[lines.system[slot]], 0.0
        if linked and regular and fit.redundancy[slot] > 0.1:
            ratio = fit.residual_m[slot] ** 2 / (fit.redundancy[slot] * work.variance_m2[slot])
            _learn_noise(station, arc, lines.system[slot], ratio)
        if linked and not work.suspect[slot]:
            span_s = min(max(arc.epochs * work.step_s, _IONOSPHERE_PRIOR_S), _IONOSPHERE_MEMORY_S)
            arc.ionosphere_rate_m_s += work.geometry_free_m[slot] / max(span_s, work.step_s)
        if not lines.fresh[slot]:
            increment_m = work.increment_m[slot] + work.released_m[slot] - fit.solution[3]
            arc.phase_m += increment_m
            increment_m -= (
                now.wet_mapping - before.wet_mapping
            ) * wet_m + now.wet_mapping * wet_step_m * noise.wet_change_share
            for axis in range(2):
                tilt = now.gradient_mapping[axis] - before.gradient_mapping[axis]
                increment_m -= tilt * air[GRADIENTS + axis]
            for axis in range(3):
                increment_m += (now.direction[axis] - before.direction[axis]) * station.reference_m[
                    axis
                ]
            arc.level_m += increment_m
        if now.present[1]:
            restart = not (linked and before.present[1]) or arc.broken[1] or work.suspect[slot]
            restart = (
                restart or work.flags & _CLOCK_JUMP != 0 or now.generation != before.generation
            )
            _average_codes(arc, now, restart, min(work.step_s, station.interval_s))
        lines.level_m[slot], lines.noise[slot] = arc.level_m, arc.noise
        arc.epochs = min(arc.epochs + 1, 1_000_000)
        arc.broken[0] = arc.broken[1] = False
        last[slot] = now
    station.modelled_antenna = station.antenna
