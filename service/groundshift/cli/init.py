"""`groundshift init`: a first configuration, from a caster's source table and its streams."""

import asyncio
import glob
import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from groundshift.cli import caster_options as options
from groundshift.cli import first_config
from groundshift.cli.neighbours import NETWORK_FROM_STATIONS
from groundshift.cli.progress import progress_bar
from groundshift.cli.stream_choice import (
    Choice,
    choose_shared,
    choose_stations,
    named,
    select,
    some_names,
)
from groundshift.cli.stream_roles import RoleJudge
from groundshift.config.reading import DEFAULT_PATH
from groundshift.config.schema import MOST_CORRECTION_STREAMS, MOST_EPHEMERIS_STREAMS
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
    station: options.Station = None,
    ephemerides: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Take ephemerides from this stream.")
    ] = None,
    corrections: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Take these corrections, in order.")
    ] = None,
    seconds: options.Seconds = options.LISTEN_S,
    ca_file: options.CaFile = None,
    pin: options.Pin = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    proxy: options.Proxy = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Write a configuration for a caster's stations, ephemerides and corrections.

    Example: groundshift init ntrip://user:password@caster.example.org:2101 --match '*JPN*'
    """
    way = options.route(url, ca_file, pin, cert_file, key_file, proxy)
    table = options.source_table(way)
    caster, stations_file = way.url, output.with_name("stations.csv")
    options.refuse_to_replace([stations_file, output], force)
    patterns = (match or []) + [glob.escape(caster.mountpoint)] * bool(caster.mountpoint)
    asked = Choice(named(table, station), named(table, ephemerides), named(table, corrections))
    if (
        len(asked.ephemerides) > MOST_EPHEMERIS_STREAMS
        or len(asked.corrections) > MOST_CORRECTION_STREAMS
    ):
        most = f"{MOST_EPHEMERIS_STREAMS} ephemeris and {MOST_CORRECTION_STREAMS} correction"
        raise InputError(f"choose at most {most} streams")

    async def choose(judge: RoleJudge) -> Choice:
        shared = {*asked.ephemerides, *asked.corrections}
        mounts = [m for m in select(table, patterns, near) if m not in shared or m.listed_role]
        choice = await choose_stations(mounts, asked.stations, judge, limit)
        if not choice.stations:
            cause = "no station in RTCM 3" + (" that fits the choice" if patterns or near else "")
            advice = "`groundshift sourcetable` lists what it has"
            raise InputError("; ".join([f"{caster.address} has {cause}", *choice.remarks, advice]))
        choice.ephemerides, choice.corrections = asked.ephemerides, asked.corrections
        await choose_shared(choice, table, judge)
        return choice

    with progress_bar("Listening") as progress:
        choice = asyncio.run(choose(RoleJudge(caster, way.options, seconds, progress)))
    remarks = choice.remarks + options.password_remarks(way, choice.stations)
    if len(choice.stations) >= NETWORK_FROM_STATIONS:
        remarks.append("the stations will correct one another, by the network method")
    options.write_files(
        {
            stations_file: first_config.stations_csv(caster, choice.stations),
            output: first_config.configuration(way, table, choice, stations_file.name),
        }
    )
    streams = {kind: getattr(choice, kind) for kind in ("stations", "ephemerides", "corrections")}
    if as_json:
        names = {kind: [mount.name for mount in mounts] for kind, mounts in streams.items()}
        typer.echo(json.dumps({"configuration": str(output), **names, "notes": remarks}))
        return
    typer.echo(f"Wrote {output} and {stations_file}.")
    for kind, mounts in streams.items():
        typer.echo(f"  {kind}: {some_names(mounts) or 'none'}")
    for remark in remarks:
        typer.echo(f"note: {remark}")
    path = "" if output == DEFAULT_PATH else f" {shlex.quote(str(output))}"
    typer.echo(f"Next: groundshift check{path}, then groundshift serve{path}")
