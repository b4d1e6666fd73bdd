"""What the network method needs of stations on other workers, and what they need of ours."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable
from typing import Final, NoReturn

from redis.asyncio import Redis

from groundshift.roles.worker.guard import guarded
from groundshift.store.connection import AWAY
from groundshift.store.shares import ShareReader, Shares, post_shares

_MOST_UNSENT: Final = 200  # batches: seconds of them, for a slow write and not for an outage
_RETRY_AFTER_S: Final = 0.25


class Exchange:
    """Nothing waits for it. Shares that Redis does not take are dropped, as the next are newer."""

    def __init__(self, redis: Redis, worker: str) -> None:
        self._redis, self._worker = redis, worker
        self._reader = ShareReader(redis, worker)
        self._unsent: deque[Shares] = deque(maxlen=_MOST_UNSENT)
        self._filled = asyncio.Event()

    @property
    def ignored(self) -> int:
        return self._reader.ignored

    def send(self, shares: Shares) -> None:
        self._unsent.append(shares)
        self._filled.set()

    async def post(self) -> NoReturn:
        while True:
            await self._filled.wait()
            self._filled.clear()
            batches = list(self._unsent)
            self._unsent.clear()
            with contextlib.suppress(*AWAY):
                await post_shares(self._redis, self._worker, batches)
                continue
            await asyncio.sleep(_RETRY_AFTER_S)

    async def listen(self, wanted: Callable[[], bool], hear: Callable[[Shares], None]) -> NoReturn:
        while True:
            if wanted():
                with contextlib.suppress(*AWAY):
                    for shares in await self._reader.read():
                        with guarded("another worker's references"):
                            hear(shares)
                    continue
            await asyncio.sleep(_RETRY_AFTER_S)
