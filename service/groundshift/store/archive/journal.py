"""The journal: one append and one flush make a whole network's newest samples safe."""

import contextlib
import json
import os
import secrets
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from groundshift.store.archive.blocks import Block, read_blocks
from groundshift.store.archive.disk import opened, read_or_empty, sync_folder, try_lock, write_end
from groundshift.store.packing import PACKED
from groundshift_streams.jit import Array

_STATION: Final = np.dtype("<u4")


class Entry(NamedTuple):
    """Samples of many stations. Row i belongs to `names[stations[i]]`."""

    names: Sequence[str]
    stations: Array
    packed: Array


def merge(entries: Sequence[Entry]) -> Entry:
    numbers: dict[str, int] = {}
    stations = []
    for entry in entries:
        used, indices = np.unique(entry.stations, return_inverse=True)
        merged = [numbers.setdefault(entry.names[at], len(numbers)) for at in used.tolist()]
        stations.append(np.array(merged, _STATION)[indices])
    rows = np.frombuffer(b"".join(entry.packed.tobytes() for entry in entries), PACKED)
    return Entry(list(numbers), np.concatenate(stations), rows)


def segments(root: Path) -> list[Path]:
    return sorted((root / "journal").glob("*.journal"))


def read_segment(path: Path, start_ns: int = -(2**63), end_ns: int = 2**63) -> Iterator[Entry]:
    """The entries that reach into the span."""
    for block in read_blocks(read_or_empty(path), path):
        if block.last_ns >= start_ns and block.first_ns <= end_ns:
            names, _, rest = block.payload.partition(b"\n")
            count = len(rest) // (_STATION.itemsize + PACKED.itemsize)
            packed = np.frombuffer(rest, PACKED, offset=count * _STATION.itemsize)
            yield Entry(json.loads(names), np.frombuffer(rest, _STATION, count), packed)


def is_closed(path: Path) -> bool:
    """Whether a segment's writer has finished it, or has died."""
    try:
        with path.open("rb") as file:
            return try_lock(file.fileno())
    except FileNotFoundError:
        return False


class Journal:
    """One writer's open segment, locked for as long as it may grow."""

    def __init__(self, root: Path) -> None:
        self.size_bytes = 0
        self._folder = root / "journal"
        self._file = contextlib.ExitStack()
        self._descriptor: int | None = None

    def _start_segment(self) -> int:
        # Locked before it gets its name, so that no one takes it for a dead writer's.
        draft = self._folder / f"{time.time_ns():020d}-{secrets.token_hex(4)}.new"
        descriptor = self._file.enter_context(opened(draft))
        try_lock(descriptor)
        draft.rename(draft.with_suffix(".journal"))
        sync_folder(self._folder)
        return descriptor

    def append(self, entry: Entry) -> None:
        times_ns = entry.packed["time_ns"]
        names = json.dumps(entry.names, separators=(",", ":")).encode()
        payload = names + b"\n" + entry.stations.astype(_STATION).tobytes() + entry.packed.tobytes()
        data = Block(payload, int(times_ns.min()), int(times_ns.max())).encode()
        if self._descriptor is None or not os.fstat(self._descriptor).st_nlink:
            self.close_segment()
            self._descriptor = self._start_segment()
        write_end(self._descriptor, data)
        self.size_bytes += len(data)

    def close_segment(self) -> None:
        self._descriptor, self.size_bytes = None, 0
        self._file.close()
