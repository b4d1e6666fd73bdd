"""Samples as stored: fixed little-endian records in whole micrometres. Part of format v1."""

from typing import Final

import numpy as np

from groundshift.engine.solutions import SOLUTION
from groundshift.store.samples import MICROMETRES_PER_M, VECTORS, micrometres
from groundshift_streams.jit import Array

PACKED: Final = np.dtype(
    [
        ("time_ns", "<i8"),
        ("method", "u1"),
        # A station's history keeps only what follows; its key and entry id say the rest.
        ("anchor_ns", "<i8"),
        ("micrometres", "<i4", 9),
        ("flags", "<u4"),
        ("orbits", "u1"),
        ("satellites", "u1"),
        ("primary", "?"),
    ]
)
HEAD_BYTES: Final = 9

_LARGEST: Final = 2**31 - 1
_UNKNOWN: Final = -(2**31)
_COPIED: Final = ("time_ns", "method", "anchor_ns", "flags", "orbits", "satellites", "primary")
LARGEST_DISPLACEMENT_M: Final = _LARGEST // MICROMETRES_PER_M


def fits(rows: Array) -> Array:
    """Which rows have a displacement that can be stored. No ground moves as far as the rest."""
    within: Array = (np.abs(rows["displacement_m"]) <= LARGEST_DISPLACEMENT_M).all(axis=1)
    return within


def pack(rows: Array) -> Array:
    packed = np.empty(len(rows), PACKED)
    for name in _COPIED:
        packed[name] = rows[name]
    whole = np.maximum(np.minimum(micrometres(rows), _LARGEST), -_LARGEST)
    whole[np.isnan(whole)] = _UNKNOWN
    packed["micrometres"] = whole
    return packed


def unpack(packed: Array, station: int | Array = 0) -> Array:
    rows = np.zeros(len(packed), SOLUTION)
    for name in _COPIED:
        rows[name] = packed[name]
    rows["station"] = station
    whole = packed["micrometres"]
    metres = np.where(whole == _UNKNOWN, np.nan, whole / MICROMETRES_PER_M)
    for index, name in enumerate(VECTORS):
        rows[name] = metres[:, 3 * index : 3 * index + 3]
    return rows
