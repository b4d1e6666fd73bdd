"""What a SeedLink client asks for: stations, streams, and where to start."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Final, Literal

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import parse_utc

RecordFormat = Literal[2, 3]

_PATTERN: Final = r"[A-Z0-9_?*-]{1,40}"
_SELECTOR_3: Final = re.compile(
    r"(?P<exclude>!?)(?:(?P<location>[A-Z0-9?-]{2})?(?P<channel>[A-Z0-9?]{3})(?:\.|$))?"
    r"(?P<kind>[DECTLO?]?)"
)
_SELECTOR_4: Final = re.compile(
    rf"(?P<exclude>!?)(?P<stream>{_PATTERN})(?:\.(?P<kind>[A-Z0-9?*]{{1,2}}))?"
    r"(?::(?P<filter>NATIVE|3))?"
)


def stream_id(location: str, channel: str) -> str:
    """Version 4's name for a channel: `00_L_Y_E`."""
    return "_".join((location, *channel))


@dataclass(frozen=True, slots=True)
class Selector:
    """One SELECT pattern, in version 4's terms."""

    stream: str
    kind: str = "*"  # format and subformat, such as 2D
    exclude: bool = False
    record_format: RecordFormat = 2

    def matches(self, stream: str, record_format: RecordFormat) -> bool:
        return fnmatchcase(stream, self.stream) and fnmatchcase(f"{record_format}D", self.kind)


@dataclass(slots=True)
class StationRequest:
    """One STATION command and those that follow it."""

    pattern: str  # on NET_STA
    selectors: list[Selector] = field(default_factory=list)
    sequence: int | None = None  # the first packet wanted
    start_ns: int | None = None
    end_ns: int | None = None
    everything: bool = False  # start at the oldest packet held

    def record_format(self, stream: str) -> RecordFormat | None:
        """The miniSEED version in which to send a stream, or None if it is not selected."""
        wanted = [each for each in self.selectors if not each.exclude] or [Selector("*")]
        for selector in wanted:
            if selector.matches(stream, selector.record_format):
                excluded = any(
                    each.exclude and each.matches(stream, selector.record_format)
                    for each in self.selectors
                )
                return None if excluded else selector.record_format
        return None


class RequestIndex:
    """Finds the first request that matches a station, without trying thousands of plain names."""

    def __init__(self, requests: Sequence[StationRequest]) -> None:
        self._requests = requests
        self._wild = [at for at, each in enumerate(requests) if has_wildcard(each.pattern)]
        self._plain = {each.pattern: at for at, each in reversed(list(enumerate(requests)))}

    @property
    def has_wildcards(self) -> bool:
        return bool(self._wild)

    def find(self, station_id: str) -> StationRequest | None:
        found = [at for at in self._wild if fnmatchcase(station_id, self._requests[at].pattern)]
        found += [self._plain[station_id]] if station_id in self._plain else []
        return self._requests[min(found)] if found else None


def has_wildcard(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def parse_pattern(text: str) -> str:
    if not re.fullmatch(_PATTERN, text.upper()):
        raise InputError("a pattern has at most 40 letters, digits, _, ? and *")
    return text.upper()


def parse_selector_3(text: str) -> Selector:
    """`[!][LL]CCC[.T]`, or a type alone. `--` is the empty location."""
    match = _SELECTOR_3.fullmatch(text.upper())
    if not match or not (match["channel"] or match["kind"]):
        raise InputError("write a selector like LYE, 00LY? or !LY1.D")
    location = (match["location"] or "??").replace("??", "*").replace("-", "")
    stream = stream_id(location, match["channel"] or "???")
    return Selector(stream, "?" + (match["kind"] or "?"), bool(match["exclude"]))


def parse_selector_4(text: str) -> Selector:
    """`[!]stream[.format][:filter]`."""
    match = _SELECTOR_4.fullmatch(text.upper())
    if not match or (match["exclude"] and match["filter"]):
        raise InputError("write a selector like *_L_Y_?, !*_1 or *:3")
    kind = match["kind"] or ""
    version_3 = match["filter"] == "3" or kind.startswith("3")
    return Selector(match["stream"], kind + "*", bool(match["exclude"]), 3 if version_3 else 2)


def parse_time(text: str) -> int:
    """ISO 8601, or version 3's `year,month,day,hour,minute,second`."""
    if text.partition(".")[0].count(",") != 5:
        return parse_utc(text)
    whole, _, fraction = text.partition(".")
    iso = "{:0>4}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*whole.split(","))
    return parse_utc(f"{iso}.{fraction or 0}")
