"""Phase increments between neighbouring epochs (equations 4 to 8)."""

import math
from typing import Final

from groundshift.engine.adjustment.least_squares import Fit, Geometry
from groundshift.engine.adjustment.noise import Noise, change_variance_m2, decorrelation
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.residuals.tracking import ionosphere_free
from groundshift.engine.slots import MIN_SATELLITES, SLOTS, SlotFloats, SlotMarks
from groundshift.engine.solutions import Orbits
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.jit import Vector, kernel
from groundshift_streams.records import Record, Records

_PRECISE: Final = int(Orbits.PRECISE)


class Increments(Record):
    """Scratch: each satellite's change since the last solved epoch, and the motion that fits."""

    step_s: float
    flags: int
    single: bool  # from the first band alone
    phase_m: SlotFloats  # equation 4
    geometry_m: SlotFloats  # what the turning line of sight took from it
    variance_m2: SlotFloats  # as the model expects it
    geometry_free_m: SlotFloats  # its change, less the predicted
    released_m: SlotFloats  # correction that enters at this epoch
    comparable: SlotMarks  # has an increment, slipped or not
    candidate: SlotMarks  # and the receiver kept lock
    suspect: SlotMarks  # its geometry-free phase jumped
    linked: SlotMarks  # its arc carries on
    geometry: Geometry
    fit: Fit


@kernel
def start_increments(
    increments: Increments, tracking: Tracking, residuals: Residuals, step_s: float, single: bool
) -> None:
    """Use the first band alone when too few satellites have two, and enough have one."""
    dual = dual_then = single_then = 0
    for slot in range(SLOTS):
        now, before = residuals.now[slot], tracking.previous[slot]
        dual += now.present[1]
        dual_then += now.present[1] and before.present[1] and before.present[0]
        single_then += now.present[0] and before.present[0]
    bridging = dual_then < MIN_SATELLITES <= single_then
    increments.single = single or dual < MIN_SATELLITES or bridging
    increments.step_s, increments.flags = step_s, 0


@kernel
def form_increments(
    increments: Increments, arcs: Arcs, tracking: Tracking, residuals: Residuals, antenna_m: Vector
) -> None:
    """On one ephemeris at both ends. `antenna_m` is where the antenna was, from the site."""
    band, geometry = 0 if increments.single else 1, increments.geometry
    for slot in range(SLOTS):
        track, now, before = tracking.tracks[slot], residuals.now[slot], tracking.previous[slot]
        increments.comparable[slot] = increments.linked[slot] = increments.suspect[slot] = False
        if not now.present[0]:
            continue
        geometry.system[slot] = track.satellite // SYSTEM_SIZE
        geometry_m = 0.0
        for axis in range(3):
            geometry.direction[slot, axis] = now.direction[axis]
            turn = now.direction[axis] - before.direction[axis]
            geometry_m += turn * antenna_m[axis]  # equation 6
        if not (now.present[band] and before.present[band] and before.present[0]):
            continue
        increment_m = now.phase_m[0] - before.phase_m[0] + residuals.remodel_m[slot, 0]
        increments.geometry_free_m[slot] = 0.0
        if now.present[1] and before.present[1]:
            second_m = now.phase_m[1] - before.phase_m[1] + residuals.remodel_m[slot, 1]
            predicted_m = arcs.of[slot].ionosphere_rate_m_s * increments.step_s
            increments.geometry_free_m[slot] = increment_m - second_m - predicted_m
            if not increments.single:
                increment_m = ionosphere_free(track, increment_m, second_m)
        increments.geometry_m[slot] = geometry_m
        increments.phase_m[slot] = increment_m + residuals.rebase_m[slot]
        increments.comparable[slot] = math.isfinite(increments.phase_m[slot])


@kernel
def weigh_increments(
    increments: Increments, arcs: Arcs, noise: Records[Noise], orbits: int
) -> None:
    """Load the increments into their fit."""
    final = orbits == _PRECISE  # SSR updates are steps, so increments leave them out
    new_share, fit = decorrelation(increments.step_s), increments.fit
    for slot in range(SLOTS):
        if not increments.comparable[slot]:
            continue
        increments.variance_m2[slot] = change_variance_m2(
            noise[_PRECISE if final else 0],
            increments.geometry.system[slot],
            increments.geometry.direction[slot, 2],
            increments.step_s,
            new_share,
            increments.single,
        )
        fit.weight[slot] = 1.0 / (increments.variance_m2[slot] * arcs.of[slot].noise)
        fit.value_m[slot] = increments.phase_m[slot] + increments.geometry_m[slot]
        if final:
            fit.value_m[slot] += increments.released_m[slot]
