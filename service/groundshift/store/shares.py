"""The stream that carries reference stations' measurements from each worker to the others."""

import hashlib
import zlib
from collections.abc import Sequence
from typing import Final, NamedTuple

import msgspec
import numpy as np
from redis.asyncio import Redis

from groundshift import __version__
from groundshift.engine.network.board import Share
from groundshift.store import keys
from groundshift.store.connection import LONGEST_WAIT_S, Script
from groundshift.store.feed import StreamReader
from groundshift_streams.jit import Array

# Longer would serve a worker that stalls for longer, at about 1 kB a second for each reference.
SHARES_KEPT_S: Final = 10
_MOST_ENTRIES: Final = 5000  # the bound for recordings that are played fast

# Shares are the engine's own records, unconverted, so they pass only between like engines.
LAYOUT: Final = hashlib.blake2b(
    f"{__version__} {Share.dtype.descr}".encode(), digest_size=8
).digest()

_decode_names: Final = msgspec.msgpack.Decoder(list[str]).decode

_POST: Final = Script(
    """
local id = redis.call('XADD', $SHARES, 'MAXLEN', '~', $MOST, '*', unpack(ARGV))
redis.call('XTRIM', $SHARES, 'MINID', '~', string.format('%d', id:match('%d+') - $KEPT_MS))
redis.call('PEXPIRE', $SHARES, $KEPT_MS)
""",
    SHARES=keys.SHARES,
    MOST=_MOST_ENTRIES,
    KEPT_MS=SHARES_KEPT_S * 1000,
)


class Shares(NamedTuple):
    names: Sequence[str]  # one for each record
    records: Array


def _checksum(names: bytes, records: bytes) -> bytes:
    return zlib.crc32(records, zlib.crc32(names)).to_bytes(4)


async def post_shares(redis: Redis, sender: str, batches: Sequence[Shares]) -> None:
    names = msgspec.msgpack.encode([name for batch in batches for name in batch.names])
    records = b"".join([batch.records.tobytes() for batch in batches])
    await _POST(
        redis,
        *("sender", sender, "layout", LAYOUT, "checksum", _checksum(names, records)),
        *("names", names, "records", records),
    )


def _unpacked(entry: dict[bytes, bytes]) -> Shares | None:
    """Kernels trust what they are given, so only what a like engine wrote may reach them."""
    packed_names, records = entry.get(b"names", b""), entry.get(b"records", b"")
    if entry.get(b"layout") != LAYOUT or entry.get(b"checksum") != _checksum(packed_names, records):
        return None
    try:
        names = _decode_names(packed_names)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    if len(records) != len(names) * Share.dtype.itemsize:
        return None
    return Shares(names, np.frombuffer(bytearray(records), Share.dtype))


class ShareReader(StreamReader):
    """What the other workers post, from the first read on."""

    def __init__(self, redis: Redis, worker: str) -> None:
        super().__init__(redis, keys.SHARES)
        self._worker = worker.encode()
        self.ignored = 0  # entries of another release, or damaged

    async def read(self, wait_s: float = LONGEST_WAIT_S) -> list[Shares]:
        entries = await self.entries(wait_s)
        batches = [_unpacked(entry) for entry in entries if entry.get(b"sender") != self._worker]
        sound = [batch for batch in batches if batch is not None]
        self.ignored += len(batches) - len(sound)
        return sound
