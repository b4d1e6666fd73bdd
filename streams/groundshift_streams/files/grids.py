"""Grids of longitude and latitude in netCDF, as GEBCO, ETOPO, Slab2 and GMT write them."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.jit import Array, Floats

_LONGITUDES: Final = ("lon", "longitude", "x", "long")
_LATITUDES: Final = ("lat", "latitude", "y")
_VALUES: Final = ("elevation", "z", "altitude", "topo", "band1", "height", "rose", "depth")
_SIGNATURES: Final = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_OTHER_KINDS: Final = {
    b"\x1f\x8b": "it is compressed; unpack it first",
    b"PK": "it is a zip file; unpack it first",
    b"II": "it is a TIFF; get the netCDF form, or convert it with gdal_translate",
    b"MM": "it is a TIFF; get the netCDF form, or convert it with gdal_translate",
}
# Of a step. Less refuses coordinates kept in single precision; more misplaces the values.
_UNEVEN: Final = 0.05

Layer = tuple[Array, str, str]  # values by latitude and longitude, their unit and meaning


@dataclass(frozen=True, slots=True)
class Axis:
    """Evenly spaced nodes, in the file's own order: the step may be negative."""

    first_deg: float
    step_deg: float
    count: int

    @property
    def nodes_deg(self) -> Floats:
        return np.asarray(self.first_deg + self.step_deg * np.arange(self.count), float)


def is_netcdf(path: Path) -> bool:
    return _head(path) in _SIGNATURES


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


class GridFile:
    """One variable of an open file. Nothing but its coordinates is read until it is asked for."""

    def __init__(self, path: Path, dataset: Any) -> None:
        self.path = path
        variables = {name.lower(): each for name, each in dataset.variables.items()}
        if {"x_range", "y_range", "dimension", "z"} <= variables.keys():
            self._variable, self._transposed = variables["z"], False
            self.longitude, self.latitude = self._ranges(variables)
        else:
            east = self._coordinate(variables, _LONGITUDES, "degrees_east")
            north = self._coordinate(variables, _LATITUDES, "degrees_north")
            self._variable = self._gridded(variables, {*east.dimensions, *north.dimensions})
            self._transposed = self._variable.dimensions[-1] == north.dimensions[0]
            self.longitude, self.latitude = self._axis(east, 361), self._axis(north, 91)
        self.name: str = self._variable.name

    def attribute(self, name: str) -> str:
        return str(getattr(self._variable, name, "")).strip().lower()

    def read(self, rows: slice, columns: slice) -> Array:
        """[latitude, longitude], with NaN for what is missing."""
        variable, width = self._variable, self.longitude.count
        try:
            if variable.ndim == 1:
                first, last, _ = columns.indices(width)
                starts = range(self.latitude.count)[rows]
                values = np.ma.stack(
                    [variable[width * j + first : width * j + last] for j in starts]
                )
            else:
                index = (columns, rows) if self._transposed else (rows, columns)
                values = variable[(0,) * (variable.ndim - 2) + index]
        except (OSError, RuntimeError, IndexError) as error:
            raise InputError(f"{self.path}: the file is damaged or cut short ({error})") from None
        filled = np.ma.filled(values.astype(np.float32), np.nan)
        return np.asarray(filled.T if self._transposed else filled)

    def _coordinate(self, variables: dict[str, Any], names: tuple[str, ...], unit: str) -> Any:
        lines = {name: each for name, each in variables.items() if each.ndim == 1}
        found = [lines[name] for name in names if name in lines]
        found += [each for each in lines.values() if getattr(each, "units", "") == unit]
        if not found:
            raise InputError(
                f"{self.path}: no list of {names[1]}s among its variables ({', '.join(variables)})"
            )
        return found[0]

    def _gridded(self, variables: dict[str, Any], dimensions: set[str]) -> Any:
        grids = {
            name: each
            for name, each in variables.items()
            if len(dimensions) == 2
            and set(each.dimensions[-2:]) == dimensions
            and all(size == 1 for size in each.shape[:-2])
        }
        known = [grids[name] for name in _VALUES if name in grids]
        if not known and len(grids) != 1:
            raise InputError(
                f"{self.path}: it needs one variable on longitude and latitude, or one named "
                f"elevation or z, and has {', '.join(grids) or 'none'}"
            )
        return (known or [*grids.values()])[0]

    def _axis(self, variable: Any, largest_deg: float) -> Axis:
        nodes = np.ma.filled(variable[:].astype(float), np.nan)
        if len(nodes) < 2:
            raise InputError(f"{self.path}: {variable.name} has fewer than two values")
        if not (np.abs(nodes) <= largest_deg).all():
            raise InputError(
                f"{self.path}: {variable.name} reaches {np.abs(nodes).max():g}; the grid must be "
                "in degrees of longitude and latitude"
            )
        nodes = np.unwrap(nodes, period=360)
        axis = Axis(float(nodes[0]), float(nodes[-1] - nodes[0]) / (len(nodes) - 1), len(nodes))
        if not np.abs(nodes - axis.nodes_deg).max() < _UNEVEN * abs(axis.step_deg):
            raise InputError(f"{self.path}: the values of {variable.name} are not evenly spaced")
        return axis

    def _ranges(self, variables: dict[str, Any]) -> tuple[Axis, Axis]:
        """GMT's old form: one long list, row by row from the north."""
        columns, rows = map(int, variables["dimension"][:])
        (west, east), (south, north) = (map(float, variables[f"{n}_range"][:]) for n in "xy")
        in_degrees = -361 <= west < east <= 361 and -91 <= south < north <= 91
        if min(rows, columns) < 2 or self._variable.shape != (rows * columns,) or not in_degrees:
            raise InputError(f"{self.path}: its ranges are not those of a grid in degrees")
        inset = int(getattr(self._variable, "node_offset", 0)) / 2  # cells, rather than nodes
        east_deg = (east - west) / (columns - 1 + 2 * inset)
        south_deg = (south - north) / (rows - 1 + 2 * inset)
        return (
            Axis(west + inset * east_deg, east_deg, columns),
            Axis(north + inset * south_deg, south_deg, rows),
        )


@contextlib.contextmanager
def open_grid(path: Path) -> Iterator[GridFile]:
    import netCDF4  # slow to import

    if (head := _head(path)) not in _SIGNATURES:
        cause = _OTHER_KINDS.get(head[:2], "it is not netCDF" if head else "the file is empty")
        raise InputError(f"{path}: {cause}")
    try:
        dataset = netCDF4.Dataset(path.resolve())  # whole, so that no name is taken for a URL
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", str(error))
        raise InputError(f"{path}: the file is damaged or cut short ({cause})") from None
    with dataset:
        # The library reads zeros past the end of a classic file, and those would be a coast.
        size_bytes = sum(
            each.size * np.dtype(each.dtype).itemsize for each in dataset.variables.values()
        )
        if head.startswith(b"CDF") and path.stat().st_size < size_bytes:
            raise InputError(f"{path}: the file is cut short")
        yield GridFile(path, dataset)


def grid_netcdf(
    longitude: Floats, latitude: Floats, layers: Mapping[str, Layer], about: Mapping[str, object]
) -> bytes:
    """In the classic form, which every reader of netCDF opens."""
    import netCDF4  # slow to import

    file = netCDF4.Dataset("in memory", "w", format="NETCDF3_64BIT_OFFSET", memory=1024)
    file.setncatts({"Conventions": "CF-1.8", "source": "Groundshift", **about})
    for name, nodes, meaning, unit in (
        ("lat", latitude, "latitude", "degrees_north"),
        ("lon", longitude, "longitude", "degrees_east"),
    ):
        file.createDimension(name, len(nodes))
        axis = file.createVariable(name, "f8", (name,))
        axis.setncatts({"standard_name": meaning, "units": unit})
        axis[:] = nodes
    for name, (_, unit, meaning) in layers.items():
        variable = file.createVariable(name, "f4", ("lat", "lon"), fill_value=np.float32("nan"))
        variable.setncatts({"long_name": meaning, "units": unit})
    for name, (values, _, _) in layers.items():  # after the header, which would else move them
        file[name][:] = values
    return bytes(file.close())
