"""Integer least squares: decorrelation and search (Teunissen 1995, J. Geodesy 70, 65-82)."""

import math
from typing import Annotated, Final

from groundshift_streams.jit import Array, Floats, kernel
from groundshift_streams.records import Record

MOST: Final = 32  # unknowns: more add little strength, and the search grows steeply
_MOST_NODES: Final = 20_000  # a search that needs more has no clear answer, and would delay others

PerUnknown = Annotated[Floats, MOST]
_Square = Annotated[Floats, MOST, MOST]


class IntegerSearch(Record):
    floats: PerUnknown  # in
    covariance: _Square  # in
    integers: PerUnknown  # out
    success: float  # out: bootstrapping's success rate, a lower bound for the search's
    best: float  # out: squared distances of the two nearest integer vectors
    second: float
    lower: _Square
    diagonal: PerUnknown
    back: _Square
    centre: PerUnknown
    conditional: PerUnknown
    trial: PerUnknown
    step: PerUnknown
    distance: PerUnknown
    nearest: PerUnknown


class SingleDifferences(Record):
    """What each unknown stands for: one satellite less another."""

    slot: Annotated[Array, "i4", MOST]
    pivot: Annotated[Array, "i4", MOST]
    wavelength_m: PerUnknown


@kernel
def _factor(search: IntegerSearch, size: int) -> bool:
    """covariance = lower . diagonal . lower'"""
    lower, diagonal = search.lower, search.diagonal
    for row in range(size):
        for column in range(row + 1):
            value = search.covariance[row, column]
            for inner in range(column):
                value -= lower[row, inner] * lower[column, inner] * diagonal[inner]
            if column < row:
                lower[row, column] = value / diagonal[column]
            elif value > 0.0:
                lower[row, row], diagonal[row] = 1.0, value
            else:
                return False
        for column in range(size):
            search.back[row, column] = 1.0 if row == column else 0.0
        search.centre[row] = search.floats[row]
    return True


@kernel
def _decorrelate(search: IntegerSearch, size: int) -> None:
    """Integer Gauss steps and swaps until the most precise combinations come first."""
    lower, diagonal, back, centre = search.lower, search.diagonal, search.back, search.centre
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
def _find_nearest(search: IntegerSearch, size: int) -> bool:
    """Depth first, zigzagging out from each conditional estimate, for the two nearest vectors."""
    conditional, trial, step = search.conditional, search.trial, search.step
    search.best = search.second = math.inf
    search.distance[0] = 0.0
    level, descended = 0, True
    for _ in range(_MOST_NODES):
        if descended:
            value = search.centre[level]
            for inner in range(level):
                value -= search.lower[level, inner] * (conditional[inner] - trial[inner])
            conditional[level], trial[level] = value, math.floor(value + 0.5)
            step[level] = 1.0 if value > trial[level] else -1.0
        else:
            trial[level] += step[level]
            step[level] = -step[level] - math.copysign(1.0, step[level])
        distance = (conditional[level] - trial[level]) ** 2 / search.diagonal[level]
        distance += search.distance[level]
        descended = False
        if not distance < search.second:
            if level == 0:
                return math.isfinite(search.second)
            level -= 1
        elif level < size - 1:
            level, descended = level + 1, True
            search.distance[level] = distance
        elif distance < search.best:
            search.best, search.second = distance, search.best
            for inner in range(size):
                search.nearest[inner] = trial[inner]
        else:
            search.second = distance
    return False


@kernel
def fix_integers(
    search: IntegerSearch, size: int, least_success: float, least_ratio: float
) -> bool:
    """Fix the first `size` unknowns. True only if the model is strong and the data bear it out."""
    if not _factor(search, size):
        return False
    _decorrelate(search, size)
    search.success = 1.0
    for row in range(size):
        search.success *= math.erf(0.5 / math.sqrt(2.0 * search.diagonal[row]))
    if search.success < least_success or not _find_nearest(search, size):
        return False
    for row in range(size):
        search.integers[row] = 0.0
        for column in range(size):
            search.integers[row] += search.back[row, column] * search.nearest[column]
    fits = search.best < 3.0 * size + 10.0
    return bool(fits and search.second > least_ratio * search.best)
