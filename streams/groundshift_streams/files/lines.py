"""Text files as blocks of numbered lines, so that readers work on arrays in bounded memory."""

import codecs
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, Final

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.files.damage import Damage
from groundshift_streams.files.numbers import SPACE, ZERO, read_columns, read_words
from groundshift_streams.files.unpacking import Warn, open_unpacked
from groundshift_streams.gnss.satellites import SYSTEM_LETTERS, SYSTEM_SIZE
from groundshift_streams.jit import Array, Floats

BLOCK_BYTES: Final = 1 << 20  # also the limit on a header
MAX_RECORD_BYTES: Final = 4 << 20
MAX_LINE_BYTES: Final = 8192  # what lies beyond is not looked at
OTHER_SYSTEM: Final = -1
NOT_A_SATELLITE: Final = -2

_SYSTEM_OF_LETTER: Final = np.full(256, NOT_A_SATELLITE)
_SYSTEM_OF_LETTER[ord("A") : ord("Z") + 1] = OTHER_SYSTEM
_SYSTEM_OF_LETTER[list(SYSTEM_LETTERS.encode())] = range(len(SYSTEM_LETTERS))


def line_error(path: Path, number: int, cause: str) -> InputError:
    return InputError(f"{path}, line {number}: {cause}")


def quoted(text: bytes) -> str:
    return repr(text.decode("latin-1").strip()[:40])


def satellites_named(names: Array, blank_system: int = 0) -> Array:
    """Indices for rows of three characters such as `G05`, or one of the two negative marks."""
    system = np.where(names[:, 0] == SPACE, blank_system, _SYSTEM_OF_LETTER[names[:, 0]])
    tens = np.where(names[:, 1] == SPACE, 0, names[:, 1].astype(np.int64) - ZERO)
    units = names[:, 2].astype(np.int64) - ZERO
    number = 10 * tens + units
    ours = (system >= 0) & (number >= 1) & (number <= SYSTEM_SIZE)
    satellites = np.where(ours, system * SYSTEM_SIZE + number - 1, OTHER_SYSTEM)
    nonsense = (system == NOT_A_SATELLITE) | (tens < 0) | (tens > 9) | (units < 0) | (units > 9)
    return np.where(nonsense, NOT_A_SATELLITE, satellites)


class Lines:
    """Whole lines, without their line ends. Only a file's last line can be unterminated.

    `numbers` and `words` refuse the file; their `sound_` forms skip the record, and mark the rest.
    """

    def __init__(
        self, path: Path, data: bytes, first_number: int, damage: Damage, *, last: bool
    ) -> None:
        self.damage = damage
        self.path, self.data, self.first_number, self.last = path, data, first_number, last
        self.text = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(self.text == ord("\n"))
        self._whole_bytes = int(ends[-1]) + 1 if len(ends) else 0
        self.unterminated = last and bool(data[self._whole_bytes :].strip(b" \r\x00\x1a"))
        if self.unterminated:
            ends = np.append(ends, len(data))
        self.starts = np.concatenate(([0], ends + 1))[:-1]
        self.ends = ends - ((ends > self.starts) & (self.text[ends - 1] == ord("\r")))
        self.ends = np.minimum(self.ends, self.starts + MAX_LINE_BYTES)
        self._kept = len(ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, row: int) -> bytes:
        return self.data[self.starts[row] : self.ends[row]]

    def error(self, row: int, cause: str) -> InputError:
        return line_error(self.path, self.first_number + int(row), cause)

    def skip(self, row: int, cause: str, lost: str = "the record") -> None:
        self.damage.skip(self.first_number + int(row), cause, lost)

    def truncated(self, row: int) -> str:
        number = self.first_number + int(row)
        return f"{self.path}, line {number}: the file is truncated; using what comes before"

    def keep_from(self, row: int) -> None:
        """Have the next block begin with this row, whose record is not complete yet."""
        self._kept = min(int(row), len(self))

    def remainder(self) -> tuple[bytes, int]:
        """What the next block begins with, and its line number."""
        start = self.starts[self._kept] if self._kept < len(self) else self._whole_bytes
        if len(self.data) - start > MAX_RECORD_BYTES:
            raise self.error(self._kept, f"a record longer than {MAX_RECORD_BYTES >> 20} MB")
        return self.data[start:], self.first_number + self._kept

    def characters(self, rows: Array, first: int, count: int) -> Array:
        """Some columns of each row, with spaces past the end of the line."""
        positions = self.starts[rows, None] + np.arange(first, first + count)
        inside = positions < self.ends[rows, None]
        return np.where(inside, self.text.take(positions, mode="clip"), np.uint8(SPACE))

    def rows_with(self, rows: Array, marks: Mapping[int, bytes]) -> Array:
        """Those that have, in each of the columns, one of its characters."""
        for column, allowed in marks.items():
            found = self.characters(rows, column, 1)
            rows = rows[(found == np.frombuffer(allowed, np.uint8)).any(axis=1)]
        return rows

    def rows_starting(self, prefix: bytes, first_row: int = 0) -> Array:
        marks = {column: bytes([character]) for column, character in enumerate(prefix)}
        return self.rows_with(np.arange(first_row, len(self)), marks)

    def _columns(
        self, rows: Array, columns: Sequence[tuple[int, int]], *, right_aligned: bool
    ) -> tuple[Floats, dict[int, str]]:
        """The values, and by index into `rows` what is wrong."""
        values = np.empty((len(rows), len(columns)))
        spans = np.array(columns, np.int64).reshape(-1, 2)
        read_columns(self.text, self.starts[rows], self.ends[rows], spans, values)
        faults = {}
        if right_aligned:
            widths = self.ends[rows] - self.starts[rows]
            inside = (spans[:, 0] < widths[:, None]) & (widths[:, None] < spans[:, 1])
            cut = (inside & np.isfinite(values)).any(axis=1)
            cut &= self.text.take(self.ends[rows] - 1, mode="clip") != SPACE
            faults = dict.fromkeys(np.flatnonzero(cut).tolist(), "the line ends inside a number")
        if (bad := np.isinf(values)).any():
            for index in np.flatnonzero(bad.any(axis=1)).tolist():
                first, past = columns[int(bad[index].argmax())]
                found = quoted(self[rows[index]][first:past])
                faults[index] = f"{found} in columns {first + 1}-{past} is not a number"
        return values, faults

    def _words(self, rows: Array, first_column: int, count: int) -> tuple[Floats, dict[int, str]]:
        values = np.empty((len(rows), count))
        read_words(self.text, self.starts[rows] + first_column, self.ends[rows], values)
        bad = np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist()
        return values, dict.fromkeys(bad, f"expected {count} numbers after column {first_column}")

    def _refusing(self, rows: Array, values: Floats, faults: dict[int, str]) -> Floats:
        for index, cause in faults.items():
            raise self.error(rows[index], cause)
        return values

    def _skipping(
        self, rows: Array, values: Floats, faults: dict[int, str]
    ) -> tuple[Floats, Array]:
        sound = np.ones(len(rows), bool)
        for index, cause in faults.items():
            self.skip(rows[index], cause)
            sound[index], values[index] = False, np.nan
        return values, sound

    def numbers(self, rows: Array, columns: Sequence[tuple[int, int]]) -> Floats:
        """The numbers in fixed columns of each row; NaN where blank."""
        return self._refusing(rows, *self._columns(rows, columns, right_aligned=False))

    def sound_numbers(
        self, rows: Array, columns: Sequence[tuple[int, int]]
    ) -> tuple[Floats, Array]:
        """Fortran aligns numbers to the right, so one that ends early has lost digits."""
        return self._skipping(rows, *self._columns(rows, columns, right_aligned=True))

    def words(self, rows: Array, first_column: int, count: int) -> Floats:
        """The first `count` space-separated numbers from a column on."""
        return self._refusing(rows, *self._words(rows, first_column, count))

    def sound_words(self, rows: Array, first_column: int, count: int) -> tuple[Floats, Array]:
        return self._skipping(rows, *self._words(rows, first_column, count))

    def satellites(self, rows: Array, column: int) -> Array:
        """Negative for another system's, and for a record that is skipped."""
        satellites = satellites_named(self.characters(rows, column, 3))
        for row in rows[satellites == NOT_A_SATELLITE]:
            self.skip(row, f"{quoted(self[row][column : column + 3])} is not a satellite")
        return satellites


def text_chunks(file: BinaryIO, size_bytes: int) -> Iterator[bytes]:
    """One byte a character and no byte-order mark, however an editor saved the file."""
    data = file.read(size_bytes)
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    decoder = codecs.getincrementaldecoder("utf-16")("replace")
    returns_only = b"\r" in data and b"\n" not in data
    data = data.removeprefix(codecs.BOM_UTF8)
    while data:
        if utf16:
            data = decoder.decode(data).encode("latin-1", "replace")
        yield data.replace(b"\r", b"\n") if returns_only else data
        data = file.read(size_bytes)


def read_blocks(path: Path, warn: Warn) -> Iterator[Lines]:
    """At least one block; the first holds the whole header."""
    damage = Damage(path, warn)
    with open_unpacked(path, warn) as file:
        chunks = text_chunks(file, BLOCK_BYTES)
        data, number = next(chunks, b""), 1
        for following in chunks:
            lines = Lines(path, data, number, damage, last=False)
            yield lines
            kept, number = lines.remainder()
            data = kept + following
        yield Lines(path, data, number, damage, last=True)
    damage.finish()


def numbered_lines(path: Path, warn: Warn) -> Iterator[tuple[int, str]]:
    """For the small formats, which are read line by line."""
    for lines in read_blocks(path, warn):
        for row in range(len(lines)):
            yield lines.first_number + row, lines[row].decode("latin-1")


def label_of(line: bytes) -> str:
    """What a RINEX or ANTEX header line holds."""
    return line[60:].decode("latin-1").strip().upper()


def header_length(lines: Lines) -> int:
    """The number of lines up to and including END OF HEADER."""
    for row in range(len(lines)):
        if label_of(lines[row]).endswith("END OF HEADER"):
            return row + 1
    raise lines.error(max(len(lines) - 1, 0), "the header has no END OF HEADER line")


def rinex_version(lines: Lines) -> tuple[float, bytes]:
    """The version and the line that states it."""
    for row in range(min(len(lines), 10)):
        if b"RINEX VERSION" in lines[row]:
            version = float(lines.words(np.array([row]), 0, 1)[0, 0])
            if not 2 <= version < 5:
                raise lines.error(row, f"RINEX version {version:g} is not supported (2 to 4 are)")
            return version, lines[row]
    raise lines.error(0, "expected RINEX VERSION / TYPE")
