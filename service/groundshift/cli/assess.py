"""`groundshift assess`: the paper's error analysis on a still station."""

import json
from pathlib import Path
from typing import Annotated

import typer

from groundshift.cli import file_options
from groundshift.cli.progress import progress_bar
from groundshift_streams.errors import InputError


def assess(
    files: file_options.Files,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="For tables, JSON and figures.")
    ],
    position: file_options.Position = None,
    start: file_options.Start = None,
    end: file_options.End = None,
    date: file_options.Date = None,
    systems: file_options.Systems = "GRECJ",
    station: file_options.Station = None,
    antenna: file_options.Antenna = None,
    centre_of_mass: file_options.CentreOfMass = False,
    as_json: file_options.Json = False,
) -> None:
    """Find the smallest displacement that a station can resolve, from a time when it stood still.

    Compares the TPP and variometric schemes of Li et al. (2014) with PPP, at 5, 10 and 20 minutes.

    Example: groundshift assess day.crx.gz day.rnx.gz day.sp3 day.clk -o report
    """
    from groundshift.engine.setup import EngineSettings
    from groundshift.offline.assessment import assess_station
    from groundshift.offline.assessment_report import as_text, write_assessment
    from groundshift.offline.options import instant_ns, noon_ns, system_letters
    from groundshift.offline.processing import correction_setup, station_setup
    from groundshift.pipeline.files.inputs import gather_inputs

    settings = EngineSettings(systems=system_letters(systems))
    setup = station_setup(station, position, antenna)
    start_ns, end_ns, date_ns = instant_ns(start), instant_ns(end), noon_ns(date)
    if output.exists() and not output.is_dir():
        raise InputError(f"{output}: is a file; name a folder")
    with progress_bar("Assessing") as progress:
        inputs = gather_inputs(files, date_ns=date_ns, antenna=antenna)
        output.mkdir(parents=True, exist_ok=True)
        assessment = assess_station(
            inputs,
            settings,
            setup,
            start_ns=start_ns,
            end_ns=end_ns,
            corrections=correction_setup(centre_of_mass),
            progress=progress,
        )
        summary = write_assessment(output, assessment)
    for warning in assessment.warnings:
        typer.echo(f"warning: {warning}", err=True)
    typer.echo(json.dumps(summary) if as_json else f"{as_text(summary)}\nWritten to {output}")
