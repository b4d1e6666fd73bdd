"""Finds an earthquake whose waves fell into a gap, by the steps that it left.

Power and telemetry fail in the shaking. A step across a gap may also be a new solution's or a
changed correction's, so it takes several stations, and a pattern that a fault explains.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.detection.location import Source
from groundshift.quake.detection.screening import FAST_INTERVAL_S, MEMORY_S, UNLINKED, History
from groundshift.quake.detection.triggers import AFTER_GAP_S, REGIONS_FOR_COMMON_MOTION, Triggers
from groundshift.quake.geometry import NetworkGeometry, distances_km, weighted_median
from groundshift.quake.laws import FIRST_WAVE_KM_S, PEAK_WAVE_KM_S
from groundshift.quake.size.motion import LONGEST_GAP_S
from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.inputs import Offsets
from groundshift.quake.slip.point_source import UNKNOWNS, fit_point
from groundshift_streams.jit import Array, Floats

# A point source has eight unknowns, and fits fewer stations whatever they did.
FEWEST_MOVED: Final = 5
_MOVED_M: Final = 0.03  # less is wander, across a gap of minutes
_NOISE_FACTOR: Final = 5.0  # sigmas, as for a trigger
_BEFORE_S: Final = 30  # averaged for the zero, as for the magnitude
# Averaged after the gap. Longer takes out more of the waves, but lags behind a growing offset.
_AFTER_S: Final = 20
_FEWEST_SAMPLES: Final = 2  # on each side; one may be a spike
_FITTED: Final = (12, 40)  # stations: fewer leave no still ones to object, more only cost time
_FAINT_SHARE: Final = 0.1  # of the large steps; the fit reaches out to where they have faded so
_DEPTH_KM: Final = 15.0  # as for onsets
_TRIMMED_SHARE: Final = 1 / 12  # of the stations, as jumped or fallen; more lets noise be fitted
# Of what a shift of all stations leaves unexplained. More admits errors that vary across the
# network; less refuses long ruptures.
_LARGEST_MISFIT: Final = 0.35
# That steps at random fit one place so well. It allows for the many places and tries.
_CHANCE: Final = 1e-6
_SIGMA_SHARE: Final = 0.5  # of the distance to the nearest stations; a centroid is no epicentre


@dataclass(frozen=True, slots=True)
class GapSource:
    source: Source
    stations: Array  # that moved as it predicts
    explained: bool  # else it is only the likeliest place, if there was an earthquake
    paused_second: int
    resumed_second: int
    steps: Offsets  # of the stations that were fitted


def lately_resumed(triggers: Triggers) -> Array:
    """The fast stations that are just back from a gap."""
    states = triggers.states
    gap_s = states["resumed_second"] - states["paused_second"]
    back = (gap_s > 0) & (gap_s <= LONGEST_GAP_S) & (states["interval_s"] <= FAST_INTERVAL_S)
    back &= states["second"] <= states["resumed_second"] + AFTER_GAP_S
    return np.flatnonzero(back & (states["second"] > states["second"].max(initial=0) - AFTER_GAP_S))


def find_in_gap(history: History, triggers: Triggers, network: NetworkGeometry) -> GapSource | None:
    """None unless enough stations moved across a gap that they share."""
    back = lately_resumed(triggers)
    paused, resumed = (triggers.states[name][back] for name in ("paused_second", "resumed_second"))
    if len(back) < FEWEST_MOVED:
        return None
    seconds = np.unique(paused)[:, None] + 1
    sharing = (paused < seconds) & (seconds < resumed)
    sharing = sharing[sharing.sum(axis=1).argmax()]
    back, paused, resumed = back[sharing], paused[sharing], resumed[sharing]

    # Stations without the gap are compared over the same time, and may object.
    paused_seconds = np.full(len(network), int(np.median(paused)))
    resumed_seconds = np.full(len(network), int(np.median(resumed)))
    paused_seconds[back], resumed_seconds[back] = paused, resumed
    steps_m, noise_m = _steps_m(history, paused_seconds, resumed_seconds)
    known = np.flatnonzero(np.isfinite(steps_m[:, 0]))
    if (votes := network.votes[known]).sum() >= REGIONS_FOR_COMMON_MOTION:
        steps_m -= [weighted_median(steps_m[known, axis], votes) for axis in range(3)]
    sizes_m = np.hypot(steps_m[:, 0], steps_m[:, 1])
    moved = sizes_m > np.maximum(_MOVED_M, _NOISE_FACTOR * noise_m)
    if moved[back].sum() < FEWEST_MOVED:
        return None

    largest = back[moved[back]][np.argsort(-sizes_m[back][moved[back]])[:FEWEST_MOVED]]
    apart_km = distances_km(network.vectors[largest], network.vectors[largest])
    centre, large_m = largest[apart_km.sum(axis=1).argmin()], np.median(sizes_m[largest])
    frame = Frame(float(network.longitude[centre]), float(network.latitude[centre]))
    places_km = frame.to_map(network.longitude, network.latitude)
    known = known[np.argsort(np.linalg.norm(places_km[known], axis=1))]
    count = max(_FITTED[0], 2 * np.sum(moved & (sizes_m > _FAINT_SHARE * large_m)))
    ranks = np.arange(_FITTED[1]) + np.linspace(0, 1, _FITTED[1]) ** 2 * max(count - _FITTED[1], 0)
    fitted = known[ranks[ranks < min(count, len(known))].astype(int)]

    errors_m, trimmed = 2 * noise_m[fitted] + _MOVED_M / 3, int(_TRIMMED_SHARE * len(fitted))
    place_km, kept, misfit = fit_point(places_km[fitted], steps_m[fitted], errors_m, trimmed)
    freedom = 3 * int(moved[fitted[kept]].sum()) - UNKNOWNS
    explained = freedom > 0 and misfit < _LARGEST_MISFIT and misfit ** (freedom / 2) < _CHANCE

    moved[fitted[~kept]] = False
    ranges_km = np.hypot(np.linalg.norm(places_km[largest] - place_km, axis=1), _DEPTH_KM)
    paused_second, resumed_second = int(paused_seconds[centre]), int(resumed_seconds[centre])
    earliest_s = paused_second - ranges_km.min() / PEAK_WAVE_KM_S
    latest_s = resumed_second - np.median(ranges_km) / FIRST_WAVE_KM_S
    span_s = float(abs(latest_s - earliest_s) / 2)
    longitude, latitude = frame.to_globe(place_km)
    source = Source(
        time_s=float(earliest_s + span_s),
        longitude=float(longitude),
        latitude=float(latitude),
        depth_km=_DEPTH_KM,
        sigma_km=float(_SIGMA_SHARE * np.median(ranges_km) * (1 if explained else 2)),
        sigma_s=span_s / 3**0.5,
        onset_s=paused_second,
        span_s=span_s,
    )
    stations = np.intersect1d(known[:count], np.flatnonzero(moved))
    sigmas_m = np.hypot(noise_m, _MOVED_M / 3)[:, None] * np.array([1.0, 1.0, 3.0])
    steps = Offsets(network.names, network.longitude, network.latitude, steps_m, sigmas_m)
    steps = steps.select(np.isin(np.arange(len(network)), fitted))
    return GapSource(source, stations, explained, paused_second, resumed_second, steps)


def _steps_m(history: History, paused: Array, resumed: Array) -> tuple[Floats, Floats]:
    """Each station's step (NaN where it is unknown), and its horizontal noise before the gap."""
    stations, newest = np.arange(len(paused))[:, None], history.newest_seconds
    before_m = history.positions_m[stations, (paused[:, None] - np.arange(_BEFORE_S)) % MEMORY_S]
    seconds = newest[:, None] - np.arange(_AFTER_S)
    after_m = history.positions_m[stations, seconds % MEMORY_S]
    after_m[seconds < resumed[:, None]] = np.nan
    seconds = np.arange(max(paused.min(), history.oldest_second), history.second + 1)
    marks = history.marks[:, seconds % MEMORY_S] * (seconds > paused[:, None])
    known = marks.max(axis=1, initial=0) < UNLINKED
    for positions_m in (before_m, after_m):
        known &= np.isfinite(positions_m[..., 0]).sum(axis=1) >= _FEWEST_SAMPLES
    steps_m, noise_m = np.full((len(paused), 3), np.nan), np.full(len(paused), np.nan)
    steps_m[known] = np.nanmean(after_m[known], axis=1) - np.nanmedian(before_m[known], axis=1)
    # By the median, since the first waves may have come before the gap.
    spread_m = np.abs(before_m[known] - np.nanmedian(before_m[known], axis=1, keepdims=True))
    noise_m[known] = 1.4826 * np.hypot(*np.nanmedian(spread_m, axis=1)[:, :2].T)
    return steps_m, noise_m
