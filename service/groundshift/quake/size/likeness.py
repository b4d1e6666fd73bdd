"""Whether weak peaks behave like waves. Noise gives peaks too, anywhere and at any time."""

from typing import Final

import numpy as np

from groundshift.quake.laws import PEAK_WAVE_KM_S
from groundshift.quake.size.magnitude import PgdEstimate, is_quick, noise_floor_m
from groundshift.quake.size.motion import Motion
from groundshift.quake.size.waves import Waves
from groundshift_streams.jit import Array

# After the main front. Longer admits a slow start, and also noise or a later earthquake.
_LATEST_RISE_S: Final = 10.0
_DISPERSION: Final = 0.2  # of the travel time, added: far off, only surface waves stand out
_ONE_SECOND_KM: Final = 20.0  # no front covers more in a second, even with its onsets' scatter
_NEAREST: Final = 5  # stations that must bear a magnitude out; fewer could all be nodal
# Of the peak that the law gives them. More doubts real scatter; less admits flat noise.
_LEAST_NEAR_SHARE: Final = 0.2
# Over the noise floor, in floors, summed over the stations. Less admits chance; more is later.
_LEAST_EXCESS: Final = 1.2
# Below it, peaks near the floor are all that even the stations above the source can show.
_MARGINAL_MAGNITUDE: Final = 5.8
_MOST_EXCESS: Final = 0.5  # from one station, so that one bad station cannot carry the others
# Of the noise floor, left when the network's own median is removed. A wave leaves less
# where the network is small; less admits a common error's uneven remains.
_OWN_SHARE: Final = 0.75
# Within seconds. Common errors stay below it, so a network may move as one by more.
_STRONG_SWING_M: Final = 0.06


def is_on_time(pgd: PgdEstimate, motion: Motion, waves: Waves) -> bool:
    """Whether the motion began as the waves arrived, and so later farther off."""
    shaking = motion.shaking[pgd.signal]
    allowed_s = _LATEST_RISE_S + _DISPERSION * waves.ranges_km[pgd.signal] / PEAK_WAVE_KM_S
    allowed_s += motion.history.intervals_s[pgd.signal]
    late = shaking["risen_second"] > waves.peak_seconds[pgd.signal] + allowed_s
    return bool(np.mean(late & ~shaking["gapped"]) < 0.5)


def is_at_once(pgd: PgdEstimate, motion: Motion, waves: Waves) -> bool:
    """Whether most stations rose in one second, as no wave would have them, or only just now.

    A common step is known as one only by the second after it.
    """
    risen_seconds = motion.shaking["risen_second"][pgd.signal]
    seconds, counts = np.unique(risen_seconds, return_counts=True)
    together = risen_seconds == seconds[counts.argmax()]
    spread_km = np.ptp(waves.ranges_km[pgd.signal][together])
    if motion.fast[pgd.signal].all() and together.mean() > 0.5 and spread_km > _ONE_SECOND_KM:
        return not motion.shaking["gapped"][pgd.signal].all()
    return bool(np.mean(risen_seconds == motion.history.second) > 0.5)


def fades(magnitude: float, motion: Motion, waves: Waves, watching: Array) -> bool:
    """Whether the nearest of the stations that are `watching` moved as this magnitude demands."""
    stations = np.flatnonzero(watching)
    nearest = stations[np.argsort(waves.ranges_km[stations])[:_NEAREST]]
    # Heights wander by as much as a weak signal, so they would bear out anything.
    shares = motion.shaking["horizontal_peak_m"][nearest] / waves.pgd_m(magnitude)[nearest]
    if len(shares) == 0:
        return True
    return bool(np.median(shares) > _LEAST_NEAR_SHARE and shares[:2].max() > _LEAST_NEAR_SHARE)


def is_marginal(pgd: PgdEstimate, motion: Motion) -> bool:
    """Whether a few stations barely pass their floor, as some always do among many."""
    excess = motion.shaking["horizontal_peak_m"] / noise_floor_m(motion) - 1
    scant = np.minimum(excess[pgd.signal], _MOST_EXCESS).sum() < _LEAST_EXCESS
    return bool(scant and (pgd.magnitude or 0) >= _MARGINAL_MAGNITUDE)


def is_strong(pgd: PgdEstimate, motion: Motion) -> bool:
    return bool(np.median(motion.shaking["swing_m"][pgd.counted]) > _STRONG_SWING_M)


def is_own(pgd: PgdEstimate, relative: Motion) -> bool:
    """Whether the peaks remain in the motion `relative` to the network's median."""
    above = relative.shaking["horizontal_peak_m"] > _OWN_SHARE * noise_floor_m(relative)
    return bool(np.mean((above & is_quick(relative))[pgd.counted]) > 0.5)
