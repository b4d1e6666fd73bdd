"""A layered crust. pygrt computes its point sources once; they are kept as a table on disk."""

import contextlib
import hashlib
import io
import itertools
import math
import subprocess
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from groundshift.quake.slip.earth import FUNDAMENTALS
from groundshift.quake.slip.inputs import DEEPEST_KM
from groundshift_streams.errors import InputError
from groundshift_streams.jit import Floats, cache_directory

# In each cached table's name. Raise it with any change to the grid or the values.
TABLE_VERSION: Final = 1
# Shallower sources are scaled from this one. Less adds rows and columns to compute.
_SHALLOWEST_KM: Final = 0.25
# Between neighbouring sources. Finer interpolates better, but takes more runs of pygrt.
_DEPTH_RATIO: Final = 1.2
# Covers the farthest station (1,500 km) from the end of the longest fault (700 km more).
_REACH_KM: Final = 2500.0
# Distances are even in asinh(distance / depth): fine above the source, logarithmic far from it.
_STEP: Final = 0.05
# Enough for the shallowest source to reach that far, and a node beyond to interpolate to.
_DISTANCES: Final = math.ceil(math.asinh(_REACH_KM / _SHALLOWEST_KM) / _STEP) + 2
# Further out the integral is slow, and the field is taken to fall as in a half-space.
_FARTHEST_DEPTHS: Final = 600.0
# The power of distance by which each of FUNDAMENTALS falls there.
_FAR_POWERS: Final = np.array([2, 2, 4, 3, 3, 2, 2, 2])
_INSIDE_KM: Final = 1e-3  # keeps a source off an interface, where its field jumps

Progress = Callable[[Sequence[float]], Iterable[float]]


class Layer(NamedTuple):
    top_km: float
    vp_km_s: float
    vs_km_s: float
    density_g_cm3: float

    @property
    def rigidity_pa(self) -> float:
        return self.density_g_cm3 * self.vs_km_s**2 * 1e9


@dataclass(frozen=True, slots=True)
class LayeredEarth:
    layers: tuple[Layer, ...]
    depths_km: Floats
    table: Floats  # [fundamental, depth, distance], times the squared distance from the source

    @property
    def name(self) -> str:
        return "layered"

    def rigidity_pa(self, depth_km: Floats) -> Floats:
        index = np.searchsorted([layer.top_km for layer in self.layers[1:]], depth_km, "right")
        return np.asarray(np.array([layer.rigidity_pa for layer in self.layers])[index])

    def fundamentals(self, distance_km: Floats, depth_km: Floats) -> Floats:
        depth_km = np.maximum(depth_km, _INSIDE_KM)
        depths = len(self.depths_km)
        row = np.interp(np.log(depth_km), np.log(self.depths_km), np.arange(depths))
        row = np.minimum(row, depths - 1.000001)
        column = np.minimum(np.arcsinh(distance_km / depth_km) / _STEP, _DISTANCES - 1.000001)
        down, out = row % 1, column % 1
        cell = row.astype(int) * _DISTANCES + column.astype(int)
        flat = self.table.reshape(len(FUNDAMENTALS), -1)
        scaled = (
            flat.take(cell, axis=1) * ((1 - down) * (1 - out))
            + flat.take(cell + 1, axis=1) * ((1 - down) * out)
            + flat.take(cell + _DISTANCES, axis=1) * (down * (1 - out))
            + flat.take(cell + _DISTANCES + 1, axis=1) * (down * out)
        )
        return np.asarray(scaled / (distance_km**2 + depth_km**2))


def layered_earth(layers: Sequence[Layer], progress: Progress = iter) -> LayeredEarth:
    """The first layer begins at the surface and the last has no bottom."""
    depths_km = _source_depths_km(layers)
    key = hashlib.sha256(np.array(layers, dtype=float).tobytes()).hexdigest()[:24]
    path = cache_directory() / "greens" / f"v{TABLE_VERSION}-{key}.npz"
    table = _load(path)
    if table is None:
        rows = [_table_row(layers, depth_km) for depth_km in progress(depths_km)]
        table = np.stack(rows, axis=1)
        _save(path, table)
    return LayeredEarth(tuple(layers), np.array(depths_km), table)


def _source_depths_km(layers: Sequence[Layer]) -> list[float]:
    edges_km = [_SHALLOWEST_KM, *(layer.top_km for layer in layers), DEEPEST_KM]
    edges_km = sorted({edge for edge in edges_km if _SHALLOWEST_KM <= edge <= DEEPEST_KM})
    depths_km: set[float] = set()
    for top_km, bottom_km in itertools.pairwise(edges_km):
        count = math.ceil(math.log(bottom_km / top_km, _DEPTH_RATIO)) + 1
        depths_km.update(np.geomspace(top_km + _INSIDE_KM, bottom_km - _INSIDE_KM, count).tolist())
    return sorted(depths_km)


def _load(path: Path) -> Floats | None:
    """A damaged file fails the archive's checksum, and the table is computed again."""
    try:
        with np.load(io.BytesIO(path.read_bytes())) as archive:
            return np.asarray(archive["table"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _save(path: Path, table: Floats) -> None:
    with contextlib.suppress(OSError):  # a read-only or full disk costs only time
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, table=table)


def _table_row(layers: Sequence[Layer], depth_km: float) -> Floats:
    all_km = depth_km * np.sinh(np.arange(_DISTANCES) * _STEP)
    wanted = int(np.searchsorted(all_km, min(_REACH_KM, _FARTHEST_DEPTHS * depth_km))) + 1
    distance_km = all_km[:wanted]
    # The cost of a run is its number of distances times its largest, so far ones go in bands.
    bands = np.split(distance_km, range(90, wanted - 5, 20))
    values = np.concatenate([_run_pygrt(layers, depth_km, band) for band in bands], axis=1)
    # pygrt gives 1e-20 cm per dyne cm, which is metres per GPa m km2.
    layer = [layer for layer in layers if layer.top_km <= depth_km][-1]
    scaled = values * layer.rigidity_pa / 1e9 * (distance_km**2 + depth_km**2)
    beyond = scaled[:, -1:] * (distance_km[-1] / all_km[wanted:]) ** (_FAR_POWERS[:, None] - 2)
    return np.concatenate([scaled, beyond], axis=1)


def _run_pygrt(layers: Sequence[Layer], depth_km: float, distance_km: Floats) -> Floats:
    """Through its program, since its Python class prints into our standard output."""
    from scipy.io import netcdf_file

    try:
        from pygrt.cli import find_grt
    except ImportError:
        raise InputError(
            "a layered crust needs pygrt-kit, which has no build for Linux on ARM; "
            "elsewhere: pip install 'groundshift[layered]'"
        ) from None

    model = np.array(layers, dtype=float)
    model[:, 0] = np.diff(model[:, 0], append=model[-1, 0])  # thickness; zero for the last
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "model", model, fmt="%.6f")
        np.savetxt(folder / "distances", distance_km, fmt="%.9f")
        options = ["-Mmodel", f"-D{depth_km:.6f}/0", "-Rdistances", "-L32", "-Oresult"]
        run = subprocess.run(
            [find_grt(), "static_greenfn", *options], cwd=folder, capture_output=True, check=False
        )
        if run.returncode:
            cause = (run.stderr or run.stdout).decode(errors="replace").strip()[-300:]
            raise InputError(f"pygrt cannot use these layers: {cause}")
        with netcdf_file(folder / "result", mmap=False) as result:
            return np.array([result.variables[name][0, 0, 0] for name in FUNDAMENTALS], dtype=float)
