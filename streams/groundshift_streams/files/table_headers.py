"""Finds a table's header: its line, its delimiter, and each column's meaning."""

import csv
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, NamedTuple

from groundshift_streams.errors import InputError
from groundshift_streams.files.table_columns import (
    SIGMA_WORDS,
    WEAK_RANK,
    Column,
    name_keys,
    spellings,
    title_key,
)
from groundshift_streams.files.table_units import Field, settle_units, with_unit_row
from groundshift_streams.files.text import from_code_page

SPACES: Final = " "
_DELIMITERS: Final = (",", ";", "\t", "|", SPACES)
_COMMENT_MARKS: Final = "\ufeff#%*"
_RULE: Final = re.compile(r"[\s|:+,;*#]*[-=_]{3}[-=_\s|:+,;]*")
_CELL_ERROR: Final = re.compile(r"\s*#(N/A|NAME\?|[A-Z/0]+!)")  # a spreadsheet's, not a comment
_BARE_SIGMA: Final = re.compile(rf"({'|'.join(SIGMA_WORDS)})([cm]?m)?")
_MINUTES: Final = ("min", "minutes", "m", "分")
_SECONDS: Final = ("sec", "seconds", "s", "秒")
_SIDES: Final = ("hem", "hemi", "hemisphere", "dir", "direction", "ns", "ew")


class MissingColumns(InputError):
    """No line names all the columns that are needed."""


class NoHeader(MissingColumns):
    """Nor does any line look like a header."""


@dataclass(frozen=True, slots=True)
class Header:
    index: int  # of its last line, from 0
    delimiter: str
    titles: list[str]
    fields: list[Field]
    date_index: int | None  # a column of dates that goes with a column of clock times

    def unused(self) -> list[int]:
        used = {at for field in self.fields for at in (field.index, *field.parts)}
        return [at for at in range(len(self.titles)) if at not in used | {self.date_index}]


class _Line(NamedTuple):
    """One way to read a line as a header."""

    row: int
    delimiter: str
    titles: list[str]
    found: list[list[Field]]  # for each column that it names, the candidates


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def is_remark(line: str, delimiter: str) -> bool:
    """A comment or a ruled line. GMT and GLOBK, which align with spaces, have more marks."""
    marks = ("#", "```", "%", "*", ">") if delimiter == SPACES else ("#", "```")
    commented = line.lstrip().startswith(marks) and not _CELL_ERROR.match(line)
    return commented or bool(_RULE.fullmatch(line))


def _titles(line: str, delimiter: str, width: int | None = None) -> list[str]:
    """`width` is that of the rows: it tells `E +-`, one title, from `dE +-`, which are two."""
    text = from_code_page(line).lstrip(_COMMENT_MARKS)
    titles = [title.strip() for title in split_cells(text, delimiter)]
    if delimiter != SPACES:
        return titles
    text = re.sub(r" (?=[(\[])", "", " ".join(titles))  # "East (mm)" is one title
    if len(text.split()) != width:
        text = re.sub(r" (?=\+/?-|±)", "", text)
    return text.split()


def _keys(titles: list[str], columns: Sequence[Column]) -> list[str]:
    """Where each value is followed by a bare `+-` or `sigma`, that is its sigma."""
    keys = [title_key(title) for title in titles]
    bare = {at: found for at, key in enumerate(keys) if (found := _BARE_SIGMA.fullmatch(key))}
    if len(bare) > 1 and not any(at == 0 or at - 1 in bare for at in bare):
        for (at, found), column in itertools.product(bare.items(), columns):
            if column.vector and keys[at - 1] in spellings(column):
                keys[at] = "sigma" + min(name_keys(column), key=name_keys(column).__getitem__)
                keys[at] += found[2] or ""
    return keys


def _angle_parts(column: Column, keys: list[str]) -> tuple[int, ...]:
    """Minutes, seconds and hemisphere in columns of their own."""

    def find(words: Sequence[str]) -> list[int]:
        wanted = {name + word for name in name_keys(column) for word in words}
        return [at for at, key in enumerate(keys) if key in wanted][:1]

    minutes = [] if find(["max"]) else find(_MINUTES)
    return (*minutes, *(find(_SECONDS) if minutes else ()), *find(_SIDES))


def _read_line(row: int, delimiter: str, titles: list[str], columns: Sequence[Column]) -> _Line:
    keys, found = _keys(titles, columns), []
    for column in columns:
        known = spellings(column)
        places = [at for at, key in enumerate(keys) if key in known]
        parts = _angle_parts(column, keys) if places and column.hemispheres else ()
        if places := [at for at in places if at not in parts]:
            found.append([Field(column, at, titles[at], *known[keys[at]], parts) for at in places])
    return _Line(row, delimiter, titles, found)


def _choose(candidates: list[Field], place: str) -> Field:
    """`station` beats `name`, but nothing decides between `east_m` and `east_mm`."""
    strong = [field for field in candidates if field.rank < WEAK_RANK]
    best, *others = sorted(strong or candidates, key=lambda field: field.rank)
    if others and (others[0].rank == best.rank or (best.rank and best.column.kind == "number")):
        raise InputError(
            f"{place}: both {best.title!r} and {others[0].title!r} "
            f"could be {best.column.name}; remove or rename one"
        )
    return best


def _assign(line: _Line, place: str) -> list[Field]:
    """A title serves only the first column to take it: `east` is no velocity, `ns` no sigma."""
    fields: dict[int, Field] = {}
    for candidates in line.found:
        free = [field for field in candidates if field.index not in fields]
        value = candidates[0].column.sigma_of
        # `sigma_h` goes with `dH`; beside `dU` it may be the horizontal one.
        if value and not any(
            f.column.name == value and f.rank == WEAK_RANK for f in fields.values()
        ):
            free = [field for field in free if field.rank < WEAK_RANK]
        if free:
            chosen = _choose(free, place)
            fields[chosen.index] = chosen
    for at, field in fields.items():  # a column `E/W` that is no offset holds the hemisphere
        letters = field.column.hemispheres.lower()
        for other, title in enumerate(line.titles):
            if letters and other not in fields and title_key(title) == letters:
                fields[at] = replace(field, parts=(*field.parts, other))
    return list(fields.values())


def _check_complete(
    line: _Line, fields: list[Field], columns: Sequence[Column], path: Path
) -> None:
    present = {field.column for field in fields}
    missing = [column.name for column in columns if column.required and column not in present]
    if not fields:
        wanted = ",".join(missing or [column.name for column in columns])
        raise NoHeader(f"{path}: no header found; the first row should be like {wanted}")
    if missing:
        named = ", ".join(title[:40] for title in line.titles[:30])
        if "east_m" in missing and any(re.match("d?x", title_key(one)) for one in line.titles):
            named += ". If x and y are east and north, call them so; ECEF ones must be rotated"
        kind = MissingColumns if len(fields) > 1 else NoHeader
        place = f"{path}, line {line.row + 1}"
        raise kind(f"{place}: no column for {', '.join(missing)}; the header has {named}")


def _first_row(lines: Sequence[str], start: int, delimiter: str) -> int:
    rows = range(start, len(lines))
    filled = (
        at for at in rows if re.search(r"\w", lines[at]) and not is_remark(lines[at], delimiter)
    )
    return next(filled, len(lines))


def _best_line(lines: Sequence[str], columns: Sequence[Column]) -> _Line:
    best = _Line(0, ",", [], [])
    for (row, text), delimiter in itertools.product(enumerate(lines), _DELIMITERS):
        if delimiter not in text and delimiter not in (",", SPACES):
            continue
        line = _read_line(row, delimiter, _titles(text, delimiter), columns)
        if line.found and delimiter == SPACES:
            rows = (one for one in lines[row + 1 :] if re.search(r"\d\.\d", one))
            width = len(next(rows, "").split())
            line = _read_line(row, delimiter, _titles(text, delimiter, width), columns)
        # A title in words may name columns too; a real header wins the tie.
        if (len(line.found), delimiter != SPACES) > (len(best.found), best.delimiter != SPACES):
            best = line
    return best


def find_header(
    lines: Sequence[str], columns: Sequence[Column], path: Path, titles: Sequence[str] = ()
) -> Header:
    """The line that names most of the columns. Titles and remarks may stand above it.

    `titles` are those of a file that has no header, and spaces between its cells.
    """
    line = _read_line(-1, SPACES, list(titles), columns) if titles else _best_line(lines, columns)
    place = f"{path}, line {line.row + 1}" if line.row >= 0 else str(path)
    fields, last = _assign(line, place), line.row
    _check_complete(line, fields, columns, path)
    first_row = _first_row(lines, line.row + 1, line.delimiter)
    for row in range(line.row + 1, min(first_row + 1, len(lines))):
        cells, aligned = _titles(lines[row], line.delimiter), line.delimiter == SPACES
        if aligned:
            cells = from_code_page(lines[row]).lstrip(_COMMENT_MARKS).split()
        if rescaled := with_unit_row(fields, line.titles, cells, aligned=aligned):
            fields, last = rescaled, row
            break
    remarks = {row + 1: lines[row] for row in range(first_row) if row not in (line.row, last)}
    fields = settle_units(fields, remarks, place)
    taken = {field.index for field in fields}
    timed = any(field.column.kind == "time" for field in fields)
    dates = [at for at, title in enumerate(line.titles) if title_key(title) == "date"]
    date_index = next((at for at in dates if timed and at not in taken), None)
    return Header(last, line.delimiter, line.titles, fields, date_index)
