"""The parameters of an FDSN query, from a URL or from a posted list."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Final, Literal

from groundshift.api.routes.parameters import check_order, time_parameter
from groundshift_streams.errors import InputError
from groundshift_streams.seismic.miniseed import SeedId

MAX_LINES: Final = 10_000
MAX_WILDCARDS: Final = 200  # of station patterns, each of which is tried on every station
NO_END_NS: Final = 2**62 - 1

Kind = Literal["string", "dateTime", "double", "boolean", "int"]

_CODES: Final = ("network", "station", "location", "channel")
_COMMON: Final[dict[str, Kind]] = {
    **dict.fromkeys(("starttime", "endtime"), "dateTime"),
    **dict.fromkeys((*_CODES, "format"), "string"),
    "nodata": "int",
}
PARAMETERS: Final[dict[str, dict[str, Kind]]] = {
    "dataselect": _COMMON
    | {"quality": "string", "minimumlength": "double", "longestonly": "boolean"},
    "station": {
        **_COMMON,
        **dict.fromkeys(("minlatitude", "maxlatitude", "minlongitude", "maxlongitude"), "double"),
        **dict.fromkeys(("latitude", "longitude", "minradius", "maxradius"), "double"),
        "level": "string",
        **dict.fromkeys(("startbefore", "startafter", "endbefore", "endafter"), "dateTime"),
        "updatedafter": "dateTime",
        **dict.fromkeys(("includerestricted", "includeavailability", "matchtimeseries"), "boolean"),
    },
}
_SHORT_NAMES: Final = {
    **{"start": "starttime", "end": "endtime"},
    **{name[:3]: name for name in (*_CODES, "latitude", "longitude")},
    **{name[:6]: name for name in ("minlatitude", "maxlatitude", "minlongitude", "maxlongitude")},
}
_PATTERN: Final = re.compile(r"[A-Z0-9?*]{0,16}")


@dataclass(frozen=True, slots=True)
class Codes:
    """A comma-separated list of codes and patterns. `--` is the empty code."""

    plain: frozenset[str]
    wild: tuple[str, ...]

    @classmethod
    def parse(cls, name: str, text: str) -> "Codes":
        items = {item.strip().upper().replace("--", "") for item in text.split(",")}
        if not all(map(_PATTERN.fullmatch, items)):
            raise InputError(f"{name}: use letters, digits, ? and *, separated by commas")
        wild = tuple(item for item in items if "*" in item or "?" in item)
        if len(wild) > MAX_WILDCARDS:
            raise InputError(f"{name}: at most {MAX_WILDCARDS} patterns")
        return cls(frozenset(items.difference(wild)), wild)

    def __contains__(self, code: str) -> bool:
        return code in self.plain or any(fnmatchcase(code, pattern) for pattern in self.wild)


@dataclass(frozen=True, slots=True)
class Line:
    network: Codes
    station: Codes
    location: Codes
    channel: Codes
    start_ns: int | None
    end_ns: int | None

    def has_channel(self, seed_id: SeedId) -> bool:
        return seed_id.location in self.location and seed_id.channel in self.channel

    def within(self, start_ns: int, end_ns: int) -> tuple[int, int] | None:
        """The part of a span that is asked for, ends included."""
        start_ns = start_ns if self.start_ns is None else max(start_ns, self.start_ns)
        end_ns = end_ns if self.end_ns is None else min(end_ns, self.end_ns)
        return (start_ns, end_ns) if start_ns <= end_ns else None

    def stations(self, network: str, names_by_code: Mapping[str, str]) -> list[str]:
        if network not in self.network:
            return []
        candidates = names_by_code.keys() if self.station.wild else self.station.plain
        codes = (code for code in candidates if code in self.station and code in names_by_code)
        return [names_by_code[code] for code in sorted(codes)]


@dataclass(frozen=True, slots=True)
class Query:
    lines: list[Line]
    options: dict[str, str]

    def choice(self, name: str, *allowed: str) -> str:
        """The first that is allowed is the default."""
        value = self.options.get(name, allowed[0]).lower()
        if value not in allowed:
            raise InputError(f"{name}: use one of {', '.join(allowed)}")
        return value

    def flag(self, name: str) -> bool:
        return self.choice(name, "false", "true") == "true"

    def time_ns(self, name: str) -> int | None:
        return _time_ns(name, self.options.get(name, ""))

    def _number(self, name: str, default: float) -> float:
        try:
            return float(self.options.get(name, default))
        except ValueError:
            return math.nan

    def seconds(self, name: str) -> float:
        if not 0 <= (value := self._number(name, 0.0)) < math.inf:
            raise InputError(f"{name}: give seconds, 0 or more")
        return value

    def degrees(self, name: str, default: float, limit: float) -> float:
        if not abs(value := self._number(name, default)) <= limit:
            raise InputError(f"{name}: give degrees from -{limit:g} to {limit:g}")
        return value


def parse_query(service: str, parameters: Iterable[tuple[str, str]], body: bytes | None) -> Query:
    posted = [line.strip() for line in (body or b"").decode("utf-8-sig", "replace").splitlines()]
    pairs = [*parameters, *(line.partition("=")[::2] for line in posted if "=" in line)]
    options = {_SHORT_NAMES.get(key.strip(), key.strip()): value.strip() for key, value in pairs}
    if unknown := options.keys() - PARAMETERS[service].keys():
        raise InputError(f"{min(unknown)[:40]!r} is no parameter of this service")
    if body is None:
        fields = [options.get(name, "*") for name in (*_CODES, "starttime", "endtime")]
        return Query([_line(fields)], options)
    rows = [line.split() for line in posted if line and "=" not in line]
    if not 0 < len(rows) <= MAX_LINES:
        raise InputError(f"post 1 to {MAX_LINES} lines of NET STA LOC CHA START END")
    lines = [_line(fields) for fields in rows]
    if sum(len(line.station.wild) for line in lines) > MAX_WILDCARDS:
        raise InputError(f"station: at most {MAX_WILDCARDS} patterns")
    return Query(lines, options)


def _time_ns(name: str, text: str) -> int | None:
    """Clients write an open end as a far year, such as 2599 or 0001."""
    if re.match(r"\d{4}-", text) and not "1900" <= text[:4] <= "2100":
        return NO_END_NS if text[:4] > "2100" else -NO_END_NS
    return time_parameter(name, text.strip("*"))


def _line(fields: list[str]) -> Line:
    if len(fields) != 6:
        raise InputError(f"{' '.join(fields)[:80]!r} is not NET STA LOC CHA START END")
    network, station, location, channel = map(Codes.parse, _CODES, fields)
    start_ns, end_ns = _time_ns("starttime", fields[4]), _time_ns("endtime", fields[5])
    check_order(start_ns, end_ns)
    return Line(network, station, location, channel, start_ns, end_ns)
