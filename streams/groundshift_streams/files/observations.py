"""RINEX 2, 3 and 4 observations, plain or Hatanaka, read as a stream.

Python walks the records; the satellites' lines, which are the bulk, go to kernels.
"""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Final

import numpy as np

from groundshift_streams.files.dates import sound_times_ns
from groundshift_streams.files.hatanaka import Arcs
from groundshift_streams.files.lines import (
    NOT_A_SATELLITE,
    Lines,
    read_blocks,
    satellites_named,
)
from groundshift_streams.files.observation_header import (
    ObservationHeader,
    parse_observation_header,
)
from groundshift_streams.files.observation_records import (
    FIELD_WIDTH,
    POWER_FAILURE,
    RINEX_2_FIELDS,
    VALUE_WIDTH,
    Record,
    RecordFinder,
    lines_each,
)
from groundshift_streams.files.observation_rows import fill_observations
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.observations import EPOCH, OBSERVATION, EpochBatch
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_LETTERS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL
from groundshift_streams.gnss.stations import HeaderEvent, StationHeader
from groundshift_streams.jit import Array, Floats

_EVENTS: Final[dict[int, HeaderEvent]] = {2: "moving", 3: "new_site"}  # by epoch flag
_POINT_COLUMN: Final = 10  # of F14.3
_WRITERS_HABIT: Final = 0.2  # where more lines than this are alike, it is no damage
_MAX_BATCH_SATELLITES: Final = 50_000


def _shifted(lines: Lines, rows: Array, values: Floats, firsts: list[int]) -> Array:
    """Lines that lost or gained characters, so that their last value's point is out of place."""
    filled = np.abs(values) > 0
    last = len(firsts) - 1 - filled[:, ::-1].argmax(axis=1)
    points = lines.starts[rows] + np.array(firsts)[last] + _POINT_COLUMN
    shifted: Array = filled.any(axis=1) & (lines.text.take(points, mode="clip") != ord("."))
    if shifted.sum() > _WRITERS_HABIT * len(rows):
        shifted[:] = False
    for row in rows[shifted]:
        lines.skip(row, "the values are out of their columns")
    return shifted


class _Reader:
    def __init__(
        self,
        header: ObservationHeader,
        warn: Warn,
        stream: int,
        systems: str,
        channels: Mapping[int, int],
        on_header: Callable[[StationHeader], object],
    ) -> None:
        self._on_header = on_header
        self._header, self._warn, self._stream = header, warn, stream
        self._wanted = np.repeat([letter in systems for letter in SYSTEM_LETTERS], SYSTEM_SIZE)
        self._given_channels = channels
        self._old = header.version < 3
        self._finder = RecordFinder(header)
        self._adopt_header()

    def _adopt_header(self) -> None:
        header = self._header
        self._signal_columns = header.signal_columns()
        self._divisors = header.divisors() if header.scales else None
        self._column_count = header.column_count()
        self._lines_each = lines_each(header)
        self._channels = np.full(SATELLITE_COUNT, UNKNOWN_CHANNEL, np.int64)
        for satellite, channel in {**self._given_channels, **header.glonass_channels}.items():
            self._channels[satellite] = channel
        counts = [len(header.types_of(letter)) for letter in SYSTEM_LETTERS]
        self._arcs = Arcs(counts, header.version) if header.compact else None

    def read(self, lines: Lines, row: int) -> Iterator[EpochBatch]:
        epochs: list[Record] = []
        satellites = 0
        for record in self._finder.records(lines, row):
            event = record.flag > POWER_FAILURE
            if not event:
                epochs.append(record)
                satellites += record.size
            if epochs and (event or satellites > _MAX_BATCH_SATELLITES):
                yield self._batch(lines, epochs)
                epochs, satellites = [], 0
            if event:
                self._take_event(lines, record)
        if epochs:
            yield self._batch(lines, epochs)

    def _take_event(self, lines: Lines, record: Record) -> None:
        if record.size:
            self._header.update(lines, range(record.row + 1, record.past))
            self._adopt_header()
        self.describe(_EVENTS.get(record.flag, "changed"))

    def describe(self, event: HeaderEvent | None) -> None:
        own = self._header
        antenna = own.antenna, own.antenna_serial
        self._on_header(
            StationHeader(own.marker, *antenna, own.position_m, own.antenna_offset_m, event)
        )

    def _satellite_lines(self, lines: Lines, epochs: list[Record]) -> tuple[Array, Array, Array]:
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
            for index in np.unique(indices[satellites == NOT_A_SATELLITE]):
                lines.skip(epochs[index].row, "the list of satellites is damaged", "the epoch")
                satellites[indices == index] = NOT_A_SATELLITE
        else:
            satellites = lines.satellites(rows, 0)
        kept = np.flatnonzero((satellites >= 0) & self._wanted[satellites])
        _, once = np.unique(indices[kept] * SATELLITE_COUNT + satellites[kept], return_index=True)
        kept = kept[once]
        return rows[kept], satellites[kept], indices[kept]

    def _plain_values(self, lines: Lines, rows: Array) -> tuple[Floats, Floats]:
        fields = RINEX_2_FIELDS if self._old else self._column_count
        firsts = [(0 if self._old else 3) + FIELD_WIDTH * index for index in range(fields)]
        every_row = (rows[:, None] + np.arange(self._lines_each)).ravel()
        shape = (len(rows), self._lines_each * fields)
        values = [(first, first + VALUE_WIDTH) for first in firsts]
        indicators = [(past, past + 1) for _, past in values]
        numbers, sound = lines.sound_numbers(every_row, values + indicators)
        sound &= ~_shifted(lines, every_row, numbers[:, :fields], firsts)
        whole = sound.reshape(-1, self._lines_each).all(axis=1)
        numbers[~np.repeat(whole, self._lines_each)] = np.nan
        return numbers[:, :fields].reshape(shape).copy(), numbers[:, fields:].reshape(shape).copy()

    def _batch(self, lines: Lines, epochs: list[Record]) -> EpochBatch:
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
            np.array([epoch.flag == POWER_FAILURE for epoch in epochs]),
            self._signal_columns,
            self._channels,
            counts,
            observations,
        )
        table = np.zeros(len(epochs), EPOCH)
        table["time_ns"], valid = sound_times_ns(
            lines,
            np.array([epoch.row for epoch in epochs]),
            np.array([epoch.calendar for epoch in epochs]),
            self._header.time_system,
            "the epoch",
        )
        table["stream"] = self._stream
        table["count"] = counts
        table["first"] = np.cumsum(counts) - counts
        return EpochBatch(table[valid], observations[: counts.sum()])


def read_observations(
    path: Path,
    warn: Warn,
    *,
    stream: int = 0,
    systems: str = SYSTEM_LETTERS,
    glonass_channels: Mapping[int, int] | None = None,
    on_header: Callable[[StationHeader], object] = lambda _: None,
) -> Iterator[EpochBatch]:
    """Epochs in the file's order. GLONASS phases need a channel from the header or the caller.

    `on_header` hears of the station before the first epoch, and between batches at each event.
    """
    reader = None
    for lines in read_blocks(path, warn):
        row = 0
        if reader is None:
            header, row = parse_observation_header(lines)
            reader = _Reader(header, warn, stream, systems, glonass_channels or {}, on_header)
            reader.describe(None)
        yield from filter(len, reader.read(lines, row))
