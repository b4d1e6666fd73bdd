"""`groundshift sourcetable`: what a caster offers."""

import asyncio
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from groundshift.cli import caster_options as options
from groundshift.cli.first_config import stations_csv
from groundshift.cli.stream_choice import choose_stations, named, select
from groundshift.cli.stream_roles import RoleJudge, Verdict
from groundshift.config.schema import MOST_STATIONS
from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.sourcetable import Mountpoint


def _caveats(mount: Mountpoint) -> Iterator[str]:
    if mount.in_doubt:
        yield "(role in doubt)"
    if mount.role == "corrections" and mount.regional_frame:
        yield "(regional)"


def _described(mount: Mountpoint, verdict: Verdict) -> dict[str, object]:
    in_doubt = mount.in_doubt and not verdict.heard
    return asdict(mount) | {
        "role": verdict.role,
        "in_doubt": in_doubt,
        "regional": verdict.regional,
    }


def _listing(mounts: list[Mountpoint]) -> str:
    """Plain columns: a name stays whole for grep, and thousands print at once."""
    rows = [("MOUNTPOINT", "ROLE", "FORMAT", "LON", "LAT", "LOGIN", "SYSTEMS", "DESCRIPTION")]
    for mount in mounts:
        place = (mount.longitude_deg, mount.latitude_deg)
        east, north = ("" if degrees is None else f"{degrees:.2f}" for degrees in place)
        login = "yes" if mount.needs_password else "no"
        rows.append(
            (
                mount.name,
                mount.role,
                mount.format,
                east,
                north,
                login,
                mount.systems,
                " ".join([mount.identifier, *_caveats(mount)]),
            )
        )
    widths = [min(40, max(map(len, column))) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def sourcetable(
    url: options.Url,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", dir_okay=False, help="Write the stations as a CSV file."),
    ] = None,
    match: options.Match = None,
    near: options.Near = None,
    station: options.Station = None,
    seconds: options.Seconds = options.LISTEN_S,
    ca_file: options.CaFile = None,
    pin: options.Pin = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    proxy: options.Proxy = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """List a caster's mountpoints, or write them as a stations file.

    Example: groundshift sourcetable ntrip://caster.example.org --near 140 36 300 -o stations.csv
    """
    way = options.route(url, ca_file, pin, cert_file, key_file, proxy)
    table = options.source_table(way)
    mounts = select(table, match or [], near)
    judge = RoleJudge(way.url, way.options, seconds)
    if output is not None:
        options.refuse_to_replace([output], force)
        choice = asyncio.run(choose_stations(mounts, named(table, station), judge, MOST_STATIONS))
        for remark in choice.remarks + options.password_remarks(way, choice.stations):
            typer.echo(f"note: {remark}", err=True)
        if not choice.stations:
            raise InputError(f"none of the {len(mounts)} mountpoints chosen is a station in RTCM 3")
        options.write_files({output: stations_csv(way.url, choice.stations)})
        typer.echo(f"Wrote {output}. Stations: {len(choice.stations)}.", err=as_json)
    if as_json:
        typer.echo(json.dumps({"mountpoints": [_described(m, judge[m]) for m in mounts]}))
    elif output is None:
        typer.echo(_listing(mounts))
