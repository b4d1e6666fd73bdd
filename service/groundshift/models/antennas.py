"""Antenna phase centres and patterns from ANTEX 1.4, resampled for quick look-up.

A band without a calibration takes the one nearest in frequency.
"""

import functools
import math
from collections.abc import Sequence
from typing import Annotated, Final

import numpy as np

from groundshift.models.attitude import block_of
from groundshift.models.vectors import as_vector, dot
from groundshift_streams.gnss.products import Antenna, AntennaBand
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_COUNT, SYSTEM_SIZE
from groundshift_streams.gnss.signals import frequency_hz, signal_code
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Record

_BANDS: Final = 10
_NADIR_STEP_DEG: Final = 0.5
_NADIRS: Final = 33
_GRID_STEP_DEG: Final = 5.0
_AZIMUTHS: Final = 73
_ZENITHS: Final = 19
_CARRIERS: Final = 13  # distinct frequencies among all systems
_PATTERN_UNIT_M: Final = 1e-5  # ANTEX's own resolution
# The middle of each system's z offsets. It leaves a far smaller error than zero would.
_TYPICAL_OFFSETS_M: Final = (1.2, 2.3, 0.9, 1.2, 3.2)


class SatelliteAntenna(Record):
    offset_m: Annotated[Floats, _BANDS, 3]  # from the centre of mass, in body axes
    pattern_m: Annotated[Array, "f4", _BANDS, _NADIRS]
    block: int
    known: bool


SATELLITE_ANTENNA: Final = SatelliteAntenna.dtype


# All zeros is an antenna without calibration.
class ReceiverAntenna(Record):
    offset_m: Annotated[Floats, _CARRIERS, 3]  # from the reference point: east, north, up
    pattern: Annotated[Array, "i2", _CARRIERS, _AZIMUTHS, _ZENITHS]
    carrier: Annotated[Array, "u1", SYSTEM_COUNT, _BANDS]
    known: bool


RECEIVER_ANTENNA: Final = ReceiverAntenna.dtype


@functools.cache
def _carriers_hz() -> dict[tuple[int, int], float]:
    carriers_hz = {
        (system, band): frequency_hz(system, signal_code(f"{band}C"), 0)
        for system in range(SYSTEM_COUNT)
        for band in range(1, _BANDS)
    }
    return {key: hertz for key, hertz in carriers_hz.items() if math.isfinite(hertz)}


def _calibrated(antenna: Antenna) -> list[tuple[int, int]]:
    return sorted(antenna.bands.keys() & _carriers_hz().keys())


def _nearest_band(antenna: Antenna, carrier_hz: float) -> AntennaBand:
    return antenna.bands[
        min(_calibrated(antenna), key=lambda key: abs(_carriers_hz()[key] - carrier_hz))
    ]


def _resample(antenna: Antenna, pattern_m: Floats, step_deg: float, count: int) -> Floats:
    """Beyond its last angle a pattern keeps its last value."""
    angles_deg = antenna.first_angle_deg + antenna.angle_step_deg * np.arange(len(pattern_m))
    if not len(pattern_m):
        return np.zeros(count)
    return np.asarray(np.interp(step_deg * np.arange(count), angles_deg, pattern_m))


def satellite_antennas(antennas: Sequence[Antenna], time_ns: int) -> Array:
    """A record for each satellite number, of the spacecraft that carries it at that time.

    One that the file lacks is not `known`, and has its system's typical offset.
    """
    records = np.zeros(SATELLITE_COUNT, SATELLITE_ANTENNA)
    records["offset_m"][:, :, 2] = np.repeat(_TYPICAL_OFFSETS_M, SYSTEM_SIZE)[:, None]
    current = {
        antenna.satellite: antenna
        for antenna in sorted(antennas, key=lambda antenna: antenna.start_ns or 0)
        if antenna.satellite is not None
        and (antenna.start_ns is None or antenna.start_ns <= time_ns)
        and (antenna.end_ns is None or time_ns <= antenna.end_ns)
        and _calibrated(antenna)
    }
    for satellite, antenna in current.items():
        record = records[satellite]
        record["known"], record["block"] = True, block_of(antenna.name)
        for (system, band), carrier_hz in _carriers_hz().items():
            if system == satellite // SYSTEM_SIZE:
                nearest = _nearest_band(antenna, carrier_hz)
                record["offset_m"][band] = nearest.offset_m
                record["pattern_m"][band] = _resample(
                    antenna, nearest.pattern_m, _NADIR_STEP_DEG, _NADIRS
                )
    return records


@kernel
def satellite_pattern_m(record: SatelliteAntenna, band: int, sin_nadir: float) -> float:
    """To add to the range from the phase centre."""
    nadir_rad = sin_nadir * (1.0 + sin_nadir * sin_nadir / 6.0)  # arcsine, to 0.005 degrees
    place = abs(nadir_rad) * (180.0 / math.pi / _NADIR_STEP_DEG)
    if not place < _NADIRS - 1:
        return float(record.pattern_m[band, _NADIRS - 1])
    index = int(place)
    below, above = record.pattern_m[band, index], record.pattern_m[band, index + 1]
    return float(below + (place - index) * (above - below))


def _type_and_radome(name: str) -> tuple[str, str]:
    """The radome belongs in columns 17 to 20, but people and receivers drop the padding."""
    name = name.upper().strip()
    if len(name) >= 20 and " " not in name[16:20]:
        return name[:16].strip(), name[16:20]
    model, _, radome = name.rpartition(" ")
    return (model.strip(), radome) if model and len(radome) == 4 else (name, "NONE")


def _pattern_grid_m(antenna: Antenna, band: AntennaBand) -> Floats:
    rows_m = [band.pattern_m] * 2 if band.azimuth_pattern_m is None else band.azimuth_pattern_m
    grid_m = np.array([_resample(antenna, row, _GRID_STEP_DEG, _ZENITHS) for row in rows_m])
    given, wanted = np.linspace(0.0, 1.0, len(grid_m)), np.linspace(0.0, 1.0, _AZIMUTHS)
    return np.column_stack([np.interp(wanted, given, column) for column in grid_m.T])


def receiver_antenna(antennas: Sequence[Antenna], name: str) -> tuple[np.void, str | None]:
    """The calibration for an antenna name, and a warning where it is missing or a stand-in."""
    record: np.void = np.zeros(1, RECEIVER_ANTENNA)[0]
    model, radome = _type_and_radome(name)
    if model in ("", "ADVNULLANTENNA"):
        return record, "the antenna type is not given, so no calibration is applied"
    by_radome = {
        _type_and_radome(antenna.name)[1]: antenna
        # A type's mean calibration goes before that of some single antenna.
        for antenna in sorted(antennas, key=lambda antenna: not antenna.serial)
        if antenna.satellite is None
        and _type_and_radome(antenna.name)[0] == model
        and _calibrated(antenna)
    }
    antenna = by_radome.get(radome) or by_radome.get("NONE")
    if antenna is None:
        return record, f"no calibration for antenna {name.strip()!r}; it is used without one"

    distinct_hz = sorted(set(_carriers_hz().values()))
    for key, carrier_hz in _carriers_hz().items():
        record["carrier"][key] = distinct_hz.index(carrier_hz)
    for carrier, carrier_hz in enumerate(distinct_hz):
        band = _nearest_band(antenna, carrier_hz)
        north_m, east_m, up_m = band.offset_m
        record["offset_m"][carrier] = east_m, north_m, up_m
        counts = np.rint(_pattern_grid_m(antenna, band) / _PATTERN_UNIT_M)
        record["pattern"][carrier] = np.clip(np.nan_to_num(counts), -32_767, 32_767)
    record["known"] = True
    if radome in by_radome:
        return record, None
    return record, f"no calibration for antenna {name.strip()!r}; using the one without a radome"


@kernel
def receiver_antenna_m(
    record: ReceiverAntenna,
    system: int,
    band: int,
    line_of_sight_enu: Vector,
    azimuth_rad: float,
    elevation_rad: float,
) -> float:
    """Offset and pattern, to add to the range from the antenna reference point."""
    if not record.known:
        return 0.0
    if not math.isfinite(azimuth_rad + elevation_rad):
        return math.nan
    carrier = record.carrier[system, band]
    turns = azimuth_rad * (0.5 / math.pi)
    around = (turns - math.floor(turns)) * (_AZIMUTHS - 1)
    down = min(max(1.0 - elevation_rad * (2.0 / math.pi), 0.0), 1.0) * (_ZENITHS - 1)
    row, column = min(int(around), _AZIMUTHS - 2), min(int(down), _ZENITHS - 2)
    around, down = around - row, down - column
    grid = record.pattern
    this = (1.0 - down) * grid[carrier, row, column] + down * grid[carrier, row, column + 1]
    row += 1
    beside = (1.0 - down) * grid[carrier, row, column] + down * grid[carrier, row, column + 1]
    pattern_m: float = (this + around * (beside - this)) * _PATTERN_UNIT_M
    return pattern_m - dot(as_vector(record.offset_m[carrier]), line_of_sight_enu)
