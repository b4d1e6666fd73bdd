"""The Sun and Moon: ERFA's series once an hour, and a cubic in between."""

import functools
import math
from typing import Annotated, Final

import erfa
import numpy as np

from groundshift.models.vectors import add_scaled, as_vector, turn_about_z
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, leap_seconds
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Record

HOUR_NS: Final = 3600 * SECOND_NS


# Cubics in hours since the hour began, highest power first, in axes that match ECEF then.
class Sky(Record):
    hour: int
    sun_m: Annotated[Floats, 4, 3]
    moon_m: Annotated[Floats, 4, 3]


SKY: Final = Sky.dtype

_GPS_EPOCH_JULIAN_DAY: Final = 2_444_244.5
_TT_AHEAD_OF_GPS_S: Final = 51.184
_TURN_PER_HOUR_RAD: Final = 2.0 * math.pi * 1.00273781191135448 / 24.0


@functools.lru_cache(maxsize=64)
def sky_for_hour(hour: int) -> np.void:
    """The record for `time_ns // HOUR_NS`. It holds five minutes past both ends.

    UTC stands in for UT1, and the pole for its mean: that moves a tide by under 0.05 mm.
    """
    hours = np.linspace(-0.1, 1.1, 4)
    tt_days = (hour + hours) / 24.0 + _TT_AHEAD_OF_GPS_S / DAY_S
    ut_day = hour / 24.0 - leap_seconds(hour * HOUR_NS) / DAY_S
    to_earth = erfa.rz(
        erfa.era00(_GPS_EPOCH_JULIAN_DAY, ut_day), erfa.c2i00b(_GPS_EPOCH_JULIAN_DAY, tt_days)
    )
    earth, _, _ = erfa.ufunc.epv00(_GPS_EPOCH_JULIAN_DAY, tt_days)
    moon = erfa.moon98(_GPS_EPOCH_JULIAN_DAY, tt_days)
    record: np.void = np.zeros(1, SKY)[0]
    record["hour"] = hour
    record["sun_m"] = np.polyfit(hours, erfa.rxp(to_earth, -earth["p"] * erfa.DAU), 3)
    record["moon_m"] = np.polyfit(hours, erfa.rxp(to_earth, moon["p"] * erfa.DAU), 3)
    return record


@kernel
def _body_m(cubic_m: Floats, hours: float) -> Vector:
    position_m = (0.0, 0.0, 0.0)
    for power in range(4):
        position_m = add_scaled(as_vector(cubic_m[power]), position_m, hours)
    return turn_about_z(position_m, -_TURN_PER_HOUR_RAD * hours)


@kernel
def sun_moon_m(record: Sky, time_ns: int) -> tuple[Vector, Vector]:
    """Geometric ECEF positions."""
    hours = (time_ns - record.hour * HOUR_NS) / HOUR_NS
    return _body_m(record.sun_m, hours), _body_m(record.moon_m, hours)
