"""Reads samples back, from day files and from the journal."""

from pathlib import Path

import numpy as np

from groundshift.engine.solutions import METHOD_NAMES, Method
from groundshift.store.archive.days import in_order, read_day
from groundshift.store.archive.journal import read_segment, segments
from groundshift.store.archive.layout import day_of, days_held, samples_path
from groundshift.store.packing import PACKED, unpack
from groundshift_streams.jit import Array


def read_samples(
    root: Path,
    station: str,
    method: Method | None,
    start_ns: int,
    end_ns: int,
    limit: int | None = None,
) -> Array:
    """The first `limit` SOLUTION rows in a span, ends included. No method: the default series."""

    def wanted(packed: Array) -> Array:
        series = packed["primary"] if method is None else packed["method"] == method
        rows: Array = packed[
            series & (packed["time_ns"] >= start_ns) & (packed["time_ns"] <= end_ns)
        ]
        return rows

    # The journal first: a segment goes only after its samples have reached their day files.
    recent = [
        wanted(entry.packed[entry.stations == entry.names.index(station)])
        for segment in segments(root)
        for entry in read_segment(segment, start_ns, end_ns)
        if station in entry.names
    ]
    filed = [np.empty(0, PACKED)]
    first_day, last_day = day_of(start_ns), day_of(end_ns)
    for day in days_held(root, "samples"):
        if first_day <= day <= last_day and (limit is None or sum(map(len, filed)) < limit):
            names = METHOD_NAMES if method is None else [METHOD_NAMES[method]]
            paths = [samples_path(root, station, name, day) for name in names]
            rows = [wanted(read_day(path, start_ns, end_ns)) for path in paths]
            filed.append(in_order(np.concatenate(rows)))
    return unpack(in_order(np.concatenate(filed + recent))[:limit])
