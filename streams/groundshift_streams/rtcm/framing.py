"""The RTCM 3 frame: 0xD3, six zero bits, a ten-bit length, the payload and a CRC-24Q."""

from typing import Final

import numpy as np

from groundshift_streams.jit import Array, kernel
from groundshift_streams.rtcm.bits import byte_at

PREAMBLE: Final = 0xD3
HEADER_BYTES: Final = 3
OVERHEAD_BYTES: Final = 6
MAX_PAYLOAD_BYTES: Final = 1023
MAX_FRAME_BYTES: Final = MAX_PAYLOAD_BYTES + OVERHEAD_BYTES

_POLYNOMIAL: Final = 0x1864CFB


def _crc_tables() -> Array:
    """Row n holds the CRC of each byte followed by n zero bytes."""
    tables = np.zeros((8, 256), np.int32)
    remainder = np.arange(256) << 16
    for row in tables:
        for _ in range(8):
            remainder = remainder << 1 ^ (remainder >> 23) * _POLYNOMIAL
        row[:] = remainder
    return tables


_CRC_TABLES: Final = _crc_tables()


@kernel
def crc24q(data: Array, start: int, end: int) -> int:
    """Zero over a whole intact frame. Takes eight bytes a step."""
    crc = 0
    while end - start >= 8:
        carried = crc << 40
        crc = 0
        for lane in range(8):
            byte = (byte_at(data, start + lane) ^ carried >> (56 - 8 * lane)) & 0xFF
            crc ^= _CRC_TABLES[7 - lane, byte]
        start += 8
    for index in range(start, end):
        crc = (crc & 0xFFFF) << 8 ^ _CRC_TABLES[0, (crc >> 16 ^ byte_at(data, index)) & 0xFF]
    return crc


@kernel
def next_frame(data: Array, start: int, end: int, final: bool) -> tuple[int, int, int]:
    """Find an intact frame: its start, its size, and the CRC failures on the way.

    A size of zero means that more bytes are needed from that start on. With `final` none will
    come, so a header that claims too many is passed over.
    """
    failures = 0
    for index in range(start, end):
        if byte_at(data, index) != PREAMBLE:
            continue
        size = OVERHEAD_BYTES
        if index + HEADER_BYTES <= end:
            size += byte_at(data, index + 1) << 8 | byte_at(data, index + 2)
        if size > MAX_FRAME_BYTES:
            continue
        if index + size > end:
            if not final:
                return index, 0, failures
        elif crc24q(data, index, index + size) == 0:
            return index, size, failures
        else:
            failures += 1
    return end, 0, failures


def frame(payload: bytes) -> bytes:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"a frame holds {MAX_PAYLOAD_BYTES} bytes, not {len(payload)}")
    body = bytearray((PREAMBLE << 16 | len(payload)).to_bytes(HEADER_BYTES) + payload)
    return bytes(body) + int(crc24q(np.frombuffer(body, np.uint8), 0, len(body))).to_bytes(3)


def split_frames(data: bytes) -> list[bytes]:
    """The payloads of all intact frames."""
    array = np.frombuffer(bytearray(data), np.uint8)
    payloads = []
    start, size, _ = next_frame(array, 0, len(data), True)
    while size:
        payloads.append(data[start + HEADER_BYTES : start + size - 3])
        start, size, _ = next_frame(array, start + size, len(data), True)
    return payloads
