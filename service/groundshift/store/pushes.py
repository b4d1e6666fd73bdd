"""What receivers push, on its way from the process that accepts it to the workers."""

from collections.abc import Sequence
from typing import Final

import msgspec
from redis.asyncio import Redis

from groundshift.store import keys
from groundshift.store.connection import Script
from groundshift.store.feed import StreamReader
from groundshift_streams.ntrip.pushed import Push

# Longer than a lease, so that a worker which is held up loses nothing that it could still use.
_KEPT_S: Final = 20

_decode: Final = msgspec.msgpack.Decoder(list[Push]).decode

_RELAY: Final = Script(
    """
local id = redis.call('XADD', $PUSHES, '*', '', ARGV[1])
redis.call('XTRIM', $PUSHES, 'MINID', '~', string.format('%d', id:match('%d+') - $KEPT_S * 1000))
redis.call('EXPIRE', $PUSHES, $KEPT_S)
""",
    PUSHES=keys.PUSHES,
    KEPT_S=_KEPT_S,
)


async def relay(redis: Redis, pushes: Sequence[Push]) -> None:
    await _RELAY(redis, msgspec.msgpack.encode(pushes))


class PushReader(StreamReader):
    def __init__(self, redis: Redis) -> None:
        super().__init__(redis, keys.PUSHES)

    async def read(self) -> list[Push]:
        return [push for entry in await self.entries() for push in _decode(entry[b""])]
