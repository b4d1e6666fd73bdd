"""Faults that a simulation can be given. A station is its index in the scenario."""

import math
from dataclasses import dataclass

import numpy as np

from groundshift_streams.gnss.satellites import SYSTEM_COUNT, SYSTEM_SIZE
from groundshift_streams.gnss.timescales import SECOND_NS


@dataclass(frozen=True, slots=True)
class Slip:
    time_ns: int
    station: int
    cycles: tuple[int, int] = (1, 1)  # on the two bands
    share: float = 0.1  # of the tracked satellites; at least one slips
    flagged: bool = False  # whether the lock time starts afresh


@dataclass(frozen=True, slots=True)
class Outage:
    time_ns: int
    station: int
    duration_s: float
    keeps_lock: bool = False  # True where only the link is down, not the receiver


@dataclass(frozen=True, slots=True)
class ClockJump:
    time_ns: int
    station: int
    step_s: float = 1e-3


@dataclass(frozen=True, slots=True)
class CorrectionStep:
    """The clock corrections of these satellites are off by `step_m` for a while."""

    time_ns: int
    step_m: float
    satellites: tuple[int, ...]
    duration_s: float = math.inf


@dataclass(frozen=True, slots=True)
class CorrectionOutage:
    time_ns: int
    duration_s: float


Fault = Slip | Outage | ClockJump | CorrectionStep | CorrectionOutage

_SLIP_CYCLES = ((1, 0), (0, 1), (1, 1), (9, 7), (77, 60), (-5, -4), (100, -3))


def is_active(fault: Outage | CorrectionStep | CorrectionOutage, time_ns: int) -> bool:
    return 0 <= time_ns - fault.time_ns < fault.duration_s * SECOND_NS


def random_faults(
    station_count: int, start_ns: int, duration_s: float, seed: int = 0
) -> tuple[Fault, ...]:
    """A bad day: each station slips six times an hour and drops out every other hour.

    Corrections step as real ones do (constellations by 5 to 8 cm, single satellites by up to
    20 cm), and stop for some minutes every four hours.
    """
    random = np.random.default_rng(seed)

    def times_ns(per_hour: float) -> list[int]:
        seconds = random.uniform(0.0, duration_s, random.poisson(per_hour * duration_s / 3600.0))
        return [start_ns + round(second * SECOND_NS) for second in sorted(seconds)]

    def coin() -> bool:
        return bool(random.integers(2))

    faults: list[Fault] = []
    for station in range(station_count):
        for time_ns in times_ns(6.0):
            cycles = _SLIP_CYCLES[random.integers(len(_SLIP_CYCLES))]
            faults.append(Slip(time_ns, station, cycles, random.uniform(0.0, 0.3), coin()))
        for time_ns in times_ns(0.5):
            faults.append(Outage(time_ns, station, 10.0 ** random.uniform(0.3, 2.8), coin()))
        for count, time_ns in enumerate(times_ns(0.3)):
            faults.append(ClockJump(time_ns, station, -1e-3 if count % 2 else 1e-3))
    for time_ns in times_ns(6.0):
        first = int(random.integers(SYSTEM_COUNT)) * SYSTEM_SIZE
        step_m = random.uniform(0.05, 0.08) * (1.0 if coin() else -1.0)
        faults.append(CorrectionStep(time_ns, step_m, tuple(range(first, first + SYSTEM_SIZE))))
    for time_ns in times_ns(30.0):
        satellite = int(random.integers(SYSTEM_COUNT) * SYSTEM_SIZE + random.integers(24))
        lasts_s = 10.0 if coin() else random.uniform(60.0, 3600.0)
        faults.append(CorrectionStep(time_ns, random.uniform(-0.2, 0.2), (satellite,), lasts_s))
    faults += [CorrectionOutage(time_ns, random.uniform(30.0, 600.0)) for time_ns in times_ns(0.25)]
    return tuple(faults)
