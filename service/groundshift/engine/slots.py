"""A station keeps each satellite that it tracks in a slot, and every stage indexes by slot.

Vectors are east, north, up unless their name says `ecef`.
"""

from typing import Annotated, Final

from groundshift_streams.jit import Array, Floats, kernel

SLOTS: Final = 48  # five systems put some 45 above the mask; each costs memory and filter time
MIN_SATELLITES: Final = 5  # position, clock, and one more to show a fault
_AMPLE: Final = 7  # satellites: fewer are, at times, too badly placed for a sound solution

SlotFloats = Annotated[Floats, SLOTS]
SlotFloats32 = Annotated[Array, "f4", SLOTS]
SlotIntegers = Annotated[Array, "i4", SLOTS]
SlotMarks = Annotated[Array, "u1", SLOTS]  # true or false
BandMarks = Annotated[Array, "u1", 2]


@kernel
def enough_of(better: int, available: int, staying: bool) -> bool:
    """Whether the satellites that have better data may be used alone. Staying takes one fewer."""
    return better >= max(min(_AMPLE, available) - staying, MIN_SATELLITES)
