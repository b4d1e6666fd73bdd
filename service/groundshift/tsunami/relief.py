"""Heights of the land and the sea floor, read from netCDF only where they are needed."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from groundshift.tsunami.grid import Box, Grid, blend, overlaps
from groundshift_streams.errors import InputError
from groundshift_streams.files.grids import Axis, GridFile, open_grid
from groundshift_streams.jit import Array, Floats

# Along a cell's side. More read more of a fine file, and hardly change the cell's mean.
_SAMPLES_PER_CELL: Final = 4
_VALUES_AT_ONCE: Final = 4_000_000  # bounds memory, whatever the file's size
_DEEPEST_M: Final = 12_000.0  # the Challenger Deep is 10,935 m
_HIGHEST_M: Final = 9_500.0
_UNITS_M: Final = {
    **dict.fromkeys(("km", "kilometers", "kilometres"), 1000.0),
    **dict.fromkeys(("ft", "feet", "foot"), 0.3048),
    **dict.fromkeys(("fathom", "fathoms"), 1.8288),
}


class _File:
    def __init__(self, grid: GridFile) -> None:
        self._grid, self.path = grid, grid.path
        self.spacing_deg = max(abs(grid.longitude.step_deg), abs(grid.latitude.step_deg))
        around = round(360 / abs(grid.longitude.step_deg))
        self._around = around if grid.longitude.count >= around else None
        sense, name = grid.attribute("positive"), grid.name.lower()
        if name == "tid":
            raise InputError(f"{self.path}: this is GEBCO's grid of data types, not of elevations")
        if "depth" in name and sense not in ("up", "down"):
            raise InputError(
                f"{self.path}: {grid.name} may count up or down; give it the attribute "
                'positive = "up" or "down"'
            )
        self._to_metres = _UNITS_M.get(grid.attribute("units"), 1.0) * (
            -1 if sense == "down" else 1
        )

    @property
    def box(self) -> Box:
        across, up = self._grid.longitude.nodes_deg, self._grid.latitude.nodes_deg
        return Box(across.min(), up.min(), across.max(), up.max())

    def _position(self, longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
        """Rows and columns of the file, with NaN for those outside it."""
        across, up = self._grid.longitude, self._grid.latitude
        middle = across.first_deg + across.step_deg * (across.count - 1) / 2
        column = (across.count - 1) / 2 + ((longitude - middle + 180) % 360 - 180) / across.step_deg
        row = (latitude - up.first_deg) / up.step_deg
        return _within(row, up), column if self._around else _within(column, across)

    def covers(self, longitude: Floats, latitude: Floats) -> Array:
        return np.asarray(np.isfinite(sum(self._position(longitude, latitude))))

    def fill(self, grid: Grid, elevation_m: Array) -> None:
        """Overwrites the cells for which this file has values."""
        row, column = self._position(grid.longitude, grid.latitude)
        rows, columns = np.flatnonzero(np.isfinite(row)), np.flatnonzero(np.isfinite(column))
        if not (len(rows) and len(columns)):
            return
        across, up = self._grid.longitude, self._grid.latitude
        cells, shares = overlaps(column[columns], grid.spacing_deg / abs(across.step_deg))
        cells = cells % self._around if self._around else cells.clip(0, across.count - 1)
        thinned = slice(None, None, max(cells.shape[1] // _SAMPLES_PER_CELL, 1))
        cells, shares = cells[:, thinned], shares[:, thinned] / shares[:, thinned].sum(1)[:, None]
        runs, cells = _runs(cells)

        height = grid.spacing_deg / abs(up.step_deg)
        stride = max(int(height / _SAMPLES_PER_CELL), 1)
        per_row = sum(run.stop - run.start for run in runs) * max(height / stride, 1)
        for block in np.array_split(
            rows, min(int(len(rows) * per_row / _VALUES_AT_ONCE) + 1, len(rows))
        ):
            lines, weights = overlaps(row[block] / stride, height / stride)
            lines = lines.clip(0, (up.count - 1) // stride)
            wanted = slice(lines.min() * stride, lines.max() * stride + 1, stride)
            values = np.hstack([self._metres(self._grid.read(wanted, run)) for run in runs])
            values = blend(blend(values, cells, shares, -1), lines - lines.min(), weights, -2)
            place = np.ix_(block, columns)
            elevation_m[place] = np.where(np.isnan(values), elevation_m[place], values)

    def _metres(self, values: Array) -> Array:
        values *= self._to_metres
        if (wrong := (values < -_DEEPEST_M) | (values > _HIGHEST_M)).any():
            raise InputError(
                f"{self.path}: {self._grid.name} has {values[wrong][0]:g}, which is no elevation "
                "in metres; if it marks missing values, name it as the _FillValue"
            )
        return values


def _within(position: Floats, axis: Axis) -> Floats:
    return np.where((position > -0.501) & (position < axis.count - 0.499), position, np.nan)


def _runs(cells: Array) -> tuple[list[slice], Array]:
    """The stretches of a row to read (two, across the file's seam), and the cells' places in
    them once they are joined."""
    wanted = np.unique(cells)
    seams = np.flatnonzero(np.diff(wanted) > 1000) + 1  # over less, one read is the quicker
    runs = [slice(int(part[0]), int(part[-1]) + 1) for part in np.split(wanted, seams)]
    joined = np.concatenate([np.arange(run.start, run.stop) for run in runs])
    return runs, np.searchsorted(joined, cells)


class Relief:
    """One or more open files. Where they overlap, the finest counts."""

    def __init__(self, grids: Sequence[GridFile]) -> None:
        self._files = sorted(map(_File, grids), key=lambda file: -file.spacing_deg)

    def __str__(self) -> str:
        return ", ".join(f"{file.path.name} ({file.box})" for file in self._files)

    def covers(self, longitude: ArrayLike, latitude: ArrayLike) -> Array:
        places = np.asarray(longitude, float), np.asarray(latitude, float)
        return np.asarray(np.any([file.covers(*places) for file in self._files], axis=0))

    def spacing_arcmin(self, longitude: float, latitude: float) -> float:
        """Of the finest file that holds the place, or else of the coarsest."""
        place = np.array(longitude), np.array(latitude)
        holding = [file for file in self._files if file.covers(*place)]
        return 60 * (holding[-1] if holding else self._files[0]).spacing_deg

    def elevation_m(self, grid: Grid) -> Array:
        """The mean of each cell, positive up. NaN where no file has a value."""
        elevation_m = np.full(grid.shape, np.nan, np.float32)
        for file in self._files:
            file.fill(grid, elevation_m)
        return elevation_m


@contextlib.contextmanager
def open_relief(paths: Sequence[Path]) -> Iterator[Relief]:
    with contextlib.ExitStack() as stack:
        yield Relief([stack.enter_context(open_grid(path)) for path in paths])
