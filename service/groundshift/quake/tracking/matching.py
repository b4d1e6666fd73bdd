"""Whether a trigger, or a new origin, belongs to an earthquake that is already known."""

import math
from typing import Final

from groundshift.quake.detection.location import Source
from groundshift.quake.geometry import NetworkGeometry, distances_km
from groundshift.quake.laws import SLOW_WAVE_KM_S
from groundshift.quake.size.waves import FELT_M, Waves
from groundshift.quake.tracking.evidence import (
    EARLY_S,
    SMALLEST_DETECTED,
    accounts_for,
    apart_km,
    is_in_time,
)
from groundshift.quake.tracking.picks import Pick
from groundshift.quake.tracking.track import Track, source_of
from groundshift_streams.jit import Array

_MAGNITUDE_MARGIN: Final = 1.0  # early magnitudes are low, and some directions shake more
# From a triggered station. Wider follows a low magnitude's waves, but hides new events.
_NEIGHBOUR_KM: Final = 100.0
_RINGING_SHARE: Final = 0.3  # of the travel time; waves disperse, and basins ring on
# Allowed for an earthquake that we could not watch. More hides its aftershocks for longer.
_UNSEEN_MAGNITUDE: Final = 9.0
# Within these, two agencies report one earthquake, as the USGS associates them. Wider merges
# separate earthquakes; narrower publishes one of them twice.
SAME_TIME_S: Final = 16.0
SAME_PLACE_KM: Final = 100.0  # likewise
# Within these, a large origin is a poor one of the earthquake that the stations saw: two of
# that size at once are far rarer than a bad first solution.
_POOR_TIME_S: Final = 30.0
_POOR_PLACE_KM: Final = 300.0  # likewise


def explained(
    track: Track, stations: Array, trigger_seconds: Array, network: NetworkGeometry
) -> Array:
    """Which of these triggers the earthquake's waves account for."""
    waves = track.waves
    if track.is_unwatched:
        waves = Waves(track.source, max(waves.magnitude, _UNSEEN_MAGNITUDE), network)
    early_s = EARLY_S + (track.source.sigma_km or 0.0) / SLOW_WAVE_KM_S
    late_s = _RINGING_SHARE * waves.ranges_km[stations] / SLOW_WAVE_KM_S
    in_time = trigger_seconds >= waves.first_seconds[stations] - early_s
    in_time &= trigger_seconds <= waves.last_seconds[stations] + late_s
    if not in_time.any():
        return in_time
    in_reach = waves.pgd_m(waves.magnitude + _MAGNITUDE_MARGIN)[stations] > FELT_M
    picked = [network.numbers[name] for name in track.picks if name in network.numbers]
    from_picked_km = distances_km(network.vectors[stations], network.vectors[picked])
    belongs: Array = in_time & (in_reach | (from_picked_km < _NEIGHBOUR_KM).any(axis=1))
    return belongs


def fits_origin(
    track: Track, source: Source, magnitude: float | None, network: NetworkGeometry
) -> bool:
    """Whether an outside source is that of this earthquake, however poor a one."""
    own = track.own_source
    if own and not track.origin and accounts_for(source, magnitude, own, track.first, network):
        return True
    if own and not track.origin and is_in_time(source, magnitude, track.first, network):
        return True
    size = track.size
    if magnitude is not None and size is not None and abs(magnitude - size) > _MAGNITUDE_MARGIN:
        # A foreshock or an aftershock, unless it is at the very time.
        return _is_near(track.source, source, EARLY_S, SAME_PLACE_KM, sigmas=0)
    if track.is_seen and not _is_small(magnitude):
        return _is_near(track.source, source, _POOR_TIME_S, _POOR_PLACE_KM)
    return _is_near(track.source, source, SAME_TIME_S, SAME_PLACE_KM)


def fits_detection(
    track: Track, source: Source, first: dict[str, Pick], network: NetworkGeometry
) -> bool:
    """Whether a source of our own, from these first picks, is that of this earthquake."""
    if track.own_source:
        # The first place may be far off, so ask too whether the new one explains the old triggers.
        return _is_near(track.source, source, SAME_TIME_S, SAME_PLACE_KM) or is_in_time(
            source, None, track.first, network
        )
    for origin in track.candidates:
        known = source_of(origin)
        if source.span_s and _is_small(origin.magnitude):
            continue
        if is_in_time(known, origin.magnitude, first, network):
            return True
        if not _is_small(origin.magnitude) and _is_near(
            known, source, _POOR_TIME_S, _POOR_PLACE_KM
        ):
            return True
    return False


def _is_small(magnitude: float | None) -> bool:
    return magnitude is not None and magnitude < SMALLEST_DETECTED


def _is_near(
    first: Source, second: Source, time_s: float, place_km: float, sigmas: int = 2
) -> bool:
    sigma_s = math.hypot(first.sigma_s or 0, second.sigma_s or 0)
    sigma_km = math.hypot(first.sigma_km or 0, second.sigma_km or 0)
    at_once = abs(first.time_s - second.time_s) < time_s + sigmas * sigma_s
    return at_once and apart_km(first, second) < place_km + sigmas * sigma_km
