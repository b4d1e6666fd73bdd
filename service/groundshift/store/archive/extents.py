"""From when to when the archive has a station, found from file names wherever they suffice."""

import contextlib
import os
from collections.abc import Iterable
from datetime import date, datetime, time
from pathlib import Path

from groundshift.engine.solutions import METHOD_NAMES, Method
from groundshift.store.archive.layout import day_folder, day_of, days_held, file_name, samples_path
from groundshift.store.archive.reader import read_samples
from groundshift_streams.gnss.timescales import from_datetime


def _start_ns(day: date) -> int:
    return from_datetime(datetime.combine(day, time()))


def first_days_ns(root: Path, stations: Iterable[str]) -> dict[str, int]:
    """The start of the first day on which each has samples. Those with none are left out."""
    sought, found = {file_name(station): station for station in stations}, {}
    for day in days_held(root, "samples"):
        if not sought:
            break
        # The retention may remove a day meanwhile.
        with (
            contextlib.suppress(FileNotFoundError),
            os.scandir(day_folder(root, "samples", day)) as files,
        ):
            for name in sought.keys() & {file.name.rpartition(".")[0] for file in files}:
                found[sought.pop(name)] = _start_ns(day)
    return found


def last_sample_ns(
    root: Path, station: str, method: Method, start_ns: int, end_ns: int
) -> int | None:
    """Of one series, within a span."""
    starts_ns = (
        max(_start_ns(day), start_ns)
        for day in reversed(days_held(root, "samples"))
        if day_of(start_ns) <= day <= day_of(end_ns)
        and samples_path(root, station, METHOD_NAMES[method], day).exists()
    )
    for from_ns in (*starts_ns, start_ns):  # the last for samples that only the journal has
        if len(rows := read_samples(root, station, method, from_ns, end_ns)):
            return int(rows["time_ns"][-1])
    return None
