"""The network's broadcast ephemerides: which sets to believe, and which to use when."""

import math
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from groundshift.models.broadcast import EPHEMERIS, broadcast_state, pack_ephemeris
from groundshift.models.vectors import norm, subtract
from groundshift_streams.gnss.ephemerides import Ephemeris, GlonassEphemeris, Navigation
from groundshift_streams.gnss.satellites import (
    BEIDOU,
    SATELLITE_COUNT,
    SYSTEM_SIZE,
    satellite_name,
)
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.gnss.timescales import BEIDOU_BEHIND_GPS_S, SECOND_NS, WEEK_S
from groundshift_streams.jit import Array, kernel
from groundshift_streams.records import Int32, Pair, Record, Records

_CAPACITY: Final = 96  # Galileo sends twelve sets an hour
_KEEP_NS: Final = 6 * 3600 * SECOND_NS  # a set this much older than a new one has expired
# Seconds before and after toe in which a set is used, by system.
_VALID_S: Final = ((7500, 7500), (1860, 1860), (0, 10800), (3900, 7500), (3900, 7200))
EARLIEST_USE_NS: Final = max(before_s for before_s, _ in _VALID_S) * SECOND_NS
_ORBIT_RADIUS_M: Final = (2.0e7, 4.7e7)  # Galileo's two eccentric orbits to QZSS's apogee
_AGREEMENT_M: Final = 50.0  # sound neighbours differ by metres, and a wrong set by kilometres
_NEIGHBOURS: Final = 4  # the sets nearest in time, against which a new one is checked
_SAME_M: Final = 0.02  # RINEX rounds what RTCM carries exactly
# a new GPS upload has a toe 16 s from the set that it replaces
_REUPLOAD_NS: Final = 120 * SECOND_NS
# a superseded or F/NAV set is used only if it is this much nearer in time
_SECOND_CHOICE_S: Final = 3600.0
WITNESSES: Final = 3  # streams beyond these add no belief


class Terms(Record):
    """When and how one ephemeris may be used."""

    from_ns: int
    until_ns: int
    toe_ns: int
    version: int
    penalty_s: float
    group_delays_s: Pair
    ssr_iod: Int32  # -1 where no correction can refer to the set
    healthy: bool


@dataclass(slots=True, eq=False)
class _Set:
    ephemeris: Ephemeris
    packed: Array
    place: int
    origins: set[str] = field(default_factory=set)
    trusted: bool = False
    rivals: list["_Set"] = field(default_factory=list)

    @property
    def belief(self) -> int:
        return WITNESSES + 1 if self.trusted else len(self.origins)


def _navigation(ephemeris: Ephemeris) -> Navigation:
    return Navigation.LEGACY if isinstance(ephemeris, GlonassEphemeris) else ephemeris.navigation


def _ssr_iod(ephemeris: Ephemeris) -> int:
    if isinstance(ephemeris, GlonassEphemeris):
        return ephemeris.iod
    if ephemeris.satellite // SYSTEM_SIZE == BEIDOU:
        return (ephemeris.toc_ns // SECOND_NS - BEIDOU_BEHIND_GPS_S) % WEEK_S // 720 % 240
    return -1 if ephemeris.navigation == Navigation.FNAV else ephemeris.iod


@kernel
def _difference_m(one: Array, other: Array, time_ns: int) -> float:
    """Between two sets, each in an array of one: numba is slow to take a bare record."""
    position_m, _, clock_s, _ = broadcast_state(one[0], time_ns, 0.0)
    other_m, _, other_s, _ = broadcast_state(other[0], time_ns, 0.0)
    return norm(subtract(position_m, other_m)) + LIGHT_SPEED_M_S * abs(clock_s - other_s)


@kernel
def _is_orbit(packed: Array, time_ns: int) -> bool:
    position_m, _, clock_s, _ = broadcast_state(packed[0], time_ns, 0.0)
    return _ORBIT_RADIUS_M[0] < norm(position_m) < _ORBIT_RADIUS_M[1] and abs(clock_s) < 0.1


def warm_checks() -> None:
    packed = np.zeros(1, EPHEMERIS)
    _difference_m(packed, packed, 0)
    _is_orbit(packed, 0)


class EphemerisStore:
    """Keeps old sets for corrections that still refer to them.

    A set that contradicts its neighbour in time waits until that one expires, unless more
    streams vouch for it. So one station's wrong ephemeris does not displace a right one.
    """

    def __init__(self) -> None:
        self.packed = np.zeros((SATELLITE_COUNT, _CAPACITY), EPHEMERIS)
        self.terms = np.zeros((SATELLITE_COUNT, _CAPACITY), Terms.dtype)
        self.counts = np.zeros(SATELLITE_COUNT, np.int64)
        self._sets: dict[int, list[_Set]] = {}
        self.complaints: dict[str, str] = {}  # the latest, by origin

    def add(self, ephemeris: Ephemeris, origin: str, trusted: bool) -> None:
        packed = np.empty(1, EPHEMERIS)
        packed[0] = pack_ephemeris(ephemeris)
        if not _is_orbit(packed, ephemeris.toe_ns):
            self._complain(origin, ephemeris, "is no orbit")
            return
        known = self._twin(ephemeris, packed) or self._insert(ephemeris, packed, origin)
        known.trusted |= trusted
        if len(known.origins) < WITNESSES:
            known.origins.add(origin)
        for one in (known, *known.rivals):
            self._set_start(one)

    def _complain(self, origin: str, ephemeris: Ephemeris, fault: str) -> None:
        name = satellite_name(ephemeris.satellite)
        self.complaints[origin] = f"an ephemeris of {name} from {origin} {fault}"

    def _twin(self, ephemeris: Ephemeris, packed: Array) -> _Set | None:
        key = (ephemeris.toe_ns, ephemeris.iod, _navigation(ephemeris), ephemeris.healthy)
        for known in self._sets.get(ephemeris.satellite, ()):
            old = known.ephemeris
            if (old.toe_ns, old.iod, _navigation(old), old.healthy) == key and (
                _difference_m(packed, known.packed, old.toe_ns + 900 * SECOND_NS) < _SAME_M
            ):
                return known
        return None

    def _insert(self, ephemeris: Ephemeris, packed: Array, origin: str) -> _Set:
        satellite, toe_ns = ephemeris.satellite, ephemeris.toe_ns
        sets = self._sets.setdefault(satellite, [])
        new = _Set(ephemeris, packed, len(sets))
        oldest = min(sets, key=lambda known: known.ephemeris.toe_ns, default=new)
        if len(sets) == _CAPACITY or toe_ns - oldest.ephemeris.toe_ns > _KEEP_NS:
            new.place = oldest.place
            sets.remove(oldest)
            for rival in oldest.rivals:
                rival.rivals.remove(oldest)
        before_s, after_s = _VALID_S[satellite // SYSTEM_SIZE]
        toes_ns = self.terms["toe_ns"][satellite, : len(sets)]
        nearest = set(np.argsort(np.abs(toes_ns - toe_ns), kind="stable")[:_NEIGHBOURS].tolist())
        superseded = False
        for old in (known for known in sets if known.place in nearest):
            apart_ns = toe_ns - old.ephemeris.toe_ns
            if abs(apart_ns) <= after_s * SECOND_NS and self._contradict(new, old, apart_ns):
                new.rivals.append(old)
                old.rivals.append(new)
            elif 0 < abs(apart_ns) < _REUPLOAD_NS:
                # Files do not keep the order of sending, but the later upload has the earlier toe.
                if apart_ns > 0 and ephemeris.healthy != old.ephemeris.healthy:
                    superseded = True
                else:
                    self.terms["penalty_s"][satellite, old.place] = _SECOND_CHOICE_S
        if new.rivals:
            self._complain(origin, ephemeris, "contradicts the one before it")
        navigation = _navigation(ephemeris)
        self.packed[satellite, new.place] = packed[0]
        self.terms[satellite, new.place] = (
            toe_ns - before_s * SECOND_NS,
            toe_ns + after_s * SECOND_NS,
            toe_ns,
            toe_ns + (ephemeris.iod * 4 + navigation) * 256 + len(new.rivals),
            _SECOND_CHOICE_S if superseded or navigation == Navigation.FNAV else 0.0,
            (0.0, 0.0) if isinstance(ephemeris, GlonassEphemeris) else ephemeris.group_delays_s,
            _ssr_iod(ephemeris),
            ephemeris.healthy,
        )
        sets.append(new)
        self.counts[satellite] = len(sets)
        return new

    @staticmethod
    def _contradict(new: _Set, old: _Set, apart_ns: int) -> bool:
        one, other = new.ephemeris, old.ephemeris
        if (apart_ns, one.iod, _navigation(one)) == (0, other.iod, _navigation(other)):
            return one.healthy == other.healthy  # one broadcast, yet not its twin
        if not (one.healthy and other.healthy):
            return False  # a manoeuvre
        return _difference_m(new.packed, old.packed, one.toe_ns - apart_ns // 2) > _AGREEMENT_M

    def _set_start(self, one: _Set) -> None:
        satellite = one.ephemeris.satellite
        sets, terms = self._sets[satellite], self.terms[satellite]
        from_ns = one.ephemeris.toe_ns - _VALID_S[satellite // SYSTEM_SIZE][0] * SECOND_NS
        for rival in one.rivals:
            if (rival.belief, -sets.index(rival)) > (one.belief, -sets.index(one)):
                from_ns = max(from_ns, int(terms["until_ns"][rival.place]) + 1)
        terms["from_ns"][one.place] = from_ns


@kernel
def is_unhealthy(terms: Records[Terms], count: int, time_ns: int) -> bool:
    """Whether the newest valid set says so, or the nearest in time. It holds for every source.

    The newest warns of a manoeuvre while older sets still look valid. The nearest keeps a file's
    next healthy set from clearing the satellite before that set was sent.
    """
    newest_s = nearest_s = math.inf
    by_newest = by_nearest = False
    for place in range(count):
        own = terms[place]
        if own.from_ns <= time_ns <= own.until_ns:
            age_s = (time_ns - own.toe_ns) * 1e-9
            penalty_s = own.penalty_s - (not own.healthy)  # the same set, sent as unhealthy, wins
            if age_s + penalty_s < newest_s:
                newest_s, by_newest = age_s + penalty_s, not own.healthy
            if abs(age_s) + penalty_s < nearest_s:
                nearest_s, by_nearest = abs(age_s) + penalty_s, not own.healthy
    return by_newest or by_nearest


@kernel
def choose_ephemeris(terms: Records[Terms], count: int, time_ns: int, ssr_iod: int) -> int:
    """Place of the set to use, or -1. With `ssr_iod` of 0 or more, only a set that matches."""
    if is_unhealthy(terms, count, time_ns):
        return -1
    best, least_s = -1, math.inf
    for place in range(count):
        set_terms = terms[place]
        if not (set_terms.healthy and set_terms.from_ns <= time_ns <= set_terms.until_ns):
            continue
        if ssr_iod >= 0 and set_terms.ssr_iod != ssr_iod:
            continue
        cost_s = abs(time_ns - set_terms.toe_ns) * 1e-9 + set_terms.penalty_s
        if cost_s < least_s:
            best, least_s = place, cost_s
    return best
