"""Phase increments between neighbouring epochs (equations 4 to 8)."""

import math
from typing import Final

from groundshift.engine.adjustment.least_squares import Fit, Geometry
from groundshift.engine.adjustment.noise import Noise, change_variance_m2, decorrelation
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.bands import Bands, choose_bands, knows_ionosphere
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.residuals.tracking import ionosphere_free
from groundshift.engine.slots import SLOTS, SlotFloats, SlotMarks
from groundshift.engine.solutions import Grade
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.jit import Vector, kernel
from groundshift_streams.records import Byte, Record, Records

# How wrong an extrapolated rate of the ionosphere is at the zenith, at once and as it ages.
_RATE_ERROR_M_S: Final = 1e-4
_RATE_AGEING_M_S2: Final = 1e-6  # a travelling disturbance turns round in a quarter of an hour


class Increments(Record):
    """Scratch: each satellite's change since the last solved epoch, and the motion that fits."""

    step_s: float
    flags: int
    bands: Byte
    span_s: SlotFloats  # longer than the step for a system that was paused
    phase_m: SlotFloats  # equation 4
    geometry_m: SlotFloats  # what the turning line of sight took from it
    variance_m2: SlotFloats  # as the model expects it
    unknown_m: SlotFloats  # what an extrapolated ionosphere may have left in it
    geometry_free_m: SlotFloats  # its change, less the predicted
    ionosphere_m: SlotFloats  # what the first band's alone lacks of it
    released_m: SlotFloats  # correction that enters at this epoch
    usable: SlotMarks  # has the bands that are in use
    paused: SlotMarks
    comparable: SlotMarks  # has an increment, slipped or not
    dual: SlotMarks  # from both bands
    candidate: SlotMarks  # and the receiver kept lock
    suspect: SlotMarks  # its geometry-free phase jumped
    mended: SlotMarks  # by whole cycles
    linked: SlotMarks  # its arc carries on
    geometry: Geometry
    fit: Fit


@kernel
def start_increments(
    increments: Increments,
    arcs: Arcs,
    tracking: Tracking,
    residuals: Residuals,
    step_s: float,
    single: bool,
) -> None:
    bands = Bands.FIRST if single else choose_bands(arcs, tracking, residuals, residuals.time_ns)
    increments.bands, increments.step_s, increments.flags = bands.value, step_s, 0


@kernel
def form_increments(
    increments: Increments, arcs: Arcs, tracking: Tracking, residuals: Residuals, antenna_m: Vector
) -> None:
    """On one ephemeris at both ends. `antenna_m` is where the antenna was, from the site."""
    bands, geometry, time_ns = increments.bands, increments.geometry, residuals.time_ns
    for slot in range(SLOTS):
        track, now, before = tracking.tracks[slot], residuals.now[slot], tracking.previous[slot]
        arc = arcs.of[slot]
        increments.comparable[slot] = increments.linked[slot] = increments.suspect[slot] = False
        increments.usable[slot] = increments.paused[slot] = increments.mended[slot] = False
        increments.unknown_m[slot] = increments.geometry_free_m[slot] = 0.0
        increments.ionosphere_m[slot] = 0.0
        if not now.present[0]:
            continue
        geometry.system[slot] = track.satellite // SYSTEM_SIZE
        geometry_m = 0.0
        for axis in range(3):
            geometry.direction[slot, axis] = now.direction[axis]
            turn = now.direction[axis] - before.direction[axis]
            geometry_m += turn * antenna_m[axis]  # equation 6
        first_suffices = bands == Bands.FIRST or (
            bands == Bands.BRIDGED and knows_ionosphere(arc, time_ns)
        )
        increments.usable[slot] = first_suffices or now.present[1] != 0
        increments.paused[slot] = now.time_ns != time_ns
        dual = (
            now.present[1] != 0
            and before.present[1] != 0
            and not (first_suffices and track.broken[1])
        )
        increments.dual[slot] = dual
        if increments.paused[slot] or not (before.present[0] and (dual or first_suffices)):
            continue
        span_s = increments.span_s[slot] = (time_ns - before.time_ns) * 1e-9
        first_m = now.phase_m[0] - before.phase_m[0] + residuals.remodel_m[slot, 0]
        predicted_m = arc.ionosphere_rate_m_s * span_s
        second_m = first_m - predicted_m
        if dual:
            second_m = now.phase_m[1] - before.phase_m[1] + residuals.remodel_m[slot, 1]
            increments.geometry_free_m[slot] = first_m - second_m - predicted_m
        elif bands == Bands.BRIDGED:
            rate_m_s = _RATE_ERROR_M_S + _RATE_AGEING_M_S2 * (time_ns - arc.ionosphere_ns) * 1e-9
            increments.unknown_m[slot] = rate_m_s * span_s / max(now.direction[2], 0.33)
        increment_m = first_m if bands == Bands.FIRST else ionosphere_free(track, first_m, second_m)
        increments.geometry_m[slot], increments.ionosphere_m[slot] = (
            geometry_m,
            increment_m - first_m,
        )
        increments.phase_m[slot] = increment_m + residuals.rebase_m[slot] - arc.predicted_m
        increments.comparable[slot] = math.isfinite(increments.phase_m[slot])


@kernel
def weigh_increments(increments: Increments, arcs: Arcs, noise: Records[Noise], grade: int) -> None:
    """Load the increments into their fit."""
    stepped = grade == Grade.SSR  # its updates are steps, so increments leave them out
    new_share, fit = decorrelation(increments.step_s), increments.fit
    for slot in range(SLOTS):
        if not increments.comparable[slot]:
            continue
        span_s = increments.span_s[slot]
        increments.variance_m2[slot] = increments.unknown_m[slot] ** 2 + change_variance_m2(
            noise[0 if stepped else grade],
            increments.geometry.system[slot],
            increments.geometry.direction[slot, 2],
            span_s,
            new_share if span_s == increments.step_s else decorrelation(span_s),
            increments.bands == Bands.FIRST,
        )
        fit.weight[slot] = 1.0 / (increments.variance_m2[slot] * arcs.of[slot].noise)
        fit.value_m[slot] = increments.phase_m[slot] + increments.geometry_m[slot]
        if not stepped:
            fit.value_m[slot] += increments.released_m[slot]
