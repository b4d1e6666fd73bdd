"""One station's samples over a range: the newer from Redis, the older from the disk archive."""

import asyncio
from typing import Final

import numpy as np

from groundshift.api.backend import Backend
from groundshift.engine.solutions import SOLUTION, Method
from groundshift.store.archive import read_samples
from groundshift.store.feed import history_start_ns, read_history
from groundshift_streams.jit import Array

MAX_SAMPLES: Final = 200_000  # of one station in one reply
_ROWS_PER_READ: Final = 2000  # larger reads would hold up Redis and the live feed


async def read_series(
    backend: Backend, station: str, method: Method | None, start_ns: int, end_ns: int, limit: int
) -> Array:
    """The oldest `limit` SOLUTION rows from start to end inclusive, all of station 0."""
    # Redis is read first. It drops old samples all the time, and the archive fills in behind it.
    recent = await _read_recent(backend, station, method, start_ns, end_ns, limit)
    archived_until_ns = int(recent["time_ns"][0]) - 1 if len(recent) else end_ns
    oldest_ns = await history_start_ns(backend.redis, station, method)
    config = backend.config()
    if archived_until_ns < start_ns or (oldest_ns is not None and oldest_ns <= start_ns):
        return recent
    older = await asyncio.to_thread(
        read_samples, config.archive_dir, station, method, start_ns, archived_until_ns, limit
    )
    rows = np.concatenate([older, recent], dtype=SOLUTION)[:limit]
    rows["station"] = 0
    return rows


async def _read_recent(
    backend: Backend, station: str, method: Method | None, start_ns: int, end_ns: int, limit: int
) -> Array:
    parts: list[Array] = []
    while True:
        wanted = min(limit, _ROWS_PER_READ)
        (rows,) = await read_history(backend.redis, [station], method, start_ns, end_ns, wanted)
        parts.append(rows)
        limit -= len(rows)
        if len(rows) < wanted or not limit:
            return np.concatenate(parts, dtype=SOLUTION)
        start_ns = int(rows["time_ns"][-1]) + 1
