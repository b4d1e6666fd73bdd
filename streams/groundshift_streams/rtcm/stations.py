"""What a stream says about its station: 1005 to 1008, 1013, 1033 and 1230."""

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
from groundshift_streams.rtcm.fields import Layout, Reader, signed, spare, unsigned
from groundshift_streams.rtcm.message_types import STATION_CLOCK

StationMessage = StationPosition | StationEquipment | StationClock | GlonassBiases

GPS_EPOCH_MJD: Final = 44_244
UNKNOWN_LEAP_SECONDS: Final = 255
BIAS_SIGNALS: Final = tuple(map(signal_code, ("1C", "1P", "2C", "2P")))

POSITION: Final = Layout(
    spare(6), unsigned("systems", 3), unsigned("virtual", 1), signed("x_m", 38, 1e-4), spare(2),
    signed("y_m", 38, 1e-4), spare(2), signed("z_m", 38, 1e-4),
)  # fmt: skip
HEIGHT: Final = Layout(unsigned("height_m", 16, 1e-4))
CLOCK: Final = Layout(unsigned("mjd", 16), unsigned("second", 17), spare(5), unsigned("leaps", 8))
BIAS: Final = Layout(signed("bias_m", 16, 0.02))

_INVALID_BIAS_M: Final = -(2**15) * 0.02
_EARTH_SURFACE_M: Final = (6.33e6, 6.40e6)


def _position(reader: Reader, number: int) -> StationPosition | None:
    values = reader.read(POSITION)
    position_m = (values["x_m"], values["y_m"], values["z_m"])
    height_m = reader.read(HEIGHT)["height_m"] if number == 1006 else None
    if not any(position_m):  # a receiver that has not been given its position
        return None
    if not _EARTH_SURFACE_M[0] < math.hypot(*position_m) < _EARTH_SURFACE_M[1]:
        raise InputError("the position is not on the Earth's surface")
    return StationPosition(position_m, height_m, physical=not values["virtual"])


def _equipment(reader: Reader, number: int) -> StationEquipment:
    antenna = reader.text()
    reader.take(8)  # set-up ID
    return StationEquipment(
        antenna, *(reader.text() for _ in range({1008: 1, 1033: 4}.get(number, 0)))
    )


def _clock(reader: Reader) -> StationClock:
    values = reader.read(CLOCK)
    if values["second"] > DAY_S:
        raise InputError("the second lies beyond the day")
    days = (values["mjd"] - GPS_EPOCH_MJD) % 2**16  # the field wraps in 2038
    time_ns = from_unix_ns((GPS_EPOCH_UNIX_S + days * DAY_S + values["second"]) * SECOND_NS)
    leaps = values["leaps"]
    return StationClock(time_ns, None if leaps == UNKNOWN_LEAP_SECONDS else leaps)


def _glonass_biases(reader: Reader) -> GlonassBiases:
    aligned = bool(reader.take(4) >> 3)
    signals = [signal for signal in BIAS_SIGNALS if reader.take(1)]
    biases_m = [(signal, reader.read(BIAS)["bias_m"]) for signal in signals]
    return GlonassBiases(aligned, tuple(pair for pair in biases_m if pair[1] != _INVALID_BIAS_M))


def decode_station(payload: bytes) -> StationMessage | None:
    reader = Reader(payload)
    number = reader.take(24) >> 12  # the station ID is often 0, so names nothing
    if number in (1005, 1006):
        return _position(reader, number)
    if number == STATION_CLOCK:
        return _clock(reader)
    return _glonass_biases(reader) if number == 1230 else _equipment(reader, number)
