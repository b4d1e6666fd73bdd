"""Gathers what the sockets bring, so that one call of the pipeline serves all that woke."""

import asyncio
from collections.abc import Callable
from typing import Final

Chunks = list[tuple[int, bytes]]

# One call stays near 15 ms, so that the first stations are published while the rest are solved.
_CHUNKS_PER_CALL: Final = 250
# A backlog is fed in slices, by turns, so that it delays no station that is on time.
_SLICE_BYTES: Final = 16 << 10
_SLICES_PER_CALL: Final = 16
# Past this, sockets are not read until the pipeline has caught up, and TCP holds the rest back.
_MOST_WAITING_BYTES: Final = 64 << 20
# A call costs as much as a dozen stations. In a large network it pays to wait a little for more.
_GATHER_S_PER_STATION: Final = 20e-6
_GATHER_S: Final = (0.001, 0.025)


class Intake:
    def __init__(self, feed: Callable[[Chunks], None]) -> None:
        self._feed = feed
        self._loop = asyncio.get_running_loop()
        self._chunks: Chunks = []
        self._backlogs: dict[int, bytearray] = {}
        self._waiting_bytes = 0
        self._due: asyncio.Handle | None = None
        self.streams = 0

    def receive(self, stream: int, data: bytes) -> None:
        if len(data) > _SLICE_BYTES or stream in self._backlogs:
            self._backlogs.setdefault(stream, bytearray()).extend(data)
        else:
            self._chunks.append((stream, data))
        self._waiting_bytes += len(data)
        while self._waiting_bytes > _MOST_WAITING_BYTES:
            self._feed_some()
        if self._due is None:
            gather_s = min(self.streams * _GATHER_S_PER_STATION, _GATHER_S[1])
            if gather_s < _GATHER_S[0]:
                self._due = self._loop.call_soon(self._run)
            else:
                self._due = self._loop.call_later(gather_s, self._run)

    def is_behind(self, stream: int) -> bool:
        return stream in self._backlogs

    def settle(self, stream: int | None = None) -> None:
        """Feed now all that is not a backlog, and this stream's backlog too."""
        while self._chunks:
            self._feed_some()
        if stream in self._backlogs:
            backlog = self._backlogs.pop(stream)
            self._waiting_bytes -= len(backlog)
            self._feed([(stream, bytes(backlog))])

    def _run(self) -> None:
        self._due = None
        self._feed_some()
        if self._chunks or self._backlogs:
            self._due = self._loop.call_soon(self._run)

    def _feed_some(self) -> None:
        chunks = self._chunks[:_CHUNKS_PER_CALL]
        del self._chunks[:_CHUNKS_PER_CALL]
        if self._backlogs and not self._chunks:  # a stream's chunks are older than its backlog
            for stream in list(self._backlogs)[:_SLICES_PER_CALL]:
                backlog = self._backlogs.pop(stream)
                chunks.append((stream, bytes(backlog[:_SLICE_BYTES])))
                del backlog[:_SLICE_BYTES]
                if backlog:
                    self._backlogs[stream] = backlog
        if chunks:
            self._waiting_bytes -= sum([len(data) for _, data in chunks])
            self._feed(chunks)
