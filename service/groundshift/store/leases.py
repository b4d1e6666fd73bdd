"""Leases, and who owns which station.

Each process holds one lease: a key that expires unless it is renewed. A worker owns whatever the
table of owners gives to its id, for as long as that key lives. Renewal therefore costs the same
for ten stations as for ten thousand, and every write checks both inside Redis.

Scripts here begin with a write that needs no memory, because a full Redis then lets the rest
through. They store little, and a full Redis must not look like a dead worker.
"""

import secrets
import socket
import time
from collections.abc import Sequence
from typing import Final, NamedTuple

import msgspec
from redis.asyncio import Redis

from groundshift.store import keys
from groundshift.store.connection import Script
from groundshift.store.status import ProcessStatus

LEASE_S: Final = 5.0
WORKER: Final = "worker"

_KEYS: Final[dict[str, str | int]] = {
    "PROCESS": keys.PROCESS,
    "PROCESSES": keys.PROCESSES,
    "OWNERS": keys.OWNERS,
    "OWNERS_VERSION": keys.OWNERS_VERSION,
    "WANTED": keys.WANTED,
    "STATUSES": keys.STATUSES,
    "ROSTER_VERSION": keys.ROSTER_VERSION,
    "LEASE_MS": round(LEASE_S * 1000),
}

_RENEW: Final = """
local id = ARGV[1]
local unbroken = redis.call('PEXPIRE', $PROCESS .. id, $LEASE_MS)
redis.call('SET', $PROCESS .. id, ARGV[2], 'PX', $LEASE_MS)
redis.call('SADD', $PROCESSES, id)
local alive = {}
for _, other in ipairs(redis.call('SMEMBERS', $PROCESSES)) do
  local left_ms = redis.call('PTTL', $PROCESS .. other)
  if left_ms == -2 then redis.call('SREM', $PROCESSES, other) else alive[#alive + 1] = other end
  -- The server's clock stepped back, which would keep a dead process's lease alive.
  if left_ms > $LEASE_MS then redis.call('PEXPIRE', $PROCESS .. other, $LEASE_MS) end
end
"""
_BEAT: Final = Script(
    _RENEW + "return {unbroken, alive, redis.call('MGET', $OWNERS_VERSION, $ROSTER_VERSION)}",
    **_KEYS,
)
_KEEP_ROLE: Final = Script(
    _RENEW
    + """
local holder = redis.call('GET', ARGV[3])
if holder and holder ~= id and redis.call('EXISTS', $PROCESS .. holder) == 1 then return 0 end
redis.call('SET', ARGV[3], id, 'PX', $LEASE_MS)
return 1
""",
    **_KEYS,
)
_CLAIM: Final = Script(
    """
local id, ask, taken, changed = ARGV[1], ARGV[2] == '1', {}, false
if redis.call('PEXPIRE', $PROCESS .. id, $LEASE_MS) == 0 then return taken end
for _, name in ipairs(cmsgpack.unpack(ARGV[3])) do
  local owner = redis.call('HGET', $OWNERS, name)
  if not owner or owner == id or redis.call('EXISTS', $PROCESS .. owner) == 0 then
    redis.call('HSET', $OWNERS, name, id)
    redis.call('HDEL', $WANTED, name)
    taken[#taken + 1], changed = name, true
  elseif ask and redis.call('HGET', $WANTED, name) ~= id then
    redis.call('HSET', $WANTED, name, id)
    changed = true
  end
end
if changed then redis.call('INCR', $OWNERS_VERSION) end
return taken
""",
    **_KEYS,
)
_RELEASE: Final = Script(
    """
redis.call('PEXPIRE', $PROCESS .. ARGV[1], $LEASE_MS)
for _, name in ipairs(cmsgpack.unpack(ARGV[3])) do
  local owner = redis.call('HGET', $OWNERS, name)
  if owner and (owner == ARGV[1] or redis.call('EXISTS', $PROCESS .. owner) == 0) then
    redis.call('HDEL', $OWNERS, name)
    if ARGV[2] == '1' then
      redis.call('HDEL', $STATUSES, name)
      redis.call('HDEL', $WANTED, name)
    end
  end
end
redis.call('INCR', $OWNERS_VERSION)
""",
    **_KEYS,
)


def new_process_id(role: str) -> str:
    return f"{role}-{socket.gethostname()}-{secrets.token_hex(3)}"


class Beat(NamedTuple):
    unbroken: bool  # False for a new lease, or one that had run out
    workers: tuple[str, ...]
    owners_version: bytes | None
    roster_version: bytes | None


class Ownership(NamedTuple):
    owners: dict[str, str]
    wanted: dict[str, str]


async def beat(redis: Redis, status: ProcessStatus) -> Beat:
    """Take or renew a worker's lease, and learn what has changed."""
    unbroken, alive, versions = await _BEAT(redis, status.id, msgspec.json.encode(status))
    workers = sorted(name.decode() for name in alive if name.startswith(WORKER.encode()))
    return Beat(bool(unbroken), tuple(workers), *versions)


async def resign(redis: Redis, process: str) -> None:
    """End the lease now, so that others need not wait for it to run out."""
    await redis.delete(keys.PROCESS + process)


async def read_ownership(redis: Redis) -> Ownership:
    async with redis.pipeline(transaction=False) as pipeline:
        pipeline.hgetall(keys.OWNERS)
        pipeline.hgetall(keys.WANTED)
        tables = await pipeline.execute()
    return Ownership(*({k.decode(): v.decode() for k, v in table.items()} for table in tables))


async def claim(redis: Redis, worker: str, names: Sequence[str], *, ask: bool) -> list[str]:
    """Take those that no live worker owns. With `ask`, ask their owners for the rest."""
    if not names:
        return []
    taken = await _CLAIM(redis, worker, int(ask), msgspec.msgpack.encode(names))
    return [name.decode() for name in taken]


async def release(redis: Redis, worker: str, names: Sequence[str], *, forget: bool) -> None:
    """Free those that this worker or a dead one owns. With `forget`, they leave the network."""
    if names:
        await _RELEASE(redis, worker, int(forget), msgspec.msgpack.encode(names))


class Lease:
    """For a role that one process plays at a time, while any others stand by."""

    def __init__(self, redis: Redis, role: str) -> None:
        self._redis = redis
        self.key = keys.ACTIVE + role
        self.holder = new_process_id(role)
        # The holder may add its problems and counts.
        self.status = ProcessStatus(id=self.holder, role=role, active=False)

    async def keep(self) -> bool:
        """Take or renew the lease; call it every second. False while another has it."""
        self.status.cpu_s = round(time.process_time(), 3)
        status = msgspec.json.encode(self.status)
        self.status.active = bool(await _KEEP_ROLE(self._redis, self.holder, status, self.key))
        return self.status.active

    async def release(self) -> None:
        await resign(self._redis, self.holder)
