"""What stations share with one another, and the last seconds of it."""

from typing import Annotated, Final

from groundshift.engine.slots import SLOTS, SlotFloats32, SlotIntegers
from groundshift_streams.jit import Array, kernel
from groundshift_streams.records import Byte, Float32, Record, Records, Triple

DEPTH_S: Final = 41  # more than the slowest interval, and prime so that no two epochs collide
_OFF_SECOND_NS: Final = 25_000_000  # tags lie milliseconds off; 20 Hz has epochs twice as far


class Share(Record):
    """One station's epoch: each satellite's range error, summed along its arc."""

    time_ns: int
    onset_ns: int  # since when its own solution has moved, or it is held; 0 if still
    ecef_m: Triple
    interval_s: Float32
    grade: Byte
    sound: bool  # its sample is good
    dual: bool  # `range_m` is free of the ionosphere
    known: bool  # its position is configured, and not contradicted
    satellite: Annotated[Array, "i2", SLOTS]  # -1 in a free slot
    version: Annotated[Array, "u2", SLOTS]  # of its ephemeris
    arc: SlotIntegers  # differs between any two arcs of a slot
    range_m: SlotFloats32
    first_band_m: SlotFloats32


class Posts(Record):
    """One station's shares at whole seconds."""

    newest_s: int
    shares: Annotated[Records[Share], DEPTH_S]


@kernel
def second_of(time_ns: int) -> int:
    """The whole second that an epoch stands for, or 0."""
    second = (time_ns + 500_000_000) // 1_000_000_000
    return second if abs(time_ns - second * 1_000_000_000) < _OFF_SECOND_NS else 0


@kernel
def has_share(posts: Posts, second: int) -> bool:
    return second > 0 and second_of(posts.shares[second % DEPTH_S].time_ns) == second


@kernel
def post_share(posts: Posts, share: Share) -> None:
    second = second_of(share.time_ns)
    if second:
        posts.shares[second % DEPTH_S], posts.newest_s = share, second


@kernel
def post_shares(board: Records[Posts], places: Array, shares: Records[Share]) -> None:
    for index in range(len(shares)):
        post_share(board[places[index]], shares[index])
