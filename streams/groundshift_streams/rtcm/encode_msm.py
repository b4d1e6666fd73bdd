"""Observations as MSM4 to MSM7."""

import itertools
import math
from typing import Final

import numpy as np

from groundshift_streams.gnss.observations import EPOCH, HALF_CYCLE, LOST_LOCK, EpochBatch
from groundshift_streams.gnss.satellites import BEIDOU, GLONASS, GPS, SYSTEM_COUNT, SYSTEM_SIZE
from groundshift_streams.gnss.signals import SIGNAL_COUNT, UNKNOWN_CHANNEL
from groundshift_streams.gnss.timescales import BEIDOU_BEHIND_GPS_S
from groundshift_streams.jit import Array, kernel
from groundshift_streams.rtcm.bits import PADDING_BYTES, put
from groundshift_streams.rtcm.ephemerides import to_moscow_time
from groundshift_streams.rtcm.framing import HEADER_BYTES, PREAMBLE, crc24q
from groundshift_streams.rtcm.message_types import MSM_BASES
from groundshift_streams.rtcm.msm import (
    CHANNEL_OFFSET,
    INVALID_ROUGH_RANGE,
    MAX_CELLS,
    MAX_LOCK_INDICATOR,
    MILLISECOND_M,
    cell_units,
    cell_widths,
)
from groundshift_streams.rtcm.signal_ids import MSM_SIGNALS
from groundshift_streams.rtcm.tags import DAY_MS, WEEK_MS

_MAX_BYTES_PER_ROW: Final = 52  # a frame of its own, with the longest masks
_NO_CHANNEL_FIELD: Final = 15
_COLUMNS: Final = 32


def _mask_places() -> Array:
    places = np.full((SYSTEM_COUNT, SIGNAL_COUNT), -1, np.int8)
    systems, columns = MSM_SIGNALS.nonzero()
    places[systems, MSM_SIGNALS[systems, columns]] = columns
    return places


_MASK_PLACES: Final = _mask_places()


@kernel
def _field(value: float, width: int) -> int:
    """A signed field, or its invalid marker for NaN and for what does not fit."""
    limit = 1 << (width - 1)
    return round(value) if abs(value) < limit - 0.5 else -limit


@kernel
def _lock_indicator(level: int, lock_s: float) -> int:
    # Rounding to single precision may have left a time just under its step.
    lock_ms = int(min(lock_s * 1000.0002, 1e9)) if lock_s > 0 else 0
    doublings = 0
    while lock_ms >> doublings >= (64 if level >= 6 else 32):
        doublings += 1
    if level < 6:
        return min(doublings, 15)
    return min(32 * doublings + (lock_ms >> doublings), MAX_LOCK_INDICATOR)


@kernel
def _rough_values(rows: Array, cells: Array) -> tuple[float, float, int]:
    """A satellite's rough range in milliseconds, rough rate and channel field."""
    range_m = phase_m = rate_m_s = math.nan
    channel = 0
    for index in cells[::-1]:
        if index >= 0:
            row = rows[index]
            range_m = range_m if math.isnan(row.code_m) else row.code_m
            phase_m = phase_m if math.isnan(row.phase_m) else row.phase_m
            rate_m_s = rate_m_s if math.isnan(row.rate_m_s) else row.rate_m_s
            if row.satellite // SYSTEM_SIZE == GLONASS:
                known = row.glonass_channel != UNKNOWN_CHANNEL
                channel = row.glonass_channel + CHANNEL_OFFSET if known else _NO_CHANNEL_FIELD
    rough_ms = np.rint((phase_m if math.isnan(range_m) else range_m) / MILLISECOND_M * 1024) / 1024
    return rough_ms if 0 <= rough_ms < INVALID_ROUGH_RANGE else math.nan, np.rint(rate_m_s), channel


@kernel
def _put_body(out: Array, bit: int, level: int, rows: Array, grid: Array, signal_mask: int) -> int:
    """Write everything from the satellite mask on, for the satellites that `grid` has rows for."""
    satellites = cells = 0
    mask_at = bit + 96
    put(out, bit + 64, 32, signal_mask)
    for slot in range(len(grid)):
        if grid[slot, _COLUMNS] < 0:
            continue
        satellites += 1
        put(out, bit + slot, 1, 1)
        for column in range(_COLUMNS):
            if signal_mask >> (31 - column) & 1:
                cells += grid[slot, column] >= 0
                mask_at = put(out, mask_at, 1, int(grid[slot, column] >= 0))

    rates = level & 1
    code_bits, phase_bits, lock_bits, cn0_bits = cell_widths(level)
    code_unit_ms, phase_unit_ms, cn0_unit_dbhz = cell_units(level)
    whole_at = mask_at
    channel_at = whole_at + 8 * satellites
    fraction_at = channel_at + 4 * rates * satellites
    rough_rate_at = fraction_at + 10 * satellites
    code_at = rough_rate_at + 14 * rates * satellites
    phase_at = code_at + code_bits * cells
    lock_at = phase_at + phase_bits * cells
    half_cycle_at = lock_at + lock_bits * cells
    cn0_at = half_cycle_at + cells
    rate_at = cn0_at + cn0_bits * cells

    for slot in range(len(grid)):
        if grid[slot, _COLUMNS] < 0:
            continue
        rough_ms, rough_rate_m_s, channel = _rough_values(rows, grid[slot, :_COLUMNS])
        rough = INVALID_ROUGH_RANGE * 1024 if math.isnan(rough_ms) else round(rough_ms * 1024)
        whole_at = put(out, whole_at, 8, rough >> 10)
        fraction_at = put(out, fraction_at, 10, rough)
        channel_at = put(out, channel_at, 4 * rates, channel)
        rough_rate_at = put(out, rough_rate_at, 14 * rates, _field(rough_rate_m_s, 14))
        for index in grid[slot, :_COLUMNS]:
            if index < 0:
                continue
            row = rows[index]
            code = _field((row.code_m / MILLISECOND_M - rough_ms) / code_unit_ms, code_bits)
            phase = _field((row.phase_m / MILLISECOND_M - rough_ms) / phase_unit_ms, phase_bits)
            lock = 0 if row.flags & LOST_LOCK else _lock_indicator(level, row.lock_s)
            cn0 = min(row.cn0_dbhz / cn0_unit_dbhz, 2**cn0_bits - 1) if row.cn0_dbhz > 0 else 0
            rate = _field((row.rate_m_s - rough_rate_m_s) * 1e4, 15)
            code_at = put(out, code_at, code_bits, code)
            phase_at = put(out, phase_at, phase_bits, phase)
            lock_at = put(out, lock_at, lock_bits, lock)
            half_cycle_at = put(out, half_cycle_at, 1, int(row.flags & HALF_CYCLE != 0))
            cn0_at = put(out, cn0_at, cn0_bits, round(cn0))
            rate_at = put(out, rate_at, 15 * rates, rate)
    return rate_at


@kernel
def _fill_grid(rows: Array, system: int, first_slot: int, grid: Array) -> tuple[int, int, int]:
    """Choose the rows of one message: the signal mask, the next slot, and how many rows it has.

    `grid` gets row numbers by satellite and place in the signal mask. Its last column is not
    negative for the satellites chosen.
    """
    grid[:] = -1
    signal_mask = signals = 0
    for index in range(len(rows)):
        row = rows[index]
        column = _MASK_PLACES[system, row.signal]
        if row.satellite // SYSTEM_SIZE == system and column >= 0:
            grid[row.satellite % SYSTEM_SIZE, column] = index
            signals += signal_mask >> (31 - column) & 1 == 0
            signal_mask |= 1 << (31 - column)
    satellites = chosen_rows = 0
    for slot in range(first_slot, SYSTEM_SIZE):
        count = 0
        for column in range(_COLUMNS):
            count += grid[slot, column] >= 0
        if count:
            satellites += 1
            if satellites * signals > MAX_CELLS:
                return signal_mask, slot, chosen_rows
            grid[slot, _COLUMNS] = 0
            chosen_rows += count
    return signal_mask, SYSTEM_SIZE, chosen_rows


@kernel
def _encode(
    epochs: Array,
    observations: Array,
    tags: Array,
    level: int,
    station_id: int,
    grid: Array,
    out: Array,
    ends: Array,
) -> None:
    end = 0
    for index in range(len(epochs)):
        rows = observations[epochs[index].first : epochs[index].first + epochs[index].count]
        remaining = 0
        for row in rows:
            remaining += _MASK_PLACES[row.satellite // SYSTEM_SIZE, row.signal] >= 0
        empty = remaining == 0
        for system in range(SYSTEM_COUNT):
            slot = 0
            while slot < SYSTEM_SIZE:
                signal_mask, slot, count = _fill_grid(rows, system, slot, grid)
                if count == 0 and not (empty and system == GPS):
                    continue
                remaining -= count
                bit = put(out, 8 * (end + HEADER_BYTES), 12, MSM_BASES[system] + level)
                bit = put(out, bit, 12, station_id)
                bit = put(out, bit, 30, tags[index, system])
                bit = put(out, bit, 1, int(remaining > 0))
                start, end = (
                    end,
                    (_put_body(out, bit + 18, level, rows, grid, signal_mask) + 7) // 8,
                )
                put(out, 8 * start, 24, PREAMBLE << 16 | end - start - HEADER_BYTES)
                end = put(out, 8 * end, 24, crc24q(out, start, end)) // 8
        ends[index] = end


def _tags(time_ns: int) -> list[int]:
    if time_ns % 1_000_000:
        raise ValueError("MSM time tags are whole milliseconds")
    time_ms = time_ns // 1_000_000
    tags = [time_ms % WEEK_MS] * SYSTEM_COUNT
    tags[BEIDOU] = (time_ms - BEIDOU_BEHIND_GPS_S * 1000) % WEEK_MS
    weekday, of_day_ms = divmod(to_moscow_time(time_ns) // 1_000_000 % WEEK_MS, DAY_MS)
    tags[GLONASS] = weekday << 27 | of_day_ms
    return tags


def encode_epochs(batch: EpochBatch, *, level: int = 7, station_id: int = 0) -> list[bytes]:
    """The frames of each epoch, the last of which closes it.

    Signals that MSM has no number for are left out. NaN is sent as invalid, and so is a phase
    more than about 1.1 km from its satellite's first code.
    """
    if level not in (4, 5, 6, 7):
        raise ValueError(f"MSM{level} cannot be written; choose 4 to 7")
    times_ns = batch.epochs["time_ns"].tolist()
    tags_by_time = {time_ns: _tags(time_ns) for time_ns in set(times_ns)}
    tags = np.array([tags_by_time[time_ns] for time_ns in times_ns], np.int64)
    size = _MAX_BYTES_PER_ROW * (int(batch.epochs["count"].sum()) + len(batch)) + PADDING_BYTES
    out = np.zeros(size, np.uint8)
    ends = np.zeros(len(batch) + 1, np.int64)
    _encode(
        np.ascontiguousarray(batch.epochs),
        np.ascontiguousarray(batch.observations),
        tags.reshape(-1, SYSTEM_COUNT),
        level,
        station_id,
        np.empty((SYSTEM_SIZE, _COLUMNS + 1), np.int32),
        out,
        ends[1:],
    )
    return [out[start:end].tobytes() for start, end in itertools.pairwise(ends.tolist())]


def encode_epoch(
    time_ns: int, observations: Array, *, level: int = 7, station_id: int = 0
) -> bytes:
    batch = EpochBatch(np.array([(time_ns, 0, 0, len(observations))], EPOCH), observations)
    return encode_epochs(batch, level=level, station_id=station_id)[0]
