"""Where the stations stand. A sphere is good enough for travel times and attenuation."""

from collections.abc import Mapping
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from groundshift_streams.jit import Array, Floats

EARTH_RADIUS_KM: Final = 6371.0  # the mean radius
_REGION_KM: Final = 75.0  # a wavefront covers this before an event can be declared


def unit_vectors(longitude: ArrayLike, latitude: ArrayLike) -> Floats:
    lon_rad, lat_rad = np.radians(longitude), np.radians(latitude)
    across = np.cos(lat_rad)
    return np.stack([across * np.cos(lon_rad), across * np.sin(lon_rad), np.sin(lat_rad)], axis=-1)


def distances_km(first: Floats, second: Floats) -> Floats:
    """Along the surface, from each of the first unit vectors to each of the second."""
    angles_rad: Floats = np.arccos(np.clip(first @ second.T, -1.0, 1.0))
    return EARTH_RADIUS_KM * angles_rad


class NetworkGeometry:
    """Stations by number. `places` gives each name's longitude and latitude in degrees."""

    def __init__(self, places: Mapping[str, tuple[float, float]]) -> None:
        self.names = tuple(places)
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.longitude, self.latitude = np.array([*places.values()], float).reshape(-1, 2).T
        self.vectors = unit_vectors(self.longitude, self.latitude)
        # Each region has one vote on common motion, however many stations it holds.
        nearby = np.cos(_REGION_KM / EARTH_RADIUS_KM)
        self.votes = np.array([1 / np.sum(self.vectors @ each > nearby) for each in self.vectors])

    def __len__(self) -> int:
        return len(self.names)

    def distances_km(self, longitude: float, latitude: float) -> Floats:
        return distances_km(self.vectors, unit_vectors(longitude, latitude))

    def numbers_in(self, other: "NetworkGeometry") -> Array:
        """Each station's number in another network, or -1."""
        return np.array([other.numbers.get(name, -1) for name in self.names], np.int64)


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    half = below[-1] / 2
    middle = np.searchsorted(below, [half * (1 - 1e-9), half * (1 + 1e-9)])
    return float(values[order[middle]].mean())
