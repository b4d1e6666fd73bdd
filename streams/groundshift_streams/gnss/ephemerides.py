"""Broadcast ephemerides. Instants are GPS time whatever the system; units are SI and radians."""

from dataclasses import dataclass
from enum import IntEnum


class Navigation(IntEnum):
    """Which message a set came in. Galileo's two share IODs but not clocks."""

    LEGACY = 0  # GPS and QZSS LNAV, GLONASS FDMA, BeiDou D1 and D2
    INAV = 1
    FNAV = 2


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    satellite: int
    navigation: Navigation
    iod: int  # IODE, IODnav or AODE, as broadcast
    toe_ns: int
    toc_ns: int
    clock_s: float
    clock_rate: float
    clock_acceleration_per_s: float
    sqrt_a_sqrt_m: float
    eccentricity: float
    inclination_rad: float
    inclination_rate_rad_s: float
    node_rad: float
    node_rate_rad_s: float
    perigee_rad: float
    mean_anomaly_rad: float
    mean_motion_offset_rad_s: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    # GPS and QZSS: TGD, 0. Galileo: BGD E1/E5a, E1/E5b. BeiDou: TGD1, TGD2.
    group_delays_s: tuple[float, float] = (0.0, 0.0)
    healthy: bool = True


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    satellite: int
    channel: int  # -7 to 6, or UNKNOWN_CHANNEL
    iod: int  # tb: quarter hours of the Moscow day
    toe_ns: int
    position_m: tuple[float, float, float]
    velocity_m_s: tuple[float, float, float]
    acceleration_m_s2: tuple[float, float, float]
    clock_s: float  # minus tau_n
    clock_rate: float  # gamma_n
    healthy: bool = True


Ephemeris = KeplerEphemeris | GlonassEphemeris
