"""Whether a source accounts for the first triggers of an earthquake."""

from collections.abc import Mapping
from typing import Final

import numpy as np

from groundshift.quake.detection.location import Source, scatter_s
from groundshift.quake.geometry import NetworkGeometry, distances_km, unit_vectors
from groundshift.quake.laws import FIRST_WAVE_KM_S, MELGAR_2015, SLOW_WAVE_KM_S
from groundshift.quake.size.waves import FELT_M
from groundshift.quake.tracking.picks import Pick

# Before the first wave, for the origin's error. More claims triggers of other causes.
EARLY_S: Final = 5.0
# After the slow waves, as ruptures take time to grow. More fits unrelated origins.
_SLOWEST_ONSET_S: Final = 30.0
# The same for an origin too small to trigger: its magnitude is far too low, or it is a foreshock.
# More gives a foreshock the mainshock's size; less makes two events of a slow start.
_PROMPT_ONSET_S: Final = 8.0
SMALLEST_DETECTED: Final = 6.0  # magnitude; smaller ones hardly move three stations by 4 cm
_LARGEST_SHORTFALL: Final = 1.5  # of a first magnitude, where it limits an origin's reach
_FIRST_FEW: Final = 5  # later triggers may be those of a later part of the rupture
# Beyond twice that about our own place. Less refuses true origins for our emergent onsets;
# more accepts those that are 100 km off.
_EXTRA_SCATTER_S: Final = 2.0
# Between an epicentre and the middle of the slip, beyond their sigmas: half a long rupture.
RUPTURE_KM: Final = 100.0


def apart_km(first: Source, second: Source) -> float:
    vectors = unit_vectors([first.longitude, second.longitude], [first.latitude, second.latitude])
    return float(distances_km(vectors[0], vectors[1]))


def is_in_time(
    source: Source, magnitude: float | None, first: Mapping[str, Pick], network: NetworkGeometry
) -> bool:
    """Whether the earliest triggers came as this source's waves arrived, and within its reach."""
    names = [name for name in first if name in network.numbers][:_FIRST_FEW]
    if not names:
        return False
    stations = network.vectors[[network.numbers[name] for name in names]]
    epicentre = unit_vectors(source.longitude, source.latitude)
    ranges_km = np.hypot(distances_km(stations, epicentre), source.depth_km)
    triggers_s = np.array([first[name].trigger_second for name in names]) - source.time_s
    onsets_s = np.array([first[name].onset_second for name in names]) - source.time_s
    small = magnitude is not None and magnitude < SMALLEST_DETECTED
    fits = triggers_s > ranges_km / FIRST_WAVE_KM_S - EARLY_S
    fits &= onsets_s < ranges_km / SLOW_WAVE_KM_S + (_PROMPT_ONSET_S if small else _SLOWEST_ONSET_S)
    size = max(8.0 if magnitude is None else magnitude + _LARGEST_SHORTFALL, SMALLEST_DETECTED + 1)
    fits &= MELGAR_2015.pgd_m(size, ranges_km) > FELT_M
    return bool(fits.mean() > 0.5)


def accounts_for(
    source: Source,
    magnitude: float | None,
    own: Source,
    first: Mapping[str, Pick],
    network: NetworkGeometry,
) -> bool:
    """Whether an outside source explains what gave us our `own`, about as well."""
    names = [name for name in first if name in network.numbers]
    if own.span_s or not names:
        slack_s = max(own.span_s, 2 * (own.sigma_s or 0)) + _SLOWEST_ONSET_S
        near = apart_km(source, own) < RUPTURE_KM + 2 * (own.sigma_km or 0)
        return near and abs(source.time_s - own.time_s) < slack_s
    stations = network.vectors[[network.numbers[name] for name in names]]
    onsets_s = np.array([first[name].onset_second for name in names], float)
    allowed_s = 2 * scatter_s(own, stations, onsets_s) + _EXTRA_SCATTER_S
    in_time = is_in_time(source, magnitude, first, network)
    return in_time and scatter_s(source, stations, onsets_s) <= allowed_s
