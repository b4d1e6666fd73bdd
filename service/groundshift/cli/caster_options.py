"""What `sourcetable`, `init` and `inspect` share: naming a caster, and the way to reach it."""

import asyncio
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Final

import typer

from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.connection import CasterAccess, ClientOptions
from groundshift_streams.ntrip.proxies import parse_proxy
from groundshift_streams.ntrip.sourcetable import Mountpoint, fetch_source_table
from groundshift_streams.ntrip.tls import Identity, Trust, client_context, parse_pin
from groundshift_streams.ntrip.urls import StreamUrl, expand_variables, parse_url

PASSWORD_VARIABLE: Final = "NTRIP_PASSWORD"
PROXY_PASSWORD_VARIABLE: Final = "NTRIP_PROXY_PASSWORD"
KEY_PASSWORD_VARIABLE: Final = "NTRIP_KEY_PASSWORD"
LISTEN_S: Final = 12  # correction streams send every 5 or 10 s, and most stations 1006 as often

Url = Annotated[
    str, typer.Argument(metavar="URL", help="Like ntrip://user:password@caster.example.org:2101")
]
Match = Annotated[
    list[str] | None,
    typer.Option(metavar="PATTERN", help="Only names like this, as in '*JPN*'. May be repeated."),
]
Near = Annotated[
    tuple[float, float, float] | None,
    typer.Option(metavar="LON LAT KM", help="Only within this circle, nearest first."),
]
Station = Annotated[
    list[str] | None,
    typer.Option(metavar="PATTERN", help="Take this as a station, whatever it seems to be."),
]
Seconds = Annotated[
    int,
    typer.Option(
        min=0, max=600, help="Listen at most this long to a stream in doubt. 0 trusts the table."
    ),
]
CaFile = Annotated[
    Path | None,
    typer.Option(
        exists=True, dir_okay=False, help="Certificates to trust instead of the system's."
    ),
]
Pin = Annotated[
    str | None, typer.Option(metavar="SHA256", help="Trust only the certificate with this digest.")
]
CertFile = Annotated[
    Path | None, typer.Option(exists=True, dir_okay=False, help="A client certificate, in PEM.")
]
KeyFile = Annotated[
    Path | None,
    typer.Option(
        exists=True, dir_okay=False, help=f"Its key. A password goes in ${KEY_PASSWORD_VARIABLE}."
    ),
]
Proxy = Annotated[
    str | None,
    typer.Option(metavar="URL", help="An HTTP proxy, or 'none', instead of $http_proxy."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@dataclass(frozen=True, slots=True)
class Route:
    url: StreamUrl
    options: ClientOptions


def route(
    url: str,
    ca_file: Path | None,
    pin: str | None,
    cert_file: Path | None,
    key_file: Path | None,
    proxy: str | None,
) -> Route:
    caster = parse_url(expand_variables(url, os.environ))
    if caster.scheme == "push":
        raise InputError("a push:// stream cannot be dialled; `groundshift check` listens for it")
    if key_file and not cert_file:
        raise InputError("--key-file needs --cert-file")
    if (pin or cert_file) and caster.scheme != "ntrips":
        raise InputError("--pin and --cert-file are for TLS; start the URL with ntrips://")
    identity = None
    if cert_file:
        password = os.environ.get(KEY_PASSWORD_VARIABLE, "")
        identity = Identity(cert_file.absolute(), key_file and key_file.absolute(), password)
    trust = Trust(pins=(parse_pin(pin),) if pin else (), identity=identity)
    if identity:
        client_context(ca_file, trust)
    if proxy is not None:
        parse_proxy(proxy := expand_variables(proxy, os.environ))
    casters = {caster.address: CasterAccess(proxy, trust)}
    return Route(caster, ClientOptions(ca_file=ca_file and ca_file.absolute(), casters=casters))


def source_table(way: Route) -> list[Mountpoint]:
    if way.url.scheme == "tcp":
        raise InputError("a tcp:// port has no source table; list it under [[stations]]")
    return asyncio.run(fetch_source_table(way.url, way.options))


def refuse_to_replace(paths: list[Path], force: bool) -> None:
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another name with -o, or add --force")


def write_files(texts: dict[Path, str]) -> None:
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def password_remarks(way: Route, mounts: list[Mountpoint]) -> list[str]:
    caster, proxy = way.url, parse_proxy(way.options.access(way.url).proxy or "")
    passwords = {
        PASSWORD_VARIABLE: ("the", caster.password),
        PROXY_PASSWORD_VARIABLE: ("the proxy's", proxy.password if proxy else ""),
    }
    remarks = [
        f"{whose} password is not saved; set it with: export {variable}='...'"
        for variable, (whose, password) in passwords.items()
        if password and os.environ.get(variable) != password
    ]
    if not caster.user and any(mount.needs_password for mount in mounts):
        remarks.append(
            "these streams need an account; give it in the URL, as ntrip://user:password@..."
        )
    return remarks
