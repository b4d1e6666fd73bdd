"""Decides whether triggers at neighbouring stations are an earthquake."""

from typing import Final

import numpy as np

from groundshift.quake.detection.screening import FAST_INTERVAL_S
from groundshift.quake.detection.triggers import Triggers
from groundshift.quake.geometry import NetworkGeometry, distances_km
from groundshift.quake.laws import SLOW_WAVE_KM_S
from groundshift_streams.jit import Array, Floats

# Fewer would declare sooner, but two stations can be faulty at once by chance.
MIN_STATIONS: Final = 3
_CLEAR_M: Final = 0.04  # weaker triggers help to locate, but declare nothing
# More outvote a few faulty stations; fewer keep the test near the first trigger.
_NEIGHBOURS: Final = 12
# Wider serves sparse networks, but joins more triggers by chance.
_NEIGHBOURHOOD_KM: Final = 300.0
_SAME_SITE_KM: Final = 0.2  # receivers on one monument share its faults
# Beyond the travel time. More admits emergent onsets, and more coincidences.
_ONSET_SCATTER_S: Final = 8.0
# The newest triggers. Bounds a second's work, at the risk of missing an older cluster.
_MAX_SEEDS: Final = 100
# Share by which stations that move as one may differ. More puts more waves in doubt.
_ALIKE: Final = 0.25
# Added for noise. With less, a small common error would pass for unlike motion.
_ALIKE_NOISE_M: Final = 0.015
_STRONG_SWING_M: Final = 0.08  # within some ten seconds; common wander is far slower
# Motion in fewer samples is a step. More rejects smeared steps, but declares later.
_LASTING_MOVES: Final = 4
# Onsets this close may be one bad correction. More also doubts waves from below.
_AT_ONCE_S: Final = 2
# No wave moves more ground as one. Less rejects real waves; more admits faults.
_ONE_WAVELENGTH_KM: Final = 60.0


def find_cluster(triggers: Triggers, network: NetworkGeometry) -> Array | None:
    """The stations of a new earthquake, if the waiting triggers hold one."""
    waiting = triggers.waiting()
    if len(waiting) < MIN_STATIONS:
        return None
    states = triggers.states
    listening = triggers.listening()
    for seed in waiting[np.argsort(-states["trigger_second"][waiting])][:_MAX_SEEDS]:
        # A station that is late or dead cannot say that the ground was still.
        awake = listening & (states["second"] >= states["trigger_second"][seed] - 2)
        witnesses = np.flatnonzero(awake | (states["trigger_second"] > 0))
        apart_km = distances_km(network.vectors[witnesses], network.vectors[seed])
        nearest = np.argsort(apart_km)[:_NEIGHBOURS]
        nearest = nearest[apart_km[nearest] <= _NEIGHBOURHOOD_KM]
        near = states[witnesses[nearest]]
        allowed_s = apart_km[nearest] / SLOW_WAVE_KM_S + _ONSET_SCATTER_S
        allowed_s += np.maximum(near["interval_s"], states["interval_s"][seed])
        agrees = np.abs(near["onset_second"] - states["onset_second"][seed]) <= allowed_s
        agrees &= near["trigger_second"] > 0
        # Waves leave no holes: take the widest circle in which half of the stations agree.
        circles = np.flatnonzero(2 * np.cumsum(agrees) > np.arange(len(agrees)))
        agrees[circles.max(initial=-1) + 1 :] = False
        members: Array = witnesses[nearest[agrees]]
        if len(members) >= MIN_STATIONS and _is_earthquake(members, triggers, network):
            return members
    return None


def supported(picked: Floats, onsets_s: Floats, intervals_s: Floats, silent: Floats) -> Array:
    """Which onsets their neighbours bear out. The others are strays, and must not locate.

    `picked` stations have the onsets and `silent` ones have none; both are unit vectors.
    """
    apart_km = distances_km(picked, np.concatenate([picked, silent]))
    nearest = np.argsort(apart_km, axis=1)[:, : _NEIGHBOURS // 2 + 1]
    others = np.minimum(nearest, len(picked) - 1)
    allowed_s = np.take_along_axis(apart_km, nearest, axis=1) / SLOW_WAVE_KM_S + _ONSET_SCATTER_S
    allowed_s += np.maximum(intervals_s[others], intervals_s[:, None])
    agrees = (nearest < len(picked)) & (np.abs(onsets_s[others] - onsets_s[:, None]) <= allowed_s)
    borne_out: Array = agrees.sum(axis=1) >= MIN_STATIONS
    return borne_out


def _is_earthquake(members: Array, triggers: Triggers, network: NetworkGeometry) -> bool:
    states = triggers.states[members]
    apart_km = distances_km(network.vectors[members], network.vectors[members])
    first_at_site = ~np.tril(apart_km < _SAME_SITE_KM, -1).any(axis=1)
    fast = states["interval_s"] <= FAST_INTERVAL_S
    # A slow series cannot be screened for steps, so it counts for less.
    clear = states["peak_m"] > np.maximum(_CLEAR_M, states["coda_m"])
    if np.where(fast, 1.0, 0.75)[first_at_site & clear].sum() < MIN_STATIONS:
        return False

    shared_m = np.median(states["excursion_m"], axis=0)
    if np.mean(_alike(states, shared_m)) <= 2 / 3:
        return True
    return bool(fast.any()) and _is_wave(members[fast], shared_m, triggers, network)


def _alike(states: Array, shared_m: Floats) -> Array:
    differences_m = np.linalg.norm(states["excursion_m"] - shared_m, axis=1)
    alike: Array = differences_m <= _ALIKE * np.linalg.norm(shared_m) + _ALIKE_NOISE_M
    return alike


def _is_wave(
    members: Array, shared_m: Floats, triggers: Triggers, network: NetworkGeometry
) -> bool:
    """Stations that move as one may be under one wave, or share faulty corrections.

    A wave is quicker than wander, lasts longer than a step, and takes time to cross a network.
    """
    states = triggers.states[members]
    if np.median(states["swing_m"]) < _STRONG_SWING_M / (2 if triggers.common_removed else 1):
        return False
    brief = (states["moves"] < _LASTING_MOVES) & (
        states["move_m"] > states["peak_m"] / _LASTING_MOVES
    )
    if brief.mean() > 0.5:
        return False
    if np.ptp(states["onset_second"]) > _AT_ONCE_S:
        return True
    waiting = triggers.waiting()
    others = triggers.states[waiting]
    at_once = np.abs(others["onset_second"] - np.median(states["onset_second"])) <= _AT_ONCE_S
    together = network.vectors[waiting[at_once & _alike(others, shared_m)]]
    return bool(
        distances_km(network.vectors[members], together).max(initial=0) < _ONE_WAVELENGTH_KM
    )
