"""Unpacking the observation messages from before MSM: 1002 and 1004, 1010 and 1012."""

import math
from typing import Final

import numpy as np

from groundshift_streams.gnss.satellites import GLONASS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import (
    LIGHT_SPEED_M_S,
    UNKNOWN_CHANNEL,
    frequency_hz,
    signal_code,
)
from groundshift_streams.jit import Array, Record, kernel
from groundshift_streams.rtcm.bits import measured, unsigned
from groundshift_streams.rtcm.drafts import claim_row, mark_seen
from groundshift_streams.rtcm.msm import CHANNEL_OFFSET, MAX_CHANNEL_FIELD, MILLISECOND_M

_FIRST_SBAS_ID: Final = 40
_INVALID_CODE: Final = 0x80000
_ROLLOVER_CYCLES: Final = 1500
_SECOND_BAND_BITS: Final = 51

# By system, band and code indicator.
_SIGNALS: Final = np.array(
    [
        [[signal_code(name) for name in names.split()] for names in system]
        for system in (("1C 1P - -", "2X 2P 2D 2W"), ("1C 1P - -", "2C 2P - -"))
    ],
    np.uint8,
)
# The indicator's step doubles every 24 values; the last one means 937 s or more.
_LOCK_TIMES_S: Final = np.minimum(np.cumsum([0, *(2 ** (np.arange(127) // 24))]), 937)


@kernel
def _layout(message: Record) -> tuple[int, int]:
    """Bits of the header and of each satellite."""
    second_band_bits = _SECOND_BAND_BITS * (message.rank - 1)
    if message.system == GLONASS:
        return 61, 79 + second_band_bits
    return 64, 74 + second_band_bits


@kernel
def legacy_satellites(data: Array, start_bit: int, size_bits: int, message: Record) -> int:
    """How many satellites a message has; -1 if they do not fit the payload."""
    header_bits, satellite_bits = _layout(message)
    count = unsigned(data, start_bit + header_bits - 9, 5)
    return count if header_bits + count * satellite_bits <= size_bits else -1


@kernel
def _unrolled_m(stream: Record, row: Record, band: int, phase_less_code_m: float) -> float:
    """Undo the steps of 1,500 cycles by which senders keep this field within its range."""
    if math.isnan(phase_less_code_m):
        return math.nan
    system = row.satellite // SYSTEM_SIZE
    wavelength_m = LIGHT_SPEED_M_S / frequency_hz(system, row.signal, row.glonass_channel)
    cycles = phase_less_code_m / wavelength_m
    index = 2 * row.satellite + band
    last_cycles = stream.legacy_cycles[index]
    if row.lock_s > 0 and not math.isnan(last_cycles):
        cycles += _ROLLOVER_CYCLES * np.rint((last_cycles - cycles) / _ROLLOVER_CYCLES)
    stream.legacy_cycles[index] = cycles
    return cycles * wavelength_m


@kernel
def unpack_legacy(
    data: Array,
    start_bit: int,
    message: Record,
    satellites: int,
    stream: Record,
    draft: Record,
    rows: Array,
) -> None:
    """Add a message, whose count has been checked, to an epoch."""
    system = message.system
    glonass = 1 if system == GLONASS else 0
    header_bits, satellite_bits = _layout(message)
    for index in range(satellites):
        at = start_bit + header_bits + index * satellite_bits
        number = unsigned(data, at, 6)
        if not 0 < number < _FIRST_SBAS_ID:
            continue
        channel = UNKNOWN_CHANNEL
        if glonass:
            field = unsigned(data, at + 7, 5)
            if field > MAX_CHANNEL_FIELD:
                stream.no_channel += 1
                continue
            channel = stream.channels[number - 1] = field - CHANNEL_OFFSET

        phase_at = at + 31 + 6 * glonass
        code_field = unsigned(data, at + 7 + 5 * glonass, 24 + glonass)
        whole_ms = unsigned(data, phase_at + 27, 8 - glonass) << glonass
        first_code_m = code_field * 0.02 + whole_ms * MILLISECOND_M
        if whole_ms == 0 or (code_field == _INVALID_CODE and not glonass):
            first_code_m = math.nan

        seen = mark_seen(draft, system, number - 1)
        indicator, code_m = unsigned(data, at + 6, 1), first_code_m
        cn0_at = phase_at + 35 - glonass
        for band in range(message.rank):
            if band:
                indicator = unsigned(data, cn0_at + 8, 2)
                code_m = first_code_m + measured(data, cn0_at + 10, 14) * 0.02
                phase_at = cn0_at + 24
                cn0_at = phase_at + 27
            phase_less_code_m = measured(data, phase_at, 20) * 0.0005
            signal = _SIGNALS[system, band, indicator]
            if not signal or (math.isnan(code_m) and math.isnan(phase_less_code_m)):
                continue
            target = claim_row(draft, rows, system * SYSTEM_SIZE + number - 1, signal, seen)
            if target < 0:
                stream.excess_signals += 1
                continue
            row = rows[target]
            cn0 = unsigned(data, cn0_at, 8)
            row.cn0_dbhz = cn0 / 4 if cn0 else math.nan
            row.lock_s = _LOCK_TIMES_S[unsigned(data, phase_at + 20, 7)]
            row.rate_m_s = math.nan
            row.flags = 0
            row.glonass_channel = channel
            row.code_m = code_m
            row.phase_m = first_code_m + _unrolled_m(stream, row, band, phase_less_code_m)
