"""The kernels that carry long waves forward, and find their travel times.

Levels lie at the cells' centres, and fluxes on their faces half a step later (Arakawa's C grid,
leapfrog). A flux is scaled to the level that it takes in one step from a cell on the equator.
"""

import math

import numpy as np

from groundshift.tsunami.threads import threaded_kernel
from groundshift_streams.jit import Array, kernel


@kernel
def _accelerate(flux: Array, conductance: Array, ahead: Array, behind: Array) -> None:
    for i in range(len(flux)):
        flux[i] -= conductance[i] * (ahead[i] - behind[i])


@kernel
def _damp(flux: Array, kept: Array) -> None:
    for i in range(len(flux)):
        flux[i] *= kept[i]


@kernel
def _scale(flux: Array, kept: np.float32) -> None:
    for i in range(len(flux)):
        flux[i] *= kept


@kernel
def _fill(level: Array, across: Array, south: Array, north: Array, secant: np.float32) -> None:
    for i in range(len(level)):
        level[i] -= secant * ((across[i + 1] - across[i]) + (north[i] - south[i]))


@kernel
def _fill_absorbing(
    level: Array,
    zonal: Array,
    across: Array,
    south: Array,
    north: Array,
    secant: np.float32,
    kept_east: Array,
    kept_north: np.float32,
) -> None:
    """Berenger's (1994) matched layer: the part of the level that came from the west or east
    (`zonal`) fades apart from the rest, so that waves enter it at any angle."""
    for i in range(len(level)):
        rest = (level[i] - zonal[i] - secant * (north[i] - south[i])) * kept_north
        zonal[i] = (zonal[i] - secant * (across[i + 1] - across[i])) * kept_east[i]
        level[i] = zonal[i] + rest


@kernel
def _note_peaks(peak: Array, level: Array) -> None:
    for i in range(len(peak)):
        peak[i] = level[i] if level[i] > peak[i] else peak[i]


@threaded_kernel
def advance(
    state: Array,
    conductance: Array,
    by_row: Array,
    by_column: Array,
    border: int,
    spans: Array,
    peak: Array,
    watched: Array,
    first_watched: Array,
    records: Array,
) -> None:
    """Takes a step for each row of `records`, and puts there the levels of the watched columns.

    state        [level, flux through the west face, through the south face, zonal; row; column]
    conductance  [west face, south face; row; column]
    by_row       the secant of latitude, and what a step keeps of a level and of a south flux
    by_column    what a step keeps of a level and of a west flux
    border       columns that absorb, on either side; with none, the rows are closed rings
    spans        [row; first, last + 1], of the columns to be worked on
    peak         as a level, or with no rows

    Arrays have one row and column more than the grid. Each step follows one row behind the one
    before, so that a few rows serve all the steps while they are in the processor's cache.
    """
    rows, columns = state.shape[1] - 1, state.shape[2] - 1
    for front in range(rows + len(records) - 1):
        for step in range(max(front - rows + 1, 0), min(front + 1, len(records))):
            j = front - step
            a, b = spans[j, 0], spans[j, 1]
            level, across, zonal = state[0, j], state[1, j], state[3, j]
            south, north = state[2, j], state[2, j + 1]
            if a < b:
                west = conductance[0, j]
                _accelerate(across[a + 1 : b], west[a + 1 : b], level[a + 1 : b], level[a : b - 1])
                if border == 0:
                    across[0] -= west[0] * (level[0] - level[columns - 1])
                    across[columns] = across[0]
                above = state[0, j + 1]
                _accelerate(north[a:b], conductance[1, j + 1, a:b], above[a:b], level[a:b])
                if by_row[2, j + 1] < 1:
                    _scale(north[a:b], by_row[2, j + 1])

                secant, kept = by_row[0, j], by_row[1, j]
                c = min(max(a, border), b) if kept == 1 else b
                d = max(min(b, columns - border), c)
                for first, last in ((a, c), (d, b)):
                    if first < last:
                        _damp(across[first:last], by_column[1, first:last])
                        _fill_absorbing(
                            level[first:last],
                            zonal[first:last],
                            across[first : last + 1],
                            south[first:last],
                            north[first:last],
                            secant,
                            by_column[0, first:last],
                            kept,
                        )
                _fill(level[c:d], across[c : d + 1], south[c:d], north[c:d], secant)
                if len(peak):
                    _note_peaks(peak[j, a:b], level[a:b])
            for k in range(first_watched[j], first_watched[j + 1]):
                records[step, k] = level[watched[k]]


@threaded_kernel
def widen(
    level: Array, least: float, cells: int, water: Array, stirred: Array, spans: Array
) -> None:
    """Sets `spans` to the water that a wave can reach in so many steps, at a cell a step.

    `water` and `stirred` are spans too: of all water, and of where the level has passed `least`.
    """
    rows, columns = len(spans), level.shape[1] - 1
    for j in range(rows):
        for i in range(spans[j, 0], min(stirred[j, 0], spans[j, 1])):
            if abs(level[j, i]) > least:
                stirred[j, 0] = i
                break
        for i in range(spans[j, 1] - 1, max(stirred[j, 1], spans[j, 0]) - 1, -1):
            if abs(level[j, i]) > least:
                stirred[j, 1] = i + 1
                break
    for j in range(rows):
        first, last = columns, 0
        for near in range(max(j - cells, 0), min(j + cells + 1, rows)):
            if stirred[near, 0] < stirred[near, 1]:
                first = min(first, stirred[near, 0] - cells)
                last = max(last, stirred[near, 1] + cells)
        if first < last and (first < 0 or last > columns):  # perhaps round the Earth
            first, last = 0, columns
        spans[j, 0], spans[j, 1] = max(first, water[j, 0]), min(last, water[j, 1])


@threaded_kernel
def sweep_times(time_s: Array, crossing_s: Array, cosine: Array, ring: bool) -> float:
    """One round of fast sweeping (Zhao 2005) for the eikonal equation. Gives the largest gain.

    `crossing_s` is a cell's from south to north, and infinite on land.
    """
    rows, columns = time_s.shape
    gain_s = 0.0
    for sweep in range(4):
        for row in range(rows):
            j = rows - 1 - row if sweep & 1 else row
            for column in range(columns):
                i = columns - 1 - column if sweep & 2 else column
                dy = crossing_s[j, i]
                if dy == math.inf:
                    continue
                left = i - 1 if i else (columns - 1 if ring else i)
                right = i + 1 if i < columns - 1 else (0 if ring else i)
                a = min(time_s[j, left], time_s[j, right])
                b = min(time_s[max(j - 1, 0), i], time_s[min(j + 1, rows - 1), i])
                if min(a, b) >= time_s[j, i]:
                    continue
                dx = dy * cosine[j]
                new = min(a + dx, b + dy)
                if new > max(a, b):  # the front comes at a slant
                    both = dx * dx + dy * dy
                    new = (
                        a * dy * dy + b * dx * dx + dx * dy * math.sqrt(both - (a - b) ** 2)
                    ) / both
                if new < time_s[j, i]:
                    gain_s = max(gain_s, time_s[j, i] - new)
                    time_s[j, i] = new
    return gain_s
