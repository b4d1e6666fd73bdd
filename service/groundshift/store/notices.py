"""The stream that every worker follows: shared ephemerides and corrections, and requests."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any, Final

import msgspec
from redis.asyncio import Redis

from groundshift.engine.solutions import Method
from groundshift.store import keys
from groundshift.store.connection import Script
from groundshift.store.feed import StreamReader

# Enough for a worker that starts to have every kind of correction at once.
NOTICES_KEPT_S: Final = 90
# All five systems broadcast about 550 sets an hour, and none is used after four hours.
EPHEMERIDES_KEPT: Final = 3000
_EPHEMERIDES_LIFE_S: Final = 6 * 3600
STORED: Final = ""  # the sender of what was kept from before a restart


class SharedEphemeris(msgspec.Struct, tag="ephemeris", array_like=True, frozen=True):
    origin: str  # the station or stream that sent it
    from_station: bool
    payload: bytes


class Ephemerides(msgspec.Struct, tag="ephemerides"):
    sender: str
    reference_ns: int
    sets: list[SharedEphemeris]


class CorrectionFrames(msgspec.Struct, tag="corrections"):
    sender: str
    reference_ns: int
    stream: str
    frames: bytes


class Request(msgspec.Struct, tag="request"):
    """For the station's owner: its details or, with `span`, a series solved anew."""

    id: str
    station: str
    span_ns: tuple[int, int, int] | None = None  # anchor, start, end
    method: Method = Method.TPP


class Reassign(msgspec.Struct, tag="nudge"):
    """Stations were freed or changed: look now, rather than at the next renewal."""


Notice = Ephemerides | CorrectionFrames | Request | Reassign

_decode_notice: Final = msgspec.msgpack.Decoder(Notice).decode
_decode_ephemeris: Final = msgspec.msgpack.Decoder(SharedEphemeris).decode

_POST: Final = Script(
    """
local id = redis.call('XADD', $NOTICES, 'MAXLEN', '~', 50000, '*', '', ARGV[1])
redis.call('XTRIM', $NOTICES, 'MINID', '~', string.format('%d', id:match('%d+') - $KEPT_MS))
if #ARGV > 1 then
  for i = 3, #ARGV do redis.call('ZADD', $EPHEMERIDES, 'NX', ARGV[2], ARGV[i]) end
  redis.call('ZREMRANGEBYRANK', $EPHEMERIDES, 0, -$MOST - 1)
  redis.call('EXPIRE', $EPHEMERIDES, $LIFE_S)
end
""",
    NOTICES=keys.NOTICES,
    EPHEMERIDES=keys.EPHEMERIDES,
    KEPT_MS=NOTICES_KEPT_S * 1000,
    MOST=EPHEMERIDES_KEPT,
    LIFE_S=_EPHEMERIDES_LIFE_S,
)


async def post(redis: Redis, notice: Notice) -> None:
    """Tell every worker. Ephemerides are also kept for workers that start later."""
    kept: Sequence[Any] = ()
    if isinstance(notice, Ephemerides):
        kept = [notice.reference_ns // 1_000_000, *map(msgspec.msgpack.encode, notice.sets)]
    await _POST(redis, msgspec.msgpack.encode(notice), *kept)


def as_stored(entries: Iterable[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    """The ids and notices that are worth keeping across a restart: none without corrections."""
    kept = []
    for entry_id, packed in entries:
        with contextlib.suppress(msgspec.DecodeError):
            if isinstance(notice := _decode_notice(packed), Ephemerides | CorrectionFrames):
                notice.sender = STORED
                kept.append((entry_id, notice))
    if not any(isinstance(notice, CorrectionFrames) for _, notice in kept):
        return []
    return [(entry_id, msgspec.msgpack.encode(notice)) for entry_id, notice in kept]


async def read_ephemerides(redis: Redis) -> list[tuple[SharedEphemeris, int]]:
    """Those kept, oldest first, each with the time at which it was seen."""
    kept: Any = await redis.zrange(keys.EPHEMERIDES, 0, -1, withscores=True)
    return [(_decode_ephemeris(packed), int(seen_ms) * 1_000_000) for packed, seen_ms in kept]


class NoticeReader(StreamReader):
    def __init__(self, redis: Redis) -> None:
        super().__init__(redis, keys.NOTICES, NOTICES_KEPT_S)

    async def read(self, wait_s: float) -> list[Notice]:
        notices = []
        for entry in await self.entries(wait_s):
            try:
                notices.append(_decode_notice(entry[b""]))
            except msgspec.DecodeError:
                continue  # a kind from a later release, during an upgrade
        return notices
