"""The header of a RINEX 2, 3 or 4 observation file, and which columns make up each signal."""

import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.files.dates import time_system, times_ns
from groundshift_streams.files.lines import (
    Lines,
    header_length,
    label_of,
    read_blocks,
    rinex_version,
)
from groundshift_streams.files.unpacking import ignore
from groundshift_streams.gnss.satellites import SYSTEM_COUNT, SYSTEM_LETTERS, parse_satellite
from groundshift_streams.gnss.signals import signal_code
from groundshift_streams.jit import Array, Floats, Vector

MAX_TYPES: Final = 160

# Where a signal's values are among a satellite's columns; -1 where the file has none.
# RINEX 2 has one phase a band, which goes with `other_code` where `code` is blank.
SIGNAL_COLUMNS: Final = np.dtype(
    [
        (name, "i8")
        for name in ("signal", "code", "phase", "doppler", "cn0", "other_signal", "other_code")
    ]
)

# RINEX 2 names no tracking mode: for each band, its codes and their usual signals, best first.
_RINEX_2_SIGNALS: Final = {
    "G": ({"C1": "1C", "P1": "1W"}, {"P2": "2W", "C2": "2X"}, {"C5": "5X"}),
    "R": ({"C1": "1C", "P1": "1P"}, {"P2": "2P", "C2": "2C"}),
    "E": ({"C1": "1X"}, {"C5": "5X"}, {"C6": "6X"}, {"C7": "7X"}, {"C8": "8X"}),
    "C": ({"C1": "2I"}, {"C2": "2I"}, {"C6": "6I"}, {"C7": "7I"}),
    "J": ({"C1": "1C"}, {"C2": "2X", "P2": "2X"}, {"C5": "5X"}),
}
_OWN_TIME_SYSTEMS: Final = {"R": "GLO", "C": "BDT"}


@dataclass(slots=True)
class ObservationHeader:
    version: float
    compact: bool  # Hatanaka
    system: str  # the file's letter; M is mixed
    time_system: str
    marker: str = ""
    antenna: str = ""  # type and radome, inner spaces kept
    antenna_serial: str = ""
    position_m: Vector | None = None  # rough at best
    antenna_offset_m: Vector = (0.0, 0.0, 0.0)  # east, north, up
    last_ns: int | None = None  # as claimed, to within the time system's offset
    types: dict[str, list[str]] = field(default_factory=dict)  # by system letter
    scales: dict[tuple[str, str], float] = field(default_factory=dict)  # type "" is all types
    glonass_channels: dict[int, int] = field(default_factory=dict)

    def update(self, lines: Lines, rows: range) -> None:
        """Take in header lines, from the top of the file or from an event."""
        letter, scale = "", 1.0
        for row in rows:
            label, raw = label_of(lines[row]), lines[row][:60]
            text = raw.decode("latin-1")
            if label == "MARKER NAME":
                with contextlib.suppress(UnicodeDecodeError):
                    text = raw.decode()
                self.marker = text.strip()
            elif label == "ANT # / TYPE":
                self.antenna_serial, self.antenna = text[:20].strip(), text[20:40].rstrip()
            elif label == "APPROX POSITION XYZ":
                x, y, z = _triple(lines, row)
                self.position_m = (x, y, z) if 6.3e6 < np.linalg.norm((x, y, z)) < 6.4e6 else None
            elif label == "ANTENNA: DELTA H/E/N":
                up, east, north = _triple(lines, row)
                self.antenna_offset_m = (east, north, up)
            elif label == "TIME OF FIRST OBS":
                self.time_system = time_system(lines, row, raw[48:51], self.time_system)
            elif label == "TIME OF LAST OBS":
                with contextlib.suppress(InputError):
                    last_ns, valid = times_ns(lines.words(np.array([row]), 0, 6))
                    self.last_ns = int(last_ns[0]) if valid[0] else None
            elif label in ("SYS / # / OBS TYPES", "# / TYPES OF OBSERV"):
                # The stated count is sometimes wrong; the list is what the writer went by.
                if text[:6].strip():
                    letter = text[0] if self.version >= 3 else ""
                    self.types[letter] = []
                self.types.setdefault(letter, []).extend(text[6:].split())
                if len(self.types[letter]) > MAX_TYPES:
                    raise lines.error(row, f"more than {MAX_TYPES} observation types")
            elif label == "SYS / SCALE FACTOR":
                if text[:6].strip():
                    letter, scale = text[0], lines.numbers(np.array([row]), [(1, 6)])[0, 0]
                if scale not in (1, 10, 100, 1000):
                    raise lines.error(row, "the scale factor must be 1, 10, 100 or 1000")
                self.scales.update({(letter, name): scale for name in text[10:].split() or [""]})
            elif label == "GLONASS SLOT / FRQ #":
                for name, channel in re.findall(r"(R[ \d]\d) +(-?\d+)", text):
                    satellite = parse_satellite(name)
                    if satellite is not None and -7 <= int(channel) <= 6:
                        self.glonass_channels[satellite] = int(channel)

    def types_of(self, letter: str) -> list[str]:
        return self.types.get(letter if self.version >= 3 else "", [])

    def column_count(self) -> int:
        return max(len(self.types_of(letter)) for letter in SYSTEM_LETTERS)

    def divisors(self) -> Floats:
        """By system and column."""
        divisors = np.ones((SYSTEM_COUNT, MAX_TYPES))
        for system, letter in enumerate(SYSTEM_LETTERS):
            for column, name in enumerate(self.types_of(letter)):
                common = self.scales.get((letter, ""), 1.0)
                divisors[system, column] = self.scales.get((letter, name), common)
        return divisors

    def signal_columns(self) -> Array:
        """SIGNAL_COLUMNS by system, padded with signal 0."""
        find = self._signals if self.version >= 3 else self._rinex_2_signals
        found = [list(find(letter).values()) for letter in SYSTEM_LETTERS]
        table = np.zeros((SYSTEM_COUNT, max(map(len, found))), SIGNAL_COLUMNS)
        for system, signals in enumerate(found):
            table[system, : len(signals)] = signals
        return table

    def _columns(self, letter: str, *names: str) -> list[int]:
        types = self.types_of(letter)
        return [types.index(name) if name in types else -1 for name in names]

    def _signals(self, letter: str) -> dict[str, tuple[int, ...]]:
        signals: dict[str, tuple[int, ...]] = {}
        for written in (name[1:] for name in self.types_of(letter) if name[0] in "CL"):
            # BeiDou B1I was band 1 up to version 3.02; B1C took that number in 3.04.
            old_b1 = written in ("1I", "1Q") or (written == "1X" and self.version < 3.03)
            name = f"2{written[1]}" if letter == "C" and old_b1 else written
            if signal_code(name):
                columns = self._columns(letter, *(kind + written for kind in "CLDS"))
                signals.setdefault(name, (signal_code(name), *columns, 0, -1))
        return signals

    def _rinex_2_signals(self, letter: str) -> dict[str, tuple[int, ...]]:
        signals: dict[str, tuple[int, ...]] = {}
        for codes in _RINEX_2_SIGNALS[letter]:
            present = [code for code in codes if code in self.types_of(letter)] or list(codes)
            best, other = present[0], present[-1]
            columns = self._columns(letter, best, *(kind + best[1] for kind in "LDS"))
            if max(columns[:2]) >= 0:
                fallback = (signal_code(codes[other]), *self._columns(letter, other))
                signals.setdefault(codes[best], (signal_code(codes[best]), *columns, *fallback))
        return signals


def _triple(lines: Lines, row: int) -> list[float]:
    """Writers stray from these lines' columns, so the numbers are found by their shape."""
    numbers = re.findall(rb"-?(?:\d+\.?\d*|\.\d+)", lines[row][:60])
    return [*map(float, numbers), 0.0, 0.0, 0.0][:3]


def parse_observation_header(lines: Lines) -> tuple[ObservationHeader, int]:
    """The header and its number of lines."""
    version, first_line = rinex_version(lines)
    system = first_line[40:41].decode("latin-1").strip() or "G"
    compact = b"CRINEX VERS" in lines[0]
    header = ObservationHeader(version, compact, system, _OWN_TIME_SYSTEMS.get(system, "GPS"))
    length = header_length(lines)
    header.update(lines, range(length))
    if not header.signal_columns().size:
        raise lines.error(length - 1, "the header lists no code or phase of a supported system")
    return header, length


def read_observation_header(path: Path) -> ObservationHeader:
    return parse_observation_header(next(read_blocks(path, ignore)))[0]
