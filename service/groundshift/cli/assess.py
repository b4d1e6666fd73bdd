"""`groundshift assess`: the paper's error analysis on a still station."""

import json
from dataclasses import replace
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
    stations: file_options.Stations = None,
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
    Given its neighbours' files too, and --station to say which it is, also the network method.

    Example: groundshift assess day.crx.gz day.rnx.gz day.sp3 day.clk -o report
    """
    from groundshift.engine.setup import EngineSettings
    from groundshift.offline.assessment import assess_station
    from groundshift.offline.assessment_report import as_text, write_assessment
    from groundshift.offline.network_assessment import assess_network_method
    from groundshift.offline.network_processing import part_of
    from groundshift.offline.options import instant_ns, noon_ns, system_letters
    from groundshift.offline.processing import Job, correction_setup, station_setup
    from groundshift.pipeline.files.inputs import of_one_station, sort_files
    from groundshift.pipeline.files.network import of_network, several_stations
    from groundshift.pipeline.files.station_table import StationTable

    settings = EngineSettings(systems=system_letters(systems))
    job = Job(settings, correction_setup(centre_of_mass), instant_ns(start), instant_ns(end))
    setup, table = station_setup(station, position, antenna), StationTable(stations)
    if output.exists() and not output.is_dir():
        raise InputError(f"{output}: is a file; name a folder")
    with progress_bar("Assessing") as progress:
        found, network = sort_files(files, noon_ns(date)), None
        if stations or several_stations(found):
            network = of_network(found, table, antenna)
            name = network.find(station)
            inputs, listed = network.stations[name]
            if position:
                listed = replace(listed, position_m=setup.position_m, velocity_m_yr=None)
            setup = listed
            network.stations[name] = network.stations[name]._replace(setup=setup)
        else:
            inputs = of_one_station(found, antenna)
        output.mkdir(parents=True, exist_ok=True)
        assessment = assess_station(
            inputs,
            settings,
            setup,
            start_ns=job.start_ns,
            end_ns=job.end_ns,
            corrections=job.corrections,
            progress=part_of(progress, 0, 2) if network else progress,
        )
        if network:
            assess_network_method(assessment, network, job, part_of(progress, 1, 2))
        summary = write_assessment(output, assessment)
    for warning in assessment.warnings:
        typer.echo(f"warning: {warning}", err=True)
    typer.echo(json.dumps(summary) if as_json else f"{as_text(summary)}\nWritten to {output}")
