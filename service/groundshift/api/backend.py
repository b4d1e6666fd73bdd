"""What the routes work with. It holds connections and short-lived copies, never state."""

import asyncio
import contextlib
import threading
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Annotated, Final

from fastapi import Depends, HTTPException
from redis.asyncio import Redis
from starlette.requests import HTTPConnection

from groundshift.api.directory import Directory
from groundshift.api.event_downloads import EventDownloads
from groundshift.api.hub import Hub
from groundshift.config.schema import Config
from groundshift.store.events import EventStore
from groundshift.store.redis_checks import RedisWatch
from groundshift.store.station_history import History, HistoryFile

MAX_QUERIES: Final = 16
_QUERY_WAIT_S: Final = 10.0


class Backend:
    def __init__(self, config: Callable[[], Config], redis: Redis, workers: int = 0) -> None:
        self.config = config
        self.redis = redis
        self.expected_workers = workers
        self.hub = Hub(redis)
        self.redis_watch = RedisWatch(redis)
        self.directory = Directory(redis, config)
        self.events = EventStore(redis, config().data_dir / "events")
        self.downloads = EventDownloads(self.events)
        self._history, self._history_lock = HistoryFile(config().data_dir), threading.Lock()
        self.replies: Counter[int] = Counter()  # by HTTP status
        self._queries = asyncio.Semaphore(MAX_QUERIES)

    async def station_histories(self) -> Mapping[str, History]:
        def read() -> Mapping[str, History]:
            with self._history_lock:
                return self._history.read()

        return await asyncio.to_thread(read)

    @contextlib.asynccontextmanager
    async def query_slot(self) -> AsyncIterator[None]:
        """Bounds the memory of large replies by bounding how many are under way."""
        try:
            await asyncio.wait_for(self._queries.acquire(), _QUERY_WAIT_S)
        except TimeoutError:
            raise HTTPException(503, "too many downloads are under way; try again") from None
        try:
            yield
        finally:
            self._queries.release()


async def _backend(connection: HTTPConnection) -> Backend:
    backend: Backend = connection.app.state.backend
    return backend


UsesBackend = Annotated[Backend, Depends(_backend)]


async def _query_slot(backend: UsesBackend) -> AsyncIterator[None]:
    async with backend.query_slot():
        yield


TAKES_QUERY_SLOT: Final = [Depends(_query_slot)]
