"""Calendar readings in files, on any of their time scales, to GPS time."""

from typing import Final

import numpy as np

from groundshift_streams.files.lines import Lines
from groundshift_streams.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    GPS_EPOCH_UNIX_S,
    SECOND_NS,
    from_unix_ns,
)
from groundshift_streams.jit import Array, Floats

# Seconds to add for GPS time. None is UTC, which is also what these formats mean by GLO.
TIME_SYSTEMS: Final = {
    "GPS": 0,
    "GAL": 0,
    "QZS": 0,
    "IRN": 0,
    "BDT": BEIDOU_BEHIND_GPS_S,
    "BDS": BEIDOU_BEHIND_GPS_S,
    "TAI": -19,
    "GLO": None,
    "UTC": None,
}
_LEAST: Final = (1970, 1, 1, 0, 0, 0)
_MOST: Final = (2120, 12, 31, 24, 60, 61)


def time_system(lines: Lines, row: int, name: bytes, default: str = "GPS") -> str:
    system = name.decode("latin-1").strip().upper() or default
    if system not in TIME_SYSTEMS:
        raise lines.error(row, f"unknown time system {system!r}")
    return system


def times_ns(calendar: Floats, system: str = "GPS") -> tuple[Array, Array]:
    """From year (two or four digits), month, day, hour, minute and second; and which are valid."""
    calendar = calendar.copy()
    year = calendar[:, 0]
    year += np.where(year < 80, 2000, np.where(year < 100, 1900, 0))
    valid = ((calendar >= _LEAST) & (calendar <= _MOST)).all(axis=1)
    calendar[~valid] = _LEAST
    year, month, day, hour, minute = calendar[:, :5].astype(np.int64).T
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid &= days.astype("datetime64[M]") == months
    minute_ns = (days.astype(np.int64) * DAY_S + hour * 3600 + minute * 60) * SECOND_NS
    second_ns: Array = np.rint(calendar[:, 5] * SECOND_NS).astype(np.int64)
    behind_s = TIME_SYSTEMS[system]
    if behind_s is None:  # by the minute, so that a leap second follows :59
        minute_ns = np.array([from_unix_ns(value) for value in minute_ns.tolist()], np.int64)
    else:
        minute_ns += (behind_s - GPS_EPOCH_UNIX_S) * SECOND_NS
    second_ns += minute_ns
    return second_ns, valid


def sound_times_ns(
    lines: Lines, rows: Array, calendar: Floats, system: str, lost: str = "the record"
) -> tuple[Array, Array]:
    """As `times_ns`, naming the lines of those that are not valid."""
    found_ns, valid = times_ns(calendar, system)
    for row in rows[~valid]:
        lines.skip(row, "the date or time is not valid", lost)
    return found_ns, valid
