"""Packet framing, and sequence numbers that follow from the data's time.

A packet holds at most one second of one channel, and its number is that second and a slot. So
numbers mean the same on every server and after every restart, and nothing need remember them.
Both versions allow gaps between numbers.
"""

import struct
from typing import Final, Literal

from groundshift_streams.gnss.timescales import SECOND_NS, nearest_in_period

Version = Literal[3, 4]

END: Final = b"END"
SLOTS_PER_SECOND: Final = 64
SEQUENCES_3: Final = 2**24  # version 3's numbers wrap after three days
_SLOTS_PER_CHANNEL: Final = 10  # a second at 20 Hz has at most ten runs between gaps
_EARLY_TAG_NS: Final = 10_000_000  # a receiver's tags may lie milliseconds before the second
_HEADER_4: Final = struct.Struct("<2s2sIQB")


def second_of(time_ns: int) -> int:
    return (time_ns + _EARLY_TAG_NS) // SECOND_NS


def sequence_number(time_ns: int, channel: int = 0, run: int = 0) -> int:
    """For one of up to six channels, and one of the runs into which gaps split its second."""
    slot = channel * _SLOTS_PER_CHANNEL + min(run, _SLOTS_PER_CHANNEL - 1)
    return second_of(time_ns) * SLOTS_PER_SECOND + slot


def earliest_time_ns(sequence: int) -> int:
    """No packet from this number on has an earlier sample."""
    return sequence // SLOTS_PER_SECOND * SECOND_NS - _EARLY_TAG_NS


def unwrap_3(sequence: int, newest_ns: int, near_ns: int | None) -> int:
    """The full number behind 24 bits: near the client's time, or else the latest that is past."""
    if near_ns is not None:
        return nearest_in_period(sequence, SEQUENCES_3, sequence_number(near_ns))
    ceiling = sequence_number(newest_ns + 60 * SECOND_NS)
    return ceiling - (ceiling - sequence) % SEQUENCES_3


def packet_3(sequence: int, record: bytes) -> bytes:
    return b"SL%06X%b" % (sequence % SEQUENCES_3, record)


def packet_4(kind: str, sequence: int, station_id: str, payload: bytes) -> bytes:
    """`kind` is the format and the subformat, such as 2D."""
    header = _HEADER_4.pack(b"SE", kind.encode(), len(payload), sequence, len(station_id))
    return header + station_id.encode() + payload
