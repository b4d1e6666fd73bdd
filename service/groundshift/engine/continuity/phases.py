"""Moves a station's arcs on to a screened epoch, and shows them to the displacement methods."""

import math
from typing import Final, NamedTuple

from groundshift.engine.adjustment.least_squares import Geometry
from groundshift.engine.continuity.arcs import Arc, Arcs
from groundshift.engine.continuity.increments import Increments
from groundshift.engine.continuity.timing import Timing, follows_regularly
from groundshift.engine.residuals.modelling import Residual, Residuals, Tracking
from groundshift.engine.residuals.tracking import Track, ionosphere_free
from groundshift.engine.slots import SLOTS, SlotFloats, SlotMarks
from groundshift.engine.solutions import Flag
from groundshift.models.vectors import as_vector
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Byte, Record, Triple

_NOISE_MEMORY: Final = 100  # epochs: gives a variance to about 15 %
_NOISE_RANGE: Final = (0.02, 30.0)  # so that no arc has all the weight, or none
_IONOSPHERE_MEMORY_S: Final = 40.0  # longer is quieter, but lags behind a travelling disturbance
_IONOSPHERE_PRIOR_S: Final = 10.0  # over a shorter span, phase noise exceeds a usual rate
_CODE_MEMORY_S: Final = 300.0  # several periods of code multipath
# enough for a tenth of a cycle; receiver biases drift beyond it
_WIDE_LANE_MEMORY_S: Final = 3600.0
_ONE_BAND_BRIDGE_NS: Final = 10_000_000_000  # so long the ionosphere adds only millimetres
_CLOCK_JUMP: Final = int(Flag.CLOCK_JUMP)
_LINK_REPAIRED: Final = int(Flag.LINK_REPAIRED)


class Phases(Record):
    """Scratch: one epoch as the estimators see it."""

    step_s: float
    orbits: Byte
    single: bool  # from the first band alone
    classic: bool  # and for so long that the classic method applies
    motion_m: Triple  # since the last solved epoch; zero if unknown
    velocity_m_s: Triple  # NaN if unknown
    level_m: SlotFloats
    noise: SlotFloats
    active: SlotMarks
    fresh: SlotMarks  # the arc starts here
    geometry: Geometry


class Troposphere(NamedTuple):
    """What the model atmosphere lacks, as far as it has been estimated."""

    wet_m: float
    wet_step_m: float  # since the last solved epoch
    gradients_m: tuple[float, float]


@kernel
def start_phases(phases: Phases, step_s: float, orbits: int, single: bool, classic: bool) -> None:
    phases.step_s, phases.orbits, phases.single, phases.classic = step_s, orbits, single, classic
    for slot in range(SLOTS):
        phases.active[slot] = False


@kernel
def set_motion(phases: Phases, motion_m: Vector, velocity_m_s: Vector) -> None:
    for axis in range(3):
        phases.motion_m[axis], phases.velocity_m_s[axis] = motion_m[axis], velocity_m_s[axis]


@kernel
def add_phase(
    phases: Phases,
    slot: int,
    system: int,
    direction: Vector,
    level_m: float,
    noise: float,
    fresh: bool,
) -> None:
    phases.active[slot], phases.fresh[slot], phases.geometry.system[slot] = True, fresh, system
    phases.level_m[slot], phases.noise[slot] = level_m, noise
    for axis in range(3):
        phases.geometry.direction[slot, axis] = direction[axis]


@kernel
def _learn_noise(arcs: Arcs, arc: Arc, system: int, ratio: float) -> None:
    """Receivers, clocks and sites differ tenfold, so each arc's increments teach its weight."""
    ratio = min(ratio, 9.0 * arc.noise)
    noise = arc.noise + (ratio - arc.noise) / min(arc.epochs + 8, _NOISE_MEMORY)
    arc.noise = min(max(noise, _NOISE_RANGE[0]), _NOISE_RANGE[1])
    arcs.system_noise[system] += (arc.noise - arcs.system_noise[system]) / _NOISE_MEMORY


@kernel
def _average_codes(
    arc: Arc, track: Track, residual: Residual, restart: bool, step_s: float
) -> None:
    """Running means of code against phase, for repairing slips and for fixing ambiguities."""
    offset_m = residual.code_m - ionosphere_free(track, residual.phase_m[0], residual.phase_m[1])
    if restart or arc.code_s == 0.0:
        arc.code_s = arc.wide_lane_s = arc.code_offset_m = 0.0
    arc.code_s = min(arc.code_s + step_s, max(_CODE_MEMORY_S, step_s))
    arc.code_offset_m += (offset_m - arc.code_offset_m) * step_s / arc.code_s
    if math.isnan(residual.wide_lane_cycles):
        arc.wide_lane_s = 0.0
        return
    if arc.wide_lane_s == 0.0:
        arc.wide_lane_cycles = 0.0
    weight_s = step_s * residual.direction[2]
    arc.wide_lane_s = min(arc.wide_lane_s + weight_s, _WIDE_LANE_MEMORY_S)
    arc.wide_lane_cycles += (
        (residual.wide_lane_cycles - arc.wide_lane_cycles) * weight_s / arc.wide_lane_s
    )


@kernel
def _unmodelled_m(now: Residual, before: Residual, air: Troposphere, modelled_m: Floats) -> float:
    """What the estimated troposphere, and the antenna's offset from the site, add to a range."""
    change_m = (now.wet_mapping - before.wet_mapping) * air.wet_m + now.wet_mapping * air.wet_step_m
    for axis in range(2):
        tilt = now.gradient_mapping[axis] - before.gradient_mapping[axis]
        change_m += tilt * air.gradients_m[axis]
    for axis in range(3):
        change_m -= (now.direction[axis] - before.direction[axis]) * modelled_m[axis]
    return float(change_m)


@kernel
def _open_epoch(
    phases: Phases, arcs: Arcs, increments: Increments, joined: bool, timing: Timing, orbits: int
) -> None:
    if not increments.single:
        arcs.dual_ns = timing.seen_ns
    classic = timing.seen_ns - arcs.dual_ns > max(_ONE_BAND_BRIDGE_NS, 1.5e9 * timing.interval_s)
    step_s = increments.step_s
    start_phases(phases, step_s, orbits, increments.single, classic)
    east_m, north_m, up_m = as_vector(increments.fit.solution) if joined else (0.0, 0.0, 0.0)
    span_s = step_s if joined and follows_regularly(timing) else math.nan
    set_motion(phases, (east_m, north_m, up_m), (east_m / span_s, north_m / span_s, up_m / span_s))


@kernel
def advance_arcs(
    phases: Phases,
    arcs: Arcs,
    increments: Increments,
    joined: bool,
    timing: Timing,
    tracking: Tracking,
    residuals: Residuals,
    air: Troposphere,
    modelled_m: Floats,
) -> None:
    """Add the increments to the arcs that carry on, and start the others afresh."""
    _open_epoch(phases, arcs, increments, joined, timing, residuals.orbits)
    fit, step_s = increments.fit, increments.step_s
    regular = step_s < 1.5 * timing.interval_s and not increments.flags & _LINK_REPAIRED
    for slot in range(SLOTS):
        arc, now, before = arcs.of[slot], residuals.now[slot], tracking.previous[slot]
        linked, system = increments.linked[slot], increments.geometry.system[slot]
        corrected = now.generation != 0 or residuals.orbits == 0
        usable = now.present[0 if increments.single else 1] != 0 and corrected
        fresh, arc.active = not (linked and arc.active and usable), usable
        if fresh:
            arc.phase_m = arc.level_m = 0.0
            arc.pending_m = arc.doubt_m = arc.swing_m = arc.undo_m = 0.0
        if not now.present[0]:
            arc.epochs = 0
            continue
        if arc.epochs == 0:
            arc.noise, arc.ionosphere_rate_m_s = arcs.system_noise[system], 0.0
        if linked and regular and fit.redundancy[slot] > 0.1:
            expected_m2 = fit.redundancy[slot] * increments.variance_m2[slot]
            _learn_noise(arcs, arc, system, fit.residual_m[slot] ** 2 / expected_m2)
        if linked and not increments.suspect[slot]:
            span_s = min(max(arc.epochs * step_s, _IONOSPHERE_PRIOR_S), _IONOSPHERE_MEMORY_S)
            arc.ionosphere_rate_m_s += increments.geometry_free_m[slot] / max(span_s, step_s)
        if not fresh:
            increment_m = increments.phase_m[slot] + increments.released_m[slot] - fit.solution[3]
            arc.phase_m += increment_m
            arc.level_m += increment_m - _unmodelled_m(now, before, air, modelled_m)
        if now.present[1]:
            track = tracking.tracks[slot]
            whole = (
                linked and before.present[1] and not (track.broken[1] or increments.suspect[slot])
            )
            jumped = increments.flags & _CLOCK_JUMP != 0 or now.generation != before.generation
            _average_codes(arc, track, now, jumped or not whole, min(step_s, timing.interval_s))
        if usable:
            add_phase(phases, slot, system, as_vector(now.direction), arc.level_m, arc.noise, fresh)
        arc.epochs = min(arc.epochs + 1, 1_000_000)
