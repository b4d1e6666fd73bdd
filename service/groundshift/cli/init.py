"""`groundshift init`: a first configuration, from a caster's source table."""

import glob
import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from groundshift.cli import caster_options as options
from groundshift.cli import first_config
from groundshift.config.reading import DEFAULT_PATH
from groundshift_streams.errors import InputError


def init(
    url: options.Url,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", dir_okay=False, help="stations.csv is written beside it."),
    ] = DEFAULT_PATH,
    match: options.Match = None,
    near: options.Near = None,
    limit: Annotated[
        int, typer.Option(min=1, help="At most so many stations; casters limit connections.")
    ] = 50,
    ca_file: options.CaFile = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Write a configuration for a caster's stations, ephemerides and corrections.

    Example: groundshift init ntrip://user:password@caster.example.org:2101 --match '*JPN*'
    """
    caster, table = options.fetch(url, ca_file)
    patterns = (match or []) + [glob.escape(caster.mountpoint)] * bool(caster.mountpoint)
    stations, remarks = first_config.usable_stations(first_config.select(table, patterns, near))
    if not stations:
        cause = "no station in RTCM 3" + (" that fits the choice" if patterns or near else "")
        advice = "`groundshift sourcetable` lists what it has"
        raise InputError("; ".join([f"{caster.address} has {cause}", *remarks, advice]))
    if len(stations) > limit:
        remarks.append(f"took {limit} of {len(stations)} stations; see --limit, --match, --near")
        stations = stations[:limit]
    ephemerides, corrections = first_config.shared_streams(table)
    if not corrections:
        remarks.append("no correction stream was found; broadcast orbits drift several times more")
    remarks += options.password_remarks(caster, stations)

    stations_file = output.with_name("stations.csv")
    trusted = str(ca_file.absolute()) if ca_file else None
    texts = {
        stations_file: first_config.stations_csv(caster, stations),
        output: first_config.configuration(caster, table, stations_file.name, trusted),
    }
    options.write_files(texts, force)
    streams = {"stations": stations, "ephemerides": ephemerides, "corrections": corrections}
    names = {kind: [mount.name for mount in mounts] for kind, mounts in streams.items()}
    if as_json:
        typer.echo(json.dumps({"configuration": str(output), **names, "notes": remarks}))
        return
    typer.echo(f"Wrote {output} and {stations_file}.")
    for kind, chosen in names.items():
        more = f" and {len(chosen) - 5} more" if len(chosen) > 5 else ""
        typer.echo(f"  {kind}: {', '.join(chosen[:5]) or 'none'}{more}")
    for remark in remarks:
        typer.echo(f"note: {remark}")
    named = "" if output == DEFAULT_PATH else f" {shlex.quote(str(output))}"
    typer.echo(f"Next: groundshift check{named}, then groundshift serve{named}")
