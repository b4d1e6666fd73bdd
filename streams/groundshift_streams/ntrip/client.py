"""A stream that stays connected: idle time-outs, and reconnection with back-off."""

import asyncio
import random
import weakref
from collections.abc import Callable
from typing import Final, NoReturn

from groundshift_streams.ntrip.connection import ClientOptions as ClientOptions
from groundshift_streams.ntrip.connection import (
    Connection,
    Dialer,
    gga_sentence,
)
from groundshift_streams.ntrip.protocol import AccessRefusedError, StreamError
from groundshift_streams.ntrip.sourcetable import Mountpoint, fetch_source_table
from groundshift_streams.ntrip.urls import StreamUrl

_GGA_INTERVAL_S: Final = 10.0
_SILENCE_S: Final = 3.0  # after which a new stream may be waiting for a position
_TABLE_KEPT_S: Final = 600.0
_DEFAULTS: Final = ClientOptions()

# One request for the source table serves all of a loop's streams from a caster.
_Lookups = dict[str, "asyncio.Task[dict[str, Mountpoint]]"]
_lookups: Final = weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, _Lookups]()


async def _wanting_gga(url: StreamUrl, options: ClientOptions) -> dict[str, Mountpoint]:
    try:
        table = await fetch_source_table(url, options)
    except StreamError:
        return {}
    return {mount.name: mount for mount in table if mount.needs_gga}


def _look_up(url: StreamUrl, options: ClientOptions) -> "asyncio.Task[dict[str, Mountpoint]]":
    loop = asyncio.get_running_loop()
    lookups = _lookups.setdefault(loop, {})
    if url.address not in lookups:
        lookups[url.address] = loop.create_task(_wanting_gga(url, options))
        loop.call_later(_TABLE_KEPT_S, lookups.pop, url.address)
    return lookups[url.address]


def backoff_s(failures_in_row: int, bounds_s: tuple[float, float]) -> float:
    """Doubles with each failure. The jitter keeps a network from coming back all at once."""
    first_s, longest_s = bounds_s
    return min(first_s * 2.0 ** min(failures_in_row - 1, 30), longest_s) * random.uniform(0.5, 1)


class StreamClient:
    """Pulls one NTRIP or TCP stream for as long as `run` is not cancelled.

    `on_connect` comes before each connection's first byte. `valid_frames` gives any count that
    changes with each valid frame, since an open socket may be silent or carry no RTCM.

    Where a stream stays silent and the source table says that it wants GGA, the client sends the
    position listed there, unless the options give one.
    """

    def __init__(
        self,
        url: StreamUrl,
        on_data: Callable[[bytes], object],
        *,
        on_connect: Callable[[], object],
        valid_frames: Callable[[], int],
        options: ClientOptions = _DEFAULTS,
    ) -> None:
        self.url = url
        self.connected = False
        self.reason: str | None = "connecting"
        self.connections = 0
        self.failures = 0
        self._on_data, self._on_connect, self._valid_frames = on_data, on_connect, valid_frames
        self._options = options
        self._gga_position = options.gga_position
        self._connection: Connection | None = None
        self._earlier_bytes = 0
        self._frames_seen = 0
        self._failures_in_row = 0

    @property
    def received_bytes(self) -> int:
        return self._earlier_bytes + (self._connection.received_bytes if self._connection else 0)

    @property
    def sends_position(self) -> bool:
        return self._gga_position is not None

    async def run(self) -> NoReturn:
        dialer = Dialer(self.url, self._options)
        while True:
            try:
                failure = await self._watch(await dialer.open(self._on_data, self._opened))
            except StreamError as error:
                failure = error
            finally:
                self.connected = False
            self.reason = str(failure)
            self.failures += 1
            self._failures_in_row += 1
            refused = isinstance(failure, AccessRefusedError)
            bounds_s = self._options.refused_backoff_s if refused else self._options.backoff_s
            await asyncio.sleep(backoff_s(self._failures_in_row, bounds_s))

    def _opened(self) -> None:
        self.connected, self.reason = True, None
        self.connections += 1
        self._on_connect()
        self._frames_seen = self._valid_frames()

    async def _watch(self, connection: Connection) -> StreamError:
        """Wait for the connection's end. Counting looks, not seconds, survives a paused process."""
        self._earlier_bytes, self._connection = self.received_bytes, connection
        timeout_s = self._options.idle_timeout_s
        idle_s, bytes_seen = 0.0, 0
        try:
            while idle_s < timeout_s:
                step_s = timeout_s / 4
                if self._gga_position:
                    step_s = min(step_s, _GGA_INTERVAL_S)
                elif not connection.received_bytes:
                    step_s = min(step_s, _SILENCE_S)
                await asyncio.wait([connection.ended], timeout=step_s)
                idle_s += step_s
                if (frames := self._valid_frames()) != self._frames_seen:
                    self._frames_seen, bytes_seen = frames, connection.received_bytes
                    idle_s, self._failures_in_row = 0.0, 0
                if connection.ended.done():
                    return connection.ended.result()
                if self.url.mountpoint and not (connection.received_bytes or self._gga_position):
                    await self._learn_position(step_s)
                connection.send(gga_sentence(self._gga_position))
        finally:
            connection.end()
        what = "no valid RTCM 3" if connection.received_bytes > bytes_seen else "no data"
        return StreamError(f"the stream sent {what} for {timeout_s:g} s")

    async def _learn_position(self, patience_s: float) -> None:
        lookup = _look_up(self.url, self._options)
        await asyncio.wait([lookup], timeout=patience_s / 4)
        if lookup.done() and (mount := lookup.result().get(self.url.mountpoint)):
            self._gga_position = (mount.latitude_deg or 0.0, mount.longitude_deg or 0.0, 0.0)
