"""A small NTRIP caster, versions 1 and 2, for replays, the demo and tests."""

import asyncio
import hmac
import re
import ssl
from collections.abc import Iterable
from dataclasses import replace
from typing import Final, Self, cast
from urllib.parse import unquote

from groundshift_streams.ntrip.protocol import MAX_HEADER_BYTES, basic_authorization, reply_head
from groundshift_streams.ntrip.sourcetable import Mountpoint, format_source_table
from groundshift_streams.ntrip.urls import StreamUrl

MAX_CLIENTS: Final = 20_000
MAX_BACKLOG_BYTES: Final = 4 << 20  # a client further behind is dropped
_REQUEST_TIMEOUT_S: Final = 10.0
_CLOSE_TIMEOUT_S: Final = 5.0
_POLL_S: Final = 0.02
_REQUEST: Final = re.compile(r"GET +/?(\S*) +HTTP/1\.[01]\r?\n")


class _Client(asyncio.Protocol):
    def __init__(self, caster: "Caster") -> None:
        self.transport: asyncio.Transport
        self.mountpoint: str | None = None
        self.chunked = False
        self.behind = False
        self._caster = caster
        self._request: bytes | None = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        loop = asyncio.get_running_loop()
        self.deadline = loop.call_later(_REQUEST_TIMEOUT_S, self.transport.abort)
        self._caster._clients.add(self)

    def data_received(self, data: bytes) -> None:
        if self._request is None:
            return  # GGA sentences: every stream here is one fixed antenna
        self._request += data
        if len(self._request) > MAX_HEADER_BYTES:
            self.reply(reply_head("431 Request Header Fields Too Large", 1))
        elif b"\n\r\n" in self._request or b"\n\n" in self._request:
            request, self._request = self._request.decode("latin-1"), None
            self._caster._answer(self, request)

    def reply(self, data: bytes) -> None:
        self.transport.write(data)
        self.transport.close()

    def send(self, data: bytes) -> None:
        if self.behind and self.transport.get_write_buffer_size() > MAX_BACKLOG_BYTES:
            self.transport.abort()
        elif data and not self.transport.is_closing():
            self.transport.write(b"%X\r\n%b\r\n" % (len(data), data) if self.chunked else data)

    def pause_writing(self) -> None:
        self.behind = True

    def resume_writing(self) -> None:
        self.behind = False

    def connection_lost(self, exc: Exception | None) -> None:
        self.deadline.cancel()
        self._caster._clients.discard(self)
        if self.mountpoint is not None:
            self._caster._listeners[self.mountpoint].discard(self)


class Caster:
    """Serves what `publish` is given. Port 0 takes a free one; `port` tells which."""

    def __init__(
        self,
        mountpoints: Iterable[str | Mountpoint],
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        credentials: tuple[str, str] | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        mounts = [Mountpoint(mount) if isinstance(mount, str) else mount for mount in mountpoints]
        self.host, self.port = host, port
        self._credentials, self._tls = credentials, tls
        self._table = format_source_table(
            replace(mount, needs_password=credentials is not None) for mount in mounts
        )
        self._listeners: dict[str, set[_Client]] = {mount.name: set() for mount in mounts}
        self._greetings: dict[str, bytes] = {}
        self._clients: set[_Client] = set()
        self._server: asyncio.Server | None = None

    async def start(self) -> None:
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Client(self), self.host, self.port, ssl=self._tls, backlog=MAX_CLIENTS
        )
        self.port = self._server.sockets[0].getsockname()[1]

    async def close(self) -> None:
        """Clients get a few seconds to take what was published."""
        if self._server:
            self._server.close()
        for client in list(self._clients):
            if not client.transport.is_closing():
                client.reply(b"0\r\n\r\n" if client.chunked else b"")
        for _ in range(round(_CLOSE_TIMEOUT_S / _POLL_S)):
            if not self._clients:
                break
            await asyncio.sleep(_POLL_S)
        for client in list(self._clients):
            client.transport.abort()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def url(self, mountpoint: str = "") -> str:
        """Where a client on this machine finds a stream, password included."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        user, password = self._credentials or ("", "")
        scheme = "ntrips" if self._tls else "ntrip"
        return StreamUrl(scheme, host, self.port, mountpoint, user, password).reveal()

    def publish(self, mountpoint: str, data: bytes) -> None:
        for client in self._listeners[mountpoint]:
            client.send(data)

    def set_greeting(self, mountpoint: str, data: bytes) -> None:
        """What each new client gets first, such as station messages and ephemerides."""
        self._greetings[mountpoint] = data

    def listeners(self, mountpoint: str) -> int:
        return len(self._listeners[mountpoint])

    async def wait_for_listeners(self, mountpoints: Iterable[str] | None = None) -> None:
        names = list(self._listeners if mountpoints is None else mountpoints)
        while not all(map(self.listeners, names)):
            await asyncio.sleep(_POLL_S)

    async def drain(self) -> None:
        """Wait until no client is behind, for a sender that goes as fast as they read."""
        await asyncio.sleep(0)
        while any(client.behind for client in self._clients):
            await asyncio.sleep(_POLL_S)

    def drop(self, mountpoint: str) -> None:
        for client in list(self._listeners[mountpoint]):
            client.transport.abort()

    def _authorized(self, request: str) -> bool:
        if self._credentials is None:
            return True
        given = re.search(r"(?im)^authorization: *basic +(\S+)", request)
        wanted = basic_authorization(*self._credentials).encode()
        return given is not None and hmac.compare_digest(f"Basic {given[1]}".encode(), wanted)

    def _answer(self, client: _Client, request: str) -> None:
        version = 2 if re.search(r"(?im)^ntrip-version: *ntrip/2", request) else 1
        line = _REQUEST.match(request)
        name = unquote(line[1].partition("?")[0]) if line else ""
        if not line:
            client.reply(reply_head("400 Bad Request", version))
        elif len(self._clients) > MAX_CLIENTS:
            client.reply(reply_head("503 Service Unavailable", version))
        elif name not in self._listeners and name and version == 2:
            client.reply(reply_head("404 Not Found", version))
        elif name not in self._listeners:
            status = "200 OK" if version == 2 else "SOURCETABLE 200 OK"
            kind = "gnss/sourcetable" if version == 2 else "text/plain"
            headers = (f"Content-Type: {kind}", f"Content-Length: {len(self._table)}")
            client.reply(reply_head(status, version, *headers) + self._table)
        elif not self._authorized(request):
            client.reply(
                reply_head("401 Unauthorized", version, 'WWW-Authenticate: Basic realm="/"')
            )
        else:
            client.deadline.cancel()
            client.mountpoint, client.chunked = name, version == 2
            headers = ("Content-Type: gnss/data", "Transfer-Encoding: chunked")
            head = reply_head("200 OK", 2, *headers) if client.chunked else b"ICY 200 OK\r\n"
            client.transport.write(head)
            client.send(self._greetings.get(name, b""))
            self._listeners[name].add(client)
