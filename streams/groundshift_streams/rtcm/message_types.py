"""Which RTCM 3 message numbers mean what."""

from typing import Final

import numpy as np

from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS

IGS_SSR: Final = 4076
GLONASS_EPHEMERIS: Final = 1020
STATION_CLOCK: Final = 1013

# By system: the number before MSM1, the first of six RTCM-SSR numbers, and the phase bias.
MSM_BASES: Final = (1070, 1080, 1090, 1120, 1110)
SSR_BASES: Final = (1057, 1063, 1240, 1258, 1246)
PHASE_BIAS_TYPES: Final = (1265, 1266, 1267, 1270, 1268)

EPHEMERIS_TYPES: Final = frozenset({1019, GLONASS_EPHEMERIS, 1042, 1044, 1045, 1046})
DESCRIPTION_TYPES: Final = (1005, 1006, 1007, 1008, 1033, 1230)
STATION_TYPES: Final = frozenset({STATION_CLOCK, *DESCRIPTION_TYPES})
DATUM_TYPES: Final = frozenset({1300, 1301, 1302})
CORRECTION_TYPES: Final = frozenset(
    {IGS_SSR, *PHASE_BIAS_TYPES, *(base + kind for base in SSR_BASES for kind in range(6))}
)

# What the decoder does with a frame.
UNKNOWN: Final = 0
HANDED_ON: Final = 1
MSM: Final = 2
LEGACY: Final = 3
INCOMPLETE: Final = 4  # observations without whole milliseconds of range
OTHER_SYSTEM: Final = 5  # SBAS and NavIC observations, which may still close an epoch

MESSAGE: Final = np.dtype(
    [
        ("role", "i2"),
        ("system", "i2"),
        ("rank", "i2"),  # of two messages for one system and epoch, the higher is kept
        ("counter", "i2"),  # its place in COUNTED_TYPES
        ("description", "i2"),  # its place in DESCRIPTION_TYPES, or -1
        # A field with a time of week, if any, that dates a stream without observations.
        ("hint_bit", "i2"),
        ("hint_width", "i2"),
        ("hint_unit_s", "i2"),
        ("hint_weight", "i2"),
    ]
)

# Numbers outside the standard and proprietary ranges are counted together, as 0.
COUNTED_TYPES: Final = (0, *range(1001, 1305), *range(4001, 4096))


def message_type(payload: bytes) -> int:
    """0 for a payload too short to have one."""
    return payload[0] << 4 | payload[1] >> 4 if len(payload) >= 2 else 0


def _describe_messages() -> np.ndarray[tuple[int], np.dtype[np.void]]:
    table = np.zeros(4096, MESSAGE)
    table["counter"][list(COUNTED_TYPES)] = range(len(COUNTED_TYPES))
    table["description"] = -1
    table["description"][list(DESCRIPTION_TYPES)] = range(len(DESCRIPTION_TYPES))
    table["role"][list(EPHEMERIS_TYPES | STATION_TYPES | CORRECTION_TYPES | DATUM_TYPES)] = (
        HANDED_ON
    )

    observations = table[["role", "system", "rank"]]
    for system in (GPS, GLONASS, GALILEO, BEIDOU, QZSS):
        for level in range(1, 8):
            role = MSM if level >= 4 else INCOMPLETE
            observations[MSM_BASES[system] + level] = (role, system, level)
    for number in (*range(1101, 1108), *range(1131, 1138)):
        observations[number] = (OTHER_SYSTEM, GPS, 0)
    for system, first in ((GPS, 1001), (GLONASS, 1009)):
        for step, (role, bands) in enumerate(
            [(INCOMPLETE, 1), (LEGACY, 1), (INCOMPLETE, 2), (LEGACY, 2)]
        ):
            observations[first + step] = (role, system, bands)

    hints = table[["hint_bit", "hint_width", "hint_unit_s", "hint_weight"]]
    for system in (GPS, GALILEO, BEIDOU, QZSS):
        for orbit_or_clock in (0, 1, 3, 5):
            hints[SSR_BASES[system] + orbit_or_clock] = (12, 20, 1, 4)
    hints[IGS_SSR] = (23, 20, 1, 4)
    hints[1019] = (56, 16, 16, 1)
    hints[1042] = (54, 17, 8, 1)
    hints[1045:1047] = (62, 14, 60, 1)
    return table


MESSAGES: Final = _describe_messages()
