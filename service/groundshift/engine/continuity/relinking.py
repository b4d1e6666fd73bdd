"""Carries arcs across cycle slips by fixing the slips to whole cycles.

The geometry-free phase, with the ionosphere's rate from before, gives one combination of each
satellite's two slips, and the ionosphere-free phase the other (after Banville and Langley 2009,
ION GNSS, 165-171). Motion comes from the satellites that did not slip or, if all did, from the
codes; it is never assumed.
"""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.integers import (
    MOST,
    IntegerSearch,
    PerUnknown,
    SingleDifferences,
    fix_integers,
)
from groundshift.engine.adjustment.least_squares import (
    along,
    prediction_variance_m2,
    solve_without_outliers,
)
from groundshift.engine.adjustment.noise import elevation_factor
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.bands import Bands
from groundshift.engine.continuity.increments import Increments
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.residuals.tracking import ionosphere_free
from groundshift.engine.slots import SLOTS, SlotFloats, SlotMarks
from groundshift.models.vectors import as_vector, norm
from groundshift_streams.gnss.satellites import GLONASS, SYSTEM_COUNT
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.jit import Array, kernel
from groundshift_streams.records import Record

_CODE_SIGMA_M: Final = 0.6  # ionosphere-free, at the zenith
_GEOMETRY_FREE_SIGMA_M: Final = 0.003  # phase noise and multipath of two bands at two epochs
_IONOSPHERE_SIGMA_M_S: Final = 1e-4  # error of the extrapolated rate, at the zenith
_FREE_CLOCKS_M2: Final = 1e4  # a receiver that starts again has new biases in each system
_LEAST_SUCCESS: Final = 0.99  # lower repairs longer gaps, and more of them wrongly
_LEAST_RATIO: Final = 1.5  # lenient, as the repaired phases must then fit one motion too
_GROUND_M_S: Final = 3.0  # peak ground velocities reach about this
_GROUND_M: Final = 15.0  # and offsets ten metres
_CODE_POSITION_M: Final = 3.0  # what the codes may be off by
_LEAST_PAIRS: Final = 5  # two more than the motion needs
# the nearest wrong answer, a cycle on both bands, is 0.107 m away
_IONOSPHERE_FREE_LEFT_M: Final = 0.03
_GEOMETRY_FREE_LEFT_M: Final = 0.015  # and 0.054 m away in this combination


class Relinking(Record):
    """Scratch."""

    unpaired: SlotMarks
    pivots: Annotated[Array, "i4", SYSTEM_COUNT]
    slipped_m: SlotFloats  # the increments, slips and all
    # How far each unknown's band has its ionosphere from none, in geometry-free units.
    ionosphere_share: PerUnknown
    pairs: SingleDifferences
    search: IntegerSearch


@kernel
def repair_slips(increments: Increments, tracking: Tracking) -> int:
    """Mend, mark and use the increments that whole cycles bring into line with their fit."""
    fit, geometry, repaired = increments.fit, increments.geometry, 0
    mended = increments.mended
    for slot in range(0 if increments.bands == Bands.FIRST else SLOTS):
        if fit.used[slot] or not (increments.comparable[slot] and increments.dual[slot]):
            continue
        variance_m2 = 1.0 / fit.weight[slot] + prediction_variance_m2(fit, geometry, slot)
        if variance_m2 > _IONOSPHERE_FREE_LEFT_M**2:
            continue
        track, free_m = tracking.tracks[slot], increments.geometry_free_m[slot]
        first_m = LIGHT_SPEED_M_S / track.frequency_hz[0]
        second_m = LIGHT_SPEED_M_S / track.frequency_hz[1]
        slip_m = fit.residual_m[slot] - ionosphere_free(track, 0.0, -free_m)  # on the first band
        wide = math.floor(slip_m / first_m - (slip_m - free_m) / second_m + 0.5)
        cycles = math.floor((free_m - wide * second_m) / (first_m - second_m) + 0.5)
        slip_m = ionosphere_free(track, cycles * first_m, (cycles - wide) * second_m)
        free_m -= cycles * first_m - (cycles - wide) * second_m
        left_m = fit.residual_m[slot] - slip_m
        if abs(left_m) < _IONOSPHERE_FREE_LEFT_M and abs(free_m) < _GEOMETRY_FREE_LEFT_M:
            increments.phase_m[slot] -= slip_m
            fit.value_m[slot] -= slip_m
            mended[slot] = True
            repaired += 1
    for slot in range(SLOTS):
        if mended[slot]:
            fit.used[slot] = True
    return repaired


@kernel
def _choose_pairs(relinking: Relinking, increments: Increments, tracking: Tracking) -> int:
    """Pair satellites, highest first, with the highest of their system and signals."""
    geometry, differences = increments.geometry, relinking.pairs
    for slot in range(SLOTS):
        relinking.unpaired[slot] = increments.comparable[slot] and geometry.system[slot] != GLONASS
    for system in range(SYSTEM_COUNT):
        relinking.pivots[system] = -1
    pairs = 0
    while 2 * pairs < MOST:
        highest = -1
        for slot in range(SLOTS):
            if relinking.unpaired[slot] and (
                highest < 0 or geometry.direction[slot, 2] > geometry.direction[highest, 2]
            ):
                highest = slot
        if highest < 0:
            break
        relinking.unpaired[highest] = False
        pivot = relinking.pivots[geometry.system[highest]]
        if pivot < 0:
            relinking.pivots[geometry.system[highest]] = highest
            continue
        one, other = tracking.tracks[highest].frequency_hz, tracking.tracks[pivot].frequency_hz
        if one[0] == other[0] and one[1] == other[1]:
            for band in range(2):
                differences.slot[2 * pairs + band], differences.pivot[2 * pairs + band] = (
                    highest,
                    pivot,
                )
                differences.wavelength_m[2 * pairs + band] = LIGHT_SPEED_M_S / one[band]
            pairs += 1
    return pairs


@kernel
def _geometry_free_variance_m2(sin_elevation: float, step_s: float) -> float:
    factor = elevation_factor(sin_elevation)
    return _GEOMETRY_FREE_SIGMA_M**2 * factor + (_IONOSPHERE_SIGMA_M_S * step_s) ** 2 * min(
        factor, 6.0
    )


@kernel
def _float_slips(
    relinking: Relinking, increments: Increments, arcs: Arcs, tracking: Tracking, size: int
) -> None:
    """Between-satellite slips on each band, and their covariance. The codes give the motion."""
    geometry, codes = increments.geometry, increments.fit
    differences, search = relinking.pairs, relinking.search
    inflation = max(codes.chi_square / max(codes.count - 4, 1), 0.25)
    for row in range(size):
        slot, pivot = differences.slot[row], differences.pivot[row]
        share = ionosphere_free(tracking.tracks[slot], 1.0, 0.0) - (1 - row % 2)
        relinking.ionosphere_share[row] = share
        slip_m = relinking.slipped_m[slot] - relinking.slipped_m[pivot]
        slip_m += along(geometry.direction[slot], codes.solution)
        slip_m -= along(geometry.direction[pivot], codes.solution)
        slip_m -= share * (increments.geometry_free_m[slot] - increments.geometry_free_m[pivot])
        search.floats[row] = slip_m / differences.wavelength_m[row]
        for column in range(row + 1):
            other, other_pivot = differences.slot[column], differences.pivot[column]
            variance_m2 = 0.0
            for one in range(3):
                for two in range(3):
                    variance_m2 += (
                        (geometry.direction[slot, one] - geometry.direction[pivot, one])
                        * (geometry.direction[other, two] - geometry.direction[other_pivot, two])
                        * (inflation * codes.covariance[one, two])
                    )
            for common, same in ((slot, slot == other), (pivot, pivot == other_pivot)):
                if same:
                    free_m2 = _geometry_free_variance_m2(
                        geometry.direction[common, 2], increments.step_s
                    )
                    free_m2 = max(free_m2, arcs.of[common].ionosphere_m2)
                    variance_m2 += increments.variance_m2[common] * max(arcs.of[common].noise, 0.5)
                    variance_m2 += share * relinking.ionosphere_share[column] * free_m2
            wavelengths_m2 = differences.wavelength_m[row] * differences.wavelength_m[column]
            search.covariance[row, column] = variance_m2 / wavelengths_m2


@kernel
def relink(
    increments: Increments,
    relinking: Relinking,
    arcs: Arcs,
    tracking: Tracking,
    residuals: Residuals,
) -> bool:
    """Repair the increments and their fit, and mark the arcs that carry on."""
    fit, geometry = increments.fit, increments.geometry
    differences, search = relinking.pairs, relinking.search
    pairs = _choose_pairs(relinking, increments, tracking)
    if increments.bands != Bands.BOTH or pairs < _LEAST_PAIRS:
        return False
    for slot in range(SLOTS):
        fit.used[slot] = increments.comparable[slot]
        if increments.comparable[slot]:
            track, residual = tracking.tracks[slot], residuals.now[slot]
            relinking.slipped_m[slot] = fit.value_m[slot]
            phase_m = ionosphere_free(track, residual.phase_m[0], residual.phase_m[1])
            fit.value_m[slot] += residual.code_m - phase_m - arcs.of[slot].code_offset_m
            fit.weight[slot] = 1.0 / (_CODE_SIGMA_M**2 * elevation_factor(residual.direction[2]))
    if not solve_without_outliers(fit, geometry, _FREE_CLOCKS_M2, 5.0, 0.0, 3):
        return False
    speed_m_s = max(2.0 * arcs.speed_m_s, _GROUND_M_S)
    reach_m = min(
        speed_m_s * increments.step_s, max(_GROUND_M, 2.0 * arcs.speed_m_s * increments.step_s)
    )
    if norm(as_vector(fit.solution)) > reach_m + _CODE_POSITION_M:
        return False  # another antenna, with arcs of its own
    _float_slips(relinking, increments, arcs, tracking, 2 * pairs)
    least = max(_LEAST_PAIRS, (pairs + 1) // 2)
    while not fix_integers(search, 2 * pairs, _LEAST_SUCCESS, _LEAST_RATIO):
        pairs -= 1  # the lowest satellite's ionosphere is the hardest to predict
        if pairs < least:
            return False
    for slot in range(SLOTS):
        fit.used[slot] = False
    for pair in range(pairs):
        slot, pivot = differences.slot[2 * pair], differences.pivot[2 * pair]
        slip_m = ionosphere_free(
            tracking.tracks[slot],
            search.integers[2 * pair] * differences.wavelength_m[2 * pair],
            search.integers[2 * pair + 1] * differences.wavelength_m[2 * pair + 1],
        )
        fit.value_m[slot], fit.value_m[pivot] = (
            relinking.slipped_m[slot] - slip_m,
            relinking.slipped_m[pivot],
        )
        increments.phase_m[slot] -= slip_m
        for one in (slot, pivot):
            fit.used[one], fit.weight[one] = True, 1.0 / increments.variance_m2[one]
    # The pivots' own slips are left, and may be of any size.
    for pair in range(pairs):
        slot, pivot = differences.slot[2 * pair], differences.pivot[2 * pair]
        fit.value_m[slot] -= relinking.slipped_m[pivot]
        fit.value_m[pivot] = 0.0
    if not solve_without_outliers(fit, geometry, _FREE_CLOCKS_M2, 5.0, 0.0, 0):
        return False
    for slot in range(SLOTS):
        increments.linked[slot] = increments.mended[slot] = fit.used[slot]
        if fit.used[slot]:
            system = geometry.system[slot]
            clock_m = relinking.slipped_m[relinking.pivots[system]] + fit.system_clock_m[system]
            increments.phase_m[slot] -= clock_m - fit.solution[3]
    return math.isfinite(fit.chi_square)
