"""Everything that the network shares about the satellites, and when each piece takes effect."""

import functools
import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import Final

import numpy as np

from groundshift.engine.products.corrections import DEPTH, Correction, CorrectionPairer
from groundshift.engine.products.ephemerides import EARLIEST_USE_NS, EphemerisStore
from groundshift.engine.products.satellites import CACHED_EPOCHS, Products, SatelliteState, Source
from groundshift.engine.setup import CorrectionSetup, EngineSettings
from groundshift.engine.solutions import Grade, Orbits
from groundshift.models.antennas import satellite_antennas
from groundshift.models.precise import PreciseTable, precise_table
from groundshift_streams.gnss.corrections import Corrections
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.products import Antenna, ObservableBias
from groundshift_streams.gnss.satellites import SATELLITE_COUNT
from groundshift_streams.gnss.signals import SIGNAL_COUNT
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Array

NEVER_NS: Final = 2**63 - 1  # the largest time
_DAY_NS: Final = DAY_S * SECOND_NS
# ephemerides take effect in batches, since each change cuts a kernel call
_QUARTER_HOUR_NS: Final = 900 * SECOND_NS
_DENSE_CLOCKS_S: Final = 65.0  # clocks every 30 s, even with one sample missing
_MOST_WAITING: Final = 200_000  # weeks of navigation files; a bound for when no station sends


def _with_one_more(array: Array, fill: float | None = None) -> Array:
    shape = (len(array) + 1, *array.shape[1:])
    grown = np.zeros(shape, array.dtype) if fill is None else np.full(shape, fill, array.dtype)
    grown[:-1] = array
    return grown


class Catalogue:
    """Holds back what lies ahead of the observations, so that results use nothing later."""

    def __init__(
        self,
        settings: EngineSettings,
        antennas: Sequence[Antenna],
        precise: PreciseTable | None,
        biases: Sequence[ObservableBias],
    ) -> None:
        self._settings = settings
        self._antennas = [antenna for antenna in antennas if antenna.satellite is not None]
        self.ephemerides = EphemerisStore()
        self.setups: list[CorrectionSetup | None] = [None]  # by source
        self.pairers: dict[int, CorrectionPairer] = {}
        self._stream_sources: list[int] = []
        self._waiting: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._day = -1
        self.sparse_clocks_s = 0.0  # their sampling, if there are any
        self.products = Products(
            revision=np.ones(1, np.int64),
            sources=np.zeros(1, Source.dtype),
            states=np.zeros((1, CACHED_EPOCHS, SATELLITE_COUNT), SatelliteState.dtype),
            ephemerides=self.ephemerides.packed,
            terms=self.ephemerides.terms,
            ephemeris_counts=self.ephemerides.counts,
            corrections=np.zeros((1, SATELLITE_COUNT, DEPTH), Correction.dtype),
            correction_counts=np.zeros((1, SATELLITE_COUNT), np.int64),
            biases_m=np.full((1, SATELLITE_COUNT, SIGNAL_COUNT, 2), np.nan, np.float32),
            antennas=satellite_antennas((), 0),
            precise=precise_table((), ()) if precise is None else precise,
        )
        if precise is not None and len(precise.orbit_times_ns):
            self._add_final_products(precise, biases)

    def _add_final_products(self, precise: PreciseTable, biases: Sequence[ObservableBias]) -> None:
        """Dense clocks and sparse ones are two sources, as they are far from equally good."""
        steps_s = np.diff(precise.clock_times_ns)[np.diff(precise.clock_arcs) == 0] / SECOND_NS
        sparse_s = steps_s[steps_s > _DENSE_CLOCKS_S] if self._settings.clocks == "best" else ()
        if len(sparse_s) < len(steps_s) or not len(sparse_s):
            self._schedule_biases(self._add_source(Grade.PRECISE, None, _DENSE_CLOCKS_S), biases)
        if len(sparse_s):
            self.sparse_clocks_s = float(np.median(sparse_s))
            self._schedule_biases(self._add_source(Grade.SPARSE_CLOCKS, None, np.inf), biases)

    @property
    def next_change_ns(self) -> int:
        return self._waiting[0][0] if self._waiting else NEVER_NS

    def _add_source(self, grade: Grade, setup: CorrectionSetup | None, max_age_s: float) -> int:
        """The source's number; 0 where the settings allow broadcast products only."""
        orbit, clock = self._settings.orbits == "best", self._settings.clocks == "best"
        if not (orbit or clock):
            return 0
        old = self.products
        self.products = old._replace(
            sources=_with_one_more(old.sources),
            states=_with_one_more(old.states),
            corrections=_with_one_more(old.corrections),
            correction_counts=_with_one_more(old.correction_counts),
            biases_m=_with_one_more(old.biases_m, np.nan),
        )
        centre_of_mass = orbit and (setup is None or setup.reference_point == "centre_of_mass")
        orbits = Orbits.SSR if setup else Orbits.PRECISE
        self.products.sources[-1] = (max_age_s, orbits, grade, orbit, clock, centre_of_mass)
        self.setups.append(setup)
        return len(self.setups) - 1

    def add_stream(self, setup: CorrectionSetup) -> int:
        source = self._add_source(Grade.SSR, setup, setup.max_age_s)
        if source:
            self.pairers[source] = CorrectionPairer()
        self._stream_sources.append(source)
        return len(self._stream_sources) - 1

    def clear_streams(self) -> None:
        kept, old = len(self.setups) - len(self.pairers), self.products
        self.products = old._replace(
            sources=old.sources[:kept],
            states=old.states[:kept],
            corrections=old.corrections[:kept],
            correction_counts=old.correction_counts[:kept],
            biases_m=old.biases_m[:kept],
        )
        self.setups, self.pairers, self._stream_sources = self.setups[:kept], {}, []

    def _schedule(self, time_ns: int, change: Callable[[], None]) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            heapq.heappop(self._waiting)[2]()
        heapq.heappush(self._waiting, (time_ns, next(self._order), change))

    def advance(self, time_ns: int) -> None:
        """Let everything take effect that is due by this epoch."""
        while self._waiting and self._waiting[0][0] <= time_ns:
            heapq.heappop(self._waiting)[2]()
            self.products.revision[0] += 1
        day = time_ns // _DAY_NS
        if self._antennas and day != self._day:
            self._day = day
            self.products.antennas[:] = satellite_antennas(
                self._antennas, day * _DAY_NS + _DAY_NS // 2
            )
            self.products.revision[0] += 1

    def add_ephemeris(self, ephemeris: Ephemeris, origin: str, trusted: bool) -> None:
        due_ns = (ephemeris.toe_ns - EARLIEST_USE_NS) // _QUARTER_HOUR_NS * _QUARTER_HOUR_NS
        self._schedule(due_ns, functools.partial(self.ephemerides.add, ephemeris, origin, trusted))

    def add_corrections(self, stream: int, message: Corrections) -> None:
        source = self._stream_sources[stream]
        setup = self.setups[source]
        if setup is None:
            return
        pairer = self.pairers[source]
        pairer.add(
            message, self.products.corrections[source], self.products.correction_counts[source]
        )
        self.products.revision[0] += 1
        changes = [
            ((source, bias.satellite, bias.signal, 0), setup.code_bias_sign * bias.bias_m)
            for bias in message.code_biases
        ] + [
            ((source, bias.satellite, bias.signal, 1), bias.bias_m if bias.integer else np.nan)
            for bias in message.phase_biases
        ]
        if changes:  # bias messages' own tags can be hours off, so they go with the clocks
            self._schedule(pairer.newest_ns, functools.partial(self._set_biases, changes))

    def _set_biases(self, changes: Sequence[tuple[tuple[int, int, int, int], float]]) -> None:
        for place, bias_m in changes:
            if place[0] < len(self.setups):  # its stream may be gone by now
                self.products.biases_m[place] = bias_m

    def _schedule_biases(self, source: int, biases: Sequence[ObservableBias]) -> None:
        by_start: dict[int, list[tuple[tuple[int, int, int, int], float]]] = {}
        by_end: dict[int, list[tuple[tuple[int, int, int, int], float]]] = {}
        for bias in biases if source else ():
            place = (source, bias.satellite, bias.signal, int(bias.phase))
            by_start.setdefault(bias.start_ns, []).append((place, -bias.bias_m))
            by_end.setdefault(bias.end_ns, []).append((place, np.nan))
        for time_ns, changes in (*by_end.items(), *by_start.items()):
            self._schedule(time_ns, functools.partial(self._set_biases, changes))
