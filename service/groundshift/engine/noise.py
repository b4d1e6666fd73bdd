"""What errors to expect of a satellite's phase and code. Weights and sigmas all come from here."""

import math
from typing import Final

import numpy as np

from groundshift.engine.records import record
from groundshift_streams.gnss.satellites import SYSTEM_COUNT
from groundshift_streams.jit import Record, kernel

_NOISE: Final = record(
    ("phase_m", "f8"),  # ionosphere-free noise and multipath at the zenith
    ("code_m", "f8"),  # the same, with the errors that do not average out
    ("walk_m_sqrt_s", "f8", SYSTEM_COUNT),  # satellite clock
    ("drift_m_s", "f8", SYSTEM_COUNT),  # satellite orbit and clock rate
    ("system_walk_m_sqrt_s", "f8"),  # one constellation's clock datum against the others
    ("wet_walk_m_sqrt_s", "f8"),  # zenith wet delay
    ("slant_walk_m_sqrt_s", "f8"),  # the troposphere that no zenith delay describes
    ("position_floor_m", "f8"),  # what an absolute position cannot be trusted to
    ("robustness", "f8"),
    ("gradient_walk_m_sqrt_s", "f8"),
    ("ambiguity_share", "f8"),
    ("ppp_factor", "f8"),
)

# Rows are Orbits; columns GPS, GLONASS, Galileo, BeiDou, QZSS.
NOISE: Final = np.array(
    [
        (
            0.004,
            2.0,
            (2e-3, 4e-3, 6e-4, 1e-3, 1e-3),
            (8e-5, 2e-4, 4e-5, 8e-5, 8e-5),
            1e-3,
            8e-5,
            6e-5,
            0.5,
            1.0,
            5e-6,
            1.0,
            1.0,
        ),
        (
            0.004,
            1.0,
            (4e-4, 1e-3, 3e-4, 6e-4, 8e-4),
            (5e-6, 2e-5, 5e-6, 1e-5, 2e-5),
            1e-2,
            8e-5,
            6e-5,
            0.1,
            1.0,
            5e-6,
            1.0,
            1.0,
        ),
        (
            0.004,
            1.0,
            (1e-4, 3e-4, 1e-4, 3e-4, 3e-4),
            (2e-6, 6e-6, 2e-6, 6e-6, 6e-6),
            3e-4,
            8e-5,
            6e-5,
            0.05,
            1.0,
            5e-6,
            1.0,
            1.0,
        ),
    ],
    _NOISE,
)

MULTIPATH_TIME_S: Final = 60.0
_WHITE_SHARE: Final = 0.2  # of the phase variance; the rest is multipath
_ONE_BAND_SHARE: Final = 0.2
_IONOSPHERE_RATE_M_S: Final = 1e-3  # at the zenith, on one band


@kernel
def elevation_factor(sin_elevation: float) -> float:
    """Variance relative to the zenith."""
    return 0.5 + 0.5 / (sin_elevation * sin_elevation)


@kernel
def decorrelation(span_s: float) -> float:
    """Share of the phase variance that is new after `span_s`."""
    return 1.0 - (1.0 - _WHITE_SHARE) * math.exp(-span_s / MULTIPATH_TIME_S)


@kernel
def wander_variance_m2(noise: Record, system: int, sin_elevation: float, span_s: float) -> float:
    """Variance that orbit, clock and troposphere add to a range over `span_s`."""
    slant_m_sqrt_s = noise.slant_walk_m_sqrt_s / sin_elevation
    walk_m2_s = noise.walk_m_sqrt_s[system] ** 2 + slant_m_sqrt_s**2
    return float(walk_m2_s * span_s + (noise.drift_m_s[system] * span_s) ** 2)


@kernel
def change_variance_m2(
    noise: Record, system: int, sin_elevation: float, span_s: float, new_share: float, single: bool
) -> float:
    """Variance of a phase residual's change over `span_s`; `new_share` is its decorrelation."""
    factor = elevation_factor(sin_elevation)
    variance_m2 = 2.0 * noise.phase_m**2 * factor * new_share
    if single:
        ionosphere_m2 = (_IONOSPHERE_RATE_M_S * span_s) ** 2 * min(factor, 9.0)
        variance_m2 = _ONE_BAND_SHARE * variance_m2 + ionosphere_m2
    return float(variance_m2 + wander_variance_m2(noise, system, sin_elevation, span_s))
