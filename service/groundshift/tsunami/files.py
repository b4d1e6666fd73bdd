"""A forecast's files, by name. Each is made only when it is asked for."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Final

import msgspec

from groundshift.tsunami.forecast import Outcome
from groundshift.tsunami.grid import Grid
from groundshift.tsunami.record import Forecast
from groundshift_streams.files.grids import Layer, grid_netcdf
from groundshift_streams.files.table_cells import spreadsheet_safe

_POINT_COLUMNS: Final = (
    *("longitude", "latitude", "arrival_s", "peak_m", "peak_s", "peak_low_m", "peak_high_m"),
    *("trough_m", "depth_m", "moved_km", "note"),
)


def forecast_files(outcome: Outcome) -> dict[str, Callable[[], bytes]]:
    forecast = outcome.forecast
    return {
        "forecast.json": partial(_brief_json, forecast),
        "points.csv": partial(points_csv, forecast),
        "sea_level.csv": partial(sea_level_csv, forecast),
        "source.nc": partial(source_netcdf, outcome),
        "source.tt3": partial(source_dtopo, outcome),
        "peak.nc": partial(peak_netcdf, outcome),
        "tsunami.png": partial(_figure, outcome),
    }


def _caveats(forecast: Forecast) -> str:
    return " ".join((forecast.notice, *forecast.warnings))


def _brief_json(forecast: Forecast) -> bytes:
    fields = msgspec.structs.asdict(forecast)
    del fields["levels_m"]
    return msgspec.json.format(msgspec.json.encode(fields)) + b"\n"


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue().encode()


def points_csv(forecast: Forecast) -> bytes:
    """Each row carries the notice, since rows get copied into messages one by one."""
    rows = (
        (
            spreadsheet_safe(each.point),
            *(getattr(each, name) for name in _POINT_COLUMNS),
            _caveats(forecast),
        )
        for each in forecast.points
    )
    return _csv(("point", *_POINT_COLUMNS, "notice"), rows)


def sea_level_csv(forecast: Forecast) -> bytes:
    rows = (
        (name, round(sample * forecast.interval_s), f"{level_m:.4f}")
        for name, levels_m in zip(
            map(spreadsheet_safe, forecast.levels_m), forecast.levels_m.values(), strict=True
        )
        for sample, level_m in enumerate(levels_m)
    )
    return _csv(("point", "after_origin_s", "level_m"), rows)


def source_dtopo(outcome: Outcome) -> bytes:
    """GeoClaw's dtopo type 3: rows from the north, at rest and then moved.

    Its readers take the first word of a header line, so the notice can follow the last.
    """
    source, grid = outcome.source, outcome.source.grid
    header = {
        "mx": grid.columns,
        "my": grid.rows,
        "mt": 2,
        "xlower": grid.box.west,
        "ylower": grid.box.south,
        "t0": round(source.start_s, 3),
        "dx": grid.spacing_deg,
        "dy": grid.spacing_deg,
        f"dt  # {_caveats(outcome.forecast)}": round(source.end_s - source.start_s, 3),
    }
    row = " ".join(["%.4f"] * grid.columns)
    lines = [f"{value:<22.15g} {name}" for name, value in header.items()]
    lines += [" ".join("0" * grid.columns)] * grid.rows
    lines += [row % tuple(values) for values in (source.surfaces_m[0, ::-1].round(4) + 0).tolist()]
    return "\n".join([*lines, ""]).encode()


def source_netcdf(outcome: Outcome) -> bytes:
    source = outcome.source
    layers = {
        "dz": (source.surfaces_m[0], "m", "rise of the sea surface, or on land of the ground"),
        "uplift": (source.uplifts_m[0], "m", "upward motion of the sea floor and the ground"),
        "east": (source.horizontal_m[0], "m", "eastward motion of the sea floor and the ground"),
        "north": (source.horizontal_m[1], "m", "northward motion of the sea floor and the ground"),
        "slope_part": (source.slope_part_m, "m", "rise of the sea floor from its moving slope"),
    }
    times = {"start_after_origin_s": source.start_s, "end_after_origin_s": source.end_s}
    return _netcdf("Tsunami source", outcome.forecast, source.grid, layers, times)


def peak_netcdf(outcome: Outcome) -> bytes:
    layers = {
        "peak": (outcome.peak_m, "m", "highest sea level, in 50 m of water or more"),
        "travel_time": (outcome.travel_s, "s", "first arrival after the origin time"),
    }
    forecast = outcome.forecast
    return _netcdf("Tsunami peaks", forecast, outcome.grid, layers, {"hours": forecast.hours})


def _netcdf(
    title: str,
    forecast: Forecast,
    grid: Grid,
    layers: Mapping[str, Layer],
    more: Mapping[str, float],
) -> bytes:
    about = {"title": title, "comment": _caveats(forecast), "magnitude": forecast.magnitude}
    return grid_netcdf(grid.longitude, grid.latitude, layers, {**about, **more})


def _figure(outcome: Outcome) -> bytes:
    from groundshift.tsunami.figure import tsunami_figure  # matplotlib is slow to import

    return tsunami_figure(outcome)
