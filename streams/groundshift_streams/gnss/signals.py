"""Signals as small integers, and their carrier frequencies.

A signal is a RINEX 3.04 band and attribute, such as `1C`: `(band - 1) * 26 + letter + 1`.
Zero is no signal.
"""

import math
from typing import Final

import numpy as np

from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SYSTEM_COUNT
from groundshift_streams.jit import kernel

LIGHT_SPEED_M_S: Final = 299_792_458.0
SIGNAL_COUNT: Final = 9 * 26 + 1
UNKNOWN_CHANNEL: Final = -128

# RINEX 3.05, section 5.1, in MHz by band.
_CARRIERS_MHZ: Final = {
    GPS: {1: 1575.42, 2: 1227.60, 5: 1176.45},
    GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    QZSS: {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
}
_CARRIERS_HZ: Final = 1e6 * np.array(
    [
        [_CARRIERS_MHZ[system].get(band, math.nan) for band in range(10)]
        for system in range(SYSTEM_COUNT)
    ]
)


def signal_code(name: str) -> int:
    """Code of a name such as `2W`; 0 if it is no signal name."""
    if len(name) != 2 or name[0] not in "123456789" or not "A" <= name[1] <= "Z":
        return 0
    return (int(name[0]) - 1) * 26 + ord(name[1]) - ord("A") + 1


def signal_name(signal: int) -> str:
    band, letter = divmod(int(signal) - 1, 26)
    return f"{band + 1}{chr(ord('A') + letter)}"


@kernel
def signal_band(signal: int) -> int:
    return (signal - 1) // 26 + 1


@kernel
def frequency_hz(system: int, signal: int, glonass_channel: int) -> float:
    """Carrier frequency; NaN for a band the system lacks or an unknown GLONASS channel."""
    band = signal_band(signal)
    carrier_hz: float = _CARRIERS_HZ[system, band]
    if system != GLONASS or band > 2:
        return carrier_hz
    if glonass_channel == UNKNOWN_CHANNEL:
        return math.nan
    return carrier_hz + glonass_channel * (562_500.0 if band == 1 else 437_500.0)
