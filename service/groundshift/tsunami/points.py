"""The places for which sea level is wanted, and the cells that stand for them."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np

from groundshift.quake.geometry import distances_km, unit_vectors
from groundshift.tsunami.grid import Grid
from groundshift_streams.errors import InputError
from groundshift_streams.files import tables
from groundshift_streams.files.tables import Column, read_table
from groundshift_streams.jit import Array, Floats

MOST_POINTS: Final = 1000  # each has a series in memory and in every live forecast
SHALLOWEST_M: Final = 50.0  # linear waves do not hold in less
# More lets deep water speak for a coast that it does not face; less refuses wide shelves.
FARTHEST_MOVE_KM: Final = 40.0
_NAME: Final = Column(
    "point", ("gauge", "buoy", "name", "point_name", "station", "site", "place", "id"), "text"
)
_KIND: Final = Column("kind", ("type",), "text").optional()
_ON_THE_FLOOR: Final = re.compile(r"pressure|dart|bpr|obp", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Point:
    name: str
    longitude: float
    latitude: float
    on_floor: bool = False  # a pressure gauge, which does not see its own uplift


@dataclass(frozen=True, slots=True)
class Placing:
    """Where a point is computed. With no cells it is not, and the note says why."""

    longitude: float
    latitude: float
    note: str = ""
    moved_km: float = 0.0
    cells: Array = field(default_factory=lambda: np.zeros((0, 2), np.int64))  # row, column
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    def mean(self, values: Array) -> float:
        return float(values[self.cells[:, 0], self.cells[:, 1]] @ self.weights)


def read_points(path: Path) -> list[Point]:
    """A row that is repeated exactly counts once."""
    table = read_table(path, (_NAME, tables.LONGITUDE, tables.LATITUDE, _KIND))
    columns = (table.numbers(name).tolist() for name in ("longitude", "latitude"))
    points: dict[str, Point] = {}
    for row, (name, longitude, latitude, kind) in enumerate(
        zip(table.texts("point"), *columns, table.texts("kind"), strict=True)
    ):
        point = Point(name, longitude, latitude, bool(_ON_THE_FLOOR.search(kind)))
        if math.isnan(longitude + latitude):
            raise table.error(row, f"point {name} has no longitude or no latitude")
        if abs(latitude) > 90:
            swapped = "are longitude and latitude swapped?"
            raise table.error(row, f"the latitude is beyond 90 degrees; {swapped}")
        if abs(longitude) > 360:
            raise table.error(row, "the longitude is beyond 360 degrees")
        if points.setdefault(name, point) != point:
            raise table.error(row, f"point {name} is on an earlier line too, with other values")
    if len(points) > MOST_POINTS:
        raise InputError(f"{path}: {len(points):,} points; the limit is {MOST_POINTS:,}")
    return list(points.values())


def place(point: Point, grid: Grid, elevation_m: Array) -> Placing | None:
    """Between the deep cells about it, or else in the nearest. None if it is off the grid."""
    row, column = map(float, grid.position(point.longitude, point.latitude))
    if not (-0.5 <= row < grid.rows - 0.5 and -0.5 <= column <= grid.columns - 0.5):
        return None
    here = (point.longitude, point.latitude)
    cells = _cells(grid, math.floor(row) + np.arange(2), math.floor(column) + np.arange(2))
    weights = np.outer([1 - row % 1, row % 1], [1 - column % 1, column % 1]).ravel()
    about_m = elevation_m[cells[:, 0], cells[:, 1]]
    deep = about_m <= -SHALLOWEST_M
    if deep[weights.argmax()]:
        return Placing(*here, cells=cells[deep], weights=weights[deep] / weights[deep].sum())

    own_m = about_m[weights.argmax()]
    state = f"in {-own_m:.0f} m of water" if own_m < 0 else "on land"
    rows = math.ceil(FARTHEST_MOVE_KM / grid.spacing_km) + 1
    columns = math.ceil(rows / math.cos(math.radians(point.latitude)))
    cells = _cells(
        grid,
        round(row) + np.arange(-rows, rows + 1),
        round(column) + np.arange(-columns, columns + 1),
    )
    longitude, latitude = grid.longitude[cells[:, 1]], grid.latitude[cells[:, 0]]
    apart_km = distances_km(unit_vectors(longitude, latitude), unit_vectors(*here))
    apart_km[~(elevation_m[cells[:, 0], cells[:, 1]] <= -SHALLOWEST_M)] = np.inf
    best = int(apart_km.argmin())
    if apart_km[best] > FARTHEST_MOVE_KM:
        lack = f"no water of {SHALLOWEST_M:g} m within {FARTHEST_MOVE_KM:g} km"
        return Placing(*here, f"refused: it is {state} in the relief, with {lack}")
    note = f"moved {apart_km[best]:.0f} km to deep water: it is {state} in the relief"
    there = float(longitude[best]), float(latitude[best])
    return Placing(*there, note, float(apart_km[best]), cells[[best]], np.ones(1))


def _cells(grid: Grid, rows: Array, columns: Array) -> Array:
    columns = columns % grid.columns if grid.encircles else columns.clip(0, grid.columns - 1)
    pairs = np.meshgrid(rows.clip(0, grid.rows - 1), columns, indexing="ij")
    return np.column_stack([each.ravel() for each in pairs])
