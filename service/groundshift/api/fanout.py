"""From one stream of samples to many subscribers, each with a bounded queue of its own."""

import asyncio
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

from groundshift.engine.solutions import Method
from groundshift.quake.event import Event
from groundshift.store.samples import SampleBatch
from groundshift_streams.jit import Array

MAX_QUEUED_SAMPLES: Final = 100_000
MAX_QUEUED_EVENTS: Final = 1000
MAX_WAIT_S: Final = 10.0

# Turns SOLUTION rows into one message each. Equal encoders share their work.
Encoder = Callable[[Array, Sequence[str]], list[bytes]]


@dataclass(frozen=True, slots=True)
class Selection:
    stations: frozenset[str] | None = None  # None: all, also those that are added later
    method: Method | None = None  # None: each station's default series


class Tick:
    """Samples that arrived together. Each is encoded on first demand, and only once."""

    def __init__(self, batch: SampleBatch) -> None:
        self.batch = batch
        self.stations = [batch.names[index] for index in batch.rows["station"].tolist()]
        self.times_ns: list[int] = batch.rows["time_ns"].tolist()
        self._series: dict[Method | None, list[int]] = {}
        self._by_station: dict[Method | None, dict[str, list[int]]] = {}
        self._encoded: dict[Encoder, dict[int, bytes]] = {}

    def select(self, selection: Selection) -> list[int]:
        """Row numbers, in order of arrival. The list may be shared; do not change it."""
        method = selection.method
        if method not in self._series:
            rows = self.batch.rows
            wanted = rows["primary"] if method is None else rows["method"] == method
            self._series[method] = wanted.nonzero()[0].tolist()
        if selection.stations is None:
            return self._series[method]
        if method not in self._by_station:
            self._by_station[method] = {}
            for row in self._series[method]:
                self._by_station[method].setdefault(self.stations[row], []).append(row)
        by_station = self._by_station[method]
        names = by_station.keys() & selection.stations
        return sorted(row for name in names for row in by_station[name])

    def encode(self, rows: list[int], encoder: Encoder) -> list[bytes]:
        known = self._encoded.setdefault(encoder, {})
        if missing := [row for row in rows if row not in known]:
            # With several takers, one call for the whole series costs less than a call for each.
            if known:
                series = (row for members in self._series.values() for row in members)
                missing = sorted({*missing, *series} - known.keys())
            messages = encoder(self.batch.rows[missing], self.batch.names)
            known.update(zip(missing, messages, strict=True))
        return [known[row] for row in rows]


@dataclass(frozen=True, slots=True)
class Samples:
    """Some rows of a tick."""

    tick: Tick
    rows: list[int]

    def until(self, end_ns: int) -> "Samples":
        return Samples(self.tick, [row for row in self.rows if self.tick.times_ns[row] <= end_ns])


class Dropped(Exception):
    """The subscriber got all that it will get: everything up to `resume_ns`, where that is set."""

    def __init__(self, reason: str, resume_ns: int | None) -> None:
        super().__init__(reason)
        self.resume_ns = resume_ns


class Subscriber:
    """Offering never blocks. One who falls behind is served up to a whole epoch, then dropped."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self.dropped_for: str | None = None
        self._samples: list[Samples] = []
        self._events: deque[Event] = deque(maxlen=MAX_QUEUED_EVENTS)
        self._queued = 0
        self._waiting_since_s = 0.0
        self._taken_until_ns: int | None = None
        self._resume_ns: int | None = None
        self._wake = asyncio.Event()

    def offer(self, tick: Tick, now_s: float) -> None:
        if self.dropped_for or not (rows := tick.select(self.selection)):
            return
        if not self._samples:
            self._waiting_since_s = now_s
        behind = self._queued > MAX_QUEUED_SAMPLES or now_s - self._waiting_since_s > MAX_WAIT_S
        self._samples.append(Samples(tick, rows))
        self._queued += len(rows)
        self._wake.set()
        if behind:
            self.drop("too slow")

    def offer_event(self, event: Event) -> None:
        self._events.append(event)
        self._wake.set()

    def drop(self, reason: str) -> None:
        if self.dropped_for:
            return
        self.dropped_for = reason
        queued_ns = [each.tick.times_ns[row] for each in self._samples for row in each.rows]
        # The median keeps one station that runs ahead from hiding the others' samples.
        limits_ns = [statistics.median_low(queued_ns)] if queued_ns else []
        limits_ns += [] if self._taken_until_ns is None else [self._taken_until_ns]
        self._resume_ns = min(limits_ns, default=None)
        if self._resume_ns is not None:
            kept = (each.until(self._resume_ns) for each in self._samples)
            self._samples = [each for each in kept if each.rows]
        self._wake.set()

    async def take(self) -> tuple[list[Samples], list[Event]]:
        """All that is queued, once there is something. Raises Dropped after the last."""
        while not (self._samples or self._events):
            if self.dropped_for:
                raise Dropped(self.dropped_for, self._resume_ns)
            self._wake.clear()
            await self._wake.wait()
        samples, events = self._samples, list(self._events)
        self._samples, self._queued = [], 0
        self._events.clear()
        for each in samples:
            newest_ns = max(map(each.tick.times_ns.__getitem__, each.rows))
            self._taken_until_ns = max(newest_ns, self._taken_until_ns or newest_ns)
        return samples, events
