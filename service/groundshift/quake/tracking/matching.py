"""Whether a trigger, or a new origin, belongs to an earthquake that is already known."""

import math
from typing import Final

import numpy as np

from groundshift.quake.detection.location import Source
from groundshift.quake.geometry import NetworkGeometry, distances_km, unit_vectors
from groundshift.quake.laws import FIRST_WAVE_KM_S, MELGAR_2015, SLOW_WAVE_KM_S
from groundshift.quake.size.waves import FELT_M
from groundshift.quake.tracking.track import Track
from groundshift_streams.jit import Array

_MAGNITUDE_MARGIN: Final = 1.0  # early magnitudes are low, and some directions shake more
# Before the first wave, for the origin's error. More claims triggers of other causes.
_EARLY_S: Final = 5.0
# From a triggered station. Wider follows a low magnitude's waves, but hides new events.
_NEIGHBOUR_KM: Final = 100.0
_RINGING_SHARE: Final = 0.3  # of the travel time; waves disperse, and basins ring on
_SAME_TIME_S: Final = 10.0  # within these, two agencies report one earthquake
# Wider merges separate earthquakes; narrower publishes one of them twice.
_SAME_PLACE_KM: Final = 100.0
# After the slow waves, as ruptures take time to grow. More fits unrelated origins.
_SLOWEST_ONSET_S: Final = 30.0


def explained(
    track: Track, stations: Array, trigger_seconds: Array, network: NetworkGeometry
) -> Array:
    """Which of these triggers the earthquake's waves account for."""
    waves = track.waves
    early_s = _EARLY_S + (track.source.sigma_km or 0.0) / SLOW_WAVE_KM_S
    late_s = _RINGING_SHARE * waves.ranges_km[stations] / SLOW_WAVE_KM_S
    in_time = trigger_seconds >= waves.first_seconds[stations] - early_s
    in_time &= trigger_seconds <= waves.last_seconds[stations] + late_s
    if not in_time.any():
        return in_time
    # A small earthquake that was handed in must not hide a large one that follows it.
    size = waves.magnitude if track.own_source or track.size is None else track.size
    in_reach = waves.pgd_m(size + _MAGNITUDE_MARGIN)[stations] > FELT_M
    if track.size is None:
        in_reach |= waves.nearest()[stations]
    picked = [network.numbers[name] for name in track.picks if name in network.numbers]
    apart_km = distances_km(network.vectors[stations], network.vectors[picked])
    belongs: Array = in_time & (in_reach | (apart_km < _NEIGHBOUR_KM).any(axis=1))
    return belongs


def is_same(
    track: Track, source: Source, magnitude: float | None, network: NetworkGeometry
) -> bool:
    """Whether a source, ours or from outside, is that of this earthquake."""
    known = track.source
    epicentre = unit_vectors(source.longitude, source.latitude)
    apart_km = float(distances_km(epicentre, unit_vectors(known.longitude, known.latitude)))
    sigma_s = math.hypot(known.sigma_s or 0, source.sigma_s or 0)
    sigma_km = math.hypot(known.sigma_km or 0, source.sigma_km or 0)
    at_once = abs(source.time_s - known.time_s) < _SAME_TIME_S + 2 * sigma_s
    if at_once and apart_km < _SAME_PLACE_KM + 2 * sigma_km:
        return True
    picks = sorted(
        (pick.trigger_second, network.numbers[name])
        for name, pick in track.picks.items()
        if name in network.numbers
    )[:5]
    if track.origins or not picks:
        return False
    # Our own location may be far off, so ask whether this source accounts for the first triggers.
    seconds, stations = np.array(picks).T
    ranges_km = np.hypot(distances_km(network.vectors[stations], epicentre), source.depth_km)
    delays_s = seconds - source.time_s
    fits = delays_s > ranges_km / FIRST_WAVE_KM_S - _EARLY_S
    fits &= delays_s < ranges_km / SLOW_WAVE_KM_S + _SLOWEST_ONSET_S
    size = 8.0 if magnitude is None else magnitude + 1.5 * _MAGNITUDE_MARGIN
    fits &= MELGAR_2015.pgd_m(size, ranges_km) > FELT_M
    return bool(fits.mean() > 0.5)
