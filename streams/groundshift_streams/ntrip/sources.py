"""The port to which receivers push their streams, as NTRIP 1 and 2 sources."""

import asyncio
import base64
import contextlib
import hmac
import logging
import re
import secrets
import socket
import ssl
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Final, NoReturn, cast
from urllib.parse import unquote

from groundshift_streams.ntrip.protocol import MAX_HEADER_BYTES, Dechunker, StreamError, reply_head
from groundshift_streams.ntrip.pushed import SILENT_S, Push
from groundshift_streams.ntrip.urls import StreamUrl

# Connections that have not logged in. A whole network may come from one carrier's address.
MAX_STRANGERS: Final = 1024
MAX_STRANGERS_PER_ADDRESS: Final = 256
LOGIN_WITHIN_S: Final = 10.0
# For one address and mountpoint, so that a misconfigured receiver locks out no other.
MAX_FAILURES_PER_MINUTE: Final = 10
# MSM7 of five systems at 20 Hz takes about 50 kB/s. A faster source is read more slowly.
MAX_RATE_BYTES_S: Final = 256 << 10
MAX_BURST_BYTES: Final = 4 << 20

_TICK_S: Final = 1.0
_MOST_REMEMBERED_FAILURES: Final = 10_000
_HEAD_END: Final = re.compile(rb"\n\r?\n|\n(?=\xd3)")  # some sources send no blank line
_VERSION_1: Final = re.compile(rb"SOURCE (.*?) +/?(\S+?)(?: +HTTP/1\.[01])?\s*")
_VERSION_2: Final = re.compile(rb"POST +(?:\w+://[^/]*)?/?([^\s?]*)\S* +HTTP/1\.[01]\s*")
_BASIC: Final = re.compile(rb"(?im)^authorization: *basic +([\w+/]+)")
_CHUNKED: Final = re.compile(rb"(?im)^transfer-encoding:.*chunked")
# By HTTP status: what version 2 says, and what version 1 does.
_REFUSALS: Final = {
    400: ("400 Bad Request", "Bad Request"),
    401: ("401 Unauthorized", "Bad Password"),
    409: ("409 Conflict", "Mount Point Taken or Invalid"),
    429: ("429 Too Many Requests", "Too Many Attempts"),
}

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Login:
    version: int
    mountpoint: str
    user: bytes | None  # version 1 has none
    password: bytes = field(repr=False)
    chunked: bool = False

    def opens(self, url: StreamUrl) -> bool:
        readings = filter(None, (url.password, url.literal_password))
        right = [hmac.compare_digest(self.password, each.encode()) for each in readings]
        return any(right) and (not url.user or self.user in (None, url.user.encode()))


def parse_login(head: bytes) -> Login | None:
    """None if it is no source's request."""
    first = b" ".join(head.lstrip().partition(b"\n")[0][:1024].split())
    if line := _VERSION_1.fullmatch(first):
        return Login(1, unquote(line[2].decode(errors="replace")), None, line[1])
    if line := _VERSION_2.fullmatch(first):
        user = password = b""
        with contextlib.suppress(ValueError):
            if basic := _BASIC.search(head):
                user, _, password = base64.b64decode(basic[1] + b"==").partition(b":")
        name = unquote(line[1].decode(errors="replace"))
        return Login(2, name, user, password, bool(_CHUNKED.search(head)))
    return None


class _Source(asyncio.Protocol):
    def __init__(self, listener: "SourceListener") -> None:
        self.transport: asyncio.Transport
        self.id = secrets.token_hex(6)
        self.address = ""
        self.login: Login | None = None  # once it is accepted
        self.quiet_s = 0.0  # in ticks, which a paused process does not count
        self._listener = listener
        self._head: bytes | None = b""
        self._dechunker: Dechunker | None = None
        self._has_body = False
        self._allowance_bytes = MAX_BURST_BYTES

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        self.address = str((transport.get_extra_info("peername") or ["unknown"])[0])
        self._listener._arrive(self)

    def data_received(self, data: bytes) -> None:
        if self._head is not None:
            data = self._read_head(self._head + data)
        if not (self.login and data) or self.transport.is_closing():
            return
        self._allowance_bytes -= len(data)
        if self._allowance_bytes < 0:
            self.transport.pause_reading()
        if not self._has_body and (data := data.lstrip(b"\r\n")):
            self._has_body = True
            if self.login.chunked and data[0] != 0xD3:  # some promise chunks and send none
                self._dechunker = Dechunker()
        try:
            data = self._dechunker.feed(data) if self._dechunker else data
        except StreamError:
            self.end("the receiver's chunked encoding is broken")
            return
        if data:
            self.quiet_s = 0.0
            self._listener._deliver(Push(self.login.mountpoint, self.id, data))
        if self._dechunker and self._dechunker.finished:
            self.end("the receiver ended its stream")

    def _read_head(self, data: bytes) -> bytes:
        end = _HEAD_END.search(data, 0, MAX_HEADER_BYTES)
        if end is None and len(data) < MAX_HEADER_BYTES:
            self._head = data
            return b""
        self._head = None
        login = parse_login(data[: end.start()]) if end else None
        status = self._listener._admit(self, login) if login else 400
        version = login.version if login else 2
        if status == 200 and end:
            self.transport.write(reply_head("200 OK", 2) if version == 2 else b"ICY 200 OK\r\n\r\n")
            return data[end.end() :]
        modern, old = _REFUSALS[status]
        challenge = ['WWW-Authenticate: Basic realm="/"'] * (status == 401)
        refusal = reply_head(modern, 2, *challenge)
        self.transport.write(refusal if version == 2 else f"ERROR - {old}\r\n".encode())
        self.transport.close()
        return b""

    def tick(self) -> None:
        self.quiet_s += _TICK_S
        before = self._allowance_bytes
        self._allowance_bytes = min(before + round(MAX_RATE_BYTES_S * _TICK_S), MAX_BURST_BYTES)
        if before < 0 <= self._allowance_bytes and not self.transport.is_closing():
            self.transport.resume_reading()

    def end(self, why: str) -> None:
        self._listener._leave(self, why)
        self.transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._listener._leave(self, "the receiver closed the connection")


class SourceListener:
    """Hands what the sources send to `deliver`. It serves nothing to anyone."""

    def __init__(self, deliver: Callable[[Push], None]) -> None:
        self._deliver = deliver
        self._accounts: Mapping[str, StreamUrl] = {}
        self._idle_timeout_s = 75.0
        self._strangers: set[_Source] = set()
        self._crowds: Counter[str] = Counter()  # of strangers, by address
        self._sources: dict[str, _Source] = {}
        self._failures: Counter[tuple[str, str]] = Counter()

    def allow(self, accounts: Mapping[str, StreamUrl], idle_timeout_s: float) -> None:
        """By mountpoint. A source whose password no longer holds is dropped."""
        self._accounts, self._idle_timeout_s = accounts, idle_timeout_s
        for name, source in list(self._sources.items()):
            if not (name in accounts and source.login and source.login.opens(accounts[name])):
                source.end("the mountpoint's password was changed")

    async def run(self, port: socket.socket, tls: ssl.SSLContext | None = None) -> NoReturn:
        server = await asyncio.get_running_loop().create_server(
            lambda: _Source(self),
            sock=port,
            backlog=MAX_STRANGERS,
            ssl=tls,
            ssl_handshake_timeout=LOGIN_WITHIN_S if tls else None,
        )
        try:
            while True:
                for _ in range(round(60 / _TICK_S)):
                    await asyncio.sleep(_TICK_S)
                    self._tick()
                self._failures.clear()
        finally:
            server.close()
            for source in (*self._strangers, *self._sources.values()):
                source.end("the service stopped listening")

    def _tick(self) -> None:
        for source in list(self._strangers):
            source.tick()
            if source.quiet_s > LOGIN_WITHIN_S:
                source.end("no login")
        for name, source in list(self._sources.items()):
            source.tick()
            if source.quiet_s > self._idle_timeout_s:
                source.end(f"the receiver sent no data for {self._idle_timeout_s:g} s")
            elif source.quiet_s > _TICK_S:
                self._deliver(Push(name, source.id))

    def _arrive(self, source: _Source) -> None:
        if self._crowds[source.address] >= MAX_STRANGERS_PER_ADDRESS:
            source.transport.abort()
            return
        if len(self._strangers) >= MAX_STRANGERS:  # a receiver logs in at once; idlers make room
            max(self._strangers, key=lambda each: each.quiet_s).end("no login")
        self._strangers.add(source)
        self._crowds[source.address] += 1

    def _leave(self, source: _Source, why: str) -> None:
        if source in self._strangers:
            self._strangers.remove(source)
            self._crowds[source.address] -= 1
            if not self._crowds[source.address]:
                del self._crowds[source.address]
        elif source.login and self._sources.get(source.login.mountpoint) is source:
            del self._sources[source.login.mountpoint]
            self._deliver(Push(source.login.mountpoint, source.id, ended=why))

    def _admit(self, source: _Source, login: Login) -> int:
        """An HTTP status. An unknown name is never repeated: it may be a misplaced password."""
        account = self._accounts.get(login.mountpoint)
        name = login.mountpoint if account else ""
        if self._failures[source.address, name] >= MAX_FAILURES_PER_MINUTE:
            return 429
        if account is None or not login.opens(account):
            if len(self._failures) < _MOST_REMEMBERED_FAILURES:
                self._failures[source.address, name] += 1
            cause = "a wrong user or password" if account else "an unknown mountpoint"
            self._refuse(source, name, f"a receiver at {source.address} gave {cause}")
            return 401
        if earlier := self._sources.get(name):
            # Two antennas must not take turns, but a mobile link often dies without a word.
            if earlier.quiet_s <= SILENT_S:
                self._refuse(source, name, f"a second receiver, at {source.address}, was refused")
                return 409
            earlier.end("the receiver connected again")
        self._leave(source, "")
        source.login, source.quiet_s, self._sources[name] = login, 0.0, source
        self._deliver(Push(name, source.id))
        return 200

    def _refuse(self, source: _Source, name: str, why: str) -> None:
        _log.warning("%s: %s", name or "Pushing", why)
        if name:
            self._deliver(Push(name, source.id, ended=why))
