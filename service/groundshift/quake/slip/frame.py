"""The flat map on which faults and stations are laid out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from groundshift.quake.geometry import EARTH_RADIUS_KM, unit_vectors
from groundshift_streams.jit import Floats


def wrap_deg(angle_deg: ArrayLike) -> Floats:
    """Into -180 to 180."""
    return np.asarray((np.asarray(angle_deg, dtype=float) + 180) % 360 - 180)


@dataclass(frozen=True, slots=True)
class Frame:
    """Azimuthal equidistant projection about a point. It has no seam at 180 degrees."""

    longitude: float
    latitude: float

    def _axes(self) -> Floats:
        """Rows are east, north and up at the centre."""
        up = unit_vectors(self.longitude, self.latitude)
        north = unit_vectors(self.longitude, self.latitude + 90)
        return np.array([np.cross(north, up), north, up])

    def to_map(self, longitude: ArrayLike, latitude: ArrayLike) -> Floats:
        """East and north in km, on the last axis."""
        local = unit_vectors(longitude, latitude) @ self._axes().T
        sine = np.hypot(local[..., :1], local[..., 1:2])
        arc_km = EARTH_RADIUS_KM * np.arctan2(sine, local[..., 2:])
        return np.asarray(local[..., :2] * arc_km / np.maximum(sine, 1e-300))

    def to_globe(self, place_km: Floats) -> tuple[Floats, Floats]:
        """Longitude and latitude of map places; a third coordinate is ignored."""
        flat = place_km[..., :2] / EARTH_RADIUS_KM
        arc = np.linalg.norm(flat, axis=-1, keepdims=True)
        local = np.concatenate([flat * np.sinc(arc / np.pi), np.cos(arc)], axis=-1)
        x, y, z = np.moveaxis(local @ self._axes(), -1, 0)
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def north_rad(self, longitude: Floats, latitude: Floats) -> Floats:
        """How far true north lies clockwise of the map's north: degrees, at 500 km."""
        step = self.to_map(longitude, latitude + 1e-3) - self.to_map(longitude, latitude - 1e-3)
        return np.asarray(np.arctan2(step[..., 0], step[..., 1]))
