"""Ephemerides and corrections: one worker fetches each stream, and all of them use it."""

import asyncio
import functools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Final, Literal, NoReturn

from redis.asyncio import Redis

from groundshift.config.reading import stream_names
from groundshift.config.schema import Config, CorrectionStreamConfig
from groundshift.config.streams import client_options
from groundshift.engine.setup import CorrectionSetup
from groundshift.pipeline.pipeline import Pipeline
from groundshift.roles.worker.dating import Calendar
from groundshift.roles.worker.ephemerides import KnownEphemerides
from groundshift.store.connection import AWAY
from groundshift.store.notices import (
    STORED,
    CorrectionFrames,
    Ephemerides,
    Notice,
    SharedEphemeris,
    post,
)
from groundshift.store.shares import Shares
from groundshift.store.status import StreamStatus
from groundshift_streams.ntrip.client import StreamClient
from groundshift_streams.ntrip.pushed import PushedStream, PushInbox
from groundshift_streams.ntrip.urls import StreamUrl, parse_url
from groundshift_streams.rtcm.datums import Datum, regional_warning
from groundshift_streams.rtcm.decoder import Decoder
from groundshift_streams.rtcm.framing import frame
from groundshift_streams.rtcm.messages import CORRECTION_TYPES, EPHEMERIS_TYPES

# Among the names that workers own, this marks a shared stream. No station's id starts with it.
STREAM_MARK: Final = "/"
_UNSENT_NOTICES: Final = 200
_MOST_STORED: Final = 5000  # notices: 90 s of several streams
_SILENT_AFTER_S: Final = 60.0
_RETRY_AFTER_S: Final = 0.5


class Announcer:
    """Notices on their way to Redis. Only the newest wait through an outage."""

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._unsent: deque[Notice] = deque(maxlen=_UNSENT_NOTICES)
        self._filled = asyncio.Event()

    def send(self, notice: Notice) -> None:
        self._unsent.append(notice)
        self._filled.set()

    async def run(self) -> NoReturn:
        while True:
            await self._filled.wait()
            while self._unsent:
                notice = self._unsent.popleft()
                try:
                    await post(self._redis, notice)
                except AWAY:
                    if len(self._unsent) < _UNSENT_NOTICES:
                        self._unsent.appendleft(notice)
                    await asyncio.sleep(_RETRY_AFTER_S)
            self._filled.clear()


@dataclass(frozen=True, slots=True)
class WorkerContext:
    """What outlasts a worker's pipeline when that is built anew."""

    worker: str
    calendar: Calendar
    ephemerides: KnownEphemerides
    announce: Callable[[Notice], None]
    share: Callable[[Shares], None]
    record_raw: Callable[[str, int, bytes], None] | None
    pushes: PushInbox = field(default_factory=PushInbox)


@dataclass(slots=True)
class _Stream:
    name: str
    kind: Literal["ephemerides", "corrections"]
    url: StreamUrl
    handle: int  # in the pipeline
    framer: Decoder
    datum: Datum | None = None  # of corrections that are expected to be global
    client: StreamClient | PushedStream | None = None
    task: "asyncio.Task[None] | None" = None
    useful_at_s: float | None = None


class SharedStreams:
    def __init__(self, config: Config, pipeline: Pipeline, context: WorkerContext) -> None:
        self._pipeline, self._context = pipeline, context
        self._options = client_options(config)
        self._streams: dict[str, _Stream] = {}
        self._stored: deque[CorrectionFrames] = deque(maxlen=_MOST_STORED)
        self._station_ids = {station.id.casefold() for station in config.stations}
        now_ns = context.calendar.now_ns()
        entries = (*config.ephemerides, *config.corrections)
        for name, entry in zip(stream_names(config), entries, strict=True):
            url, framer = parse_url(entry.url.get_secret_value()), Decoder()
            framer.add_stream(now_ns)
            if isinstance(entry, CorrectionStreamConfig):
                setup = CorrectionSetup(
                    name, entry.reference_point, entry.max_age_s, entry.code_bias_sign
                )
                handle = pipeline.add_correction_stream(setup, now_ns)
                datum = None if entry.regional else Datum()
                stream = _Stream(name, "corrections", url, handle, framer, datum)
            else:
                handle = pipeline.add_ephemeris_stream(name, now_ns)
                stream = _Stream(name, "ephemerides", url, handle, framer)
            self._streams[STREAM_MARK + name] = stream
        for ephemeris, seen_ns in context.ephemerides.seen_ns.items():
            self._use([ephemeris], seen_ns)

    @property
    def known(self) -> set[str]:
        return set(self._streams)

    @property
    def running(self) -> set[str]:
        return {key for key, stream in self._streams.items() if stream.client}

    def start(self, key: str) -> None:
        stream = self._streams[key]
        on_data = functools.partial(self._fetched, stream)
        on_connect = functools.partial(stream.framer.reset_stream, 0)
        if stream.url.scheme == "push":
            inbox = self._context.pushes
            stream.client = PushedStream(stream.url, on_data, on_connect=on_connect, inbox=inbox)
        else:
            stream.client = StreamClient(
                stream.url,
                on_data,
                on_connect=on_connect,
                valid_frames=lambda: int(stream.framer.valid_frames()[0]),
                options=self._options,
            )
        stream.task = asyncio.create_task(stream.client.run())

    def stop(self, key: str) -> None:
        stream = self._streams[key]
        if stream.task:
            stream.task.cancel()
        stream.client = stream.task = None

    def _fetched(self, stream: _Stream, data: bytes) -> None:
        if stream.client is None:
            return
        context, now_ns = self._context, self._context.calendar.now_ns()
        if context.record_raw:
            # A station's stream may also be listed for its ephemerides. One file cannot take both.
            apart = f".{stream.kind}" if stream.name.casefold() in self._station_ids else ""
            context.record_raw(stream.name + apart, now_ns, data)
        frames = stream.framer.feed([(0, data)]).frames
        if stream.datum:
            for each in frames:
                stream.datum.hear(each.payload)
        sets = [
            SharedEphemeris(stream.name, False, each.payload)
            for each in frames
            if each.message_type in EPHEMERIS_TYPES
        ]
        corrections = [each.payload for each in frames if each.message_type in CORRECTION_TYPES]
        if corrections if stream.kind == "corrections" else sets:
            stream.useful_at_s = time.monotonic()
        self._use(self._share(sets, now_ns), now_ns)
        if corrections and stream.kind == "corrections":
            framed = b"".join(map(frame, corrections))
            context.announce(CorrectionFrames(context.worker, now_ns, stream.name, framed))
            self._feed(stream, framed, now_ns)

    def _share(self, sets: list[SharedEphemeris], now_ns: int) -> list[SharedEphemeris]:
        self._context.ephemerides.heard += sets
        if news := self._context.ephemerides.learn(sets, now_ns):
            self._context.announce(Ephemerides(self._context.worker, now_ns, news))
        return news

    def share_stations_ephemerides(self) -> None:
        if found := self._pipeline.take_new_ephemerides():
            sets = [SharedEphemeris(station, True, payload) for station, payload in found]
            self._share(sets, self._context.calendar.now_ns())

    def date_anew(self) -> None:
        """Take up the ephemerides that seemed to be of another day while the calendar was wrong."""
        now_ns = self._context.calendar.now_ns()
        self._use(self._share(list(self._context.ephemerides.heard), now_ns), now_ns)

    def hear(self, notice: Ephemerides | CorrectionFrames) -> None:
        """From another worker, or from Redis's store of ephemerides."""
        if isinstance(notice, Ephemerides):
            news = self._context.ephemerides.learn(notice.sets, notice.reference_ns)
            self._use(news, notice.reference_ns)
        elif notice.sender == STORED and self._context.calendar.replaying:
            self._stored.append(notice)  # if the recording starts again, these lie in its future
        else:
            self._take(notice)

    def resume(self) -> None:
        """A recording goes on from where it stopped, so the stored corrections apply."""
        while self._stored:
            self._take(self._stored.popleft())

    def _take(self, notice: CorrectionFrames) -> None:
        if stream := self._streams.get(STREAM_MARK + notice.stream):
            self._feed(stream, notice.frames, notice.reference_ns)

    def _use(self, sets: Iterable[SharedEphemeris], reference_ns: int) -> None:
        for each in sets:
            stream = None if each.from_station else self._streams.get(STREAM_MARK + each.origin)
            if stream is None:
                self._pipeline.add_shared_ephemeris(each.origin, each.payload, reference_ns)
            else:
                self._feed(stream, frame(each.payload), reference_ns)

    def _feed(self, stream: _Stream, frames: bytes, reference_ns: int) -> None:
        self._pipeline.decoder.set_reference(stream.handle, reference_ns)
        self._pipeline.feed([(stream.handle, frames)])

    def warnings(self) -> Iterator[str]:
        for stream in self._streams.values():
            if stream.client and stream.datum and stream.datum.regional:
                yield f"{stream.name}: {regional_warning(stream.datum.regional)}"

    def statuses(self) -> tuple[StreamStatus, ...]:
        return tuple(
            _status(stream, stream.client) for stream in self._streams.values() if stream.client
        )


def _status(stream: _Stream, client: StreamClient | PushedStream) -> StreamStatus:
    age_s = None if stream.useful_at_s is None else round(time.monotonic() - stream.useful_at_s, 1)
    reason = client.reason
    if reason is None and age_s is None:
        reason = f"connected, but no {stream.kind} have come yet"
    elif reason is None and age_s and age_s > _SILENT_AFTER_S:
        reason = f"connected, but no {stream.kind} for {age_s:.0f} s"
    return StreamStatus(
        name=stream.name,
        kind=stream.kind,
        source=stream.url.written_with(None),
        connected=client.connected,
        reason=reason,
        frames=int(stream.framer.valid_frames()[0]),
        age_s=age_s,
    )
