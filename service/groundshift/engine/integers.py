"""Integer least squares: decorrelation and search (Teunissen 1995, J. Geodesy 70, 65-82)."""

import math
from typing import Final

from groundshift.engine.records import record
from groundshift_streams.jit import Record, kernel

MOST: Final = 32
_MOST_NODES: Final = 20_000

LATTICE: Final = record(
    ("floats", "f8", MOST),  # in
    ("covariance", "f8", (MOST, MOST)),  # in
    ("integers", "f8", MOST),  # out
    ("success", "f8"),  # out: bootstrapping's success rate, a lower bound for the search's
    ("best", "f8"),  # out: squared distances of the two nearest integer vectors
    ("second", "f8"),
    ("lower", "f8", (MOST, MOST)),
    ("diagonal", "f8", MOST),
    ("back", "f8", (MOST, MOST)),
    ("centre", "f8", MOST),
    ("conditional", "f8", MOST),
    ("trial", "f8", MOST),
    ("step", "f8", MOST),
    ("distance", "f8", MOST),
    ("nearest", "f8", MOST),
    # For callers: what each unknown stands for.
    ("slot", "i4", MOST),
    ("pivot", "i4", MOST),
    ("offset_m", "f8", MOST),
    ("wavelength_m", "f8", MOST),
)


@kernel
def _factor(lattice: Record, size: int) -> bool:
    """covariance = lower . diagonal . lower'"""
    lower, diagonal = lattice.lower, lattice.diagonal
    for row in range(size):
        for column in range(row + 1):
            value = lattice.covariance[row, column]
            for inner in range(column):
                value -= lower[row, inner] * lower[column, inner] * diagonal[inner]
            if column < row:
                lower[row, column] = value / diagonal[column]
            elif value > 0.0:
                lower[row, row], diagonal[row] = 1.0, value
            else:
                return False
        for column in range(size):
            lattice.back[row, column] = 1.0 if row == column else 0.0
        lattice.centre[row] = lattice.floats[row]
    return True


@kernel
def _decorrelate(lattice: Record, size: int) -> None:
    """Integer Gauss steps and swaps until the most precise combinations come first."""
    lower, diagonal, back, centre = lattice.lower, lattice.diagonal, lattice.back, lattice.centre
    row = 1
    while row < size:
        for column in range(row - 1, -1, -1):
            times = math.floor(lower[row, column] + 0.5)
            if times:
                for inner in range(column + 1):
                    lower[row, inner] -= times * lower[column, inner]
                for inner in range(size):
                    back[inner, column] += times * back[inner, row]
                centre[row] -= times * centre[column]
        above = row - 1
        link = lower[row, above]
        swapped = diagonal[row] + link * link * diagonal[above]
        if not swapped < 0.999 * diagonal[above]:
            row += 1
            continue
        new_link, share = link * diagonal[above] / swapped, diagonal[row] / swapped
        diagonal[above], diagonal[row] = swapped, share * diagonal[above]
        lower[row, above] = new_link
        centre[above], centre[row] = centre[row], centre[above]
        for inner in range(size):
            back[inner, above], back[inner, row] = back[inner, row], back[inner, above]
            if inner < above:
                lower[above, inner], lower[row, inner] = lower[row, inner], lower[above, inner]
            elif inner > row:
                one, other = lower[inner, above], lower[inner, row]
                lower[inner, above], lower[inner, row] = (
                    new_link * one + share * other,
                    one - link * other,
                )
        row = max(above, 1)


@kernel
def _search(lattice: Record, size: int) -> bool:
    """Depth first, zigzagging out from each conditional estimate, for the two nearest vectors."""
    conditional, trial, step = lattice.conditional, lattice.trial, lattice.step
    lattice.best = lattice.second = math.inf
    lattice.distance[0] = 0.0
    level, descended = 0, True
    for _ in range(_MOST_NODES):
        if descended:
            value = lattice.centre[level]
            for inner in range(level):
                value -= lattice.lower[level, inner] * (conditional[inner] - trial[inner])
            conditional[level], trial[level] = value, math.floor(value + 0.5)
            step[level] = 1.0 if value > trial[level] else -1.0
        else:
            trial[level] += step[level]
            step[level] = -step[level] - math.copysign(1.0, step[level])
        distance = (conditional[level] - trial[level]) ** 2 / lattice.diagonal[level]
        distance += lattice.distance[level]
        descended = False
        if not distance < lattice.second:
            if level == 0:
                return math.isfinite(lattice.second)
            level -= 1
        elif level < size - 1:
            level, descended = level + 1, True
            lattice.distance[level] = distance
        elif distance < lattice.best:
            lattice.best, lattice.second = distance, lattice.best
            for inner in range(size):
                lattice.nearest[inner] = trial[inner]
        else:
            lattice.second = distance
    return False


@kernel
def fix_integers(lattice: Record, size: int, least_success: float, least_ratio: float) -> bool:
    """Fix the first `size` unknowns. True only if the model is strong and the data bear it out."""
    if not _factor(lattice, size):
        return False
    _decorrelate(lattice, size)
    lattice.success = 1.0
    for row in range(size):
        lattice.success *= math.erf(0.5 / math.sqrt(2.0 * lattice.diagonal[row]))
    if lattice.success < least_success or not _search(lattice, size):
        return False
    for row in range(size):
        lattice.integers[row] = 0.0
        for column in range(size):
            lattice.integers[row] += lattice.back[row, column] * lattice.nearest[column]
    fits = lattice.best < 3.0 * size + 10.0
    return bool(fits and lattice.second > least_ratio * lattice.best)
