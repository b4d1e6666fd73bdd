"""A compact trace of every solved epoch, from which any of them can be made the anchor."""

import math
from typing import Final

from groundshift.engine.records import SLOTS, record
from groundshift.engine.series import start_series, step_series
from groundshift.engine.solutions import Flag, Method
from groundshift_streams.jit import Array, Floats, Record, kernel

ROW: Final = record(
    ("time_ns", "i8"),
    ("origin_m", "f4", 3),  # x(t0) of equation 10, were this the anchor
    ("velocity_m_s", "f4", 3),
    ("ppp_m", "f4", 3),
    ("calibration", "f4", 2),
    ("station", "i4"),
    ("first", "i4"),
    ("flags", "u2"),
    ("ppp_flags", "u2"),
    ("count", "u1"),
    ("orbits", "u1"),
)
CELL_FIELDS: Final = [
    ("level_m", "f4"),
    ("azimuth", "u2"),
    ("elevation", "u2"),
    ("slot", "u1"),  # plus 128 where the arc starts
    ("kind", "u1"),  # system, plus eight times the noise class
]
_TURN: Final = 65535 / (2 * math.pi)
_QUARTER: Final = 4 * _TURN
_CLASSES_PER_OCTAVE: Final = 2.0
_MIDDLE_CLASS: Final = 16

# An anchored series in progress.
ANCHORING: Final = record(
    ("anchor_ns", "i8"),  # 0 until there is one
    ("last_ns", "i8"),
    ("until_ns", "i8"),  # every epoch up to this one becomes the anchor
    ("every_ns", "i8"),
    ("next_ns", "i8"),
    ("zero_m", "f8", 3),
    ("origin_m", "f8", 3),
    ("flags", "u4"),  # that last as long as the anchor
)

_VARIOMETRIC: Final = int(Method.VARIOMETRIC)
_PPP: Final = int(Method.PPP)
_LINK_LOST: Final = int(Flag.LINK_LOST)
_SINGLE: Final = int(Flag.SINGLE_FREQUENCY)
_HELD: Final = int(Flag.HELD)
_WEAK: Final = int(Flag.WEAK_GEOMETRY)
_WEAK_SIGMA_M: Final = 0.5
_PPP_SIGMAS: Final = 1.3  # PPP changes as TPP does, and by what its filter learns meanwhile


@kernel
def write_trace(
    row: Record,
    cells: Array,
    first: int,
    sights: Array,
    lines: Record,
    origin_m: Floats,
    work: Record,
) -> None:
    row.time_ns, row.first, row.orbits = work.time_ns, first, work.orbits
    row.flags, row.ppp_flags = work.flags, work.ppp_flags
    for axis in range(3):
        row.origin_m[axis], row.ppp_m[axis] = origin_m[axis], work.ppp_m[axis]
        row.velocity_m_s[axis] = work.velocity_m_s[axis]
    count = 0
    for slot in range(SLOTS):
        if lines.active[slot]:
            cell = cells[first + count]
            count += 1
            cell.level_m = lines.level_m[slot]
            cell.azimuth = min(sights[slot].azimuth_rad * _TURN + 0.5, 65535.0)
            cell.elevation = min(sights[slot].elevation_rad * _QUARTER + 0.5, 65535.0)
            cell.slot = slot + 128 * lines.fresh[slot]
            octaves = math.log2(lines.noise[slot])
            cell.kind = lines.system[slot] + 8 * int(
                _CLASSES_PER_OCTAVE * octaves + _MIDDLE_CLASS + 0.5
            )
    row.count = count


@kernel
def _read_trace(row: Record, cells: Array, lines: Record) -> None:
    for slot in range(SLOTS):
        lines.active[slot] = False
    for index in range(row.first, row.first + row.count):
        cell = cells[index]
        slot = cell.slot % 128
        lines.active[slot], lines.fresh[slot] = True, cell.slot >= 128
        lines.level_m[slot], lines.system[slot] = cell.level_m, cell.kind % 8
        lines.noise[slot] = 2.0 ** ((cell.kind // 8 - float(_MIDDLE_CLASS)) / _CLASSES_PER_OCTAVE)
        azimuth_rad, elevation_rad = cell.azimuth / _TURN, cell.elevation / _QUARTER
        lines.direction[slot, 0] = math.sin(azimuth_rad) * math.cos(elevation_rad)
        lines.direction[slot, 1] = math.cos(azimuth_rad) * math.cos(elevation_rad)
        lines.direction[slot, 2] = math.sin(elevation_rad)


@kernel
def write_solution(
    solution: Record, series: Record, calibration: Floats, time_ns: int, flags: int
) -> None:
    """What every method's solution takes from a series."""
    solution.time_ns, solution.orbits = time_ns, series.orbits
    solution.satellites = series.satellites
    for axis in range(3):
        solution.displacement_m[axis] = series.position_m[axis]
        solution.sigma_m[axis] = math.sqrt(series.variance_m2[axis] * calibration[axis // 2])
    horizontal_m2 = series.variance_m2[0] + series.variance_m2[1]
    solution.flags = flags if horizontal_m2 < _WEAK_SIGMA_M**2 else flags | _WEAK


@kernel
def _takes_anchor(anchoring: Record, time_ns: int) -> bool:
    if anchoring.every_ns == 0:
        return bool(time_ns <= anchoring.until_ns)
    if anchoring.anchor_ns == 0:
        anchoring.next_ns = time_ns
    if time_ns < anchoring.next_ns:
        return False
    anchoring.next_ns += (
        (time_ns - anchoring.next_ns) // anchoring.every_ns + 1
    ) * anchoring.every_ns
    return True


@kernel
def solve_anchored(
    rows: Array,
    cells: Array,
    method: int,
    anchorings: Array,
    series: Array,
    noise: Array,
    lines: Array,
    fits: Array,
    solutions: Array,
) -> int:
    """The paper's mode: zero at the anchor, then held, with no decay or detrending."""
    anchoring, one, count = anchorings[0], series[0], 0
    for index in range(len(rows)):
        row = rows[index]
        if method == _PPP and math.isnan(row.ppp_m[0]):
            continue
        anchored = _takes_anchor(anchoring, row.time_ns)
        if anchored:
            anchoring.anchor_ns = anchoring.last_ns = row.time_ns
            anchoring.flags = 0
            for axis in range(3):
                anchoring.origin_m[axis] = row.origin_m[axis]
                anchoring.zero_m[axis] = row.ppp_m[axis] if method == _PPP else row.origin_m[axis]
            start_series(one, anchoring.origin_m)
        elif anchoring.anchor_ns == 0:
            continue
        _read_trace(row, cells, lines[0])
        velocity_m_s = solutions[count].velocity_m_s
        for axis in range(3):
            velocity_m_s[axis] = row.velocity_m_s[axis]
        linked = step_series(
            one,
            lines[0],
            fits[0],
            noise[row.orbits],
            row.orbits,
            (row.time_ns - anchoring.anchor_ns) * 1e-9,
            (row.time_ns - anchoring.last_ns) * 1e-9,
            velocity_m_s,
            method == _VARIOMETRIC,
            row.flags & _SINGLE != 0,
        )
        anchoring.last_ns = row.time_ns
        if not (linked or anchored):
            anchoring.flags |= _LINK_LOST
        solution = solutions[count]
        count += 1
        flags = row.flags & ~_LINK_LOST | anchoring.flags | _HELD
        write_solution(
            solution,
            one,
            row.calibration,
            row.time_ns,
            flags | (row.ppp_flags if method == _PPP else 0),
        )
        solution.anchor_ns, solution.station, solution.method = (
            anchoring.anchor_ns,
            row.station,
            method,
        )
        for axis in range(3):
            if method == _PPP:
                solution.displacement_m[axis] = row.ppp_m[axis]
                solution.sigma_m[axis] *= _PPP_SIGMAS
            solution.displacement_m[axis] -= anchoring.zero_m[axis]
            solution.position_m[axis] = math.nan
    return count
