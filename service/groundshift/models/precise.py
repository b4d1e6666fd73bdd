"""Final orbits and clocks, joined across files and interpolated."""

import math
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from groundshift.models.geodesy import EARTH_RATE_RAD_S
from groundshift.models.vectors import add_scaled, as_vector, turn_about_z
from groundshift_streams.gnss.products import PreciseClocks, PreciseOrbits
from groundshift_streams.gnss.satellites import SATELLITE_COUNT
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Array, Floats, Vector, kernel

_ORBIT_NODES: Final = 10
_REACH_S: Final = 1.0  # past an end: enough for light time and a receiver's clock error


class PreciseTable(NamedTuple):
    """Each satellite's samples in time order, from row `first[satellite]` to the next one's.

    Rows of the same arc follow each other without a gap or a step.
    """

    orbit_first: Array
    orbit_times_ns: Array
    orbit_arcs: Array
    positions_m: Floats
    clock_first: Array
    clock_times_ns: Array
    clock_arcs: Array
    clocks_s: Floats


class _Source(NamedTuple):
    times_ns: Array
    values: Floats  # (epochs, satellites, components)
    fine: bool  # a CLK file: it displaces SP3 clocks, and is dense enough to show a step


def _join(sources: Sequence[_Source], components: int) -> tuple[Array, Array, Array, Floats]:
    """Where files overlap, one of them is used, never a mix: centres differ in their datum."""
    sources = sorted(
        (source for source in sources if len(source.times_ns) > 1),
        key=lambda source: (source.fine, source.times_ns[0], len(source.times_ns)),
    )
    steps_ns = np.array([np.median(np.diff(source.times_ns)) for source in sources])
    fine = np.array([source.fine for source in sources], bool)
    present = [np.asarray(np.isfinite(source.values).all(axis=2)) for source in sources]
    all_times, all_values, all_breaks = [], [], []
    for satellite in range(SATELLITE_COUNT):
        times_ns, values = np.empty(0, np.int64), np.empty((0, components))
        origins = np.empty(0, np.int64)
        for index, source in enumerate(sources):
            rows = present[index][:, satellite]
            kept = (times_ns < source.times_ns[0]) | (times_ns > source.times_ns[-1])
            if not rows.any():  # another file of its kind may have this satellite's system
                kept |= fine[origins] == source.fine
            times_ns = np.concatenate([times_ns[kept], source.times_ns[rows]])
            values = np.concatenate([values[kept], source.values[rows, satellite]])
            origins = np.concatenate([origins[kept], np.full(rows.sum(), index)])
        order = np.argsort(times_ns)
        times_ns, before, after = times_ns[order], origins[order][:-1], origins[order][1:]
        midnight = (np.diff(times_ns // (DAY_S * SECOND_NS)) != 0) & (before != after)
        breaks = np.ones(len(times_ns), bool)
        breaks[1:] = np.diff(times_ns) > 1.5 * np.maximum(steps_ns[before], steps_ns[after])
        breaks[1:] |= (fine[before] != fine[after]) | (midnight & fine[after])
        all_times.append(times_ns)
        all_values.append(values[order])
        all_breaks.append(breaks)
    first = np.cumsum([0, *map(len, all_times)])
    arcs = np.cumsum(np.concatenate(all_breaks))
    return first, np.concatenate(all_times), arcs, np.concatenate(all_values)


def precise_table(orbits: Sequence[PreciseOrbits], clocks: Sequence[PreciseClocks]) -> PreciseTable:
    """Join files given in any order. SP3 clocks serve only at times that no CLK file covers."""
    positions = [_Source(file.times_ns, file.positions_m, False) for file in orbits]
    coarse = [_Source(file.times_ns, file.clocks_s[..., None], False) for file in orbits]
    fine = [_Source(file.times_ns, file.clocks_s[..., None], True) for file in clocks]
    first, times_ns, arcs, clocks_s = _join(coarse + fine, 1)
    return PreciseTable(*_join(positions, 3), first, times_ns, arcs, clocks_s.ravel())


@kernel
def _interval(
    first: Array, times_ns: Array, arcs: Array, satellite: int, time_ns: int, offset_s: float
) -> int:
    """The row that starts the unbroken interval holding the instant, or within reach; or -1."""
    start, end = first[satellite], first[satellite + 1]
    low, high = start, end
    while low < high:
        middle = (low + high) // 2
        if (time_ns - times_ns[middle]) / SECOND_NS + offset_s >= 0.0:
            low = middle + 1
        else:
            high = middle
    for row in (low - 1, low, low - 2):
        if start <= row < end - 1 and arcs[row] == arcs[row + 1]:
            since_s = (time_ns - times_ns[row]) / SECOND_NS + offset_s
            length_s = (times_ns[row + 1] - times_ns[row]) / SECOND_NS
            if -_REACH_S <= since_s <= length_s + _REACH_S:
                return int(row)
    return -1


@kernel
def precise_orbit(
    table: PreciseTable, satellite: int, time_ns: int, offset_s: float
) -> tuple[Vector, Vector]:
    """ECEF position (m) and velocity (m/s) of the centre of mass; NaN in gaps.

    Lagrange interpolation in the inertial frame that coincides with ECEF at the instant.
    """
    times_ns, arcs = table.orbit_times_ns, table.orbit_arcs
    unknown = (math.nan, math.nan, math.nan)
    row = _interval(table.orbit_first, times_ns, arcs, satellite, time_ns, offset_s)
    if row < 0:
        return unknown, unknown
    low, high = row, row + 2
    while high - low < _ORBIT_NODES:
        earlier = low > 0 and arcs[low - 1] == arcs[row]
        later = high < len(arcs) and arcs[high] == arcs[row]
        if earlier and (row - low <= high - row - 2 or not later):
            low -= 1
        elif later:
            high += 1
        else:
            return unknown, unknown

    position_m = velocity_m_s = (0.0, 0.0, 0.0)
    for node in range(low, high):
        node_s = (times_ns[node] - time_ns) * 1e-9 - offset_s
        product, product_rate, divisor = 1.0, 0.0, 1.0
        for other in range(low, high):
            if other != node:
                other_s = (times_ns[other] - time_ns) * 1e-9 - offset_s
                product_rate = product - product_rate * other_s
                product *= -other_s
                divisor *= node_s - other_s
        sample_m = turn_about_z(as_vector(table.positions_m[node]), EARTH_RATE_RAD_S * node_s)
        position_m = add_scaled(position_m, sample_m, product / divisor)
        velocity_m_s = add_scaled(velocity_m_s, sample_m, product_rate / divisor)
    carried_m = (position_m[1], -position_m[0], 0.0)
    return position_m, add_scaled(velocity_m_s, carried_m, EARTH_RATE_RAD_S)


@kernel
def precise_clock_s(
    table: PreciseTable, satellite: int, time_ns: int, offset_s: float
) -> tuple[float, float]:
    """Clock and its rate by linear interpolation, without the relativistic term; NaN in gaps."""
    times_ns, clocks_s = table.clock_times_ns, table.clocks_s
    row = _interval(table.clock_first, times_ns, table.clock_arcs, satellite, time_ns, offset_s)
    if row < 0:
        return math.nan, math.nan
    rate = (clocks_s[row + 1] - clocks_s[row]) / (times_ns[row + 1] - times_ns[row]) * SECOND_NS
    return clocks_s[row] + rate * ((time_ns - times_ns[row]) / SECOND_NS + offset_s), rate


@kernel
def precise_clock_arc(table: PreciseTable, satellite: int, time_ns: int, offset_s: float) -> int:
    """A number that changes wherever the clock may step, as at midnight; -1 in gaps."""
    arcs = table.clock_arcs
    row = _interval(table.clock_first, table.clock_times_ns, arcs, satellite, time_ns, offset_s)
    return int(arcs[row]) if row >= 0 else -1


@kernel
def precise_clock_step_s(
    table: PreciseTable, satellite: int, time_ns: int, offset_s: float
) -> float:
    """How far apart the samples are between which the clock is interpolated; NaN in gaps."""
    times_ns = table.clock_times_ns
    row = _interval(table.clock_first, times_ns, table.clock_arcs, satellite, time_ns, offset_s)
    return float((times_ns[row + 1] - times_ns[row]) * 1e-9) if row >= 0 else math.nan
