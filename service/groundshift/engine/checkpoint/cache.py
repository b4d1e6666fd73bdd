"""Filters and arcs: a station's bytes, which only the same layout and models can go on from."""

import functools
import zlib

import numpy as np

from groundshift.engine.checkpoint.fields import Kind
from groundshift.engine.estimators.filter import AMBIGUITIES, STATES
from groundshift.engine.slots import SLOTS
from groundshift_streams.jit import Array, source_digest
from groundshift_streams.records import bytes_of, column

_BY_SLOT = (("tracking", "tracks"), ("tracking", "previous"), ("arcs", "of"))
_FILTERS = ("background", "ppp")


@functools.cache
def cache_key(kind: Kind) -> int:
    """Residuals from other models would step against the stored ones."""
    models = source_digest("groundshift.engine.residuals.modelling")
    return zlib.crc32(f"{kind.dtype.descr} {models}".encode())


@functools.cache
def lower_triangle(slots: int) -> Array:
    """Flat indices into a filter's covariance, as far as slots are in use."""
    rows, columns = np.tril_indices(AMBIGUITIES + slots)
    return rows * STATES + columns


def set_covariance(covariance: Array, slots: int, triangle: Array) -> None:
    covariance.put(lower_triangle(slots), triangle)
    covariance += np.tril(covariance, -1).T


@functools.cache
def _spans(kind: Kind, slots: int) -> tuple[slice, ...]:
    """The record's bytes without unused slots and the covariances."""
    probe, left_out = np.zeros(1, kind.dtype), []
    for path in (*_BY_SLOT, *((name, "filter", "covariance") for name in _FILTERS)):
        own = column(probe, path)
        start = own.ctypes.data - probe.ctypes.data
        used = own.nbytes // SLOTS * slots if path in _BY_SLOT else 0
        left_out += [start + used, start + own.nbytes]
    edges = [0, *sorted(left_out), probe.nbytes]
    return tuple(map(slice, edges[::2], edges[1::2]))


def pack_cache(kind: Kind, record: Array) -> bytes:
    station, data = record[0], bytes_of(record)
    taken = np.flatnonzero(station["tracking"]["tracks"]["taken"])
    slots = int(taken[-1]) + 1 if len(taken) else 0
    parts: list[bytes | memoryview] = [
        bytes([slots]),
        *(data[span].data for span in _spans(kind, slots)),
    ]
    for name in _FILTERS:
        own = station[name]["filter"]
        if own["time_ns"]:
            parts.append(own["covariance"].take(lower_triangle(slots)).data)
    return b"".join(parts)


def unpack_cache(kind: Kind, record: Array, cache: bytes) -> None:
    slots, stored, data = cache[0], np.frombuffer(cache, np.uint8, offset=1), bytes_of(record)
    for span in _spans(kind, slots):
        data[span], stored = np.split(stored, [span.stop - span.start])
    for name in _FILTERS:
        own = record[0][name]["filter"]
        if own["time_ns"]:
            triangle, stored = np.split(stored, [8 * len(lower_triangle(slots))])
            set_covariance(own["covariance"], slots, triangle.view(np.float64))
