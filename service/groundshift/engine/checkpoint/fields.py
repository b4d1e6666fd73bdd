"""Fields stored by name, so that a record may gain, lose or reorder others."""

import functools
import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from groundshift_streams.jit import Array
from groundshift_streams.records import bytes_of, column

Kind = Any  # a Record's class; mypy does not take `type[Record]` for hashable


@functools.cache
def _packing(kind: Kind) -> tuple[bytes, Array]:
    """The durable fields' names and types, and which of the record's bytes they are."""
    probe, described, places = np.zeros(1, kind.dtype), [], []
    for path in (field.path for field in kind.fields() if field.durable):
        own = column(probe, path)
        start = own.ctypes.data - probe.ctypes.data
        described.append((".".join(path), own.dtype.str, own.shape[1:]))
        places.append(np.arange(start, start + own.nbytes))
    return zlib.compress(json.dumps(described).encode()), np.concatenate(places)


def pack_durable(kind: Kind, record: Array) -> tuple[bytes, bytes]:
    """A description and the values, of an array of one record."""
    description, places = _packing(kind)
    return description, bytes_of(record).take(places).tobytes()


@functools.lru_cache(maxsize=8)
def _described(description: bytes) -> np.dtype[np.void]:
    fields = json.loads(zlib.decompress(description))
    return np.dtype([(name, code, tuple(shape)) for name, code, shape in fields])


def unpack_durable(kind: Kind, record: Array, description: bytes, values: bytes) -> None:
    own, places = _packing(kind)
    if description == own:
        bytes_of(record)[places] = np.frombuffer(values, np.uint8)
        return
    stored = np.frombuffer(values, _described(description))
    set_fields(record, {name: stored[name] for name in stored.dtype.names or ()})


def set_fields(record: Array, values: Mapping[str, Array]) -> None:
    """By dotted name. A field that is gone, or has another shape, is passed over."""
    for name, value in values.items():
        try:
            own = column(record, tuple(name.split(".")))
        except (ValueError, IndexError):
            continue
        if own.shape == value.shape:
            own[...] = value
