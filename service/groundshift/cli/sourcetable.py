"""`groundshift sourcetable`: what a caster offers."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from groundshift.cli import caster_options as options
from groundshift.cli.first_config import select, stations_csv, usable_stations
from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.sourcetable import Mountpoint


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
                mount.identifier,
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
    ca_file: options.CaFile = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """List a caster's mountpoints, or write them as a stations file.

    Example: groundshift sourcetable ntrip://caster.example.org --near 140 36 300 -o stations.csv
    """
    caster, table = options.fetch(url, ca_file)
    mounts = select(table, match or [], near)
    if as_json:
        typer.echo(json.dumps({"mountpoints": [asdict(m) | {"role": m.role} for m in mounts]}))
    elif output is None:
        typer.echo(_listing(mounts))
    if output is not None:
        stations, remarks = usable_stations(mounts)
        for remark in remarks + options.password_remarks(caster, stations):
            typer.echo(f"note: {remark}", err=True)
        if not stations:
            raise InputError(f"none of the {len(mounts)} mountpoints chosen is a station in RTCM 3")
        options.write_files({output: stations_csv(caster, stations)}, force)
        typer.echo(f"Wrote {output}. Stations: {len(stations)}.", err=as_json)
