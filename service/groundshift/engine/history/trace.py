"""A compact trace of every solved epoch, from which any of them can be made the anchor."""

import math
from typing import Annotated, Final

import numpy as np

from groundshift.engine.continuity.phases import Phases, add_phase, set_motion, start_phases
from groundshift.engine.estimators.ppp import PppPosition
from groundshift.engine.residuals.modelling import Residuals
from groundshift.engine.slots import SLOTS
from groundshift.engine.solutions import Flag
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Byte, Float32, Int32, Record, Records

# angles fill 16 bits, which is good to a millimetre at ten metres
_TURN: Final = 65535 / (2 * math.pi)
_QUARTER: Final = 4 * _TURN  # and an elevation spans a quarter turn
_CLASSES_PER_OCTAVE: Final = 2.0  # a weight that is off by a fifth does no harm
_MIDDLE_CLASS: Final = 16  # of the 32 that five bits hold
_SINGLE: Final = int(Flag.SINGLE_FREQUENCY)

_Triple32 = Annotated[Array, "f4", 3]
_Short = Annotated[int, "u2"]


class Row(Record):
    """One station's epoch."""

    time_ns: int
    origin_m: _Triple32  # x(t0) of equation 10, were this the anchor
    velocity_m_s: _Triple32
    ppp_m: _Triple32
    drift_m_s: _Triple32  # what known steady errors may add
    calibration: Annotated[Array, "f4", 2]
    station: Int32
    first: Int32  # of its cells
    flags: _Short
    ppp_flags: _Short
    count: Byte
    grade: Byte
    classic: bool


class Cell(Record):
    """One satellite of a row."""

    level_m: Float32
    azimuth: _Short
    elevation: _Short
    slot: Byte  # plus 128 where the arc starts
    kind: Byte  # system, plus eight times the noise class


class Filled(Record):
    """How much of a page has been written."""

    rows: int
    cells: int


@kernel
def has_room(rows: Records[Row], cells: Records[Cell], filled: Filled) -> bool:
    return filled.rows < len(rows) and filled.cells + SLOTS <= len(cells)


@kernel
def write_trace(
    rows: Records[Row],
    cells: Records[Cell],
    filled: Filled,
    station: int,
    time_ns: int,
    flags: int,
    phases: Phases,
    residuals: Residuals,
    ppp: PppPosition,
    origin_m: Vector,
    drift_m_s: Floats,
    calibration: tuple[float, float],
) -> None:
    row = rows[filled.rows]
    row.station, row.time_ns, row.first, row.grade = station, time_ns, filled.cells, phases.grade
    row.flags, row.ppp_flags, row.classic = flags, ppp.flags, phases.classic
    row.calibration[0], row.calibration[1] = calibration
    for axis in range(3):
        row.origin_m[axis], row.ppp_m[axis] = origin_m[axis], ppp.displacement_m[axis]
        row.velocity_m_s[axis], row.drift_m_s[axis] = phases.velocity_m_s[axis], drift_m_s[axis]
    for slot in range(SLOTS):
        if phases.active[slot]:
            cell, residual = cells[filled.cells], residuals.now[slot]
            filled.cells += 1
            cell.level_m = phases.level_m[slot]
            cell.azimuth = int(min(residual.azimuth_rad * _TURN + 0.5, 65535.0))
            cell.elevation = int(min(residual.elevation_rad * _QUARTER + 0.5, 65535.0))
            cell.slot = slot + 128 * phases.fresh[slot]
            noise_class = _CLASSES_PER_OCTAVE * math.log2(phases.noise[slot]) + _MIDDLE_CLASS
            cell.kind = phases.geometry.system[slot] + 8 * int(noise_class + 0.5)
    row.count = filled.cells - row.first
    filled.rows += 1


@kernel
def read_trace(phases: Phases, row: Row, cells: Records[Cell], step_s: float) -> None:
    start_phases(phases, step_s, row.grade, row.flags & _SINGLE != 0, row.classic)
    set_motion(phases, (0.0, 0.0, 0.0), widened(row.velocity_m_s))
    for index in range(row.first, row.first + row.count):
        cell = cells[index]
        noise = 2.0 ** ((cell.kind // 8 - float(_MIDDLE_CLASS)) / _CLASSES_PER_OCTAVE)
        azimuth_rad, elevation_rad = cell.azimuth / _TURN, cell.elevation / _QUARTER
        direction = (
            math.sin(azimuth_rad) * math.cos(elevation_rad),
            math.cos(azimuth_rad) * math.cos(elevation_rad),
            math.sin(elevation_rad),
        )
        level_m, fresh = np.float64(cell.level_m), cell.slot >= 128
        add_phase(phases, cell.slot % 128, cell.kind % 8, direction, level_m, noise, fresh)


@kernel
def widened(vector: Array) -> Vector:
    return np.float64(vector[0]), np.float64(vector[1]), np.float64(vector[2])
