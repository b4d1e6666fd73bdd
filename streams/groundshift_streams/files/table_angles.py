"""Longitudes and latitudes: decimal, or in degrees, minutes and seconds, with a sign or a side."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Final

from groundshift_streams.files.table_cells import CellError, NumberReader
from groundshift_streams.files.text import from_code_page
from groundshift_streams.jit import Floats

_MARKS: Final = str.maketrans(
    dict.fromkeys("°º˚度'\"\u2018\u2019\u201c\u201d\u2032\u2033\u00b4分秒:", " ")
    | dict.fromkeys("\u2212\u2013", "-")
)
_SIDES: Final = {"東経": "E", "西経": "W", "北緯": "N", "南緯": "S"}
_SIDES_IN_WORDS: Final = re.compile(r"\b(N)ORTH\b|\b(S)OUTH\b|\b(E)AST\b|\b(W)EST\b")
_LETTER_MARKS: Final = re.compile(r"(\d) ?d ?(\d+(?:[.,]\d+)?) ?m(?: ?([\d.,]+) ?s)?")
_ANGLE: Final = re.compile(
    r"(?P<before>[NSEW]?) *(?P<sign>[-+]?) *(?P<whole>(?:\d{1,3}(?: +|-)){0,2})"
    r"(?P<last>\d{1,3}(?:[.,]\d*)?) *(?P<after>[NSEW]?)"
)
_DECIMAL: Final = re.compile(r"\s*[-+]?[\d.,]*(?:[eE][-+]?\d+)?\s*")


def _degrees(cell: str, hemispheres: str, title_sign: float) -> float | None:
    """None for what is not written as an angle. ValueError says what is wrong with one."""
    text = unicodedata.normalize("NFKC", from_code_page(cell).translate(_MARKS)).translate(_MARKS)
    text = _LETTER_MARKS.sub(r"\1 \2 \3 ", text).upper()
    text = _SIDES_IN_WORDS.sub(lambda word: word[0][0], text)
    for word, letter in _SIDES.items():
        text = text.replace(word, letter)
    if not (angle := _ANGLE.fullmatch(" ".join(text.split()))):
        return None
    parts = [
        *map(float, re.findall(r"\d+", angle["whole"])),
        float(angle["last"].replace(",", ".")),
    ]
    side, negative = angle["before"] + angle["after"], angle["sign"] == "-"
    if any(part >= 60 for part in parts[1:]):
        raise ValueError("has 60 or more minutes or seconds")
    if side and side not in tuple(hemispheres):
        raise ValueError(f"is not {' or '.join(hemispheres)}; are longitude and latitude swapped?")
    if negative and (side or title_sign < 0):
        raise ValueError("has both a minus sign and a hemisphere; keep one")
    sign = -1.0 if negative or side == hemispheres[1] else 1.0 if side else title_sign
    return sign * sum(part / 60**index for index, part in enumerate(parts))


def read_angles(
    numbers: NumberReader,
    cells: Sequence[str],
    lines: Sequence[int],
    hemispheres: str,
    title_sign: float,
) -> Floats:
    """Degrees east or north. `title_sign` is -1 under a title such as `Lon (°W)`."""
    angles = {}
    for position, cell in enumerate(cells):
        if _DECIMAL.fullmatch(cell) and (title_sign > 0 or "-" not in cell):
            continue
        try:
            if (degrees := _degrees(cell, hemispheres, title_sign)) is not None:
                angles[position] = degrees
        except ValueError as error:
            raise CellError(position, f"{from_code_page(cell).strip()[:40]!r} {error}") from None
    values = numbers.read(["" if at in angles else cell for at, cell in enumerate(cells)], lines)
    values *= title_sign
    values[list(angles)] = list(angles.values())
    return values
