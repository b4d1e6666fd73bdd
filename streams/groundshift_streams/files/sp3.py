"""SP3 orbits, versions a to d. Rows are keyed by their own satellite, not by the header's list."""

from pathlib import Path
from typing import Final

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.files.dates import sound_times_ns, time_system
from groundshift_streams.files.lines import Lines, quoted, read_blocks
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.products import PreciseOrbits
from groundshift_streams.gnss.satellites import SATELLITE_COUNT
from groundshift_streams.jit import Array, Floats

MAX_EPOCHS: Final = 25_000

_COLUMNS: Final = ((4, 18), (18, 32), (32, 46), (46, 60))
_MISSING_CLOCK_US: Final = 999_999.0
_LINE_STARTS: Final = list(b"#+%/*PVE \x1a")


def _keyed(lines: Lines, heads: Array, rows: Array) -> tuple[Array, Array, Array]:
    """The rows of our satellites, with their epochs and satellites.

    Where an epoch line is lost, its positions repeat the satellites of the epoch before.
    """
    epochs, satellites = np.searchsorted(heads, rows) - 1, lines.satellites(rows, 1)
    ours = satellites >= 0
    rows, epochs, satellites = rows[ours], epochs[ours], satellites[ours]
    kept = np.zeros(len(rows), bool)
    kept[np.unique(epochs * SATELLITE_COUNT + satellites, return_index=True)[1]] = True
    kept &= epochs >= 0
    for row in rows[~kept][np.unique(epochs[~kept], return_index=True)[1]]:
        lines.skip(row, "an epoch line is missing before this position", "that epoch")
    return rows[kept], epochs[kept], satellites[kept]


def _spliced(times: Array, sizes: Array, damaged: Array) -> Array:
    """Epochs that are out of shape and come before a gap: their end may be a later one's."""
    if len(times) < 3:
        return np.zeros(len(times), bool)
    steps = np.diff(times, append=times[-1])
    spliced: Array = (steps > 1.5 * np.median(steps)) & (damaged | (sizes != np.median(sizes)))
    return spliced


def _epochs(lines: Lines, past_row: int, system: str) -> tuple[Array, Floats]:
    """Times, and x, y, z and clock in the file's units."""
    every_row = np.arange(past_row)
    marks = lines.characters(every_row, 0, 1)[:, 0]
    for row in every_row[~np.isin(marks, _LINE_STARTS)]:
        lines.skip(row, f"{quoted(lines[row])} is no SP3 record", "the line")
    heads, rows = every_row[marks == ord("*")], every_row[marks == ord("P")]
    if len(heads) > MAX_EPOCHS:
        raise lines.error(heads[MAX_EPOCHS], f"more than {MAX_EPOCHS:,} epochs")
    rows, epochs, satellites = _keyed(lines, heads, rows)
    numbers, sound = lines.sound_numbers(rows, _COLUMNS)
    cut = sound & np.isnan(numbers[:, :3]).any(axis=1)
    for row in rows[cut]:
        lines.skip(row, "the position is incomplete")
    values = np.full((len(heads), SATELLITE_COUNT, 4), np.nan)
    values[epochs[~cut], satellites[~cut]] = numbers[~cut]
    calendar, legible = lines.sound_words(heads, 1, 6)
    times, valid = sound_times_ns(lines, heads[legible], calendar[legible], system, "the epoch")
    kept = np.flatnonzero(legible)
    valid &= np.isin(kept, epochs)  # a repeated epoch line must not hide its positions
    times, kept = times[valid], kept[valid]
    spliced = _spliced(times, np.diff(heads, append=past_row)[kept], np.isin(kept, epochs[~sound]))
    for row in heads[kept[spliced]]:
        lines.skip(
            row, "lines are lost after this one, so positions may be of a later time", "the epoch"
        )
    return times[~spliced], values[kept[~spliced]]


def read_orbits(path: Path, warn: Warn) -> PreciseOrbits:
    blocks, system = [], ""
    for lines in read_blocks(path, warn):
        if not system:
            named = [(row, lines[row][9:12]) for row in lines.rows_starting(b"%c")]
            row, name = named[0] if named else (0, b"")
            system = time_system(lines, row, name.replace(b"ccc", b""))
        past_row = len(lines)
        if not lines.last:
            past_row = max(lines.rows_starting(b"*"), default=past_row)
            lines.keep_from(past_row)
        elif not len(lines.rows_starting(b"EOF")):
            past_row -= lines.unterminated
            warn(lines.truncated(past_row))
        blocks.append(_epochs(lines, past_row, system))
        if sum(len(times) for times, _ in blocks) > MAX_EPOCHS:
            raise lines.error(past_row, f"more than {MAX_EPOCHS:,} epochs")
    times, order = np.unique(np.concatenate([times for times, _ in blocks]), return_index=True)
    if not len(times):
        raise InputError(f"{path}: the SP3 file holds no epochs")
    values = np.concatenate([values for _, values in blocks])[order]
    positions_m, clocks_s = 1e3 * values[..., :3], 1e-6 * values[..., 3]
    positions_m[~(np.abs(positions_m) > 0).any(axis=2)] = np.nan
    clocks_s[np.abs(values[..., 3]) >= _MISSING_CLOCK_US] = np.nan
    return PreciseOrbits(times, positions_m, clocks_s)
