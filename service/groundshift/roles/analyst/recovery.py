"""The recent past, for an analyst that takes over: from Redis, and else from the archive."""

import asyncio
import time
from collections.abc import Sequence
from typing import Final

import numpy as np
from redis.asyncio import Redis

from groundshift.config.schema import Config
from groundshift.engine.solutions import SOLUTION, Method
from groundshift.quake.detection.screening import MEMORY_S
from groundshift.quake.event import Event
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.tracking.track import LONGEST_LIFE_S
from groundshift.store.archive.recent import read_default_series
from groundshift.store.feed import BATCHES_KEPT_S, read_history
from groundshift.store.samples import SampleBatch
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from groundshift_streams.jit import Array

_QUIET_S: Final = 150  # of data before an origin or an outage. More gives surer noise, but later.
_MOST_STATIONS: Final = 1500  # the nearest; more delay the next update and add little to it
# With no event running: more lets a late origin be measured, but delays the first live second.
_MOST_IDLE_ROWS: Final = 200_000
# Of reading files, nearest stations first. Longer finds more of a large network on a slow disk.
_LONGEST_READ_S: Final = 10.0
_PROBED_STATIONS: Final = 12  # asked when the outage began. More survive more dead stations.


class Recovery:
    """Gives the past once, and then takes out of the live batches what that already held."""

    def __init__(self, redis: Redis, config: Config) -> None:
        self.due = True
        self.problem: str | None = None
        self._redis, self._root = redis, config.archive_dir
        self._methods = sorted({int(config.method_ids[0]), int(Method.VARIOMETRIC)})
        self._given_ns: dict[str, int] = {}
        self._events_have_no_data = False

    async def with_past(
        self,
        batch: SampleBatch,
        network: NetworkGeometry,
        active: Sequence[Event],
        backlog_s: float = 0.0,
    ) -> SampleBatch:
        """Running events say which time matters. Without any, the first live samples do.

        `backlog_s` is how far back those begin, as they do for a standby.
        """
        if not self.due:
            return self._without_repeats(batch)
        active = () if self._events_have_no_data else active
        if not (len(network) and (active or len(batch.rows))):
            return batch
        large = len(network) * _QUIET_S > _MOST_IDLE_ROWS
        if large and not active and backlog_s > BATCHES_KEPT_S / 2:
            self.due = False  # that is quiet enough, and more would delay the take-over
            return batch
        if active:
            names, start_ns, end_ns = _around_events(network, active)
        else:
            names, start_ns, end_ns = await self._before_batch(network, batch)
        recent = await read_history(self._redis, names, None, start_ns, end_ns)
        # Redis may hold a hole where it started from a snapshot, so its first sample is no proof.
        gappy = [number for number, rows in enumerate(recent) if not _is_whole(rows, start_ns)]
        archived = await self._archived([names[number] for number in gappy], start_ns, end_ns)
        archived["station"] = np.array(gappy, np.int32)[archived["station"]]
        rows = np.concatenate([*recent, archived], dtype=SOLUTION)
        if active and not len(rows):  # such as an origin that was handed in with a wrong date
            self._events_have_no_data = True
            return await self.with_past(batch, network, (), backlog_s)

        last_ns = np.zeros(len(names), np.int64)
        np.maximum.at(last_ns, rows["station"], rows["time_ns"])
        self.due, self._given_ns = False, dict(zip(names, last_ns.tolist(), strict=True))
        return await asyncio.to_thread(_joined, SampleBatch(names, rows), batch)

    async def _before_batch(
        self, network: NetworkGeometry, batch: SampleBatch
    ) -> tuple[list[str], int, int]:
        """The minutes before the outage too: the ground may have moved while nothing ran."""
        now_ns = int(np.median(batch.rows["time_ns"]))
        names = list(network.names)
        spread = names[:: max(len(names) // _PROBED_STATIONS, 1)]
        oldest_ns = now_ns - (MEMORY_S - _QUIET_S) * SECOND_NS
        probed = await self._archived(spread, oldest_ns, now_ns)
        times_ns = np.unique(np.append(probed["time_ns"] // SECOND_NS * SECOND_NS, now_ns))
        seconds = max(_MOST_IDLE_ROWS // len(names), _QUIET_S)
        start_ns = min(int(times_ns[-seconds:][0]), now_ns - _QUIET_S * SECOND_NS)
        return names, max(start_ns, oldest_ns), now_ns

    async def _archived(self, names: Sequence[str], start_ns: int, end_ns: int) -> Array:
        def read() -> Array:
            parts, deadline_s = [np.zeros(0, SOLUTION)], time.monotonic() + _LONGEST_READ_S
            try:
                for part in read_default_series(self._root, names, self._methods, start_ns, end_ns):
                    parts.append(part)
                    if time.monotonic() > deadline_s:
                        self.problem = "the archive is too slow to be read for every station"
                        break
            except (OSError, InputError) as error:
                self.problem = f"the archive cannot be read ({error})"
            return np.concatenate(parts, dtype=SOLUTION)

        return await asyncio.to_thread(read) if names else np.zeros(0, SOLUTION)

    def _without_repeats(self, batch: SampleBatch) -> SampleBatch:
        if not (self._given_ns and len(batch.rows)):
            return batch
        given_ns = np.array([self._given_ns.get(name, 0) for name in batch.names])
        fresh = batch.rows["time_ns"] > given_ns[batch.rows["station"]]
        if fresh.all():  # batches come in order, so the repeats are over
            self._given_ns = {}
        return SampleBatch(batch.names, batch.rows[fresh])


def _around_events(network: NetworkGeometry, active: Sequence[Event]) -> tuple[list[str], int, int]:
    distances_km = [network.distances_km(each.longitude, each.latitude) for each in active]
    nearest = np.argsort(np.min(distances_km, axis=0))[:_MOST_STATIONS]
    # The median, since one origin that was handed in with a wrong date is active too.
    newest_ns = sorted(parse_utc(event.time) for event in active)[len(active) // 2]
    oldest_ns = min(parse_utc(event.origin_time) for event in active)
    first_ns = min(max(oldest_ns, newest_ns - LONGEST_LIFE_S * SECOND_NS), newest_ns)
    names = [network.names[station] for station in nearest]
    return names, first_ns - _QUIET_S * SECOND_NS, newest_ns + LONGEST_LIFE_S * SECOND_NS


def _is_whole(rows: Array, start_ns: int) -> bool:
    if len(rows) < 2:
        return False
    steps_ns = np.diff(rows["time_ns"], prepend=start_ns)
    return bool(steps_ns.max() <= 3 * np.median(steps_ns))


def _joined(past: SampleBatch, live: SampleBatch) -> SampleBatch:
    """Each station's default series, in order of time, with each sample once."""
    numbers = {name: number for number, name in enumerate(past.names)}
    renumbered = [numbers.setdefault(name, len(numbers)) for name in live.names]
    fresh = live.rows[live.rows["primary"]]
    fresh["station"] = np.array(renumbered, np.int32)[fresh["station"]]
    rows = np.concatenate([past.rows, fresh], dtype=SOLUTION)
    rows = rows[np.lexsort((rows["station"], rows["time_ns"]))]
    first = np.ones(len(rows), bool)
    first[1:] = (np.diff(rows["time_ns"]) != 0) | (np.diff(rows["station"]) != 0)
    return SampleBatch(list(numbers), rows[first])
