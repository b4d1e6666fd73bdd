"""Samples on their way to Redis. While it is away they wait here, and then go in order."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Container
from typing import Final, NoReturn

import numpy as np
from redis.asyncio import Redis
from redis.exceptions import ResponseError

from groundshift.engine.solutions import SOLUTION
from groundshift.store.connection import AWAY, describe, is_full
from groundshift.store.feed import MOST_ROWS_PER_WRITE, LeaseLapsed, Refusal, publish
from groundshift.store.samples import SampleBatch
from groundshift_streams.jit import Array

_RETRY_AFTER_S: Final = 0.25

_log = logging.getLogger(__name__)


class Outbox:
    def __init__(self, redis: Redis, worker: str, capacity: int) -> None:
        self._redis, self._worker, self._capacity = redis, worker, capacity
        self._rows = bytearray()
        self._names: list[str] = []
        self._sending = 0
        self._filled = asyncio.Event()
        self._emptied = asyncio.Event()
        self._emptied.set()
        self.counts = Counter({"samples_published": 0, "samples_dropped": 0, "samples_repeated": 0})
        self.problem: str | None = None
        self.redis_full = False
        self.repeated_at_s: dict[str, float] = {}  # by station, on the monotonic clock

    def __len__(self) -> int:
        return len(self._names) + self._sending

    def add(self, names: list[str], rows: Array) -> None:
        """One name for each row. Past the capacity the oldest go, as the newest matter most."""
        self._rows += rows.tobytes()
        self._names += names
        if len(self._names) > self._capacity:
            excess = len(self._names) - self._capacity + self._capacity // 100
            self._take(excess)
            self.counts["samples_dropped"] += excess
        self._filled.set()
        self._emptied.clear()

    async def drain(self, within_s: float) -> None:
        try:
            await asyncio.wait_for(self._emptied.wait(), within_s)
        except TimeoutError:
            return

    def _take(self, count: int) -> SampleBatch:
        names, size = self._names[:count], count * SOLUTION.itemsize
        rows = np.frombuffer(self._rows[:size], SOLUTION)
        del self._names[:count], self._rows[:size]
        rows["station"] = np.arange(len(rows))
        return SampleBatch(names, rows)

    async def run(self, still_owned: Callable[[], Awaitable[Container[str]]]) -> NoReturn:
        """`still_owned` waits until the worker's lease and stations are confirmed afresh."""
        while True:
            await self._filled.wait()
            while self._names:
                await self._deliver(self._take(MOST_ROWS_PER_WRITE), still_owned)
            self._filled.clear()
            self._emptied.set()

    async def _deliver(
        self, batch: SampleBatch, still_owned: Callable[[], Awaitable[Container[str]]]
    ) -> None:
        names, rows = batch
        self._sending = len(rows)
        while len(rows):
            try:
                refusals = await publish(self._redis, self._worker, SampleBatch(names, rows))
            except AWAY as error:
                # The lease reports a Redis that is away, but gets past most refusals.
                if isinstance(error, ResponseError) and describe(error) != self.problem:
                    _log.warning("%s; samples wait in memory", describe(error))
                self.problem, self.redis_full = describe(error), is_full(error)
                await asyncio.sleep(_RETRY_AFTER_S)
                continue
            except LeaseLapsed:
                refusals = dict.fromkeys(range(len(rows)), Refusal.NOT_OWNER)
            self.problem, self.redis_full = None, False
            self.counts["samples_published"] += len(rows) - len(refusals)
            if not refusals:
                break
            fenced = {}
            for index, refusal in refusals.items():
                name = names[rows["station"][index]]
                if refusal is Refusal.REPEATED:
                    self.counts["samples_repeated"] += 1
                    self.repeated_at_s[name] = time.monotonic()
                else:
                    fenced[index] = name
            owned = await still_owned() if fenced else ()
            rows = rows[[index for index, name in fenced.items() if name in owned]]
            self.counts["samples_dropped"] += len(fenced) - len(rows)
        self._sending = 0
