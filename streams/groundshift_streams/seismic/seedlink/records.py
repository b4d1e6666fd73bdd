"""The two simplest miniSEED 2 records, packed directly (SEED 2.4, chapter 8).

Live data need six records for each station, second and client, and a record from pymseed costs
about a hundred times one from here.
"""

import functools
import struct
from typing import Final

from groundshift_streams.gnss.timescales import SECOND_NS, leap_seconds, to_datetime
from groundshift_streams.seismic.miniseed import RECORD_BYTES, SeedId

_DATA_OFFSET: Final = 64
TEXT_BYTES: Final = RECORD_BYTES - _DATA_OFFSET

_TIME_STEP_NS: Final = 100_000
_ASCII, _INT32 = 0, 3
# The fixed header from the start time on, then blockette 1000.
_HEADER: Final = struct.Struct(">HHBBBxHHhh3xB4xHHHHBBB9x")
_COUNT: Final = struct.Struct(f">i{TEXT_BYTES - 4}x")


def text_record(seed_id: SeedId, time_ns: int, text: bytes) -> bytes:
    return _names(seed_id) + _header(time_ns, len(text), 0, _ASCII) + text.ljust(TEXT_BYTES, b"\0")


def single_sample_header(time_ns: int, interval_ns: int) -> bytes | None:
    """None where the time or the rate needs more than this simple form, as a leap second does."""
    period_s, remainder_ns = divmod(interval_ns, SECOND_NS)
    leap = leap_seconds(time_ns) != leap_seconds(time_ns - SECOND_NS)
    if remainder_ns or period_s >= 2**15 or time_ns % _TIME_STEP_NS or leap:
        return None
    return _header(time_ns, 1, 1 if period_s == 1 else -period_s, _INT32)


def single_sample_record(seed_id: SeedId, header: bytes, count: int) -> bytes:
    return _names(seed_id) + header + _COUNT.pack(count)


@functools.lru_cache(maxsize=2**16)
def _names(seed_id: SeedId) -> bytes:
    network, station, location, channel = seed_id
    return f"000000D {station:5}{location:2}{channel:3}{network:2}".encode()


@functools.lru_cache(maxsize=1024)
def _header(time_ns: int, samples: int, rate_factor: int, encoding: int) -> bytes:
    moment = to_datetime(time_ns)
    day = moment.timetuple().tm_yday
    return _HEADER.pack(
        *(moment.year, day, moment.hour, moment.minute, moment.second, moment.microsecond // 100),
        *(samples, rate_factor, 1 if rate_factor else 0),
        *(1, _DATA_OFFSET, 48),  # one blockette, and where the data and that blockette begin
        *(1000, 0, encoding, 1, 9),  # big-endian, 2^9 bytes
    )
