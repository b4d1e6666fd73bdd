"""What analysis centres publish: orbits, clocks, biases, antennas, loading and coordinates."""

from dataclasses import dataclass
from typing import NamedTuple

from groundshift_streams.jit import Array, Floats


@dataclass(frozen=True, slots=True)
class PreciseOrbits:
    """An SP3 file. The second axis is the satellite index; what is missing is NaN."""

    times_ns: Array
    positions_m: Floats  # (epochs, SATELLITE_COUNT, 3), centre of mass
    clocks_s: Floats  # (epochs, SATELLITE_COUNT), without the relativistic term


@dataclass(frozen=True, slots=True)
class PreciseClocks:
    """The satellite records of a CLK file."""

    times_ns: Array
    clocks_s: Floats  # (epochs, SATELLITE_COUNT)


class ObservableBias(NamedTuple):
    """A satellite's observable-specific bias from Bias-SINEX: subtract it from the observation."""

    satellite: int
    signal: int
    phase: bool
    start_ns: int
    end_ns: int
    bias_m: float


@dataclass(frozen=True, slots=True)
class AntennaBand:
    offset_m: tuple[float, float, float]  # receiver: north, east, up. Satellite: x, y, z.
    pattern_m: Floats  # by zenith or nadir angle
    azimuth_pattern_m: Floats | None = None  # (azimuths from 0 to 360 inclusive, angles)


@dataclass(frozen=True, slots=True)
class Antenna:
    """One ANTEX entry."""

    name: str  # receiver: type and radome, 20 columns. Satellite: its block, like `BLOCK IIF`.
    satellite: int | None
    serial: str  # receiver: serial number, mostly empty. Satellite: its SVN, like `G063`.
    start_ns: int | None
    end_ns: int | None
    first_angle_deg: float
    angle_step_deg: float
    bands: dict[tuple[int, int], AntennaBand]  # by system and band


@dataclass(frozen=True, slots=True)
class OceanLoading:
    """One BLQ entry. Rows are up, west, south; columns M2 S2 N2 K2 K1 O1 P1 Q1 Mf Mm Ssa."""

    station: str
    amplitudes_m: Floats
    phases_deg: Floats
    longitude_deg: float | None = None
    latitude_deg: float | None = None


@dataclass(frozen=True, slots=True)
class StationCoordinates:
    """One SINEX solution for a marker."""

    station: str
    epoch_ns: int
    position_m: tuple[float, float, float]
    velocity_m_yr: tuple[float, float, float] | None = None
