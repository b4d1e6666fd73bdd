"""The load: station STR1's own bytes, MSM7 for five systems at 1 Hz."""

import functools
import io

from groundshift_streams.gnss.timescales import from_gps_calendar
from groundshift_streams.rtcm.framing import frame, split_frames
from groundshift_streams.rtcm.messages import EPHEMERIS_TYPES, message_type
from groundshift_streams.rtcm.timeline import timed_chunks
from tests.support.data import DATA, POSITIONS_M

DATE = "2018-07-14"
POSITION_M = POSITIONS_M["STR1"]
REFERENCE_NS = from_gps_calendar(2018, 7, 14, 23, 50)
# RTKLIB misdates what follows the week rollover, so comparisons end there.
ROLLOVER_NS = from_gps_calendar(2018, 7, 15)


@functools.cache
def epochs(station="STR1"):
    """Pairs of a time and all the bytes that came in that second."""
    data = (DATA / "live" / "stromlo" / f"{station}.rtcm3").read_bytes()
    return list(timed_chunks(io.BytesIO(data), REFERENCE_NS))


def compared_chunks(station="STR1"):
    return [chunk for time_ns, chunk in epochs(station) if time_ns < ROLLOVER_NS]


def ephemerides():
    """What an ephemeris stream would give at the start. STR1 sends few, and none for BeiDou."""
    payloads = split_frames(b"".join(compared_chunks() + compared_chunks("STR2")))
    return b"".join(frame(p) for p in dict.fromkeys(payloads) if message_type(p) in EPHEMERIS_TYPES)
