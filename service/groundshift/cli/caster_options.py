"""What `sourcetable` and `init` share: naming a caster, and choosing among its streams."""

import asyncio
import os
from pathlib import Path
from typing import Annotated

import typer

from groundshift.cli.first_config import PASSWORD_VARIABLE
from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.client import ClientOptions
from groundshift_streams.ntrip.sourcetable import Mountpoint, fetch_source_table
from groundshift_streams.ntrip.urls import StreamUrl, expand_variables, parse_url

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
CaFile = Annotated[
    Path | None,
    typer.Option(
        exists=True, dir_okay=False, help="Certificates to trust instead of the system's."
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def fetch(url: str, ca_file: Path | None) -> tuple[StreamUrl, list[Mountpoint]]:
    caster = parse_url(expand_variables(url, os.environ))
    if caster.scheme == "tcp":
        raise InputError("a tcp:// port has no source table; list it under [[stations]]")
    return caster, asyncio.run(fetch_source_table(caster, ClientOptions(ca_file=ca_file)))


def write_files(texts: dict[Path, str], force: bool) -> None:
    for path in texts:
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another name with -o, or add --force")
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def password_remarks(caster: StreamUrl, mounts: list[Mountpoint]) -> list[str]:
    if caster.password and os.environ.get(PASSWORD_VARIABLE) != caster.password:
        return [f"the password is not saved; set it with: export {PASSWORD_VARIABLE}='...'"]
    if not caster.user and any(mount.needs_password for mount in mounts):
        return ["these streams need an account; give it in the URL, as ntrip://user:password@..."]
    return []
