"""Types for the records that kernels read and write.

A record is declared once, as a Protocol. mypy checks each use of a field against it, and
`dtype_of` lays it out for numpy and numba.
"""

from typing import Annotated, Any, Final, Protocol, SupportsIndex, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from groundshift_streams.jit import Floats

Row_co = TypeVar("Row_co", covariant=True)

Integers = NDArray[np.int64]
Singles = NDArray[np.float32]

# A field that is no plain int, float or bool is annotated with its numpy format and length.
EastNorth = Annotated[Floats, "f8", 2]
EastNorthUp = Annotated[Floats, "f8", 3]

_FORMATS: Final = {int: ("i8",), float: ("f8",), bool: ("?",)}


class Rows(Protocol[Row_co]):
    """A structured array, as a kernel sees it."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: SupportsIndex, /) -> Row_co: ...


def dtype_of(record: type) -> np.dtype[Any]:
    fields = [
        (name, *(_FORMATS.get(hint) or get_args(hint)[1:]))
        for name, hint in get_type_hints(record, include_extras=True).items()
    ]
    return np.dtype(fields, align=True)
