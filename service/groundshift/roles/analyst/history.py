"""Keeps the stations' history, from what their workers report."""

import asyncio
import contextlib
import time
from collections.abc import Iterable
from typing import Final, NoReturn

from msgspec.structs import replace
from redis.asyncio import Redis

from groundshift.config.schema import Config
from groundshift.roles.analyst.problems import Problems
from groundshift.store.archive.extents import first_days_ns
from groundshift.store.connection import AWAY
from groundshift.store.feed import history_span
from groundshift.store.station_history import HistoryFile, advanced, midnight_ns
from groundshift.store.status import StationStatus, read_statuses
from groundshift_streams.gnss.timescales import format_utc, from_unix_ns

# Workers date each change, so a slow round costs no accuracy, only a later entry in the file.
_STATIONS_PER_S: Final = 100
_SHORTEST_ROUND_S: Final = 2.0
_STATIONS_AT_ONCE: Final = 100  # between the analyst's own steps


class HistoryKeeper:
    def __init__(self, config: Config, redis: Redis, problems: Problems) -> None:
        self._redis, self._problems, self._archive = redis, problems, config.archive_dir
        self._file = HistoryFile(config.data_dir)

    async def run(self) -> NoReturn:
        while True:
            stations = 0
            with contextlib.suppress(*AWAY):  # others report that
                statuses = await read_statuses(self._redis)
                stations = len(statuses)
                try:
                    await self.note(statuses)
                except OSError as error:
                    problem = f"{self._file.path} cannot be kept ({error.strerror})"
                    self._problems.report("history", problem)
                else:
                    self._problems.clear("history")
            await asyncio.sleep(max(stations / _STATIONS_PER_S, _SHORTEST_ROUND_S))

    async def note(self, statuses: Iterable[StationStatus]) -> None:
        stored, changed = await asyncio.to_thread(self._file.read), {}
        now_ns = from_unix_ns(time.time_ns())
        for count, status in enumerate(statuses, 1):
            before = stored.get(status.id, ())
            if (history := advanced(before, status, now_ns)) != before:
                changed[status.id] = history
            if not count % _STATIONS_AT_ONCE:
                await asyncio.sleep(0)
        # Samples from before the history began need metadata too.
        if new := changed.keys() - stored.keys():
            archived_ns = await asyncio.to_thread(first_days_ns, self._archive, new)
            for station in new:
                (first,) = changed[station]
                held_ns = await history_span(self._redis, station) or ()
                start_ns = min(first.start_ns, archived_ns.get(station, first.start_ns), *held_ns)
                changed[station] = (replace(first, start=format_utc(midnight_ns(start_ns))),)
        await asyncio.to_thread(self._file.write, changed)
