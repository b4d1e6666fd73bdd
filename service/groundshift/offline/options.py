"""Checks the options that `process` and `assess` share, as typed or as Python values."""

import math
from datetime import date, datetime
from typing import Final

from groundshift.engine.solutions import METHOD_NAMES, Method
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.satellites import SYSTEM_LETTERS, SYSTEM_NAMES
from groundshift_streams.gnss.timescales import (
    DAY_S,
    SECOND_NS,
    from_datetime,
    from_gps_calendar,
    parse_utc,
)

Time = str | datetime

_LONGEST_S: Final = 366 * DAY_S
_SHORTEST_S: Final = 0.05


def instant_ns(time: Time | None) -> int | None:
    if time is None:
        return None
    return from_datetime(time) if isinstance(time, datetime) else parse_utc(str(time))


def noon_ns(day: str | date | None) -> int | None:
    if day is None:
        return None
    try:
        parsed = day if isinstance(day, date) else date.fromisoformat(day.strip())
    except ValueError:
        raise InputError(f"{day!r} is not a date; write it like 2018-07-14") from None
    if not 1980 <= parsed.year <= 2120:
        raise InputError(f"the date {parsed} is outside the years of GPS")
    return from_gps_calendar(parsed.year, parsed.month, parsed.day, 12)


def duration_ns(seconds: float | None, what: str) -> int | None:
    if seconds is None:
        return None
    if not (math.isfinite(seconds) and _SHORTEST_S <= seconds <= _LONGEST_S):
        raise InputError(f"{what} must be from {_SHORTEST_S} s to a year, not {seconds:g} s")
    return round(seconds * SECOND_NS)


def system_letters(systems: str) -> str:
    letters = set(systems.upper()) - set(" ,+")
    if not letters or not letters <= set(SYSTEM_LETTERS):
        choices = ", ".join(map(" ".join, zip(SYSTEM_LETTERS, SYSTEM_NAMES, strict=True)))
        raise InputError(f"{systems!r} names no systems; use letters such as GE ({choices})")
    return "".join(letter for letter in SYSTEM_LETTERS if letter in letters)


def network_code(network: str) -> str:
    if not (len(network) <= 2 and network.isascii() and network.isalnum()):
        raise InputError(f"the network code {network!r} must be one or two letters or digits")
    return network.upper()


def method_named(name: str) -> Method:
    if name.lower() not in METHOD_NAMES:
        raise InputError(f"there is no method {name!r}; choose from {', '.join(METHOD_NAMES)}")
    return Method[name.upper()]
