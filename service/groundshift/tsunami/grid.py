"""Grids of longitude and latitude, and values carried from one to another."""

import math
from dataclasses import dataclass
from typing import Final, Self

import numpy as np
from numpy.typing import ArrayLike

from groundshift.quake.geometry import EARTH_RADIUS_KM
from groundshift.quake.slip.frame import wrap_deg
from groundshift_streams.jit import Array, Floats

KM_PER_DEGREE: Final = EARTH_RADIUS_KM * math.pi / 180
POLAR_DEG: Final = 85.0  # no grid goes further: its cells would shrink to nothing
# The spacings that are chosen from. Each divides the circle, and the usual reliefs' nodes fit.
SPACINGS_ARCMIN: Final = (0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 10.0, 15.0, 20.0, 30.0)


@dataclass(frozen=True, slots=True)
class Box:
    """In degrees. East may run past 180, so that no box has a seam."""

    west: float
    south: float
    east: float
    north: float

    def __str__(self) -> str:
        west, east = (
            (self.west, self.east)
            if self.east - self.west > 359
            else wrap_deg([self.west, self.east])
        )
        return f"longitude {west:.1f} to {east:.1f}, latitude {self.south:.1f} to {self.north:.1f}"

    @property
    def area_deg2(self) -> float:
        return (self.east - self.west) * (self.north - self.south)


@dataclass(frozen=True, slots=True)
class Grid:
    """Cells about nodes at whole multiples of the spacing. Arrays are [row, column], from the
    south-west."""

    spacing_deg: float
    first_row: int
    first_column: int
    rows: int
    columns: int

    @classmethod
    def over(cls, box: Box, spacing_arcmin: float) -> Self:
        around = round(360 * 60 / spacing_arcmin)
        step = 360 / around
        west = float(wrap_deg(box.west))
        first_row, first_column = math.floor(box.south / step), math.floor(west / step)
        rows = math.ceil(box.north / step) - first_row + 1
        columns = math.ceil((west + box.east - box.west) / step) - first_column + 1
        return cls(step, first_row, first_column, rows, min(columns, around))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def longitude(self) -> Floats:
        return np.asarray((self.first_column + np.arange(self.columns)) * self.spacing_deg, float)

    @property
    def latitude(self) -> Floats:
        return np.asarray((self.first_row + np.arange(self.rows)) * self.spacing_deg, float)

    @property
    def box(self) -> Box:
        (west, east), (south, north) = self.longitude[[0, -1]], self.latitude[[0, -1]]
        return Box(float(west), float(south), float(east), float(north))

    @property
    def spacing_km(self) -> float:
        """From south to north. From west to east it shrinks with the cosine of latitude."""
        return self.spacing_deg * KM_PER_DEGREE

    @property
    def cosine(self) -> Floats:
        return np.cos(np.radians(self.latitude))

    @property
    def encircles(self) -> bool:
        """Whether the last column lies beside the first."""
        return self.columns == round(360 / self.spacing_deg)

    def unwrapped(self, longitude: ArrayLike) -> Floats:
        """The same meridians, as this grid numbers them."""
        middle = (self.first_column + (self.columns - 1) / 2) * self.spacing_deg
        return middle + wrap_deg(np.asarray(longitude) - middle)

    def position(self, longitude: ArrayLike, latitude: ArrayLike) -> tuple[Floats, Floats]:
        """Row and column, with fractions. They may lie outside."""
        row = np.asarray(latitude, float) / self.spacing_deg - self.first_row
        return row, self.unwrapped(longitude) / self.spacing_deg - self.first_column

    def cut_to(self, wanted: Array) -> tuple["Grid", tuple[slice, slice]]:
        """The least part that holds the wanted cells, and its place in this grid's arrays."""
        rows, columns = (np.flatnonzero(wanted.any(axis=axis)).tolist() for axis in (1, 0))
        part = Grid(
            self.spacing_deg,
            self.first_row + rows[0],
            self.first_column + columns[0],
            rows[-1] - rows[0] + 1,
            columns[-1] - columns[0] + 1,
        )
        return part, (slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1))


def overlaps(position: Floats, width: float) -> tuple[Array, Array]:
    """The old cells that each new one takes its value from, and their shares: [new, few].

    Positions and the new cells' width are in old cells. A wide cell gets the mean of what it
    covers, which keeps volume; for a narrow one the same rule interpolates linearly.
    """
    width = max(width, 1.0)
    lowest = np.floor(position - (width + 1) / 2 + 1e-4).astype(np.int64) + 1
    cells = lowest[:, None] + np.arange(math.ceil(width - 1e-4) + 1)
    shares = np.clip((width + 1) / 2 - np.abs(cells - position[:, None]), 0, 1)
    shares[shares < 1e-3] = 0  # rounding in the coordinates
    return cells, (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)


def blend(values: Array, cells: Array, shares: Array, axis: int) -> Array:
    """Applies `overlaps` along the last axis (-1) or the one before (-2)."""
    cells = np.where(shares > 0, cells, cells[np.arange(len(cells)), shares.argmax(axis=1), None])
    weights = shares.T if axis == -1 else shares.T[..., None]
    total = values.take(cells[:, 0], axis) * weights[0]
    for each, weight in zip(cells.T[1:], weights[1:], strict=True):
        total += values.take(each, axis) * weight
    return np.asarray(total)


def regrid(values: Array, old: Grid, new: Grid) -> tuple[Array, tuple[slice, slice]]:
    """[..., row, column] on the part of the new grid that they touch, and where that part lies.

    The values are zero beyond the old grid, which must not lie across the new one's seam.
    """
    window = []
    for axis, position, count in zip(
        (-2, -1), old.position(new.longitude, new.latitude), old.shape, strict=True
    ):
        cells, shares = overlaps(position, new.spacing_deg / old.spacing_deg)
        shares[(cells < 0) | (cells >= count)] = 0
        touched = np.flatnonzero(shares.any(axis=1))
        window.append(part := slice(int(touched[0]), int(touched[-1]) + 1))
        values = blend(values, cells[part].clip(0, count - 1), shares[part], axis)
    return values, (window[0], window[1])
