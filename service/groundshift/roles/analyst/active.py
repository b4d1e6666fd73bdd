"""The analyst that holds the lease: from taking over until it loses the lease or stops."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Final, NoReturn

import numpy as np
from redis.asyncio import Redis

from groundshift.config.schema import Config
from groundshift.engine.solutions import SOLUTION
from groundshift.quake.event import Event
from groundshift.quake.origins import Origin
from groundshift.quake.slip.model import SlipModel, decode_model
from groundshift.quake.tracking.slip_jobs import SlipJob
from groundshift.quake.tracking.track import LONGEST_LIFE_S
from groundshift.roles.analyst.analysis import Analysis, Results
from groundshift.roles.analyst.forecaster import Forecaster
from groundshift.roles.analyst.inverter import InversionFailed, Inverter
from groundshift.roles.analyst.issuing import Issuer
from groundshift.roles.analyst.outbox import Outbox
from groundshift.roles.analyst.pacing import TimeWentBack
from groundshift.roles.analyst.problems import Problems
from groundshift.roles.analyst.recovery import Recovery
from groundshift.store.analyst_notes import Note
from groundshift.store.connection import AWAY, describe
from groundshift.store.events import KEPT_EVENTS, EventStore
from groundshift.store.feed import BATCHES_KEPT_S, Follower
from groundshift.store.samples import SampleBatch
from groundshift.store.status import StationStatus, read_statuses
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc

_TICK_S: Final = 0.2  # batches that come within it are taken together
_LISTING_EVERY_S: Final = 30.0
_LISTING_STRANGERS_S: Final = 2.0
_HOLDS_EVERY_S: Final = 5.0  # again, in case Redis has lost them
# Without a finished step, or behind the workers. Less reports a busy moment; more hides a hang.
_SLOW_S: Final = 6.0
_NEAR_IN_TIME_S: Final = 300
_NO_SAMPLES: Final = SampleBatch([], np.zeros(0, SOLUTION))

Places = dict[str, tuple[float, float]]

_log = logging.getLogger("groundshift.analyst")


class ActiveAnalyst:
    def __init__(
        self,
        redis: Redis,
        store: EventStore,
        config: Config,
        inverter: Inverter,
        outboxes: Sequence[Outbox],
        announce: Callable[[Event], None],
        problems: Problems,
    ) -> None:
        self._redis, self._store, self._config, self._inverter = redis, store, config, inverter
        self.analysis = self._new_analysis()
        # Workers list their stations only as these connect, and some never do after an earthquake.
        self.places = Note(redis, config.data_dir, "places", Places)
        self.forecaster = Forecaster(config.analyst, problems, drill=config.exercise)
        self._issuer = Issuer(drill=config.exercise)
        self._recovery = Recovery(redis, config)
        self._running: list[Event] = []  # at the take-over
        self._ticked_s: float | None = None
        self._behind_s = 0.0
        self._outboxes, self._announce, self._problems = outboxes, announce, problems
        self._follower: Follower | None = None
        self._back_s = BATCHES_KEPT_S
        self._jobs: asyncio.Queue[SlipJob] = asyncio.Queue()
        self._inverted: list[tuple[SlipJob, SlipModel | None]] = []
        self._tickets: set[bytes] = set()  # of origins that are dealt with, but still in Redis
        self._listed_s = -math.inf
        self._holds: tuple[dict[str, int], float] = ({}, -math.inf)  # as sent, and when

    def _new_analysis(self) -> Analysis:
        return Analysis(self._config.analyst.pgd_law)

    @property
    def started(self) -> bool:
        return self._ticked_s is not None

    @property
    def slow(self) -> bool:
        """A lease says only that the process lives."""
        idle_s = 0.0 if self._ticked_s is None else time.monotonic() - self._ticked_s
        return max(idle_s, self._behind_s) > _SLOW_S

    async def run(self) -> NoReturn:
        """An outage of Redis loses nothing that is in memory."""
        while True:
            started_s = time.monotonic()
            try:
                await self._tick(self._follower or await self._take_over())
                self._ticked_s = time.monotonic()
                self._problems.clear("samples")
            except AWAY as error:
                self._problems.report("samples", f"the analyst gets no samples: {describe(error)}")
            except TimeWentBack:
                _log.warning("the stations' time went back, so the analyst starts afresh")
                self.analysis, self._follower, self._back_s = self._new_analysis(), None, 0
                self._recovery.due = False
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
        await self._list_stations(await self.places.read() if self._back_s else None)
        events = await self._store.latest(limit=KEPT_EVENTS)
        await self._store.catch_up_with_disk(events)
        await self._resume(events)
        unfinished = [event for event in events if event.forecast or event.status == "active"]
        self.forecaster.offer(unfinished, self.analysis.analyst.tracks)
        self._running = [event for event in events if event.status == "active"]
        self._follower = follower
        return follower

    async def _resume(self, events: Sequence[Event]) -> None:
        for event in events:
            content = await self._store.slip_model(event.id) if event.slip else None
            model = decode_model(content) if content else None
            self.analysis.analyst.resume(self._issuer.event_to_resume(event), model)

    async def _list_stations(self, remembered: Places | None = None) -> None:
        statuses = [
            StationStatus(id=name, state="down", longitude=longitude, latitude=latitude)
            for name, (longitude, latitude) in (remembered or {}).items()
        ]
        statuses += await read_statuses(self._redis)
        self._listed_s = time.monotonic()
        await asyncio.to_thread(self.analysis.list_stations, statuses, self._listed_s)
        if len(network := self.analysis.analyst.network):
            places = zip(network.longitude.tolist(), network.latitude.tolist(), strict=True)
            self.places.write(dict(zip(network.names, places, strict=True)))

    async def _tick(self, follower: Follower) -> None:
        # The outboxes first: until its event is stored, a standby must still find the origin.
        if self._tickets and self._outboxes[0].empty:
            await self._store.forget_origins(list(self._tickets))
            self._tickets.clear()
        waiting = await self._store.waiting_origins()
        origins = [
            self._issuer.origin_to_add(origin)
            for ticket, origin in waiting.items()
            if ticket not in self._tickets
        ]
        await self._recall(origins)
        unsure = self.analysis.has_unlisted or len(self.analysis.analyst.network) == 0
        if time.monotonic() > self._listed_s + (
            _LISTING_STRANGERS_S if unsure else _LISTING_EVERY_S
        ):
            await self._list_stations()
        # Samples wait in Redis until some station has a place.
        batch = await self._read(follower) if len(self.analysis.analyst.network) else _NO_SAMPLES
        due = origins or self._inverted or self.forecaster.finished
        if len(batch.rows) or due or self.analysis.has_active_event:
            results = await self._work(batch, origins)
            self._tickets |= waiting.keys()
            await self._send_holds(results.holds)

    async def _read(self, follower: Follower) -> SampleBatch:
        now_s, _ = await self._redis.time()
        cursor, catching_up = follower.cursor, self._recovery.due
        batch = await follower.read(_TICK_S)
        # An entry's id is the time at which it was written, by the clock of Redis.
        first_s, last_s = (
            int((at or "0").partition("-")[0]) / 1000 for at in (cursor, follower.cursor)
        )
        self._behind_s = now_s - last_s if len(batch.rows) and not catching_up else 0.0
        backlog_s = now_s - first_s if first_s else 0.0  # a Redis that has just started has none
        try:
            network = self.analysis.analyst.network
            batch = await self._recovery.with_past(batch, network, self._running, backlog_s)
        except AWAY:
            follower.cursor = cursor  # so that the batch is read again
            raise
        if catching_up and self._recovery.problem:
            _log.warning("the analyst lacks some earlier samples: %s", self._recovery.problem)
        return batch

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
        forecasts = self.forecaster.deliver(self.analysis.analyst.tracks)
        results = await asyncio.to_thread(
            self.analysis.work, batch, origins, inverted, time.monotonic(), bool(forecasts)
        )
        products, updates = self._issuer.issue(forecasts + results.products, results.updates)
        self.forecaster.offer(updates, self.analysis.analyst.tracks)
        for outbox in self._outboxes:
            outbox.put(products, updates)
        for update in updates:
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
