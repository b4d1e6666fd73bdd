"""Big-endian bit fields inside kernels.

A field is read as five whole bytes, so buffers end in PADDING_BYTES that hold no data.
"""

from typing import Final

import numpy as np

from groundshift_streams.jit import Array, kernel

PADDING_BYTES: Final = 8


@kernel
def byte_at(data: Array, index: int) -> int:
    # An unsigned index spares the test for counting from the end.
    return np.int64(data[np.uint64(index)])  # type: ignore[return-value]


@kernel
def unsigned(data: Array, bit: int, width: int) -> int:
    """A field of up to 32 bits."""
    first = bit >> 3
    word = (
        byte_at(data, first) << 32
        | byte_at(data, first + 1) << 24
        | byte_at(data, first + 2) << 16
        | byte_at(data, first + 3) << 8
        | byte_at(data, first + 4)
    )
    return word >> (40 - (bit & 7) - width) & ((1 << width) - 1)


@kernel
def measured(data: Array, bit: int, width: int) -> float:
    """A two's complement field whose most negative value means invalid, and gives NaN."""
    sign = 1 << (width - 1)
    value = unsigned(data, bit, width)
    return np.nan if value == sign else float((value ^ sign) - sign)


@kernel
def put(data: Array, bit: int, width: int, value: int) -> int:
    """Write up to 32 bits where there are zeros, and return the next bit."""
    word = (value & ((1 << width) - 1)) << (40 - (bit & 7) - width)
    for index in range(5):
        data[(bit >> 3) + index] |= word >> (32 - 8 * index) & 0xFF
    return bit + width
