"""Records: named types for the elements of structured arrays, which is what kernels work on.

One class gives mypy the attributes, numpy the layout, and a checkpoint the durable names.
A kernel gets a record as one pointer, and writes through it.
"""

import functools
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Protocol, Self, SupportsIndex, TypeVar

import numpy as np

from groundshift_streams.jit import Array, Floats

_Value = TypeVar("_Value")
_Element = TypeVar("_Element", bound="Record")
_DURABLE = object()
_CODES = {float: "f8", int: "i8", bool: "?"}


@dataclass(frozen=True, slots=True)
class Starts:
    """Annotates a field whose first value is not zero."""

    value: float


# In an annotation, a string is numpy's code of the element and each integer is an axis.
Durable = Annotated[_Value, _DURABLE]  # stored by name, so never rename one
Float32 = Annotated[float, "f4"]
Int32 = Annotated[int, "i4"]
Byte = Annotated[int, "u1"]
Pair = Annotated[Floats, 2]
Triple = Annotated[Floats, 3]


class Records(Protocol[_Element]):
    """A row of records. As a field it takes its length: `Annotated[Records[Arc], 48]`."""

    def __getitem__(self, index: SupportsIndex) -> _Element: ...
    def __setitem__(self, index: SupportsIndex, value: _Element) -> None: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True, slots=True)
class Field:
    """One number or array of numbers, however deep it lies in a record."""

    path: tuple[str, ...]
    durable: bool
    start: float


def _parts(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """A field's type, or its elements' if it is a row of records, and its annotations."""
    kind, *notes = typing.get_args(hint) if typing.get_origin(hint) is Annotated else (hint,)
    return typing.get_args(kind)[0] if typing.get_origin(kind) is Records else kind, tuple(notes)


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Record)


class Record:
    """Subclasses only declare fields. numba cannot nest arrays of booleans, so use bytes."""

    dtype: ClassVar[np.dtype[np.void]]
    _hints: ClassVar[dict[str, tuple[Any, tuple[Any, ...]]]]

    def __init_subclass__(cls) -> None:
        cls._hints = {name: _parts(hint) for name, hint in cls.__annotations__.items()}
        layout = []
        for name, (kind, notes) in cls._hints.items():
            codes = [note for note in notes if isinstance(note, str)] or [_CODES.get(kind, "f8")]
            shape = tuple(note for note in notes if isinstance(note, int))
            layout.append((name, kind.dtype if _is_record(kind) else codes[0], shape))
        cls.dtype = np.dtype(layout, align=True)

    @classmethod
    def fields(cls) -> Iterator[Field]:
        for name, (kind, notes) in cls._hints.items():
            durable = _DURABLE in notes
            if _is_record(kind):
                for inner in kind.fields():
                    yield Field((name, *inner.path), durable or inner.durable, inner.start)
            else:
                start = next((note.value for note in notes if isinstance(note, Starts)), 0.0)
                yield Field((name,), durable, start)

    @classmethod
    @functools.cache
    def _starting(cls) -> tuple[Field, ...]:
        return tuple(field for field in cls.fields() if field.start)

    @classmethod
    def start(cls, zeroed: Array) -> Array:
        for field in cls._starting():
            column(zeroed, field.path)[...] = field.start
        return zeroed

    @classmethod
    def array(cls, *shape: int) -> Any:
        """New records: a structured array to Python, and `Records` to a kernel."""
        return cls.start(np.zeros(shape, cls.dtype))

    @classmethod
    def read(cls, element: Any) -> Self:
        """A copy with Python's own numbers, for code outside kernels."""
        return cls._of(element.item())

    @classmethod
    def _of(cls, values: tuple[Any, ...]) -> Self:
        copy = cls()
        copy.__dict__.update(zip(cls._hints, values, strict=True))
        for name, kind in cls._nested():
            copy.__dict__[name] = kind._of(copy.__dict__[name])
        return copy

    @classmethod
    @functools.cache
    def _nested(cls) -> tuple[tuple[str, type["Record"]], ...]:
        single = (name for name in cls._hints if cls.dtype[name].names)
        return tuple((name, cls._hints[name][0]) for name in single)


def column(records: Array, path: tuple[str, ...]) -> Array:
    for name in path:
        records = records[name]
    return records


def bytes_of(records: Array) -> Array:
    return records.reshape(-1).view(np.uint8)


def grown(array: Array, length: int) -> Array:
    """With zeros after it."""
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    bytes_of(longer)[: array.nbytes] = bytes_of(array)
    return longer
