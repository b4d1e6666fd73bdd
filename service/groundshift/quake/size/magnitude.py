"""Magnitude from peak ground displacement, where there is a signal to measure."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.laws import PgdLaw, pgd_magnitudes
from groundshift.quake.size.motion import Motion
from groundshift_streams.jit import Array, Floats

_MIN_STATIONS: Final = 3  # the fewest whose median outvotes a bad one
# Lower sizes smaller earthquakes, but takes a quiet station's wander for a peak.
_LEAST_SIGNAL_M: Final = 0.02
# Sigmas of wander. Fewer let noise raise the magnitude; more lose distant stations.
_NOISE_FACTOR: Final = 3.0
_BEYOND_WANDER_M: Final = 0.15  # less can come within a minute or two, without warning
_QUICK_SHARE: Final = 0.4  # of a peak, that waves make within seconds and wander does not
# A swing that suffices for any peak. Less admits noise; more loses slow, distant waves.
_QUICK_M: Final = 0.03
# To a weak horizontal peak. More lets in the height's wander; less cuts real uplift.
_USUAL_PEAK_RATIO: Final = 1.2
# To a strong one, where uplift may be most of the motion. More admits bad heights.
_LARGEST_PEAK_RATIO: Final = 2.5
_LAW_SIGMA: Final = 0.25  # scatter of earthquakes about the laws
# Magnitude units, or four times that scatter. Less would drop sound stations too.
_OUTLIER: Final = 1.0


@dataclass(frozen=True, slots=True)
class PgdEstimate:
    magnitude: float | None
    sigma: float | None
    pgd_m: Floats  # by station; NaN where it does not count
    magnitudes: Floats
    below_noise: Array  # by station, as are the next
    outlying: Array
    sparse: Array


def estimate_magnitude(
    motion: Motion,
    ranges_km: Floats,
    reached: Array,
    complete: Array,
    law: PgdLaw,
    location_sigma_km: float,
) -> PgdEstimate:
    """The median over the stations that the main waves have `reached`."""
    shaking = motion.shaking
    wander_m = motion.wander_m(shaking["peak_second"])
    floor_m = np.maximum(_NOISE_FACTOR * np.hypot(*wander_m[:, :2].T), _LEAST_SIGNAL_M)
    usable = (
        reached & motion.has_baseline & (shaking["count"] > 0) & (shaking["broken_second"] == 0)
    )
    horizontal_m = shaking["horizontal_peak_m"]
    quick = shaking["swing_m"] > np.minimum(_QUICK_SHARE * horizontal_m, _QUICK_M)
    large = (horizontal_m > _BEYOND_WANDER_M) & ~shaking["gapped"]
    signal = usable & (horizontal_m > floor_m) & (quick | large)
    # Slow series and those with gaps miss peaks, so they serve only for want of others.
    sparse = usable & ~complete
    if np.sum(signal & complete) >= _MIN_STATIONS:
        usable, signal = usable & complete, signal & complete
    # Heights wander most, so beside a weak signal they add no more than is usual.
    ratios = np.where(horizontal_m > _BEYOND_WANDER_M, _LARGEST_PEAK_RATIO, _USUAL_PEAK_RATIO)
    pgd_m = np.minimum(shaking["peak_m"], ratios * horizontal_m)
    magnitudes = pgd_magnitudes(law, np.maximum(pgd_m, 1e-6), ranges_km)

    counted = _within_signal(ranges_km, signal, usable & (floor_m < 2 * _typical(floor_m[usable])))
    outlying = np.zeros_like(counted)
    if counted.sum() >= _MIN_STATIONS:
        outlying = counted & (np.abs(magnitudes - np.median(magnitudes[counted])) > _OUTLIER)
        counted &= ~outlying

    magnitude = sigma = None
    beyond_doubt = np.sum(counted & quick & (horizontal_m > _BEYOND_WANDER_M)) >= _MIN_STATIONS - 1
    if counted.sum() >= _MIN_STATIONS or (beyond_doubt and np.ptp(magnitudes[counted]) < _OUTLIER):
        values = magnitudes[counted]
        magnitude = float(np.median(values))
        scatter = max(1.4826 * np.median(np.abs(values - magnitude)), _LAW_SIGMA)
        farther = pgd_magnitudes(law, pgd_m[counted], ranges_km[counted] + location_sigma_km)
        shift = np.median(farther) - magnitude
        sigma = float(np.sqrt(_LAW_SIGMA**2 + scatter**2 / len(values) + shift**2))
    else:
        counted[:] = False
    return PgdEstimate(
        magnitude,
        sigma,
        np.where(counted, pgd_m, np.nan),
        np.where(counted, magnitudes, np.nan),
        below_noise=usable & ~counted & ~outlying,
        outlying=outlying,
        sparse=sparse & ~usable,
    )


def _typical(values: Floats) -> float:
    return float(np.median(values)) if len(values) else 0.0


def _within_signal(ranges_km: Floats, signal: Array, sensitive: Array) -> Array:
    """The stations with a signal, out to the distance at which most no longer have one.

    Motion fades with distance, so a signal beyond a ring of still stations is noise. Counting
    it would raise the magnitude, and the more so the farther off it is.
    """
    order = np.argsort(ranges_km)
    lead = np.cumsum(np.where(signal, 1, np.where(sensitive, -1, 0))[order])
    within = np.zeros_like(signal)
    if lead.max() > 0:
        within[order[: lead.argmax() + 1]] = True
    counted: Array = within & signal
    return counted
