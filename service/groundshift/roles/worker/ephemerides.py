"""The ephemerides that a worker has met, so that each is shared and decoded only once."""

from collections import deque
from collections.abc import Hashable, Iterable
from typing import Any, Final

from groundshift.store.notices import EPHEMERIDES_KEPT, SharedEphemeris
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.rtcm.messages import decode_message

# A few stations' word lets the engine check one against another; a thousand add nothing.
_STATIONS_PER_SET: Final = 3
_PLAUSIBLE_NS: Final = DAY_S * SECOND_NS
_HEARD: Final = 500  # each satellite's, a few times over


def _trim(table: dict[Any, Any], most: int) -> None:
    if len(table) > most:
        for key in list(table)[: len(table) - most * 9 // 10]:
            del table[key]


class KnownEphemerides:
    def __init__(self) -> None:
        self.seen_ns: dict[SharedEphemeris, int] = {}  # oldest first
        # The last to come, repeats and all, whatever their date. They vote on which day it is.
        self.heard: deque[SharedEphemeris] = deque(maxlen=_HEARD)
        self._met: dict[SharedEphemeris, None] = {}
        # By content, because a GLONASS set is sent with another time stamp every 30 s.
        self._senders: dict[Hashable, list[SharedEphemeris]] = {}

    def learn(self, sets: Iterable[SharedEphemeris], reference_ns: int) -> list[SharedEphemeris]:
        """Those that are news."""
        news = [each for each in sets if each not in self._met and self._add(each, reference_ns)]
        _trim(self.seen_ns, EPHEMERIDES_KEPT)
        _trim(self._senders, EPHEMERIDES_KEPT)
        _trim(self._met, 2 * EPHEMERIDES_KEPT)
        return news

    def _add(self, ephemeris: SharedEphemeris, reference_ns: int) -> bool:
        try:
            content = decode_message(ephemeris.payload, reference_ns)
        except InputError:
            return False
        # If it is the calendar that is wrong, this set must still be news once that is mended.
        if not isinstance(content, Ephemeris) or abs(content.toe_ns - reference_ns) > _PLAUSIBLE_NS:
            return False
        self._met[ephemeris] = None
        senders = self._senders.setdefault((content, ephemeris.from_station), [])
        if any(sender.origin == ephemeris.origin for sender in senders):
            return False
        if ephemeris.from_station and len(senders) >= _STATIONS_PER_SET:
            return False
        senders.append(ephemeris)
        self.seen_ns[ephemeris] = reference_ns
        return True
