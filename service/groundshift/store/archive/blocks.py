"""The checked blocks that journals and sample files are made of.

A block is a header, a payload, and a trailer with the CRC and the block's size. The size lets a
writer find the last block from the end; the mark lets a reader carry on after damage.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Final, NamedTuple

from groundshift.store.archive.layout import VERSION
from groundshift_streams.errors import InputError

_MARK: Final = b"GSA"
_HEADER: Final = struct.Struct("<3sBI4q")
_TRAILER: Final = struct.Struct("<II")


class Block(NamedTuple):
    payload: bytes
    first_ns: int
    last_ns: int
    # In a sample file, the state of its miniSEED after this block; 0 while there is none.
    interval_ns: int = 0
    channels_end_ns: int = 0

    def encode(self) -> bytes:
        body = _HEADER.pack(_MARK, VERSION, len(self.payload), *self[1:]) + self.payload
        return body + _TRAILER.pack(zlib.crc32(body), len(body) + _TRAILER.size)


def read_blocks(data: bytes, path: Path) -> Iterator[Block]:
    """Every whole block. Torn or damaged ones are passed over."""
    at = 0
    while 0 <= (at := data.find(_MARK, at)) <= len(data) - _HEADER.size:
        _, version, size, *times_ns = _HEADER.unpack_from(data, at)
        end = at + _HEADER.size + size
        if end + _TRAILER.size > len(data) or _TRAILER.unpack_from(data, end)[0] != zlib.crc32(
            memoryview(data)[at:end]
        ):
            at += 1
            continue
        if version != VERSION:
            raise InputError(f"{path} has archive format {version}; upgrade groundshift")
        yield Block(data[at + _HEADER.size : end], *times_ns)
        at = end + _TRAILER.size


def last_block(path: Path) -> Block | None:
    """None if the file is absent, or does not end in a whole block."""
    try:
        with path.open("rb") as file:
            file_size = file.seek(0, 2)
            if file_size < _TRAILER.size:
                return None
            file.seek(file_size - _TRAILER.size)
            _, size = _TRAILER.unpack(file.read())
            if size > file_size:
                return None
            file.seek(file_size - size)
            data = file.read()
    except FileNotFoundError:
        return None
    block = next(read_blocks(data, path), None)
    whole = block and _HEADER.size + len(block.payload) + _TRAILER.size == size
    return block if whole else None
