"""Starting, changing, handing over and stopping a worker's stations and shared streams."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Final

from redis.asyncio import Redis

from groundshift.config.roster import caster_allowed, merge
from groundshift.config.schema import Config, StationConfig
from groundshift.config.setups import ModelFiles, setup_digest
from groundshift.engine.network.corrector import warm_network
from groundshift.roles.worker.ingest import Ingest
from groundshift.roles.worker.membership import Membership
from groundshift.roles.worker.outbox import Outbox
from groundshift.roles.worker.placement import Planner
from groundshift.roles.worker.sharing import STREAM_MARK, WorkerContext
from groundshift.store.leases import claim, read_ownership, release
from groundshift.store.notices import Ephemerides, Reassign, read_ephemerides
from groundshift.store.upkeep import read_checkpoints, write_checkpoints
from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.urls import StreamUrl

# A change to one of these needs a new pipeline; stations carry on from their checkpoints.
_PIPELINE_KEYS: Final = ("methods", "engine", "models", "ntrip", "ephemerides", "corrections")
_STATIONS_PER_STEP: Final = 100
_DRAIN_WITHIN_S: Final = 2.0
_DOUBT_DATE_AFTER_S: Final = 5.0
_STORED_VOTERS: Final = 30  # few, so that live ones soon outvote them

_log = logging.getLogger(__name__)


class Assignment:
    def __init__(
        self, config: Config, redis: Redis, context: WorkerContext, outbox: Outbox
    ) -> None:
        self._redis, self._context, self._outbox = redis, context, outbox
        self._worker = context.worker
        self._models = ModelFiles(config)
        self.config = config  # the newest that was offered; `ingest.config` is the one in force
        self.ingest = Ingest(config, self._models, context, outbox.add)
        self.owned: set[str] = set()
        self._planner = Planner(self._worker)
        self._changes: Mapping[str, bytes] = {}
        self._wanted, self._ignored = merge(config, {})
        self._refusal: list[str] = []
        self._holds: Mapping[str, int] = {}
        self._date_sound_at_s = time.monotonic()

    @property
    def problems(self) -> list[str]:
        return self._refusal + self._ignored

    @property
    def _misdated(self) -> bool:
        return self._context.calendar.was_wrong

    def hold(self, until_ns: Mapping[str, int]) -> None:
        if until_ns is not self._holds:
            self._holds = until_ns
            self.ingest.hold(until_ns)

    def check_date(self, flowing: int) -> bool:
        """While most stations give nothing, see if the ephemerides are of another day."""
        now_s, context, ingest = time.monotonic(), self._context, self.ingest
        if 2 * flowing >= len(ingest.stations):
            self._date_sound_at_s = now_s
        elif now_s - self._date_sound_at_s > _DOUBT_DATE_AFTER_S and not self._misdated:
            self._date_sound_at_s = now_s
            if (assumed_ns := ingest.assumed_ns()) is not None:
                payloads = [ephemeris.payload for ephemeris in reversed(context.ephemerides.heard)]
                context.calendar.correct(payloads, assumed_ns)
        return self._misdated

    async def exchange_ephemerides(self) -> None:
        """Learn those that Redis holds, and give it those that it has lost."""
        stored = dict(await read_ephemerides(self._redis))
        now_ns = self._context.calendar.now_ns()
        if lost := [each for each in self._context.ephemerides.seen_ns if each not in stored]:
            self._context.announce(Ephemerides(self._worker, now_ns, lost))
        if not self._context.calendar.replaying:  # these may be of another recording
            self._context.ephemerides.heard += list(stored)[-_STORED_VOTERS:]
        for ephemeris, seen_ns in stored.items():
            self.ingest.shared.hear(Ephemerides("", seen_ns, [ephemeris]))
            await asyncio.sleep(0)

    async def arrange(self, config: Config, membership: Membership, workers: Sequence[str]) -> bool:
        """One round. False if something waits for time to pass."""
        if config is not self.config or membership.changes is not self._changes or self._misdated:
            await self._adopt(config, membership.changes)
        ingest, redis, me = self.ingest, self._redis, self._worker
        ownership = await read_ownership(redis)
        known, running = self._wanted.keys() | ingest.shared.known, self._running()
        plan = self._planner.plan(
            known, running, ownership, workers, time.monotonic(), cautious=membership.cautious
        )
        await self._stop(plan.lost, save=False)
        await self._stop([name for name in plan.forget if name in running])
        await release(redis, me, plan.forget, forget=True)
        for step in _steps(plan.hand_over):
            await self._stop(step)
            await release(redis, me, step, forget=False)
            self._context.announce(Reassign())
        taken = await claim(redis, me, plan.take_if_free, ask=False)
        taken += await claim(redis, me, plan.ask_for, ask=True)
        if plan.ask_for:
            self._context.announce(Reassign())
        # What another worker has had meanwhile goes on from that worker's checkpoint.
        stale = {name for name in running if ownership.owners.get(name, me) != me}
        missed = set(plan.take_if_free).difference(taken)
        await self._stop((stale | missed) & self._running(), save=False)
        await self._start(sorted(set(taken) - self._running()))
        self.owned = set(ingest.stations)
        return plan.settled

    async def stop_all(self) -> None:
        await self._stop(self._running())

    def _running(self) -> set[str]:
        return self.ingest.stations.keys() | self.ingest.shared.running

    async def _adopt(self, config: Config, changes: Mapping[str, bytes]) -> None:
        models, in_force = self._models, self.ingest.config
        if config is not self.config:
            self._refusal = []
            try:
                if config.models != in_force.models:
                    models = await asyncio.to_thread(ModelFiles, config)
                if "network" in config.methods and "network" not in in_force.methods:
                    await asyncio.to_thread(warm_network)  # compiling must hold up no epoch
                in_force = config
            except (InputError, OSError) as error:
                self._refusal = [
                    f"the new configuration was refused, and the old one stays: {error}"
                ]
                _log.error("%s", self._refusal[0])
        old = self.ingest.config
        if self._misdated or any(
            getattr(old, key) != getattr(in_force, key) for key in _PIPELINE_KEYS
        ):
            await self.stop_all()
            self.ingest = Ingest(in_force, models, self._context, self._outbox.add)
            if self._misdated:
                _log.warning("The streams are of another day than was assumed; dating them anew")
                self._context.calendar.was_wrong = False
                self.ingest.shared.date_anew()
        self.ingest.config, self._models = in_force, models

        self._wanted, self._ignored = merge(in_force, changes)
        self._changes = changes
        self.config = config
        for name, station in list(self.ingest.stations.items()):
            wanted = self._wanted.get(name, station.config)
            if wanted == station.config:
                continue
            if setup_digest(wanted) == station.digest:
                self.ingest.reconnect(wanted, self._may_follow(wanted))
            else:
                self.ingest.stop(name)

    def _may_follow(self, station: StationConfig) -> Callable[[StreamUrl], bool] | None:
        """A redirect must not take a station from the API to a caster that it could not name."""
        if station.id not in self._changes:
            return None
        return lambda url: caster_allowed(self.ingest.config, url)  # the rules in force by then

    async def _start(self, names: Sequence[str]) -> None:
        for name in names:
            if name.startswith(STREAM_MARK):
                self.ingest.shared.start(name)
        for step in _steps([name for name in names if name in self._wanted]):
            checkpoints = await read_checkpoints(self._redis, step)
            for name, checkpoint in zip(step, checkpoints, strict=True):
                station = self._wanted[name]
                self.ingest.start(station, checkpoint, self._may_follow(station))
            self.ingest.hold({name: self._holds[name] for name in step if name in self._holds})

    async def _stop(self, names: Iterable[str], *, save: bool = True) -> None:
        """With `save`, their last samples and checkpoints reach Redis while they are still ours."""
        checkpoints = {}
        for name in list(names):
            if name.startswith(STREAM_MARK):
                self.ingest.shared.stop(name)
            elif (checkpoint := self.ingest.stop(name)) and save:
                checkpoints[name] = checkpoint
        if checkpoints:
            await self._outbox.drain(_DRAIN_WITHIN_S)
        for step in _steps(list(checkpoints)):
            await write_checkpoints(self._redis, self._worker, {n: checkpoints[n] for n in step})


def _steps(names: Sequence[str]) -> list[Sequence[str]]:
    return [names[at : at + _STATIONS_PER_STEP] for at in range(0, len(names), _STATIONS_PER_STEP)]
