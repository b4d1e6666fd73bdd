"""What the next analyst must know, beyond the events: places, deliveries and polled origins.

Each note is kept in Redis, for a standby on another machine, and on disk, for a Redis that
starts again empty or from an older state.
"""

import asyncio
import contextlib
from pathlib import Path
from typing import Final, Generic, NoReturn, TypeVar

import msgspec
from redis.asyncio import Redis

from groundshift.store import keys
from groundshift.store.connection import AWAY
from groundshift.store.event_files import replace_whole

VERSION: Final = 1
_SAVE_EVERY_S: Final = 0.5  # more often wears a disk; less often repeats more after a crash

Content = TypeVar("Content")


class _Stored(msgspec.Struct):
    version: int
    serial: int  # the higher copy is the newer, whatever the clocks say
    content: msgspec.Raw


class Note(Generic[Content]):
    """Losing one costs repeats or a slower start, so a copy that cannot be read is passed over."""

    def __init__(self, redis: Redis, data_dir: Path, name: str, kind: type[Content]) -> None:
        self._redis, self._kind = redis, kind
        self._key = f"{keys.PREFIX}analyst:{name}"
        self._path = data_dir / "analyst" / f"{name}.json"
        self._serial = 0
        self._newest = b""
        self._changed = asyncio.Event()

    async def read(self) -> Content | None:
        copies, newest = [], None
        with contextlib.suppress(*AWAY):
            copies.append(await self._redis.get(self._key) or b"")
        with contextlib.suppress(OSError):
            copies.append(await asyncio.to_thread(self._path.read_bytes))
        for copy in copies:
            with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
                stored = msgspec.json.decode(copy, type=_Stored)
                if stored.version == VERSION and stored.serial >= self._serial:
                    newest = msgspec.json.decode(stored.content, type=self._kind)
                    self._serial, self._newest = stored.serial, bytes(stored.content)
        return newest

    def write(self, content: Content) -> None:
        """`keep` stores it shortly."""
        if (encoded := msgspec.json.encode(content)) != self._newest:
            self._serial, self._newest = self._serial + 1, encoded
            self._changed.set()

    async def keep(self) -> NoReturn:
        try:
            while True:
                await self._changed.wait()
                self._changed.clear()
                if not await self._store():
                    self._changed.set()
                await asyncio.sleep(_SAVE_EVERY_S)
        finally:
            if self._changed.is_set():
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._store(), _SAVE_EVERY_S)

    async def _store(self) -> bool:
        """True once either place has it."""
        content = msgspec.json.encode(_Stored(VERSION, self._serial, msgspec.Raw(self._newest)))
        stored = False
        with contextlib.suppress(OSError):
            await asyncio.to_thread(replace_whole, self._path, content)
            stored = True
        with contextlib.suppress(*AWAY):
            await self._redis.set(self._key, content)
            stored = True
        return stored
