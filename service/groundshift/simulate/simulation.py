"""A simulated network, advanced span by span. How the spans are cut changes nothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from groundshift.models.sky import HOUR_NS, sky_for_hour
from groundshift.simulate.constellation import Constellation, glonass_channel, issue_at
from groundshift.simulate.corrections import CHANGEOVER_NS, CorrectionProvider
from groundshift.simulate.faults import ClockJump, Outage, Slip
from groundshift.simulate.noise import subkey
from groundshift.simulate.receivers import RECEIVER, SETTINGS, SIGNALS, TRACK, TRANSMITTER, observe
from groundshift.simulate.scenario import Scenario
from groundshift_streams.gnss.corrections import Corrections
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.observations import EPOCH, OBSERVATION, EpochBatch
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, frequency_hz
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array


@dataclass(frozen=True, slots=True)
class Span:
    """What was sent from `start_ns` up to, but not at, `end_ns`."""

    start_ns: int
    end_ns: int
    ephemerides: list[Ephemeris]  # those not sent before
    corrections: list[Corrections]
    batch: EpochBatch  # in time order; a stream is a station's index


def _multiples_ns(interval_ns: int, start_ns: int, end_ns: int) -> range:
    return range(start_ns + -start_ns % interval_ns, end_ns, interval_ns)


def _transmitters(satellites: Array) -> Array:
    transmitters = np.zeros(len(satellites), TRANSMITTER)
    for transmitter, satellite in zip(transmitters, satellites.tolist(), strict=True):
        system, channel = satellite // SYSTEM_SIZE, glonass_channel(satellite)
        transmitter["satellite"], transmitter["channel"] = satellite, channel
        transmitter["wavelengths_m"] = [
            LIGHT_SPEED_M_S / frequency_hz(system, signal, channel)
            for signal in SIGNALS[system].tolist()
        ]
    return transmitters


class Simulation:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.now_ns = scenario, scenario.start_ns
        errors, seed, stations = scenario.errors, scenario.seed, scenario.stations
        self._constellation = Constellation(scenario.systems, self.now_ns, errors.broadcast_m, seed)
        self._provider = CorrectionProvider(scenario, self._constellation)
        self._transmitters = _transmitters(self._constellation.satellites)
        self._receivers = np.zeros(len(stations), RECEIVER)
        self._receivers["key"] = [subkey(~seed, index) for index in range(len(stations))]
        self._receivers["position_m"] = [station.position_m for station in stations]
        self._tracks = np.zeros((len(stations), len(self._transmitters)), TRACK)
        sizes = [getattr(errors, name) for name in (SETTINGS.names or ())[2:]]
        self._settings = np.array([(seed, scenario.bands, *sizes)], SETTINGS)[0]
        self._hour, self._truth = -1, np.empty(0)
        self._next_issues = {
            system: issue_at(system, self.now_ns - CHANGEOVER_NS)
            for system in self._constellation.systems
        }
        faults = (f for f in scenario.faults if isinstance(f, Slip | Outage | ClockJump))
        self._faults = sorted(faults, key=lambda fault: -fault.time_ns)
        self._restarts: list[tuple[int, int]] = []  # when which receiver comes back, latest first

    def ephemerides_in_use(self) -> list[Ephemeris]:
        """The newest sets sent, and before them older ones that corrections still refer to."""
        return [
            ephemeris
            for system, following in self._next_issues.items()
            for issue in range(issue_at(system, self.now_ns - CHANGEOVER_NS), following)
            for ephemeris in self._constellation.ephemerides(system, issue)
        ]

    def spans(self, seconds: float, step_s: float = 60.0) -> Iterator[Span]:
        end_ns = self.now_ns + round(seconds * SECOND_NS)
        while self.now_ns < end_ns:
            yield self.advance(min(step_s, (end_ns - self.now_ns) / SECOND_NS))

    def advance(self, seconds: float) -> Span:
        start_ns, end_ns = self.now_ns, self.now_ns + round(seconds * SECOND_NS)
        interval_ns = round(self.scenario.interval_s * SECOND_NS)
        room = len(_multiples_ns(interval_ns, start_ns, end_ns)) * len(self._receivers)
        epochs = np.empty(room, EPOCH)
        rows = np.empty(room * len(self._transmitters) * 2, OBSERVATION)
        epoch_count = row_count = 0
        ephemerides, corrections = self._new_ephemerides(end_ns), []
        while self.now_ns < end_ns:
            until_ns = min(end_ns, self._apply_faults(), self._enter_hour())
            times_ns = np.array(_multiples_ns(interval_ns, self.now_ns, until_ns), np.int64)
            new_epochs, new_rows = self._observe(times_ns, epochs[epoch_count:], rows[row_count:])
            epochs["first"][epoch_count : epoch_count + new_epochs] += row_count
            epoch_count, row_count = epoch_count + new_epochs, row_count + new_rows
            if update_ns := self.scenario.correction_interval_s * SECOND_NS:
                for time_ns in _multiples_ns(update_ns, self.now_ns, until_ns):
                    corrections += self._provider.messages(self._truth, time_ns)
            self.now_ns = until_ns
        batch = EpochBatch(epochs[:epoch_count], rows[:row_count])
        return Span(start_ns, end_ns, ephemerides, corrections, batch)

    def _new_ephemerides(self, end_ns: int) -> list[Ephemeris]:
        ephemerides = []
        for system, following in self._next_issues.items():
            for issue in range(following, issue_at(system, end_ns - 1) + 1):
                ephemerides += self._constellation.ephemerides(system, issue)
                self._next_issues[system] = issue + 1
        return ephemerides

    def _enter_hour(self) -> int:
        """Make the true orbits ready, and give the end of the hour."""
        if self._hour != self.now_ns // HOUR_NS:
            self._hour, self._truth = self.now_ns // HOUR_NS, self._constellation.truth(self.now_ns)
        return (self._hour + 1) * HOUR_NS

    def _observe(self, times_ns: Array, epochs: Array, rows: Array) -> tuple[int, int]:
        displacements_m = np.zeros((len(times_ns), len(self._receivers), 3))
        if self.scenario.motion is not None and len(times_ns):
            displacements_m[:] = self.scenario.motion(times_ns)
        return observe(
            self._receivers,
            self._tracks,
            self._transmitters,
            self._truth,
            sky_for_hour(self._hour),
            times_ns,
            displacements_m,
            self._settings,
            epochs,
            rows,
        )

    def _apply_faults(self) -> int:
        """Let what is due happen, and give the time of whatever comes next."""
        while self._faults and self._faults[-1].time_ns <= self.now_ns:
            match self._faults.pop():
                case ClockJump(_, station, step_s):
                    self._receivers["clock_step_s"][station] += step_s
                case Outage(time_ns, station, duration_s, keeps_lock):
                    back_ns = time_ns + round(duration_s * SECOND_NS)
                    silent_until_ns = self._receivers["silent_until_ns"]
                    silent_until_ns[station] = max(silent_until_ns[station], back_ns)
                    if not keeps_lock:
                        self._restarts = sorted([*self._restarts, (back_ns, station)], reverse=True)
                case Slip() as slip:
                    self._slip(slip)
        while self._restarts and self._restarts[-1][0] <= self.now_ns:
            self._tracks["locked_ns"][self._restarts.pop()[1]] = 0
        upcoming_ns = [fault.time_ns for fault in self._faults[-1:]]
        return min(upcoming_ns + [back_ns for back_ns, _ in self._restarts[-1:]], default=2**62)

    def _slip(self, slip: Slip) -> None:
        tracks = self._tracks[slip.station]
        tracked = np.flatnonzero(tracks["locked_ns"])
        random = np.random.default_rng([self.scenario.seed, slip.station, slip.time_ns])
        chosen = random.permutation(tracked)[: max(1, math.floor(slip.share * len(tracked)))]
        tracks["cycles"][chosen] += slip.cycles
        if slip.flagged:
            tracks["locked_ns"][chosen] = slip.time_ns
