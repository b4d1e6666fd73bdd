"""Rids the increments of slips and outliers.

Ground motion of any size fits -u.x on every satellite at once; a fault does not. So nothing here
looks at how large an increment is, only at whether the satellites agree.
"""

import math
from typing import Final

from groundshift.engine.adjustment.least_squares import (
    median,
    prediction_variance_m2,
    solve,
    solve_without_outliers,
)
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.increments import Increments
from groundshift.engine.continuity.relinking import repair_slips
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.slots import MIN_SATELLITES, SLOTS, SlotFloats, SlotIntegers, SlotMarks
from groundshift.engine.solutions import Flag
from groundshift_streams.jit import kernel
from groundshift_streams.records import Record

_SIGMAS: Final = 5.0  # a false alarm costs an arc, and there are millions of tests a day
_FLOOR_M: Final = 0.025  # a quarter of the smallest slip: less is never a fault
_GEOMETRY_FREE_M: Final = 0.03  # one cycle on both bands gives 0.054 m
_IONOSPHERE_SURPRISE_M_S: Final = 5e-4  # what a calm ionosphere's rate is mispredicted by, at most
_IONOSPHERE_SIGMAS: Final = 4.0  # of what it has lately been mispredicted by
_DISTURBED_SHARE: Final = 0.25  # of the satellites in doubt: the sky is likelier than slips
_READMIT_M: Final = 0.05  # one cycle on both bands gives 0.107 m
_SYSTEM_VARIANCE_M2_S: Final = 1e-3**2  # one system's clock against the others, as a random walk
_TRIALS: Final = 300  # with half the satellites wrong, all miss once in a million
_CLOCK_JUMP_M: Final = 100.0  # far above code noise, and far below a millisecond
_POOR_FIT: Final = int(Flag.POOR_FIT)
_CLOCK_JUMP: Final = int(Flag.CLOCK_JUMP)


class Screening(Record):
    """Scratch."""

    admitted: SlotMarks
    shuffled: SlotIntegers  # the candidates' slots; a trial takes the first four
    misfit: SlotFloats  # of each of those, over its limit
    consensus: SlotMarks
    sorted_jumps_m: SlotFloats


@kernel
def _admit(increments: Increments, screening: Screening) -> int:
    """Use every candidate that the last fit predicts. Returns how many were added."""
    fit, geometry, added = increments.fit, increments.geometry, 0
    for slot in range(SLOTS):
        screening.admitted[slot] = False
        if increments.candidate[slot] and not fit.used[slot]:
            variance_m2 = 1.0 / fit.weight[slot] + prediction_variance_m2(fit, geometry, slot)
            limit_m = max(_FLOOR_M, 0.8 * _SIGMAS * math.sqrt(variance_m2))
            if increments.suspect[slot]:
                limit_m = _READMIT_M if variance_m2 < (0.6 * _READMIT_M) ** 2 else 0.0
            screening.admitted[slot] = abs(fit.residual_m[slot]) < limit_m
    for slot in range(SLOTS):
        fit.used[slot] |= screening.admitted[slot]
        added += screening.admitted[slot]
    return added


@kernel
def _find_consensus(increments: Increments, screening: Screening) -> bool:
    """Leave in `fit` the largest set that agrees with some four candidates (RANSAC)."""
    fit, geometry, shuffled, count = increments.fit, increments.geometry, screening.shuffled, 0
    for slot in range(SLOTS):
        screening.consensus[slot] = False
        if increments.candidate[slot]:
            shuffled[count] = slot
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
            shuffled[place], shuffled[other] = shuffled[other], shuffled[place]
            fit.used[shuffled[place]] = True
        if not solve(fit, geometry, 0.0):
            continue
        cost = 0.0
        for index in range(count):
            slot = shuffled[index]
            limit_m2 = max(_FLOOR_M**2, _SIGMAS**2 / fit.weight[slot])
            screening.misfit[index] = fit.residual_m[slot] ** 2 / limit_m2
            cost += min(screening.misfit[index], 1.0) + 0.1 * (
                increments.suspect[slot] and screening.misfit[index] < 1.0
            )
        if cost < least_cost:
            least_cost = cost
            for index in range(count):
                screening.consensus[shuffled[index]] = screening.misfit[index] < 1.0
    for slot in range(SLOTS):
        fit.used[slot] = screening.consensus[slot]
    return True


@kernel
def screen(increments: Increments, arcs: Arcs, screening: Screening, tracking: Tracking) -> bool:
    """Mark the arcs that carry on, and leave their fit. False if too few do."""
    fit, geometry = increments.fit, increments.geometry
    system_variance_m2 = _SYSTEM_VARIANCE_M2_S * increments.step_s
    candidates = calm = 0
    for slot in range(SLOTS):
        broken, dual = tracking.tracks[slot].broken, increments.dual[slot] != 0
        locked = not (broken[0] or (broken[1] and dual))
        increments.candidate[slot] = increments.comparable[slot] and locked
        jump_m = abs(increments.geometry_free_m[slot])
        increments.suspect[slot] = (
            increments.candidate[slot]
            and jump_m > _GEOMETRY_FREE_M + _IONOSPHERE_SURPRISE_M_S * increments.span_s[slot]
            and jump_m**2 > _IONOSPHERE_SIGMAS**2 * arcs.of[slot].ionosphere_m2
        )
        candidates += increments.candidate[slot]
        calm += increments.candidate[slot] and not increments.suspect[slot]
    # The geometry-free phase casts doubt, but cannot outvote increments that agree.
    outvoted = candidates - calm > max(_DISTURBED_SHARE * candidates, 1.0) or calm < MIN_SATELLITES
    for slot in range(SLOTS):
        fit.used[slot] = increments.candidate[slot] and (outvoted or not increments.suspect[slot])
    # Dropping the worst is sound only for a lone fault among many: several mask one another.
    most = 1 if calm >= 12 and not outvoted else 0
    found = solve_without_outliers(fit, geometry, system_variance_m2, _SIGMAS, _FLOOR_M, most)
    if outvoted and not found and calm > MIN_SATELLITES and 2 * calm >= candidates:
        for slot in range(SLOTS):
            fit.used[slot] = increments.candidate[slot] and not increments.suspect[slot]
        found = solve_without_outliers(fit, geometry, system_variance_m2, _SIGMAS, _FLOOR_M, 0)
    if not found and _find_consensus(increments, screening):
        found = solve_without_outliers(fit, geometry, system_variance_m2, _SIGMAS, _FLOOR_M, 3)
        # Among many satellites a handful can agree by chance.
        found = found and (fit.count > MIN_SATELLITES or candidates <= 2 * MIN_SATELLITES)
        found = found and 3 * fit.count > candidates
        if found and fit.count == MIN_SATELLITES:
            increments.flags |= _POOR_FIT
    if found and fit.count < candidates and _admit(increments, screening):
        found = solve_without_outliers(fit, geometry, system_variance_m2, _SIGMAS, _FLOOR_M, 3)
    repaired = (
        repair_slips(increments, tracking) if found and not increments.flags & _POOR_FIT else 0
    )
    if repaired:
        arcs.slips += repaired
        found = solve_without_outliers(fit, geometry, system_variance_m2, _SIGMAS, _FLOOR_M, 3)
    for slot in range(SLOTS):
        increments.linked[slot] = found and fit.used[slot]
        if found and increments.comparable[slot] and not fit.used[slot]:
            if increments.candidate[slot] and not increments.suspect[slot]:
                arcs.outliers += 1
            else:
                arcs.slips += 1
    return found


@kernel
def notice_clock_jump(
    increments: Increments,
    arcs: Arcs,
    screening: Screening,
    tracking: Tracking,
    residuals: Residuals,
) -> None:
    """A receiver clock that jumps in both code and phase is just a clock; in one, it is noted."""
    jumps_m, count = screening.sorted_jumps_m, 0
    for slot in range(SLOTS):
        now, before = residuals.now[slot], tracking.previous[slot]
        if increments.linked[slot] and now.present[1] == before.present[1]:
            code_m = now.code_m - before.code_m + residuals.rebase_m[slot]
            jumps_m[count] = code_m - increments.phase_m[slot]
            count += 1
    hinted = count > 0 and abs(jumps_m[0]) + abs(jumps_m[count - 1]) > _CLOCK_JUMP_M
    if hinted and abs(median(jumps_m, count)) > _CLOCK_JUMP_M:
        arcs.clock_jumps += 1
        increments.flags |= _CLOCK_JUMP
