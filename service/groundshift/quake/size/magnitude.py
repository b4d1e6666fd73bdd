"""Magnitude from peak ground displacement, where there is a signal to measure."""

import statistics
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
# Of the rupture that the best records have seen. Less waits on stations that the waves have
# only just reached; more rests a growing magnitude on the few nearest.
_SEEN_SHARE: Final = 0.5
# Of the records with a signal. Below it the flawed ones are not needed, and are left out.
_FLAWED_SHARE: Final = 1 / 3


@dataclass(frozen=True, slots=True)
class PgdEstimate:
    magnitude: float | None
    sigma: float | None
    pgd_m: Floats  # by station; NaN where it does not count
    magnitudes: Floats
    below_noise: Array  # by station, as are the next
    outlying: Array
    sparse: Array
    signal: Array  # whether or not it counts
    beyond_doubt: bool = False  # larger and quicker than any noise

    @property
    def counted(self) -> Array:
        return np.asarray(np.isfinite(self.pgd_m))

    def refused(self) -> "PgdEstimate":
        """With its peaks taken for noise."""
        nothing = np.full_like(self.pgd_m, np.nan)
        noise, none = self.below_noise | self.signal, np.zeros_like(self.signal)
        return PgdEstimate(None, None, nothing, nothing, noise, none, self.sparse, none)


def noise_floor_m(motion: Motion) -> Floats:
    """What each station's horizontal peak must pass."""
    wander_m = motion.wander_m(motion.shaking["peak_second"], motion.shaking["peak_sigma_m"])
    floor_m: Floats = np.maximum(_NOISE_FACTOR * np.hypot(*wander_m[:, :2].T), _LEAST_SIGNAL_M)
    return floor_m


def is_quick(motion: Motion) -> Array:
    shaking = motion.shaking
    least_m = np.minimum(_QUICK_SHARE * shaking["horizontal_peak_m"], _QUICK_M)
    return np.asarray(shaking["swing_m"] > least_m)


def estimate_magnitude(
    motion: Motion,
    ranges_km: Floats,
    reached: Array,
    seen_s: Floats,
    vouched: Array,
    law: PgdLaw,
    location_sigma_km: float,
) -> PgdEstimate:
    """The median over the stations whose records the main waves have `reached`.

    `seen_s` is how much of the rupture each has recorded. One that has seen little, because it
    is far, late, dead or had a gap, gives a lower bound: it may raise the result, never lower it.
    The step of a `vouched` station across a gap is known to be the earthquake's.
    """
    shaking, floor_m, quick = motion.shaking, noise_floor_m(motion), is_quick(motion)
    usable = reached & motion.has_baseline & (shaking["count"] > 0)
    horizontal_m = shaking["horizontal_peak_m"]
    large = (horizontal_m > _BEYOND_WANDER_M) & ~shaking["gapped"]
    signal = usable & (horizontal_m > floor_m) & (quick | large | vouched)
    # Slow series miss peaks, and flawed ones may hold false ones: they serve for want of others.
    sparse = usable & ~motion.fast
    if np.sum(signal & motion.fast) >= _MIN_STATIONS:
        usable, signal = usable & motion.fast, signal & motion.fast
    sound = (shaking["broken_second"] == 0) & (shaking["unlinked_second"] == 0)
    if np.sum(signal & sound) >= max(_MIN_STATIONS, (1 - _FLAWED_SHARE) * signal.sum() + 1e-9):
        usable, signal = usable & sound, signal & sound
    # Heights wander most, so beside a weak signal they add no more than is usual.
    ratios = np.where(horizontal_m > _BEYOND_WANDER_M, _LARGEST_PEAK_RATIO, _USUAL_PEAK_RATIO)
    pgd_m = np.minimum(shaking["peak_m"], ratios * horizontal_m)
    magnitudes = pgd_magnitudes(law, np.maximum(pgd_m, 1e-6), ranges_km)

    # A station that missed the waves cannot say that there were none.
    sensitive = usable & (floor_m < 2 * _typical(floor_m[usable]))
    sensitive &= ~shaking["gapped"] | (seen_s > 0)
    within = _within_signal(ranges_km, signal, sensitive)
    best_s = np.sort(seen_s[within])[-_MIN_STATIONS:].min(initial=np.inf)
    counted = within & (seen_s >= _SEEN_SHARE * best_s)
    if _typical(magnitudes[within]) > _typical(magnitudes[counted]):
        counted = within
    outlying = np.zeros_like(counted)
    if counted.sum() >= _MIN_STATIONS:
        excess = magnitudes - np.median(magnitudes[counted])
        outlying = (counted & (excess < -_OUTLIER)) | (within & (excess > _OUTLIER))
        counted = counted & ~outlying

    magnitude = sigma = None
    strong = within & ~outlying & (quick | vouched) & (horizontal_m > _BEYOND_WANDER_M)
    beyond_doubt = bool(strong.sum() >= _MIN_STATIONS - 1)
    if counted.sum() >= _MIN_STATIONS or (beyond_doubt and np.ptp(magnitudes[counted]) < _OUTLIER):
        values = magnitudes[counted]
        magnitude = float(np.median(values))
        scatter = max(1.4826 * np.median(np.abs(values - magnitude)), _LAW_SIGMA)
        farther = pgd_magnitudes(law, pgd_m[counted], ranges_km[counted] + location_sigma_km)
        shift = np.median(farther) - magnitude
        sigma = float(np.sqrt(_LAW_SIGMA**2 + scatter**2 / len(values) + shift**2))
    else:
        counted = within = np.zeros_like(counted)
    return PgdEstimate(
        magnitude,
        sigma,
        np.where(counted, pgd_m, np.nan),
        np.where(counted, magnitudes, np.nan),
        below_noise=usable & ~within & ~outlying,
        outlying=outlying,
        sparse=sparse & ~usable,
        signal=within & ~outlying,
        beyond_doubt=beyond_doubt,
    )


def _typical(values: Floats) -> float:
    return statistics.median(values.tolist()) if len(values) else 0.0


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
