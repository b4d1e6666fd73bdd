"""Dating recordings, and cutting them into timed pieces for replay and merging."""

import bisect
import contextlib
import io
import itertools
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from typing import IO, Final, NamedTuple

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.ephemerides import KeplerEphemeris
from groundshift_streams.gnss.satellites import GPS, QZSS
from groundshift_streams.gnss.stations import StationClock
from groundshift_streams.gnss.timescales import SECOND_NS, WEEK_S, nearest_in_period
from groundshift_streams.rtcm.decoder import Decoded, Decoder, Frame
from groundshift_streams.rtcm.ephemerides import (
    DAY_NS,
    ERA_NS,
    KEPLER_FORMATS,
    WEEK_EDGE_S,
    WEEK_NS,
)
from groundshift_streams.rtcm.fields import Reader
from groundshift_streams.rtcm.framing import OVERHEAD_BYTES, split_frames
from groundshift_streams.rtcm.message_types import CORRECTION_TYPES, STATION_CLOCK
from groundshift_streams.rtcm.messages import decode_message
from groundshift_streams.rtcm.ssr import correction_time_ns

UNTIMED: Final = 0

_BLOCK_BYTES: Final = 1 << 18
_ENOUGH_VOTES: Final = 200
_MAX_CHUNK_BYTES: Final = 1 << 20
_CORRECTION_STEP_NS: Final = 60 * SECOND_NS
_CORRECTION_INTERVAL_NS: Final = 300 * SECOND_NS
_EPHEMERIS_LEAD_NS: Final = 4 * 3600 * SECOND_NS
_RECENT_EPHEMERIDES: Final = 15


def looks_like_rtcm(head: bytes) -> bool:
    """Whether a file's first bytes hold frames: three, or else half of all the bytes."""
    payloads = split_frames(head)
    framed_bytes = sum(len(payload) + OVERHEAD_BYTES for payload in payloads)
    return len(payloads) >= 3 or 2 * framed_bytes > len(head)


def _blocks(file: IO[bytes], reference_ns: int | None) -> Iterator[tuple[bytes, Decoded]]:
    decoder = Decoder()
    stream = decoder.add_stream(reference_ns)
    while block := file.read(_BLOCK_BYTES):
        yield block, decoder.feed([(stream, block)])
    yield b"", decoder.flush([stream], final=True)


class _Vote(NamedTuple):
    time_ns: int
    weight: float
    knows_era: bool  # False where the week has only ten bits


def _votes_of(frame: Frame) -> Iterator[_Vote]:
    if frame.message_type not in KEPLER_FORMATS and frame.message_type != STATION_CLOCK:
        return
    message = decode_message(frame.payload, frame.reference_ns)
    if isinstance(message, StationClock):
        yield _Vote(message.time_ns, 3, True)
        return
    form = KEPLER_FORMATS[frame.message_type]
    reader = Reader(frame.payload)
    reader.take(12)
    values = reader.read(form.layout)
    toe_s, short_week = values["toe_s"], form.system in (GPS, QZSS)
    time_ns = form.week_start_ns + values["week"] * WEEK_NS + toe_s * SECOND_NS
    yield _Vote(time_ns, 1, not short_week)
    # Near an end of the week, the week sent may be the neighbour of toe's. For a GPS toe of 0,
    # which goes on the air two hours early, that is the likelier reading.
    if toe_s <= WEEK_EDGE_S:
        yield _Vote(time_ns + WEEK_NS, 1.1 if short_week and toe_s == 0 else 0.9, not short_week)
    elif toe_s >= WEEK_S - WEEK_EDGE_S:
        yield _Vote(time_ns - WEEK_NS, 0.9, not short_week)


def _votes_in(source: bytes) -> list[_Vote]:
    votes: list[_Vote] = []
    for _, decoded in _blocks(io.BytesIO(source), None):
        for frame in decoded.frames:
            with contextlib.suppress(InputError):
                votes += _votes_of(frame)
            if len(votes) >= _ENOUGH_VOTES:
                return votes
    return votes


def _winner_ns(votes: Iterable[_Vote]) -> int:
    """The middle vote of the day-long span with the most weight."""
    times_ns, weights, _ = zip(*sorted(votes), strict=True)
    totals = [0, *itertools.accumulate(weights)]
    spans = [(i, bisect.bisect(times_ns, time_ns + DAY_NS)) for i, time_ns in enumerate(times_ns)]
    first, end = max(spans, key=lambda span: totals[span[1]] - totals[span[0]])
    return int(times_ns[(first + end) // 2])


def infer_reference_ns(sources: Iterable[bytes], not_after_ns: int) -> int | None:
    """Roughly when recordings start, by vote of their first ephemerides and 1013 messages.

    Where only GPS weeks are known, the latest 1,024-week era up to `not_after_ns` is taken.
    """
    votes = [vote for source in sources for vote in _votes_in(source)]
    if not votes:
        return None
    latest_ns = not_after_ns + WEEK_NS
    dated = [vote for vote in votes if vote.knows_era and vote.time_ns <= latest_ns]
    era_ns = min(_winner_ns(dated), latest_ns) if dated else latest_ns - ERA_NS // 2
    return _winner_ns(
        vote._replace(time_ns=nearest_in_period(vote.time_ns, ERA_NS, era_ns)) for vote in votes
    )


class _Cutter:
    """Finds where a recording's time moves on: by epochs, else corrections, else ephemerides."""

    def __init__(self) -> None:
        self._has_epochs = False
        self._correction_ns: int | None = None
        self._doubted: tuple[int, int] | None = None
        self._toes_ns: deque[int] = deque(maxlen=_RECENT_EPHEMERIDES)
        self._first_toe_ns: int | None = None

    def cuts(self, decoded: Decoded) -> list[tuple[int, int]]:
        """Pairs of a time and the count of bytes that have come by then."""
        self._has_epochs |= len(decoded.batch) > 0
        if self._has_epochs:
            times_ns = decoded.batch.epochs["time_ns"].tolist()
            return list(zip(times_ns, decoded.epoch_ends.tolist(), strict=True))
        frames = list(zip(decoded.frames, decoded.frame_ends.tolist(), strict=True))
        cuts = [cut for frame, end in frames for cut in self._by_correction(frame, end)]
        if self._correction_ns is None and self._doubted is None:
            return [cut for frame, end in frames for cut in self._by_ephemeris(frame, end)]
        return cuts

    def last_time_ns(self) -> int:
        """For a recording whose only correction nothing could bear out."""
        return self._doubted[0] if self._doubted and self._correction_ns is None else UNTIMED

    def _by_correction(self, frame: Frame, end: int) -> Iterator[tuple[int, int]]:
        if frame.message_type not in CORRECTION_TYPES:
            return
        time_ns = correction_time_ns(frame.payload, frame.reference_ns)
        if time_ns is None:
            return
        if self._correction_ns is None or time_ns > self._correction_ns + _CORRECTION_STEP_NS:
            if not self._doubted or abs(time_ns - self._doubted[0]) > _CORRECTION_INTERVAL_NS:
                self._doubted = (time_ns, end)
                return
            yield min(time_ns, self._doubted[0]), self._doubted[1]
        self._doubted = None
        self._correction_ns = max(time_ns, self._correction_ns or time_ns)
        yield self._correction_ns, end

    def _by_ephemeris(self, frame: Frame, end: int) -> Iterator[tuple[int, int]]:
        with contextlib.suppress(InputError):
            message = decode_message(frame.payload, frame.reference_ns)
            if isinstance(message, KeplerEphemeris):
                self._toes_ns.append(message.toe_ns)
                if len(self._toes_ns) == _RECENT_EPHEMERIDES:
                    toe_ns = statistics.median_low(self._toes_ns)
                    self._first_toe_ns = self._first_toe_ns or toe_ns
                    due_ns = toe_ns - _EPHEMERIS_LEAD_NS
                    yield due_ns if due_ns > self._first_toe_ns else UNTIMED, end


def timed_chunks(file: IO[bytes], reference_ns: int) -> Iterator[tuple[int, bytes]]:
    """A recording's bytes, unchanged, in pieces that end where an epoch does.

    Times never decrease. Ephemerides carry no time of sending, so a recording of nothing else
    starts with pieces at UNTIMED, and gives later sets hours ahead of their toe.
    """
    cutter = _Cutter()
    waiting = bytearray()
    time_ns, start, end = UNTIMED, 0, 0  # of the piece that may still grow
    for block, decoded in _blocks(file, reference_ns):
        waiting += block
        for cut_ns, cut_end in cutter.cuts(decoded):
            if cut_ns > time_ns and end > start:
                yield time_ns, bytes(waiting[: end - start])
                del waiting[: end - start]
                start = end
            time_ns, end = max(time_ns, cut_ns), max(end, cut_end)
        if len(waiting) > _MAX_CHUNK_BYTES:
            yield time_ns, bytes(waiting)
            start = end = start + len(waiting)
            waiting.clear()
    if waiting:
        yield max(time_ns, cutter.last_time_ns()), bytes(waiting)
