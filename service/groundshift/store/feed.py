"""Samples into Redis and out again: pub/sub, each station's history, and the batch stream."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, Final

import msgspec
import numpy as np
from redis.asyncio import Redis

from groundshift.engine.solutions import SOLUTION, Method
from groundshift.store import keys
from groundshift.store.connection import LONGEST_WAIT_S, Script
from groundshift.store.packing import HEAD_BYTES, PACKED, pack, unpack
from groundshift.store.samples import SampleBatch, json_lines
from groundshift_streams.jit import Array

BATCHES_KEPT_S: Final = 120
MOST_ROWS_PER_WRITE: Final = 1000  # keeps Redis responsive, and within Lua's stack
# A history that lies this far ahead of a new sample was misdated, and is dropped.
MISDATED_S: Final = 6 * 3600

_MILLISECOND_NS: Final = 1_000_000
_ADDED: Final = np.dtype("<f4")  # three a row, beside a batch's rows; an entry may lack them
_ENTRIES_PER_READ: Final = 500
_STATIONS_PER_READ: Final = 20


class Refusal(IntEnum):
    NOT_OWNER = 1
    REPEATED = 2


# An entry's id is its epoch, and a stream takes only rising ids. So a sample is published only if
# the history accepts it, and never twice, whichever worker sends it and however often.
_PUBLISH: Final = Script(
    """
local worker, packed, lines, engine_own = ARGV[1], ARGV[4], ARGV[5], ARGV[6]
local names, ids = cmsgpack.unpack(ARGV[2]), cmsgpack.unpack(ARGV[3])
if redis.call('EXISTS', $PROCESS .. worker) == 0 then return false end
-- Refused midway, a sample would be in the history and never be published or archived.
local allows = redis.acl_check_cmd
if allows and not allows('PUBLISH', $CHANNEL .. names[1], '') then
  return redis.error_reply('NOPERM its user may not publish; groundshift check names the rules')
end
local owners = redis.call('HMGET', $OWNERS, unpack(names))
local call, try, sub, find, byte = redis.call, redis.pcall, string.sub, string.find, string.byte
local histories = {[0] = $HISTORY .. '0:', $HISTORY .. '1:', $HISTORY .. '2:', $HISTORY .. '3:'}
local refusals, refused, start = {}, {}, 1
for i, name in ipairs(names) do
  local stop, at, refusal = find(lines, '\\n', start, true), (i - 1) * $SIZE, nil
  if owners[i] ~= worker then
    refusal = $NOT_OWNER
  else
    local key = histories[byte(packed, at + $HEAD)] .. name
    local body = sub(packed, at + $HEAD + 1, at + $SIZE)
    local added = try('XADD', key, ids[i], '', body)
    if type(added) == 'table' then
      if not find(added.err, 'equal or smaller', 1, true) then return added end
      local newest = call('XREVRANGE', key, '+', '-', 'COUNT', 1)[1]
      if newest and newest[1]:match('%d+') - ids[i]:match('%d+') < $MISDATED_MS then
        refusal = $REPEATED
      else
        call('DEL', key)
        call('XADD', key, ids[i], '', body)
      end
    end
  end
  if refusal then
    refused[i] = true
    refusals[#refusals + 1] = {i - 1, refusal}
  else
    call('PUBLISH', $CHANNEL .. name, sub(lines, start, stop - 1))
  end
  start = stop + 1
end
if #refusals > 0 then
  local kept_names, kept_rows = {}, {}
  for i, name in ipairs(names) do
    if not refused[i] then
      kept_names[#kept_names + 1] = name
      kept_rows[#kept_rows + 1] = sub(packed, (i - 1) * $SIZE + 1, i * $SIZE)
    end
  end
  names, packed, engine_own = kept_names, table.concat(kept_rows), ''
end
if #names > 0 then
  local id = call('XADD', $BATCHES, 'MAXLEN', '~', 200000, '*',
                  'names', table.concat(names, '\\n'), 'rows', packed, 'added', engine_own)
  call('XTRIM', $BATCHES, 'MINID', '~', string.format('%d', id:match('%d+') - $KEPT_MS))
end
return refusals
""",
    PROCESS=keys.PROCESS,
    OWNERS=keys.OWNERS,
    HISTORY=keys.HISTORY,
    CHANNEL=keys.SAMPLES_CHANNEL,
    BATCHES=keys.BATCHES,
    SIZE=PACKED.itemsize,
    HEAD=HEAD_BYTES,
    NOT_OWNER=int(Refusal.NOT_OWNER),
    REPEATED=int(Refusal.REPEATED),
    MISDATED_MS=MISDATED_S * 1000,
    KEPT_MS=BATCHES_KEPT_S * 1000,
)


class LeaseLapsed(Exception):
    """The worker's lease has run out, so nothing was written."""


def entry_id(time_ns: int) -> str:
    return "{}-{}".format(*divmod(max(time_ns, 0), _MILLISECOND_NS))


def _entry_time_ns(entry: bytes) -> int:
    milliseconds, _, rest_ns = entry.partition(b"-")
    return int(milliseconds) * _MILLISECOND_NS + int(rest_ns)


async def publish(redis: Redis, worker: str, batch: SampleBatch) -> dict[int, Refusal]:
    """Store and publish up to MOST_ROWS_PER_WRITE rows. Returns those refused, by index."""
    names, rows = batch
    times_ns = rows["time_ns"].tolist()
    ids = {time_ns: entry_id(time_ns) for time_ns in set(times_ns)}
    refusals = await _PUBLISH(
        redis,
        worker,
        msgspec.msgpack.encode([names[station] for station in rows["station"].tolist()]),
        msgspec.msgpack.encode([ids[time_ns] for time_ns in times_ns]),
        pack(rows).tobytes(),
        json_lines(rows, names),
        rows["added_m"].astype(_ADDED).tobytes(),
    )
    if refusals is None:
        raise LeaseLapsed
    return {index: Refusal(refusal) for index, refusal in refusals}


class StreamReader:
    """Reads a Redis stream from a cursor, across outages and restarts of the server."""

    def __init__(self, redis: Redis, key: str, back_s: float = 0.0) -> None:
        self._redis = redis
        self._key = key
        self._back_s = back_s
        self.cursor: str | None = None

    async def start(self) -> None:
        """Fix the point from which entries count. Otherwise the first read does."""
        if self._back_s:
            now_s, _ = await self._redis.time()
            self.cursor = await self._newest(str(max(round((now_s - self._back_s) * 1000), 0)))
        else:
            self.cursor = await self._newest()

    async def _newest(self, up_to: str = "+") -> str:
        entries: Any = await self._redis.xrevrange(self._key, up_to, count=1)
        return str(entries[0][0].decode()) if entries else "0-0"

    async def entries(self, wait_s: float = LONGEST_WAIT_S) -> list[dict[bytes, bytes]]:
        if self.cursor is None:
            await self.start()
        cursor = self.cursor or "0-0"
        block_ms = round(min(wait_s, LONGEST_WAIT_S) * 1000) or None
        reply: Any = await self._redis.xread({self._key: cursor}, _ENTRIES_PER_READ, block_ms)
        if reply:
            self.cursor = reply[0][1][-1][0].decode()
            return [fields for _, fields in reply[0][1]]
        newest, cursor_ns = await self._newest(), _entry_time_ns(cursor.encode())
        if newest != "0-0" and _entry_time_ns(newest.encode()) < cursor_ns:
            # Ids come from the server's clock, and a new server's may be behind the old one's.
            # If it is not, these entries are from a snapshot or a replica, and have been read.
            now_s, now_us = await self._redis.time()
            if (now_s * 1_000_000 + now_us) * 1000 < cursor_ns:
                self.cursor = "0-0"
        return []


class Follower(StreamReader):
    """Everything that is published, from `back_s` ago on. After an error, just read again."""

    def __init__(self, redis: Redis, back_s: float = 0.0) -> None:
        super().__init__(redis, keys.BATCHES, back_s)

    async def read(self, wait_s: float = LONGEST_WAIT_S) -> SampleBatch:
        """What has come since the last read, with one name for each row. Empty after a wait."""
        entries = await self.entries(wait_s)
        packed = np.frombuffer(b"".join([entry[b"rows"] for entry in entries]), PACKED)
        names = b"\n".join([entry[b"names"] for entry in entries]).decode().splitlines()
        rows = unpack(packed, np.arange(len(packed)))
        added = b"".join(
            [
                entry.get(b"added")
                or bytes(len(entry[b"rows"]) // PACKED.itemsize * 3 * _ADDED.itemsize)
                for entry in entries
            ]
        )
        rows["added_m"] = np.frombuffer(added, _ADDED).reshape(-1, 3)
        return SampleBatch(names, rows)


def _history_rows(entries: Sequence[Any], method: Method, station: int) -> Array:
    packed = np.zeros(len(entries), PACKED)
    bodies = np.frombuffer(b"".join([fields[b""] for _, fields in entries]), np.uint8)
    raw = packed.view(np.uint8).reshape(-1, PACKED.itemsize)
    raw[:, HEAD_BYTES:] = bodies.reshape(-1, PACKED.itemsize - HEAD_BYTES)
    packed["time_ns"] = [_entry_time_ns(entry) for entry, _ in entries]
    packed["method"] = method
    return unpack(packed, station)


async def read_history(
    redis: Redis,
    stations: Sequence[str],
    method: Method | None,
    start_ns: int | None = None,
    end_ns: int | None = None,
    limit: int | None = None,
) -> list[Array]:
    """Each station's oldest `limit` rows from start to end inclusive.

    Without a method, that is its default series. `row["station"]` is its index in `stations`.
    """
    methods = list(Method) if method is None else [method]
    first = "-" if start_ns is None else entry_id(start_ns)
    last = "+" if end_ns is None else entry_id(end_ns)
    histories: list[Array] = []
    for at in range(0, len(stations), _STATIONS_PER_READ):
        async with redis.pipeline(transaction=False) as pipeline:
            for station in stations[at : at + _STATIONS_PER_READ]:
                for each in methods:
                    pipeline.xrange(keys.history(station, each), first, last, limit)
            replies = await pipeline.execute()
        for index in range(0, len(replies), len(methods)):
            parts = [
                _history_rows(entries, each, len(histories))
                for each, entries in zip(methods, replies[index:], strict=False)
                if entries
            ]
            rows = np.concatenate(parts, dtype=SOLUTION) if parts else np.zeros(0, SOLUTION)
            if method is None:
                rows = rows[rows["primary"]]
                rows = rows[np.argsort(rows["time_ns"], kind="stable")][:limit]
            histories.append(rows)
    return histories


async def history_start_ns(redis: Redis, station: str, method: Method | None) -> int | None:
    """Where one series begins in Redis. Each is trimmed in blocks, so they begin apart."""
    (rows,) = await read_history(redis, [station], method, limit=1)
    return int(rows["time_ns"][0]) if len(rows) else None


async def newest_sample_ns(
    redis: Redis, station: str, method: Method, start_ns: int, end_ns: int
) -> int | None:
    """Of one series in Redis, from start to end inclusive."""
    key = keys.history(station, method)
    entries: Any = await redis.xrevrange(key, entry_id(end_ns), entry_id(start_ns), 1)
    return _entry_time_ns(entries[0][0]) if entries else None


async def history_span(redis: Redis, station: str) -> tuple[int, int] | None:
    """The times of the station's oldest and newest samples in Redis."""
    async with redis.pipeline(transaction=False) as pipeline:
        for method in Method:
            pipeline.xrange(keys.history(station, method), count=1)
            pipeline.xrevrange(keys.history(station, method), count=1)
        times_ns = [_entry_time_ns(reply[0][0]) for reply in await pipeline.execute() if reply]
    return (min(times_ns), max(times_ns)) if times_ns else None
