"""The options that `quake` and `drill` share."""

from pathlib import Path
from typing import Annotated

import typer

from groundshift.quake.origins import Origin, origin_from_fields
from groundshift_streams.errors import InputError

Displacements = Annotated[
    list[Path],
    typer.Argument(help="Tables of time, station, east_m, north_m, up_m; or miniSEED."),
]
Stations = Annotated[
    Path,
    typer.Option(metavar="FILE", help="Table of station, longitude, latitude; or StationXML."),
]
GivenOrigin = Annotated[
    tuple[str, float, float, float] | None,
    typer.Option(metavar="TIME LON LAT DEPTH_KM", help="An origin from seismometers."),
]


def given_origins(option: GivenOrigin) -> list[Origin]:
    if option is None:
        return []
    fields = zip(("origin_time", "longitude", "latitude", "depth_km"), option, strict=True)
    try:
        return [origin_from_fields(dict(fields))]
    except InputError as error:
        raise InputError(f"--origin: {error}") from None
