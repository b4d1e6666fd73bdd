"""The one reader for station lists, offsets, displacements and every other table."""

import contextlib
import csv
import itertools
import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.files.table_angles import read_angles
from groundshift_streams.files.table_cells import CellError, NumberReader, read_name, read_times
from groundshift_streams.files.table_columns import Column as Column
from groundshift_streams.files.table_columns import sigma_of
from groundshift_streams.files.table_headers import (
    SPACES,
    Header,
    MissingColumns,
    find_header,
    is_remark,
    split_cells,
)
from groundshift_streams.files.table_units import Field
from groundshift_streams.files.text import MAX_LINE_CHARACTERS, from_code_page, line_batches
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.files.workbooks import is_workbook, read_sheets
from groundshift_streams.jit import Array, Floats

MAX_TABLE_BYTES: Final = 4 << 30
MAX_ROWS: Final = 20_000_000
MAX_DISTINCT_CHARACTERS: Final = 64 << 20  # of names and times together
_HEADER_LINES: Final = 100
_UNCLOSED: Final = "a quotation mark is never closed"

_MOST_TITLES_NAMED: Final = 50

log_warning: Final[Warn] = logging.getLogger(__name__).warning

STATION: Final = Column(
    "station",
    (
        *("station_id", "station_code", "site", "site_id", "sta", "stn", "id", "station_name"),
        *("name", "site_code", "site_name", "局番号", "観測局番号", "点番号", "観測局", "観測点"),
    ),
    "text",
    weak_aliases=("code",),
)
TIME: Final = Column("time", ("datetime", "timestamp", "utc", "utc_time", "epoch", "date"), "time")
LONGITUDE: Final = Column("longitude", ("lon", "long", "lng", "経度"), hemispheres="EW")
LATITUDE: Final = Column("latitude", ("lat", "緯度"), hemispheres="NS")
HEIGHT: Final = Column(
    "height_m",
    ("ellipsoidal_height", "ellipsoid_height", "h", "hgt", "ht", "楕円体高"),
    weak_aliases=("elevation", "elev", "altitude", "alt", "標高"),  # often above sea level
)


def _component(name: str, letter: str, others: tuple[str, ...], japanese: str) -> Column:
    aliases = (letter, f"d{letter}", *others, f"d_{name}", f"{name}_offset")
    return Column(f"{name}_m", (*aliases, japanese, f"{japanese}成分"), vector="displacement")


EAST: Final = _component("east", "e", ("ue", "ew"), "東西")
NORTH: Final = _component("north", "n", ("un", "ns"), "南北")
UP: Final = replace(
    _component("up", "u", ("uz", "ud", "vertical", "vert"), "上下"), weak_aliases=("dz", "dh")
)
SIGMA_EAST: Final = sigma_of(EAST, ("east", *EAST.aliases), ("ve",))
SIGMA_NORTH: Final = sigma_of(NORTH, ("north", *NORTH.aliases), ("vn",))
SIGMA_UP: Final = sigma_of(UP, ("up", *UP.aliases), ("z", "dz", "h", "dh", "vu", "vz"))


@dataclass(frozen=True, slots=True)
class Table:
    """Columns by their wanted names, in the wanted units."""

    path: Path
    lines: Array  # the line in the file of each row
    fields: dict[str, Field]  # how each was titled
    _values: dict[str, Array]  # for text, indices into `_texts`
    _texts: dict[str, list[str]]

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def numbers(self, name: str) -> Floats:
        """NaN for a blank cell, and all through an optional column that is absent."""
        return self._values[name] if name in self else np.full(len(self), np.nan)

    def times_ns(self, name: str) -> Array:
        return self._values[name]

    def categories(self, name: str) -> tuple[list[str], Array]:
        """The distinct texts in order of appearance, and each row's index into them."""
        if name not in self:
            return [""], np.zeros(len(self), np.int64)
        return self._texts[name], self._values[name]

    def texts(self, name: str) -> list[str]:
        distinct, indices = self.categories(name)
        return [distinct[index] for index in indices.tolist()]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")


class _Builder:
    """Gathers a table batch by batch. Each distinct name or time is parsed only once."""

    def __init__(self, path: Path, header: Header, warn: Warn) -> None:
        self._path, self._header, self._warn = path, header, warn
        self._numbers = NumberReader(header.delimiter)
        self._lines: list[Array] = []
        self._parts: dict[Field, list[Array]] = {field: [] for field in header.fields}
        self._distinct: dict[Field, dict[str, int]] = {field: {} for field in header.fields}
        self._rows = self._characters = 0
        self._next_line = header.index + 2
        self._empty = {at for at in header.unused() if not header.titles[at]}  # and untitled
        self._held: list[str] = []  # a row whose quoted cell runs on into the next batch

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def _regular_columns(self, texts: list[str]) -> list[list[str]] | None:
        """The fast way, for lines that all have every cell and nothing to skip or unquote."""
        delimiter, width = self._header.delimiter, len(self._header.titles)
        joined = delimiter.join(texts)
        if (
            width == 1
            or delimiter == SPACES
            or any(odd in joined for odd in ('"', "#", "---", "===", self._header.titles[0]))
            or set(map(str.count, texts, itertools.repeat(delimiter))) != {width - 1}
        ):
            return None
        cells = joined.split(delimiter)
        columns = [cells[index::width] for index in range(width)]
        return columns if all(map(str.strip, columns[0])) else None

    def _irregular_rows(self, texts: list[str], first_line: int) -> Iterator[tuple[int, list[str]]]:
        header = self._header
        width = len(header.titles)
        needed = max((field.index for field in header.fields if field.column.required), default=0)
        numbered = enumerate(texts, first_line)
        for line, text in numbered:
            if is_remark(text, header.delimiter):
                continue
            quoted = _ends_in_quotes(text, header.delimiter)
            while quoted:  # a cell that spans lines
                if len(text) > MAX_LINE_CHARACTERS:
                    raise self._error(line, _UNCLOSED)
                if (following := next(numbered, None)) is None:
                    self._held = texts[line - first_line :]
                    return
                text += " " + following[1]
                quoted = '"' not in following[1] or _ends_in_quotes(text, header.delimiter)
            cells = [cell.strip() for cell in split_cells(text.lstrip("\ufeff"), header.delimiter)]
            if not any(cells) or cells == header.titles:
                continue
            if any(cells[width:]) or len(cells) <= needed:
                hint = "; with decimal commas, put ; between cells" if len(cells) > width else ""
                if hint and header.delimiter == SPACES:
                    hint = "; put a cell that holds spaces in quotes"
                raise self._error(
                    line, f"the header has {width} cells, this row {len(cells)}{hint}"
                )
            yield line, (cells + [""] * width)[:width]

    def add(self, texts: list[str]) -> None:
        first_line = self._next_line - len(self._held)
        self._next_line += len(texts)
        texts, self._held = self._held + texts, []
        lines: Sequence[int] = range(first_line, self._next_line)
        columns: Sequence[Sequence[str]] | None = self._regular_columns(texts)
        if columns is None:
            rows = dict(self._irregular_rows(texts, first_line))
            lines, columns = list(rows), list(zip(*rows.values(), strict=True))
        if not lines:
            return
        self._rows += len(lines)
        if self._rows > MAX_ROWS:
            raise InputError(f"{self._path}: too large; the limit is {MAX_ROWS:,} rows")
        if self._characters > MAX_DISTINCT_CHARACTERS:
            limit = f"{MAX_DISTINCT_CHARACTERS:,} characters of distinct names and times"
            raise InputError(f"{self._path}: too large; the limit is {limit}")
        self._lines.append(np.array(lines))
        self._empty = {at for at in self._empty if not "".join(columns[at]).strip()}
        for field, parts in self._parts.items():
            cells = columns[field.index]
            if field.column.kind == "number":
                try:
                    parts.append(self._read_numbers(field, columns, lines))
                except CellError as error:
                    raise self._error(lines[error.position], f"{field.title}: {error}") from None
                continue
            if field.column.kind == "time" and self._header.date_index is not None:
                cells = list(map(_with_date, columns[self._header.date_index], cells))
            distinct = self._distinct[field]
            for cell in dict.fromkeys(cells):
                if cell not in distinct:
                    distinct[cell] = len(distinct)
                    self._characters += len(cell)
            parts.append(np.array(list(map(distinct.__getitem__, cells))))

    def _read_numbers(
        self, field: Field, columns: Sequence[Sequence[str]], lines: Sequence[int]
    ) -> Floats:
        cells = columns[field.index]
        if field.parts:
            cells = list(
                map(" ".join, zip(cells, *(columns[at] for at in field.parts), strict=True))
            )
        if field.column.hemispheres:
            return read_angles(self._numbers, cells, lines, field.column.hemispheres, field.scale)
        return self._numbers.read(cells, lines) * field.scale

    def ignored(self) -> list[str]:
        unused = [at for at in self._header.unused() if at not in self._empty]
        return [self._header.titles[at] or f"column {at + 1}" for at in unused]

    def _names(self, field: Field) -> list[str]:
        names = [read_name(from_code_page(cell)) for cell in self._distinct[field]]
        if field.column.required and "" in names:
            raise CellError(names.index(""), "the cell is empty")
        for position, name in enumerate(names):
            if any(character < " " for character in name):
                raise CellError(position, "the cell holds a control character")
        if any(from_code_page(cell) != cell for cell in self._distinct[field]):
            self._warn(
                f"{self._path} is not UTF-8, so column {field.column.name} was read as "
                "Windows-1252; if that garbles it, save the file as UTF-8"
            )
        return names

    def finish(self) -> Table:
        if self._held:
            raise self._error(self._next_line - len(self._held), _UNCLOSED)
        if not self._rows:
            raise InputError(f"{self._path}: there are no rows under the header")
        if doubt := self._numbers.doubt():
            raise self._error(*doubt)
        lines = np.concatenate(self._lines)
        values, texts = {}, {}
        for field, parts in self._parts.items():
            name, column = field.column.name, np.concatenate(parts)
            try:
                if field.column.kind == "time":
                    cells = [cell.strip() for cell in self._distinct[field]]
                    column = np.array(read_times(cells), np.int64)[column]
                elif field.column.kind == "text":
                    merged: dict[str, int] = {}
                    indices = [merged.setdefault(text, len(merged)) for text in self._names(field)]
                    texts[name], column = list(merged), np.array(indices)[column]
            except CellError as error:
                line = lines[np.argmax(column == error.position)]
                raise self._error(line, f"{field.title}: {error}") from None
            values[name] = column
        fields = {field.column.name: field for field in self._parts}
        return Table(self._path, lines, fields, values, texts)


def _with_date(date: str, clock: str) -> str:
    return f"{date.strip()} {clock.strip()}" if ":" in clock.strip()[:3] else clock


def _ends_in_quotes(text: str, delimiter: str) -> bool:
    return bool(text.count('"') % 2) and split_cells(text + delimiter + "x", delimiter)[-1] != "x"


def _sheet(path: Path, columns: Sequence[Column], warn: Warn) -> list[str]:
    """The lines of the one sheet that has the columns."""
    sheets = {name: lines for name, lines in read_sheets(path).items() if any(lines)}
    fitting = []
    for name, lines in sheets.items():
        with contextlib.suppress(MissingColumns):
            find_header(lines[:_HEADER_LINES], columns, path)
            fitting.append(name)
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the sheets {_listed(fitting)} could each be the table; "
            "hide or remove all but one"
        )
    if fitting and len(sheets) > 1:
        warn(f"{path}: only the sheet {fitting[0]!r} is read")
    return sheets[fitting[0]] if fitting else max(sheets.values(), key=len, default=[])


def _listed(titles: Sequence[str]) -> str:
    more = len(titles) - _MOST_TITLES_NAMED
    named = ", ".join(repr(title[:40]) for title in titles[:_MOST_TITLES_NAMED])
    return f"{named} and {more} more" if more > 0 else named


def read_table(
    path: Path,
    columns: Sequence[Column],
    warn: Warn = log_warning,
    *,
    expected: Collection[str] = (),
    titles: Sequence[str] = (),
) -> Table:
    """Read the wanted columns, and name the others. What is ambiguous is refused, not guessed.

    `expected` titles are ignored without a word. `titles` stand for a header that the file lacks.
    """
    path = Path(path)
    try:
        workbook = is_workbook(path)
        batches = (
            iter([_sheet(path, columns, warn)]) if workbook else line_batches(path, MAX_TABLE_BYTES)
        )
        head: list[str] = []
        while len(head) < _HEADER_LINES and (batch := next(batches, None)) is not None:
            head += batch
        if not any(map(str.strip, head)):
            raise InputError(f"{path}: the file is empty")
        header = find_header(head[:_HEADER_LINES], columns, path, titles)
        builder = _Builder(path, header, warn)
        for batch in itertools.chain([head[header.index + 1 :]], batches):
            builder.add(batch)
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error})") from None
    table = builder.finish()
    if ignored := [title for title in builder.ignored() if title not in expected]:
        warn(f"{path}: these columns are ignored: {_listed(ignored)}")
    return table
