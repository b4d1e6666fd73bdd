"""Phase increments between neighbouring epochs (equations 4 to 8), rid of slips and outliers.

Ground motion of any size fits -u.x on every satellite at once; a fault does not. So nothing here
looks at how large an increment is, only at whether the satellites agree.
"""

import math
from typing import Final

from groundshift.engine.least_squares import (
    median,
    prediction_variance_m2,
    solve,
    solve_without_outliers,
)
from groundshift.engine.modelling import ionosphere_free
from groundshift.engine.noise import change_variance_m2, decorrelation
from groundshift.engine.records import MIN_SATELLITES, SLOTS
from groundshift.engine.relinking import repair_slips
from groundshift.engine.solutions import Flag, Orbits
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.jit import Array, Floats, Record, kernel

LONGEST_LINK_S: Final = 900.0
_PRECISE: Final = int(Orbits.PRECISE)
_SIGMAS: Final = 5.0
_FLOOR_M: Final = 0.025
_GEOMETRY_FREE_M: Final = 0.03  # one cycle on both bands gives 0.054 m
_IONOSPHERE_SURPRISE_M_S: Final = 5e-4
_READMIT_M: Final = 0.04  # one cycle on both bands gives 0.107 m
_SYSTEM_VARIANCE_M2_S: Final = 1e-3**2
_TRIALS: Final = 300  # with half the satellites wrong, all miss once in a million
_CLOCK_JUMP_M: Final = 100.0
_POOR_FIT: Final = int(Flag.POOR_FIT)
_CLOCK_JUMP: Final = int(Flag.CLOCK_JUMP)


@kernel
def choose_bands(last: Array, sights: Array, options: Record, work: Record) -> None:
    """Use the first band alone when too few satellites have two, and enough have one."""
    dual = dual_then = single_then = 0
    for slot in range(SLOTS):
        dual += sights[slot].present[1]
        dual_then += sights[slot].present[1] and last[slot].present[1] and last[slot].present[0]
        single_then += sights[slot].present[0] and last[slot].present[0]
    bridging = dual_then < MIN_SATELLITES <= single_then
    work.single = options.single_frequency or dual < MIN_SATELLITES or bridging


@kernel
def form_increments(
    station: Record,
    arcs: Array,
    last: Array,
    sights: Array,
    position_m: Floats,
    lines: Record,
    work: Record,
) -> None:
    """Each satellite's change since the last solved epoch, on one ephemeris at both ends."""
    band = 0 if work.single else 1
    for slot in range(SLOTS):
        arc, now, before = arcs[slot], sights[slot], last[slot]
        work.comparable[slot] = work.linked[slot] = work.suspect[slot] = False
        if not now.present[0]:
            continue
        lines.system[slot] = arc.satellite // SYSTEM_SIZE
        geometry_m = 0.0
        for axis in range(3):
            lines.direction[slot, axis] = now.direction[axis]
            turn = now.direction[axis] - before.direction[axis]
            geometry_m += turn * (station.reference_m[axis] + position_m[axis])  # equation 6
        if not (now.present[band] and before.present[band] and before.present[0]):
            continue
        increment_m = now.phase_m[0] - before.phase_m[0] + work.remodel_m[slot, 0]
        work.geometry_free_m[slot] = 0.0
        if now.present[1] and before.present[1]:
            second_m = now.phase_m[1] - before.phase_m[1] + work.remodel_m[slot, 1]
            predicted_m = arc.ionosphere_rate_m_s * work.step_s
            work.geometry_free_m[slot] = increment_m - second_m - predicted_m
            if not work.single:
                increment_m = ionosphere_free(arc, increment_m, second_m)
        work.geometry_m[slot] = geometry_m
        work.increment_m[slot] = increment_m + work.rebase_m[slot]
        work.comparable[slot] = math.isfinite(work.increment_m[slot])


@kernel
def weigh_increments(noise: Array, arcs: Array, lines: Record, fit: Record, work: Record) -> None:
    """Load the increments into `fit`."""
    final = work.orbits == _PRECISE  # SSR updates are steps, so increments leave them out
    new_share = decorrelation(work.step_s)
    for slot in range(SLOTS):
        if not work.comparable[slot]:
            continue
        work.variance_m2[slot] = change_variance_m2(
            noise[_PRECISE if final else 0],
            lines.system[slot],
            lines.direction[slot, 2],
            work.step_s,
            new_share,
            work.single,
        )
        fit.weight[slot] = 1.0 / (work.variance_m2[slot] * arcs[slot].noise)
        fit.value_m[slot] = work.increment_m[slot] + work.geometry_m[slot]
        if final:
            fit.value_m[slot] += work.released_m[slot]


@kernel
def _admit(lines: Record, fit: Record, work: Record) -> int:
    """Use every candidate that the last fit predicts. Returns how many were added."""
    added = 0
    for slot in range(SLOTS):
        if work.candidate[slot] and not fit.used[slot]:
            variance_m2 = 1.0 / fit.weight[slot] + prediction_variance_m2(fit, lines, slot)
            limit_m = max(_FLOOR_M, 0.8 * _SIGMAS * math.sqrt(variance_m2))
            if work.suspect[slot]:
                limit_m = _READMIT_M if variance_m2 < (0.5 * _READMIT_M) ** 2 else 0.0
            if abs(fit.residual_m[slot]) < limit_m:
                work.chosen[added] = slot
                added += 1
    for index in range(added):
        fit.used[work.chosen[index]] = True
    return added


@kernel
def _find_consensus(lines: Record, fit: Record, work: Record) -> bool:
    """Leave in `fit` the largest set that agrees with some four candidates (RANSAC)."""
    count = 0
    for slot in range(SLOTS):
        work.linked[slot] = False
        if work.candidate[slot]:
            work.chosen[count] = slot
            count += 1
    if count <= MIN_SATELLITES:
        return False
    least_cost, seed = math.inf, 1
    for _ in range(_TRIALS):
        for slot in range(SLOTS):
            fit.used[slot] = False
        for place in range(4):
            seed = seed * 48271 % 2147483647  # Park and Miller; the same bytes give the same answer
            other = place + seed % (count - place)
            work.chosen[place], work.chosen[other] = work.chosen[other], work.chosen[place]
            fit.used[work.chosen[place]] = True
        if not solve(fit, lines, 0.0):
            continue
        cost = 0.0
        for index in range(count):
            slot = work.chosen[index]
            limit_m2 = max(_FLOOR_M**2, _SIGMAS**2 / fit.weight[slot])
            work.sample[index] = fit.residual_m[slot] ** 2 / limit_m2
            cost += min(work.sample[index], 1.0) + 0.1 * (
                work.suspect[slot] and work.sample[index] < 1.0
            )
        if cost < least_cost:
            least_cost = cost
            for index in range(count):
                work.linked[work.chosen[index]] = work.sample[index] < 1.0
    for slot in range(SLOTS):
        fit.used[slot] = work.linked[slot]
    return True


@kernel
def screen(station: Record, arcs: Array, lines: Record, fit: Record, work: Record) -> bool:
    """Mark the arcs that carry on, and leave their fit. False if too few do."""
    limit_m = _GEOMETRY_FREE_M + _IONOSPHERE_SURPRISE_M_S * work.step_s
    system_variance_m2 = _SYSTEM_VARIANCE_M2_S * work.step_s
    candidates = calm = 0
    for slot in range(SLOTS):
        arc = arcs[slot]
        locked = not (arc.broken[0] or (arc.broken[1] and not work.single))
        work.candidate[slot] = work.comparable[slot] and locked
        work.suspect[slot] = work.candidate[slot] and abs(work.geometry_free_m[slot]) > limit_m
        fit.used[slot] = work.candidate[slot] and not work.suspect[slot]
        candidates += work.candidate[slot]
        calm += fit.used[slot]
    # Dropping the worst is sound only for a lone fault among many: several mask one another.
    most = 1 if calm >= 12 else 0
    found = solve_without_outliers(fit, lines, system_variance_m2, _SIGMAS, _FLOOR_M, most)
    if not found and _find_consensus(lines, fit, work):
        found = solve_without_outliers(fit, lines, system_variance_m2, _SIGMAS, _FLOOR_M, 3)
        # Among many satellites a handful can agree by chance.
        found = found and (fit.count > MIN_SATELLITES or candidates <= 2 * MIN_SATELLITES)
        found = found and 3 * fit.count > candidates
        if found and fit.count == MIN_SATELLITES:
            work.flags |= _POOR_FIT
    if found and fit.count < candidates and _admit(lines, fit, work):
        found = solve_without_outliers(fit, lines, system_variance_m2, _SIGMAS, _FLOOR_M, 3)
    repaired = repair_slips(arcs, lines, fit, work) if found and not work.flags & _POOR_FIT else 0
    if repaired:
        station.slips += repaired
        found = solve_without_outliers(fit, lines, system_variance_m2, _SIGMAS, _FLOOR_M, 3)
    for slot in range(SLOTS):
        work.linked[slot] = found and fit.used[slot]
        if found and work.comparable[slot] and not fit.used[slot]:
            if work.candidate[slot] and not work.suspect[slot]:
                station.outliers += 1
            else:
                station.slips += 1
    return found


@kernel
def notice_clock_jump(station: Record, last: Array, sights: Array, work: Record) -> None:
    """A receiver clock that jumps in both code and phase is just a clock; in one, it is noted."""
    count = 0
    for slot in range(SLOTS):
        if work.linked[slot] and sights[slot].present[1] == last[slot].present[1]:
            code_m = sights[slot].code_m - last[slot].code_m + work.rebase_m[slot]
            work.sample[count] = code_m - work.increment_m[slot]
            count += 1
    hinted = count > 0 and abs(work.sample[0]) + abs(work.sample[count - 1]) > _CLOCK_JUMP_M
    if hinted and abs(median(work.sample, count)) > _CLOCK_JUMP_M:
        station.clock_jumps += 1
        work.flags |= _CLOCK_JUMP
