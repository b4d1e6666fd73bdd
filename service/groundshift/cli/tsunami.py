"""`groundshift tsunami`: a slip model to offshore sea level."""

from pathlib import Path
from typing import Annotated, Final

import typer

from groundshift.cli.progress import progress_bar
from groundshift.quake.event import PointForecast
from groundshift.tsunami.files import forecast_files
from groundshift.tsunami.forecast import make_forecast
from groundshift.tsunami.points import read_points
from groundshift.tsunami.record import DEFAULT_HOURS, Forecast, NoForecast
from groundshift.tsunami.relief import open_relief
from groundshift.tsunami.slip_file import read_slip_model
from groundshift_streams.errors import InputError

_RESULT: Final = "forecast.json"
_MOST_LINES: Final = 30


def tsunami(
    slip: Annotated[
        Path, typer.Argument(help="The slip.geojson of `invert`, of `quake` or of an event.")
    ],
    relief: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE", help="ETOPO or GEBCO, as netCDF. Repeat it to add finer regions."
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")
    ],
    points: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Table of point, longitude, latitude, and perhaps kind."),
    ] = None,
    hours: Annotated[
        float, typer.Option(metavar="H", help="How long after the origin to go on.")
    ] = DEFAULT_HOURS,
    resolution: Annotated[
        float | None,
        typer.Option(metavar="ARCMIN", help="A cell's side; otherwise the finest that is quick."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print forecast.json.")] = False,
) -> None:
    """Forecast a tsunami's offshore heights from slip. No run-up, and no official warning.

    Writes points.csv, sea_level.csv, forecast.json, source.nc, source.tt3, peak.nc and
    tsunami.png. Exits with 1 where the earthquake does not move the sea.

    Example: groundshift tsunami slip.geojson --relief etopo.nc --points buoys.csv -o sea
    """
    model, places = read_slip_model(slip), read_points(points) if points else []
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file, and -o needs a folder")
    try:
        with open_relief(relief) as heights, progress_bar("Forecasting") as advance:
            outcome = make_forecast(model, heights, places, hours, resolution, advance)
    except NoForecast as reason:
        typer.echo(f"no forecast from {slip}: {reason}", err=True)
        if (output / _RESULT).exists():
            typer.echo(f"warning: {output} still holds the results of an earlier run", err=True)
        raise typer.Exit(1) from None

    forecast = outcome.forecast
    notes = [f"point {each.point}: {each.note}" for each in forecast.points if each.note]
    if places and not forecast.levels_m:
        raise InputError(f"{points}: no point can be used; {'; '.join(notes[:3])}")
    if len(notes) > _MOST_LINES:
        notes[_MOST_LINES:] = [f"points.csv has notes on {len(notes) - _MOST_LINES} more points"]
    for warning in (*notes, *forecast.warnings):
        typer.echo(f"warning: {warning}", err=True)
    files = forecast_files(outcome)
    typer.echo(files[_RESULT]().decode() if as_json else _report(forecast), nl=not as_json)
    output.mkdir(parents=True, exist_ok=True)
    for name, make in files.items():
        (output / name).write_bytes(make())
    if not as_json:
        typer.echo(f"Results are in {output}")


def _report(forecast: Forecast) -> str:
    lines = [
        f"Mw {forecast.magnitude:.2f} raises the sea by up to {forecast.source_rise_m:.3g} m and "
        f"lowers it by up to {forecast.source_fall_m:.3g} m; {forecast.hours:g} h at "
        f"{forecast.resolution_arcmin:g} arc-minutes, from {forecast.models} slip models"
    ]
    reached = [each for each in forecast.points if each.peak_m is not None]
    highest = sorted(reached, key=lambda each: -(each.peak_m or 0))[:_MOST_LINES]
    width = max((len(each.point) for each in highest), default=0)
    lines += [f"  {each.point:{width}}  {_reading(each)}" for each in reached if each in highest]
    if len(reached) > len(highest):
        lines.append(f"  and {len(reached) - len(highest)} lower ones")
    return "\n".join([*lines, forecast.notice])


def _reading(point: PointForecast) -> str:
    text = f"arrives at {(point.arrival_s or 0) / 60:4.0f} min, peak {point.peak_m:6.3f} m"
    text += f" at {(point.peak_s or 0) / 60:4.0f} min"
    if point.peak_low_m is not None:
        text += f" (range {point.peak_low_m:.3f} to {point.peak_high_m:.3f} m)"
    return text
