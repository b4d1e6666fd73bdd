"""Broadcast ephemerides: 1019, 1020, 1042, 1044, 1045 and 1046."""

import math
from typing import Final, NamedTuple

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.ephemerides import GlonassEphemeris, KeplerEphemeris, Navigation
from groundshift_streams.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    satellite_index,
)
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL
from groundshift_streams.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    GLONASS_AHEAD_OF_UTC_S,
    SECOND_NS,
    WEEK_S,
    from_gps_calendar,
    leap_seconds,
    nearest_in_period,
)
from groundshift_streams.rtcm.fields import Field, Layout, Reader, signed, spare, unsigned
from groundshift_streams.rtcm.msm import CHANNEL_OFFSET, MAX_CHANNEL_FIELD

WEEK_NS: Final = WEEK_S * SECOND_NS
DAY_NS: Final = DAY_S * SECOND_NS
ERA_NS: Final = 1024 * WEEK_NS
WEEK_EDGE_S: Final = 4 * 3600  # this near an end of the week, toe and sending may straddle it
GLONASS_CYCLE_DAYS: Final = 1461
GLONASS_FIRST_CYCLE_NS: Final = from_gps_calendar(1996, 1, 1)

# Higher indices say that the operator predicts no accuracy: URA 15 (IS-GPS-200, 20.3.3.3.1.3, and
# the same for QZSS and BeiDou), and Galileo's spare values and 255 (OS SIS ICD, 5.1.12).
_WORST_URA: Final = 14
_WORST_SISA: Final = 125
_LOWEST_ORBIT_M: Final = 2.0e7
_HIGHEST_ORBIT_M: Final = 5.0e7
_STALEST_GLONASS_NS: Final = 30 * DAY_NS  # a day number further off is taken to be unset


def _angle(name: str) -> Field:
    return signed(name, 32, math.pi * 2**-31)


def _rate(name: str, width: int) -> Field:
    return signed(name, width, math.pi * 2**-43)


def _clock(widths: tuple[int, int, int], powers: tuple[int, int, int]) -> tuple[Field, ...]:
    names = ("clock_acceleration_per_s", "clock_rate", "clock_s")
    return tuple(map(signed, names, widths, (2.0**power for power in powers)))


def _orbit(toe: Field, width: int = 16, metres: int = -5, radians: int = -29) -> tuple[Field, ...]:
    """The run of fields that all systems share; the arguments size the harmonic terms."""
    return (
        signed("crs_m", width, 2.0**metres),
        _rate("mean_motion_offset_rad_s", 16),
        _angle("mean_anomaly_rad"),
        signed("cuc_rad", width, 2.0**radians),
        unsigned("eccentricity", 32, 2**-33),
        signed("cus_rad", width, 2.0**radians),
        unsigned("sqrt_a_sqrt_m", 32, 2**-19),
        toe,
        signed("cic_rad", width, 2.0**radians),
        _angle("node_rad"),
        signed("cis_rad", width, 2.0**radians),
        _angle("inclination_rad"),
        signed("crc_m", width, 2.0**metres),
        _angle("perigee_rad"),
        _rate("node_rate_rad_s", 24),
    )


_INCLINATION_RATE: Final = _rate("inclination_rate_rad_s", 14)
_URA: Final = unsigned("accuracy", 4)
_GPS_CLOCK: Final = _clock((8, 16, 22), (-55, -43, -31))
_GPS_ORBIT: Final = _orbit(unsigned("toe_s", 16, 16))
_GALILEO: Final = (
    unsigned("number", 6), unsigned("week", 12), unsigned("iod", 10), unsigned("accuracy", 8),
    _INCLINATION_RATE, unsigned("toc_s", 14, 60), *_clock((6, 21, 31), (-59, -46, -34)),
    *_orbit(unsigned("toe_s", 14, 60)), signed("delay_s", 10, 2**-32),
)  # fmt: skip


class KeplerFormat(NamedTuple):
    system: int
    navigation: Navigation
    first_week: int  # the GPS week of the system's week 0
    layout: Layout
    faults: int = -1  # the health bits that make a satellite unusable

    @property
    def week_start_ns(self) -> int:
        """Where the system's week 0 begins."""
        behind_s = BEIDOU_BEHIND_GPS_S if self.system == BEIDOU else 0
        return self.first_week * WEEK_NS + behind_s * SECOND_NS


KEPLER_FORMATS: Final = {
    1019: KeplerFormat(GPS, Navigation.LEGACY, 0, Layout(
        unsigned("number", 6), unsigned("week", 10), _URA, spare(2), _INCLINATION_RATE,
        unsigned("iod", 8), unsigned("toc_s", 16, 16), *_GPS_CLOCK, unsigned("iodc", 10),
        *_GPS_ORBIT, signed("delay_s", 8, 2**-31), unsigned("health", 6), spare(2),
    )),
    1042: KeplerFormat(BEIDOU, Navigation.LEGACY, 1356, Layout(
        unsigned("number", 6), unsigned("week", 13), _URA, _INCLINATION_RATE,
        unsigned("iod", 5), unsigned("toc_s", 17, 8), *_clock((11, 22, 24), (-66, -50, -33)),
        spare(5), *_orbit(unsigned("toe_s", 17, 8), 18, -6, -31),
        signed("delay_s", 10, 1e-10), signed("second_delay_s", 10, 1e-10), unsigned("health", 1),
    )),
    # The last health bit is for L6 or L1C/B, and is set on satellites that are fit for use.
    1044: KeplerFormat(QZSS, Navigation.LEGACY, 0, Layout(
        unsigned("number", 4), unsigned("toc_s", 16, 16), *_GPS_CLOCK, unsigned("iod", 8),
        *_GPS_ORBIT, _INCLINATION_RATE, spare(2), unsigned("week", 10), _URA,
        unsigned("health", 6), signed("delay_s", 8, 2**-31), unsigned("iodc", 10), spare(1),
    ), faults=0b101110),
    1045: KeplerFormat(GALILEO, Navigation.FNAV, 1024, Layout(
        *_GALILEO, unsigned("health", 3), spare(7),
    )),
    1046: KeplerFormat(GALILEO, Navigation.INAV, 1024, Layout(
        *_GALILEO, signed("second_delay_s", 10, 2**-32), unsigned("health", 6), spare(2),
    )),
}  # fmt: skip


def _magnitude(name: str, width: int, unit: float) -> Field:
    return Field(name, width, "sign-magnitude", unit)


GLONASS_LAYOUT: Final = Layout(
    unsigned("number", 6), unsigned("channel", 5), spare(4),
    unsigned("hour", 5), unsigned("minute", 6), spare(1), unsigned("health", 1), spare(1),
    unsigned("iod", 7),
    *(
        field
        for axis in "xyz"
        for field in (
            _magnitude(f"{axis}_m_s", 24, 1000 * 2**-20),
            _magnitude(f"{axis}_m", 27, 1000 * 2**-11),
            _magnitude(f"{axis}_m_s2", 5, 1000 * 2**-30),
        )
    ),
    spare(1), _magnitude("clock_rate", 11, 2**-40), spare(2), unsigned("malfunction", 1),
    _magnitude("tau_s", 22, 2**-30), spare(15), unsigned("day", 11), spare(81),
)  # fmt: skip


def _check(number: int, radius_m: float) -> None:
    if number == 0:
        raise InputError("the satellite number is 0")
    if not _LOWEST_ORBIT_M < radius_m < _HIGHEST_ORBIT_M:
        raise InputError(f"no navigation satellite orbits at {radius_m / 1000:.0f} km")


def decode_kepler(reader: Reader, form: KeplerFormat, reference_ns: int) -> KeplerEphemeris:
    """The week counts modulo 1,024, which also suits senders that give Galileo the GPS week."""
    values = reader.read(form.layout)
    number, toe_s, toc_s = values.pop("number"), values.pop("toe_s"), values.pop("toc_s")
    _check(number, values["sqrt_a_sqrt_m"] ** 2)
    if max(toe_s, toc_s) >= WEEK_S:
        raise InputError("toe or toc lies beyond the week")

    sent_ns = form.week_start_ns + values.pop("week") * WEEK_NS + toe_s * SECOND_NS
    toe_ns = nearest_in_period(sent_ns, ERA_NS, reference_ns)
    # The week is that of sending. Elsewhere in the week a set that looks old is old.
    if toe_s <= WEEK_EDGE_S and toe_ns < reference_ns - WEEK_NS // 2:
        toe_ns += WEEK_NS
    elif toe_s >= WEEK_S - WEEK_EDGE_S and toe_ns > reference_ns + WEEK_NS // 2:
        toe_ns -= WEEK_NS

    values.pop("iodc", None)
    predicted = values.pop("accuracy") <= (_WORST_SISA if form.system == GALILEO else _WORST_URA)
    return KeplerEphemeris(
        satellite=satellite_index(form.system, number),
        navigation=form.navigation,
        toe_ns=toe_ns,
        toc_ns=nearest_in_period(toe_ns + (toc_s - toe_s) * SECOND_NS, WEEK_NS, toe_ns),
        group_delays_s=(values.pop("delay_s"), values.pop("second_delay_s", 0.0)),
        healthy=not values.pop("health") & form.faults and predicted,
        **values,
    )


def from_moscow_time(of_day_s: int, reference_ns: int) -> int:
    """The instant nearest the reference at which GLONASS time has this time of day."""
    leap_ns = leap_seconds(reference_ns) * SECOND_NS
    utc_ns = (of_day_s - GLONASS_AHEAD_OF_UTC_S) * SECOND_NS
    time_ns = nearest_in_period(utc_ns + leap_ns, DAY_NS, reference_ns)
    return time_ns - leap_ns + leap_seconds(time_ns) * SECOND_NS


def to_moscow_time(time_ns: int) -> int:
    """GLONASS time, counted from the same midnight as GPS time."""
    return time_ns + (GLONASS_AHEAD_OF_UTC_S - leap_seconds(time_ns)) * SECOND_NS


def decode_glonass(reader: Reader, reference_ns: int) -> GlonassEphemeris:
    values = reader.read(GLONASS_LAYOUT)
    position_m = (values["x_m"], values["y_m"], values["z_m"])
    _check(values["number"], math.hypot(*position_m))
    if values["iod"] > 96:
        raise InputError("tb lies beyond the day")

    # The day number keeps yesterday's set from passing as today's.
    if 0 < values["day"] <= GLONASS_CYCLE_DAYS:
        sent_s = (values["day"] - 1) * DAY_S + values["hour"] * 3600 + values["minute"] * 60
        sent_ns = GLONASS_FIRST_CYCLE_NS + (sent_s - GLONASS_AHEAD_OF_UTC_S) * SECOND_NS
        sent_ns = nearest_in_period(sent_ns, GLONASS_CYCLE_DAYS * DAY_NS, reference_ns)
        if abs(sent_ns - reference_ns) < _STALEST_GLONASS_NS:
            reference_ns = sent_ns

    known = values["channel"] <= MAX_CHANNEL_FIELD
    return GlonassEphemeris(
        satellite=satellite_index(GLONASS, values["number"]),
        channel=values["channel"] - CHANNEL_OFFSET if known else UNKNOWN_CHANNEL,
        iod=values["iod"],
        toe_ns=from_moscow_time(values["iod"] * 900, reference_ns),
        position_m=position_m,
        velocity_m_s=(values["x_m_s"], values["y_m_s"], values["z_m_s"]),
        acceleration_m_s2=(values["x_m_s2"], values["y_m_s2"], values["z_m_s2"]),
        clock_s=-values["tau_s"],
        clock_rate=values["clock_rate"],
        healthy=not (values["health"] or values["malfunction"]),
    )
