"""Stations added, changed or removed through the API, and requests to reload the configuration."""

import secrets
from collections.abc import Mapping
from typing import Any, Final

from redis.asyncio import Redis

from groundshift.store import keys
from groundshift.store.notices import Reassign, post

REMOVED: Final = b""


async def read_changes(redis: Redis) -> dict[str, bytes]:
    """Each changed station's fields as JSON, or REMOVED."""
    stored: Any = await redis.hgetall(keys.ROSTER)
    return {station.decode(): fields for station, fields in stored.items()}


async def read_version(redis: Redis) -> bytes | None:
    """Differs after each change."""
    version: Any = await redis.get(keys.ROSTER_VERSION)
    return bytes(version) if version else None


async def read_origin(redis: Redis) -> bytes | None:
    origin: Any = await redis.get(keys.ROSTER_ORIGIN)
    return bytes(origin) if origin else None


async def write_changes(
    redis: Redis, changes: Mapping[str, bytes | None], *, restoring: bool = False
) -> None:
    """None takes a change back. What is restored gives way to changes made since."""
    async with redis.pipeline() as pipeline:
        for station, fields in changes.items():
            if fields is None:
                pipeline.hdel(keys.ROSTER, station)
            elif restoring:
                pipeline.hsetnx(keys.ROSTER, station, fields)
            else:
                pipeline.hset(keys.ROSTER, station, fields)
        pipeline.setnx(keys.ROSTER_ORIGIN, secrets.token_hex(8))
        pipeline.set(keys.ROSTER_VERSION, secrets.token_hex(8))
        pipeline.incr(keys.SAVE_SOON)
        await pipeline.execute()
    await post(redis, Reassign())


async def ask_for_reload(redis: Redis) -> None:
    await redis.set(keys.RELOAD, secrets.token_hex(8))


async def reload_mark(redis: Redis) -> bytes | None:
    """Changes each time that a reload is asked for."""
    mark: Any = await redis.get(keys.RELOAD)
    return bytes(mark) if mark else None
