"""Kernels that read Fortran-style numbers out of text. Blank is NaN; malformed is infinity."""

import math
from typing import Final

import numpy as np

from groundshift_streams.jit import Array, Floats, kernel

SPACE: Final = 32
MINUS: Final = 45
ZERO: Final = 48
_PLUS: Final = 43
_POINT: Final = 46
_LOWER_CASE: Final = 32
_LETTER_D: Final = 100
_LETTER_E: Final = 101
_POWERS_OF_TEN: Final = np.array([float(10**power) for power in range(128)])


@kernel
def read_number(text: Array, start: int, end: int) -> float:
    while start < end and text[start] == SPACE:
        start += 1
    if start >= end:
        return math.nan
    negative = text[start] == MINUS
    if negative or text[start] == _PLUS:
        start += 1
    mantissa, digits, power, after_point = 0, 0, 0, 0
    while start < end:
        digit = int(text[start]) - ZERO
        if 0 <= digit <= 9:
            digits += 1
            if mantissa < 100_000_000_000_000_000:
                mantissa = 10 * mantissa + digit
                power -= after_point
            else:
                power += 1 - after_point
        elif text[start] == _POINT and not after_point:
            after_point = 1
        else:
            break
        start += 1
    if start + 2 <= end and _LETTER_D <= text[start] | _LOWER_CASE <= _LETTER_E:
        sign = -1 if text[start + 1] == MINUS else 1
        start += 2 if sign < 0 or text[start + 1] == _PLUS else 1
        exponent, first = 0, start
        while start < end and start < first + 3 and ZERO <= text[start] <= ZERO + 9:
            exponent = 10 * exponent + int(text[start]) - ZERO
            start += 1
        power += sign * exponent if start > first else 1000
    while start < end and text[start] == SPACE:
        start += 1
    if start < end or not digits or abs(power) >= len(_POWERS_OF_TEN):
        return math.inf
    value: float = (
        mantissa / _POWERS_OF_TEN[-power] if power < 0 else mantissa * _POWERS_OF_TEN[power]
    )
    return -value if negative else value


@kernel
def read_columns(text: Array, starts: Array, ends: Array, columns: Array, values: Floats) -> None:
    """Fill `values[line, field]` from (first, past last) columns."""
    for line in range(len(starts)):
        for field in range(len(columns)):
            end = min(starts[line] + columns[field, 1], ends[line])
            values[line, field] = read_number(text, starts[line] + columns[field, 0], end)


@kernel
def read_words(text: Array, starts: Array, ends: Array, values: Floats) -> None:
    """Fill each row with the first numbers of a line."""
    for line in range(len(starts)):
        position = starts[line]
        for field in range(values.shape[1]):
            while position < ends[line] and text[position] == SPACE:
                position += 1
            first = position
            while position < ends[line] and text[position] != SPACE:
                position += 1
            values[line, field] = read_number(text, first, position)
