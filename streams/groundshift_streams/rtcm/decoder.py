"""Bytes of many RTCM 3 streams in, epochs and frames out. No I/O and no clock."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from groundshift_streams.gnss.observations import EPOCH, OBSERVATION, EpochBatch
from groundshift_streams.gnss.satellites import SYSTEM_NAMES, SYSTEM_SIZE
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL
from groundshift_streams.gnss.timescales import leap_table
from groundshift_streams.jit import Array
from groundshift_streams.rtcm.message_types import COUNTED_TYPES
from groundshift_streams.rtcm.scan import CLOSE, FINISH, KEEP_OPEN, scan
from groundshift_streams.rtcm.state import (
    COUNTERS,
    DRAFT,
    FRAME_COLUMNS,
    MAX_EPOCH_SIGNALS,
    NEVER,
    OPEN,
    STREAM,
)
from groundshift_streams.rtcm.tags import WEEK_MS

_MILLISECOND_NS: Final = 1_000_000
_USUAL_INTERVAL_MS: Final = 1000


class Frame(NamedTuple):
    """A supported message other than observations, for `decode_message`."""

    stream: int
    epochs_before: int  # how many epochs of the batch closed before it
    message_type: int
    payload: bytes
    reference_ns: int


@dataclass(frozen=True, slots=True)
class Decoded:
    """The arrays are valid until the decoder's next call."""

    batch: EpochBatch
    frames: list[Frame]
    # How many bytes of its stream lie before the end of each epoch, and of each frame.
    epoch_ends: Array
    frame_ends: Array


@dataclass(frozen=True, slots=True)
class StreamStatistics:
    frames: dict[int, int]  # by message type; 0 is empty frames and unassigned numbers
    bytes: int
    valid_frames: int
    crc_failures: int
    skipped_bytes: int
    unknown: int  # frames of a type that is not supported
    rejected: int  # observation messages whose counts do not fit their length
    incomplete: int  # MSM1 to MSM3, 1001, 1003, 1009 and 1011, which lack whole milliseconds
    bad_tags: int  # messages dropped because nothing bore out their time
    repaired_tags: int  # messages whose sender converts to GLONASS or BeiDou time wrongly
    late: int  # messages for an epoch that had closed
    epochs: int
    no_channel: int  # times that a GLONASS satellite was dropped for want of its channel
    excess_signals: int  # dropped from epochs of more than MAX_EPOCH_SIGNALS
    time_jumps: int  # confirmed steps back, or of over five minutes ahead
    unknown_signals: int  # MSM cells dropped because their signal number is not known
    unknown_signal_ids: dict[str, list[int]]  # those numbers, by system

    @property
    def signal_warning(self) -> str | None:
        listed = "; ".join(
            f"{system} {', '.join(map(str, numbers))}"
            for system, numbers in self.unknown_signal_ids.items()
        )
        return f"signals with unknown MSM numbers are left out: {listed}" if listed else None


class Decoder:
    """What comes out never depends on how the bytes were cut into chunks."""

    def __init__(self, *, news_only: bool = False) -> None:
        """`news_only` leaves out 1013, and station messages that repeat the last of their type."""
        self._news_only = news_only
        self._streams = np.zeros(0, STREAM)
        self._drafts = np.zeros((0, 2), DRAFT)
        self._rows = np.zeros((0, 2, MAX_EPOCH_SIGNALS), OBSERVATION)
        self._handles: set[int] = set()
        self._free: list[int] = []
        self._channels = np.full(SYSTEM_SIZE, UNKNOWN_CHANNEL, np.int8)
        self._leaps_ms = np.array(
            [(max(start_s, 0), count) for start_s, count in zip(*leap_table(), strict=True)]
        )
        self._leaps_ms *= 1000
        self._filled = np.zeros(4, np.int64)
        self._allocate_outputs(0, 0, 0, 0)

    def add_stream(self, reference_ns: int | None) -> int:
        """Return the lowest free handle.

        The reference lies within half a week of the first data. Without one, epochs fall in an
        arbitrary week, which serves only for counting.
        """
        handle = heapq.heappop(self._free) if self._free else len(self._handles)
        if handle == len(self._streams):
            self._grow()
        self._handles.add(handle)
        self._streams[handle] = np.zeros((), STREAM)
        stream = self._streams[handle]
        stream["reference_ms"] = (
            WEEK_MS if reference_ns is None else reference_ns // _MILLISECOND_NS
        )
        stream["clock_ms"] = stream["chain_ms"] = stream["early_ms"] = NEVER
        stream["step_ms"] = stream["interval_ms"] = _USUAL_INTERVAL_MS
        stream["news_only"], stream["description_crcs"] = self._news_only, -1
        stream["channels"] = UNKNOWN_CHANNEL
        stream["legacy_cycles"] = np.nan
        self._drop_drafts(handle)
        return handle

    def remove_stream(self, stream: int) -> None:
        self._handles.remove(stream)
        self._drop_drafts(stream)
        heapq.heappush(self._free, stream)

    def reset_stream(self, stream: int) -> None:
        """After a reconnect: forget the bytes of an unfinished frame."""
        state = self._streams[stream]
        state["skipped_bytes"] += state["held_count"]
        state["held_count"] = 0
        state["description_crcs"] = -1  # another receiver may have answered
        state["chain_ms"] = state["early_ms"] = NEVER

    def set_reference(self, stream: int, reference_ns: int) -> None:
        """Needed only after a silence of days: a stream otherwise follows its own tags."""
        state = self._streams[stream]
        state["reference_ms"] = reference_ms = reference_ns // _MILLISECOND_NS
        if abs(reference_ms - int(state["clock_ms"])) > WEEK_MS // 2:
            state["clock_ms"] = NEVER

    def reference_ns(self, stream: int) -> int:
        """The stream's newest epoch, or else roughly where its other messages put it."""
        return int(self._streams["reference_ms"][stream]) * _MILLISECOND_NS

    def set_glonass_channel(self, satellite: int, channel: int) -> None:
        """For every stream that has not named this satellite's channel itself."""
        if channel != UNKNOWN_CHANNEL:
            self._channels[satellite % SYSTEM_SIZE] = channel

    def feed(self, chunks: Sequence[tuple[int, bytes]]) -> Decoded:
        """Never raises on bad bytes: they are counted and skipped."""
        return self._scan(chunks, KEEP_OPEN)

    def flush(self, streams: Sequence[int], final: bool = False) -> Decoded:
        """Close open epochs. At the end of a file, `final` also searches the bytes held back."""
        return self._scan([(stream, b"") for stream in streams], FINISH if final else CLOSE)

    def statistics(self, stream: int) -> StreamStatistics:
        state = self._streams[stream]
        counts = state["frames"]
        frames = {COUNTED_TYPES[index]: int(counts[index]) for index in counts.nonzero()[0]}
        unknown = {
            system: [place + 1 for place in range(32) if places >> place & 1]
            for system, places in zip(SYSTEM_NAMES, state["unknown_places"].tolist(), strict=True)
            if places
        }
        counters = dict(zip(COUNTERS, state.item(), strict=False))
        return StreamStatistics(frames, **counters, unknown_signal_ids=unknown)

    def valid_frames(self) -> Array:
        """Counts, indexed by stream."""
        return self._streams["valid_frames"].copy()

    def open_epochs(self) -> Array:
        """The `time_ns` of each stream's unclosed epoch, or 0; indexed by stream."""
        times_ms = self._drafts["time_ms"][:, OPEN]
        return np.where(times_ms == NEVER, 0, times_ms) * _MILLISECOND_NS

    def _drop_drafts(self, stream: int) -> None:
        self._drafts["time_ms"][stream] = NEVER
        self._drafts["count"][stream] = 0

    def _grow(self) -> None:
        def grown(old: Array) -> Array:
            new = np.zeros((len(old) * 3 // 2 + 1, *old.shape[1:]), old.dtype)
            new.ravel().view(np.uint8)[: old.nbytes] = old.ravel().view(np.uint8)
            return new

        self._streams, self._drafts, self._rows = map(
            grown, (self._streams, self._drafts, self._rows)
        )

    def _allocate_outputs(self, epochs: int, rows: int, frames: int, size_bytes: int) -> None:
        self._epochs = np.empty(epochs, EPOCH)
        self._epoch_ends = np.empty(epochs, np.int64)
        self._observations = np.empty(rows, OBSERVATION)
        self._frames = np.empty((frames, FRAME_COLUMNS), np.int64)
        self._payloads = np.empty(size_bytes, np.uint8)
        self._work = np.zeros(size_bytes, np.uint8)

    def _scan(self, chunks: Sequence[tuple[int, bytes]], ending: int) -> Decoded:
        handles = [stream for stream, _ in chunks]
        if not self._handles.issuperset(handles):
            raise KeyError(f"no such stream: {set(handles) - self._handles}")
        pieces = [piece for _, piece in chunks]
        table = np.empty((len(chunks), 2), np.int64)
        table[:, 0] = handles
        table[:, 1] = list(map(len, pieces))
        data = np.frombuffer(bytearray().join(pieces), np.uint8)
        while not scan(
            data, table, ending, self._streams, self._drafts, self._rows, self._leaps_ms,
            self._channels, self._work, self._epochs, self._epoch_ends, self._observations,
            self._frames, self._payloads, self._filled,
        ):  # fmt: skip
            sizes = [len(a) for a in (self._epochs, self._observations, self._frames, self._work)]
            self._allocate_outputs(*np.maximum(self._filled * 3 // 2, sizes))

        epochs, rows, frame_count, payload_bytes = self._filled.tolist()
        payloads = self._payloads[:payload_bytes].tobytes()
        frame_table = self._frames[:frame_count]
        new = tuple.__new__  # a third of the time that Frame(...) takes
        frames = [
            new(Frame, (stream, before, number, payloads[start:end], reference_ns))
            for stream, before, number, start, end, reference_ns, _ in frame_table.tolist()
        ]
        batch = EpochBatch(self._epochs[:epochs], self._observations[:rows])
        return Decoded(batch, frames, self._epoch_ends[:epochs], frame_table[:, -1])
