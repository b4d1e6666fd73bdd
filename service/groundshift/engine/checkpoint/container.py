"""A checkpoint's bytes: a header, what the stream said, the durable part, the cache and a CRC."""

import struct
import zlib
from typing import Final

from groundshift.engine.checkpoint.cache import cache_key, pack_cache, unpack_cache
from groundshift.engine.checkpoint.fields import Kind, pack_durable, unpack_durable
from groundshift.engine.checkpoint.migration import resume_hold
from groundshift.engine.checkpoint.version1 import read_version_1
from groundshift_streams.jit import Array

CHECKPOINT_VERSION: Final = 3  # of this container; a new field in a record needs no new one
_MAGIC: Final = b"GSCP"
# Magic, version, the setup's fingerprint, and the length of the antenna's name up to version 2.
_HEADER: Final = struct.Struct("<4sHIB")
_SAID: Final = struct.Struct("<I")  # from version 3: the length of what the stream said
_PARTS: Final = struct.Struct("<HHI")  # lengths of the description and the values; the cache's key
_CRC: Final = struct.Struct("<I")


def write_checkpoint(kind: Kind, record: Array, fingerprint: int, said: bytes) -> bytes:
    """`record` is an array of one station."""
    description, values = pack_durable(kind, record)
    head = _HEADER.pack(_MAGIC, CHECKPOINT_VERSION, fingerprint, 0) + _SAID.pack(len(said))
    parts = _PARTS.pack(len(description), len(values), cache_key(kind))
    body = b"".join((head, said, parts, description, values, pack_cache(kind, record)))
    return body + _CRC.pack(zlib.crc32(body))


def read_checkpoint(
    kind: Kind, checkpoint: bytes, fingerprint: int
) -> tuple[Array, bytes | str] | None:
    """The station, and what its stream said: up to version 2, only the antenna's name.

    None if it is damaged, or for another setup.
    """
    body = checkpoint[: -_CRC.size]
    if len(body) < _HEADER.size or not checkpoint.endswith(_CRC.pack(zlib.crc32(body))):
        return None
    magic, version, stored_fingerprint, length = _HEADER.unpack_from(body)
    if (magic, stored_fingerprint) != (_MAGIC, fingerprint) or version > CHECKPOINT_VERSION:
        return None
    body = body[_HEADER.size :]
    if version >= 3:
        (length,), body = _SAID.unpack_from(body), body[_SAID.size :]
    said, body = body[:length], body[length:]
    record = kind.array(1)
    if version == 1:
        read_version_1(record, body)
    else:
        described, size, key = _PARTS.unpack_from(body)
        description, body = body[_PARTS.size :][:described], body[_PARTS.size + described :]
        if key == cache_key(kind):
            unpack_cache(kind, record, body[size:])
        unpack_durable(kind, record, description, body[:size])
    resume_hold(record[0])
    return record, said if version >= 3 else said.decode(errors="replace")
