"""The five systems as they truly fly, and the imperfect ephemerides that they broadcast.

A true orbit is one Keplerian set that never expires, with the first-order effects of the
Earth's oblateness. So a GLONASS state vector taken from it integrates back onto it.
"""

import dataclasses
import math
from typing import Final, NamedTuple

import numpy as np

from groundshift.models.broadcast import (
    EPHEMERIS,
    PackedEphemeris,
    acceleration_m_s2,
    broadcast_state,
    pack_ephemeris,
)
from groundshift.models.geodesy import EARTH_GM_M3_S2, EARTH_RADIUS_M, EARTH_RATE_RAD_S
from groundshift.models.vectors import add_scaled, as_vector
from groundshift_streams.gnss.ephemerides import (
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Navigation,
)
from groundshift_streams.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SYSTEM_LETTERS,
    SYSTEM_SIZE,
    satellite_index,
)
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    GLONASS_AHEAD_OF_UTC_S,
    SECOND_NS,
    WEEK_S,
    leap_seconds,
)
from groundshift_streams.rtcm.encode import encode_ephemeris
from groundshift_streams.rtcm.messages import decode_message


class _Shell(NamedTuple):
    system: int
    first_number: int
    size: int
    planes: int
    turns_per_day: float
    inclination_deg: float
    eccentricity: float


_SHELLS: Final = (
    _Shell(GPS, 1, 30, 6, 2.0, 55.0, 0.012),
    _Shell(GLONASS, 1, 24, 3, 17 / 8, 64.8, 0.001),
    _Shell(GALILEO, 1, 24, 3, 17 / 10, 56.0, 0.0004),
    _Shell(BEIDOU, 19, 24, 3, 13 / 7, 55.0, 0.0006),
    _Shell(BEIDOU, 6, 3, 3, 1.0, 55.0, 0.004),
    _Shell(QZSS, 2, 3, 3, 1.0, 41.0, 0.075),
)
_GEOSYNCHRONOUS_LONGITUDE_DEG: Final = {BEIDOU: 118.0, QZSS: 137.0}
# Opposite satellites of a plane share a frequency.
_GLONASS_CHANNELS: Final = (1, -4, 5, 6) * 2 + (-2, -7, 0, -1) * 2 + (4, -3, 3, 2) * 2
# By system: how often a new set goes out, and how far its toe then lies ahead.
_ISSUE_INTERVALS_S: Final = (7200, 1800, 600, 3600, 3600)
_TOE_LEADS_S: Final = (7200, 900, 0, 0, 3600)
_J2: Final = 1.0826257e-3


def glonass_channel(satellite: int) -> int:
    system, slot = divmod(satellite, SYSTEM_SIZE)
    return _GLONASS_CHANNELS[slot] if system == GLONASS else 0


def _true_orbit(shell: _Shell, member: int, epoch_ns: int, seed: int) -> KeplerEphemeris:
    satellite = satellite_index(shell.system, shell.first_number + member)
    random = np.random.default_rng([seed, satellite])
    tilt_rad = math.radians(shell.inclination_deg + random.normal(0.0, 0.4))
    sin_squared, cosine = math.sin(tilt_rad) ** 2, math.cos(tilt_rad)
    axis_m = 26e6
    for _ in range(5):  # the size at which the ground track repeats
        motion_rad_s = math.sqrt(EARTH_GM_M3_S2 / axis_m**3)
        oblate = _J2 * (EARTH_RADIUS_M / axis_m) ** 2
        node_rate_rad_s = -1.5 * motion_rad_s * oblate * cosine
        faster_rad_s = 0.75 * motion_rad_s * oblate * (1.0 - 1.5 * sin_squared)
        faster_rad_s -= node_rate_rad_s * cosine
        wanted_rad_s = shell.turns_per_day * (EARTH_RATE_RAD_S - node_rate_rad_s) - faster_rad_s
        axis_m = (EARTH_GM_M3_S2 / wanted_rad_s**2) ** (1.0 / 3.0)

    plane, slot = divmod(member, shell.size // shell.planes)
    node_rad = math.tau * plane / shell.planes + 0.7 * shell.system
    argument_rad = math.tau * (slot * shell.planes + plane) / shell.size + random.normal(0.0, 0.05)
    if shell.turns_per_day == 1.0:
        argument_rad = math.radians(_GEOSYNCHRONOUS_LONGITUDE_DEG[shell.system]) - node_rad
    perigee_rad = -math.pi / 2.0 if shell.system == QZSS else random.uniform(-math.pi, math.pi)
    return KeplerEphemeris(
        satellite=satellite,
        navigation=Navigation.INAV if shell.system == GALILEO else Navigation.LEGACY,
        iod=0,
        toe_ns=epoch_ns,
        toc_ns=epoch_ns,
        clock_s=random.uniform(-3e-4, 3e-4),
        clock_rate=random.uniform(-5e-12, 5e-12),
        clock_acceleration_per_s=0.0,
        sqrt_a_sqrt_m=math.sqrt(axis_m),
        eccentricity=shell.eccentricity * random.uniform(0.6, 1.0),
        inclination_rad=tilt_rad,
        inclination_rate_rad_s=0.0,
        node_rad=node_rad,
        node_rate_rad_s=node_rate_rad_s,
        perigee_rad=perigee_rad,
        mean_anomaly_rad=argument_rad - perigee_rad,
        mean_motion_offset_rad_s=faster_rad_s,
        cuc_rad=0.0,
        cus_rad=oblate * sin_squared / 8.0,
        crc_m=oblate * sin_squared * axis_m / 4.0,
        crs_m=0.0,
        cic_rad=0.0,
        cis_rad=0.0,
    )


def _moved_to(orbit: KeplerEphemeris, toe_ns: int) -> KeplerEphemeris:
    """The same orbit and clock, counted from another epoch."""
    system = orbit.satellite // SYSTEM_SIZE
    behind_ns = BEIDOU_BEHIND_GPS_S * SECOND_NS if system == BEIDOU else 0
    gm_m3_s2 = EARTH_GM_M3_S2 if system in (GALILEO, BEIDOU) else 3.986005e14
    spin_rad_s = 7.292115e-5 if system == BEIDOU else EARTH_RATE_RAD_S
    old_week, new_week = ((ns - behind_ns) // (WEEK_S * SECOND_NS) for ns in (orbit.toe_ns, toe_ns))
    later_s = (toe_ns - orbit.toe_ns) / SECOND_NS
    motion_rad_s = math.sqrt(gm_m3_s2) / orbit.sqrt_a_sqrt_m**3 + orbit.mean_motion_offset_rad_s
    node_rad = orbit.node_rad + orbit.node_rate_rad_s * later_s
    return dataclasses.replace(
        orbit,
        toe_ns=toe_ns,
        toc_ns=toe_ns,
        clock_s=orbit.clock_s + orbit.clock_rate * later_s,
        mean_anomaly_rad=math.remainder(orbit.mean_anomaly_rad + motion_rad_s * later_s, math.tau),
        node_rad=math.remainder(node_rad - spin_rad_s * WEEK_S * (new_week - old_week), math.tau),
    )


def _as_record(orbit: KeplerEphemeris) -> PackedEphemeris:
    if orbit.satellite // SYSTEM_SIZE == GLONASS:  # to be evaluated as Keplerian
        orbit = dataclasses.replace(orbit, satellite=satellite_index(GPS, 1))
    packed: PackedEphemeris = pack_ephemeris(orbit)
    return packed


def _state_vector(orbit: KeplerEphemeris) -> GlonassEphemeris:
    record = _as_record(orbit)
    position_m, velocity_m_s, clock_s, clock_rate = broadcast_state(record, orbit.toe_ns, 0.0)
    before_m_s, after_m_s = (broadcast_state(record, orbit.toe_ns, step)[1] for step in (-0.5, 0.5))
    pull_m_s2 = as_vector(np.subtract(after_m_s, before_m_s))
    moscow_s = orbit.toe_ns // SECOND_NS - leap_seconds(orbit.toe_ns) + GLONASS_AHEAD_OF_UTC_S
    return GlonassEphemeris(
        satellite=orbit.satellite,
        channel=glonass_channel(orbit.satellite),
        iod=moscow_s % DAY_S // 900,
        toe_ns=orbit.toe_ns,
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        acceleration_m_s2=add_scaled(pull_m_s2, acceleration_m_s2(position_m, velocity_m_s), -1.0),
        clock_s=clock_s,
        clock_rate=clock_rate,
    )


def _system_offset_s(system: int, time_ns: int) -> int:
    """How far the clock that times a system's uploads runs behind GPS time."""
    return {GLONASS: leap_seconds(time_ns), BEIDOU: BEIDOU_BEHIND_GPS_S}.get(system, 0)


def issue_at(system: int, time_ns: int) -> int:
    """The serial number of the ephemerides that a system is sending."""
    return (time_ns // SECOND_NS - _system_offset_s(system, time_ns)) // _ISSUE_INTERVALS_S[system]


class Constellation:
    def __init__(self, systems: str, start_ns: int, broadcast_error_m: float, seed: int) -> None:
        # The year's start, so that simulations begun at different times share one sky.
        epoch_ns = start_ns - start_ns % (52 * WEEK_S * SECOND_NS) + 3600 * SECOND_NS
        orbits = (
            _true_orbit(shell, member, epoch_ns, seed)
            for shell in _SHELLS
            for member in range(shell.size)
            if SYSTEM_LETTERS[shell.system] in systems
        )
        near_ns = start_ns - start_ns % SECOND_NS
        self._orbits = sorted((_moved_to(o, near_ns) for o in orbits), key=lambda o: o.satellite)
        self._error_m, self._seed = broadcast_error_m, seed
        self._issues: dict[tuple[int, int], list[Ephemeris]] = {}
        self.satellites = np.array([orbit.satellite for orbit in self._orbits])
        self.systems = sorted({orbit.satellite // SYSTEM_SIZE for orbit in self._orbits})

    def truth(self, time_ns: int) -> np.ndarray:
        """EPHEMERIS records, in the order of `satellites`, that are exact on this day."""
        noon_ns = time_ns - time_ns % (DAY_S * SECOND_NS) + DAY_S // 2 * SECOND_NS
        return np.array([_as_record(_moved_to(o, noon_ns)) for o in self._orbits], EPHEMERIS)

    def ephemerides(self, system: int, issue: int) -> list[Ephemeris]:
        """One issue for all of a system's satellites, rounded as on the air."""
        if (system, issue) not in self._issues:
            self._issues.pop((system, issue - 3), None)
            self._issues[system, issue] = [
                self._broadcast(orbit, issue)
                for orbit in self._orbits
                if orbit.satellite // SYSTEM_SIZE == system
            ]
        return self._issues[system, issue]

    def _broadcast(self, orbit: KeplerEphemeris, issue: int) -> Ephemeris:
        system = orbit.satellite // SYSTEM_SIZE
        toe_ns = (issue * _ISSUE_INTERVALS_S[system] + _TOE_LEADS_S[system]) * SECOND_NS
        toe_ns += _system_offset_s(system, toe_ns) * SECOND_NS
        true = _moved_to(orbit, toe_ns)
        random = np.random.default_rng([self._seed, orbit.satellite, issue])
        clock_m, drift_m, radial_m, along_m, across_m = random.normal(0.0, self._error_m, 5)
        axis_m = true.sqrt_a_sqrt_m**2
        wrong = dataclasses.replace(
            true,
            iod=1 if system == BEIDOU else issue % 128,
            clock_s=true.clock_s + clock_m / LIGHT_SPEED_M_S,
            clock_rate=true.clock_rate + drift_m / LIGHT_SPEED_M_S / 14_400.0,
            crs_m=0.4 * radial_m,
            cuc_rad=2.0 * along_m / axis_m,
            inclination_rad=true.inclination_rad + across_m / axis_m,
        )
        frame = encode_ephemeris(_state_vector(wrong) if system == GLONASS else wrong)
        received = decode_message(frame[3:-3], toe_ns)
        assert isinstance(received, Ephemeris)
        return received
