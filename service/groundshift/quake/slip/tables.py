"""Reads offsets and crustal layers."""

import itertools
import re
from dataclasses import replace
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from groundshift.quake.slip.inputs import DEEPEST_KM, Offsets
from groundshift.quake.slip.layered import Layer, LayeredEarth, Progress, layered_earth
from groundshift_streams.errors import InputError
from groundshift_streams.files import tables
from groundshift_streams.files.table_headers import NoHeader
from groundshift_streams.files.tables import Column, Table, log_warning, read_table
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.jit import Floats

# Each adds source depths to the table, and time to every run of pygrt.
MOST_LAYERS: Final = 50
_THINNEST_KM: Final = 0.01  # room for source depths, which keep 1 m inside each interface
_UNLIKELY_SIGMA_M: Final = 1.0  # horizontally; even the sea floor is measured better
_UNLIKELY_SMALL_SIGMA_M: Final = 5e-5  # years of daily solutions give about 2e-4
_PLACE: Final = (tables.LONGITUDE, tables.LATITUDE)
# GMT's velo draws offsets too, so their tables often keep the titles of velocities.
_COMPONENTS: Final = (
    replace(tables.EAST, weak_aliases=("ve",)),
    replace(tables.NORTH, weak_aliases=("vn",)),
    replace(tables.UP, weak_aliases=(*tables.UP.weak_aliases, "vu", "vz"), required=False),
)
_VELO_TITLES: Final = ("lon", "lat", "east", "north", "sigma_east", "sigma_north", "corr", "site")
_SIGMAS: Final = tuple(
    column.optional() for column in (tables.SIGMA_EAST, tables.SIGMA_NORTH, tables.SIGMA_UP)
)
_LAYER: Final = (
    Column("top_depth_km", ("top", "depth")),
    Column("vp_km_s"),
    Column("vs_km_s"),
    Column("density_g_cm3", ("rho",)),
)


def _refuse(table: Table, rows: ArrayLike, cause: str) -> None:
    if np.any(rows):
        raise table.error(int(np.argmax(rows)), cause)


def _places(table: Table) -> tuple[Floats, Floats]:
    longitude, latitude = table.numbers("longitude"), table.numbers("latitude")
    swapped = "the latitude is beyond 90 degrees; are longitude and latitude swapped?"
    _refuse(table, np.abs(latitude) > 90, swapped)
    _refuse(table, np.abs(longitude) > 360, "the longitude is beyond 360 degrees")
    return longitude, latitude


def _velo_table(path: Path) -> Table | None:
    """A table without a header, if it has the columns of GMT's `velo -Se`. Names are optional."""
    columns = (tables.STATION.optional(), *_PLACE, *_COMPONENTS[:2], *_SIGMAS, Column("corr"))
    try:
        table = read_table(path, columns, titles=_VELO_TITLES)
    except InputError:
        return None
    sigmas_m = np.concatenate([table.numbers("sigma_east_m"), table.numbers("sigma_north_m")])
    numbered = any(re.fullmatch(r"[-+]?\d*\.\d+(e.*)?", name) for name in table.texts("station"))
    fits = (sigmas_m >= 0).all() and (np.abs(table.numbers("corr")) <= 1).all() and not numbered
    return table if fits else None


def _offsets_table(path: Path, warn: Warn) -> Table:
    try:
        table = read_table(path, (tables.STATION, *_PLACE, *_COMPONENTS, *_SIGMAS), warn)
    except NoHeader:
        if (velo := _velo_table(path)) is None:
            raise
        table = velo
        warn(f"{path}: no header, so the columns are taken as GMT's {' '.join(_VELO_TITLES)}")
    if not any(field.has_unit for field in table.fields.values() if field.column.vector):
        warn(f"{path}: the offsets name no unit, and are taken as metres")
    return table


def _check_sigmas(table: Table, sigma_m: Floats) -> None:
    _refuse(table, (sigma_m < 0).any(axis=1), "a sigma is negative")
    horizontal_m = sigma_m[:, :2]
    if (vague := (horizontal_m >= _UNLIKELY_SIGMA_M).any(axis=1)).mean() > 0.5:
        _refuse(table, vague, "most sigmas are 1 m or more; name their unit, as in sigma_east_mm")
    sharp = ((horizontal_m > 0) & (horizontal_m < _UNLIKELY_SMALL_SIGMA_M)).any(axis=1)
    borrowed = any(
        f.column.sigma_of and f.scale < 1 and not f.has_unit for f in table.fields.values()
    )
    if borrowed and sharp.mean() > 0.5:
        cause = (
            "in the offsets' unit most sigmas are under 0.05 mm; name theirs, as in sigma_east_m"
        )
        _refuse(table, sharp, cause)


def read_offsets(path: Path, warn: Warn = log_warning) -> Offsets:
    """A blank cell is unknown. A row that is repeated exactly counts once."""
    table = _offsets_table(path, warn)
    offset_m = np.column_stack([table.numbers(column.name) for column in _COMPONENTS])
    sigma_m = np.column_stack([table.numbers(column.name) for column in _SIGMAS])
    _check_sigmas(table, sigma_m)
    names = (
        name or f"line {n}" for name, n in zip(table.texts("station"), table.lines, strict=True)
    )
    offsets = Offsets(tuple(names), *_places(table), offset_m, sigma_m)

    values = np.column_stack([offsets.longitude, offsets.latitude, offset_m, sigma_m])
    first_rows: dict[str, int] = {}
    for row, station in enumerate(offsets.stations):
        first = first_rows.setdefault(station, row)
        if first != row and not np.array_equal(values[first], values[row], equal_nan=True):
            cause = f"station {station} is also on line {table.lines[first]}, with other values"
            raise table.error(row, cause)
    return offsets.select(np.isin(np.arange(len(table)), list(first_rows.values())))


def read_layered_earth(
    path: Path, progress: Progress = iter, warn: Warn = log_warning
) -> LayeredEarth:
    """The first use of a crust computes its Green's functions, which takes some seconds."""
    table = read_table(path, _LAYER, warn)
    if len(table) > MOST_LAYERS:
        raise InputError(f"{path}: {len(table)} layers; the limit is {MOST_LAYERS}")
    values = np.column_stack([table.numbers(column.name) for column in _LAYER])
    top_km, vp_km_s, vs_km_s, density = values.T
    _refuse(table, np.isnan(values).any(axis=1), "a cell is empty")
    _refuse(table, vs_km_s < 0.1, "vs is under 0.1 km/s; leave water out")
    _refuse(table, vp_km_s > 15, "vp is over 15 km/s; is it in m/s?")
    _refuse(table, vp_km_s < 1.2 * vs_km_s, "vp must be at least 1.2 times vs; are they swapped?")
    _refuse(table, (density < 0.5) | (density > 10), "the density must be 0.5 to 10 g/cm3")
    _refuse(table, top_km > DEEPEST_KM, f"the top is below {DEEPEST_KM:g} km; is it in metres?")
    _refuse(table, top_km[:1] > 0, "the first layer must begin at the surface, at depth 0")
    top_km[0] = 0
    for row, (upper_km, lower_km) in enumerate(itertools.pairwise(top_km), 1):
        if lower_km - upper_km < _THINNEST_KM:
            raise table.error(row, "each layer's top must lie at least 10 m below the one before")
    return layered_earth([Layer(*row) for row in values.tolist()], progress)
