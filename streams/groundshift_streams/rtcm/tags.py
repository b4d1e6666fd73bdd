"""From a message's time of week or day to GPS time."""

from typing import Final

from groundshift_streams.gnss.satellites import BEIDOU, GLONASS, SYSTEM_COUNT
from groundshift_streams.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    GLONASS_AHEAD_OF_UTC_S,
    WEEK_S,
)
from groundshift_streams.jit import Array, Record, kernel
from groundshift_streams.rtcm.state import NEVER

DAY_MS: Final = DAY_S * 1000
WEEK_MS: Final = WEEK_S * 1000
UNKNOWN_WEEKDAY: Final = 7

_MAX_SKEW_MS: Final = 30_000
_SKEW_VOTES: Final = 3
_HINT_REACH_MS: Final = 3 * 3600 * 1000
_HINT_VOTES: Final = 8


@kernel
def nearest_ms(offset_ms: int, period_ms: int, reference_ms: int) -> int:
    return reference_ms + (offset_ms - reference_ms + period_ms // 2) % period_ms - period_ms // 2


@kernel
def _leap_ms(leaps_ms: Array, time_ms: int) -> int:
    """GPS minus UTC. `leaps_ms` has a row of start and count for each leap second."""
    index = len(leaps_ms) - 1
    while index > 0 and time_ms < leaps_ms[index, 0]:
        index -= 1
    count_ms: int = leaps_ms[index, 1]
    return count_ms


@kernel
def tag_time_ms(stream: Record, system: int, tag: int, near_ms: int, leaps_ms: Array) -> int:
    """The instant nearest `near_ms` that a tag can mean; NEVER if it can mean none."""
    skew_ms: int = stream.skew_ms[system]
    if system == GLONASS:
        of_day_ms = tag & (2**27 - 1)
        if of_day_ms >= DAY_MS + 1000:
            return NEVER
        leap_ms = _leap_ms(leaps_ms, near_ms)
        utc_ms = of_day_ms - GLONASS_AHEAD_OF_UTC_S * 1000 - skew_ms
        time_ms = nearest_ms(utc_ms + leap_ms, DAY_MS, near_ms)
        # A leap second on the way counts once it is over: during it, tags just run on.
        counted_ms = max(time_ms - 1000, near_ms) if time_ms > near_ms else time_ms
        return time_ms + _leap_ms(leaps_ms, counted_ms) - leap_ms
    if system == BEIDOU:
        # Some receivers subtract the 14 s and let the field wrap below zero.
        tag = (tag + BEIDOU_BEHIND_GPS_S * 1000) % 2**30
        if tag >= WEEK_MS + BEIDOU_BEHIND_GPS_S * 1000:
            return NEVER
    elif tag > WEEK_MS:
        return NEVER
    return nearest_ms(tag - skew_ms, WEEK_MS, near_ms)


@kernel
def on_glonass_weekday_ms(stream: Record, tag: int, time_ms: int) -> int:
    """Move a time that was placed by its time of day to the weekday that its tag names."""
    if tag >> 27 == UNKNOWN_WEEKDAY:
        return time_ms
    of_week_ms = (tag >> 27) * DAY_MS + (tag & (2**27 - 1)) - GLONASS_AHEAD_OF_UTC_S * 1000
    return nearest_ms(time_ms, DAY_MS, nearest_ms(of_week_ms, WEEK_MS, stream.reference_ms))


@kernel
def end_chain(stream: Record) -> None:
    stream.chain_ms = NEVER
    stream.chain_systems = 0
    for system in range(SYSTEM_COUNT):
        stream.early_ms[system] = NEVER


@kernel
def _vote_on_skew(stream: Record, system: int, error_ms: int) -> int:
    """Return the error that remains, or zero if it is not the kind that a time scale causes."""
    error_ms = nearest_ms(error_ms, DAY_MS, 0)
    if error_ms == 0 or error_ms % 1000 != 0 or abs(error_ms) > _MAX_SKEW_MS:
        stream.skew_votes[system] = 0
        return 0
    if error_ms != stream.proposed_skew_ms[system]:
        stream.proposed_skew_ms[system] = error_ms
        stream.skew_votes[system] = 0
    stream.skew_votes[system] += 1
    if stream.skew_votes[system] < _SKEW_VOTES:
        return error_ms
    stream.skew_ms[system] = nearest_ms(stream.skew_ms[system] + error_ms, DAY_MS, 0)
    stream.skew_votes[system] = 0
    return 0


@kernel
def agrees_with_chain(stream: Record, system: int, time_ms: int) -> bool:
    """Compare GLONASS and BeiDou tags with those on GPS time in the same chain.

    A difference of whole seconds is either lost frames or a sender with the wrong leap seconds
    (or without BeiDou's 14 s). Only the latter repeats, and then it becomes the system's skew.
    """
    if not stream.has_chains:
        return True
    if system != GLONASS and system != BEIDOU:
        stream.chain_ms = time_ms
        for other in range(SYSTEM_COUNT):
            if stream.early_ms[other] != NEVER:
                _vote_on_skew(stream, other, stream.early_ms[other] - time_ms)
                stream.early_ms[other] = NEVER
    elif not stream.chain_systems >> system & 1:
        stream.chain_systems |= 1 << system
        if stream.chain_ms != NEVER:
            return _vote_on_skew(stream, system, time_ms - stream.chain_ms) == 0
        stream.early_ms[system] = time_ms
    return True


@kernel
def follow_hint(stream: Record, of_week_ms: int, weight: int) -> None:
    """Keep the reference of a stream without observations near its corrections or ephemerides."""
    if of_week_ms >= WEEK_MS:
        return
    time_ms = nearest_ms(of_week_ms, WEEK_MS, stream.reference_ms)
    if abs(time_ms - stream.reference_ms) <= _HINT_REACH_MS:
        stream.reference_ms = max(stream.reference_ms, time_ms)
        stream.hint_votes = 0
        return
    if abs(time_ms - stream.hint_ms) > _HINT_REACH_MS:
        stream.hint_votes = 0
    stream.hint_ms = time_ms
    stream.hint_votes += weight
    if stream.hint_votes >= _HINT_VOTES:
        stream.reference_ms = time_ms
        stream.hint_votes = 0
