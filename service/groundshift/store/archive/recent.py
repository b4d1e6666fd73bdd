"""Reads a few minutes of many stations at once, as an analyst does when it starts."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Final

import numpy as np

from groundshift.engine.solutions import METHOD_NAMES
from groundshift.store.archive.blocks import read_blocks
from groundshift.store.archive.days import read_day, rows_in
from groundshift.store.archive.journal import read_segment, segments
from groundshift.store.archive.layout import day_of, samples_path
from groundshift.store.packing import unpack
from groundshift_streams.jit import Array

# About two hours at 1 Hz. More reads whole days of a large network; less, many files twice.
_TAIL_BYTES: Final = 256 * 1024


def read_default_series(
    root: Path, stations: Sequence[str], methods: Sequence[int], start_ns: int, end_ns: int
) -> Iterator[Array]:
    """SOLUTION rows in parts: the journal's, then each station's files in turn.

    `row["station"]` is an index in `stations`. A row may come twice. `methods` are those that can
    be a default series. The span is less than a day.
    """

    def wanted(packed: Array) -> Array:
        times_ns = packed["time_ns"]
        chosen: Array = packed["primary"] & (times_ns >= start_ns) & (times_ns <= end_ns)
        return chosen

    # The journal first: a segment goes only after its samples have reached their day files.
    numbers = {name: number for number, name in enumerate(stations)}
    for segment in segments(root):
        for entry in read_segment(segment, start_ns, end_ns):
            owners = np.array([numbers.get(name, -1) for name in entry.names])[entry.stations]
            chosen = wanted(entry.packed) & (owners >= 0)
            yield unpack(entry.packed[chosen], owners[chosen])
    days = {day_of(start_ns), day_of(end_ns)}
    for number, name in enumerate(stations):
        for path in (samples_path(root, name, METHOD_NAMES[m], d) for m in methods for d in days):
            with contextlib.suppress(OSError):  # one station's files cost only that station
                packed = _read_end_of_day(path, start_ns, end_ns)
                yield unpack(packed[wanted(packed)], number)


def _read_end_of_day(path: Path, start_ns: int, end_ns: int) -> Array:
    with path.open("rb") as file:
        skipped = file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        blocks = list(read_blocks(file.read(), path))
    if skipped and not (blocks and blocks[0].first_ns <= start_ns):
        return read_day(path, start_ns, end_ns)
    return rows_in(blocks, start_ns, end_ns)
