"""The ingest worker's loops: which stations it runs, what it hears from others, and its chores."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Container
from typing import Final, NoReturn

from redis.asyncio import Redis

from groundshift.config.archive import archive_settings
from groundshift.config.live import LiveConfig
from groundshift.roles.probes import Probe
from groundshift.roles.worker.assignment import Assignment
from groundshift.roles.worker.dating import Calendar
from groundshift.roles.worker.ephemerides import KnownEphemerides
from groundshift.roles.worker.exchange import Exchange
from groundshift.roles.worker.guard import guarded
from groundshift.roles.worker.membership import Membership
from groundshift.roles.worker.outbox import Outbox
from groundshift.roles.worker.sharing import Announcer, WorkerContext
from groundshift.roles.worker.upkeep import Upkeep
from groundshift.store.archive import ArchiveWriter
from groundshift.store.connection import AWAY, LONGEST_WAIT_S
from groundshift.store.events import EventStore
from groundshift.store.leases import WORKER, new_process_id, resign
from groundshift.store.notices import Notice, NoticeReader, Reassign, Request, post
from groundshift.store.pushes import PushReader
from groundshift.store.redis_checks import RedisWatch
from groundshift.store.requests import ANSWER_WITHIN_S, reply
from groundshift.store.status import ProcessStatus

_TICK_S: Final = 0.25
_LOOK_EVERY_S: Final = 15.0  # at the table of owners, even if nothing says that it has changed
_MOST_WAITING_REQUESTS: Final = 200
_LEAVE_WITHIN_S: Final = 6.0

_log = logging.getLogger(__name__)


class Worker:
    def __init__(self, config: LiveConfig, redis: Redis, probe: Probe, peers: int = 1) -> None:
        self._config, self._redis, self._probe = config, redis, probe
        self.id = new_process_id(WORKER)
        archive = config.current.archive
        keeps_raw = archive.enabled and archive.raw
        settings = archive_settings(config.current)
        self._raw = ArchiveWriter(settings, raw_only=True) if keeps_raw else None
        self._outbox = Outbox(redis, self.id, config.current.redis.buffer_samples)
        self._announcer = Announcer(redis)
        self._exchange = Exchange(redis, self.id)
        self._redis_watch = RedisWatch(redis)
        self._calendar = Calendar(config.current.date_ns)
        self._membership = Membership(redis, self._status, peers)
        self._upkeep = Upkeep(redis, self.id, self._calendar, self._outbox)
        record_raw = self._raw.add_raw if self._raw else None
        context = WorkerContext(
            self.id,
            self._calendar,
            KnownEphemerides(),
            self._announcer.send,
            self._exchange.send,
            record_raw,
        )
        self._assignment = Assignment(config.current, redis, context, self._outbox)
        self._pushes = context.pushes
        self._notices = NoticeReader(redis)
        self._requests: asyncio.Queue[tuple[Request, float]] = asyncio.Queue(_MOST_WAITING_REQUESTS)
        self._confirmations: list[asyncio.Future[None]] = []
        self._breaks_mended = 0
        self._ready = False

    async def run(self) -> NoReturn:
        """Until cancelled. Then the last samples and checkpoints go, and the stations are freed."""
        sending = asyncio.create_task(self._outbox.run(self._still_owned))
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._membership.run())
                group.create_task(self._announcer.run())
                group.create_task(self._exchange.post())
                group.create_task(self._hear_references())
                group.create_task(self._redis_watch.run())
                group.create_task(self._arrange())
                group.create_task(self._do_chores())
                group.create_task(self._answer())
                if self._config.current.push.port is not None:
                    group.create_task(self._take_pushes())
                await asyncio.shield(sending)
        finally:
            with contextlib.suppress(*AWAY):
                async with asyncio.timeout(_LEAVE_WITHIN_S):
                    await self._assignment.stop_all()
                    await resign(self._redis, self.id)
                    await post(self._redis, Reassign())
            sending.cancel()
            if len(self._outbox):
                _log.warning("%d samples could not be delivered to Redis", len(self._outbox))
            if self._raw:
                self._raw.close()

    @property
    def _can_publish(self) -> bool:
        return self._ready and self._redis_watch.passed and self._outbox.problem is None

    def _status(self) -> ProcessStatus:
        ingest = self._assignment.ingest
        streams = ingest.shared.statuses()
        problems = [
            self._outbox.problem,
            *self._redis_watch.said("stops", "harms"),
            self._config.problem,
            self._upkeep.clock_problem,
            self._raw.problem if self._raw else None,
            *self._assignment.problems,
        ]
        warnings = [self._calendar.warning, *ingest.pipeline.engine.warnings()]
        warnings += ingest.shared.warnings()
        counts = {**self._outbox.counts, "batches_failed": ingest.failures}
        if ingest.corrects:
            counts["shares_ignored"] = self._exchange.ignored
        if self._raw:
            counts["raw_bytes_dropped"] = self._raw.dropped_raw_bytes
        return ProcessStatus(
            id=self.id,
            role=WORKER,
            ready=self._can_publish,
            stations=len(ingest.stations),
            streams=streams,
            problems=tuple(filter(None, problems)),
            warnings=tuple(filter(None, warnings)),
            counts=counts,
            buffered_samples=len(self._outbox),
            clock_offset_s=self._upkeep.clock_offset_s,
            cpu_s=round(time.process_time(), 3),
        )

    async def _still_owned(self) -> Container[str]:
        self._confirmations.append(confirmed := asyncio.get_running_loop().create_future())
        self._membership.news.set()
        await confirmed
        return self._assignment.owned

    async def _arrange(self) -> NoReturn:
        """Keep what runs here in step with the configuration and the other workers."""
        membership, settled = self._membership, False
        async with asyncio.TaskGroup() as group:
            listening = None
            while True:
                membership.news.clear()
                waiting = len(self._confirmations)
                try:
                    settled = await self._arrange_once()
                except AWAY:
                    settled = False
                    await asyncio.sleep(_TICK_S)
                    continue
                listening = listening or group.create_task(self._listen())
                for confirmed in self._confirmations[:waiting]:
                    if not confirmed.done():
                        confirmed.set_result(None)
                del self._confirmations[:waiting]
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_EVERY_S if settled else 2 * _TICK_S):
                        await membership.news.wait()

    async def _arrange_once(self) -> bool:
        membership, assignment = self._membership, self._assignment
        latest = await membership.renew()
        await membership.follow_changes(latest)
        if (breaks := membership.breaks) != self._breaks_mended:
            await assignment.exchange_ephemerides()
        if self._notices.cursor is None:  # corrections are to be there before the first epoch
            while notices := await self._notices.read(0):
                self._hear(notices)
        settled = await assignment.arrange(self._config.current, membership, latest.workers)
        assignment.ingest.set_sharing(len(latest.workers) > 1)
        if breaks != self._breaks_mended:
            self._upkeep.start_over(assignment.ingest)
            self._breaks_mended = breaks
        if not self._ready and not membership.cautious:
            while await self._upkeep.write_some(assignment.ingest):
                await asyncio.sleep(0)
            self._ready = True
            membership.hurry()
            _log.info("Worker ready. Stations so far: %d", len(assignment.ingest.stations))
        return settled

    async def _listen(self) -> NoReturn:
        while True:
            try:
                self._hear(await self._notices.read(LONGEST_WAIT_S))
            except AWAY:
                await asyncio.sleep(_TICK_S)

    async def _hear_references(self) -> NoReturn:
        assignment = self._assignment  # whose `ingest` a new configuration may replace
        await self._exchange.listen(
            lambda: assignment.ingest.corrects, lambda shares: assignment.ingest.hear(shares)
        )

    async def _take_pushes(self) -> NoReturn:
        reader = PushReader(self._redis)
        while True:
            try:
                pushes = await reader.read()
            except AWAY:
                await asyncio.sleep(_TICK_S)
                continue
            for push in pushes:
                with guarded("a pushed stream"):
                    self._pushes.deliver(push)

    def _hear(self, notices: list[Notice]) -> None:
        ingest = self._assignment.ingest
        for notice in notices:
            if isinstance(notice, Reassign):
                self._membership.hurry()
            elif not isinstance(notice, Request):
                if notice.sender != self.id:
                    with guarded("a shared stream"):
                        ingest.shared.hear(notice)
            elif notice.station in ingest.stations and not self._requests.full():
                self._requests.put_nowait((notice, time.monotonic() + ANSWER_WITHIN_S))

    async def _answer(self) -> NoReturn:
        while True:
            request, deadline_s = await self._requests.get()
            started_s, ingest = time.monotonic(), self._assignment.ingest
            if started_s < deadline_s and request.station in ingest.stations:
                answer = None
                with guarded(f"a request about {request.station}"):
                    answer = ingest.answer(request)
                spent_s = time.monotonic() - started_s
                if answer is not None:
                    with contextlib.suppress(*AWAY):
                        await reply(self._redis, request, answer)
                await asyncio.sleep(3 * spent_s)  # live data keep three quarters of our time

    async def _do_chores(self) -> NoReturn:
        """What needs no Redis is apart from the rest, so that it goes on while a write hangs."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self._write())
            while True:
                ingest = self._assignment.ingest
                with guarded("closing epochs"):
                    ingest.tick()
                flowing = self._upkeep.follow_clock(ingest)
                if (
                    self._assignment.check_date(flowing)
                    or self._assignment.config is not self._config.current
                ):
                    self._membership.news.set()
                self._probe.report(ready=self._can_publish and self._membership.problem is None)
                await asyncio.sleep(_TICK_S)

    async def _write(self) -> NoReturn:
        events = EventStore(self._redis)
        while True:
            more = False
            with contextlib.suppress(*AWAY):
                if self._membership.latest and self._membership.problem is None:
                    self._assignment.hold(await events.holds())
                    more = await self._upkeep.write_some(self._assignment.ingest)
            await asyncio.sleep(_TICK_S / 10 if more else _TICK_S)
