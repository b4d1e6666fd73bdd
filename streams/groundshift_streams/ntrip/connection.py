"""One connection to a caster or a receiver: proxy, TLS, handshake, redirects and refusals."""

import asyncio
import os
import socket
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Final, cast

from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.protocol import (
    AccessRefusedError,
    Reply,
    ReplyParser,
    StreamError,
    request_bytes,
)
from groundshift_streams.ntrip.proxies import (
    Tunnel,
    parse_proxy,
    proxy_from_environment,
    proxy_refusal,
)
from groundshift_streams.ntrip.tls import Trust, client_context, fingerprint
from groundshift_streams.ntrip.urls import StreamUrl, parse_url

_MAX_REDIRECTS: Final = 3
_REDIRECTS: Final = (301, 302, 303, 307, 308)
# Bounds the GGA that piles up for a caster that reads none. It cannot be zero: under uvloop, the
# end of a TLS 1.3 handshake is still unsent when the request is due.
_MOST_UNSENT_BYTES: Final = 1 << 16
_NO_TUNNELS: Final = (403, 405, 501)  # as Squid answers for any port but 443


@dataclass(frozen=True, slots=True)
class CasterAccess:
    proxy: str | None = field(default=None, repr=False)  # in place of the general one
    trust: Trust = field(default_factory=Trust)


@dataclass(frozen=True, slots=True)
class ClientOptions:
    version: int = 2  # tried first; the other follows if the caster does not understand it
    idle_timeout_s: float = 75.0  # since the last valid frame; over two epochs of a 30 s stream
    connect_timeout_s: float = 15.0
    backoff_s: tuple[float, float] = (1.0, 60.0)  # the first wait and the longest
    refused_backoff_s: tuple[float, float] = (120.0, 1800.0)  # casters ban those who insist
    gga_position: tuple[float, float, float] | None = None  # latitude, longitude, height
    ca_file: Path | None = None  # trusted instead of the system's authorities
    may_follow: Callable[[StreamUrl], bool] | None = None  # judges a redirect's target
    proxy: str | None = field(default=None, repr=False)  # in place of the environment's
    casters: Mapping[str, CasterAccess] = field(default_factory=dict)  # by host:port, or by host

    def access(self, url: StreamUrl) -> CasterAccess:
        host = url.address.rpartition(":")[0]
        return self.casters.get(url.address) or self.casters.get(host) or CasterAccess()

    def proxy_for(self, url: StreamUrl) -> StreamUrl | None:
        chosen = self.access(url).proxy
        if chosen is None and url.scheme != "tcp":
            chosen = self.proxy
        return proxy_from_environment(url) if chosen is None else parse_proxy(chosen)


class _NotUnderstoodError(StreamError):
    """The caster may speak only the other version."""


def gga_sentence(position: tuple[float, float, float] | None) -> bytes:
    if position is None:
        return b""
    from pynmeagps import GET, NMEAMessage  # slow to import, and seldom needed

    latitude_deg, longitude_deg, height_m = position
    message = NMEAMessage(
        "GP",
        "GGA",
        GET,
        time=datetime.now(UTC).time(),
        lat=float(latitude_deg),
        lon=float(longitude_deg),
        quality=1,
        numSV=12,
        HDOP=1.0,
        alt=round(height_m, 1),
        altUnit="M",
        sep=0.0,
        sepUnit="M",
    )
    return bytes(message.serialize())


def _explain(error: OSError, url: StreamUrl) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the TLS certificate of {url.host} is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "reason", None) or ""
        if "CERTIFICATE_REQUIRED" in reason or "HANDSHAKE_FAILURE" in reason:
            return f"{url.address} refused TLS; it may want a client certificate (cert_file)"
        if "ALERT" in reason and any(word in reason for word in ("CERTIFICATE", "_CA", "DECRYPT")):
            return f"{url.address} refused our client certificate"
        return f"TLS with {url.address} failed; if the port is plain, use ntrip://"
    if isinstance(error, ConnectionResetError) and url.scheme == "ntrips":
        return f"{url.address} broke off TLS; it may want a client certificate, or ntrip://"
    if isinstance(error, socket.gaierror):
        return f"host {url.host} was not found"
    cause = os.strerror(error.errno).lower() if error.errno else "connection failed"
    return f"cannot connect to {url.address}: {cause}"


def _refusal(reply: Reply, url: StreamUrl) -> StreamError | None:
    if reply.status == 401:
        wrong = url.user or url.password
        return AccessRefusedError(
            "caster refused the password" if wrong else "caster wants a user name and password"
        )
    if reply.status == 403:
        return AccessRefusedError("caster forbids this account or address the stream")
    if reply.status == 429:
        return AccessRefusedError("caster says there are too many connections")
    if url.mountpoint and (reply.status == 404 or (reply.status == 200 and reply.is_source_table)):
        return StreamError(f"caster has no mountpoint {url.mountpoint}, or its source is down")
    if reply.status != 200:
        kind = _NotUnderstoodError if reply.status in (400, 501, 505) else StreamError
        return kind(f"caster answered with status {reply.status}")
    if "text/html" in reply.headers.get("content-type", "") and not reply.is_source_table:
        return _NotUnderstoodError("the server sent a web page; check the port and the mountpoint")
    return None


class Connection(asyncio.Protocol):
    """Hands the body to a callback from within each read: no task wakes, no timer moves."""

    def __init__(
        self, url: StreamUrl, on_data: Callable[[bytes], object], on_open: Callable[[], object]
    ) -> None:
        loop = asyncio.get_running_loop()
        self.answered: asyncio.Future[None] = loop.create_future()  # opened, or ended before
        self.ended: asyncio.Future[StreamError] = loop.create_future()
        self.parser = ReplyParser()
        self.opened = False
        self.received_bytes = 0
        self.trusted = True  # False while a pin is yet to be compared
        self._url, self._on_data, self._on_open = url, on_data, on_open
        self._plain = False  # the head is read, and the body needs no decoding
        self._transport: asyncio.Transport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        if self._url.scheme == "tcp":
            self._plain = True
            self._open()

    def data_received(self, data: bytes) -> None:
        if data and (self._plain or (data := self._decode(data))):
            self.received_bytes += len(data)
            self._on_data(data)

    def _decode(self, data: bytes) -> bytes:
        parser = self.parser
        if not self.trusted:
            return b""
        try:
            body = parser.feed(data)
        except StreamError as error:
            self.end(error)
            return b""
        if not self.opened:
            if parser.reply and (refusal := _refusal(parser.reply, self._url)):
                self.end(refusal)
            if self.ended.done() or not (parser.reply or parser.accepted):
                return b""
            self._open()
        if parser.dechunker is None:
            self._plain = parser.reply is not None
        elif parser.dechunker.finished:
            self.end(StreamError("caster ended the stream"))
        return body

    def _open(self) -> None:
        self.opened = True
        self._on_open()
        self.answered.set_result(None)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.opened:
            self.end(StreamError("the connection was closed by the other side"))
            return
        if isinstance(exc, ssl.SSLError):  # TLS 1.3 judges our certificate after the handshake
            self.end(StreamError(_explain(exc, self._url)))
        try:
            self.parser.finish()
        except StreamError as error:
            self.end(error)
        refusal = _refusal(self.parser.reply, self._url) if self.parser.reply else None
        silence = "caster closed the connection without a reply"
        if self._url.scheme == "ntrips":
            silence += "; it may want a client certificate, or another one"
        self.end(refusal or _NotUnderstoodError(silence))

    def check_pins(self, pins: tuple[str, ...]) -> None:
        assert self._transport is not None
        link = self._transport.get_extra_info("ssl_object")
        if (found := fingerprint(link) if link else "unknown") not in pins:
            raise StreamError(
                f"the TLS certificate of {self._url.host} is not the pinned one: "
                f"its SHA-256 fingerprint is {found}"
            )
        self.trusted = True

    def send(self, data: bytes) -> None:
        transport = self._transport
        if not data or transport is None or self.ended.done():
            return
        if transport.get_write_buffer_size() < _MOST_UNSENT_BYTES:
            transport.write(data)

    def end(self, why: StreamError | None = None) -> None:
        """Close at once. The first reason given stands."""
        if not self.ended.done():
            self.ended.set_result(why or StreamError("closed"))
        if not self.answered.done():
            self.answered.set_result(None)
        if self._transport:
            self._transport.abort()


def _redirected(url: StreamUrl, location: str, options: ClientOptions) -> StreamUrl:
    if "://" not in location:
        location = f"{url.scheme}://{url.address}/{location.lstrip('/')}"
    try:
        target = parse_url(location, http_port=80)
    except InputError:
        raise StreamError("caster redirected to an invalid address") from None
    if target.scheme in ("tcp", "push") or (url.scheme, target.scheme) == ("ntrips", "ntrip"):
        raise StreamError("caster redirected to a less secure connection")
    if options.may_follow and not options.may_follow(target):
        raise StreamError(f"caster redirected to {target.address}, which is not allowed")
    if target.host == url.host and (target.port == url.port or target.scheme != url.scheme):
        return replace(url, scheme=target.scheme, port=target.port, mountpoint=target.mountpoint)
    return target  # the password stays behind


class Dialer:
    """Opens connections to one URL, and remembers the version and password that it takes."""

    def __init__(self, url: StreamUrl, options: ClientOptions) -> None:
        self._url, self._options, self._version = url, options, options.version

    async def open(
        self, on_data: Callable[[bytes], object], on_open: Callable[[], object]
    ) -> Connection:
        """An accepted connection, which the caller must `end`; otherwise StreamError."""
        url, version = self._url, self._version
        while True:
            try:
                connection = await self._follow(url, version, on_data, on_open)
            except _NotUnderstoodError:
                if version != self._version:
                    raise
                version = 3 - version
            except AccessRefusedError:
                if url.literal_password is None:
                    raise
                url = replace(url, password=url.literal_password, literal_password=None)
            else:
                self._url, self._version = url, version
                return connection

    async def _follow(
        self,
        url: StreamUrl,
        version: int,
        on_data: Callable[[bytes], object],
        on_open: Callable[[], object],
    ) -> Connection:
        for _ in range(1 + _MAX_REDIRECTS):
            connection = Connection(url, on_data, on_open)
            try:
                await self._handshake(connection, url, version)
            except BaseException:
                connection.end()
                raise
            if connection.opened:
                return connection
            reply = connection.parser.reply
            if not (reply and reply.status in _REDIRECTS and "location" in reply.headers):
                raise connection.ended.result()
            url = _redirected(url, reply.headers["location"], self._options)
        raise StreamError("caster redirected too many times")

    async def _handshake(self, connection: Connection, url: StreamUrl, version: int) -> None:
        options = self._options
        trust, proxy = options.access(url).trust, options.proxy_for(url)
        try:
            tls = client_context(options.ca_file, trust) if url.scheme == "ntrips" else None
        except InputError as error:
            raise StreamError(str(error)) from None
        connection.trusted = not (tls and trust.pins)
        gga = gga_sentence(options.gga_position) if url.mountpoint else b""
        try:
            async with asyncio.timeout(options.connect_timeout_s):
                relay = await _connect(connection, url, tls, proxy)
                if not connection.trusted:
                    connection.check_pins(trust.pins)
                if url.scheme != "tcp":
                    connection.send(request_bytes(url, 2 if relay else version, gga, relay))
                    await asyncio.shield(connection.answered)
                    connection.send(gga)
        except StreamError:
            raise
        except TimeoutError:
            through = f" through the proxy {proxy.address}" if proxy else ""
            waited = f"{options.connect_timeout_s:g} s"
            raise StreamError(f"no answer from {url.address}{through} within {waited}") from None
        except OSError as error:
            raise StreamError(_explain(error, url)) from None
        reply = connection.parser.reply
        if relay and reply and reply.status in (403, 407) and "ntrip-version" not in reply.headers:
            raise proxy_refusal(reply.status, url, relay)


async def _connect(
    connection: Connection, url: StreamUrl, tls: ssl.SSLContext | None, proxy: StreamUrl | None
) -> StreamUrl | None:
    """Returns the proxy if it makes no tunnel, and is to pass the request on itself."""
    loop = asyncio.get_running_loop()
    if proxy is None:
        await loop.create_connection(lambda: connection, url.host, url.port, ssl=tls)
        return None
    tunnel = Tunnel(url, proxy)
    try:
        transport, _ = await loop.create_connection(lambda: tunnel, proxy.host, proxy.port)
    except OSError as error:
        raise StreamError(f"the proxy fails: {_explain(error, proxy)}") from None
    try:
        status = await tunnel.status
        if status in _NO_TUNNELS and url.scheme == "ntrip":
            transport.abort()
            await loop.create_connection(lambda: connection, proxy.host, proxy.port)
            return proxy
        if status != 200 or transport.is_closing():
            raise proxy_refusal(status, url, proxy)
        if tls:
            secure = await loop.start_tls(transport, connection, tls, server_hostname=url.host)
            if secure is None:
                raise StreamError("the connection was closed by the other side")
            connection.connection_made(secure)
        else:
            transport.set_protocol(connection)
            connection.connection_made(transport)
            connection.data_received(tunnel.early_bytes)
            transport.resume_reading()
    except BaseException:
        transport.abort()
        raise
    return None
