"""GPS time and its neighbours.

Inside the project an instant is `time_ns`: whole nanoseconds of GPS time since 1980-01-06.
UTC exists only at the edges.
"""

import bisect
import functools
import re
from datetime import UTC, date, datetime, timedelta
from typing import Final

import erfa

from groundshift_streams.errors import InputError

SECOND_NS: Final = 1_000_000_000
DAY_S: Final = 86_400
WEEK_S: Final = 7 * DAY_S
BEIDOU_BEHIND_GPS_S: Final = 14
GLONASS_AHEAD_OF_UTC_S: Final = 3 * 3600
GPS_EPOCH_UNIX_S: Final = 315_964_800

_GPS_EPOCH: Final = datetime(1980, 1, 6, tzinfo=UTC)
_TAI_AHEAD_OF_GPS_S: Final = 19
_LEAP_SECOND: Final = re.compile(r"(?<=\d\d:\d\d:)60")


@functools.cache
def leap_table() -> tuple[tuple[int, ...], tuple[int, ...]]:
    """GPS seconds from which each GPS-UTC count holds (the leap second's start), and the counts."""
    starts_s, counts = [-(2**62)], [0]
    for year, month, tai_minus_utc_s in erfa.leap_seconds.get():
        count = int(tai_minus_utc_s) - _TAI_AHEAD_OF_GPS_S
        if count > 0:
            midnight_s = (date(year, month, 1) - _GPS_EPOCH.date()).days * DAY_S
            starts_s.append(midnight_s + count - 1)
            counts.append(count)
    return tuple(starts_s), tuple(counts)


def leap_seconds(time_ns: int) -> int:
    """GPS minus UTC. A leap second already counts during itself, so UTC repeats 23:59:59."""
    starts_s, counts = leap_table()
    return counts[bisect.bisect_right(starts_s, time_ns // SECOND_NS) - 1]


def from_gps_calendar(
    year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0
) -> int:
    """The instant that a calendar reading on the GPS scale names. Seconds may reach 60."""
    days = (date(year, month, day) - _GPS_EPOCH.date()).days
    return (days * DAY_S + hour * 3600 + minute * 60) * SECOND_NS + round(second * SECOND_NS)


def to_unix_ns(time_ns: int) -> int:
    return time_ns + (GPS_EPOCH_UNIX_S - leap_seconds(time_ns)) * SECOND_NS


def from_unix_ns(unix_ns: int) -> int:
    starts_s, counts = leap_table()
    utc_ns = unix_ns - GPS_EPOCH_UNIX_S * SECOND_NS
    index = len(counts) - 1
    while index and utc_ns // SECOND_NS + counts[index] <= starts_s[index]:
        index -= 1
    return utc_ns + counts[index] * SECOND_NS


def to_datetime(time_ns: int) -> datetime:
    """UTC, to the microsecond."""
    utc_ns = time_ns - leap_seconds(time_ns) * SECOND_NS
    return _GPS_EPOCH + timedelta(microseconds=utc_ns // 1000)


def from_datetime(moment: datetime) -> int:
    """A moment without a zone is UTC."""
    since = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _GPS_EPOCH
    return from_unix_ns(since // timedelta(microseconds=1) * 1000 + GPS_EPOCH_UNIX_S * SECOND_NS)


@functools.lru_cache(maxsize=8192)
def format_utc(time_ns: int) -> str:
    """ISO 8601 with `Z`, a fraction only where there is one, and `:60` in a leap second."""
    moment = to_datetime(time_ns)
    second = 60 if time_ns // SECOND_NS in leap_table()[0] else moment.second
    fraction = f".{moment.microsecond:06d}".removesuffix("000") if moment.microsecond else ""
    return f"{moment:%Y-%m-%dT%H:%M}:{second:02d}{fraction}Z"


def parse_utc(text: str) -> int:
    """Read ISO 8601, with `T` or a space, and with `Z`, an offset or no zone (UTC)."""
    plain, leaps = _LEAP_SECOND.subn("59", text.strip().upper().removesuffix("UTC").rstrip())
    try:
        time_ns = from_datetime(datetime.fromisoformat(plain)) + leaps * SECOND_NS
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a time; write it like 2011-03-11T05:46:24Z") from None
    if abs(time_ns) >= 2**62:
        raise InputError(f"{text!r} is out of range: times run from 1834 to 2125")
    return time_ns


def nearest_in_period(offset_ns: int, period_ns: int, reference_ns: int) -> int:
    """The instant nearest the reference that lies `offset_ns` into a period (week, day, hour)."""
    return reference_ns + (offset_ns - reference_ns + period_ns // 2) % period_ns - period_ns // 2
