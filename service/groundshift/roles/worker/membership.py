"""A worker's place among the others: its lease, and its copy of the API's changes to stations."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import Final, NoReturn

from redis.asyncio import Redis

from groundshift.store.connection import AWAY, describe
from groundshift.store.leases import LEASE_S, Beat, beat
from groundshift.store.roster import read_changes, read_origin, write_changes
from groundshift.store.status import ProcessStatus

_RENEW_EVERY_S: Final = 1.0
_RETRY_EVERY_S: Final = 0.2

_log = logging.getLogger(__name__)


class Membership:
    def __init__(self, redis: Redis, status: Callable[[], ProcessStatus], peers: int) -> None:
        """`peers` is how many workers start together, this one included."""
        self._redis, self._status, self._peers = redis, status, peers
        self.latest: Beat | None = None
        self.breaks = 0  # how often the lease has begun anew, so that Redis may have lost data
        self.problem: str | None = None
        self.changes: dict[str, bytes] = {}
        self.news = asyncio.Event()  # set when the workers, the owners or the changes differ
        self._wake = asyncio.Event()
        self._renewed_at_s = 0.0
        self._cautious_until_s = 0.0
        self._changes_version: bytes | None = None
        self._changes_origin: bytes | None = None

    @property
    def cautious(self) -> bool:
        """After an outage all leases may have run out together. The others get time to return."""
        assembled = self.latest is not None and len(self.latest.workers) >= self._peers
        return not assembled and time.monotonic() < self._cautious_until_s

    def hurry(self) -> None:
        self._wake.set()

    async def renew(self) -> Beat:
        latest, before = await beat(self._redis, self._status()), self.latest
        now_s = time.monotonic()
        if not latest.unbroken or now_s - self._renewed_at_s > 2 * _RENEW_EVERY_S:
            self._cautious_until_s = now_s + LEASE_S
            self._peers = max(self._peers, len(before.workers) if before else 0)
        elif not self.cautious:
            self._peers = 1
        self.breaks += not latest.unbroken
        self.latest, self._renewed_at_s = latest, now_s
        if latest != before:
            self.news.set()
        return latest

    async def follow_changes(self, latest: Beat) -> None:
        if latest.roster_version == self._changes_version:
            return
        if self.changes and await read_origin(self._redis) != self._changes_origin:
            await write_changes(self._redis, self.changes, restoring=True)  # Redis lost them
        self.changes = await read_changes(self._redis)
        self._changes_origin = await read_origin(self._redis)
        self._changes_version = latest.roster_version

    async def run(self) -> NoReturn:
        while True:
            self._wake.clear()
            try:
                await self.renew()
            except AWAY as error:
                if self.problem is None:
                    _log.warning("%s; samples wait in memory", describe(error))
                self.problem = describe(error)
            else:
                if self.problem is not None:
                    _log.warning("Redis is back")
                self.problem = None
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_RETRY_EVERY_S if self.problem else _RENEW_EVERY_S):
                    await self._wake.wait()
