"""Listening sockets, and the limits on what connects to them."""

import asyncio
import contextlib
import errno
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Final

from uvicorn.protocols.http.h11_impl import H11Protocol

from groundshift.api.seedlink.tls import Certificate
from groundshift.config.schema import Config
from groundshift_streams.errors import InputError

MAX_HEAD_BYTES: Final = 2**17  # a feed's URL may name thousands of stations
HEAD_TIMEOUT_S: Final = 20.0
STALL_TIMEOUT_S: Final = 120
BACKLOG: Final = 1024

_REFUSAL_TIMEOUT_S: Final = 1.0
_BUSY_BODY: Final = b'{"detail":"too many connections; see api.max_connections"}'
_BUSY: Final = (
    b"HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/json\r\nretry-after: 5\r\n"
    b"connection: close\r\ncontent-length: %d\r\n\r\n%b" % (len(_BUSY_BODY), _BUSY_BODY)
)


@dataclass(frozen=True, slots=True)
class Sockets:
    http: socket.socket
    seedlink: socket.socket | None
    seedlink_tls: socket.socket | None
    certificate: Certificate | None

    @property
    def url(self) -> str:
        """Where this machine's own clients reach the service."""
        host, port = self.http.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    @property
    def seedlink_port(self) -> int | None:
        return None if self.seedlink is None else int(self.seedlink.getsockname()[1])

    @property
    def seedlink_tls_port(self) -> int | None:
        return None if self.seedlink_tls is None else int(self.seedlink_tls.getsockname()[1])


def open_sockets(config: Config) -> Sockets:
    """Bind at once, so that a port in use is reported before anything else starts."""
    host, seedlink = config.api.host, config.seedlink
    certificate = None if seedlink.tls_port is None else Certificate(seedlink)
    with contextlib.ExitStack() as opened:
        http = opened.enter_context(_listen(host, config.api.port, "api.port"))
        plain, tls = (
            None if port is None else opened.enter_context(_listen(host, port, f"seedlink.{key}"))
            for key, port in (("port", seedlink.port), ("tls_port", seedlink.tls_port))
        )
        opened.pop_all()
    return Sockets(http, plain, tls, certificate)


def _listen(host: str, port: int, key: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server(
            (host, port), family=family, backlog=BACKLOG, dualstack_ipv6=host == "::"
        )
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            cause = "is in use" if error.errno == errno.EADDRINUSE else "needs privileges"
            raise InputError(f"port {port} {cause}; set {key} to another") from None
        raise InputError(f"api.host: {host!r} is not an address of this machine") from None
    # Accepted connections inherit these. The last ends one whose peer has stopped reading.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, STALL_TIMEOUT_S * 1000)
    return listener


class LimitedHttp(H11Protocol):
    """Counts WebSockets towards the connection limit, and ends connections that ask nothing.

    Uvicorn does neither. Its h11 protocol is used because that one bounds a request's head.
    """

    def __init__(self, max_connections: Callable[[], int], **arguments: Any) -> None:
        super().__init__(**arguments)
        self._refused = False
        self._max_connections = max_connections
        self._deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._refused = len(self.connections) >= self._max_connections()
        super().connection_made(transport)
        if self._refused:
            self.connections.discard(self)
            self.loop.call_later(_REFUSAL_TIMEOUT_S, transport.close)
        else:
            self._await_request()

    def data_received(self, data: bytes) -> None:
        if self._refused:
            self.transport.write(_BUSY)  # only now, or the client would see a reset instead
            self.transport.close()
        else:
            super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._await_request()

    def _await_request(self) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
        self._deadline = self.loop.call_later(HEAD_TIMEOUT_S, self._close_if_idle)

    def _close_if_idle(self) -> None:
        upgraded = self not in self.connections
        if not upgraded and (self.cycle is None or self.cycle.response_complete):
            self.transport.close()
