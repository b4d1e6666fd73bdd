"""The satellite records of RINEX clock files, versions 2.00 to 3.04."""

import re
from pathlib import Path
from typing import Final

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.files.dates import time_system, times_ns
from groundshift_streams.files.lines import Lines, header_length, quoted, read_blocks
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.products import PreciseClocks
from groundshift_streams.gnss.satellites import SATELLITE_COUNT
from groundshift_streams.jit import Array, Floats

MAX_EPOCHS: Final = 100_000

_WHOLE_LINE: Final = re.compile(rb"[EDed][+-]\d\d\s*$")
_LINE_STARTS: Final = list(b"ACDM +-.0123456789\x1a")  # of a record, or of its second line
_LARGEST_CLOCK_S: Final = (
    0.1  # real ones stay within 0.01; a number cut before its exponent is more
)


def _time_system(lines: Lines, header_rows: int) -> str:
    for row in range(header_rows):
        if b"TIME SYSTEM ID" in lines[row][60:]:
            return time_system(lines, row, lines[row][:10])
    return "GPS"


def _records(lines: Lines, rows: Array, system: str) -> tuple[Array, Array, Floats]:
    """Times, satellites and clocks."""
    satellites = lines.satellites(rows, 3)
    rows, satellites = rows[satellites >= 0], satellites[satellites >= 0]
    # By words, because 3.04 widens the name and shifts what follows: date, count, clock.
    words, legible = lines.sound_words(rows, 6, 8)
    changed = np.ones(len(rows), bool)
    changed[1:] = (words[1:, :6] != words[:-1, :6]).any(axis=1)
    times, valid = (part[np.cumsum(changed) - 1] for part in times_ns(words[changed, :6], system))
    sound = valid & (np.abs(words[:, 7]) < _LARGEST_CLOCK_S)
    for row in rows[legible & ~sound]:
        lines.skip(row, "the time or the clock is not valid")
    return times[sound], satellites[sound], words[sound, 7]


def read_clocks(path: Path, warn: Warn) -> PreciseClocks:
    blocks, system = [], ""
    epochs_ns: Array = np.empty(0, np.int64)
    for lines in read_blocks(path, warn):
        first_row = 0
        if not system:
            first_row = header_length(lines)
            system = _time_system(lines, first_row)
        rows = np.arange(first_row, len(lines))
        for row in rows[~np.isin(lines.characters(rows, 0, 1)[:, 0], _LINE_STARTS)]:
            lines.skip(row, f"{quoted(lines[row])} is no clock record", "the line")
        rows = lines.rows_starting(b"AS ", first_row)
        if lines.unterminated and not _WHOLE_LINE.search(lines[len(lines) - 1]):
            warn(lines.truncated(len(lines) - 1))
            rows = rows[rows < len(lines) - 1]
        blocks.append(_records(lines, rows, system))
        epochs_ns = np.union1d(epochs_ns, blocks[-1][0])
        if len(epochs_ns) > MAX_EPOCHS:
            raise lines.error(len(lines) - 1, f"more than {MAX_EPOCHS:,} epochs")
    if not len(epochs_ns):
        raise InputError(f"{path}: the clock file holds no satellite clocks (AS records)")
    clocks_s = np.full((len(epochs_ns), SATELLITE_COUNT), np.nan)
    for times, satellites, values_s in blocks:
        clocks_s[np.searchsorted(epochs_ns, times), satellites] = values_s
    return PreciseClocks(epochs_ns, clocks_s)
