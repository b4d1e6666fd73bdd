"""State-space corrections, the same for RTCM-SSR and IGS-SSR. Signs are as sent."""

from dataclasses import dataclass
from typing import NamedTuple


class OrbitCorrection(NamedTuple):
    satellite: int
    iod: int  # BeiDou: floor(toc / 720) mod 240, or a 24-bit checksum in the long layout
    offset_m: tuple[float, float, float]  # radial, along, cross; subtract from the orbit
    rate_m_s: tuple[float, float, float]


class ClockCorrection(NamedTuple):
    satellite: int
    c0_m: float  # add to the broadcast clock
    c1_m_s: float
    c2_m_s2: float


class SatelliteValue(NamedTuple):
    satellite: int
    value_m: float


class SignalBias(NamedTuple):
    satellite: int
    signal: int
    bias_m: float  # the standards add it to the observation; some providers mean the opposite
    integer: bool = False  # phase: ambiguities keep their integer nature
    discontinuity: int = 0  # phase: a counter that changes when the bias is reset


@dataclass(frozen=True, slots=True)
class Corrections:
    """One SSR message. A combined message fills both `orbits` and `clocks`."""

    time_ns: int
    system: int
    interval_s: float  # the update interval
    rate_epoch_ns: int  # from when rates count: half an interval on, unless its code is 0
    provider: int
    solution: int
    iod_ssr: int
    more: bool = False  # further messages of this kind follow for this epoch
    orbits: tuple[OrbitCorrection, ...] = ()
    clocks: tuple[ClockCorrection, ...] = ()
    high_rate_clocks: tuple[SatelliteValue, ...] = ()
    accuracies: tuple[SatelliteValue, ...] = ()  # one sigma; NaN where unknown
    code_biases: tuple[SignalBias, ...] = ()
    phase_biases: tuple[SignalBias, ...] = ()
