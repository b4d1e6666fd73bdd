"""One station's day: its sample file, and the six miniSEED files that follow from it.

The miniSEED is written first, and the sample file then notes where it ends. Whenever the two
disagree, or samples come out of order, the day is written afresh. So samples may be handed in
again after a crash, in any order, and each is kept once.
"""

import itertools
import os
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Final

import numpy as np

from groundshift.engine.solutions import SUSPECT_FLAGS
from groundshift.store.archive.blocks import Block, last_block, read_blocks
from groundshift.store.archive.disk import opened, read_or_empty, replace_file, write_end
from groundshift.store.archive.layout import ArchiveSettings, channel_path, day_of, samples_path
from groundshift.store.packing import PACKED
from groundshift_streams.gnss.timescales import from_datetime
from groundshift_streams.jit import Array
from groundshift_streams.seismic.miniseed import (
    BANDS,
    GAIN_COUNTS_M,
    RECORD_BYTES,
    TIME_TOLERANCE_NS,
    SeedId,
    expressible,
    pack_channel,
    sample_interval_ns,
    unpack_record,
)

_BLOCK_SAMPLES: Final = 3600
_RATE_WINDOW_SAMPLES: Final = 60


def _block(packed: Array, interval_ns: int, channels_end_ns: int) -> bytes:
    """Each byte of the record as a plane of differences in time, which compresses well."""
    planes = np.ascontiguousarray(packed).view(np.uint8).reshape(len(packed), -1).T
    payload = zlib.compress(np.diff(planes, prepend=np.uint8(0)).tobytes(), 1)
    first_ns, last_ns = packed["time_ns"][[0, -1]].tolist()
    return Block(payload, first_ns, last_ns, interval_ns, channels_end_ns).encode()


def read_day(path: Path, start_ns: int = -(2**63), end_ns: int = 2**63) -> Array:
    """The PACKED rows of every block that reaches into the span."""
    return rows_in(read_blocks(read_or_empty(path), path), start_ns, end_ns)


def rows_in(blocks: Iterable[Block], start_ns: int, end_ns: int) -> Array:
    parts = []
    for block in blocks:
        if block.last_ns >= start_ns and block.first_ns <= end_ns:
            planes = np.frombuffer(zlib.decompress(block.payload), np.uint8)
            parts.append(planes.reshape(PACKED.itemsize, -1).cumsum(1, np.uint8).T.tobytes())
    return np.frombuffer(b"".join(parts), PACKED)


def in_order(packed: Array) -> Array:
    """Sorted by time. Of rows with one time, the first stands."""
    rows: Array = packed[np.unique(packed["time_ns"], return_index=True)[1]]
    return rows


def split_days(packed: Array) -> Iterator[tuple[date, Array]]:
    packed = in_order(packed)
    while len(packed):
        day = day_of(int(packed["time_ns"][0]))
        midnight_ns = from_datetime(datetime.fromordinal(day.toordinal() + 1))
        count = np.searchsorted(packed["time_ns"], midnight_ns)
        yield day, packed[:count]
        packed = packed[count:]


def _for_channels(packed: Array) -> tuple[Array, Array]:
    """Times, and six rows of metres. miniSEED cannot mark a sample, so a suspect one is a gap."""
    values_m = packed["micrometres"][:, :6].T / GAIN_COUNTS_M
    held = expressible(packed["time_ns"], np.abs(values_m).max(axis=0))
    held &= (packed["flags"] & SUSPECT_FLAGS) == 0
    return packed["time_ns"][held], values_m[:, held]


def _stretches(packed: Array) -> Iterator[tuple[int, Array]]:
    """The day cut where its rate changes, each part with its interval."""
    windows = np.array_split(packed, max(1, len(packed) // _RATE_WINDOW_SAMPLES))
    for interval_ns, same in itertools.groupby(
        windows, lambda window: sample_interval_ns(window["time_ns"])
    ):
        yield interval_ns, np.concatenate(list(same))


def _keeps_rate(times_ns: Array, interval_ns: int) -> bool:
    """A few long steps are gaps; many, and no short one, are a new rate."""
    if not interval_ns:
        return False
    slower = len(times_ns) > 4 and np.diff(times_ns).min() > 1.5 * interval_ns
    return not slower and sample_interval_ns(times_ns) % interval_ns == 0


def _records_before(path: Path, time_ns: int) -> bytes:
    """What an earlier station with this code wrote, or what a lost sample file once held."""
    data, size = read_or_empty(path), 0
    while (record := unpack_record(data[size : size + RECORD_BYTES])) is not None:
        if not len(record[0]) or record[0][-1] >= time_ns - TIME_TOLERANCE_NS:
            break
        size += RECORD_BYTES
    return data[:size]


@dataclass(frozen=True, slots=True)
class StationDay:
    settings: ArchiveSettings
    station: str
    method: str
    day: date

    def add(self, packed: Array) -> None:
        """Take rows of this day, in order of time."""
        path = samples_path(self.settings.root, self.station, self.method, self.day)
        last = last_block(path)
        if last and packed["time_ns"][0] <= last.last_ns:
            held = read_day(path, int(packed["time_ns"][0]))
            packed = packed[~np.isin(packed["time_ns"], held["time_ns"])]
            if not len(packed):
                return
        if not (last and self._append(path, last, packed)):
            self._rewrite(path, in_order(np.concatenate([read_day(path), packed])), bool(last))

    def _channels(self, interval_ns: int) -> list[tuple[SeedId, Path]]:
        seed_ids = self.settings.naming.ids(self.station, self.method, interval_ns)
        return [(each, channel_path(self.settings.root, each, self.day)) for each in seed_ids]

    def _append(self, path: Path, last: Block, packed: Array) -> bool:
        """False where only a rewrite will do."""
        interval_ns, end_ns = last.interval_ns, last.channels_end_ns
        if packed["time_ns"][0] <= last.last_ns:
            return False
        if not _keeps_rate(np.append(last.last_ns, packed["time_ns"]), interval_ns):
            return False
        times_ns, values_m = _for_channels(packed)
        if len(times_ns):
            if not end_ns:
                return False
            for (seed_id, file), row_m in zip(self._channels(interval_ns), values_m, strict=True):
                if not _extend_channel(file, seed_id, last, times_ns, row_m):
                    return False
            end_ns = int(times_ns[-1])
        with opened(path) as descriptor:
            write_end(descriptor, _block(packed, interval_ns, end_ns))
        return True

    def _rewrite(self, path: Path, packed: Array, had_files: bool) -> None:
        records: dict[Path, list[bytes]] = {}
        if had_files:  # under another band code, if the rate was misjudged
            others = (file for longest in BANDS.values() for _, file in self._channels(longest))
            records = {file: [] for file in others if file.exists()}
        interval_ns = end_ns = 0
        # One sample alone shows no rate, so it waits for the next.
        for interval_ns, stretch in _stretches(packed) if len(packed) > 1 else ():
            times_ns, values_m = _for_channels(stretch)
            end_ns = int(times_ns[-1]) if len(times_ns) else end_ns
            for (seed_id, file), row_m in zip(self._channels(interval_ns), values_m, strict=True):
                new = pack_channel(seed_id, times_ns, row_m, interval_ns)
                records.setdefault(file, []).extend(new)
        for file, own in records.items():
            if data := _records_before(file, int(packed["time_ns"][0])) + b"".join(own):
                replace_file(file, data)
            else:
                file.unlink(missing_ok=True)
        starts = range(0, len(packed), _BLOCK_SAMPLES)
        blocks = (_block(packed[at : at + _BLOCK_SAMPLES], interval_ns, end_ns) for at in starts)
        replace_file(path, b"".join(blocks))


def _extend_channel(
    path: Path, seed_id: SeedId, last: Block, times_ns: Array, values_m: Array
) -> bool:
    """Refill the last record in place, so that frequent writes waste no room.

    A record is one disk sector: a write of it happens whole or not at all.
    """
    try:
        descriptor = os.open(path, os.O_RDWR)
    except FileNotFoundError:
        return False
    try:
        size = os.fstat(descriptor).st_size
        if not size or size % RECORD_BYTES:
            return False
        tail = unpack_record(os.pread(descriptor, RECORD_BYTES, size - RECORD_BYTES))
        if tail is None or abs(tail[0][-1] - last.channels_end_ns) > 2 * TIME_TOLERANCE_NS:
            return False
        times_ns = np.concatenate([tail[0], times_ns])
        values_m = np.concatenate([tail[1] / GAIN_COUNTS_M, values_m])
        records = pack_channel(seed_id, times_ns, values_m, last.interval_ns)
        write_end(descriptor, b"".join(records), back_bytes=RECORD_BYTES)
    finally:
        os.close(descriptor)
    return True
