"""What the engine gives back for each station, epoch and method."""

import functools
from enum import IntEnum, IntFlag
from typing import Final

import numpy as np


class Method(IntEnum):
    TPP = 0
    VARIOMETRIC = 1
    PPP = 2


class Orbits(IntEnum):
    BROADCAST = 0
    SSR = 1
    PRECISE = 2


class Flag(IntFlag):
    """Remarks on a sample. The values are stored, so they never change."""

    # These make a sample suspect.
    LINK_LOST = 1 << 0  # every satellite was lost; motion during the gap is unknown
    WEAK_GEOMETRY = 1 << 1  # too few satellites to catch a fault, or a large uncertainty
    POOR_FIT = 1 << 2  # the satellites disagree
    CONVERGING = 1 << 3  # PPP without a known position has not settled
    POSITION_CONTRADICTED = 1 << 4  # the reference position is tens of metres off, or more
    ANTENNA_CHANGED = 1 << 5  # the stream names another antenna or position than before
    # These only inform.
    HELD = 1 << 8  # the anchor is held: motion was seen here or nearby
    SINGLE_FREQUENCY = 1 << 9  # the classic variometric method, detrended
    APPROXIMATE_POSITION = 1 << 10  # the reference position is the stream's or a code solution
    ORBITS_CHANGED = 1 << 11  # another correction stream, provider or broadcast from here on
    LINK_REPAIRED = 1 << 12  # every satellite was lost, and motion across the gap was recovered
    AMBIGUITIES_FIXED = 1 << 13
    AMBIGUITIES_FLOAT = 1 << 14
    CLOCK_JUMP = 1 << 15


SUSPECT_FLAGS: Final = 0xFF
METHOD_NAMES: Final = tuple(method.name.lower() for method in Method)
ORBIT_NAMES: Final = tuple(orbits.name.lower() for orbits in Orbits)

# Vectors are east, north, up. An unknown velocity is NaN; the rest is always finite.
SOLUTION: Final = np.dtype(
    [
        ("time_ns", "i8"),
        ("anchor_ns", "i8"),
        ("displacement_m", "f8", 3),
        ("sigma_m", "f8", 3),
        ("velocity_m_s", "f8", 3),
        ("position_m", "f8", 3),  # ECEF, of the marker; NaN in an anchored series
        ("station", "i4"),  # the handle that the engine gave the station
        ("flags", "u4"),
        ("method", "u1"),
        ("orbits", "u1"),
        ("satellites", "u1"),
        # The station's default series: the first method, or variometric with only one band.
        ("primary", "?"),
    ],
    align=True,
)


@functools.cache
def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(name.lower() for name, flag in Flag.__members__.items() if flags & flag)
