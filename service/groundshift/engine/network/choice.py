"""Which stations serve as references, and for whom. Every worker comes to the same answer."""

import zlib
from collections.abc import Sequence
from typing import Final

import numpy as np

from groundshift.engine.network.estimate import REFERENCES
from groundshift_streams.jit import Array, Floats

_CELL_M: Final = 50e3  # references nearer together tell the same, and only add traffic
_PER_CELL: Final = 3  # so that one of them has two others to be checked by
# After the nearest, the nearest beyond each of these: some are still while the others shake.
_RINGS_M: Final = (100e3, 200e3, 400e3, 700e3)
_FARTHEST_M: Final = 1.5e6  # few satellites are in view of both beyond it


def serving(names: Sequence[str], positions_m: Floats) -> Array:
    """Indices of those that may be references: a few of each cell, by a hash of their names."""
    cells = np.floor(positions_m / _CELL_M).astype(np.int64) @ np.array([1 << 20, 1 << 10, 1])
    order = np.lexsort(([zlib.crc32(name.encode()) for name in names], cells))
    rank = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return np.asarray(order[rank < _PER_CELL])


def choose_references(users: Array, servers: Array, positions_m: Floats) -> tuple[Array, Floats]:
    """For each user, REFERENCES indices (-1 for none) and distances. None corrects itself."""
    chosen = np.full((len(users), REFERENCES), -1)
    distances_m = np.zeros(chosen.shape)
    apart_m = np.sqrt(
        sum(np.subtract.outer(axis[users], axis[servers]) ** 2 for axis in positions_m.T)
    )
    apart_m[(users[:, None] == servers) | (apart_m > _FARTHEST_M)] = np.inf
    rows = np.arange(len(users))
    beyond_m = (0.0,) * (REFERENCES - len(_RINGS_M)) + _RINGS_M
    for column, least_m in enumerate(beyond_m if len(servers) else ()):
        far_m = np.where(apart_m >= least_m, apart_m, np.inf)
        nearest = np.where(
            np.isfinite(far_m.min(axis=1)), far_m.argmin(axis=1), apart_m.argmin(axis=1)
        )
        found = np.isfinite(apart_m[rows, nearest])
        chosen[found, column], distances_m[found, column] = (
            servers[nearest[found]],
            apart_m[rows, nearest][found],
        )
        apart_m[rows, nearest] = np.inf
    return chosen, distances_m


def keep_columns(chosen: Array, distances_m: Floats, before: Array) -> None:
    """Reorder in place, so that a reference that stays keeps its column and so its history."""
    for row in np.flatnonzero((chosen != before).any(axis=1)).tolist():
        wanted = dict(zip(chosen[row].tolist(), distances_m[row].tolist(), strict=True)) | {-1: 0.0}
        kept = [place if place in wanted else -1 for place in before[row].tolist()]
        new = iter([place for place in wanted if place >= 0 and place not in kept])
        chosen[row] = [next(new, -1) if place < 0 else place for place in kept]
        distances_m[row] = [wanted[place] for place in chosen[row].tolist()]
