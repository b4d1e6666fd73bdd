"""What errors to expect of a satellite's phase and code. Weights and sigmas all come from here."""

import functools
import math
from typing import Annotated, Any, Final

from groundshift.engine.solutions import Grade, Orbits
from groundshift_streams.gnss.satellites import GPS, SYSTEM_COUNT
from groundshift_streams.jit import Array, Floats, kernel
from groundshift_streams.records import Byte, Record


class Noise(Record):
    """Of one grade of product; the table below says what each field is."""

    orbits: Byte
    walk_m_sqrt_s: Annotated[Floats, SYSTEM_COUNT]
    drift_m_s: Annotated[Floats, SYSTEM_COUNT]
    interpolated_s: float
    system_walk_m_sqrt_s: float
    lasting_share: float
    straying_share: float
    code_m: float
    code_correlation_s: float
    wet_level_m: float
    wet_change_share: float
    position_floor_m: float
    position_bias_m: float
    variance_scale: float


# A satellite clock's random walk, where no product follows it: GPS, GLONASS, Galileo, BeiDou, QZSS.
_CLOCK_WALK_M_SQRT_S: Final = (2e-3, 4e-3, 6e-4, 1e-3, 1e-3)
_FINAL_WALK_M_SQRT_S: Final = (1e-4, 3e-4, 1e-4, 3e-4, 3e-4)  # what final products leave of it
_FINAL_DRIFT_M_S: Final = (2e-6, 6e-6, 2e-6, 6e-6, 6e-6)  # and of the orbits' errors
# Between two stations. GLONASS's broadcast orbits are the worst, and its biases differ by channel.
_BETWEEN_WALK_M_SQRT_S: Final = (1.5e-4, 3e-4, 1.5e-4, 2e-4, 2e-4)
_BETWEEN_DRIFT_M_S: Final = (3e-6, 6e-6, 3e-6, 4e-6, 4e-6)  # likewise

# Each field's values in the order of Grade.
_TABLE: Final[dict[str, tuple[Any, Any, Any, Any]]] = {
    "orbits": (Orbits.BROADCAST, Orbits.SSR, Orbits.PRECISE, Orbits.PRECISE),
    # Satellite clocks walk, and orbits and clock rates drift.
    "walk_m_sqrt_s": (
        _CLOCK_WALK_M_SQRT_S,
        (4e-4, 1e-3, 3e-4, 6e-4, 8e-4),
        _FINAL_WALK_M_SQRT_S,
        _FINAL_WALK_M_SQRT_S,
    ),
    "drift_m_s": (
        (8e-5, 2e-4, 4e-5, 8e-5, 8e-5),
        (5e-6, 2e-5, 5e-6, 1e-5, 2e-5),
        _FINAL_DRIFT_M_S,
        _FINAL_DRIFT_M_S,
    ),
    # One constellation's clock datum against the others. SSR streams step theirs.
    "system_walk_m_sqrt_s": (1e-3, 1e-2, 3e-4, 3e-4),
    # The share of that wander which lasts, and so goes into a filter's ambiguities.
    "lasting_share": (1.0, 1.0, 0.3, 0.3),
    # And of what a satellite is seen to stray by. Final products leave only the troposphere.
    "straying_share": (1.0, 1.0, 0.0, 0.3),
    # Ionosphere-free code at the zenith, and how long its errors take to average out.
    "code_m": (2.0, 1.0, 1.0, 1.5),
    "code_correlation_s": (1800.0, 400.0, 300.0, 900.0),
    # How far the wet delay is let from its model, and how much of its estimated change TPP
    # takes: with worse products, more of either is their error.
    "wet_level_m": (0.05, 0.07, 0.1, 0.07),
    "wet_change_share": (0.0, 0.25, 0.5, 0.0),
    # What no absolute position can be trusted to, horizontally.
    "position_floor_m": (0.5, 0.1, 0.05, 0.25),
    # What a converged filter's position is off by without its knowing, horizontally.
    "position_bias_m": (0.1, 0.015, 0.004, 0.03),
    # Satellites' errors are not independent, as least squares takes them to be.
    "variance_scale": (0.8, 1.0, 1.4, 1.2),
}


def noise_table(sparse_clocks_s: float = 0.0, *, half_broadcast: bool = False) -> Array:
    """By Grade, given how far apart sparse clocks are."""
    table: Array = Noise.array(len(Grade))
    for name, row in _TABLE.items():
        table[name] = row
    table["interpolated_s"][Grade.SPARSE_CLOCKS] = sparse_clocks_s
    if half_broadcast:  # the worse half sets the weights, and the product keeps its name
        table[:] = table[Grade.BROADCAST]
        table["orbits"] = _TABLE["orbits"]
    return table


@functools.cache
def network_noise() -> Array:
    """An array of one: what a reference nearby leaves, whatever the products."""
    noise: Array = noise_table()[Grade.PRECISE : Grade.PRECISE + 1].copy()
    noise["walk_m_sqrt_s"], noise["drift_m_s"] = _BETWEEN_WALK_M_SQRT_S, _BETWEEN_DRIFT_M_S
    return noise


PHASE_M: Final = 0.004  # ionosphere-free noise and multipath at the zenith
WET_WALK_M_SQRT_S: Final = 8.3e-5  # 5 mm per root hour (section 2.1)
_SLANT_WALK_M_SQRT_S: Final = 1.2e-4  # the troposphere that no zenith delay describes
_OWN_NOISE_SHARE: Final = 0.6  # of an arc's excess noise that shows over minutes; the rest is white
MULTIPATH_TIME_S: Final = 60.0  # a reflector some metres away turns its phase in about this
_WHITE_SHARE: Final = 0.2  # of the phase variance; the rest is multipath
_ONE_BAND_SHARE: Final = 0.2  # the ionosphere-free sum triples white noise, and multipath by less
_IONOSPHERE_RATE_M_S: Final = 1e-3  # at the zenith, on one band


@kernel
def elevation_factor(sin_elevation: float) -> float:
    """Variance relative to the zenith."""
    return 0.5 + 0.5 / (sin_elevation * sin_elevation)


@kernel
def own_noise(ratio: float) -> float:
    """An arc whose increments are noisier than the model is worse over longer spans too."""
    return 1.0 + _OWN_NOISE_SHARE * (ratio - 1.0)


@kernel
def decorrelation(span_s: float) -> float:
    """Share of the phase variance that is new after `span_s`."""
    return 1.0 - (1.0 - _WHITE_SHARE) * math.exp(-span_s / MULTIPATH_TIME_S)


@kernel
def wander_variance_m2(noise: Noise, system: int, sin_elevation: float, span_s: float) -> float:
    """Variance that orbit, clock and troposphere add to a range over `span_s`."""
    slant_m_sqrt_s = _SLANT_WALK_M_SQRT_S / sin_elevation
    walk_m2_s = noise.walk_m_sqrt_s[system] ** 2 + slant_m_sqrt_s**2
    variance_m2 = walk_m2_s * span_s + (noise.drift_m_s[system] * span_s) ** 2
    if noise.interpolated_s:  # a Brownian bridge between the samples, whose variance is bounded
        bounded_s = span_s / (1.0 + 3.0 * span_s / noise.interpolated_s)
        variance_m2 += _CLOCK_WALK_M_SQRT_S[system] ** 2 * bounded_s
    return float(variance_m2)


@kernel
def change_variance_m2(
    noise: Noise, system: int, sin_elevation: float, span_s: float, new_share: float, single: bool
) -> float:
    """Variance of a phase residual's change over `span_s`; `new_share` is its decorrelation."""
    factor = elevation_factor(sin_elevation)
    variance_m2 = 2.0 * PHASE_M**2 * factor * new_share
    if single:
        ionosphere_m2 = (_IONOSPHERE_RATE_M_S * span_s) ** 2 * min(factor, 9.0)
        variance_m2 = _ONE_BAND_SHARE * variance_m2 + ionosphere_m2
    return float(variance_m2 + wander_variance_m2(noise, system, sin_elevation, span_s))


@kernel
def typical_variance_m2(noise: Noise, span_s: float, single: bool) -> float:
    """Of a GPS satellite at 30 degrees. A position's variance over this is its dilution."""
    return change_variance_m2(noise, GPS, 0.5, span_s, decorrelation(span_s), single)
