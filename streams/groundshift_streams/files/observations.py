"""RINEX 2, 3 and 4 observations, plain or Hatanaka, read as a stream.

Python walks the epoch lines; the satellites' lines, which are the bulk, go to kernels.
"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from groundshift_streams.files.dates import times_ns
from groundshift_streams.files.hatanaka import Arcs, patched
from groundshift_streams.files.lines import (
    NOT_A_SATELLITE,
    Lines,
    quoted,
    read_blocks,
    satellites_named,
)
from groundshift_streams.files.observation_header import (
    ObservationHeader,
    parse_observation_header,
)
from groundshift_streams.files.observation_rows import fill_observations
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.observations import EPOCH, OBSERVATION, EpochBatch
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_LETTERS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL
from groundshift_streams.jit import Array, Floats

_POWER_FAILURE: Final = 1
_MOVING: Final = 2
_SLIP_LIST: Final = 6
_FIELD_WIDTH: Final = 16  # F14.3, loss of lock, signal strength
_VALUE_WIDTH: Final = 14
_RINEX_2_FIELDS: Final = 5  # to a line
_RINEX_2_NAMES: Final = 12
_MAX_BATCH_SATELLITES: Final = 50_000


class _Epoch(NamedTuple):
    row: int
    flag: int
    calendar: list[float]
    size: int  # satellites, or the lines of an event
    names: bytes  # three characters a satellite; empty where each line has its own
    first_data_row: int
    serial: int


class _Reader:
    def __init__(
        self,
        header: ObservationHeader,
        warn: Warn,
        stream: int,
        systems: str,
        channels: Mapping[int, int],
    ) -> None:
        self._header, self._warn, self._stream = header, warn, stream
        self._wanted = np.repeat([letter in systems for letter in SYSTEM_LETTERS], SYSTEM_SIZE)
        self._given_channels = channels
        self._old = header.version < 3
        self._previous_line = b""
        self._serial = 0
        self._adopt_header()

    def _adopt_header(self) -> None:
        header = self._header
        self._signal_columns = header.signal_columns()
        self._divisors = header.divisors() if header.scales else None
        self._column_count = header.column_count()
        wrapped = self._old and not header.compact
        self._lines_each = max(1, math.ceil(self._column_count / _RINEX_2_FIELDS)) if wrapped else 1
        self._channels = np.full(SATELLITE_COUNT, UNKNOWN_CHANNEL, np.int64)
        for satellite, channel in {**self._given_channels, **header.glonass_channels}.items():
            self._channels[satellite] = channel
        counts = [len(header.types_of(letter)) for letter in SYSTEM_LETTERS]
        self._arcs = Arcs(counts, header.version) if header.compact else None

    def read(self, lines: Lines, row: int) -> Iterator[EpochBatch]:
        available = len(lines) - (lines.unterminated and self._may_be_cut(lines[len(lines) - 1]))
        epochs: list[_Epoch] = []
        satellites = 0
        while row < available:
            text = lines[row]
            if self._is_filler(text):
                row += 1
                continue
            if lines.unterminated and row == len(lines) - 1:
                break
            epoch, line, past = self._epoch_at(lines, row, text, available)
            if past > available:
                break
            self._previous_line, self._serial = line, epoch.serial
            if epoch.flag <= _POWER_FAILURE:
                epochs.append(epoch)
                satellites += epoch.size
            event = _POWER_FAILURE < epoch.flag < _SLIP_LIST and epoch.size > 0
            if epochs and (event or satellites > _MAX_BATCH_SATELLITES):
                yield self._batch(lines, epochs)
                epochs, satellites = [], 0
            if event:
                self._take_event(lines, row, past)
            row = past
        if epochs:
            yield self._batch(lines, epochs)
        lines.keep_from(row)
        if lines.last and row < len(lines):
            self._warn(lines.truncated(row))

    def _is_filler(self, text: bytes) -> bool:
        escape = self._header.compact and not self._old and text.startswith(b"&")
        return escape or not text.strip(b" \x00\x1a")

    def _may_be_cut(self, line: bytes) -> bool:
        """Whether a last line without a line end could have lost digits."""
        into_field = (len(line) - (0 if self._old else 3)) % _FIELD_WIDTH
        inside_number = 0 < into_field < _VALUE_WIDTH and line[-1:] != b" "
        return self._header.compact or inside_number or len(line) <= 3

    def _epoch_at(
        self, lines: Lines, row: int, line: bytes, available: int
    ) -> tuple[_Epoch, bytes, int]:
        """The record that starts here, its whole epoch line, and the row after it."""
        compact, serial = self._header.compact, self._serial + 1
        if compact:
            afresh = line.startswith(b"&" if self._old else b">")
            line = patched(b"" if afresh else self._previous_line, line)
            serial += afresh
        flag_column = 28 if self._old else 31
        try:
            flag = int(line[flag_column : flag_column + 1].strip() or 0)
            count = int(line[flag_column + 1 : flag_column + 4])
            dated = flag <= _POWER_FAILURE
            calendar = [float(word) for word in line[1:flag_column].split()] if dated else []
            valid = flag <= _SLIP_LIST and count >= 0 and len(calendar) == 6 * dated
        except ValueError:
            valid = False
        if not valid or not (self._old or line.startswith(b">")):
            if b"RINEX VERS" in lines[row]:
                raise lines.error(row, "a second header; give the joined files one by one")
            raise lines.error(row, f"expected an epoch line, found {quoted(lines[row])}")
        names, first, each = b"", row + 1, self._lines_each
        if flag >= _MOVING and (compact or flag < _SLIP_LIST):
            each = 1
        elif compact:
            names, first = line[32 if self._old else 41 :], row + 2  # after the clock's line
        elif self._old:
            first = row + max(1, math.ceil(count / _RINEX_2_NAMES))
            listing = range(row, min(first, available))
            names = b"".join(lines[index][32:68].ljust(36) for index in listing)
        if compact or self._old:
            names = names[: 3 * count].ljust(3 * count)
        return _Epoch(row, flag, calendar, count, names, first, serial), line, first + count * each

    def _take_event(self, lines: Lines, row: int, past: int) -> None:
        header = self._header
        before = (header.marker, header.antenna, header.antenna_offset_m)
        header.update(lines, range(row + 1, past))
        if before != (header.marker, header.antenna, header.antenna_offset_m):
            self._warn(
                f"{lines.path}, line {lines.first_number + row}: the marker, antenna or its height "
                "changes here; the first stays in use, so expect a step"
            )
        self._adopt_header()

    def _satellite_lines(self, lines: Lines, epochs: list[_Epoch]) -> tuple[Array, Array, Array]:
        """For each wanted satellite of each epoch: its first row, its index, and the epoch's."""
        counts = np.array([epoch.size for epoch in epochs])
        indices = np.repeat(np.arange(len(epochs)), counts)
        places = np.arange(len(indices)) - (np.cumsum(counts) - counts)[indices]
        rows = np.array([epoch.first_data_row for epoch in epochs])[indices]
        rows += places * self._lines_each
        if self._old or self._header.compact:
            names = np.frombuffer(b"".join(epoch.names for epoch in epochs), np.uint8)
            blank_system = max(SYSTEM_LETTERS.find(self._header.system), 0)
            satellites = satellites_named(names.reshape(-1, 3), blank_system)
            for index in indices[satellites == NOT_A_SATELLITE][:1]:
                raise lines.error(epochs[index].row, "the list of satellites is damaged")
        else:
            satellites = lines.satellites(rows, 0)
        kept = np.flatnonzero((satellites >= 0) & self._wanted[satellites])
        _, once = np.unique(indices[kept] * SATELLITE_COUNT + satellites[kept], return_index=True)
        kept = kept[once]
        return rows[kept], satellites[kept], indices[kept]

    def _plain_values(self, lines: Lines, rows: Array) -> tuple[Floats, Floats]:
        fields = _RINEX_2_FIELDS if self._old else self._column_count
        firsts = [(0 if self._old else 3) + _FIELD_WIDTH * index for index in range(fields)]
        every_row = (rows[:, None] + np.arange(self._lines_each)).ravel()
        shape = (len(rows), self._lines_each * fields)
        values = [(first, first + _VALUE_WIDTH) for first in firsts]
        indicators = [(past, past + 1) for _, past in values]
        return (
            lines.numbers(every_row, values).reshape(shape),
            lines.numbers(every_row, indicators).reshape(shape),
        )

    def _batch(self, lines: Lines, epochs: list[_Epoch]) -> EpochBatch:
        rows, satellites, indices = self._satellite_lines(lines, epochs)
        if self._arcs:
            serials = np.array([epoch.serial for epoch in epochs])[indices]
            values, indicators = self._arcs.decode(lines, rows, satellites, serials)
        else:
            values, indicators = self._plain_values(lines, rows)
        if self._divisors is not None:
            values /= self._divisors[satellites // SYSTEM_SIZE, : values.shape[1]]
        observations = np.zeros(len(rows) * self._signal_columns.shape[1], OBSERVATION)
        counts = np.zeros(len(epochs), np.int64)
        fill_observations(
            values,
            indicators,
            satellites,
            indices,
            np.array([epoch.flag == _POWER_FAILURE for epoch in epochs]),
            self._signal_columns,
            self._channels,
            counts,
            observations,
        )
        table = np.zeros(len(epochs), EPOCH)
        table["time_ns"] = times_ns(
            lines,
            np.array([epoch.row for epoch in epochs]),
            np.array([epoch.calendar for epoch in epochs]),
            self._header.time_system,
        )
        table["stream"] = self._stream
        table["count"] = counts
        table["first"] = np.cumsum(counts) - counts
        return EpochBatch(table, observations[: counts.sum()])


def read_observations(
    path: Path,
    warn: Warn,
    *,
    stream: int = 0,
    systems: str = SYSTEM_LETTERS,
    glonass_channels: Mapping[int, int] | None = None,
) -> Iterator[EpochBatch]:
    """Epochs in the file's order. GLONASS phases need a channel from the header or the caller."""
    reader = None
    for lines in read_blocks(path, warn):
        row = 0
        if reader is None:
            header, row = parse_observation_header(lines)
            reader = _Reader(header, warn, stream, systems, glonass_channels or {})
        yield from reader.read(lines, row)
