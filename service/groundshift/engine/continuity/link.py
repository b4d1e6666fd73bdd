"""The link: whether carrier phase ties a station's present to its past."""

from enum import IntEnum
from typing import Final

from groundshift.engine.states import transition_table
from groundshift_streams.jit import kernel
from groundshift_streams.records import Byte, Durable, Int32, Record

_DOUBT_NS: Final = 300 * 1_000_000_000  # time for the background PPP to show metres of motion
# How long to wait for an epoch that can be linked: longer saves more links, and delays samples.
_PATIENCE_EPOCHS: Final = 3
_PATIENCE_S: Final = 5.0  # so a 30 s station never waits


class LinkState(IntEnum):
    """The values are stored."""

    CONTINUOUS = 0
    UNVERIFIED = 1  # every arc ended, and the series went on from where it was
    RECOVERING = 2  # the station is not there: the series follows the background PPP
    ELSEWHERE = 3  # further than the ground moves: the engine starts the station anew


class LinkEvent(IntEnum):
    LOST = 0
    FOUND_ELSEWHERE = 1
    VERIFIED = 2
    FOUND_OUT_OF_REACH = 3


LINK_TRANSITIONS: Final = {
    (LinkState.CONTINUOUS, LinkEvent.LOST): LinkState.UNVERIFIED,
    (LinkState.UNVERIFIED, LinkEvent.FOUND_ELSEWHERE): LinkState.RECOVERING,
    (LinkState.UNVERIFIED, LinkEvent.VERIFIED): LinkState.CONTINUOUS,
    (LinkState.RECOVERING, LinkEvent.VERIFIED): LinkState.CONTINUOUS,
    (LinkState.UNVERIFIED, LinkEvent.FOUND_OUT_OF_REACH): LinkState.ELSEWHERE,
    (LinkState.RECOVERING, LinkEvent.FOUND_OUT_OF_REACH): LinkState.ELSEWHERE,
}
_NEXT: Final = transition_table(LINK_TRANSITIONS)


class Link(Record):
    state: Durable[Byte]
    lost_ns: Durable[int]
    unlinked_epochs: Int32
    lost: Durable[int]
    repaired: Durable[int]


@kernel
def change_link(link: Link, event: LinkEvent, time_ns: int) -> None:
    link.state = _NEXT[link.state, event.value]
    if event == LinkEvent.LOST:
        link.lost_ns, link.lost = time_ns, link.lost + 1


@kernel
def link_in_doubt(link: Link, time_ns: int) -> bool:
    if link.state == LinkState.UNVERIFIED:
        return time_ns - link.lost_ns < _DOUBT_NS
    return link.state != LinkState.CONTINUOUS


@kernel
def worth_waiting(link: Link, interval_s: float) -> bool:
    """Note an epoch that could not be linked. A later one may be."""
    link.unlinked_epochs += 1
    waited_s = link.unlinked_epochs * interval_s
    return link.unlinked_epochs < _PATIENCE_EPOCHS and waited_s < _PATIENCE_S
