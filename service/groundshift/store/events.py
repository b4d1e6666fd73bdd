"""Events in Redis, and what passes to and from the analyst: outside origins and anchor holds."""

import asyncio
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Final

import msgspec
from redis.asyncio import Redis

from groundshift.quake.event import EVENT_ID_PATTERN, Event, EventDetail
from groundshift.quake.origins import Origin
from groundshift.store import keys
from groundshift.store.event_files import DETAIL, FORECAST, FORECAST_ARCHIVE, SLIP_MODEL, EventFiles
from groundshift_streams.gnss.timescales import parse_utc

EVENTS_CHANNEL: Final = "groundshift:events"
KEPT_EVENTS: Final = 200  # in Redis; the disk keeps them all

_PREFIX: Final = "groundshift:v1:events"
_LATEST: Final = f"{_PREFIX}:latest"  # hash: id -> newest update
_ORIGINS: Final = f"{_PREFIX}:origins"  # stream
_HOLDS: Final = f"{_PREFIX}:holds"
_UPDATES: Final = "updates"
_KEPT_ORIGINS: Final = 2000
_ORIGINS_PER_READ: Final = 10
_HOLDS_LIFE_S: Final = 3600

# Numbered updates make a repeat harmless: one after a lost reply, or from a deposed analyst.
_PUBLISH: Final = """
local newest = redis.call('HGET', KEYS[1], ARGV[1])
if newest and cjson.decode(newest).update >= tonumber(ARGV[2]) then return 0 end
redis.call('RPUSH', KEYS[2], ARGV[3])
redis.call('HSET', KEYS[1], ARGV[1], ARGV[3])
redis.call('PUBLISH', ARGV[4], ARGV[3])
return 1
"""

_decode_event: Final = msgspec.json.Decoder(Event).decode


def _key(event_id: str, part: str) -> str:
    return f"{_PREFIX}:{event_id}:{part}"


def _keys(event_id: str) -> list[str]:
    return [
        _key(event_id, part) for part in (_UPDATES, DETAIL, SLIP_MODEL, FORECAST, FORECAST_ARCHIVE)
    ]


class EventStore:
    """Readers fall back on the archive in `directory` for what Redis no longer holds."""

    def __init__(self, redis: Redis, directory: Path | None = None) -> None:
        self._redis: Any = redis  # redis-py types each reply as "a value or an awaitable"
        self._files = None if directory is None else EventFiles(directory)
        self._holds: tuple[bytes | None, dict[str, int]] = (None, {})

    async def latest(
        self, *, start_ns: int | None = None, end_ns: int | None = None, limit: int = 100
    ) -> list[Event]:
        """The newest update of each event whose origin lies in the range, newest origin first."""
        archived = await asyncio.to_thread(self._files.latest) if self._files else []
        known = sorted(archived + await self.recent(), key=lambda event: event.update)
        newest = {event.id: event for event in known}.values()
        timed = [(parse_utc(event.origin_time), event) for event in newest]
        return [
            event
            for time_ns, event in sorted(timed, key=lambda pair: pair[0], reverse=True)
            if (start_ns is None or time_ns >= start_ns) and (end_ns is None or time_ns <= end_ns)
        ][:limit]

    async def recent(self) -> list[Event]:
        """The newest update of each event in Redis, in the order of their times."""
        events = map(_decode_event, await self._redis.hvals(_LATEST))
        return sorted(events, key=lambda event: parse_utc(event.time))

    async def changed_since(self, time_ns: int) -> list[Event]:
        return [event for event in await self.recent() if parse_utc(event.time) >= time_ns]

    async def updates(self, event_id: str) -> list[Event]:
        if not EVENT_ID_PATTERN.fullmatch(event_id):
            return []
        updates = list(
            map(_decode_event, await self._redis.lrange(_key(event_id, _UPDATES), 0, -1))
        )
        if self._files and (not updates or updates[-1].update > len(updates)):
            updates += await asyncio.to_thread(self._files.updates, event_id)
        numbered = {update.update: update for update in updates}
        return [numbered[number] for number in sorted(numbered)]

    async def detail(self, event_id: str) -> EventDetail | None:
        content = await self.product(event_id, DETAIL)
        return None if content is None else msgspec.json.decode(content, type=EventDetail)

    async def slip_model(self, event_id: str) -> bytes | None:
        return await self.product(event_id, SLIP_MODEL)

    async def product(self, event_id: str, name: str) -> bytes | None:
        if not EVENT_ID_PATTERN.fullmatch(event_id):
            return None
        content: bytes | None = await self._redis.get(_key(event_id, name))
        if content is None and self._files:
            content = await asyncio.to_thread(self._files.read, event_id, name)
        return content or None

    async def publish(self, event: Event) -> None:
        await self._redis.eval(
            _PUBLISH,
            2,
            _LATEST,
            _key(event.id, _UPDATES),
            event.id,
            event.update,
            msgspec.json.encode(event),
            EVENTS_CHANNEL,
        )
        if event.update == 1:
            for old in (await self.recent())[:-KEPT_EVENTS]:
                await self._redis.delete(*_keys(old.id))
                await self._redis.hdel(_LATEST, old.id)

    async def catch_up_with_disk(self, events: Sequence[Event]) -> None:
        """After a crash Redis starts from a saved state, which these newest updates may outdate."""
        held = {event.id: event.update for event in await self.recent()}
        for event in events:
            if event.update > held.get(event.id, 0 if event.status == "active" else event.update):
                await self._redis.delete(*_keys(event.id))  # readers turn to the disk
                await self.publish(event)

    async def put_product(self, event_id: str, name: str, content: bytes) -> None:
        """Replace one, such as the DETAIL. Empty content says that there is none."""
        await self._redis.set(_key(event_id, name), content)

    async def submit_origins(self, origins: Sequence[Origin]) -> None:
        async with self._redis.pipeline() as pipeline:
            for origin in origins:
                fields = {"origin": msgspec.json.encode(origin)}
                pipeline.xadd(_ORIGINS, fields, maxlen=_KEPT_ORIGINS)
            pipeline.incr(keys.SAVE_SOON)
            await pipeline.execute()

    async def waiting_origins(self) -> dict[bytes, Origin]:
        """The oldest origins that no analyst has dealt with, by their tickets."""
        entries = await self._redis.xrange(_ORIGINS, count=_ORIGINS_PER_READ)
        return {
            ticket: msgspec.json.decode(fields[b"origin"], type=Origin)
            for ticket, fields in entries
        }

    async def forget_origins(self, tickets: Sequence[bytes]) -> None:
        """An origin that came back with an older saved state could undo a withdrawal."""
        await self._redis.pipeline().xdel(_ORIGINS, *tickets).incr(keys.SAVE_SOON).execute()

    async def put_holds(self, until_ns: Mapping[str, int]) -> None:
        await self._redis.set(_HOLDS, msgspec.json.encode(until_ns), ex=_HOLDS_LIFE_S)

    async def holds(self) -> dict[str, int]:
        """Until when each station's anchor is to be held. The same object while unchanged."""
        content = await self._redis.get(_HOLDS)
        if content != self._holds[0]:
            self._holds = content, msgspec.json.decode(content or b"{}", type=dict[str, int])
        return self._holds[1]
