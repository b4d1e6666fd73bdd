"""RTCM bytes to solutions: the one path that the live service and file processing share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.engine.engine import Engine
from groundshift.engine.products.ephemerides import WITNESSES
from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.engine.solutions import SOLUTION
from groundshift.engine.warming import warm_engine
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.corrections import Corrections
from groundshift_streams.gnss.ephemerides import GlonassEphemeris, KeplerEphemeris
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Array
from groundshift_streams.rtcm.decoder import Decoded, Decoder, Frame
from groundshift_streams.rtcm.messages import CORRECTION_TYPES, EPHEMERIS_TYPES, decode_message

Description = StationPosition | StationEquipment

_STATION_TYPES: Final = frozenset({1005, 1006, 1007, 1008, 1033})
_MOST_REMEMBERED: Final = 5_000  # distinct ephemeris messages: some hours of the whole sky
_REMEMBER_NS: Final = 3600 * SECOND_NS
_PLAUSIBLE_NS: Final = 2 * DAY_S * SECOND_NS


@dataclass(slots=True)
class _Stream:
    name: str
    is_station: bool = False
    corrections: CorrectionSetup | None = None
    source: int = -1
    malformed: int = 0


class Pipeline:
    """Handles are the decoder's streams, and a station's handle is also its number in the engine.

    A message takes effect after the epochs that closed before it, however the bytes were cut.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.decoder = Decoder(news_only=True)
        # Also told of each station message: the handle, the message and the stream's time.
        self.on_description: Callable[[int, Description, int], None] | None = None
        self._streams: dict[int, _Stream] = {}
        self._witnesses: dict[bytes, tuple[int, set[str]]] = {}  # when first heard, and from whom
        self._new_ephemerides: list[tuple[str, bytes]] = []

    def _add(self, stream: _Stream, reference_ns: int | None) -> int:
        handle = self.decoder.add_stream(reference_ns)
        self._streams[handle] = stream
        return handle

    def add_station(self, setup: StationSetup, reference_ns: int | None) -> int:
        handle = self._add(_Stream(setup.name, is_station=True), reference_ns)
        self.engine.add_station(handle, setup)
        return handle

    def add_ephemeris_stream(self, name: str, reference_ns: int | None) -> int:
        return self._add(_Stream(name), reference_ns)

    def add_correction_stream(self, setup: CorrectionSetup, reference_ns: int | None) -> int:
        source = self.engine.add_correction_stream(setup)
        return self._add(_Stream(setup.name, corrections=setup, source=source), reference_ns)

    def remove(self, handle: int) -> None:
        stream = self._streams.pop(handle)
        self.decoder.remove_stream(handle)
        if stream.is_station:
            self.engine.remove_station(handle)
        if stream.corrections:
            self.engine.clear_correction_streams()
            for other in self._streams.values():
                if other.corrections:
                    other.source = self.engine.add_correction_stream(other.corrections)

    def feed(self, chunks: Sequence[tuple[int, bytes]]) -> Array:
        return self._solve(self.decoder.feed(chunks))

    def flush(self, streams: Sequence[int], final: bool = False) -> Array:
        """Close open epochs: on a timer, or with `final` at the end of a file."""
        return self._solve(self.decoder.flush(streams, final=final))

    def malformed(self, handle: int) -> int:
        """How many of a stream's messages had a good CRC and made no sense."""
        return self._streams[handle].malformed

    def take_new_ephemerides(self) -> list[tuple[str, bytes]]:
        """Station name and payload of the sets heard in station streams since the last call."""
        new, self._new_ephemerides = self._new_ephemerides, []
        return new

    def add_shared_ephemeris(self, origin: str, payload: bytes, reference_ns: int) -> None:
        """A set that another worker heard from one of its stations."""
        if self._is_news(origin, payload, reference_ns, trusted=False):
            self._apply(_Stream(origin, is_station=True), Frame(-1, 0, 0, payload, reference_ns))

    def _is_news(self, origin: str, payload: bytes, reference_ns: int, *, trusted: bool) -> bool:
        """Every station repeats the same few sets, and a repeat must cost next to nothing."""
        known = self._witnesses.get(payload)
        if known is None or abs(reference_ns - known[0]) > _REMEMBER_NS:
            self._witnesses.pop(payload, None)
            self._forget_old(reference_ns)
            known = self._witnesses[payload] = (reference_ns, set())
        origins = known[1]
        if origin in origins or (len(origins) >= WITNESSES and not trusted):
            return False
        origins.add(origin)
        return True

    def _forget_old(self, now_ns: int) -> None:
        while self._witnesses:
            payload, (heard_ns, _) = next(iter(self._witnesses.items()))
            if len(self._witnesses) < _MOST_REMEMBERED and abs(now_ns - heard_ns) <= _REMEMBER_NS:
                return
            del self._witnesses[payload]

    def _matters(self, stream: _Stream, frame: Frame) -> bool:
        if frame.message_type in EPHEMERIS_TYPES:
            trusted = not stream.is_station
            news = self._is_news(stream.name, frame.payload, frame.reference_ns, trusted=trusted)
            if news and stream.is_station and len(self._new_ephemerides) < _MOST_REMEMBERED:
                self._new_ephemerides.append((stream.name, frame.payload))
            return news
        if frame.message_type in CORRECTION_TYPES:
            return stream.corrections is not None
        return stream.is_station and frame.message_type in _STATION_TYPES

    def _apply(self, stream: _Stream, frame: Frame) -> None:
        try:
            message = decode_message(frame.payload, frame.reference_ns)
        except InputError:
            stream.malformed += 1
            return
        if isinstance(message, Corrections):
            self.engine.add_corrections(stream.source, message)
        elif isinstance(message, StationPosition | StationEquipment):
            self.engine.describe_station(frame.stream, message)
            if self.on_description:
                self.on_description(frame.stream, message, frame.reference_ns)
        elif isinstance(message, KeplerEphemeris | GlonassEphemeris):
            if abs(message.toe_ns - frame.reference_ns) > _PLAUSIBLE_NS:
                return
            self.engine.add_ephemeris(message, stream.name, trusted=not stream.is_station)
            if isinstance(message, GlonassEphemeris) and message.channel != UNKNOWN_CHANNEL:
                self.decoder.set_glonass_channel(message.satellite, message.channel)

    def _solve(self, decoded: Decoded) -> Array:
        batch, solved = decoded.batch, 0
        parts: list[Array] = []
        for frame in decoded.frames:
            stream = self._streams[frame.stream]
            if not self._matters(stream, frame):
                continue
            if frame.epochs_before > solved:
                parts.append(self.engine.solve(batch[solved : frame.epochs_before]))
                solved = frame.epochs_before
            self._apply(stream, frame)
        if solved < len(batch):
            parts.append(self.engine.solve(batch[solved:]))
        return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, SOLUTION), *parts])


def warm_up() -> None:
    """Compile or load every kernel of the hot path."""
    pipeline = Pipeline(Engine(EngineSettings()))
    handle = pipeline.add_station(StationSetup("warm-up"), 0)
    pipeline.feed([(handle, b"\xd3\x00\x00\x47\xea\x4b")])
    pipeline.flush([handle])
    warm_engine()
