"""`groundshift process`: a station's files, or a network's, to CSV or miniSEED."""

import json
import sys
from pathlib import Path
from typing import Annotated, Final

import typer

from groundshift.cli import file_options
from groundshift.cli.progress import progress_bar
from groundshift_streams.errors import InputError

_STANDARD_OUTPUT: Final = Path("-")
_SERIES: Final = "{station}: {samples} {method} samples ({suspect} suspect) from {start} to {end}"
_FIGURE_SUFFIXES: Final = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def _check_targets(targets: list[Path], files: list[Path]) -> None:
    """Before the work, so that none is wasted."""
    taken = {file.resolve() for file in files}
    for target in targets:
        if target.resolve() in taken:
            raise InputError(f"{target}: is also an input or another output; choose another name")
        if target.is_dir():
            raise InputError(f"{target}: is a folder; name a file")
        taken.add(target.resolve())
        target.parent.mkdir(parents=True, exist_ok=True)


def process(
    files: file_options.Files,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="OUT", help="CSV, or miniSEED if named .mseed; - prints CSV."
        ),
    ],
    stations: file_options.Stations = None,
    method: Annotated[str, typer.Option(metavar="tpp|network|variometric|ppp")] = "tpp",
    position: file_options.Position = None,
    anchor: Annotated[
        str | None, typer.Option(metavar="TIME", help="Zero at the last epoch up to this UTC time.")
    ] = None,
    anchor_every: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Zero at the first usable epoch, and afresh so often."
        ),
    ] = None,
    start: file_options.Start = None,
    end: file_options.End = None,
    date: file_options.Date = None,
    systems: file_options.Systems = "GRECJ",
    station: file_options.Station = None,
    antenna: file_options.Antenna = None,
    centre_of_mass: file_options.CentreOfMass = False,
    scheme: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="One of the paper's. TPP: popc, pcbo, pobc, bobc. "
            "Variometric: popc-geometry, popc, bobc-lc, bobc-l1. Network: popc, bobc.",
        ),
    ] = None,
    detrend: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Remove the drift fitted so long after each anchor."),
    ] = None,
    sidereal_filter: Annotated[
        bool, typer.Option("--sidereal-filter", help="Remove multipath seen on the day before.")
    ] = False,
    network: Annotated[str, typer.Option(metavar="CODE", help="For miniSEED.")] = "XX",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw a figure: PNG, PDF or SVG.")
    ] = None,
    as_json: file_options.Json = False,
) -> None:
    """Turn the recordings of a station, or of a whole network, into displacements.

    Without an anchor option, the result is what the live service would have published.

    Example: groundshift process station.rtcm3 ssr.rtcm3 -o station.csv --plot station.png

    A network: groundshift process *.crx.gz brdc.rnx.gz --stations stations.csv -o all.csv
    """
    # These are slow to import.
    from groundshift.offline.displacements import (
        MINISEED_SUFFIXES,
        Displacements,
        NetworkDisplacements,
        check_seed_codes,
    )
    from groundshift.offline.network_processing import solve_network
    from groundshift.offline.options import network_code, noon_ns
    from groundshift.offline.processing import plan_job, station_setup
    from groundshift.pipeline.files.inputs import of_one_station, sort_files
    from groundshift.pipeline.files.network import of_network, several_stations
    from groundshift.pipeline.files.station_table import StationTable

    printing = output == _STANDARD_OUTPUT
    if printing and as_json:
        raise InputError("-o - and --json both want the standard output; write to a file")
    if plot and plot.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"{plot}: a figure's name must end in .png, .pdf or .svg")
    network = network_code(network)
    if stations and (position or station):
        raise InputError("--position and --station are for one station; --stations gives them all")
    targets = [path for path in (output, plot) if path and path != _STANDARD_OUTPUT]
    _check_targets(targets, [*files, stations] if stations else files)
    job = plan_job(
        method=method,
        anchor=anchor,
        anchor_every=anchor_every,
        start=start,
        end=end,
        systems=systems,
        centre_of_mass=centre_of_mass,
        scheme=scheme,
        detrend=detrend,
        sidereal_filter=sidereal_filter,
    )
    setup, table = station_setup(station, position, antenna), StationTable(stations)
    result: Displacements | NetworkDisplacements
    with progress_bar("Processing") as progress:
        found = sort_files(files, noon_ns(date))
        if stations or (not (position or station) and several_stations(found)):
            members = of_network(found, table, antenna)
            if output.suffix.lower() in MINISEED_SUFFIXES:
                check_seed_codes(list(members.stations), members.seed_codes)
            result = solve_network(members, job, progress)
        else:
            result = job.solve(of_one_station(found, antenna), setup, progress)
    for warning in result.warnings:
        typer.echo(f"warning: {warning}", err=True)
    if printing:
        result.write_csv(sys.stdout)
    else:
        result.write(output, network=network)
    if plot:
        result.plot(plot)
    if as_json:
        typer.echo(json.dumps(result.summary()))
    elif printing:
        return
    elif isinstance(result, Displacements):
        typer.echo(f"{_SERIES.format(**result.summary())}, in {output}")
    else:
        for name, one in result.items():
            references = ", ".join(result.references.get(name, ()))
            typer.echo(
                _SERIES.format(**one.summary()) + (references and f", corrected by {references}")
            )
        typer.echo(f"{len(result)} of {len(result) + len(result.skipped)} stations, in {output}")
