"""Which day it is for the data. Observations carry no week, and the system clock may be wrong."""

import time
from collections.abc import Sequence
from typing import Final

from groundshift_streams.gnss.timescales import (
    DAY_S,
    SECOND_NS,
    format_utc,
    from_gps_calendar,
    from_unix_ns,
)
from groundshift_streams.rtcm.framing import frame
from groundshift_streams.rtcm.timeline import infer_reference_ns

_DAY_NS: Final = DAY_S * SECOND_NS
# A clock that reads earlier than this release has lost its battery.
_RELEASE_NS: Final = from_gps_calendar(2026, 1, 1)
_CLOCK_MAY_LAG_NS: Final = 5 * 365 * _DAY_NS
# Ephemerides are within hours of now, and a reference is good within half a week.
_WRONG_WEEK_NS: Final = 3 * _DAY_NS
# GLONASS gives only the time of day.
_WRONG_DAY_NS: Final = 13 * 3600 * SECOND_NS


def system_ns() -> int:
    return from_unix_ns(time.time_ns())


class Calendar:
    """Starts from `date` or the system clock. Once the data have spoken, it follows only them."""

    def __init__(self, date_ns: int | None) -> None:
        self.replaying = date_ns is not None
        self._base_ns = date_ns
        self._base_at_ns = time.monotonic_ns()
        self.warning: str | None = None
        self.was_wrong = False  # so what it has dated must be dated anew; the caller resets this

    def now_ns(self) -> int:
        if self._base_ns is None:
            return max(system_ns(), _RELEASE_NS)
        return self._base_ns + time.monotonic_ns() - self._base_at_ns

    def follow(self, time_ns: int) -> None:
        """An epoch that gave a solution is rightly dated, or the orbits would not have fitted."""
        if self._base_ns is None and abs(time_ns - self.now_ns()) > _WRONG_DAY_NS:
            self.was_wrong = True
        self._base_ns, self._base_at_ns = time_ns, time.monotonic_ns()

    def correct(self, ephemerides: Sequence[bytes], assumed_ns: int) -> None:
        """Take the date from these payloads, if we or streams at `assumed_ns` are far from it."""
        latest_ns = max(system_ns(), _RELEASE_NS) + _CLOCK_MAY_LAG_NS
        voted_ns = infer_reference_ns([b"".join(map(frame, ephemerides))], latest_ns)
        if voted_ns is None:
            return
        error_ns = abs(voted_ns - self.now_ns())
        if error_ns > _WRONG_DAY_NS or abs(voted_ns - assumed_ns) > _WRONG_WEEK_NS:
            self.follow(voted_ns)
            self.was_wrong = True
        if self.replaying and error_ns > _DAY_NS:
            day = format_utc(voted_ns)[:10]
            self.warning = f"`date` is wrong: the ephemerides are of {day}, so that is used"


def clock_problem(offset_s: float) -> str | None:
    """`offset_s` is the system clock minus the time of the promptest station's epochs."""
    if -2 < offset_s < 60:
        return None
    size_s = abs(offset_s)
    size = f"{size_s / DAY_S:.0f} days" if size_s > 2 * DAY_S else f"{size_s:.0f} s"
    if offset_s < 0:
        return f"the system clock is {size} behind the satellites; samples are dated rightly"
    return f"the system clock is {size} ahead of the data: it is wrong, or every stream is late"
