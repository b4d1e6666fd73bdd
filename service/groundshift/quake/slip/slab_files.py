"""Reads slabs: Slab2's depth files as they are distributed, a folder of them, or a table."""

import re
from pathlib import Path
from typing import Final

import numpy as np

from groundshift.quake.slip.inputs import DEEPEST_KM
from groundshift.quake.slip.slab import NEIGHBOURS, Slab, SlabZones
from groundshift_streams.errors import InputError
from groundshift_streams.files import tables
from groundshift_streams.files.grids import is_netcdf, open_grid
from groundshift_streams.files.tables import Column, log_warning, read_table
from groundshift_streams.files.text import line_batches
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.jit import Floats

# As in kur_slab2_dep_02.24.18.grd. Beside the depth come dip, strike, thickness and uncertainty.
_SLAB2_NAME: Final = re.compile(r"(?P<zone>.+?)_slab[\d.]+_(?P<kind>[a-z]+)", re.IGNORECASE)
_NOT_DEPTHS: Final = {"dip": "dips", "str": "strikes", "thk": "thicknesses", "unc": "uncertainties"}
_SUFFIXES: Final = (".grd", ".nc", ".xyz", ".xyz.gz")  # of a zone's files, the first is read
_DEPTH: Final = Column("depth_km", ("dep", "z"))
_MOST_NODES: Final = 30_000_000  # Slab2's largest has about a million; more is some other grid
_MOST_BYTES: Final = 1 << 30  # so many nodes, as text
# No fault is laid so deep. Less would cut the lowest patches' neighbours; more costs memory.
_KEPT_TO_KM: Final = 150.0


def read_slab(path: Path, warn: Warn = log_warning) -> Slab | SlabZones:
    """Depths may be negative downwards and blank off the slab, as Slab2 has them."""
    if not path.is_dir():
        return _read_zone(path, warn)
    files: dict[str, Path] = {}
    for suffix in _SUFFIXES:
        for file in sorted(path.rglob("*")):
            zone, kind = _zone_and_kind(file)
            hidden = file.name.startswith(".")
            if file.name.lower().endswith(suffix) and kind in ("dep", "") and not hidden:
                files.setdefault(zone, file)
    if named := {zone: file for zone, file in files.items() if _zone_and_kind(file)[1]}:
        files = named  # other grids, such as relief, may lie beside them
    if not files:
        raise InputError(f"{path}: it holds no depth file, such as kur_slab2_dep_02.24.18.grd")
    return SlabZones(tuple(_read_zone(file, warn) for file in files.values()))


def _zone_and_kind(path: Path) -> tuple[str, str]:
    if match := _SLAB2_NAME.match(path.name):
        return match["zone"], match["kind"].lower()
    return path.name.partition(".")[0], ""


def _read_zone(path: Path, warn: Warn) -> Slab:
    zone, kind = _zone_and_kind(path)
    if kind in _NOT_DEPTHS:
        raise InputError(f"{path}: this holds {_NOT_DEPTHS[kind]}; give the file with _dep_")
    if is_netcdf(path) or path.suffix.lower() in (".grd", ".nc"):
        nodes = _grid_nodes(path)
    else:
        nodes = _listed_nodes(path) if _has_no_header(path) else _table_nodes(path, warn)
    nodes = np.unique(nodes[np.isfinite(nodes).all(axis=1)], axis=0)
    if len(nodes):
        nodes[:, 2] *= np.sign(np.median(nodes[:, 2]))
    nodes = nodes[nodes[:, 2] < _KEPT_TO_KM]
    if len(nodes) < NEIGHBOURS:
        raise InputError(
            f"{path}: a slab needs depths at {NEIGHBOURS} places, not {len(nodes)}, "
            f"within {_KEPT_TO_KM:g} km of the surface"
        )
    return Slab(nodes[:, 0], nodes[:, 1], nodes[:, 2], zone)


def _fault_in(nodes: Floats) -> tuple[int, str] | None:
    """The first row that cannot be right, and why."""
    for column, largest, cause in (
        (2, 2 * DEEPEST_KM, "this depth cannot be in kilometres"),
        (1, 90, "the latitude is beyond 90 degrees; are longitude and latitude swapped?"),
        (0, 360, "the longitude is beyond 360 degrees"),
    ):
        if (wrong := np.abs(nodes[:, column]) > largest).any():
            return int(wrong.argmax()), cause
    return None


def _grid_nodes(path: Path) -> Floats:
    with open_grid(path) as grid:
        if grid.longitude.count * grid.latitude.count > _MOST_NODES:
            raise InputError(f"{path}: over {_MOST_NODES:,} nodes, which is too many for a slab")
        depth_km = grid.read(slice(None), slice(None))
    if (np.abs(depth_km) > 2 * DEEPEST_KM).any():
        raise InputError(f"{path}: its values cannot be a slab's depths in kilometres")
    row, column = np.nonzero(np.isfinite(depth_km))
    places = grid.longitude.nodes_deg[column], grid.latitude.nodes_deg[row]
    return np.column_stack([*places, depth_km[row, column]])


def _cells(line: str) -> list[str]:
    return line.partition("#")[0].replace(",", " ").replace(";", " ").split()


def _has_no_header(path: Path) -> bool:
    first = next(filter(None, map(_cells, next(line_batches(path, _MOST_BYTES), []))), [])
    return bool(first) and all(re.fullmatch(r"[-+\d.eE]+|(?i:nan)", cell) for cell in first)


def _listed_nodes(path: Path) -> Floats:
    """Longitude, latitude and depth on each line. Most lines of a zone's box are NaN."""
    rows, lines, number = [], [], 0
    for batch in line_batches(path, _MOST_BYTES):
        for number, line in enumerate(batch, number + 1):  # noqa: B020
            if line.endswith("NaN") or not (cells := _cells(line)):
                continue
            try:
                longitude, latitude, depth_km = map(float, cells)
            except ValueError:
                raise InputError(
                    f"{path}, line {number}: without a header, a line must hold three numbers: "
                    "longitude, latitude and depth in km"
                ) from None
            rows.append((longitude, latitude, depth_km))
            lines.append(number)
    nodes = np.array(rows, float).reshape(-1, 3)
    if fault := _fault_in(nodes):
        raise InputError(f"{path}, line {lines[fault[0]]}: {fault[1]}")
    return nodes


def _table_nodes(path: Path, warn: Warn) -> Floats:
    columns = (tables.LONGITUDE, tables.LATITUDE, _DEPTH)
    table = read_table(path, columns, warn)
    nodes = np.column_stack([table.numbers(column.name) for column in columns])
    if fault := _fault_in(nodes):
        raise table.error(*fault)
    return nodes
