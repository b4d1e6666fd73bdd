"""The SSR stream that takes the simulated ephemerides back to the true orbits and clocks."""

from typing import Final

import numpy as np

from groundshift.models.broadcast import EPHEMERIS, broadcast_state, pack_ephemeris
from groundshift.models.vectors import cross, dot, subtract, unit
from groundshift.simulate.constellation import Constellation, issue_at
from groundshift.simulate.faults import CorrectionOutage, CorrectionStep, is_active
from groundshift.simulate.noise import subkey, wander
from groundshift.simulate.receivers import SIGNALS, clock_wander_m
from groundshift.simulate.scenario import Scenario
from groundshift_streams.gnss.corrections import (
    ClockCorrection,
    Corrections,
    OrbitCorrection,
    SignalBias,
)
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.satellites import BEIDOU, GLONASS, SATELLITE_COUNT, SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.gnss.timescales import BEIDOU_BEHIND_GPS_S, SECOND_NS, WEEK_S
from groundshift_streams.jit import Array, Floats, allocating_kernel

# A provider moves on to a new ephemeris only once its users can be expected to have it.
CHANGEOVER_NS: Final = 60 * SECOND_NS
_BIAS_INTERVAL_NS: Final = 60 * SECOND_NS
_RESIDUAL_KEY: Final = 1001


@allocating_kernel
def _differences_m(truth: Array, broadcast: Array, time_ns: int, offset_s: float) -> Floats:
    """Radial, along, cross and clock corrections, with the signs that they are sent with."""
    differences_m = np.empty((len(truth), 4))
    for row in range(len(truth)):
        true_m, _, true_clock_s, _ = broadcast_state(truth[row], time_ns, offset_s)
        position_m, velocity_m_s, clock_s, _ = broadcast_state(broadcast[row], time_ns, offset_s)
        along, across = unit(velocity_m_s), unit(cross(position_m, velocity_m_s))
        error_m = subtract(position_m, true_m)
        differences_m[row, 0] = dot(error_m, cross(along, across))
        differences_m[row, 1] = dot(error_m, along)
        differences_m[row, 2] = dot(error_m, across)
        differences_m[row, 3] = (true_clock_s - clock_s) * LIGHT_SPEED_M_S
    return differences_m


@allocating_kernel
def _clock_extras_m(
    satellites: Array, time_ns: int, seed: int, wander_m: float, residual_m: float
) -> Floats:
    """The clocks' true wander, and the provider's own error."""
    extras_m = np.empty(len(satellites))
    for row, satellite in enumerate(satellites):
        key = subkey(subkey(seed, _RESIDUAL_KEY), satellite)
        residual = wander(key, time_ns, 3600.0) + 0.1 * wander(key + 1, time_ns, 200.0)
        extras_m[row] = wander_m * clock_wander_m(seed, satellite, time_ns) + residual_m * residual
    return extras_m


def _ssr_iod(ephemeris: Ephemeris) -> int:
    if ephemeris.satellite // SYSTEM_SIZE != BEIDOU:
        return ephemeris.iod
    return (ephemeris.toe_ns // SECOND_NS - BEIDOU_BEHIND_GPS_S) % WEEK_S // 720 % 240


class CorrectionProvider:
    def __init__(self, scenario: Scenario, constellation: Constellation) -> None:
        self._scenario, self._constellation = scenario, constellation
        self._steps = [fault for fault in scenario.faults if isinstance(fault, CorrectionStep)]
        self._outages = [fault for fault in scenario.faults if isinstance(fault, CorrectionOutage)]
        self._issues: dict[int, tuple[int, Array, list[int]]] = {}
        self._active_steps: list[CorrectionStep] = []
        self._steps_m = np.zeros(SATELLITE_COUNT)
        self._steps.sort(key=lambda step: -step.time_ns)
        self._biases_due_ns = 0

    def messages(self, truth: Array, time_ns: int) -> list[Corrections]:
        """The messages of one update. Updates must be asked for in order."""
        self._follow_steps(time_ns)
        if any(is_active(outage, time_ns) for outage in self._outages):
            return []
        with_biases = time_ns >= self._biases_due_ns
        if with_biases:
            self._biases_due_ns = time_ns + _BIAS_INTERVAL_NS
        systems = self._constellation.satellites // SYSTEM_SIZE
        return [
            self._message(system, truth[systems == system], time_ns, with_biases)
            for system in self._constellation.systems
        ]

    def _follow_steps(self, time_ns: int) -> None:
        active = self._active_steps.copy()
        while self._steps and self._steps[-1].time_ns <= time_ns:
            active.append(self._steps.pop())
        active = [step for step in active if is_active(step, time_ns)]
        if active != self._active_steps:
            self._active_steps, self._steps_m = active, np.zeros(SATELLITE_COUNT)
            for step in active:
                self._steps_m[list(step.satellites)] += step.step_m

    def _corrected_issue(self, system: int, time_ns: int) -> tuple[Array, list[int]]:
        issue = issue_at(system, time_ns - CHANGEOVER_NS)
        if system not in self._issues or self._issues[system][0] != issue:
            ephemerides = self._constellation.ephemerides(system, issue)
            records = np.array([pack_ephemeris(ephemeris) for ephemeris in ephemerides], EPHEMERIS)
            self._issues[system] = issue, records, [_ssr_iod(each) for each in ephemerides]
        return self._issues[system][1:]

    def _message(self, system: int, truth: Array, time_ns: int, with_biases: bool) -> Corrections:
        scenario, errors = self._scenario, self._scenario.errors
        broadcast, iods = self._corrected_issue(system, time_ns)
        interval_s = scenario.correction_interval_s
        rate_epoch_ns = time_ns + (interval_s * SECOND_NS // 2 if interval_s > 1 else 0)
        before_m, after_m = (
            _differences_m(truth, broadcast, rate_epoch_ns, s) for s in (-2.0, 2.0)
        )
        values_m, rates_m_s = (before_m + after_m) / 2.0, (after_m - before_m) / 4.0
        satellites = broadcast["satellite"].copy()
        values_m[:, 3] += self._steps_m[satellites] + _clock_extras_m(
            satellites, time_ns, scenario.seed, errors.satellite_clock_m, errors.correction_m
        )
        rows = list(zip(satellites.tolist(), values_m.tolist(), rates_m_s.tolist(), strict=True))
        # Simulated signals have no biases, and the stream says so.
        biased = [(row[0], int(s)) for row in rows for s in SIGNALS[system]] if with_biases else []
        integer = scenario.phase_biases and system != GLONASS
        return Corrections(
            time_ns=time_ns,
            system=system,
            interval_s=float(interval_s),
            rate_epoch_ns=rate_epoch_ns,
            provider=0,
            solution=0,
            iod_ssr=0,
            orbits=tuple(
                OrbitCorrection(satellite, iod, tuple(value_m[:3]), tuple(rate_m_s[:3]))
                for (satellite, value_m, rate_m_s), iod in zip(rows, iods, strict=True)
            ),
            clocks=tuple(
                ClockCorrection(satellite, value_m[3], rate_m_s[3], 0.0)
                for satellite, value_m, rate_m_s in rows
            ),
            code_biases=tuple(SignalBias(*pair, 0.0) for pair in biased),
            phase_biases=tuple(SignalBias(*pair, 0.0, True) for pair in biased if integer),
        )
