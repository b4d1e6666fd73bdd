"""Accepts the streams that receivers push, and relays them to whichever worker runs each."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Mapping
from typing import Final, NoReturn

from redis.asyncio import Redis

from groundshift.config.live import LiveConfig
from groundshift.config.roster import merge
from groundshift.config.schema import Config
from groundshift.config.streams import open_push_port, push_accounts
from groundshift.store.connection import AWAY
from groundshift.store.pushes import relay
from groundshift.store.roster import read_changes, read_version
from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.pushed import Push
from groundshift_streams.ntrip.sources import SourceListener

# While Redis is away, the newest bytes wait: half a minute of a thousand stations.
_MOST_WAITING_BYTES: Final = 64 << 20
_BYTES_PER_WRITE: Final = 256 << 10  # so that no write holds Redis up
_BYTES_PER_PUSH: Final = 200  # what one costs beside its data
_RETRY_AFTER_S: Final = 0.5
_LOOK_EVERY_S: Final = 1.0

_log = logging.getLogger(__name__)


class PushRelay:
    def __init__(self, config: LiveConfig) -> None:
        """Takes the port at once, so that a taken one stops the start."""
        self._config = config
        try:
            self._port, self._tls = open_push_port(config.current)
        except OSError as error:
            raise InputError(f"push.port {config.current.push.port}: {error.strerror}") from None
        _log.info("Receivers may push to port %d", self._port.getsockname()[1])
        self._listener = SourceListener(self._queue)
        self._waiting: deque[Push] = deque()
        self._waiting_bytes = 0
        self._filled = asyncio.Event()

    async def run(self, redis: Redis) -> None:
        async with asyncio.TaskGroup() as group:
            first_look = asyncio.Event()
            group.create_task(self._follow_stations(redis, first_look))
            group.create_task(self._send(redis))
            await first_look.wait()
            group.create_task(self._listener.run(self._port, self._tls))

    def _queue(self, push: Push) -> None:
        self._waiting.append(push)
        self._waiting_bytes += len(push.data) + _BYTES_PER_PUSH
        self._take_oldest(self._waiting_bytes - _MOST_WAITING_BYTES)
        self._filled.set()

    def _take_oldest(self, size_bytes: int) -> list[Push]:
        taken, left_bytes = [], max(self._waiting_bytes - size_bytes, 0)
        while self._waiting_bytes > left_bytes:
            taken.append(self._waiting.popleft())
            self._waiting_bytes -= len(taken[-1].data) + _BYTES_PER_PUSH
        return taken

    async def _send(self, redis: Redis) -> NoReturn:
        while True:
            await self._filled.wait()
            self._filled.clear()
            while pushes := self._take_oldest(_BYTES_PER_WRITE):
                while True:
                    with contextlib.suppress(*AWAY):
                        await relay(redis, pushes)
                        break
                    await asyncio.sleep(_RETRY_AFTER_S)

    async def _follow_stations(self, redis: Redis, looked: asyncio.Event) -> NoReturn:
        applied: Config | None = None
        changes: Mapping[str, bytes] = {}
        version: bytes | None = None
        while True:
            config, before = self._config.current, changes
            with contextlib.suppress(*AWAY):
                if (newest := await read_version(redis)) != version:
                    changes, version = await read_changes(redis), newest
            if config is not applied or changes != before:
                applied = config
                accounts = push_accounts(config, merge(config, changes)[0].values())
                self._listener.allow(accounts, config.ntrip.idle_timeout_s)
            looked.set()
            await asyncio.sleep(_LOOK_EVERY_S)
