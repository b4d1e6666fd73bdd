"""What a stream says about its station: 1005 to 1008, 1013, 1033 and 1230."""

import functools
import math
from typing import Final

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.signals import signal_code
from groundshift_streams.gnss.stations import (
    GlonassBiases,
    StationClock,
    StationEquipment,
    StationPosition,
)
from groundshift_streams.gnss.timescales import DAY_S, GPS_EPOCH_UNIX_S, SECOND_NS, from_unix_ns
from groundshift_streams.rtcm.data_fields import Fields, read_fields
from groundshift_streams.rtcm.message_types import STATION_CLOCK

StationMessage = StationPosition | StationEquipment | StationClock | GlonassBiases

GPS_EPOCH_MJD: Final = 44_244
UNKNOWN_LEAP_SECONDS: Final = 255
BIAS_SIGNALS: Final = tuple(map(signal_code, ("1C", "1P", "2C", "2P")))

_BIAS_FIELDS: Final = ("DF423", "DF424", "DF425", "DF426")
# Each text of StationEquipment, and its length. An empty text has only the latter.
_TEXT_FIELDS: Final = (
    ("DF030", "DF029"),
    ("DF033", "DF032"),
    ("DF228", "DF227"),
    ("DF230", "DF229"),
    ("DF232", "DF231"),
)
_INVALID_BIAS_M: Final = -(2**15) * 0.02
_EARTH_SURFACE_M: Final = (6.33e6, 6.40e6)


def _position(fields: Fields) -> StationPosition | None:
    position_m = (fields["DF025"], fields["DF026"], fields["DF027"])
    if not any(position_m):  # a receiver that has not been given its position
        return None
    if not _EARTH_SURFACE_M[0] < math.hypot(*position_m) < _EARTH_SURFACE_M[1]:
        raise InputError("the position is not on the Earth's surface")
    return StationPosition(position_m, fields.get("DF028"), physical=not fields["DF141"])


def _equipment(fields: Fields) -> StationEquipment:
    return StationEquipment(*(fields.get(text, "") for text, n in _TEXT_FIELDS if n in fields))


def _clock(fields: Fields) -> StationClock:
    mjd, second, leaps = fields["DF051"], fields["DF052"], fields["DF054"]
    if second > DAY_S:
        raise InputError("the second lies beyond the day")
    days = (mjd - GPS_EPOCH_MJD) % 2**16  # the field wraps in 2038
    time_ns = from_unix_ns((GPS_EPOCH_UNIX_S + days * DAY_S + second) * SECOND_NS)
    return StationClock(time_ns, None if leaps == UNKNOWN_LEAP_SECONDS else leaps)


def _glonass_biases(fields: Fields) -> GlonassBiases:
    biases_m = zip(BIAS_SIGNALS, map(fields.get, _BIAS_FIELDS), strict=True)
    valid = [(signal, m) for signal, m in biases_m if m is not None and m != _INVALID_BIAS_M]
    return GlonassBiases(bool(fields["DF421"]), tuple(valid))


# pyrtcm needs as long for one of these as the engine for ten epochs, and stations repeat them, all
# in the same second. The size holds three kinds from each of 10,000 stations.
@functools.lru_cache(maxsize=2**15)
def decode_station(payload: bytes) -> StationMessage | None:
    """The station ID is often 0, so names nothing."""
    fields = read_fields(payload)
    number = fields["DF002"]
    if number in (1005, 1006):
        return _position(fields)
    if number == STATION_CLOCK:
        return _clock(fields)
    return _glonass_biases(fields) if number == 1230 else _equipment(fields)
