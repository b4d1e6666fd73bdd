"""A station keeps each satellite that it tracks in a slot, and every stage indexes by slot.

Vectors are east, north, up unless their name says `ecef`.
"""

from typing import Annotated, Final

from groundshift_streams.jit import Array, Floats

SLOTS: Final = 48  # five systems put some 45 above the mask; each costs memory and filter time
MIN_SATELLITES: Final = 5  # position, clock, and one more to show a fault

SlotFloats = Annotated[Floats, SLOTS]
SlotFloats32 = Annotated[Array, "f4", SLOTS]
SlotIntegers = Annotated[Array, "i4", SLOTS]
SlotMarks = Annotated[Array, "u1", SLOTS]  # true or false
BandMarks = Annotated[Array, "u1", 2]
