"""The engine's one face: observations and products in, solutions out."""

import dataclasses
import functools
import math
import statistics
from collections.abc import Sequence
from typing import Final

import numpy as np

from groundshift.engine.adjustment.noise import noise_table
from groundshift.engine.epochs import solve_epochs
from groundshift.engine.history.pages import AnchoredSeries, History
from groundshift.engine.history.sidereal import NOMINAL_REPEAT_S, SiderealFilter, repeat_time_s
from groundshift.engine.layout import Scratch
from groundshift.engine.monuments import StationMessage
from groundshift.engine.network.anchoring import anchor_steps
from groundshift.engine.network.board import Share
from groundshift.engine.network.corrector import NetworkCorrector, warm_network
from groundshift.engine.network.sharing import StationEpoch
from groundshift.engine.products.catalogue import Catalogue
from groundshift.engine.reference.holds import prolong_holds
from groundshift.engine.reports import sky_points, station_report, uncalibrated_satellites
from groundshift.engine.residuals.sources import forget_sources
from groundshift.engine.setup import (
    CorrectionSetup,
    EngineSettings,
    SkyPoint,
    StationReport,
    StationSetup,
)
from groundshift.engine.solutions import SOLUTION, Flag, Method
from groundshift.engine.stations import Stations
from groundshift.engine.told import Options
from groundshift.models.precise import PreciseTable
from groundshift.models.sky import HOUR_NS, SKY, sky_for_hour
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.corrections import Corrections
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.observations import EpochBatch
from groundshift_streams.gnss.products import Antenna, ObservableBias
from groundshift_streams.gnss.satellites import SYSTEM_LETTERS
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array

_JUST_NOW_NS: Final = 120 * SECOND_NS  # station messages come at least once a minute
_GAP_INTERVALS: Final = 2.5  # one lost epoch is no gap
_STEP_SHARE: Final = 0.8  # of a change, in one epoch: the ground takes longer
_LEAST_STEP_M: Final = 0.05  # above the noise from one epoch to the next


def _options(settings: EngineSettings) -> Array:
    options = np.zeros(1, Options.dtype)
    methods = [one for one in dict.fromkeys(settings.methods) if one != Method.NETWORK]
    options["network"] = Method.NETWORK in settings.methods
    options["network_first"] = settings.methods[0] == Method.NETWORK
    options["sin_mask"] = math.sin(math.radians(max(settings.elevation_mask_deg, 1.0)))
    options["methods"][0, : len(methods)], options["method_count"] = methods, len(methods)
    options["systems"] = [letter in settings.systems for letter in SYSTEM_LETTERS]
    options["ppp"] = Method.PPP in methods
    options["single_frequency"] = settings.single_frequency
    options["refine_position"] = settings.refine_position
    return options


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, SOLUTION), *parts])


class Engine:
    """A station is a small integer of the caller's choosing: the `stream` of its epochs.

    Solutions depend on the order in which things are given, never on how they are batched.
    """

    def __init__(
        self,
        settings: EngineSettings,
        *,
        antennas: Sequence[Antenna] = (),
        precise: PreciseTable | None = None,
        biases: Sequence[ObservableBias] = (),
    ) -> None:
        self.settings = settings
        self._catalogue = Catalogue(settings, antennas, precise, biases)
        half_broadcast = settings.orbits != settings.clocks
        self._noise = noise_table(self._catalogue.sparse_clocks_s, half_broadcast=half_broadcast)
        self._stations = Stations(antennas)
        self._scratch, self._options = Scratch.array(1), _options(settings)
        self._methods = tuple(dict.fromkeys(settings.methods))
        self._history = History(round(settings.anchor_memory_s * SECOND_NS), self._noise)
        self._network = NetworkCorrector(round(settings.anchor_memory_s * SECOND_NS))
        self._networked = Method.NETWORK in self._methods
        if self._networked:
            warm_network()
        # While this is a list, solved epochs go there for `correct_network`, and are not corrected.
        self.network_epochs: list[Array] | None = None
        self._followed: dict[int, list[AnchoredSeries]] = {}
        self._sidereal: dict[int, SiderealFilter] = {}
        self._repeats_s: dict[int, float] = {}
        self._hours: tuple[int, ...] = ()
        self._skies = np.zeros(1, SKY)

    def add_station(self, station: int, setup: StationSetup) -> None:
        self._stations.add(station, setup)
        if self._networked:
            self._network.add(station, setup.name)
        if self.settings.sidereal_filter:
            self._sidereal[station] = SiderealFilter()

    def remove_station(self, station: int) -> None:
        self._stations.remove(station)
        self._network.remove(station)
        self._history.forget(station)
        self._followed.pop(station, None)
        self._sidereal.pop(station, None)

    def describe_station(self, station: int, message: StationMessage) -> bool:
        """Returns whether the series has started anew, as it does for another antenna."""
        anew = self._stations.describe(station, message, functools.partial(self._broken, station))
        if anew:
            self._history.forget(station)
            if station in self._sidereal:
                self._sidereal[station] = SiderealFilter()
        return anew

    def _broken(self, station: int, size_m: float) -> bool:
        """Whether the series has just had a gap, lost lock, or a step of about this size."""
        timing = self._stations.records[station]["timing"]
        if not timing["solved_ns"]:
            return False
        since_ns = int(max(timing["seen_ns"] - _JUST_NOW_NS, timing["started_ns"]))
        rows = self._history.latest(station, since_ns)
        gaps_s = np.diff(np.r_[since_ns, rows["time_ns"], timing["seen_ns"]]) * 1e-9
        steps_m = np.linalg.norm(np.diff(rows["displacement_m"], axis=0), axis=1)
        return bool(
            gaps_s.max() > _GAP_INTERVALS * timing["interval_s"]
            or (rows["flags"] & int(Flag.LINK_LOST | Flag.LINK_REPAIRED)).any()
            or steps_m.max(initial=0.0) > max(_STEP_SHARE * size_m, _LEAST_STEP_M)
        )

    def add_correction_stream(self, setup: CorrectionSetup) -> int:
        """Streams are preferred in the order in which they were added."""
        return self._catalogue.add_stream(setup)

    def clear_correction_streams(self) -> None:
        """Stations go on with broadcast orbits until streams are added again."""
        self._catalogue.clear_streams()
        forget_sources(self._stations.records["choice"], len(self._catalogue.setups))

    def add_corrections(self, source: int, corrections: Corrections) -> None:
        self._catalogue.add_corrections(source, corrections)

    def add_ephemeris(self, ephemeris: Ephemeris, origin: str, trusted: bool = False) -> None:
        """`trusted` is for a dedicated stream or a file, as against one station's word."""
        self._catalogue.add_ephemeris(ephemeris, origin, trusted)
        if repeat_s := repeat_time_s(ephemeris):
            self._repeats_s[ephemeris.satellite] = repeat_s

    def hold(self, stations: Sequence[int], until_ns: int) -> None:
        """Keep these stations' anchors, as their own trigger would."""
        prolong_holds(self._stations.records["hold"], stations, until_ns)

    def solve(self, batch: EpochBatch) -> Array:
        """One SOLUTION row for each epoch and method that has a solution."""
        parts: list[Array] = []
        shared: list[Array] = []
        epochs = np.ascontiguousarray(batch.epochs)
        while len(epochs):
            times_ns = epochs["time_ns"]
            self._catalogue.advance(int(times_ns[0]))
            first_ns, last_ns = int(times_ns.min()), int(times_ns.max())
            end = len(epochs)
            if last_ns >= self._catalogue.next_change_ns:
                end = int(np.argmax(times_ns >= self._catalogue.next_change_ns))
            hours: tuple[int, ...] = (first_ns // HOUR_NS,)
            if last_ns // HOUR_NS != hours[0]:
                hours = tuple(np.unique(times_ns[:end] // HOUR_NS).tolist())
            if hours != self._hours:
                self._hours, self._skies = (
                    hours,
                    np.array([sky_for_hour(hour) for hour in hours], SKY),
                )
            taken, solutions = self._solve_some(epochs[:end], batch.observations, shared)
            parts.append(solutions)
            epochs = epochs[taken:]
        if self.network_epochs is not None:
            self.network_epochs += shared
        elif shared:
            joined = (
                shared[0] if len(shared) == 1 else np.concatenate(shared, dtype=StationEpoch.dtype)
            )
            parts.append(self._unfollowed(self._network.solve(joined)))
        return _joined(parts)

    def _unfollowed(self, rows: Array) -> Array:
        return rows[~np.isin(rows["station"], list(self._followed))] if self._followed else rows

    @property
    def sharing(self) -> bool:
        """Whether other workers want this one's shares."""
        return self._network.sharing

    @sharing.setter
    def sharing(self, wanted: bool) -> None:
        self._network.sharing = wanted

    def take_shares(self) -> tuple[list[str], Array]:
        """What other workers need for the network method, with a station's name for each."""
        return self._network.take_shares()

    def hear_shares(self, names: Sequence[str], shares: Array) -> Array:
        """Returns the solutions that were waiting for these."""
        shares = np.array(shares, Share.dtype)
        return self._network.hear(names, shares) if self._networked else _joined([])

    def waiting(self) -> bool:
        """Whether a slow station's network solution waits for a reference's same epoch."""
        return self._network.waiting

    def release_waiting(self) -> Array:
        return self._unfollowed(self._network.release()) if self.waiting() else _joined([])

    def _solve_some(
        self, epochs: Array, observations: Array, shared: list[Array]
    ) -> tuple[int, Array]:
        page = self._history.open_page()
        first_row = len(page.written)
        solutions = np.empty(min(len(epochs), len(page.rows)) * len(self._methods), SOLUTION)
        sharing = np.empty(min(len(epochs), len(page.rows)) * self._networked, StationEpoch.dtype)
        taken, count, rewound = solve_epochs(
            self._stations.records,
            self._scratch,
            epochs,
            observations,
            self._catalogue.products,
            self._stations.calibrations,
            self._skies,
            self._noise,
            self._options,
            page.rows,
            page.cells,
            page.filled,
            solutions,
            sharing,
        )
        solutions = solutions[:count]
        if self._networked:
            shared.append(sharing[: len(page.written) - first_row])
        for station, sidereal in self._sidereal.items():
            own = solutions["station"] == station
            if own.any():
                sidereal.learn(solutions[own])
                solutions[own] = self._without_multipath(solutions[own], anchored=False)
        for station, followed in self._followed.items():
            rows = page.written[first_row:]
            rows = rows[rows["station"] == station]
            anchored = [series.solve(rows, page.cells) for series in followed]
            solutions = _joined(
                [solutions[solutions["station"] != station], self._merged(anchored)]
            )
        if rewound >= 0:  # the last epoch taken is for another series, which gets it next
            taken -= 1
            self._stations.leave_series(rewound, int(epochs["time_ns"][taken]))
            self._history.forget(rewound)
        return taken, solutions

    def _without_multipath(self, solutions: Array, *, anchored: bool) -> Array:
        """One station's solutions, through its sidereal filter if it has one."""
        sidereal = self._sidereal.get(int(solutions["station"][0])) if len(solutions) else None
        if sidereal:
            repeat_s = statistics.fmean(self._repeats_s.values() or [NOMINAL_REPEAT_S])
            solutions["displacement_m"] -= sidereal.multipath_m(solutions["time_ns"], repeat_s)
            if anchored:
                solutions["displacement_m"] += sidereal.multipath_m(
                    solutions["anchor_ns"], repeat_s
                )
        return solutions

    def _merged(self, by_method: list[Array]) -> Array:
        by_method[0]["primary"] = True
        solutions = _joined(by_method)
        order = np.argsort(solutions["time_ns"], kind="stable")
        return self._without_multipath(solutions[order], anchored=True)

    def anchored(
        self, station: int, anchor_ns: int, start_ns: int, end_ns: int, method: Method = Method.TPP
    ) -> Array:
        """The series solved anew from the last epoch up to `anchor_ns`, which must be in memory."""
        if method in (Method.PPP, Method.NETWORK) and method not in self._methods:
            raise InputError(f"{method.name.lower()} is not among the methods that are running")
        solutions = self._merged([self._history.anchored(station, anchor_ns, end_ns, method)])
        if method == Method.NETWORK:  # which is TPP where no step was corrected
            steps = self._network.steps(station)
            corrected = anchor_steps(
                steps[steps["time_ns"] <= max(end_ns, anchor_ns)], anchor_ns, None
            )
            if (corrected["flags"][1:] & int(Flag.NETWORK_CORRECTED)).any():
                solutions = corrected
        return solutions[(solutions["time_ns"] >= start_ns) & (solutions["time_ns"] <= end_ns)]

    def follow_anchors(
        self, station: int, *, at_ns: int | None = None, every_ns: int | None = None
    ) -> None:
        """From now on `solve` gives this station's anchored series in place of the live one."""
        self._followed[station] = [
            AnchoredSeries(method, self._noise, at_ns or 0, every_ns or 0)
            for method in self._methods
        ]

    def finish(self) -> Array:
        """Anchors that `follow_anchors` held back in case a later epoch would replace them."""
        held_back = [
            self._merged([one.finish() for one in each]) for each in self._followed.values()
        ]
        return _joined([*held_back, self.release_waiting()])

    def report(self, station: int) -> StationReport:
        report = station_report(self.settings, self._stations, self._catalogue, station)
        if self._networked:
            network = self._network.report(station)
            warnings = (*report.warnings, *network.warnings)
            report = dataclasses.replace(report, network=network, warnings=warnings)
        return report

    def antenna_warnings(self, station: int) -> tuple[str, ...]:
        """The part of the report that the next antenna would replace."""
        return tuple(self._stations.warnings(station))

    def uncalibrated(self, station: int) -> list[int]:
        """The satellites in use whose antennas the ANTEX file lacks."""
        return uncalibrated_satellites(self._stations, self._catalogue, station)

    def sky(self, station: int) -> tuple[SkyPoint, ...]:
        return sky_points(self._stations, station)

    def warnings(self) -> tuple[str, ...]:
        """What is amiss with no one station."""
        return tuple(self._catalogue.ephemerides.complaints.values())

    def checkpoint(self, station: int) -> bytes:
        """All that another engine needs to carry the station's series on."""
        if self._networked:
            self._stations.records["network"][station] = self._network.series(station)[0]
        return self._stations.checkpoint(station)

    def restore(self, station: int, checkpoint: bytes) -> bool:
        restored = self._stations.restore(station, checkpoint)
        if restored and self._networked:
            self._network.series(station)[0] = self._stations.records["network"][station]
        return restored
