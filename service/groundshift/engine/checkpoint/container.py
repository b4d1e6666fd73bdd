"""A checkpoint's bytes: a header, the antenna's name, the durable part, the cache and a CRC."""

import struct
import zlib
from typing import Final

from groundshift.engine.checkpoint.cache import cache_key, pack_cache, unpack_cache
from groundshift.engine.checkpoint.fields import Kind, pack_durable, unpack_durable
from groundshift.engine.checkpoint.version1 import read_version_1
from groundshift_streams.jit import Array

CHECKPOINT_VERSION: Final = 2  # of this container; a new field in a record needs no new one
_MAGIC: Final = b"GSCP"
_HEADER: Final = struct.Struct("<4sHIB")  # magic, version, the setup's fingerprint, name length
_PARTS: Final = struct.Struct("<HHI")  # lengths of the description and the values; the cache's key
_CRC: Final = struct.Struct("<I")


def write_checkpoint(kind: Kind, record: Array, fingerprint: int, antenna: str) -> bytes:
    """`record` is an array of one station."""
    name = antenna.encode()[:255]
    description, values = pack_durable(kind, record)
    head = _HEADER.pack(_MAGIC, CHECKPOINT_VERSION, fingerprint, len(name))
    parts = _PARTS.pack(len(description), len(values), cache_key(kind))
    body = b"".join((head, name, parts, description, values, pack_cache(kind, record)))
    return body + _CRC.pack(zlib.crc32(body))


def read_checkpoint(kind: Kind, checkpoint: bytes, fingerprint: int) -> tuple[Array, str] | None:
    """The station and its antenna's name. None if it is damaged, or for another setup."""
    body = checkpoint[: -_CRC.size]
    if len(body) < _HEADER.size or not checkpoint.endswith(_CRC.pack(zlib.crc32(body))):
        return None
    magic, version, stored_fingerprint, length = _HEADER.unpack_from(body)
    if (magic, stored_fingerprint) != (_MAGIC, fingerprint) or version > CHECKPOINT_VERSION:
        return None
    name, body = body[_HEADER.size :][:length], body[_HEADER.size + length :]
    record = kind.array(1)
    if version == 1:
        read_version_1(record, body)
    else:
        described, size, key = _PARTS.unpack_from(body)
        description, body = body[_PARTS.size :][:described], body[_PARTS.size + described :]
        if key == cache_key(kind):
            unpack_cache(kind, record, body[size:])
        unpack_durable(kind, record, description, body[:size])
    return record, name.decode(errors="replace")
