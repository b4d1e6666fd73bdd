"""A stream that a receiver pushes, as seen by whoever uses it. It may be in another process."""

import asyncio
from collections.abc import Callable
from typing import Final, NamedTuple, NoReturn

from groundshift_streams.ntrip.urls import StreamUrl

# After this long without data, another connection may take a mountpoint. Shorter lets two
# receivers take turns; longer delays one that comes back from a dead link.
SILENT_S: Final = 5.0
_UNHEARD_S: Final = 10  # a listener speaks of each of its connections every second or two
_STEP_S: Final = 1


class Push(NamedTuple):
    """With neither data nor an end, it says that the connection is open."""

    mountpoint: str
    connection: str
    data: bytes = b""
    ended: str | None = None  # why it was closed or refused


class PushInbox:
    def __init__(self) -> None:
        self.streams: dict[str, set[PushedStream]] = {}  # those that run, by mountpoint

    def deliver(self, push: Push) -> None:
        for stream in tuple(self.streams.get(push.mountpoint, ())):
            stream.take(push)


class PushedStream:
    """Stands in for a StreamClient. Of several listeners' connections, it follows one at a time."""

    def __init__(
        self,
        url: StreamUrl,
        on_data: Callable[[bytes], object],
        *,
        on_connect: Callable[[], object],
        inbox: PushInbox,
    ) -> None:
        self.url = url
        self.reason: str | None = "no receiver has connected yet"
        self.connections = 0
        self.failures = 0
        self._on_data, self._on_connect, self._inbox = on_data, on_connect, inbox
        self._connection: str | None = None
        self._unheard_s = self._quiet_s = 0

    @property
    def connected(self) -> bool:
        return self._connection is not None

    async def run(self) -> NoReturn:
        streams, name = self._inbox.streams, self.url.mountpoint
        streams.setdefault(name, set()).add(self)
        try:
            while True:
                await asyncio.sleep(_STEP_S)
                self._unheard_s += _STEP_S
                self._quiet_s += _STEP_S
                if self.connected and self._unheard_s > _UNHEARD_S:
                    self._lose("the process that accepts its stream has stopped, or is cut off")
        finally:
            streams[name].remove(self)
            if not streams[name]:
                del streams[name]

    def take(self, push: Push) -> None:
        ours = push.connection == self._connection
        if push.ended:
            if ours or not self.connected:
                self._lose(push.ended)
            return
        if not ours:
            if self.connected and not (push.data and self._quiet_s > SILENT_S):
                return
            self._connection, self.reason, self._quiet_s = push.connection, None, 0
            self.connections += 1
            self._on_connect()
        self._unheard_s = 0
        if push.data:
            self._quiet_s = 0
            self._on_data(push.data)

    def _lose(self, why: str) -> None:
        self._connection, self.reason = None, why
        self.failures += 1
