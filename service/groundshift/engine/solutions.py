"""What the engine gives back for each station, epoch and method."""

import functools
from enum import IntEnum, IntFlag
from typing import Annotated, Final

from groundshift_streams.records import Byte, Int32, Record, Triple


class Method(IntEnum):
    TPP = 0
    VARIOMETRIC = 1
    PPP = 2
    NETWORK = 3


class Orbits(IntEnum):
    BROADCAST = 0
    SSR = 1
    PRECISE = 2


class Grade(IntEnum):
    """What a source of orbits and clocks really gives; the noise model has a row for each."""

    BROADCAST = 0
    SSR = 1
    PRECISE = 2
    SPARSE_CLOCKS = 3  # final products whose clocks are minutes apart


class Outcome(IntEnum):
    """Whether an epoch gave a solution, or why not."""

    SOLVED = 0
    LATE = 1
    FEW_OBSERVED = 2
    FEW_EPHEMERIDES = 3
    FEW_ABOVE_MASK = 4
    FEW_PHASES = 5
    NO_POSITION = 6
    CODES_DISAGREE = 7
    RELINKING = 8


class Flag(IntFlag):
    """Remarks on a sample. The values are stored, so they never change."""

    # These make a sample suspect.
    LINK_LOST = 1 << 0  # every satellite was lost; motion during the gap is unknown
    WEAK_GEOMETRY = 1 << 1  # too few satellites to catch a fault, or a large uncertainty
    POOR_FIT = 1 << 2  # the satellites disagree
    CONVERGING = 1 << 3  # PPP without a known position has not settled
    POSITION_CONTRADICTED = 1 << 4  # the reference position is tens of metres off, or more
    ANTENNA_CHANGED = 1 << 5  # the stream names another antenna or position than before
    TIME_TAGS_WRONG = 1 << 6  # the epochs were not sampled when their tags say
    # These only inform.
    HELD = 1 << 8  # the anchor is held: motion was seen here or nearby
    SINGLE_FREQUENCY = 1 << 9  # the classic variometric method, detrended
    APPROXIMATE_POSITION = 1 << 10  # the reference position is the stream's or a code solution
    ORBITS_CHANGED = 1 << 11  # another correction stream, provider or broadcast from here on
    LINK_REPAIRED = 1 << 12  # every satellite was lost, and motion across the gap was recovered
    AMBIGUITIES_FIXED = 1 << 13
    AMBIGUITIES_FLOAT = 1 << 14
    CLOCK_JUMP = 1 << 15
    NETWORK_CORRECTED = 1 << 16  # other stations took the products' errors out of this step


SUSPECT_FLAGS: Final = 0xFF  # the low byte of Flag
METHOD_NAMES: Final = tuple(method.name.lower() for method in Method)
ORBIT_NAMES: Final = tuple(orbits.name.lower() for orbits in Orbits)


class Solution(Record):
    """Vectors are east, north, up. An unknown velocity is NaN; the rest is always finite."""

    time_ns: int
    anchor_ns: int
    displacement_m: Triple
    sigma_m: Triple
    velocity_m_s: Triple
    position_m: Triple  # ECEF, of the marker; NaN in an anchored series
    added_m: Triple  # to this step by the engine itself, and not by the phases; for the analyst
    station: Int32  # the handle that the engine gave the station
    flags: Annotated[int, "u4"]
    method: Byte
    orbits: Byte
    satellites: Byte
    primary: bool  # the default series: the first method, or variometric with only one band


SOLUTION: Final = Solution.dtype


@functools.cache
def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(name.lower() for name, flag in Flag.__members__.items() if flags & flag)
