"""Delivers events to Redis and the disk. Each waits for its own outage, and not for the other's."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Final, NamedTuple, NoReturn

from groundshift.quake.event import Event
from groundshift.roles.analyst.problems import Problems
from groundshift.store.connection import AWAY, describe
from groundshift.store.event_files import EventFiles
from groundshift.store.events import EventStore

MOST_WAITING: Final = 20_000  # updates; hours of them
_RETRY_S: Final = 0.5


class Product(NamedTuple):
    event_id: str
    name: str
    content: bytes


class Outbox:
    def __init__(
        self,
        name: str,
        deliver: Callable[[Sequence[Product], Sequence[Event]], Awaitable[None]],
        explain: Callable[[BaseException], str],
        problems: Problems,
    ) -> None:
        self._name, self._deliver, self._explain, self._problems = name, deliver, explain, problems
        self._updates: deque[Event] = deque(maxlen=MOST_WAITING)
        self._products: dict[tuple[str, str], Product] = {}  # only the newest of each matters
        self._filled = asyncio.Event()

    @property
    def empty(self) -> bool:
        return not self._filled.is_set()

    def put(self, products: Sequence[Product], updates: Sequence[Event]) -> None:
        self._products |= {product[:2]: product for product in products}
        self._updates.extend(updates)
        if products or updates:
            self._filled.set()

    async def run(self) -> NoReturn:
        while True:
            await self._filled.wait()
            try:
                await self._deliver_waiting()
                self._problems.clear(self._name)
            except AWAY as error:
                self._problems.report(self._name, f"events are waiting: {self._explain(error)}")
                await asyncio.sleep(_RETRY_S)

    async def flush(self) -> None:
        """One last try, once `run` has ended."""
        if not self.empty:
            with contextlib.suppress(*AWAY):
                await asyncio.wait_for(self._deliver_waiting(), _RETRY_S)

    async def _deliver_waiting(self) -> None:
        products, updates = self._products, self._updates
        self._products, self._updates = {}, deque(maxlen=MOST_WAITING)
        try:
            await self._deliver(list(products.values()), list(updates))
        except BaseException:
            updates.extend(self._updates)
            self._products, self._updates = products | self._products, updates
            raise
        if not (self._products or self._updates):
            self._filled.clear()


def redis_outbox(store: EventStore, problems: Problems) -> Outbox:
    async def deliver(products: Sequence[Product], updates: Sequence[Event]) -> None:
        for product in products:  # first, so that whoever hears of an update finds them
            await store.put_product(*product)
        for update in updates:
            await store.publish(update)

    return Outbox("redis", deliver, describe, problems)


def disk_outbox(files: EventFiles, problems: Problems) -> Outbox:
    def write(products: Sequence[Product], updates: Sequence[Event]) -> None:
        for product in products:
            files.replace(*product)
        files.append(updates)

    return Outbox(
        "disk",
        lambda products, updates: asyncio.to_thread(write, products, updates),
        lambda error: f"the archive cannot be written ({getattr(error, 'strerror', error)})",
        problems,
    )
