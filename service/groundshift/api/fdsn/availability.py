"""Whether, and from when to when, samples of a series are stored."""

import asyncio

from groundshift.api.backend import Backend
from groundshift.api.series import read_series
from groundshift.engine.solutions import Method
from groundshift.store.archive.extents import last_sample_ns
from groundshift.store.feed import newest_sample_ns, read_history


async def has_samples(
    backend: Backend, station: str, method: Method, start_ns: int, end_ns: int
) -> bool:
    (recent,) = await read_history(backend.redis, [station], method, start_ns, end_ns, 1)
    return bool(
        len(recent) or len(await read_series(backend, station, method, start_ns, end_ns, 1))
    )


async def extent_ns(
    backend: Backend, station: str, method: Method, start_ns: int, end_ns: int
) -> tuple[int, int] | None:
    """The first and the last sample within a span."""
    rows = await read_series(backend, station, method, start_ns, end_ns, 1)
    if not len(rows):
        return None
    first_ns, archive = int(rows["time_ns"][0]), backend.config().archive_dir
    last_ns = await newest_sample_ns(backend.redis, station, method, first_ns, end_ns)
    if last_ns is None:
        last_ns = await asyncio.to_thread(
            last_sample_ns, archive, station, method, first_ns, end_ns
        )
    return first_ns, last_ns or first_ns
