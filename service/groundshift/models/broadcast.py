"""Satellite orbits and clocks from broadcast ephemerides.

[1] IS-GPS-200, table 20-IV and section 20.3.3.3.3.1. Galileo and QZSS follow it.
[2] BeiDou B1I ICD 3.0, section 5.2.4.12.
[3] GLONASS ICD 5.1, appendix A.3.1.2.
[4] IGS SSR format 1.00, the orbit correction.
"""

import dataclasses
import math
from typing import Annotated, Any, Final

import numpy as np

from groundshift.models.geodesy import EARTH_GM_M3_S2, EARTH_RATE_RAD_S
from groundshift.models.vectors import (
    add,
    add_scaled,
    as_vector,
    combine,
    cross,
    dot,
    scale,
    turn_about_z,
    unit,
)
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.gnss.timescales import BEIDOU_BEHIND_GPS_S, DAY_S, SECOND_NS, WEEK_S
from groundshift_streams.jit import Vector, kernel
from groundshift_streams.records import Byte, Int32, Pair, Record, Triple


# The fields of both kinds of ephemeris, by the same names. Those a kind lacks are zero.
class PackedEphemeris(Record):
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
    group_delays_s: Pair
    position_m: Triple
    velocity_m_s: Triple
    acceleration_m_s2: Triple
    satellite: int
    iod: Int32
    navigation: Byte
    channel: Annotated[int, "i1"]
    healthy: bool


EPHEMERIS: Final = PackedEphemeris.dtype

_GPS_GM_M3_S2: Final = 3.986005e14
_BEIDOU_GLONASS_EARTH_RATE_RAD_S: Final = 7.292115e-5
_GEOSTATIONARY_TILT_RAD: Final = math.radians(5.0)
_OBLATENESS_M2: Final = 1.5 * 1.0826257e-3 * 6_378_136.0**2  # 3/2 J2 a^2 of PZ-90
_GLONASS_STEP_S: Final = 60.0


def pack_ephemeris(ephemeris: Ephemeris) -> Any:
    record: np.void = np.zeros(1, EPHEMERIS)[0]
    record["toc_ns"] = ephemeris.toe_ns  # GLONASS has one epoch for orbit and clock
    for field in dataclasses.fields(ephemeris):
        record[field.name] = getattr(ephemeris, field.name)
    return record


@kernel
def acceleration_m_s2(position_m: Vector, velocity_m_s: Vector) -> Vector:
    """Gravity with J2, and the centrifugal and Coriolis terms, in ECEF [3]."""
    x_m, y_m, z_m = position_m
    inverse_square = 1.0 / dot(position_m, position_m)
    central = -EARTH_GM_M3_S2 * inverse_square * math.sqrt(inverse_square)
    oblate = central * _OBLATENESS_M2 * inverse_square
    radial = central + oblate * (1.0 - 5.0 * z_m * z_m * inverse_square)
    spin = _BEIDOU_GLONASS_EARTH_RATE_RAD_S
    return (
        (radial + spin * spin) * x_m + 2.0 * spin * velocity_m_s[1],
        (radial + spin * spin) * y_m - 2.0 * spin * velocity_m_s[0],
        (radial + 2.0 * oblate) * z_m,
    )


@kernel
def relativistic_clock_s(position_m: Vector, velocity_m_s: Vector) -> float:
    """The periodic term -2 r.v / c^2, to add to a satellite clock [1]."""
    return -2.0 * dot(position_m, velocity_m_s) / LIGHT_SPEED_M_S**2


@kernel
def ssr_offset_m(position_m: Vector, velocity_m_s: Vector, radial_along_cross_m: Vector) -> Vector:
    """An SSR orbit correction in ECEF, to subtract from the broadcast position [4]."""
    along = unit(velocity_m_s)
    across = unit(cross(position_m, velocity_m_s))
    return combine((cross(along, across), along, across), radial_along_cross_m)


@kernel
def _glonass_orbit(record: PackedEphemeris, since_toe_s: float) -> tuple[Vector, Vector]:
    """Fourth-order Runge-Kutta [3]. Only the last step varies, so the orbit is continuous."""
    position, velocity = as_vector(record.position_m), as_vector(record.velocity_m_s)
    lunisolar = as_vector(record.acceleration_m_s2)
    left_s = since_toe_s
    while left_s != 0.0:
        step_s = math.copysign(min(abs(left_s), _GLONASS_STEP_S), left_s)
        left_s -= step_s
        start_position, start_velocity = position, velocity
        stage_position, stage_velocity = position, velocity
        for stage in range(4):
            pull = add(acceleration_m_s2(stage_position, stage_velocity), lunisolar)
            weight_s = step_s / 3.0 if stage in (1, 2) else step_s / 6.0
            position = add_scaled(position, stage_velocity, weight_s)
            velocity = add_scaled(velocity, pull, weight_s)
            ahead_s = step_s if stage == 2 else step_s / 2.0
            stage_position = add_scaled(start_position, stage_velocity, ahead_s)
            stage_velocity = add_scaled(start_velocity, pull, ahead_s)
    return position, velocity


@kernel
def _orbit_about_node(
    record: PackedEphemeris, since_toe_s: float, gm_m3_s2: float
) -> tuple[Vector, Vector]:
    """Position and velocity in axes whose x points to the ascending node [1]."""
    axis_m, eccentricity = record.sqrt_a_sqrt_m**2, record.eccentricity
    motion_rad_s = math.sqrt(gm_m3_s2 / axis_m**3) + record.mean_motion_offset_rad_s
    mean_rad = record.mean_anomaly_rad + motion_rad_s * since_toe_s
    eccentric_rad = mean_rad
    for _ in range(12):
        miss_rad = eccentric_rad - eccentricity * math.sin(eccentric_rad) - mean_rad
        eccentric_rad -= miss_rad / (1.0 - eccentricity * math.cos(eccentric_rad))
        if abs(miss_rad) < 1e-9:  # Newton's step has just squared this
            break
    sin_e, cos_e = math.sin(eccentric_rad), math.cos(eccentric_rad)
    nearness = 1.0 - eccentricity * cos_e
    roundness = math.sqrt(1.0 - eccentricity * eccentricity)
    argument_rad = math.atan2(roundness * sin_e, cos_e - eccentricity) + record.perigee_rad
    argument_rate = motion_rad_s * roundness / nearness**2

    sin_2u, cos_2u = math.sin(2.0 * argument_rad), math.cos(2.0 * argument_rad)
    sin_rate, cos_rate = 2.0 * argument_rate * cos_2u, -2.0 * argument_rate * sin_2u
    argument_rad += record.cus_rad * sin_2u + record.cuc_rad * cos_2u
    argument_rate += record.cus_rad * sin_rate + record.cuc_rad * cos_rate
    radius_m = axis_m * nearness + record.crs_m * sin_2u + record.crc_m * cos_2u
    radius_rate = axis_m * eccentricity * sin_e * motion_rad_s / nearness
    radius_rate += record.crs_m * sin_rate + record.crc_m * cos_rate
    tilt_rad = record.inclination_rad + record.inclination_rate_rad_s * since_toe_s
    tilt_rad += record.cis_rad * sin_2u + record.cic_rad * cos_2u
    tilt_rate = record.inclination_rate_rad_s + record.cis_rad * sin_rate
    tilt_rate += record.cic_rad * cos_rate

    sin_u, cos_u = math.sin(argument_rad), math.cos(argument_rad)
    sin_i, cos_i = math.sin(tilt_rad), math.cos(tilt_rad)
    radial = (cos_u, sin_u * cos_i, sin_u * sin_i)
    along = (-sin_u, cos_u * cos_i, cos_u * sin_i)
    speeds_m_s = (radius_rate, radius_m * argument_rate, radius_m * sin_u * tilt_rate)
    return scale(radial, radius_m), combine((radial, along, (0.0, -sin_i, cos_i)), speeds_m_s)


@kernel
def _spin(
    position_m: Vector, velocity_m_s: Vector, angle_rad: float, rate_rad_s: float
) -> tuple[Vector, Vector]:
    carried_m_s = add_scaled(velocity_m_s, (-position_m[1], position_m[0], 0.0), rate_rad_s)
    return turn_about_z(position_m, angle_rad), turn_about_z(carried_m_s, angle_rad)


@kernel
def _untilt(vector: Vector) -> Vector:
    sine, cosine = math.sin(_GEOSTATIONARY_TILT_RAD), math.cos(_GEOSTATIONARY_TILT_RAD)
    return vector[0], cosine * vector[1] - sine * vector[2], sine * vector[1] + cosine * vector[2]


@kernel
def _kepler_orbit(record: PackedEphemeris, since_toe_s: float) -> tuple[Vector, Vector]:
    system = record.satellite // SYSTEM_SIZE
    beidou = system == BEIDOU
    gm_m3_s2 = EARTH_GM_M3_S2 if beidou or system == GALILEO else _GPS_GM_M3_S2
    spin_rad_s = _BEIDOU_GLONASS_EARTH_RATE_RAD_S if beidou else EARTH_RATE_RAD_S
    toe_s = (record.toe_ns // SECOND_NS - (BEIDOU_BEHIND_GPS_S if beidou else 0)) % WEEK_S

    position, velocity = _orbit_about_node(record, since_toe_s, gm_m3_s2)
    node_rad = record.node_rad + record.node_rate_rad_s * since_toe_s - spin_rad_s * toe_s
    position, velocity = _spin(position, velocity, node_rad, record.node_rate_rad_s)
    # BeiDou gives its geostationary orbits in a tilted frame [2]. Numbers get reassigned, so
    # the inclination tells which they are.
    if beidou and abs(record.inclination_rad) < 0.5:
        position, velocity = _untilt(position), _untilt(velocity)
    return _spin(position, velocity, -spin_rad_s * since_toe_s, -spin_rad_s)


@kernel
def broadcast_state(
    record: PackedEphemeris, time_ns: int, offset_s: float
) -> tuple[Vector, Vector, float, float]:
    """ECEF position (m) and velocity (m/s), clock (s) and clock rate at `time_ns + offset_s`.

    The clock holds the relativistic term and no group delay. All is NaN beyond a day from toe.
    """
    since_toe_s = (time_ns - record.toe_ns) / SECOND_NS + offset_s
    if not abs(since_toe_s) <= DAY_S:
        unknown = (math.nan, math.nan, math.nan)
        return unknown, unknown, math.nan, math.nan
    since_toc_s = (time_ns - record.toc_ns) / SECOND_NS + offset_s
    drift = record.clock_acceleration_per_s * since_toc_s
    clock_s = record.clock_s + (record.clock_rate + drift) * since_toc_s
    clock_rate = record.clock_rate + 2.0 * drift
    if record.satellite // SYSTEM_SIZE == GLONASS:  # its clock terms include relativity
        position, velocity = _glonass_orbit(record, since_toe_s)
        return position, velocity, clock_s, clock_rate
    position, velocity = _kepler_orbit(record, since_toe_s)
    clock_s += relativistic_clock_s(position, velocity)
    clock_rate += relativistic_clock_s(velocity, velocity)  # the product rule
    clock_rate += relativistic_clock_s(position, acceleration_m_s2(position, velocity))
    return position, velocity, clock_s, clock_rate
