"""Numbers, times and names as people write them in a table's cells."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Final

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.files.text import from_code_page
from groundshift_streams.gnss.timescales import parse_utc
from groundshift_streams.jit import Floats

_BLANKS: Final = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"))
_TYPOGRAPHY: Final = str.maketrans({"\u2212": "-", "\u2013": "-"})
_SPACED_GROUP: Final = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_PLAIN: Final = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED: Final = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_EITHER_WAY: Final = re.compile(r" *[+-]?[1-9]\d{0,2}[.,]\d{3} *")
_YEAR_FIRST: Final = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)(.*)")
_YEAR_LAST: Final = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?!\d)(.*)")
_CLOCK: Final = re.compile(r"[T ,]+(\d\d?)(:[\d:.,]+) *([AP]M)? *(.*)", re.IGNORECASE)
_FORMULA_TEXT: Final = re.compile(r'="(.*)"')
_LARGEST: Final = 1e100  # stays finite in any unit, and when squared


class CellError(Exception):
    """A cell that cannot be read. `position` is its place among those handed in."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


class NumberReader:
    """Reads one file's numbers, and notices where `1,234` or `1.234` could be read two ways."""

    def __init__(self, delimiter: str) -> None:
        self._decimal_marks = {","} if delimiter == ";" else set()
        self._commas_possible = delimiter != ","
        self._doubtful: dict[str, tuple[int, str]] = {}  # first line and cell, by mark
        self._commas_seen = False

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        joined = "\n".join(cells)
        try:
            values = np.array(list(map(float, cells)))
            plain = "_" not in joined and not (np.abs(values) > _LARGEST).any()
        except ValueError:
            plain = False
        if plain and not ((self._commas_possible or self._commas_seen) and "." in joined):
            if "." in joined:
                self._decimal_marks.add(".")
            return values
        if plain and "." in self._decimal_marks and "." in self._doubtful:
            return values  # nothing is left to learn from points
        return np.array([self._read(cell, lines[at], at) for at, cell in enumerate(cells)])

    def _read(self, cell: str, line: int, position: int) -> float:
        text = cell.strip()
        if not text.isascii():
            text = unicodedata.normalize("NFKC", from_code_page(text)).translate(_TYPOGRAPHY)
        text = _SPACED_GROUP.sub("", text).removeprefix("'").removesuffix("°")
        if text.lower() in _BLANKS:
            return math.nan
        self._commas_seen |= "," in text
        if _EITHER_WAY.fullmatch(text):
            self._doubtful.setdefault(text[-4], (line, text))
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
            self._decimal_marks.add("," if grouped[1] == "." else ".")
        elif _PLAIN.fullmatch(text):
            self._decimal_marks.update(mark for mark in ".," if mark in text)
        else:
            raise CellError(position, f"{cell.strip()[:40]!r} is not a number")
        value = float(text.replace(",", ".").lower().replace("d", "e"))
        if abs(value) > _LARGEST:
            raise CellError(position, f"{cell.strip()[:40]!r} is too large")
        return value

    def doubt(self) -> tuple[int, str] | None:
        """At the end: a line whose mark was taken as decimal but may set off thousands."""
        if not self._commas_seen:
            return None
        for mark, (line, text) in self._doubtful.items():
            if self._decimal_marks != {mark}:
                return line, (
                    f"the {mark!r} in {text} could mark decimals or thousands; use one decimal "
                    "mark throughout, and no thousands separator"
                )
        return None


def spreadsheet_safe(text: str) -> str:
    """Keep a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def read_name(cell: str) -> str:
    """Undo what keeps a spreadsheet from taking `0550` for a number or `=A` for a formula."""
    text = cell.strip().replace("\u00a0", " ")
    if formula := _FORMULA_TEXT.fullmatch(text):
        return formula[1]
    return text[1:] if re.match(r"'[-=+@\d]", text) else text


def _iso(year: str, month: str, day: str, rest: str) -> str:
    if clock := _CLOCK.fullmatch(rest):
        hour = int(clock[1])
        if clock[3] and hour <= 12:
            hour = hour % 12 + (12 if clock[3].upper() == "PM" else 0)
        rest = f"T{hour:02d}{clock[2]}{clock[4]}"
    return f"{year}-{int(month):02d}-{int(day):02d}{rest}"


def read_times(cells: Sequence[str]) -> list[int]:
    """A whole column at once, since one `25/03/2011` settles what `11/03/2011` means."""
    dates = [match for cell in cells if (match := _YEAR_LAST.fullmatch(cell))]
    day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates)
    month_first = any(int(date[3]) > 12 for date in dates)
    times_ns = []
    for position, cell in enumerate(cells):
        text = cell
        if date := _YEAR_FIRST.fullmatch(cell):
            text = _iso(*date.groups())
        elif date := _YEAR_LAST.fullmatch(cell):
            first, _, second, year, rest = date.groups()
            if day_first == month_first and int(first) != int(second):
                raise CellError(
                    position, f"{cell[:40]!r} could be day first or month first; write YYYY-MM-DD"
                )
            text = _iso(year, second, first, rest) if day_first else _iso(year, first, second, rest)
        try:
            times_ns.append(parse_utc(text))
        except InputError:
            raise CellError(
                position, f"{cell[:40]!r} is not a time; write it like 2011-03-11T05:46:24Z"
            ) from None
    return times_ns
