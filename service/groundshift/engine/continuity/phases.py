"""Moves a station's arcs on to a screened epoch, and shows them to the displacement methods."""

import math
from typing import Annotated, Final, NamedTuple

from groundshift.engine.adjustment.least_squares import Geometry, along
from groundshift.engine.continuity.arcs import Arc, Arcs
from groundshift.engine.continuity.bands import Bands
from groundshift.engine.continuity.increments import Increments
from groundshift.engine.continuity.timing import Timing, follows_regularly
from groundshift.engine.residuals.modelling import Residual, Residuals, Tracking
from groundshift.engine.residuals.tracking import Track, ionosphere_free
from groundshift.engine.slots import SLOTS, SlotFloats, SlotMarks
from groundshift.engine.solutions import Flag
from groundshift.models.vectors import as_vector, norm
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Byte, Record, Triple

_NOISE_MEMORY: Final = 100  # epochs: gives a variance to about 15 %
_NOISE_RANGE: Final = (0.02, 30.0)  # so that no arc has all the weight, or none
_IONOSPHERE_MEMORY_S: Final = 40.0  # longer is quieter, but lags behind a travelling disturbance
_IONOSPHERE_PRIOR_S: Final = 10.0  # over a shorter span, phase noise exceeds a usual rate
_CALM_M: Final = 0.012  # so one slip raises a calm arc's limit by little
_DISTURBANCE_EPOCHS: Final = 8.0  # scintillation comes and goes within minutes
_PRIOR_FREEDOM: Final = 4.0  # with few satellites, one epoch's misfit says little
_CODE_MEMORY_S: Final = 300.0  # several periods of code multipath
# enough for a tenth of a cycle; receiver biases drift beyond it
_WIDE_LANE_MEMORY_S: Final = 3600.0
_ONE_BAND_BRIDGE_NS: Final = 10_000_000_000  # so long the ionosphere adds only millimetres
_CLOCK_JUMP: Final = int(Flag.CLOCK_JUMP)
_LINK_REPAIRED: Final = int(Flag.LINK_REPAIRED)


class Phases(Record):
    """Scratch: one epoch as the estimators see it."""

    step_s: float
    grade: Byte
    single: bool  # from the first band alone
    classic: bool  # and for so long that the classic method applies
    repaired: bool  # every arc had slipped
    motion_m: Triple  # since the last solved epoch; zero if unknown
    velocity_m_s: Triple  # NaN if unknown
    misfit: float  # of the increments over the usual, if that is more
    level_m: SlotFloats
    unknown_m: SlotFloats  # what an extrapolated ionosphere may have added since the last epoch
    range_rate_m_s: SlotFloats
    turn: Annotated[Floats, SLOTS, 3]  # of the line of sight, since the last epoch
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
def start_phases(phases: Phases, step_s: float, grade: int, single: bool, classic: bool) -> None:
    phases.step_s, phases.grade, phases.single, phases.classic = step_s, grade, single, classic
    phases.misfit = 1.0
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
def _learn_ionosphere(
    arcs: Arcs, arc: Arc, increments: Increments, slot: int, regular: bool, time_ns: int
) -> None:
    """Even a jump that ended the arc counts, or a wrong rate would keep the satellite out."""
    surprise_m, span_s = increments.geometry_free_m[slot], increments.span_s[slot]
    if regular and increments.candidate[slot] and not increments.mended[slot]:
        square_m2 = min(surprise_m**2, 9.0 * max(arc.ionosphere_m2, _CALM_M**2))
        arc.ionosphere_m2 += (square_m2 - arc.ionosphere_m2) / _DISTURBANCE_EPOCHS
        arcs.ionosphere_m2 += (arc.ionosphere_m2 - arcs.ionosphere_m2) / _NOISE_MEMORY
    if increments.linked[slot] and not increments.mended[slot]:
        memory_s = min(max(arc.epochs * span_s, _IONOSPHERE_PRIOR_S), _IONOSPHERE_MEMORY_S)
        arc.ionosphere_rate_m_s += surprise_m / max(memory_s, span_s)
        arc.ionosphere_ns = time_ns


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
def _show(
    phases: Phases,
    slot: int,
    arc: Arc,
    now: Residual,
    before: Residual,
    increments: Increments,
    fresh: bool,
) -> None:
    system = increments.geometry.system[slot]
    add_phase(phases, slot, system, as_vector(now.direction), arc.level_m, arc.noise, fresh)
    phases.unknown_m[slot], phases.range_rate_m_s[slot] = (
        increments.unknown_m[slot],
        now.range_rate_m_s,
    )
    for axis in range(3):
        phases.turn[slot, axis] = now.direction[axis] - before.direction[axis]


@kernel
def _open_epoch(
    phases: Phases, arcs: Arcs, increments: Increments, joined: bool, timing: Timing, grade: int
) -> None:
    if increments.bands != Bands.FIRST:
        arcs.dual_ns = timing.seen_ns
    arcs.classic = timing.seen_ns - arcs.dual_ns > max(
        _ONE_BAND_BRIDGE_NS, 1.5e9 * timing.interval_s
    )
    step_s, fit = increments.step_s, increments.fit
    start_phases(phases, step_s, grade, increments.bands != Bands.BOTH, arcs.classic)
    phases.repaired = increments.flags & _LINK_REPAIRED != 0
    if joined:
        phases.misfit = max(
            (fit.chi_square + _PRIOR_FREEDOM) / (fit.count - 4 + _PRIOR_FREEDOM), 1.0
        )
        arcs.speed_m_s = norm(as_vector(fit.solution)) / step_s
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
    _open_epoch(phases, arcs, increments, joined, timing, residuals.grade)
    fit, step_s = increments.fit, increments.step_s
    regular = step_s < 1.5 * timing.interval_s and not increments.flags & _LINK_REPAIRED
    for slot in range(SLOTS):
        arc, now, before = arcs.of[slot], residuals.now[slot], tracking.previous[slot]
        system, paused = increments.geometry.system[slot], increments.paused[slot] != 0
        linked = joined if paused else increments.linked[slot] != 0
        usable = increments.usable[slot] != 0 and (now.generation != 0 or residuals.grade == 0)
        fresh = not (linked and arc.active and usable)
        usable = arc.active = usable and not (paused and fresh)
        if fresh:
            arc.phase_m = arc.level_m = 0.0
            arc.pending_m = arc.doubt_m = arc.swing_m = arc.undo_m = 0.0
        if paused:  # the others' motion stands in for its increment
            moved_m = -along(now.direction, fit.solution) if joined else math.nan
            arc.predicted_m += moved_m + fit.solution[3]
            if usable:
                arc.phase_m, arc.level_m = arc.phase_m + moved_m, arc.level_m + moved_m
                _show(phases, slot, arc, now, before, increments, fresh)
            continue
        arc.predicted_m = 0.0
        if not now.present[0]:
            arc.epochs = 0
            continue
        if arc.epochs == 0:
            arc.noise, arc.ionosphere_m2 = arcs.system_noise[system], arcs.ionosphere_m2
            arc.ionosphere_rate_m_s = arc.ionosphere_ns = 0
        if linked and regular and fit.redundancy[slot] > 0.1:
            expected_m2 = fit.redundancy[slot] * increments.variance_m2[slot]
            _learn_noise(arcs, arc, system, fit.residual_m[slot] ** 2 / expected_m2)
        if increments.comparable[slot] and increments.dual[slot]:
            _learn_ionosphere(arcs, arc, increments, slot, regular, now.time_ns)
        if not fresh:
            increment_m = increments.phase_m[slot] + increments.released_m[slot] - fit.solution[3]
            arc.phase_m += increment_m
            arc.level_m += increment_m - _unmodelled_m(now, before, air, modelled_m)
        if now.present[1]:
            track = tracking.tracks[slot]
            doubted = track.broken[1] or increments.suspect[slot] or increments.mended[slot]
            jumped = increments.flags & _CLOCK_JUMP != 0 or now.generation != before.generation
            restart = jumped or not (linked and before.present[1] and not doubted)
            _average_codes(arc, track, now, restart, min(step_s, timing.interval_s))
        if usable:
            _show(phases, slot, arc, now, before, increments, fresh)
        arc.epochs = min(arc.epochs + 1, 1_000_000)
