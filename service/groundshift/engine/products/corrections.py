"""Pairs one SSR stream's orbit and clock messages into corrections that may be applied."""

import math
from dataclasses import dataclass
from typing import Final

from groundshift_streams.gnss.corrections import ClockCorrection, Corrections, OrbitCorrection
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array
from groundshift_streams.records import Int32, Record, Triple

DEPTH: Final = 256  # per satellite: 20 minutes at 5 s, for stations that send a backlog
_LARGEST_M: Final = 100.0  # beyond this a field is an invalid marker, not a correction
_RESTART_NS: Final = 600 * SECOND_NS  # longer than any caster's backlog


class Correction(Record):
    from_ns: int
    clock_ns: int  # the newest clock information in it
    orbit_ns: int
    orbit_rate_ns: int
    clock_rate_ns: int
    orbit_interval_s: float
    offset_m: Triple
    rate_m_s: Triple
    clock_terms: Triple
    iod: Int32
    generation: Int32


@dataclass(slots=True)
class _Satellite:
    generation: int
    orbit: tuple[Corrections, OrbitCorrection] | None = None
    iod_since_ns: int = 0
    clock: tuple[Corrections, ClockCorrection] | None = None
    high_rate_ns: int = 0
    high_rate_m: float = 0.0


class CorrectionPairer:
    """Writes one source's ring of corrections, in which each is found by its epoch."""

    def __init__(self) -> None:
        self._satellites: dict[int, _Satellite] = {}
        self.newest_ns = 0

    def add(self, message: Corrections, ring: Array, counts: Array) -> None:
        changed: dict[int, _Satellite] = {}
        for orbit in message.orbits:
            state = self._state(orbit.satellite, message)
            if state.orbit is None or self._follows(message, state.orbit[0]):
                if state.orbit is None or state.orbit[1].iod != orbit.iod:
                    state.iod_since_ns = message.time_ns
                state.orbit = (message, orbit)
                changed[orbit.satellite] = state
        for clock in message.clocks:
            state = self._state(clock.satellite, message)
            if state.clock is None or self._follows(message, state.clock[0]):
                state.clock = (message, clock)
                changed[clock.satellite] = state
        for satellite, value_m in message.high_rate_clocks:
            state = changed[satellite] = self._state(satellite, message)
            state.high_rate_ns, state.high_rate_m = message.time_ns, value_m
        for satellite, state in changed.items():
            self._write(state, ring[satellite], counts[satellite : satellite + 1])
        if changed:
            self.newest_ns = message.time_ns

    @staticmethod
    def _follows(message: Corrections, last: Corrections) -> bool:
        """A late message is dropped; one from long ago means that the stream began again."""
        return not 0 < last.time_ns - message.time_ns < _RESTART_NS

    def _state(self, satellite: int, message: Corrections) -> _Satellite:
        generation = 1 + (message.provider << 8 | message.solution << 4 | message.iod_ssr)
        state = self._satellites.get(satellite)
        if state is None or state.generation != generation:
            state = self._satellites[satellite] = _Satellite(generation)
        return state

    @staticmethod
    def _write(state: _Satellite, ring: Array, count: Array) -> None:
        if state.orbit is None or state.clock is None:
            return
        (orbit_message, orbit), (clock_message, clock) = state.orbit, state.clock
        if clock_message.time_ns < state.iod_since_ns:
            return  # this clock belongs to the ephemeris before
        clock_ns, c0_m = clock_message.time_ns, clock.c0_m
        if state.high_rate_ns >= clock_ns:
            clock_ns, c0_m = state.high_rate_ns, c0_m + state.high_rate_m
        terms = (c0_m, clock.c1_m_s, clock.c2_m_s2)
        if not math.hypot(*orbit.offset_m, *orbit.rate_m_s, *terms) < _LARGEST_M:
            return
        from_ns = max(clock_ns, orbit_message.time_ns)
        total = int(count[0])
        if total and ring["from_ns"][(total - 1) % DEPTH] == from_ns:
            total -= 1  # the clock came first and was paired with the orbit before
        ring[total % DEPTH] = (
            from_ns,
            clock_ns,
            orbit_message.time_ns,
            orbit_message.rate_epoch_ns,
            clock_message.rate_epoch_ns,
            orbit_message.interval_s,
            orbit.offset_m,
            orbit.rate_m_s,
            terms,
            orbit.iod,
            state.generation,
        )
        count[0] = total + 1
