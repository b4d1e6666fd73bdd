"""Unpacking MSM4 to MSM7. After the masks, data are stored field by field."""

import math
from typing import Final

from groundshift_streams.gnss.observations import HALF_CYCLE
from groundshift_streams.gnss.satellites import GLONASS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, UNKNOWN_CHANNEL
from groundshift_streams.jit import Array, Record, kernel
from groundshift_streams.rtcm.bits import measured, unsigned
from groundshift_streams.rtcm.drafts import claim_row, mark_seen
from groundshift_streams.rtcm.signal_ids import MSM_SIGNALS

MILLISECOND_M: Final = LIGHT_SPEED_M_S / 1000
SATELLITE_MASK_BIT: Final = 73
SIGNAL_MASK_BIT: Final = 137
CELL_MASK_BIT: Final = 169
MAX_CELLS: Final = 64
INVALID_ROUGH_RANGE: Final = 255
MAX_LOCK_INDICATOR: Final = 704
CHANNEL_OFFSET: Final = 7
MAX_CHANNEL_FIELD: Final = 13


@kernel
def cell_widths(level: int) -> tuple[int, int, int, int]:
    """Bits of fine code, fine phase, lock indicator and C/N0."""
    return (20, 24, 10, 10) if level >= 6 else (15, 22, 4, 6)


@kernel
def cell_units(level: int) -> tuple[float, float, float]:
    """Units of fine code and fine phase in milliseconds, and of C/N0 in dB-Hz."""
    return (2.0**-29, 2.0**-31, 2.0**-4) if level >= 6 else (2.0**-24, 2.0**-29, 1.0)


@kernel
def lock_time_s(level: int, indicator: int) -> float:
    """The least time in lock; NaN for a reserved indicator."""
    if level < 6:
        return (16 << indicator) / 1000 if indicator else 0.0
    if indicator > MAX_LOCK_INDICATOR:
        return math.nan
    doublings = max((indicator >> 5) - 1, 0)
    return ((indicator - 32 * doublings) << doublings) / 1000


@kernel
def _count_ones(data: Array, bit: int, width: int) -> int:
    count = 0
    for start in range(0, width, 32):
        word = unsigned(data, bit + start, min(32, width - start))
        while word:
            word &= word - 1
            count += 1
    return count


@kernel
def msm_shape(data: Array, start_bit: int, size_bits: int, level: int) -> tuple[int, int, int]:
    """Counts of satellites, signals and cells; cells are -1 if they do not fit the payload."""
    if size_bits < CELL_MASK_BIT:
        return 0, 0, -1
    satellites = _count_ones(data, start_bit + SATELLITE_MASK_BIT, 64)
    signals = _count_ones(data, start_bit + SIGNAL_MASK_BIT, 32)
    header_bits = CELL_MASK_BIT + satellites * signals
    if satellites * signals > MAX_CELLS or size_bits < header_bits:
        return 0, 0, -1
    cells = _count_ones(data, start_bit + CELL_MASK_BIT, satellites * signals)
    code_bits, phase_bits, lock_bits, cn0_bits = cell_widths(level)
    rates = level & 1
    cell_bits = code_bits + phase_bits + lock_bits + 1 + cn0_bits + 15 * rates
    if size_bits < header_bits + satellites * (18 + 18 * rates) + cells * cell_bits:
        return 0, 0, -1
    return satellites, signals, cells


@kernel
def unpack_msm(
    data: Array,
    start_bit: int,
    message: Record,
    shape: tuple[int, int, int],
    stream: Record,
    shared_channels: Array,
    draft: Record,
    rows: Array,
) -> None:
    """Add a message, whose shape has been checked, to an epoch."""
    system, level = message.system, message.rank
    satellites, signals, cells = shape
    if cells == 0:
        return
    rates = level & 1
    code_bits, phase_bits, lock_bits, cn0_bits = cell_widths(level)
    code_unit_ms, phase_unit_ms, cn0_unit_dbhz = cell_units(level)

    mask_at = start_bit + CELL_MASK_BIT
    whole_at = mask_at + satellites * signals
    channel_at = whole_at + 8 * satellites
    fraction_at = channel_at + 4 * rates * satellites
    rough_rate_at = fraction_at + 10 * satellites
    code_at = rough_rate_at + 14 * rates * satellites
    phase_at = code_at + code_bits * cells
    lock_at = phase_at + phase_bits * cells
    half_cycle_at = lock_at + lock_bits * cells
    cn0_at = half_cycle_at + cells
    rate_at = cn0_at + cn0_bits * cells

    satellite_mask = unsigned(data, start_bit + SATELLITE_MASK_BIT, 32) << 32
    satellite_mask |= unsigned(data, start_bit + SATELLITE_MASK_BIT + 32, 32)
    signal_mask = unsigned(data, start_bit + SIGNAL_MASK_BIT, 32)
    slot = cell = -1
    for index in range(satellites):
        slot += 1
        while not satellite_mask >> (63 - slot) & 1:
            slot += 1
        whole_ms = unsigned(data, whole_at + 8 * index, 8)
        rough_ms = whole_ms + unsigned(data, fraction_at + 10 * index, 10) / 1024
        if whole_ms == INVALID_ROUGH_RANGE:
            rough_ms = math.nan
        rough_rate_m_s = measured(data, rough_rate_at + 14 * index, 14) if rates else math.nan

        channel = UNKNOWN_CHANNEL
        if system == GLONASS:
            field = unsigned(data, channel_at + 4 * index, 4)
            if rates and field <= MAX_CHANNEL_FIELD:
                stream.channels[slot] = field - CHANNEL_OFFSET
            channel = stream.channels[slot]
            if channel == UNKNOWN_CHANNEL:
                channel = shared_channels[slot]
        usable = system != GLONASS or channel != UNKNOWN_CHANNEL
        stream.no_channel += not usable

        seen = mark_seen(draft, system, slot)
        present = unsigned(data, mask_at + signals * index, signals)
        place = -1
        for column in range(signals):
            place += 1
            while not signal_mask >> (31 - place) & 1:
                place += 1
            if not present >> (signals - 1 - column) & 1:
                continue
            cell += 1
            signal = MSM_SIGNALS[system, place]
            if not signal:
                stream.unknown_signals += 1
                stream.unknown_places[system] |= 1 << place
            if not (signal and usable):
                continue
            target = claim_row(draft, rows, system * SYSTEM_SIZE + slot, signal, seen)
            if target < 0:
                stream.excess_signals += 1
                continue
            row = rows[target]
            fine_code_ms = measured(data, code_at + code_bits * cell, code_bits) * code_unit_ms
            fine_phase_ms = measured(data, phase_at + phase_bits * cell, phase_bits) * phase_unit_ms
            row.code_m = (rough_ms + fine_code_ms) * MILLISECOND_M
            row.phase_m = (rough_ms + fine_phase_ms) * MILLISECOND_M
            row.lock_s = lock_time_s(level, unsigned(data, lock_at + lock_bits * cell, lock_bits))
            row.flags = HALF_CYCLE * unsigned(data, half_cycle_at + cell, 1)
            cn0 = unsigned(data, cn0_at + cn0_bits * cell, cn0_bits)
            row.cn0_dbhz = cn0 * cn0_unit_dbhz if cn0 else math.nan
            fine_rate_m_s = measured(data, rate_at + 15 * cell, 15) * 1e-4 if rates else math.nan
            row.rate_m_s = rough_rate_m_s + fine_rate_m_s
            row.glonass_channel = channel
