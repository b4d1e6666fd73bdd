"""Epicentre and origin time from the onsets of motion, by a search over a grid.

An onset in GNSS data lies anywhere between the P and the S wave, so the speed is searched too.
The answer is the mean of the posterior, which stays sensible where the stations lie to one side.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.geometry import EARTH_RADIUS_KM, distances_km, unit_vectors
from groundshift.quake.laws import FIRST_WAVE_KM_S, SLOW_WAVE_KM_S
from groundshift_streams.jit import Floats

MAX_ONSETS: Final = 40  # later ones tell of the rupture's growth rather than of its start
_DEPTH_KM: Final = 15.0  # onsets do not resolve it
# From crustal S waves to P waves. Each one more costs another pass over the grid.
_SPEEDS_KM_S: Final = (3.0, 3.5, 4.2, 5.0, 6.0)
_ONSET_SIGMA_S: Final = 1.0  # one sample: no onset is timed better
# Of an onset's delay, as error. More forgives the crust, but wastes far stations.
_TRAVEL_TIME_SHARE: Final = 0.05
_ERROR_SCALES: Final = (1.0, 2.0, 4.0)  # emergent onsets are far worse than sharp ones
_INDEPENDENT_ONSETS: Final = 10  # neighbours share their errors
# To the first trigger. Less draws offshore sources in; more lets near ones stray.
_USUAL_DISTANCE_KM: Final = 60.0
# Of the distance to the first stations. More covers the error, but merges more events.
_BIAS_SHARE: Final = 0.4
# Each way from the first stations. Wider reaches farther offshore, on a coarser grid.
_SEARCH_KM: Final = 300.0
_FIRST_FEW: Final = 5  # onsets, whose middle one stands for the first: one stray must not
# Nodes on a side, 20 km apart at first. The work grows with the square.
_GRID: Final = 31


@dataclass(frozen=True, slots=True)
class Source:
    time_s: float  # GPS time
    longitude: float
    latitude: float
    depth_km: float
    sigma_km: float | None = None  # these two are known for our own locations only
    sigma_s: float | None = None
    onset_s: float | None = None  # the first one seen
    span_s: float = 0.0  # for an origin within a gap: it lies up to this long either side


def locate(
    stations: Floats, onsets_s: Floats, intervals_s: Floats, silent: Floats, until_s: Floats
) -> Source:
    """`stations` have onsets and `silent` ones have none `until_s`; both are unit vectors."""
    order = np.argsort(onsets_s + intervals_s, kind="stable")[:MAX_ONSETS]
    first_s = onsets_s[order[0]]
    stations, intervals_s = stations[order], intervals_s[order]
    delays_s = onsets_s[order] - first_s - (intervals_s - 1) / 2
    few = stations[:_FIRST_FEW]
    centre = few[np.argmin(distances_km(few, few).sum(axis=1))]
    nearest = np.argsort(-silent @ centre)[:MAX_ONSETS]
    silent, until_s = silent[nearest], until_s[nearest] - first_s

    # Where the near stations are dead, the first onsets lie far apart, about the source.
    half_km = max(_SEARCH_KM, float(distances_km(stations, centre).max()))
    for _ in range(3):
        nodes, spacing_km = _grid(centre, half_km), 2 * half_km / (_GRID - 1)
        weights, starts_s = _posterior(
            nodes, spacing_km, stations, delays_s, intervals_s, silent, until_s
        )
        by_node = weights.sum(axis=0)
        centre = by_node @ nodes
        centre /= np.linalg.norm(centre)
        offsets_km = (nodes - centre) * EARTH_RADIUS_KM
        variance_km2 = np.linalg.eigvalsh(offsets_km.T * by_node @ offsets_km)[-1]
        sigma_km = float(np.sqrt(variance_km2 + spacing_km**2 / 4))
        half_km = min(4 * sigma_km, half_km)

    start_s = float(np.sum(weights * starts_s))
    sigma_s = np.sqrt(np.sum(weights * (starts_s - start_s) ** 2) + (2 * _ONSET_SIGMA_S) ** 2)
    # Radiation and a growing rupture bias onsets in ways that their scatter does not show.
    bias_km = _BIAS_SHARE * np.median(
        np.hypot(distances_km(stations[:_FIRST_FEW], centre), _DEPTH_KM)
    )
    return Source(
        time_s=float(first_s + start_s),
        longitude=float(np.degrees(np.arctan2(centre[1], centre[0]))),
        latitude=float(np.degrees(np.arcsin(centre[2]))),
        depth_km=_DEPTH_KM,
        sigma_km=float(np.hypot(sigma_km, bias_km)),
        sigma_s=float(np.hypot(sigma_s, bias_km / _SPEEDS_KM_S[-1])),
        onset_s=float(first_s - intervals_s[0]),
    )


def scatter_s(source: Source, stations: Floats, onsets_s: Floats) -> float:
    """How far onsets typically lie from a wave out of this place, whenever it started."""
    epicentre = unit_vectors(source.longitude, source.latitude)
    ranges_km = np.hypot(distances_km(stations, epicentre), source.depth_km)
    starts_s = onsets_s - ranges_km / np.array([*_SPEEDS_KM_S, FIRST_WAVE_KM_S])[:, None]
    errors_s = np.abs(starts_s - np.median(starts_s, axis=1, keepdims=True))
    return float(np.quantile(errors_s, 2 / 3, axis=1).min())


def _grid(centre: Floats, half_km: float) -> Floats:
    east = unit_vectors(np.degrees(np.arctan2(centre[1], centre[0])) + 90, 0.0)
    steps = np.linspace(-half_km, half_km, _GRID) / EARTH_RADIUS_KM
    nodes = centre + steps[:, None, None] * east + steps[:, None] * np.cross(centre, east)
    nodes /= np.linalg.norm(nodes, axis=-1, keepdims=True)
    return np.reshape(nodes, (-1, 3))


def _posterior(
    nodes: Floats,
    spacing_km: float,
    stations: Floats,
    delays_s: Floats,
    intervals_s: Floats,
    silent: Floats,
    until_s: Floats,
) -> tuple[Floats, Floats]:
    """The probability of each speed and node, and the origin time that goes with it."""
    ranges_km = np.hypot(distances_km(nodes, stations), _DEPTH_KM)
    nearest_km = ranges_km.min(axis=1, keepdims=True)
    travel_s = ranges_km / np.array(_SPEEDS_KM_S)[:, None, None]
    sigmas_s = np.sqrt(
        _ONSET_SIGMA_S**2
        + (_TRAVEL_TIME_SHARE * (delays_s + 10)) ** 2
        + (intervals_s - 1) ** 2 / 12
        + (spacing_km / 10) ** 2
    )
    implied_s = delays_s - travel_s
    starts_s = np.median(implied_s, axis=-1)
    # Heavy tails, since a nodal or noisy station triggers late.
    squares = ((implied_s - starts_s[..., None]) / sigmas_s) ** 2
    independent = min(len(stations), _INDEPENDENT_ONSETS)
    likelihoods = [
        -2 * independent * np.log1p(squares / (3 * scale**2)).mean(axis=-1)
        - (independent - 1) * np.log(scale)
        for scale in _ERROR_SCALES
    ]
    costs = -np.logaddexp.reduce(likelihoods)
    # Few earthquakes are large enough to trigger from afar. Their number falls faster with
    # distance than the area grows.
    costs += (nearest_km / _USUAL_DISTANCE_KM + 2 * np.log(nearest_km))[:, 0]

    # A silent station that is nearer than the triggered ones speaks against a node.
    silent_km = np.hypot(distances_km(nodes, silent), _DEPTH_KM)
    inside = silent_km < np.median(ranges_km, axis=1, keepdims=True)
    overdue_s = until_s - starts_s[..., None] - silent_km / SLOW_WAVE_KM_S
    costs += np.sum(inside * np.clip(overdue_s / 3, 0, 1), axis=-1)
    weights = np.exp(costs.min() - costs)
    return weights / weights.sum(), starts_s
