"""What a SeedLink client asks for: stations, streams, and where to start."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Final, Literal

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import parse_utc

RecordFormat = Literal[2, 3]

_PATTERN: Final = r"[A-Z0-9_?*-]{1,40}"
_TYPES_3: Final = frozenset("DECTLO")  # data, event, calibration, timing, log, opaque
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
        names = [stream]
        if "_" not in self.stream:  # perhaps in version 3's spelling, like LY*
            location, _, channel = stream.partition("_")
            names += [prefix + channel.replace("_", "") for prefix in ("", location)]
        return fnmatchcase(f"{record_format}D", self.kind) and any(
            fnmatchcase(name, self.stream) for name in names
        )


@dataclass(slots=True)
class StationRequest:
    """One STATION command and those that follow it."""

    pattern: str  # on NET_STA
    selectors: list[Selector] = field(default_factory=list)
    sequence: int | None = None  # the first packet wanted
    start_ns: int | None = None
    end_ns: int | None = None
    everything: bool = False  # start at the oldest packet held
    has_start: bool = False  # DATA, FETCH or TIME was sent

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


def joined(repeats: Sequence[StationRequest]) -> list[StationRequest]:
    """Version 3's STATION commands for one pattern, each completed by the others.

    SeisComP names a station once for each channel, and may give each a time window of its own.
    """
    selectors = [selector for each in repeats for selector in each.selectors]
    exclusions = [selector for selector in selectors if selector.exclude]
    last_start = next((each for each in reversed(repeats) if each.has_start), repeats[-1])
    requests = []
    for each in repeats:
        if own := [selector for selector in each.selectors if not selector.exclude]:
            start = each if each.has_start else last_start
            requests.append(replace(start, selectors=own + exclusions))
        elif each.has_start:
            requests.append(replace(each, selectors=selectors))
    return requests or [replace(last_start, selectors=selectors)]


class RequestIndex:
    """Finds the requests that match a station, without trying thousands of plain names."""

    def __init__(self, requests: Sequence[StationRequest]) -> None:
        self._requests = requests
        self._wild: list[int] = []
        self.plain: dict[str, list[int]] = {}
        for at, each in enumerate(requests):
            wild = has_wildcard(each.pattern)
            (self._wild if wild else self.plain.setdefault(each.pattern, [])).append(at)

    @property
    def has_wildcards(self) -> bool:
        return bool(self._wild)

    def find(self, station_id: str) -> list[StationRequest]:
        """In the order in which they were made."""
        found = [at for at in self._wild if fnmatchcase(station_id, self._requests[at].pattern)]
        return [self._requests[at] for at in sorted(found + self.plain.get(station_id, []))]


def has_wildcard(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def parse_pattern(text: str) -> str:
    if not re.fullmatch(_PATTERN, text.upper()):
        raise InputError("a pattern has at most 40 letters, digits, _, ? and *")
    return text.upper()


def parse_selector_3(text: str) -> Selector:
    """`[!][LL]CCC[.T]`, or a type alone. `--` is the empty location."""
    if "*" in text and ":" not in text:
        return replace(parse_selector_4(text), record_format=2)
    match = _SELECTOR_3.fullmatch(text.upper())
    if not match or not (match["channel"] or match["kind"]):
        raise InputError("write a selector like LYE, 00LY? or !LY1.D")
    # A location is padded with spaces, which a ? at its end matches too.
    location = re.sub(r"\?+$", "*", match["location"] or "?").replace("-", "")
    stream = stream_id(location, match["channel"] or "???")
    return Selector(stream, "?" + (match["kind"] or "?"), bool(match["exclude"]))


def parse_selector_4(text: str) -> Selector:
    """`[!]stream[.format][:filter]`.

    libslink passes on whatever of version 3's syntax it does not translate: `!LY1`, and the `.D`
    of `LY?.D`. Read as version 4, these could match nothing, so they keep their old meaning.
    """
    match = _SELECTOR_4.fullmatch(text.upper())
    if not match or (match["exclude"] and match["filter"]):
        raise InputError("write a selector like *_L_Y_?, !*_1 or *:3")
    stream, kind = match["stream"], match["kind"] or ""
    version_3 = match["filter"] == "3" or kind.startswith("3")
    kind = f"?{kind}" if kind in _TYPES_3 else f"{kind}*"
    if stream in _TYPES_3:
        stream, kind = "*", f"?{stream}"
    elif not ("_" in stream or "*" in stream or stream.count("?") > 5):
        stream = parse_selector_3(stream).stream
    return Selector(stream, kind, bool(match["exclude"]), 3 if version_3 else 2)


def parse_time(text: str) -> int:
    """ISO 8601, or version 3's `year,month,day,hour,minute,second`."""
    if text.partition(".")[0].count(",") != 5:
        return parse_utc(text)
    whole, _, fraction = text.partition(".")
    iso = "{:0>4}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*whole.split(","))
    return parse_utc(f"{iso}.{fraction or 0}")
