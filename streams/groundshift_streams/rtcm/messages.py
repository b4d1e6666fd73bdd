"""Decoding every supported message other than observations."""

import functools
from typing import Final

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.corrections import Corrections
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.rtcm.ephemerides import KEPLER_FORMATS, decode_glonass, decode_kepler
from groundshift_streams.rtcm.fields import Reader
from groundshift_streams.rtcm.message_types import (
    CORRECTION_TYPES,
    EPHEMERIS_TYPES,
    GLONASS_EPHEMERIS,
    STATION_TYPES,
    message_type,
)
from groundshift_streams.rtcm.ssr import decode_corrections
from groundshift_streams.rtcm.stations import StationMessage, decode_station

__all__ = ["CORRECTION_TYPES", "EPHEMERIS_TYPES", "Message", "decode_message", "message_type"]

Message = Ephemeris | Corrections | StationMessage

_HOUR_NS: Final = 3600 * SECOND_NS


@functools.lru_cache(maxsize=512)  # a whole network sends the same ephemerides
def _ephemeris(payload: bytes, reference_hour: int) -> Ephemeris:
    reader = Reader(payload)
    number = reader.take(12)
    reference_ns = reference_hour * _HOUR_NS + _HOUR_NS // 2
    if number == GLONASS_EPHEMERIS:
        return decode_glonass(reader, reference_ns)
    return decode_kepler(reader, KEPLER_FORMATS[number], reference_ns)


def decode_message(payload: bytes, reference_ns: int) -> Message | None:
    """None if the message is not supported or says nothing; InputError if it is malformed.

    The reference is within half a week of the sending; for GLONASS, within half a day.
    """
    number = message_type(payload)
    try:
        if number in STATION_TYPES:
            return decode_station(payload)
        if number in EPHEMERIS_TYPES:
            return _ephemeris(payload, reference_ns // _HOUR_NS)
        if number in CORRECTION_TYPES:
            return decode_corrections(payload, reference_ns)
    except InputError as error:
        raise InputError(f"RTCM {number}: {error}") from None
    return None
