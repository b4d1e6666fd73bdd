"""From the configuration to how streams are dialled and accepted."""

import socket
import ssl
from collections import Counter
from collections.abc import Iterable

from pydantic import SecretStr

from groundshift.config.schema import Config, EphemerisStreamConfig, StationConfig
from groundshift_streams.ntrip.connection import CasterAccess, ClientOptions
from groundshift_streams.ntrip.tls import server_context
from groundshift_streams.ntrip.urls import StreamUrl, parse_url


def _revealed(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()


def client_options(config: Config) -> ClientOptions:
    ntrip = config.ntrip
    casters = {each.host: CasterAccess(_revealed(each.proxy), each.trust) for each in ntrip.casters}
    return ClientOptions(
        version=ntrip.version,
        idle_timeout_s=ntrip.idle_timeout_s,
        ca_file=ntrip.ca_file,
        proxy=_revealed(ntrip.proxy),
        casters=casters,
    )


def _pushed(config: Config, stations: Iterable[StationConfig]) -> list[StreamUrl]:
    entries: list[EphemerisStreamConfig | StationConfig] = [*config.ephemerides]
    entries += [*config.corrections, *stations]
    urls = (parse_url(entry.url.get_secret_value()) for entry in entries)
    return [url for url in urls if url.scheme == "push"]


def push_accounts(config: Config, stations: Iterable[StationConfig]) -> dict[str, StreamUrl]:
    """By mountpoint. Of two logins for one, the first stands."""
    return {url.mountpoint: url for url in reversed(_pushed(config, stations))}


def push_problems(config: Config, stations: Iterable[StationConfig]) -> list[str]:
    """One mountpoint may serve a station and as an ephemeris stream, but with one login."""
    urls = dict.fromkeys(_pushed(config, stations))
    names = Counter(url.mountpoint for url in urls)
    if names and config.push.port is None:
        return [f"{next(iter(names))} is to be pushed, so set `port` under [push]"]
    return [f"the mountpoint {name} has two different logins" for name, n in names.items() if n > 1]


def open_push_port(config: Config) -> tuple[socket.socket, ssl.SSLContext | None]:
    """Raises OSError where the port cannot be had."""
    host, identity = config.push.host or config.api.host, config.push.identity
    tls = server_context(identity) if identity else None
    address = (host, config.push.port or 0)
    if ":" not in host:
        return socket.create_server(address), tls
    return socket.create_server(address, family=socket.AF_INET6, dualstack_ipv6=host == "::"), tls
