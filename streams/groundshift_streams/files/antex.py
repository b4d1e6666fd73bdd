"""ANTEX 1.4. A file holds a thousand antennas, so only those asked for are parsed."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Final

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.files.lines import Lines, header_length, label_of, read_blocks
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.products import Antenna, AntennaBand
from groundshift_streams.gnss.satellites import SYSTEM_LETTERS, parse_satellite
from groundshift_streams.gnss.timescales import from_gps_calendar
from groundshift_streams.jit import Array

_TYPE_WIDTH: Final = 16  # the radome follows
_MAX_ANGLES: Final = 1000
_SATELLITE: Final = re.compile(r".{20}[A-Z]\d\d {17}[A-Z]\d{3}")  # its PRN and SVN


def _rows_with(lines: Lines, label: bytes) -> Array:
    rows = np.flatnonzero(lines.ends - lines.starts >= 60 + len(label))
    for column, character in enumerate(label, 60):
        rows = rows[lines.text[lines.starts[rows] + column] == character]
    return rows


def _instant_ns(lines: Lines, row: int | None) -> int | None:
    if row is None:
        return None
    try:
        *whole, second = lines[row][:60].split()
        year, month, day, hour, minute = map(int, whole)
        return from_gps_calendar(min(year, 2120), month, day, hour, minute, float(second))
    except (ValueError, OverflowError):
        raise lines.error(row, "the date or time is not valid") from None


def _band(lines: Lines, first: int, past: int, angles: int) -> AntennaBand:
    """The rows between START and END OF FREQUENCY: offset, mean pattern, pattern by azimuth."""
    if past - first < 2 or b"NOAZI" not in lines[first + 1][:8]:
        raise lines.error(first, "expected NORTH / EAST / UP and a NOAZI line")
    offset_mm = lines.numbers(np.array([first]), [(0, 10), (10, 20), (20, 30)])[0]
    columns = [(8 * index, 8 * index + 8) for index in range(1, angles + 1)]
    patterns_m = 1e-3 * lines.numbers(np.arange(first + 1, past), columns)
    if np.isnan(offset_mm).any() or np.isnan(patterns_m).any():
        raise lines.error(first, f"expected 3 offsets, and {angles} values in each pattern line")
    azimuths_deg = lines.numbers(np.arange(first + 2, past), [(0, 8)])[:, 0]
    if not np.allclose(azimuths_deg, np.linspace(0, 360, len(azimuths_deg)), atol=0.1):
        raise lines.error(first, "the pattern's azimuths do not run evenly from 0 to 360")
    x, y, z = (1e-3 * offset_mm).tolist()
    return AntennaBand((x, y, z), patterns_m[0], patterns_m[1:] if len(patterns_m) > 2 else None)


def _antenna(
    lines: Lines, first: int, past: int, band_rows: Array, span_ns: tuple[int, int] | None
) -> Antenna | None:
    """From its TYPE / SERIAL NO row on; `band_rows` are START and END OF FREQUENCY, in turn."""
    line = lines[first].decode("latin-1")
    head = {label_of(lines[row]): row for row in range(first, min(band_rows, default=past))}
    start_ns = _instant_ns(lines, head.get("VALID FROM"))
    end_ns = _instant_ns(lines, head.get("VALID UNTIL"))
    if span_ns and ((start_ns or 0) > span_ns[1] or (end_ns or span_ns[0]) < span_ns[0]):
        return None
    if "ZEN1 / ZEN2 / DZEN" not in head or len(band_rows) % 2:
        raise lines.error(first, "the antenna lacks ZEN1 / ZEN2 / DZEN or END OF FREQUENCY")
    grid_row = head["ZEN1 / ZEN2 / DZEN"]
    lowest_deg, highest_deg, step_deg = lines.words(np.array([grid_row]), 0, 3)[0].tolist()
    if not 0 < highest_deg - lowest_deg < _MAX_ANGLES * step_deg:
        raise lines.error(grid_row, "the angles make no grid")
    angles = round((highest_deg - lowest_deg) / step_deg) + 1
    bands = {}
    for opening, closing in band_rows.reshape(-1, 2).tolist():
        name = lines[opening][3:6].decode("latin-1")
        if name[0] in SYSTEM_LETTERS and name[2] in "123456789":
            key = SYSTEM_LETTERS.index(name[0]), int(name[2])
            bands[key] = _band(lines, opening + 1, closing, angles)
    satellite = parse_satellite(line[20:23]) if _SATELLITE.match(line) else None
    serial = (line[20:40] if satellite is None else line[40:50]).strip()
    return Antenna(
        line[:20].rstrip(), satellite, serial, start_ns, end_ns, lowest_deg, step_deg, bands
    )


def _check_header(lines: Lines) -> None:
    for row in range(header_length(lines)):
        label = label_of(lines[row])
        if label.startswith("ANTEX VERSION") and not lines[row].strip().startswith(b"1."):
            raise lines.error(row, "only ANTEX version 1 is supported")
        if label.startswith("PCV TYPE") and lines[row].startswith(b"R"):
            raise lines.error(row, "the calibrations are relative; absolute ones are needed")


def read_antennas(
    path: Path,
    warn: Warn,
    *,
    receivers: Collection[str] | None = None,
    span_ns: tuple[int, int] | None = None,
) -> list[Antenna]:
    """Satellites valid within the span, and the named receiver types under any radome.

    None stands for all.
    """
    types = {name[:_TYPE_WIDTH].upper().partition(" ")[0] for name in receivers or ()}
    antennas = []
    for index, lines in enumerate(read_blocks(path, warn)):
        if index == 0:
            _check_header(lines)
        firsts, pasts = _rows_with(lines, b"TYPE / SERIAL NO"), _rows_with(lines, b"END OF ANTENNA")
        band_rows = np.union1d(
            _rows_with(lines, b"START OF FREQUENCY"), _rows_with(lines, b"END OF FREQUENCY")
        )
        for first, following in zip(firsts, np.append(firsts, len(lines))[1:], strict=True):
            closing = pasts[(pasts > first) & (pasts < following)]
            if not len(closing):
                if following < len(lines):
                    lines.skip(first, "there is no END OF ANTENNA", "the antenna")
                    continue
                lines.keep_from(first)
                if lines.last:
                    warn(lines.truncated(first))
                break
            for row in closing[1:]:
                lines.skip(row, "the antenna that ends here has no TYPE / SERIAL NO", "it")
            line = lines[first].decode("latin-1")
            if _SATELLITE.match(line):
                wanted = parse_satellite(line[20:23]) is not None
            else:
                wanted = receivers is None or line[:_TYPE_WIDTH].partition(" ")[0] in types
            own_rows = band_rows[(band_rows > first) & (band_rows < closing[0])]
            try:
                if wanted and (antenna := _antenna(lines, first, closing[0], own_rows, span_ns)):
                    antennas.append(antenna)
            except InputError as error:
                lines.damage.add(f"{error}; antenna {' '.join(line[:40].split())!r} is skipped")
    return antennas
