"""Carries arcs across cycle slips by fixing the slips to whole cycles.

The geometry-free phase, with the ionosphere's rate from before, gives one combination of each
satellite's two slips, and the ionosphere-free phase the other (after Banville and Langley 2009,
ION GNSS, 165-171). Motion comes from the satellites that did not slip or, if all did, from the
codes; it is never assumed.
"""

import math
from typing import Final

from groundshift.engine.integers import MOST, fix_integers
from groundshift.engine.least_squares import along, prediction_variance_m2, solve_without_outliers
from groundshift.engine.modelling import ionosphere_free
from groundshift.engine.noise import elevation_factor
from groundshift.engine.records import SLOTS
from groundshift_streams.gnss.satellites import GLONASS, SYSTEM_COUNT
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.jit import Array, Record, kernel

_CODE_SIGMA_M: Final = 0.6  # ionosphere-free, at the zenith
_GEOMETRY_FREE_SIGMA_M: Final = 0.003
_IONOSPHERE_SIGMA_M_S: Final = 1e-4  # error of the extrapolated rate, at the zenith
_FREE_CLOCKS_M2: Final = 1e4  # a receiver that starts again has new biases in each system
_LEAST_SUCCESS: Final = 0.99
_LEAST_RATIO: Final = 1.5
_LEAST_PAIRS: Final = 5
# The nearest wrong answer, a cycle on both bands, is 0.107 m and 0.054 m away in these two.
_IONOSPHERE_FREE_LEFT_M: Final = 0.03
_GEOMETRY_FREE_LEFT_M: Final = 0.015


@kernel
def repair_slips(arcs: Array, lines: Record, fit: Record, work: Record) -> int:
    """Mend and use the increments that whole cycles bring into line with `fit`."""
    repaired = 0
    for slot in range(0 if work.single else SLOTS):
        if fit.used[slot] or not work.comparable[slot]:
            continue
        variance_m2 = 1.0 / fit.weight[slot] + prediction_variance_m2(fit, lines, slot)
        if variance_m2 > _IONOSPHERE_FREE_LEFT_M**2:
            continue
        arc, free_m = arcs[slot], work.geometry_free_m[slot]
        first_m = LIGHT_SPEED_M_S / arc.frequency_hz[0]
        second_m = LIGHT_SPEED_M_S / arc.frequency_hz[1]
        slip_m = fit.residual_m[slot] - ionosphere_free(arc, 0.0, -free_m)  # on the first band
        wide = math.floor(slip_m / first_m - (slip_m - free_m) / second_m + 0.5)
        cycles = math.floor((free_m - wide * second_m) / (first_m - second_m) + 0.5)
        slip_m = ionosphere_free(arc, cycles * first_m, (cycles - wide) * second_m)
        free_m -= cycles * first_m - (cycles - wide) * second_m
        left_m = fit.residual_m[slot] - slip_m
        if abs(left_m) < _IONOSPHERE_FREE_LEFT_M and abs(free_m) < _GEOMETRY_FREE_LEFT_M:
            work.increment_m[slot] -= slip_m
            fit.value_m[slot] -= slip_m
            work.chosen[repaired] = slot
            repaired += 1
    for index in range(repaired):
        fit.used[work.chosen[index]] = work.suspect[work.chosen[index]] = True
    return repaired


@kernel
def _choose_pairs(arcs: Array, lines: Record, lattice: Record, work: Record) -> int:
    """Pair satellites, highest first, with the highest of their system and signals."""
    for slot in range(SLOTS):
        work.candidate[slot] = work.comparable[slot] and lines.system[slot] != GLONASS
    for system in range(SYSTEM_COUNT):
        work.chosen[system] = -1
    pairs = 0
    while 2 * pairs < MOST:
        highest = -1
        for slot in range(SLOTS):
            if work.candidate[slot] and (
                highest < 0 or lines.direction[slot, 2] > lines.direction[highest, 2]
            ):
                highest = slot
        if highest < 0:
            break
        work.candidate[highest] = False
        pivot = work.chosen[lines.system[highest]]
        if pivot < 0:
            work.chosen[lines.system[highest]] = highest
            continue
        one, other = arcs[highest].frequency_hz, arcs[pivot].frequency_hz
        if one[0] == other[0] and one[1] == other[1]:
            for band in range(2):
                lattice.slot[2 * pairs + band], lattice.pivot[2 * pairs + band] = highest, pivot
                lattice.wavelength_m[2 * pairs + band] = LIGHT_SPEED_M_S / one[band]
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
    arcs: Array, lines: Record, codes: Record, lattice: Record, work: Record, size: int
) -> None:
    """Between-satellite slips on each band, and their covariance. `codes` is the fit of motion."""
    inflation = max(codes.chi_square / max(codes.count - 4, 1), 0.25)
    for row in range(size):
        slot, pivot = lattice.slot[row], lattice.pivot[row]
        # How far this band's ionosphere lies from none, in geometry-free units.
        share = ionosphere_free(arcs[slot], 1.0, 0.0) - (1 - row % 2)
        lattice.offset_m[row] = share
        slip_m = work.sample[slot] - work.sample[pivot]
        slip_m += along(lines.direction[slot], codes.solution)
        slip_m -= along(lines.direction[pivot], codes.solution)
        slip_m -= share * (work.geometry_free_m[slot] - work.geometry_free_m[pivot])
        lattice.floats[row] = slip_m / lattice.wavelength_m[row]
        for column in range(row + 1):
            other, other_pivot = lattice.slot[column], lattice.pivot[column]
            variance_m2 = 0.0
            for one in range(3):
                for two in range(3):
                    variance_m2 += (
                        (lines.direction[slot, one] - lines.direction[pivot, one])
                        * (lines.direction[other, two] - lines.direction[other_pivot, two])
                        * (inflation * codes.covariance[one, two])
                    )
            for common, same in ((slot, slot == other), (pivot, pivot == other_pivot)):
                if same:
                    free_m2 = _geometry_free_variance_m2(lines.direction[common, 2], work.step_s)
                    variance_m2 += work.variance_m2[common] * max(arcs[common].noise, 0.5)
                    variance_m2 += share * lattice.offset_m[column] * free_m2
            wavelengths_m2 = lattice.wavelength_m[row] * lattice.wavelength_m[column]
            lattice.covariance[row, column] = variance_m2 / wavelengths_m2


@kernel
def relink(
    arcs: Array, sights: Array, lines: Record, fit: Record, lattice: Record, work: Record
) -> bool:
    """Repair the increments in `fit` and `work`, and mark the arcs that carry on."""
    pairs = _choose_pairs(arcs, lines, lattice, work)
    if work.single or pairs < _LEAST_PAIRS:
        return False
    for slot in range(SLOTS):
        fit.used[slot] = work.comparable[slot]
        if work.comparable[slot]:
            arc, sight = arcs[slot], sights[slot]
            work.sample[slot] = fit.value_m[slot]
            phase_m = ionosphere_free(arc, sight.phase_m[0], sight.phase_m[1])
            fit.value_m[slot] += sight.code_m - phase_m - arc.code_offset_m
            fit.weight[slot] = 1.0 / (_CODE_SIGMA_M**2 * elevation_factor(sight.direction[2]))
    if not solve_without_outliers(fit, lines, _FREE_CLOCKS_M2, 5.0, 0.0, 3):
        return False
    _float_slips(arcs, lines, fit, lattice, work, 2 * pairs)
    least = max(_LEAST_PAIRS, (pairs + 1) // 2)
    while not fix_integers(lattice, 2 * pairs, _LEAST_SUCCESS, _LEAST_RATIO):
        pairs -= 1  # the lowest satellite's ionosphere is the hardest to predict
        if pairs < least:
            return False
    for slot in range(SLOTS):
        fit.used[slot] = False
    for pair in range(pairs):
        slot, pivot = lattice.slot[2 * pair], lattice.pivot[2 * pair]
        slip_m = ionosphere_free(
            arcs[slot],
            lattice.integers[2 * pair] * lattice.wavelength_m[2 * pair],
            lattice.integers[2 * pair + 1] * lattice.wavelength_m[2 * pair + 1],
        )
        fit.value_m[slot], fit.value_m[pivot] = work.sample[slot] - slip_m, work.sample[pivot]
        work.increment_m[slot] -= slip_m
        for one in (slot, pivot):
            fit.used[one], fit.weight[one] = True, 1.0 / work.variance_m2[one]
    # The pivots' own slips are left, and may be of any size.
    for pair in range(pairs):
        slot, pivot = lattice.slot[2 * pair], lattice.pivot[2 * pair]
        fit.value_m[slot] -= work.sample[pivot]
        fit.value_m[pivot] = 0.0
    if not solve_without_outliers(fit, lines, _FREE_CLOCKS_M2, 5.0, 0.0, 0):
        return False
    for slot in range(SLOTS):
        work.linked[slot] = work.suspect[slot] = fit.used[slot]
        if fit.used[slot]:
            system = lines.system[slot]
            clock_m = work.sample[work.chosen[system]] + fit.system_clock_m[system]
            work.increment_m[slot] -= clock_m - fit.solution[3]
    return math.isfinite(fit.chi_square)
