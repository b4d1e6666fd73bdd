"""The data phase of one SeedLink connection: the archive, the history, then live samples."""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable
from typing import Final

from groundshift.api.backend import Backend
from groundshift.api.catch_up import CatchUp
from groundshift.api.directory import Listing
from groundshift.api.fanout import Samples, Selection, Subscriber
from groundshift.api.seedlink.packer import Epoch, Span, StationPacker, to_epochs
from groundshift.api.series import read_series
from groundshift.store.feed import history_span
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, from_unix_ns
from groundshift_streams.seismic.seedlink.packets import END, Version, earliest_time_ns, unwrap_3
from groundshift_streams.seismic.seedlink.requests import RequestIndex, StationRequest
from groundshift_streams.seismic.seedlink.session import Transfer

RESUME_REACH_NS: Final = 3 * DAY_S * SECOND_NS
_ROWS_PER_READ: Final = 5000
_EPOCHS_AT_ONCE: Final = 20
_WRITE_BYTES: Final = 2**16
_SHORT_PASS_S: Final = 10.0
_WINDOW_PATIENCE_S: Final = 5.0


class DataTransfer:
    def __init__(
        self,
        backend: Backend,
        transfer: Transfer,
        version: Version,
        send: Callable[[bytes], Awaitable[None]],
    ) -> None:
        self._backend, self._transfer, self._version, self._send = backend, transfer, version, send
        self._requests = RequestIndex(transfer.requests)
        self._packers: dict[str, StationPacker | None] = {}
        self._unwritten = bytearray()
        ends_ns = [request.end_ns for request in transfer.requests]
        self._end_ns = None if None in ends_ns else max(filter(None, ends_ns), default=0)

    async def run(self) -> None:
        """Returns after END. Raises Dropped if the client is too slow."""
        backend = self._backend
        await backend.hub.following.wait()
        after_ns = await self._plan(await backend.directory.listing())
        await self._send_backlog(after_ns)
        if not self._transfer.dial_up:
            catch_up = CatchUp(backend.redis, None, after_ns)
            with backend.hub.subscribe(self._selection()) as subscriber:
                async for samples in catch_up.stored():
                    await self._send_samples(samples)
                await self._send_live(subscriber, catch_up)
        listing = await backend.directory.recent_listing()
        await self._send(b"".join(packer.flush(listing) for packer in self._chosen()) + END)

    def _chosen(self) -> list[StationPacker]:
        return [packer for packer in self._packers.values() if packer is not None]

    def _selection(self) -> Selection:
        names = frozenset(packer.station for packer in self._chosen())
        complete = not self._requests.has_wildcards and len(names) == len(self._requests.plain)
        return Selection(names if complete else None)

    def _requests_for(self, listing: Listing, station: str) -> list[StationRequest]:
        code = listing.codes.get(station)
        found = [] if code is None else self._requests.find(f"{listing.naming.network}_{code}")
        return found if self._version == 3 else found[:1]  # as version 4 specifies

    async def _plan(self, listing: Listing) -> dict[str, int]:
        """Choose the stations. Returns the time after which each one's samples are wanted."""
        after_ns = {}
        for station in listing.stations:
            if requests := self._requests_for(listing, station):
                held = await history_span(self._backend.redis, station)
                spans = [(request, self._span(request, held)) for request in requests]
                packer = self._packers[station] = StationPacker(station, spans, self._version)
                after_ns[station] = packer.spans[0].start_ns - 1
        return after_ns

    async def _send_backlog(self, after_ns: dict[str, int]) -> None:
        """Station by station, and again if that took so long that the history has moved on."""
        for again in itertools.count():
            began_s = time.monotonic()
            for packer in self._chosen():
                station = packer.station
                span = await history_span(self._backend.redis, station)
                if again and not span:  # searching the archive anew would keep every pass long
                    continue
                newest_ns = span[1] if span else 2**62
                for start_ns, end_ns, _ in packer.spans:
                    first_ns = max(start_ns, after_ns[station] + 1)
                    last_ns = newest_ns if end_ns is None else min(newest_ns, end_ns)
                    if start_ns and first_ns <= last_ns:
                        after_ns[station] = await self._send_stored(packer, first_ns, last_ns)
                if span and packer.end_ns is not None and newest_ns >= packer.end_ns:
                    packer.newest_ns = after_ns[station] = newest_ns  # the window is complete
            if time.monotonic() - began_s < _SHORT_PASS_S:
                return

    def _span(self, request: StationRequest, held: tuple[int, int] | None) -> Span:
        start_ns, first_sequence = self._start(request, held)
        return Span(start_ns, request.end_ns, first_sequence)

    def _start(self, request: StationRequest, span: tuple[int, int] | None) -> tuple[int, int]:
        """The time and the sequence number from which a station's packets are wanted."""
        oldest_ns, newest_ns = span or (0, from_unix_ns(time.time_ns()))
        sequence = request.sequence
        if sequence is not None:
            if self._version == 3:
                sequence = unwrap_3(sequence, newest_ns, request.start_ns)
            resume_ns = earliest_time_ns(sequence)
            if -RESUME_REACH_NS <= resume_ns - newest_ns <= 120 * SECOND_NS:
                # In version 3, a time beside a number is only that packet's time.
                window_ns = request.start_ns if self._version == 4 else None
                return max(resume_ns, window_ns or resume_ns), sequence
        if request.start_ns is not None:
            return max(request.start_ns, 1), 0
        too_old = sequence is not None and earliest_time_ns(sequence) < newest_ns
        if span and not (request.everything or too_old):
            return newest_ns + 1, 0
        return oldest_ns, 0  # 0 where nothing is held yet

    async def _send_stored(self, packer: StationPacker, start_ns: int, end_ns: int) -> int:
        """Returns the time up to which the station's samples are sent."""
        while start_ns <= end_ns:
            rows = await read_series(
                self._backend, packer.station, None, start_ns, end_ns, _ROWS_PER_READ
            )
            listing = await self._backend.directory.recent_listing()
            await self._send_epochs(packer, to_epochs(rows), listing)
            await self._write()
            if len(rows):
                start_ns = int(rows["time_ns"][-1]) + 1
            if len(rows) < _ROWS_PER_READ:
                break
        return start_ns - 1

    async def _send_live(self, subscriber: Subscriber, catch_up: CatchUp) -> None:
        heard_s = time.monotonic()
        while self._end_ns is None or not self._window_is_over(self._end_ns, heard_s):
            try:
                async with asyncio.timeout(None if self._end_ns is None else 1.0):
                    parts, _ = await subscriber.take()
            except TimeoutError:
                continue
            for samples in parts:
                if await self._send_samples(catch_up.unseen(samples)):
                    heard_s = time.monotonic()

    def _window_is_over(self, end_ns: int, heard_s: float) -> bool:
        """Every station is past its end, or the time has come and the rest are silent."""
        silent = time.monotonic() - heard_s > _WINDOW_PATIENCE_S
        return all(packer.finished for packer in self._chosen()) or (
            silent and from_unix_ns(time.time_ns()) > end_ns + _WINDOW_PATIENCE_S * SECOND_NS
        )

    async def _send_samples(self, samples: Samples) -> bool:
        """Whether any of them was still wanted."""
        by_station: dict[str, list[Epoch]] = {}
        epochs = to_epochs(samples.tick.batch.rows[samples.rows])
        for row, epoch in zip(samples.rows, epochs, strict=True):
            by_station.setdefault(samples.tick.stations[row], []).append(epoch)
        listing = await self._backend.directory.recent_listing()
        if any(station not in listing.stations for station in by_station):
            listing = await self._backend.directory.listing()
        wanted = False
        for station, epochs in by_station.items():
            if station not in self._packers and station in listing.stations:
                spans = [
                    (request, Span(request.start_ns or 0, request.end_ns))
                    for request in self._requests_for(listing, station)
                ]
                packer = StationPacker(station, spans, self._version) if spans else None
                self._packers[station] = packer
            packer = self._packers.get(station)
            if packer is not None and not packer.finished:
                wanted = True
                await self._send_epochs(packer, epochs, listing)
        await self._write()
        return wanted

    async def _send_epochs(
        self, packer: StationPacker, epochs: list[Epoch], listing: Listing
    ) -> None:
        for at in range(0, len(epochs), _EPOCHS_AT_ONCE):
            self._unwritten += packer.add(epochs[at : at + _EPOCHS_AT_ONCE], listing)
            if len(self._unwritten) >= _WRITE_BYTES:
                await self._write()

    async def _write(self) -> None:
        data, self._unwritten = bytes(self._unwritten), bytearray()
        await self._send(data)
        await asyncio.sleep(0)  # the other clients' turn
