"""NTRIP 1 and 2: requests, replies and chunks. No sockets, no clock."""

import base64
import re
from dataclasses import dataclass, field
from typing import Final
from urllib.parse import quote

from groundshift_streams.ntrip.urls import StreamUrl

MAX_HEADER_BYTES: Final = 16_384
AGENT: Final = "NTRIP Groundshift"
_MAX_SIZE_LINE_BYTES: Final = 256
_RTCM_PREAMBLE: Final = b"\xd3"
_STATUS: Final = re.compile(rb"(HTTP/1\.[01]|ICY|SOURCETABLE) +(\d{3})")
_HEADER_SO_FAR: Final = re.compile(rb"\r?\n|\r?\Z|[A-Za-z][\w-]*(:|\Z)")
_SIZE_LINE: Final = re.compile(rb"([0-9A-Fa-f]{1,8})[ \t]*(?:;[^\n]*)?\r?\n")


class StreamError(ConnectionError):
    """Why a stream cannot be had, in plain words. Never quotes what the peer sent."""


class AccessRefusedError(StreamError):
    """Trying again soon would only get the address banned, or the account locked."""


def request_bytes(
    url: StreamUrl, version: int, gga: bytes = b"", proxy: StreamUrl | None = None
) -> bytes:
    """With `proxy`, as a request for that proxy to pass on."""
    origin = f"http://{url.address}" if proxy else ""
    lines = [
        f"GET {origin}/{quote(url.mountpoint, safe='/+=,:@!$&()*')} HTTP/1.{version - 1}",
        f"Host: {url.address}",
        f"User-Agent: {AGENT}",
        "Accept: */*",
        "Connection: close",
    ]
    if version == 2:
        lines.append("Ntrip-Version: Ntrip/2.0")
        if gga:
            lines.append(f"Ntrip-GGA: {gga.decode().strip()}")
    if url.user or url.password:
        lines.append(f"Authorization: {basic_authorization(url.user, url.password)}")
    return "\r\n".join([*lines, *proxy_authorization(proxy), "", ""]).encode()


def proxy_authorization(proxy: StreamUrl | None) -> list[str]:
    if proxy is None or not (proxy.user or proxy.password):
        return []
    return [f"Proxy-Authorization: {basic_authorization(proxy.user, proxy.password)}"]


def reply_head(status: str, version: int, *headers: str) -> bytes:
    """`status` is a whole status line, or what follows the HTTP version."""
    lines = [f"HTTP/1.{version - 1} {status}" if status[0].isdigit() else status]
    lines += ["Ntrip-Version: Ntrip/2.0"] * (version == 2)
    return "\r\n".join([*lines, f"Server: {AGENT}", "Connection: close", *headers, "", ""]).encode()


def basic_authorization(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


@dataclass(slots=True)
class Reply:
    protocol: str
    status: int
    headers: dict[str, str] = field(default_factory=dict)  # names in lower case

    @property
    def is_source_table(self) -> bool:
        kind = self.headers.get("content-type", "").lower()
        return (
            self.protocol == "SOURCETABLE"
            or "gnss/sourcetable" in kind
            or ("text/plain" in kind and "content-length" in self.headers)
        )


class Dechunker:
    """Undoes chunked transfer coding (RFC 9112, section 7.1). Holds back no payload."""

    __slots__ = ("_held", "_remaining", "finished")

    def __init__(self) -> None:
        self._held = b""
        self._remaining = 0
        self.finished = False

    def feed(self, data: bytes) -> bytes:
        """Raises StreamError once the coding is broken, but only after handing out all before."""
        if self._held:
            data, self._held = self._held + data, b""
        elif not self._remaining and (line := _SIZE_LINE.match(data)):
            whole = data[line.end() : -2]  # the usual read is one whole chunk
            if whole and len(whole) == int(line[1], 16) and data.endswith(b"\r\n"):
                return b"" if self.finished else whole
        body, at = bytearray(), 0
        while at < len(data) and not self.finished:
            if self._remaining:
                piece = data[at : at + self._remaining]
                body += piece
                at += len(piece)
                self._remaining -= len(piece)
            elif data[at] in b"\r\n":
                at += 1
            elif line := _SIZE_LINE.match(data, at):
                at, self._remaining = line.end(), int(line[1], 16)
                self.finished = not self._remaining
            else:
                self._held = data[at:]
                if not body and (b"\n" in self._held or len(self._held) > _MAX_SIZE_LINE_BYTES):
                    raise StreamError("caster's chunked encoding is broken")
                break
        return bytes(body)


class ReplyParser:
    """Takes a connection's bytes and gives back the body. `reply` is set once the head is read."""

    def __init__(self) -> None:
        self.reply: Reply | None = None
        self.dechunker: Dechunker | None = None
        self._head: Reply | None = None
        self._held = b""
        self._size_bytes = 0

    @property
    def accepted(self) -> bool:
        """`ICY 200 OK` may be followed by nothing until the stream has data."""
        return self._head is not None and (self._head.protocol, self._head.status) == ("ICY", 200)

    def feed(self, data: bytes) -> bytes:
        if self.reply is None:
            data = self._read_head(self._held + data)
        return self.dechunker.feed(data) if self.dechunker and data else data

    def finish(self) -> None:
        """At the end of the connection: a refusal may lack its line end or its blank line."""
        if self.reply is None and self._held:
            self._read_head(self._held + b"\n")
        self.reply = self._head

    def _body_starts(self, data: bytes) -> bool:
        if self._head is None:
            return False
        if self._head.protocol == "ICY":  # no blank line need follow, yet headers may
            return not _HEADER_SO_FAR.match(data)
        return data.startswith((_RTCM_PREAMBLE, b"STR;", b"CAS;", b"NET;", b"ENDSOURCETABLE"))

    def _read_head(self, data: bytes) -> bytes:
        while not self._body_starts(data):
            line, end, rest = data.partition(b"\n")
            if self._size_bytes + len(line) > MAX_HEADER_BYTES:
                raise StreamError(f"caster's reply has over {MAX_HEADER_BYTES:,} bytes of headers")
            if self._head is None and data.startswith(_RTCM_PREAMBLE):
                raise StreamError("the port sends RTCM without NTRIP; use a tcp:// URL")
            if not end:
                self._held = data
                return b""
            self._size_bytes += len(line) + 1
            data, line = rest, line.strip()
            if self._head is None:
                self._head = _read_status(line) if line else None
            elif line:
                name, _, value = line.decode("latin-1").partition(":")
                self._head.headers[name.strip().lower()] = value.strip()
            else:
                break
        self.reply, self._held = self._head, b""
        if self.reply and "chunked" in self.reply.headers.get("transfer-encoding", "").lower():
            self.dechunker = Dechunker()
        return data


def _read_status(line: bytes) -> Reply:
    if status := _STATUS.match(line):
        return Reply(status[1].decode(), int(status[2]))
    if line.upper().startswith(b"ERROR"):  # version 1, as in "ERROR - Bad Password"
        return Reply("ERROR", 401 if b"password" in line.lower() else 404)
    raise StreamError("the reply is not NTRIP; check the port, and whether it needs ntrips://")
