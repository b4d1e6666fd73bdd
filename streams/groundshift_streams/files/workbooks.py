"""The sheets of an Excel workbook (.xlsx), as the lines of the CSV files that they would make."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, BinaryIO, Final

from groundshift_streams.errors import InputError

MAX_WORKBOOK_BYTES: Final = 256 << 20  # unpacked; its texts are all held in memory
MAX_CELLS: Final = 5_000_000  # openpyxl reads some 100,000 a second


def is_workbook(path: Path) -> bool:
    """A pipe is not looked into, since it can be read only once."""
    try:
        if not path.is_file():
            return False
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:  # a formula that no spreadsheet has worked out must not pass for a blank
        return "" if formula.value is None or cell.data_type != "n" else str(formula.value)
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # station 0550
    return re.sub(r"[\r\n]+", " ", str(value))


def _line(texts: list[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(texts if any(texts) else [])
    return line.getvalue()


def _sheets(path: Path, file: BinaryIO) -> dict[str, list[str]]:
    import openpyxl  # slow to import, and seldom needed

    values, formulas = (
        openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False)
    )
    sheets: dict[str, list[str]] = {}
    cells = 0
    for sheet in (sheet for sheet in values.worksheets if sheet.sheet_state == "visible"):
        lines = sheets[sheet.title] = []
        twins = sheet, formulas[sheet.title]
        for twin in twins:
            twin.reset_dimensions()  # some writers state them wrongly
        for row, written in zip(*(twin.iter_rows() for twin in twins), strict=True):
            cells += len(row) + 1
            if cells > MAX_CELLS:
                raise InputError(f"{path}: over {MAX_CELLS:,} cells; save it as CSV")
            lines.append(_line(list(map(_text, row, written))))
    return sheets


def read_sheets(path: Path) -> dict[str, list[str]]:
    """The visible sheets by name. A line's number is its row's, and a formula gives its value."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if (
            sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            > MAX_WORKBOOK_BYTES
        ):
            raise InputError(
                f"{path}: unpacks to over {MAX_WORKBOOK_BYTES >> 20} MiB; save it as CSV"
            )
        try:
            return _sheets(path, file)
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise InputError(f"{path}: the workbook is damaged ({str(error)[:100]})") from None
