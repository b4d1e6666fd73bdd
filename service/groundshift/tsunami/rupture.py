"""A slip model on a flat map, as arrays."""

from dataclasses import dataclass
from typing import Final, Self

import numpy as np

from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.model import SlipModel
from groundshift.tsunami.okada import patch_displacements
from groundshift.tsunami.threads import in_threads
from groundshift_streams.jit import Array, Floats

_TOP_KM: Final = 0.01  # a patch stays this far under the surface, where it would be singular
_PAIRS_AT_ONCE: Final = 300_000  # of cells and patches; keeps the responses in the cache


@dataclass(frozen=True, slots=True)
class Rupture:
    """One fault with one or more ways of slipping. Each patch keeps its rake.

    The half-space ends at sea level, as did that in which the slip was found.
    """

    frame: Frame
    patches: Floats  # as `patch_displacements` takes them
    slips_m: Floats  # [model, patch]

    @classmethod
    def of(cls, model: SlipModel) -> Self:
        frame = Frame(model.summary.longitude, model.summary.latitude)
        longitude, latitude, depth_km, length_km, width_km, slip_m, *angles_deg = np.array(
            [
                (
                    *(each.longitude, each.latitude, each.depth_km, each.length_km),
                    *(each.width_km, each.slip_m, each.strike_deg, each.dip_deg, each.rake_deg),
                )
                for each in model.patches
            ]
        ).T
        strike_rad, dip_rad, rake_rad = np.radians(angles_deg)
        depth_km = np.maximum(depth_km, _TOP_KM + width_km * np.sin(dip_rad) / 2)
        strike_rad += frame.north_rad(longitude, latitude)
        place_km = frame.to_map(longitude, latitude)
        patches = (place_km, depth_km, length_km, width_km, strike_rad, dip_rad, rake_rad)
        return cls(frame, np.column_stack(patches), slip_m[None])

    @property
    def centre_km(self) -> Floats:
        return self.patches[:, :3]

    @property
    def sides_km(self) -> Floats:
        return self.patches[:, 3:5]

    @property
    def potency(self) -> Floats:
        """Slip times area, for each patch of the first model."""
        return np.asarray(self.slips_m[0] * self.sides_km.prod(axis=1))

    def deepened(self, factor: float) -> "Rupture":
        """The same fault on the map, with every depth multiplied."""
        patches = self.patches.copy()
        width_km, dip_rad = patches[:, 4], patches[:, 6]
        across_km, down_km = width_km * np.cos(dip_rad), factor * width_km * np.sin(dip_rad)
        patches[:, 2] *= factor
        patches[:, 4], patches[:, 6] = np.hypot(across_km, down_km), np.arctan2(down_km, across_km)
        return Rupture(self.frame, patches, self.slips_m)

    def responses(self, longitude: Floats, latitude: Floats) -> Array:
        """Metres for 1 m of slip: [patch, east north up, place]."""
        return _to_true_north(
            self._on_map(self.frame.to_map(longitude, latitude).T),
            self.frame.north_rad(longitude, latitude),
        )

    def displacements_m(self, longitude: Floats, latitude: Floats) -> Array:
        """[model, east north up, place], for very many places."""
        cells_km, slips_m = self.frame.to_map(longitude, latitude).T, self.slips_m.astype("f4")
        step = max(_PAIRS_AT_ONCE // len(self.patches), 64)

        def some(start: int) -> Array:
            return np.tensordot(slips_m, self._on_map(cells_km[:, start : start + step]), 1)

        moved_m = np.concatenate(in_threads(some, range(0, len(longitude), step)), axis=-1)
        return _to_true_north(moved_m, self.frame.north_rad(longitude, latitude))

    def _on_map(self, cells_km: Floats) -> Array:
        out = np.empty((len(self.patches), 3, cells_km.shape[1]), np.float32)
        patch_displacements(np.ascontiguousarray(self.patches), np.ascontiguousarray(cells_km), out)
        return out


def _to_true_north(moved: Array, north_rad: Floats) -> Array:
    cos, sin = np.cos(north_rad, dtype="f4"), np.sin(north_rad, dtype="f4")
    east, north = moved[:, 0].copy(), moved[:, 1].copy()
    moved[:, 0], moved[:, 1] = east * cos - north * sin, north * cos + east * sin
    return moved
