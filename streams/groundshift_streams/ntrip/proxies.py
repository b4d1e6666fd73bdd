"""HTTP proxies: which one serves a caster, and the tunnel through it (RFC 9110, 9.3.6)."""

import asyncio
import contextlib
import ipaddress
import urllib.request
from typing import Final, cast

from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.protocol import (
    AGENT,
    AccessRefusedError,
    ReplyParser,
    StreamError,
    proxy_authorization,
)
from groundshift_streams.ntrip.urls import StreamUrl, parse_url

DIRECT: Final = "none"  # in place of a proxy's address
_FORM: Final = f'write it like http://user:password@proxy.example.org:3128, or "{DIRECT}"'


def parse_proxy(text: str) -> StreamUrl | None:
    """None for a direct connection."""
    text = text.strip()
    if text.lower() in (DIRECT, ""):
        return None
    scheme, named, _ = text.partition("://")
    if named and scheme.lower() != "http":
        raise InputError(f"only http:// proxies are supported; {_FORM}")
    with contextlib.suppress(InputError):
        proxy = parse_url(text if named else f"http://{text}", http_port=80)
        if not proxy.mountpoint:
            return proxy
    raise InputError(f"the proxy has no valid host and port; {_FORM}")


def _is_exempt(url: StreamUrl, no_proxy: str) -> bool:
    """This machine always is: to a proxy, its addresses would mean the proxy's own."""
    with contextlib.suppress(ValueError):
        address = ipaddress.ip_address(url.host)
        if address.is_loopback or address.is_unspecified:
            return True
        for entry in no_proxy.split(","):
            with contextlib.suppress(ValueError):
                if address in ipaddress.ip_network(entry.strip(" []"), strict=False):
                    return True
    listed = {"no": no_proxy if no_proxy == "*" else f"localhost,{no_proxy.replace('*.', '.')}"}
    bypasses = urllib.request.proxy_bypass_environment  # type: ignore[attr-defined]
    return bool(bypasses(url.address, listed))


def proxy_from_environment(url: StreamUrl) -> StreamUrl | None:
    """A receiver's own port is no web address, so the variables do not concern it."""
    settings = urllib.request.getproxies_environment()
    kind = {"ntrip": "http", "ntrips": "https"}.get(url.scheme)
    if kind is None or _is_exempt(url, settings.get("no", "").strip()):
        return None
    if kind not in settings and not settings.get("all", "").lower().startswith("socks"):
        kind = "all"
    try:
        return parse_proxy(settings.get(kind, DIRECT))
    except InputError as error:
        raise StreamError(f"the variable {kind}_proxy cannot be used: {error}") from None


class Tunnel(asyncio.Protocol):
    """Asks for a tunnel, and then reads no more until another protocol takes the transport."""

    def __init__(self, url: StreamUrl, proxy: StreamUrl) -> None:
        self.status: asyncio.Future[int] = asyncio.get_running_loop().create_future()  # 0: none
        self.early_bytes = b""  # of a receiver that speaks first
        self._parser = ReplyParser()
        lines = [f"CONNECT {url.address} HTTP/1.1", f"Host: {url.address}", f"User-Agent: {AGENT}"]
        self._request = "\r\n".join([*lines, *proxy_authorization(proxy), "", ""]).encode()
        self._transport: asyncio.Transport

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        self._transport.write(self._request)

    def data_received(self, data: bytes) -> None:
        try:
            self.early_bytes += self._parser.feed(data)
        except StreamError:
            self._settle()
        if self._parser.reply:
            self._transport.pause_reading()
            self._settle()

    def connection_lost(self, exc: Exception | None) -> None:
        self._settle()

    def _settle(self) -> None:
        if not self.status.done():
            self.status.set_result(self._parser.reply.status if self._parser.reply else 0)


def proxy_refusal(status: int, url: StreamUrl, proxy: StreamUrl) -> StreamError:
    if status in (401, 407):
        cause = "refused the password" if proxy.user else "wants a user name and password"
    elif status in (403, 405):
        cause = f"does not allow connections to {url.address}"
    elif status:
        cause = f"could not reach {url.address} (status {status})"
    else:
        cause = "gave no HTTP reply; check its port"
    kind = AccessRefusedError if status in (401, 403, 407) else StreamError
    return kind(f"the proxy {proxy.address} {cause}")
