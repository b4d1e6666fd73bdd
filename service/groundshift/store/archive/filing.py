"""Moves closed journal segments into day files, a station at a time."""

import errno
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Final

import numpy as np

from groundshift.engine.solutions import METHOD_NAMES
from groundshift.store.archive.days import StationDay, split_days
from groundshift.store.archive.journal import Entry, is_closed, merge, read_segment, segments
from groundshift.store.archive.layout import ArchiveSettings

MAX_SEGMENT_BYTES: Final = 128 << 20
_WHOLE_DISK: Final = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EMFILE, errno.ENFILE)


def _closed_segments(root: Path) -> list[Path]:
    """The oldest, and as many more as fit in memory with it."""
    chosen: list[Path] = []
    size_bytes = 0
    for segment in filter(is_closed, segments(root)):
        if not segment.stat().st_size:  # a full disk leaves these behind
            segment.unlink()
            continue
        size_bytes += segment.stat().st_size
        if chosen and size_bytes > MAX_SEGMENT_BYTES:
            break
        chosen.append(segment)
    return chosen


def _series(whole: Entry) -> Iterator[Entry]:
    """Each station's rows of each method."""
    keys = whole.stations.astype(np.int64) * len(METHOD_NAMES) + whole.packed["method"]
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        name = whole.names[whole.stations[rows[0]]]
        yield Entry([name], np.zeros(len(rows), np.uint32), whole.packed[rows])


def file_segments(
    settings: ArchiveSettings, put_back: Callable[[Entry, Exception], None]
) -> Iterator[None]:
    """Pauses after each station. One whose files fail is put back, and harms no other."""
    chosen = _closed_segments(settings.root)
    entries = [entry for segment in chosen for entry in read_segment(segment)]
    series = _series(merge(entries)) if entries else ()
    entries.clear()
    for one in series:
        method = METHOD_NAMES[one.packed["method"][0]]
        try:
            for day, packed in split_days(one.packed):
                StationDay(settings, one.names[0], method, day).add(packed)
        except Exception as error:
            if isinstance(error, OSError) and error.errno in _WHOLE_DISK:
                raise
            put_back(one, error)
        yield
    for segment in chosen:
        segment.unlink(missing_ok=True)
