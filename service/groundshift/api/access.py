"""Who may read and who may write. Pure rules, shared by HTTP, WebSocket and SeedLink."""

import hmac
import ipaddress
from dataclasses import dataclass
from enum import IntEnum

from groundshift.config.schema import ApiConfig, Config
from groundshift.config.values import is_loopback


class Scope(IntEnum):
    PUBLIC = 0
    READ = 1
    ADMIN = 2


@dataclass(frozen=True, slots=True)
class Caller:
    address: str
    token: str | None = None
    host: str | None = None  # the Host header
    origin: str | None = None
    proxied: bool = False  # a proxy says that it passed the request on


@dataclass(frozen=True, slots=True)
class Refusal:
    status: int
    reason: str


def refusal(api: ApiConfig, caller: Caller, needed: Scope) -> Refusal | None:
    """Why the caller may not have this, or None if it may."""
    if needed is Scope.PUBLIC:
        return None
    by_token = _token_scope(api, caller.token)
    # A page that rebinds its own name to this machine still sends that name, and has no token.
    if by_token is None and not _host_allowed(api, caller.host):
        return Refusal(403, "this host name is not served; add it to api.allowed_hosts")
    if not _origin_allowed(api, caller, needed, has_token=by_token is not None):
        return Refusal(403, "pages from this origin are refused; add it to api.allowed_origins")
    if max(by_token or Scope.PUBLIC, _scope_without_token(api, caller)) >= needed:
        return None
    if by_token is not None:
        return Refusal(403, "this token may only read; changes need one with the admin scope")
    if caller.token is not None:
        return Refusal(401, "this token is not known")
    return Refusal(401, "a token is needed; send it as 'Authorization: Bearer TOKEN'")


def seedlink_may_read(config: Config, address: str, token: str | None) -> bool:
    """Version 3 has no login, so its clients can be let in by address."""
    peer = _ip_address(address)
    listed = peer is not None and any(peer in each for each in config.seedlink.allowed_addresses)
    return listed or refusal(config.api, Caller(address, token), Scope.READ) is None


def shares_with(api: ApiConfig, origin: str) -> bool:
    """Whether a page from another origin may see replies."""
    return "*" in api.allowed_origins or _is_listed(api, origin)


def _token_scope(api: ApiConfig, token: str | None) -> Scope | None:
    given = (token or "").encode(errors="replace")
    scopes = [
        Scope[known.scope.upper()]
        for known in api.tokens
        if hmac.compare_digest(known.token.get_secret_value().encode(), given)
    ]
    return max(scopes, default=None)


def _scope_without_token(api: ApiConfig, caller: Caller) -> Scope:
    # Through a proxy, the whole network arrives on loopback.
    local = (
        is_loopback(api.host)
        and is_loopback(caller.address)
        and not caller.proxied
        and (caller.host is None or is_loopback(_host_name(caller.host)))
    )
    if local and not api.tokens:
        return Scope.ADMIN
    return Scope.READ if api.open_reading else Scope.PUBLIC


def _host_allowed(api: ApiConfig, host: str | None) -> bool:
    if host is None or not (is_loopback(api.host) or api.allowed_hosts):
        return True
    name = _host_name(host)
    listed = (_host_name(entry) for entry in api.allowed_hosts)
    return name == "localhost" or _ip_address(name) is not None or name in listed


def _origin_allowed(api: ApiConfig, caller: Caller, needed: Scope, *, has_token: bool) -> bool:
    if caller.origin is None or _is_listed(api, caller.origin):
        return True
    host = (caller.host or "").lower()
    if host and caller.origin.lower() in (f"http://{host}", f"https://{host}"):
        return True
    return "*" in api.allowed_origins and (needed is Scope.READ or has_token)


def _is_listed(api: ApiConfig, origin: str) -> bool:
    return origin.lower() in (entry.lower().rstrip("/") for entry in api.allowed_origins)


def _host_name(host: str) -> str:
    """A Host header without its port."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return name.lower()


def _ip_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
