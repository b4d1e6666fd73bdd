"""What a station's owner writes now and then: its status, its checkpoint, its history's bounds."""

import struct
from collections.abc import Iterable, Sequence
from typing import Any, Final, NamedTuple

import msgspec
from redis.asyncio import Redis

from groundshift.engine.solutions import Method
from groundshift.store import keys
from groundshift.store.connection import Script
from groundshift.store.feed import entry_id
from groundshift.store.status import StationStatus

# A checkpoint also holds the station's estimated position, so it outlasts a long repair.
CHECKPOINT_LIFE_S: Final = 400 * 86400
_CHECKPOINT_HEAD: Final = struct.Struct("<B8sq")
_CHECKPOINT_VERSION: Final = 1


class Checkpoint(NamedTuple):
    setup_digest: bytes  # eight bytes; state from a station that was set up otherwise is not used
    time_ns: int  # of the last sample
    state: bytes  # the engine's, which carries a version of its own


_CONSTANTS: Final[dict[str, str | int]] = {
    "PROCESS": keys.PROCESS,
    "OWNERS": keys.OWNERS,
    "STATUSES": keys.STATUSES,
    "HISTORY": keys.HISTORY,
    "CHECKPOINT": keys.CHECKPOINT,
    "SAVE_SOON": keys.SAVE_SOON,
    "LAST_METHOD": int(max(Method)),
    "LIFE_S": CHECKPOINT_LIFE_S,
}

# Trimming comes first: a full Redis allows that, and then lets the rest of a script through.
_WRITE_STATUSES: Final = Script(
    """
local worker, history_s, call = ARGV[1], ARGV[2], redis.call
if call('EXISTS', $PROCESS .. worker) == 0 then return 0 end
for _, entry in ipairs(cmsgpack.unpack(ARGV[3])) do
  local name, status, oldest = unpack(entry)
  if call('HGET', $OWNERS, name) == worker then
    for method = 0, $LAST_METHOD do
      local key = $HISTORY .. method .. ':' .. name
      if call('EXPIRE', key, history_s) == 1 then call('XTRIM', key, 'MINID', '~', oldest) end
    end
    call('HSET', $STATUSES, name, status)
  end
end
return 1
""",
    **_CONSTANTS,
)
_WRITE_CHECKPOINTS: Final = Script(
    """
if redis.call('EXISTS', $PROCESS .. ARGV[1]) == 0 then return 0 end
for i = 3, #ARGV, 2 do
  if redis.call('HGET', $OWNERS, ARGV[i]) == ARGV[1] then
    redis.call('SET', $CHECKPOINT .. ARGV[i], ARGV[i + 1], 'EX', $LIFE_S)
  end
end
if ARGV[2] == '1' then redis.call('INCR', $SAVE_SOON) end
return 1
""",
    **_CONSTANTS,
)


async def write_statuses(
    redis: Redis, worker: str, statuses: Iterable[tuple[StationStatus, int]], history_s: float
) -> None:
    """Each status comes with the time of the station's newest sample; `history_s` of them stay."""
    entries = [
        (
            status.id,
            msgspec.json.encode(status).decode(),
            entry_id(newest_ns - int(history_s * 1e9)),
        )
        for status, newest_ns in statuses
    ]
    if entries:
        await _WRITE_STATUSES(redis, worker, round(history_s), msgspec.msgpack.encode(entries))


async def write_checkpoints(
    redis: Redis, worker: str, checkpoints: dict[str, Checkpoint], *, urgent: bool = False
) -> None:
    arguments: list[str | bytes] = []
    for station, (digest, time_ns, state) in checkpoints.items():
        arguments += station, _CHECKPOINT_HEAD.pack(_CHECKPOINT_VERSION, digest, time_ns) + state
    if arguments:
        await _WRITE_CHECKPOINTS(redis, worker, int(urgent), *arguments)


def _checkpoint(stored: bytes | None) -> Checkpoint | None:
    if stored is None or len(stored) < _CHECKPOINT_HEAD.size or stored[0] != _CHECKPOINT_VERSION:
        return None
    _, digest, time_ns = _CHECKPOINT_HEAD.unpack_from(stored)
    return Checkpoint(digest, time_ns, stored[_CHECKPOINT_HEAD.size :])


async def read_checkpoints(redis: Redis, stations: Sequence[str]) -> list[Checkpoint | None]:
    stored: Any = await redis.mget([keys.CHECKPOINT + name for name in stations])
    return list(map(_checkpoint, stored))
