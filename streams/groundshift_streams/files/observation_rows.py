"""From a RINEX file's columns to one OBSERVATION row a signal."""

import math

from groundshift_streams.gnss.observations import HALF_CYCLE, LOST_LOCK
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, frequency_hz
from groundshift_streams.jit import Array, Floats, kernel


@kernel
def _value(values: Floats, column: int) -> float:
    """Writers put zero for a missing value as well as a blank."""
    value: float = values[column] if column >= 0 else 0.0
    return value if value != 0.0 else math.nan


@kernel
def fill_observations(
    values: Floats,
    indicators: Floats,
    satellites: Array,
    epoch_indices: Array,
    power_failed: Array,
    signal_columns: Array,
    channels: Array,
    counts: Array,
    observations: Array,
) -> None:
    """Write the rows in order, adding them to each epoch's count."""
    total = 0
    for line in range(len(satellites)):
        satellite, epoch = satellites[line], epoch_indices[line]
        system = satellite // SYSTEM_SIZE
        for slot in range(signal_columns.shape[1]):
            columns = signal_columns[system, slot]
            signal = columns["signal"]
            if signal == 0:
                break
            code_m = _value(values[line], columns["code"])
            other_code_m = _value(values[line], columns["other_code"])
            if math.isnan(code_m) and not math.isnan(other_code_m):
                signal, code_m = columns["other_signal"], other_code_m
            cycles = _value(values[line], columns["phase"])
            if math.isnan(code_m) and math.isnan(cycles):
                continue
            flags = LOST_LOCK if power_failed[epoch] else 0
            if not math.isnan(cycles) and indicators[line, columns["phase"]] > 0:
                flags |= int(indicators[line, columns["phase"]]) & (LOST_LOCK | HALF_CYCLE)
            wavelength_m = LIGHT_SPEED_M_S / frequency_hz(system, signal, channels[satellite])
            row = observations[total]
            row["code_m"] = code_m
            row["phase_m"] = cycles * wavelength_m
            row["rate_m_s"] = -_value(values[line], columns["doppler"]) * wavelength_m
            row["cn0_dbhz"] = _value(values[line], columns["cn0"])
            row["lock_s"] = math.nan
            row["satellite"] = satellite
            row["signal"] = signal
            row["flags"] = flags
            row["glonass_channel"] = channels[satellite]
            counts[epoch] += 1
            total += 1
