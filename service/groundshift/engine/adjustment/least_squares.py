"""Position and clock from one value per satellite: value = -u.x + clock (equation 1)."""

import math
from typing import Annotated

from groundshift.engine.slots import MIN_SATELLITES, SLOTS, SlotFloats, SlotMarks
from groundshift_streams.gnss.satellites import SYSTEM_COUNT
from groundshift_streams.jit import Array, Floats, kernel
from groundshift_streams.records import Int32, Record


class Geometry(Record):
    """The design matrix: each slot's line of sight, and whose clock it has."""

    direction: Annotated[Floats, SLOTS, 3]
    system: Annotated[Array, "u1", SLOTS]


class Fit(Record):
    """The caller sets the first three, and `solve` the rest."""

    value_m: SlotFloats
    weight: SlotFloats
    used: SlotMarks
    residual_m: SlotFloats  # of every slot, used or not
    redundancy: SlotFloats  # residual variance times weight
    solution: Annotated[Floats, 4]  # position and clock
    covariance: Annotated[Floats, 4, 4]
    system_clock_m: Annotated[Floats, SYSTEM_COUNT]
    system_sums: Annotated[Floats, SYSTEM_COUNT, 6]
    chi_square: float
    count: Int32


@kernel
def along(direction: Floats, vector: Floats) -> float:
    return float(direction[0] * vector[0] + direction[1] * vector[1] + direction[2] * vector[2])


@kernel
def median(values: Floats, count: int) -> float:
    """Median of the first `count` values, which it sorts."""
    for end in range(1, count):
        value, place = values[end], end
        while place > 0 and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
    return float(0.5 * (values[(count - 1) // 2] + values[count // 2]))


@kernel
def invert(matrix: Floats) -> bool:
    """Gauss-Jordan in place, for a positive definite 4 x 4. False if it is singular."""
    floor = 1e-11 * matrix[3, 3]
    for pivot in range(4):
        if not matrix[pivot, pivot] > floor:
            return False
        inverse = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for column in range(4):
            matrix[pivot, column] *= inverse
        for row in range(4):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for column in range(4):
                    matrix[row, column] -= factor * matrix[pivot, column]
    return True


@kernel
def solve(fit: Fit, geometry: Geometry, system_variance_m2: float) -> bool:
    """Weighted least squares over the used slots.

    Each constellation's clock may differ from the common one by `system_variance_m2`; those
    offsets are eliminated, which leaves four unknowns whatever the number of systems.
    """
    normal, sums = fit.covariance, fit.system_sums
    for row in range(4):
        for column in range(4):
            normal[row, column] = 0.0
    for system in range(SYSTEM_COUNT):
        for column in range(6):
            sums[system, column] = 0.0
    right_e = right_n = right_u = 0.0
    count, centre_m = 0, 0.0
    for slot in range(SLOTS):
        if not fit.used[slot]:
            continue
        if count == 0:
            centre_m = fit.value_m[slot]  # receiver clocks reach 1e5 m and more
        count += 1
        weight, value_m = fit.weight[slot], fit.value_m[slot] - centre_m
        for row in range(3):
            weighted = -weight * geometry.direction[slot, row]
            sums[geometry.system[slot], row] += weighted
            for column in range(3):
                normal[row, column] -= weighted * geometry.direction[slot, column]
        sums[geometry.system[slot], 3] += weight
        sums[geometry.system[slot], 4] += weight * value_m
        right_e -= weight * geometry.direction[slot, 0] * value_m
        right_n -= weight * geometry.direction[slot, 1] * value_m
        right_u -= weight * geometry.direction[slot, 2] * value_m
    fit.count = count
    if count < 4:
        return False
    right_clock = 0.0
    for system in range(SYSTEM_COUNT):
        share = system_variance_m2 / (1.0 + system_variance_m2 * sums[system, 3])
        kept = 1.0 / (1.0 + system_variance_m2 * sums[system, 3])
        sums[system, 5] = share
        for row in range(3):
            for column in range(3):
                normal[row, column] -= share * sums[system, row] * sums[system, column]
            normal[row, 3] += kept * sums[system, row]
            normal[3, row] = normal[row, 3]
        normal[3, 3] += kept * sums[system, 3]
        right_e -= share * sums[system, 0] * sums[system, 4]
        right_n -= share * sums[system, 1] * sums[system, 4]
        right_u -= share * sums[system, 2] * sums[system, 4]
        right_clock += kept * sums[system, 4]
    if not invert(normal):
        return False
    for row in range(4):
        fit.solution[row] = (
            normal[row, 0] * right_e
            + normal[row, 1] * right_n
            + normal[row, 2] * right_u
            + normal[row, 3] * right_clock
        )
    for system in range(SYSTEM_COUNT):
        left_m = sums[system, 4]
        for row in range(4):
            left_m -= sums[system, row] * fit.solution[row]
        fit.system_clock_m[system] = centre_m + fit.solution[3] + sums[system, 5] * left_m
    fit.solution[3] += centre_m
    fit.chi_square = 0.0
    for slot in range(SLOTS):
        predicted_m = fit.system_clock_m[geometry.system[slot]]
        predicted_m -= along(geometry.direction[slot], fit.solution)
        fit.residual_m[slot] = fit.value_m[slot] - predicted_m
        if fit.used[slot]:
            fit.chi_square += fit.weight[slot] * fit.residual_m[slot] ** 2
    return True


@kernel
def _reduced_row(fit: Fit, geometry: Geometry, slot: int) -> tuple[float, float, float, float]:
    """A slot's row of the design matrix, once its system's clock is eliminated."""
    sums = fit.system_sums[geometry.system[slot]]
    return (
        -geometry.direction[slot, 0] - sums[5] * sums[0],
        -geometry.direction[slot, 1] - sums[5] * sums[1],
        -geometry.direction[slot, 2] - sums[5] * sums[2],
        1.0 - sums[5] * sums[3],
    )


@kernel
def position_gain(fit: Fit, geometry: Geometry, slot: int, axis: int) -> float:
    """How far a metre on a used slot moves the last fit's position."""
    reduced, row = _reduced_row(fit, geometry, slot), fit.covariance[axis]
    gain = row[0] * reduced[0] + row[1] * reduced[1] + row[2] * reduced[2] + row[3] * reduced[3]
    return float(fit.weight[slot] * gain)


@kernel
def prediction_variance_m2(fit: Fit, geometry: Geometry, slot: int) -> float:
    """Variance of what the last fit predicts for a slot."""
    sums, covariance = fit.system_sums[geometry.system[slot]], fit.covariance
    reduced = _reduced_row(fit, geometry, slot)
    variance_m2 = sums[5]
    for row in range(4):
        variance_m2 += reduced[row] * (
            covariance[row, 0] * reduced[0]
            + covariance[row, 1] * reduced[1]
            + covariance[row, 2] * reduced[2]
            + covariance[row, 3] * reduced[3]
        )
    return float(variance_m2)


@kernel
def worst_outlier(fit: Fit, geometry: Geometry, sigmas: float, floor_m: float) -> int:
    """The used slot that fails Baarda's w-test worst, with an error above the floor; else -1."""
    worst, largest = -1, sigmas
    for slot in range(SLOTS):
        if fit.used[slot]:
            redundancy = 1.0 - fit.weight[slot] * prediction_variance_m2(fit, geometry, slot)
            redundancy = fit.redundancy[slot] = max(redundancy, 1e-3)
            size_m = abs(fit.residual_m[slot])
            statistic = size_m * math.sqrt(fit.weight[slot] / redundancy)
            if statistic > largest and size_m > floor_m * redundancy:
                worst, largest = slot, statistic
    return worst


@kernel
def solve_without_outliers(
    fit: Fit,
    geometry: Geometry,
    system_variance_m2: float,
    sigmas: float,
    floor_m: float,
    most: int,
) -> bool:
    """Drop the worst slot until the rest agree. False if that takes more than `most`."""
    for _ in range(most + 1):
        if not solve(fit, geometry, system_variance_m2) or fit.count < MIN_SATELLITES:
            return False
        worst = worst_outlier(fit, geometry, sigmas, floor_m)
        if worst < 0:
            return True
        fit.used[worst] = False
    return False
