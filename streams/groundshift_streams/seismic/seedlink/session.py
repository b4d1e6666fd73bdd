"""One client's commands: bytes in, replies and instructions out.

Version 4 follows the FDSN SeedLink specification. Version 3 has none; it follows what SeisComP,
libslink, ObsPy and seedlink-client send and expect.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, Protocol

from groundshift_streams.errors import InputError
from groundshift_streams.seismic.seedlink.info import Identity, InfoRequest
from groundshift_streams.seismic.seedlink.packets import Version
from groundshift_streams.seismic.seedlink.requests import (
    StationRequest,
    has_wildcard,
    joined,
    parse_pattern,
    parse_selector_3,
    parse_selector_4,
    parse_time,
)

MAX_LINE_BYTES: Final = 1024
MAX_STATION_REQUESTS: Final = 20_000
MAX_WILDCARD_REQUESTS: Final = 100
MAX_SELECTORS: Final = 32

_LINE_END: Final = re.compile(rb"[\r\n]")
_HTTP_VERBS: Final = {"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "TRACE", "CONNECT"}
_NEEDS_ACCESS: Final = {"STATION", "SELECT", "DATA", "FETCH", "TIME", "END", "ENDFETCH"}


@dataclass(frozen=True, slots=True)
class Reply:
    data: bytes


@dataclass(frozen=True, slots=True)
class Transfer:
    """The handshake is over. With `dial_up`, stop once the stored packets are sent."""

    requests: tuple[StationRequest, ...]
    dial_up: bool


@dataclass(frozen=True, slots=True)
class Close:
    pass


Action = Reply | InfoRequest | Transfer | Close


class _Refusal(Exception):
    def __init__(self, code: str, message: str) -> None:
        self.code, self.message = code, message


class Host(Protocol):
    """What a session needs to know of the server."""

    @property
    def network(self) -> str: ...

    def may_read(self, token: str | None) -> bool: ...

    def has_station(self, station_id: str) -> bool: ...


class Session:
    def __init__(self, identity: Identity, host: Host) -> None:
        self.version: Version = 3
        self._hello = f"{identity.software}\r\n{identity.organization}\r\n".encode()
        self._host = host
        self._wildcards = 0
        self._token: str | None = None
        self._held = b""
        self._requests: list[StationRequest] = []
        self._repeats: dict[str, list[StationRequest]] = {}  # version 3's, by pattern
        self._uni_station = False
        self._batch = False
        self._dial_up = False
        self._transferring = False

    @property
    def authorized(self) -> bool:
        return self._host.may_read(self._token)

    def feed(self, data: bytes) -> Iterator[Action]:
        """Never raises on bad input. Nothing may be fed after `Close`."""
        *lines, self._held = _LINE_END.split(self._held + data)
        if any(len(line) > MAX_LINE_BYTES for line in (*lines, self._held)):
            yield self._error("LIMIT", f"a command has at most {MAX_LINE_BYTES} bytes")
            yield Close()
            return
        for words in filter(None, (line.decode("ascii", "replace").split() for line in lines)):
            try:
                action = self._obey(words[0].upper(), words[1:])
            except InputError as error:
                action = self._error("ARGUMENTS", str(error))
            except _Refusal as refusal:
                action = self._error(refusal.code, refusal.message)
            if action is not None and action != Reply(b""):
                yield action

    def _obey(self, command: str, arguments: list[str]) -> Action | None:
        if command == "BYE" or command in _HTTP_VERBS:
            return Close()
        if command == "INFO":
            return InfoRequest(*(word.upper() for word in arguments[:3] or [""]))
        if self._transferring:
            return None  # a reply would break into the packets
        if command in _NEEDS_ACCESS and not self.authorized:
            raise _Refusal("UNAUTHORIZED", "send AUTH USERPASS with any name and a token")
        match self.version, command, arguments:
            case _, "HELLO", _:
                return Reply(self._hello)
            case 3, "SLPROTO", [wanted] if not self._requests:
                if wanted not in ("3.0", "3.1", "4.0"):
                    raise _Refusal("UNSUPPORTED", "versions 3.1 and 4.0 are spoken here")
                self.version = 4 if wanted == "4.0" else 3
            case (3, "CAPABILITIES", _) | (4, "USERAGENT", [_, *_]):
                pass
            case 3, "BATCH", []:
                self._batch = True
                return Reply(b"OK\r\n")
            case (4, "AUTH", [_, _, token]) | (4, "AUTH", [_, token]):
                self._token = token
                if not self.authorized:
                    raise _Refusal("AUTH", "the token is not known")
            case 3, "STATION", [station, *network] if len(network) < 2:
                self._add_station(f"{network[0] if network else self._host.network}_{station}")
            case 4, "STATION", [pattern]:
                self._add_station(pattern)
            case _, "SELECT", _:
                self._select(arguments)
            case (3, "DATA" | "FETCH" | "TIME", _):
                self._set_start_3(command, arguments)
                if self._uni_station:
                    return self._begin_transfer()
            case 4, "DATA", _:
                self._set_start_4(arguments)
            case (_, "END", []) | (4, "ENDFETCH", []):
                self._dial_up |= command == "ENDFETCH"
                return self._begin_transfer()
            case 4, "AUTH" | "STATION" | "USERAGENT" | "END" | "ENDFETCH", _:
                raise InputError(f"wrong number of arguments for {command}")
            case _:
                raise _Refusal("UNSUPPORTED", "unknown command")
        return None if self._batch else Reply(b"OK\r\n")

    def _error(self, code: str, message: str) -> Reply:
        if self.version == 4:
            return Reply(f"ERROR {code} {message[:200]}\r\n".encode("ascii", "replace"))
        return Reply(b"" if self._batch else b"ERROR\r\n")

    def _add_station(self, pattern: str) -> None:
        if self._uni_station:
            self._requests, self._uni_station = [], False
        # Should the station be refused, the commands that follow must not alter the last one.
        self._requests[MAX_STATION_REQUESTS:] = []
        self._requests.append(request := StationRequest(""))
        if len(self._requests) > MAX_STATION_REQUESTS:
            raise _Refusal("LIMIT", f"at most {MAX_STATION_REQUESTS} STATION commands")
        pattern = parse_pattern(pattern)
        if has_wildcard(pattern):
            self._wildcards += 1
            if self._wildcards > MAX_WILDCARD_REQUESTS:
                raise _Refusal("LIMIT", f"at most {MAX_WILDCARD_REQUESTS} with wildcards")
        elif self.version == 3 and not self._host.has_station(pattern):
            raise InputError("no such station")  # version 4 waits for it to appear
        if self.version == 3:
            repeats = self._repeats.setdefault(pattern, [])
            if len(repeats) >= MAX_SELECTORS:
                raise _Refusal("LIMIT", f"a station may be named {MAX_SELECTORS} times")
            repeats.append(request)
        request.pattern = pattern

    def _current(self) -> StationRequest:
        if not self._requests:
            if self.version == 4:
                raise _Refusal("UNEXPECTED", "send STATION first")
            self._requests, self._uni_station = [StationRequest("*")], True
        return self._requests[-1]

    def _select(self, patterns: list[str]) -> None:
        request = self._current()
        repeats = self._repeats.get(request.pattern, [request])
        if sum(len(each.selectors) for each in repeats) + len(patterns) > MAX_SELECTORS:
            raise _Refusal("LIMIT", f"at most {MAX_SELECTORS} selectors a station")
        if patterns:
            parse = parse_selector_4 if self.version == 4 else parse_selector_3
            request.selectors += [parse(pattern) for pattern in patterns]
        elif self.version == 4:
            raise InputError("SELECT needs a pattern")
        else:
            for each in repeats:
                each.selectors.clear()

    def _set_start_3(self, command: str, arguments: list[str]) -> None:
        """`DATA|FETCH [hexadecimal [start]]` or `TIME start [end]`."""
        if len(arguments) > 2 or (command == "TIME" and not arguments):
            raise InputError(f"wrong number of arguments for {command}")
        if command == "TIME":
            self._set_start(None, arguments)
        else:
            self._set_start(_sequence(arguments[0], 16) if arguments else None, arguments[1:])
        self._dial_up |= command == "FETCH"

    def _set_start_4(self, arguments: list[str]) -> None:
        """`DATA [decimal|ALL [start [end]]]`."""
        if len(arguments) > 3:
            raise InputError("wrong number of arguments for DATA")
        first = arguments[0].upper() if arguments else "-1"
        self._set_start(None if first == "ALL" else _sequence(first, 10), arguments[1:])
        self._current().everything = first == "ALL"

    def _set_start(self, sequence: int | None, times: list[str]) -> None:
        start_ns, end_ns, *_ = *(parse_time(text) for text in times), None, None
        if start_ns is not None and end_ns is not None and end_ns < start_ns:
            raise InputError("the end lies before the start")
        request = self._current()
        request.sequence, request.start_ns, request.end_ns = sequence, start_ns, end_ns
        request.has_start = True

    def _begin_transfer(self) -> Transfer:
        self._current()
        self._transferring = True
        requests = [each for repeats in self._repeats.values() for each in joined(repeats)]
        requests = requests or [each for each in self._requests if each.pattern]
        return Transfer(tuple(requests), self._dial_up)


def _sequence(text: str, base: int) -> int | None:
    try:
        number = int(text, base)
    except ValueError:
        raise InputError("that is no sequence number") from None
    if not -1 <= number < 2**64:
        raise InputError("that sequence number is out of range")
    return None if number == -1 else number
