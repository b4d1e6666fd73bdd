"""Everything that is published goes on to the disk archive, through one process at a time."""

import asyncio
import contextlib
import time
from typing import Final, NoReturn

from redis.asyncio import Redis

from groundshift.config.archive import archive_settings
from groundshift.config.live import LiveConfig
from groundshift.config.roster import merge
from groundshift.config.schema import Config
from groundshift.store.archive import ArchiveWriter
from groundshift.store.connection import AWAY
from groundshift.store.feed import BATCHES_KEPT_S, Follower
from groundshift.store.leases import Lease
from groundshift.store.roster import read_changes

_STEP_S: Final = 1.0
_LEAVE_WITHIN_S: Final = 1.5


class Archiver:
    """One that takes over reads back as far as Redis reaches; the archive drops the repeats."""

    def __init__(self, config: LiveConfig, redis: Redis) -> None:
        self._config, self._redis = config, redis
        self._codes: dict[str, str] = {}  # the writer reads it as it changes
        self._coded: tuple[Config, dict[str, bytes]] | None = None
        self._lease = Lease(redis, "archive")
        self._follower: Follower | None = None
        self._writer: ArchiveWriter | None = None

    async def run(self) -> NoReturn:
        try:
            while True:
                with contextlib.suppress(*AWAY):
                    await self._step()
                await asyncio.sleep(_STEP_S)
        finally:
            with contextlib.suppress(*AWAY):
                async with asyncio.timeout(_LEAVE_WITHIN_S):
                    await self._catch_up()
                    await self._lease.release()
            if self._writer:
                self._writer.close()

    async def _step(self) -> None:
        if not await self._lease.keep():
            self._follower = None
            return
        await self._follow_codes()
        self._follower = self._follower or Follower(self._redis, BATCHES_KEPT_S)
        if self._writer is None:
            self._writer = ArchiveWriter(archive_settings(self._config.current, self._codes))
        status, problem = self._lease.status, self._writer.problem
        status.problems = (problem,) if problem else ()
        status.counts = {"samples_dropped": self._writer.dropped_samples}
        await self._catch_up()

    async def _catch_up(self) -> None:
        until_s = time.monotonic() + _STEP_S
        while self._follower and self._writer and time.monotonic() < until_s:
            names, rows = await self._follower.read(0)
            if not len(rows):
                return
            self._writer.add_samples(rows, names)

    async def _follow_codes(self) -> None:
        config, changes = self._config.current, await read_changes(self._redis)
        if self._coded is None or config is not self._coded[0] or changes != self._coded[1]:
            self._coded = config, changes
            for station in merge(config, changes)[0].values():
                if station.code:
                    self._codes[station.id] = station.code
                else:
                    self._codes.pop(station.id, None)
