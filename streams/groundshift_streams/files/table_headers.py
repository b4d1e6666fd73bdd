"""Finds a table's header: its line, its delimiter, and each column's meaning and unit."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, Literal

from groundshift_streams.errors import InputError
from groundshift_streams.files.text import from_code_page

SPACES: Final = " "
_DELIMITERS: Final = (",", ";", "\t", "|", SPACES)

_LENGTHS: Final = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6}
# Units that measure the same thing, and their sizes.
_DIMENSIONS: Final = (
    {f"{unit}_{per}": size for unit, size in _LENGTHS.items() for per in ("s", "per_s")},
    {f"{unit}_{per}": size for unit, size in _LENGTHS.items() for per in ("yr", "y", "a")},
    {"g_cm3": 1e3, "g_cc": 1e3, "kg_m3": 1.0},
    {"gpa": 1e9, "mpa": 1e6, "pa": 1.0},
    _LENGTHS
    | {
        f"{prefix}{word}": size
        for prefix, size in (("", 1.0), ("kilo", 1e3), ("centi", 1e-2), ("milli", 1e-3))
        for word in ("metre", "metres", "meter", "meters")
    },
)
# Remarks that change nothing, on columns without a unit in their name.
_REMARKS: Final = {
    "number": ("deg", "degree", "degrees", "dd", "deg_e", "deg_n", "e", "n", "wgs84"),
    "time": ("utc", "z", "gmt", "iso"),
    "text": (),
}


@dataclass(frozen=True, slots=True)
class Column:
    """A column that a reader wants. The name ends in the unit wanted; aliases have none."""

    name: str
    aliases: tuple[str, ...] = ()
    kind: Literal["number", "text", "time"] = "number"
    required: bool = True

    def optional(self) -> "Column":
        return replace(self, required=False)


@dataclass(frozen=True, slots=True)
class Field:
    """Where a column stands in a file, and what turns its unit into the one wanted."""

    column: Column
    index: int
    scale: float
    rank: int  # of the name it was found under; the column's own is 0


@dataclass(frozen=True, slots=True)
class Header:
    index: int  # of its last line, from 0
    delimiter: str
    titles: list[str]
    fields: list[Field]
    date_index: int | None  # a column of dates that goes with a column of clock times


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _key(title: str) -> str:
    """`Sigma East (mm)`, `sigma_east_mm` and `sigmaEastMm` all give `sigmaeastmm`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title).casefold())


def _spellings(column: Column) -> dict[str, tuple[float, int]]:
    stem = column.name
    scales = dict.fromkeys(_REMARKS[column.kind], 1.0)
    for sizes in _DIMENSIONS:
        unit = next((unit for unit in sizes if column.name.endswith(f"_{unit}")), None)
        if unit and column.kind == "number":
            stem = column.name.removesuffix(f"_{unit}")
            scales = {other: size / sizes[unit] for other, size in sizes.items()}
            break
    spellings: dict[str, tuple[float, int]] = {}
    for rank, name in enumerate((stem, *column.aliases)):
        for unit, scale in ({"": 1.0} | scales).items():
            spellings.setdefault(_key(name + unit), (scale, rank))
    return spellings


def _choose(candidates: list[Field], titles: list[str], place: str) -> Field:
    """`station` beats `name`, but nothing decides between `east_m` and `east_mm`."""
    best, *others = sorted(candidates, key=lambda field: field.rank)
    if others and (others[0].rank == best.rank or (best.rank and best.column.kind == "number")):
        raise InputError(
            f"{place}: both {titles[best.index]!r} and {titles[others[0].index]!r} "
            f"could be {best.column.name}; remove or rename one"
        )
    return best


def _assign(found: list[list[Field]], titles: list[str], place: str) -> list[Field]:
    """A title serves only the first column to take it: `east` is no velocity, `ns` no sigma."""
    fields: dict[int, Field] = {}
    for candidates in found:
        if free := [field for field in candidates if field.index not in fields]:
            chosen = _choose(free, titles, place)
            fields[chosen.index] = chosen
    return list(fields.values())


def _with_units(fields: list[Field], titles: list[str], cells: list[str]) -> list[Field] | None:
    """The fields rescaled, if the cells under the header are units rather than values."""
    units = dict(enumerate(map(_key, map(from_code_page, cells))))
    rescaled, named = [], False
    for field in fields:
        unit, scale = units.get(field.index), field.scale
        if unit and field.column.kind == "number":
            known = _spellings(field.column)
            stem, titled = next(iter(known)), _key(titles[field.index]) + unit
            if known.get(stem + unit, (None,))[0] != scale:  # not what the title says anyway
                if titled not in known:
                    return None
                scale, _ = known[titled]
            named = True
        rescaled.append(replace(field, scale=scale))
    return rescaled if named else None


def find_header(lines: Sequence[str], columns: Sequence[Column], path: Path) -> Header:
    """The line that names most of the columns. Titles and remarks may stand above it."""
    spellings = [_spellings(column) for column in columns]
    best: tuple[int, str, list[str], list[list[Field]]] = (0, ",", [], [])
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            text = from_code_page(line).lstrip("\ufeff#%")
            titles = [title.strip() for title in split_cells(text, delimiter)]
            if delimiter == SPACES:  # "East (mm)" is one title
                titles = re.sub(r" (?=[(\[])", "", " ".join(titles)).split()
            keys = [_key(title) for title in titles]
            found = [
                [Field(column, at, *known[key]) for at, key in enumerate(keys) if key in known]
                for column, known in zip(columns, spellings, strict=True)
            ]
            found = [candidates for candidates in found if candidates]
            # A title in words may name columns too; a real header wins the tie.
            if (len(found), delimiter != SPACES) > (len(best[3]), best[1] != SPACES):
                best = (index, delimiter, titles, found)
    index, delimiter, titles, found = best
    place = f"{path}, line {index + 1}"
    fields = _assign(found, titles, place)
    present = {field.column for field in fields}
    missing = [column.name for column in columns if column.required and column not in present]
    if not fields:
        wanted = ",".join(missing or [column.name for column in columns])
        raise InputError(f"{path}: no header found; the first row should be like {wanted}")
    if missing:
        named = ", ".join(title[:40] for title in titles[:30])
        raise InputError(f"{place}: no column for {', '.join(missing)}; the header has {named}")
    taken = {field.index for field in fields}
    dates = [at for at, title in enumerate(titles) if _key(title) == "date" and at not in taken]
    below = split_cells(lines[index + 1], delimiter) if index + 1 < len(lines) else []
    if rescaled := _with_units(fields, titles, below):
        index, fields = index + 1, rescaled
    return Header(index, delimiter, titles, fields, dates[0] if dates else None)
