"""Compact RINEX 1.0 and 3.0, decoded straight to numbers.

Going by way of RINEX text costs several times as much, and loses the line numbers.
Source: Hatanaka (2008), Bulletin of the Geographical Survey Institute 55, 21-30.
"""

import math
import re
from typing import Final

import numpy as np

from groundshift_streams.files.lines import Lines
from groundshift_streams.files.numbers import MINUS, SPACE, ZERO
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_SIZE, satellite_name
from groundshift_streams.jit import Array, Floats, kernel

_AMPERSAND: Final = 38
_MAX_ORDER: Final = 5
_MAX_DIGITS: Final = 17
_CHANGES: Final = re.compile(rb"[^ ]+")

# One observation type of one satellite. `order` counts the differences held; -1 is no arc.
_ARC: Final = np.dtype(
    [("differences", "i8", _MAX_ORDER + 1), ("order", "i1"), ("top_order", "i1"), ("lli", "u1")],
    align=True,
)


def patched(previous: bytes, changes: bytes) -> bytes:
    """An epoch line from the one before: a space keeps a character, and `&` blanks it."""
    line = bytearray(previous.ljust(len(changes)))
    for change in _CHANGES.finditer(changes):
        line[change.start() : change.end()] = change[0].replace(b"&", b" ")
    return bytes(line)


@kernel
def _decode_line(text: Array, position: int, end: int, arcs: Array, values: Floats) -> bool:
    for column in range(len(arcs)):
        arc = arcs[column]
        if position >= end or text[position] == SPACE:
            arc["order"] = -1
            position += 1
            continue
        if position + 1 < end and text[position + 1] == _AMPERSAND:
            if not ZERO <= text[position] <= ZERO + _MAX_ORDER:
                return False
            arc["order"], arc["top_order"] = 0, text[position] - ZERO
            position += 2
        elif arc["order"] < 0:
            return False
        elif arc["order"] < arc["top_order"]:
            arc["order"] += 1
        negative = position < end and text[position] == MINUS
        position += negative
        number, first = 0, position
        while position < end and text[position] != SPACE:
            if not ZERO <= text[position] <= ZERO + 9 or position - first >= _MAX_DIGITS:
                return False
            number = 10 * number + int(text[position]) - ZERO
            position += 1
        if position == first:
            return False
        position += 1
        differences = arc["differences"]
        differences[arc["order"]] = -number if negative else number
        for order in range(arc["order"], 0, -1):
            differences[order - 1] += differences[order]
        values[column] = differences[0] / 1000.0
    for column in range(min(len(arcs), (end - position + 1) // 2)):
        if text[position + 2 * column] != SPACE:
            arcs[column]["lli"] = text[position + 2 * column]
    return True


@kernel
def _decode_lines(
    text: Array,
    starts: Array,
    ends: Array,
    satellites: Array,
    serials: Array,
    type_counts: Array,
    blank_clears_flags: bool,
    last_serials: Array,
    arcs: Array,
    values: Floats,
    indicators: Floats,
    damaged: Array,
) -> None:
    """A line that cannot be decoded ends its satellite's arcs."""
    for line in range(len(starts)):
        satellite = satellites[line]
        own = arcs[satellite, : type_counts[satellite // SYSTEM_SIZE]]
        if last_serials[satellite] != serials[line] - 1:
            for column in range(len(own)):
                own[column]["order"], own[column]["lli"] = -1, SPACE
        last_serials[satellite] = serials[line]
        if not _decode_line(text, starts[line], ends[line], own, values[line]):
            damaged[line] = True
            for column in range(len(own)):
                own[column]["order"], values[line, column] = -1, math.nan
        for column in range(len(own)):
            if blank_clears_flags and own[column]["order"] < 0:
                own[column]["lli"] = SPACE
            digit = int(own[column]["lli"]) - ZERO
            indicators[line, column] = digit if 0 <= digit <= 9 else math.nan


class Arcs:
    """The running differences of every satellite."""

    def __init__(self, type_counts: list[int], rinex_version: float) -> None:
        self._type_counts = np.array(type_counts, np.int64)
        self._blank_clears_flags = rinex_version < 3
        self._last_serials = np.full(SATELLITE_COUNT, -1, np.int64)
        self._damaged_serials: dict[int, int] = {}  # the latest, by satellite
        self._arcs = np.zeros((SATELLITE_COUNT, max(type_counts)), _ARC)

    def decode(
        self, lines: Lines, rows: Array, satellites: Array, serials: Array
    ) -> tuple[Floats, Floats]:
        """Values and loss-of-lock indicators. Arcs carry on while the epochs' serials count up."""
        values = np.full((len(rows), self._arcs.shape[1]), np.nan)
        indicators = np.empty_like(values)
        damaged = np.zeros(len(rows), bool)
        _decode_lines(
            lines.text,
            lines.starts[rows],
            lines.ends[rows],
            satellites,
            serials,
            self._type_counts,
            self._blank_clears_flags,
            self._last_serials,
            self._arcs,
            values,
            indicators,
            damaged,
        )
        for row, satellite, serial in zip(
            rows[damaged], satellites[damaged].tolist(), serials[damaged].tolist(), strict=True
        ):
            if self._damaged_serials.get(satellite) != serial - 1:
                lost = f"{satellite_name(satellite)}, until its differences start afresh,"
                lines.skip(row, "damaged Hatanaka data", lost)
            self._damaged_serials[satellite] = serial
        return values, indicators
