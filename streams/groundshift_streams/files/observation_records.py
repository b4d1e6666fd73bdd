"""Finds the records of a RINEX observation file: epochs, events and the headers of joined files.

Where lines were lost or added, satellites would be read at the wrong time or under the wrong
name. So an epoch counts only once the line after it is known to begin another record.
"""

import bisect
import math
import re
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from groundshift_streams.files.hatanaka import patched
from groundshift_streams.files.lines import Lines, label_of, quoted
from groundshift_streams.files.observation_header import ObservationHeader

POWER_FAILURE: Final = 1
SLIP_LIST: Final = 6
FIELD_WIDTH: Final = 16  # F14.3, loss of lock, signal strength
VALUE_WIDTH: Final = 14
RINEX_2_FIELDS: Final = 5  # to a line
_MOVING: Final = 2
_HEADER_EVENT: Final = 4
_RINEX_2_NAMES: Final = 12
_VALUE: Final = re.compile(rb"\.\d{3}(?!\d{3})")  # an epoch's seconds have more decimals
# Patched with a line of data, an epoch line could still give a date and a count.
_PATCHED: Final = re.compile(rb"(> \d{4}| [ \d]\d)( [ \d]\d){5}\.\d[ \d]{6}  [ \d]{4}[ A-Z\d]*")
# What stands in which column. RINEX 2 marks no epoch, but a value's point is in 10, 26 and so on.
_OLD_STARTS: Final[tuple[dict[int, bytes], ...]] = (
    {18: b".", 12: b" ", 9: b" "},
    {28: b"2345", 26: b" ", 10: b" ", 31: b"0123456789"},
)
_HEADER_STARTS: Final = ({60: b"R", 61: b"I"}, {60: b"C", 61: b"R"})  # RINEX, CRINEX
_LABEL: Final = re.compile(r"[A-Z]{3}")


class Record(NamedTuple):
    row: int
    past: int  # the row after it
    flag: int
    calendar: list[float]
    size: int  # satellites, or the lines of an event
    names: bytes  # three characters a satellite; empty where each line has its own
    first_data_row: int
    serial: int  # counts up by one while Hatanaka's differences carry on


def lines_each(header: ObservationHeader) -> int:
    """For one satellite."""
    wrapped = header.version < 3 and not header.compact
    return max(1, math.ceil(header.column_count() / RINEX_2_FIELDS)) if wrapped else 1


class RecordFinder:
    """The caller updates `header` from each event, before it asks for the next record."""

    def __init__(self, header: ObservationHeader) -> None:
        self._header = header
        self._old = header.version < 3
        self._state = (b"", 0)  # the whole of the last epoch line, and its serial
        self._lost_from: int | None = None  # the number of the line where the thread was lost

    def records(self, lines: Lines, row: int) -> Iterator[Record]:
        """The whole ones from this row on. The rest of the block is kept for the next."""
        available = len(lines) - (lines.unterminated and self._may_be_cut(lines[len(lines) - 1]))
        starts, each = self._starts(lines, available), lines_each(self._header)
        held: Record | None = None
        held_from = self._state
        if self._lost_from is not None:
            row = self._resume(lines, starts, row - 1)
        while row < available:
            text = lines[row]
            if self._is_filler(text):
                row += 1
                continue
            if lines.unterminated and row == len(lines) - 1:
                break
            found = self._record_at(lines, row, available, each)
            if found is None:
                yield from self._after_damage(
                    lines, row, held, starts[bisect.bisect_left(starts, row)] == row
                )
                held, row = None, self._resume(lines, starts, row)
                continue
            record, line = found
            record, fault = self._checked(lines, record, starts, available)
            if record.past > available:
                break
            if held:
                yield held
            held, held_from, row = None, self._state, record.past
            self._state = line, record.serial
            if fault:
                lines.skip(record.row, fault, "the epoch")
                row = self._resume(lines, starts, record.row)
            elif record.flag <= POWER_FAILURE:
                held = record
            elif record.flag < SLIP_LIST:
                yield record
                each = lines_each(self._header)
        if held and lines.last:
            yield held
        elif held:
            row, self._state = held.row, held_from
        lines.keep_from(row)

        if lines.last and self._lost_from is not None:
            lines.damage.warn(f"{lines.path}: no epoch after line {self._lost_from} can be read")
        elif lines.last and row < len(lines):
            lines.damage.warn(lines.truncated(row))

    def _starts(self, lines: Lines, available: int) -> list[int]:
        """The rows from which reading can begin afresh, and then `available`."""
        rows = np.arange(available)
        marks = _OLD_STARTS if self._old else ({0: b">"},)
        if self._old and self._header.compact:
            marks = ({0: b"&"},)
        found = [lines.rows_with(rows, mark) for mark in (*marks, *_HEADER_STARTS)]
        return [*np.unique(np.concatenate(found)).tolist(), available]

    def _resume(self, lines: Lines, starts: list[int], damaged_row: int) -> int:
        row = starts[min(bisect.bisect_right(starts, damaged_row), len(starts) - 1)]
        if row < starts[-1]:
            self._lost_from = None
        elif self._lost_from is None:
            self._lost_from = lines.first_number + damaged_row
        return row

    def _after_damage(
        self, lines: Lines, row: int, held: Record | None, at_start: bool
    ) -> Iterator[Record]:
        """The epoch before a stray line, unless that line may belong to it."""
        cause = f"expected an epoch line, found {quoted(lines[row])}"
        if held and not at_start and (self._header.compact or _VALUE.search(lines[row])):
            number = lines.first_number + held.row
            lines.skip(row, cause, f"all from line {number} to the next whole epoch")
            return
        lines.skip(row, cause, "all up to the next whole epoch")
        if held:
            yield held

    def _checked(
        self, lines: Lines, record: Record, starts: list[int], available: int
    ) -> tuple[Record, str]:
        """The record, cut where the next one begins, and why it cannot be used."""
        index = bisect.bisect_right(starts, record.row)
        if POWER_FAILURE < record.flag < SLIP_LIST:  # a comment may look like an epoch line
            for row in starts[index : bisect.bisect_left(starts, min(record.past, available))]:
                if not _LABEL.search(label_of(lines[row])):
                    return record._replace(past=row), ""
            return record, ""
        if starts[index] < min(record.past, available):
            fault = f"there are too few lines for the {record.size} satellites announced"
            return record._replace(past=starts[index]), fault
        if record.past <= available:
            span = lines.starts[record.row], lines.ends[record.past - 1]
            if lines.data.find(b"\x00", *span) >= 0:
                return record, "zero bytes stand where data were lost"
        return record, ""

    def _is_filler(self, text: bytes) -> bool:
        escape = self._header.compact and not self._old and text.startswith(b"&")
        return escape or not text.strip(b" \x00\x1a")

    def _may_be_cut(self, line: bytes) -> bool:
        """Whether a last line without a line end could have lost digits."""
        into_field = (len(line) - (0 if self._old else 3)) % FIELD_WIDTH
        inside_number = 0 < into_field < VALUE_WIDTH and line[-1:] != b" "
        return self._header.compact or inside_number or len(line) <= 3

    def _header_at(self, lines: Lines, row: int, available: int) -> Record:
        """The header of a file that was joined on serves as an event."""
        ends = (at + 1 for at in range(row, available) if label_of(lines[at]) == "END OF HEADER")
        past = next(ends, available + 1)
        if past <= available:
            compact = b"CRINEX VERS" in lines[row]
            version = lines.words(np.array([min(row + 2 * compact, past - 1)]), 0, 1)[0, 0]
            if (compact, version < 3) != (self._header.compact, self._old):
                raise lines.error(row, "a header of another version; give the files one by one")
            self._header.version = float(version)
            self._header.scales.clear()
        return Record(row, past, _HEADER_EVENT, [], past - row - 1, b"", row + 1, self._state[1])

    def _record_at(
        self, lines: Lines, row: int, available: int, each: int
    ) -> tuple[Record, bytes] | None:
        """The record that starts here, and its whole epoch line."""
        line, compact, serial = lines[row], self._header.compact, self._state[1] + 1
        if b"RINEX VERS" in line[60:72]:
            return self._header_at(lines, row, available), b""
        if compact:
            afresh = line.startswith(b"&" if self._old else b">")
            line = patched(b"" if afresh else self._state[0], line)
            serial += afresh
            if not (afresh or _PATCHED.fullmatch(line)):
                return None
        flag_column = 28 if self._old else 31
        try:
            flag = int(line[flag_column : flag_column + 1].strip() or 0)
            count = int(line[flag_column + 1 : flag_column + 4])
            dated = flag <= POWER_FAILURE
            calendar = [float(word) for word in line[1:flag_column].split()] if dated else []
        except ValueError:
            return None
        marked = line[26:27] != b"." if self._old else line.startswith(b">")
        if not marked or flag > SLIP_LIST or count < 0 or len(calendar) != 6 * dated:
            return None
        names, first = b"", row + 1
        if flag >= _MOVING and (compact or flag < SLIP_LIST):
            each = 1
        elif compact:
            names, first = line[32 if self._old else 41 :], row + 2  # after the clock's line
        elif self._old:
            first = row + max(1, math.ceil(count / _RINEX_2_NAMES))
            listing = range(row, min(first, available))
            names = b"".join(lines[index][32:68].ljust(36) for index in listing)
        if compact or self._old:
            names = names[: 3 * count].ljust(3 * count)
        return Record(row, first + count * each, flag, calendar, count, names, first, serial), line
