"""RTKLIB's models, called with this project's types."""

import pyrtklib5 as rtk

from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.gnss.timescales import SECOND_NS, WEEK_S

_SYSTEMS = (rtk.SYS_GPS, rtk.SYS_GLO, rtk.SYS_GAL, rtk.SYS_CMP, rtk.SYS_QZS)
_KEPLER_FIELDS = {
    "e": "eccentricity",
    "i0": "inclination_rad",
    "idot": "inclination_rate_rad_s",
    "OMG0": "node_rad",
    "OMGd": "node_rate_rad_s",
    "omg": "perigee_rad",
    "M0": "mean_anomaly_rad",
    "deln": "mean_motion_offset_rad_s",
    "cuc": "cuc_rad",
    "cus": "cus_rad",
    "crc": "crc_m",
    "crs": "crs_m",
    "cic": "cic_rad",
    "cis": "cis_rad",
    "f0": "clock_s",
    "f1": "clock_rate",
    "f2": "clock_acceleration_per_s",
}


def array(*values):
    result = rtk.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        result[index] = value
    return result


def values(result, count=3):
    return [result[index] for index in range(count)]


def gps_time(time_ns):
    week, rest_ns = divmod(int(time_ns), WEEK_S * SECOND_NS)
    return rtk.gpst2time(week, rest_ns / SECOND_NS)


def satellite_number(satellite):
    system, slot = divmod(satellite, SYSTEM_SIZE)
    return rtk.satno(_SYSTEMS[system], slot + (193 if system == 4 else 1))


def broadcast(ephemeris, time_ns):
    """Position and clock."""
    position, clock, variance = array(0, 0, 0), array(0), array(0)
    if hasattr(ephemeris, "channel"):
        theirs = rtk.geph_t()
        theirs.taun, theirs.gamn = -ephemeris.clock_s, ephemeris.clock_rate
        for axis in range(3):
            theirs.pos[axis] = ephemeris.position_m[axis]
            theirs.vel[axis] = ephemeris.velocity_m_s[axis]
            theirs.acc[axis] = ephemeris.acceleration_m_s2[axis]
        evaluate = rtk.geph2pos
    else:
        theirs = rtk.eph_t()
        for name, ours in _KEPLER_FIELDS.items():
            setattr(theirs, name, getattr(ephemeris, ours))
        behind_s = 14 if ephemeris.satellite // SYSTEM_SIZE == 3 else 0
        theirs.A, theirs.toc = ephemeris.sqrt_a_sqrt_m**2, gps_time(ephemeris.toc_ns)
        theirs.toes = (ephemeris.toe_ns // SECOND_NS - behind_s) % WEEK_S
        evaluate = rtk.eph2pos
    theirs.sat, theirs.toe = satellite_number(ephemeris.satellite), gps_time(ephemeris.toe_ns)
    evaluate(gps_time(time_ns), theirs, position, clock, variance)
    return values(position), clock[0]
