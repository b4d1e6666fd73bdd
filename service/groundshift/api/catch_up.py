"""From the stored history into the live stream, with no gap and no repeat.

A sample is in the history before it reaches the hub. So a subscriber reads the history to its end,
subscribes, reads what came meanwhile, and then drops the live samples that it has already seen.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Final

import numpy as np
from redis.asyncio import Redis

from groundshift.api.fanout import Samples, Tick
from groundshift.engine.solutions import SOLUTION, Method
from groundshift.store.archive import read_samples
from groundshift.store.feed import MISDATED_S, history_start_ns, read_history
from groundshift.store.samples import SampleBatch
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array

MAX_ARCHIVED_STATIONS: Final = 100
MAX_ARCHIVED_SAMPLES: Final = 60_000
ARCHIVE_REACH_NS: Final = 3600 * SECOND_NS

_ROWS_PER_PAGE: Final = 20_000
_ROWS_PER_STATION: Final = (10, 250)  # the least and the most in one page
_ROWS_PER_TICK: Final = 1000

_log = logging.getLogger(__name__)


class CatchUp:
    """Holds, for each station, the time up to which its samples have been given out."""

    def __init__(self, redis: Redis, method: Method | None, after_ns: Mapping[str, int]) -> None:
        self._redis, self._method = redis, method
        self._after_ns = dict(after_ns)

    async def stored(self) -> AsyncIterator[Samples]:
        """What the history holds beyond those times, oldest first across all stations."""
        names = list(self._after_ns)
        more = bool(names)
        while more:
            rows, more = await self._read_page(names)
            async for samples in self._give_out(names, rows):
                yield samples

    async def archived(self, root: Path) -> AsyncIterator[Samples]:
        """What lies before the history, as after a restart of the embedded server.

        The archive is slow to read for many stations, and live samples must not wait for it.
        """
        names = list(self._after_ns)
        if not 0 < len(names) <= MAX_ARCHIVED_STATIONS:
            return
        parts = [np.zeros(0, SOLUTION)]
        for index, name in enumerate(names):
            oldest_ns = await history_start_ns(self._redis, name, self._method)
            start_ns = self._after_ns[name] + 1
            if oldest_ns is not None and oldest_ns <= start_ns:
                continue
            end_ns = start_ns + ARCHIVE_REACH_NS if oldest_ns is None else oldest_ns - 1
            start_ns = max(start_ns, end_ns - ARCHIVE_REACH_NS)
            try:
                rows = await asyncio.to_thread(
                    read_samples, root, name, self._method, start_ns, end_ns
                )
            except (OSError, InputError) as error:  # or the client could never resume
                _log.warning("A feed client gets no archived samples of %s: %s", name, error)
                continue
            rows["station"] = index
            parts.append(rows[-(MAX_ARCHIVED_SAMPLES // len(names)) :].copy())
        async for samples in self._give_out(names, np.concatenate(parts, dtype=SOLUTION)):
            yield samples

    async def _give_out(self, names: list[str], rows: Array) -> AsyncIterator[Samples]:
        rows = rows[np.argsort(rows["time_ns"], kind="stable")]
        for at in range(0, len(rows), _ROWS_PER_TICK):
            tick = Tick(SampleBatch(names, rows[at : at + _ROWS_PER_TICK]))
            self._after_ns.update(zip(tick.stations, tick.times_ns, strict=True))
            yield Samples(tick, list(range(len(tick.stations))))
            await asyncio.sleep(0)  # the live subscribers' turn

    def unseen(self, live: Samples) -> Samples:
        if not self._after_ns:
            return live
        tick, rows = live.tick, []
        for row in live.rows:
            after_ns = self._after_ns.get(tick.stations[row])
            if after_ns is None or not 0 <= after_ns - tick.times_ns[row] < MISDATED_S * SECOND_NS:
                rows.append(row)
                self._after_ns.pop(tick.stations[row], None)  # the store publishes in order
        return Samples(tick, rows)

    async def _read_page(self, names: list[str]) -> tuple[Array, bool]:
        least, most = _ROWS_PER_STATION
        limit = min(max(_ROWS_PER_PAGE // len(names), least), most)
        alike: defaultdict[int, list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            alike[self._after_ns[name]].append(index)
        parts = []
        for after_ns, indices in alike.items():
            members = [names[index] for index in indices]
            histories = await read_history(
                self._redis, members, self._method, after_ns + 1, None, limit
            )
            for index, history in zip(indices, histories, strict=True):
                history["station"] = index
                parts.append(history)
        rows = np.concatenate(parts, dtype=SOLUTION)
        # The page is complete only as far as its shortest full part reaches.
        cut_ns = [part["time_ns"][-1] for part in parts if len(part) == limit]
        if cut_ns:
            rows = rows[rows["time_ns"] <= min(cut_ns)]
        return rows, bool(cut_ns)
