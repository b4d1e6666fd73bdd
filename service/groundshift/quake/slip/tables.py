"""Reads offsets, slabs and crustal layers."""

import itertools
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from groundshift.quake.slip.inputs import DEEPEST_KM, Offsets
from groundshift.quake.slip.layered import Layer, LayeredEarth, Progress, layered_earth
from groundshift.quake.slip.slab import NEIGHBOURS, Slab
from groundshift_streams.errors import InputError
from groundshift_streams.files import tables
from groundshift_streams.files.tables import Column, Table, read_table
from groundshift_streams.jit import Floats

# Each adds source depths to the table, and time to every run of pygrt.
MOST_LAYERS: Final = 50
_THINNEST_KM: Final = 0.01  # room for source depths, which keep 1 m inside each interface
_UNLIKELY_SIGMA_M: Final = 1.0  # horizontally; even the sea floor is measured better
_COMPONENTS: Final = (tables.EAST, tables.NORTH, tables.UP.optional())
_SIGMAS: Final = tuple(
    column.optional() for column in (tables.SIGMA_EAST, tables.SIGMA_NORTH, tables.SIGMA_UP)
)
_DEPTH: Final = Column("depth_km", ("dep", "z"))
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


def read_offsets(path: Path) -> Offsets:
    """A blank cell is unknown. A row that is repeated exactly counts once."""
    place = (tables.LONGITUDE, tables.LATITUDE)
    table = read_table(path, (tables.STATION, *place, *_COMPONENTS, *_SIGMAS))
    offset_m = np.column_stack([table.numbers(column.name) for column in _COMPONENTS])
    sigma_m = np.column_stack([table.numbers(column.name) for column in _SIGMAS])
    _refuse(table, (sigma_m < 0).any(axis=1), "a sigma is negative")
    if (vague := (sigma_m[:, :2] >= _UNLIKELY_SIGMA_M).any(axis=1)).mean() > 0.5:
        _refuse(table, vague, "most sigmas are 1 m or more; name their unit, as in sigma_east_mm")
    offsets = Offsets(tuple(table.texts("station")), *_places(table), offset_m, sigma_m)

    values = np.column_stack([offsets.longitude, offsets.latitude, offset_m, sigma_m])
    first_rows: dict[str, int] = {}
    for row, station in enumerate(offsets.stations):
        first = first_rows.setdefault(station, row)
        if first != row and not np.array_equal(values[first], values[row], equal_nan=True):
            cause = f"station {station} is also on line {table.lines[first]}, with other values"
            raise table.error(row, cause)
    return offsets.select(np.isin(np.arange(len(table)), list(first_rows.values())))


def read_slab(path: Path) -> Slab:
    """Depths may be negative downwards and blank off the slab, as Slab2 has them."""
    table = read_table(path, (tables.LONGITUDE, tables.LATITUDE, _DEPTH))
    depth_km = table.numbers("depth_km")
    _refuse(table, np.abs(depth_km) > 2 * DEEPEST_KM, "this depth cannot be in kilometres")
    nodes = np.column_stack([*_places(table), depth_km])
    nodes = np.unique(nodes[np.isfinite(nodes).all(axis=1)], axis=0)
    if len(nodes) < NEIGHBOURS:
        raise InputError(f"{path}: a slab needs depths at {NEIGHBOURS} places, not {len(nodes)}")
    longitude, latitude, depth_km = nodes.T
    return Slab(longitude, latitude, depth_km * np.sign(np.median(depth_km)))


def read_layered_earth(path: Path, progress: Progress = iter) -> LayeredEarth:
    """The first use of a crust computes its Green's functions, which takes some seconds."""
    table = read_table(path, _LAYER)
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
