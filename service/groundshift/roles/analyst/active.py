"""The analyst that holds the lease: from taking over until it loses the lease or stops."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Final, NoReturn

import numpy as np
from redis.asyncio import Redis

from groundshift.engine.solutions import SOLUTION
from groundshift.quake.event import Event
from groundshift.quake.laws import PgdLaw
from groundshift.quake.origins import Origin
from groundshift.quake.slip.model import SlipModel, decode_model
from groundshift.quake.tracking.slip_jobs import SlipJob
from groundshift.quake.tracking.track import LONGEST_LIFE_S
from groundshift.roles.analyst.analysis import Analysis, Results
from groundshift.roles.analyst.inverter import InversionFailed, Inverter
from groundshift.roles.analyst.outbox import Outbox
from groundshift.roles.analyst.pacing import TimeWentBack
from groundshift.roles.analyst.problems import Problems
from groundshift.store.connection import AWAY, describe
from groundshift.store.events import KEPT_EVENTS, EventStore
from groundshift.store.feed import BATCHES_KEPT_S, Follower, read_history
from groundshift.store.samples import SampleBatch
from groundshift.store.status import read_statuses
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc

_TICK_S: Final = 0.2  # batches that come within it are taken together
_LISTING_EVERY_S: Final = 30.0
_LISTING_STRANGERS_S: Final = 2.0
_HOLDS_EVERY_S: Final = 5.0  # again, in case Redis has lost them
_QUIET_S: Final = 150  # of data before an origin, for the noise
_CARRIED_STATIONS: Final = 1500  # the nearest, whose history is read to carry an event on
_NEAR_IN_TIME_S: Final = 300
_NO_SAMPLES: Final = SampleBatch([], np.zeros(0, SOLUTION))

_log = logging.getLogger("groundshift.analyst")


class ActiveAnalyst:
    def __init__(
        self,
        redis: Redis,
        store: EventStore,
        law: PgdLaw,
        inverter: Inverter,
        outboxes: Sequence[Outbox],
        announce: Callable[[Event], None],
        problems: Problems,
    ) -> None:
        self.analysis = Analysis(law)
        self._redis, self._store, self._law, self._inverter = redis, store, law, inverter
        self._outboxes, self._announce, self._problems = outboxes, announce, problems
        self._follower: Follower | None = None
        self._back_s = BATCHES_KEPT_S
        self._jobs: asyncio.Queue[SlipJob] = asyncio.Queue()
        self._inverted: list[tuple[SlipJob, SlipModel | None]] = []
        self._tickets: set[bytes] = set()  # of origins that are dealt with, but still in Redis
        self._listed_s = -math.inf
        self._holds: tuple[dict[str, int], float] = ({}, -math.inf)  # as sent, and when

    async def run(self) -> NoReturn:
        """An outage of Redis loses nothing that is in memory."""
        while True:
            started_s = time.monotonic()
            try:
                await self._tick(self._follower or await self._take_over())
                self._problems.clear("samples")
            except AWAY as error:
                self._problems.report("samples", f"the analyst gets no samples: {describe(error)}")
            except TimeWentBack:
                _log.warning("the stations' time went back, so the analyst starts afresh")
                self.analysis, self._follower, self._back_s = Analysis(self._law), None, 0
            await asyncio.sleep(max(started_s + _TICK_S - time.monotonic(), 0))

    async def invert(self) -> NoReturn:
        while True:
            try:
                job = await asyncio.wait_for(self._jobs.get(), LONGEST_LIFE_S)
            except TimeoutError:
                await self._inverter.close()
                continue
            try:
                model = await self._inverter.run(job)
                self._problems.clear("slip")
            except InversionFailed:
                self._problems.report("slip", f"the slip inversion of {job.event_id} failed")
                track = self.analysis.analyst.tracks.get(job.event_id)
                model = track.slip_model if track else None
            self._inverted.append((job, model))

    async def _take_over(self) -> Follower:
        """Carry on the stored events from the stored samples."""
        follower = Follower(self._redis, self._back_s)
        await follower.start()
        await self._list_stations()
        events = await self._store.latest(limit=KEPT_EVENTS)
        await self._resume(events)
        network = self.analysis.analyst.network
        active = [event for event in events if event.status == "active"]
        if active and len(network) and self._back_s:
            distances_km = [network.distances_km(each.longitude, each.latitude) for each in active]
            nearest = np.argsort(np.min(distances_km, axis=0))[:_CARRIED_STATIONS]
            names = [network.names[station] for station in nearest]
            newest_ns = max(parse_utc(event.time) for event in active)
            oldest_ns = min(parse_utc(event.origin_time) for event in active)
            start_ns = max(oldest_ns, newest_ns - LONGEST_LIFE_S * SECOND_NS) - _QUIET_S * SECOND_NS
            end_ns = newest_ns + LONGEST_LIFE_S * SECOND_NS
            histories = await read_history(self._redis, names, None, start_ns, end_ns)
            await self._work(SampleBatch(names, np.concatenate(histories, dtype=SOLUTION)), [])
        self._follower = follower
        return follower

    async def _resume(self, events: Sequence[Event]) -> None:
        for event in events:
            content = await self._store.slip_model(event.id) if event.slip else None
            self.analysis.analyst.resume(event, decode_model(content) if content else None)

    async def _list_stations(self) -> None:
        statuses = await read_statuses(self._redis)
        self._listed_s = time.monotonic()
        await asyncio.to_thread(self.analysis.list_stations, statuses, self._listed_s)

    async def _tick(self, follower: Follower) -> None:
        # The outboxes first: until its event is stored, a standby must still find the origin.
        if self._tickets and self._outboxes[0].empty:
            await self._store.forget_origins(list(self._tickets))
            self._tickets.clear()
        waiting = await self._store.waiting_origins()
        origins = [origin for ticket, origin in waiting.items() if ticket not in self._tickets]
        await self._recall(origins)
        unsure = self.analysis.has_unlisted or len(self.analysis.analyst.network) == 0
        if time.monotonic() > self._listed_s + (
            _LISTING_STRANGERS_S if unsure else _LISTING_EVERY_S
        ):
            await self._list_stations()
        # Samples wait in Redis until some station has a place.
        batch = await follower.read(_TICK_S) if len(self.analysis.analyst.network) else _NO_SAMPLES
        if len(batch.rows) or origins or self._inverted:
            results = await self._work(batch, origins)
            self._tickets |= waiting.keys()
            await self._send_holds(results.holds)

    async def _recall(self, origins: Sequence[Origin]) -> None:
        """An origin may be about an event that ended long ago."""
        new = [origin for origin in origins if not self.analysis.analyst.knows(origin.id)]
        if new:
            await self._resume(
                [
                    event
                    for event in await self._store.latest(limit=100 * KEPT_EVENTS)
                    if any(_concerns(origin, event) for origin in new)
                ]
            )

    async def _work(self, batch: SampleBatch, origins: Sequence[Origin]) -> Results:
        inverted, self._inverted = self._inverted, []
        results = await asyncio.to_thread(
            self.analysis.work, batch, origins, inverted, time.monotonic()
        )
        for outbox in self._outboxes:
            outbox.put(results.products, results.updates)
        for update in results.updates:
            self._announce(update)
        for job in results.jobs:
            self._jobs.put_nowait(job)
        return results

    async def _send_holds(self, holds: dict[str, int]) -> None:
        sent, sent_s = self._holds
        if holds != sent or (holds and time.monotonic() > sent_s + _HOLDS_EVERY_S):
            await self._store.put_holds(holds)
            self._holds = holds, time.monotonic()


def _concerns(origin: Origin, event: Event) -> bool:
    apart_ns = abs(parse_utc(event.origin_time) - origin.time_ns)
    return origin.id in (event.id, event.outside_id) or apart_ns < _NEAR_IN_TIME_S * SECOND_NS
