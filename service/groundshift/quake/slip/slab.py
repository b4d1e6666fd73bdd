"""A subduction interface, such as a Slab2 depth grid, and faults laid on it."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from groundshift.quake.geometry import distances_km, unit_vectors
from groundshift.quake.slip.earth import plane_axes
from groundshift.quake.slip.fault import FEWEST_ACROSS, TOP_KM, Extent, Fault
from groundshift.quake.slip.frame import Frame
from groundshift_streams.jit import Floats

# Three by three nodes for each local plane. More smooth out the slab's bends.
NEIGHBOURS: Final = 9
SEISMOGENIC_KM: Final = 70.0  # below this an interface slides without earthquakes
# From the epicentre. Less loses the zone of a poor location; more only costs time.
_NEAR_KM: Final = 400.0
_NODES_TO_LOOK_AT: Final = 2000  # enough to tell whether a zone is near


class Slab:
    """Depths at the nodes of a grid, which need not be regular or complete."""

    def __init__(
        self, longitude: Floats, latitude: Floats, depth_km: Floats, name: str = ""
    ) -> None:
        self._longitude, self._latitude, self._depth_km = longitude, latitude, depth_km
        self.name = name

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(unit_vectors(self._longitude, self._latitude))

    def zones_near(self, frame: Frame) -> list["Slab"]:
        """Itself, if it comes near the frame's centre."""
        some = slice(None, None, len(self._depth_km) // _NODES_TO_LOOK_AT + 1)
        nodes = unit_vectors(self._longitude[some], self._latitude[some])
        apart_km = distances_km(nodes, unit_vectors(frame.longitude, frame.latitude))
        return [self] if apart_km.min() < _NEAR_KM else []

    def surface(self, frame: Frame, place_km: Floats) -> tuple[Floats, Floats, Floats]:
        """Depth (km), strike and dip (rad) under [n, 2] places. Off the slab, depth is NaN."""
        _, nodes = self._tree.query(unit_vectors(*frame.to_globe(place_km)), k=NEIGHBOURS)
        beside_km = frame.to_map(self._longitude[nodes], self._latitude[nodes]) - place_km[:, None]
        design = np.concatenate([np.ones((*nodes.shape, 1)), beside_km], axis=-1)
        plane = np.linalg.pinv(design) @ self._depth_km[nodes][..., None]
        depth_km, east_slope, north_slope = plane[..., 0].T

        # Within the grid the nearest node is no further off than the nodes are from each other.
        spread_km = np.sqrt(beside_km.var(axis=1).sum(axis=-1))
        inside = np.linalg.norm(beside_km[:, 0], axis=-1) < 0.65 * spread_km
        dip_rad = np.maximum(np.arctan(np.hypot(east_slope, north_slope)), math.radians(1))
        return np.where(inside, depth_km, np.nan), np.arctan2(-north_slope, east_slope), dip_rad

    def fault(
        self, frame: Frame, centre_km: Floats, extent: Extent, patch_km: float
    ) -> Fault | None:
        """The seismogenic part of the slab about a point, or None if there is too little."""
        rows, columns = extent.grid(patch_km)
        probes = np.indices((9, 9)).reshape(2, -1).T / 8 - 0.5
        depth_km, strike_rad, dip_rad = self.surface(
            frame, centre_km[:2] + probes * extent.width_km
        )
        shallow = depth_km < SEISMOGENIC_KM
        if not shallow.any():
            return None
        mean_strike_rad = np.angle(np.exp(1j * strike_rad[shallow]).sum())
        along, across, _ = plane_axes(mean_strike_rad, 0.0)
        length_km = extent.length_km / columns
        step_km = extent.width_km / rows * math.cos(dip_rad[shallow].mean())

        row, column = np.indices((rows, columns)).reshape(2, -1)
        place_km = (
            centre_km
            + along * ((column + 0.5 - columns / 2) * length_km)[:, None]
            + across * ((row + 0.5 - rows / 2) * step_km)[:, None]
        )
        depth_km, strike_rad, dip_rad = self.surface(frame, place_km[:, :2])
        kept = depth_km < SEISMOGENIC_KM
        if kept.sum() < FEWEST_ACROSS**2:
            return None
        width_km = step_km / np.cos(dip_rad)
        place_km[:, 2] = np.maximum(depth_km, TOP_KM + width_km * np.sin(dip_rad) / 2)
        return Fault(
            row[kept] - row[kept].min(),
            column[kept] - column[kept].min(),
            place_km[kept],
            strike_rad[kept],
            dip_rad[kept],
            np.full(kept.sum(), length_km),
            width_km[kept],
            open_top=bool(np.isnan(depth_km[row == 0]).mean() > 0.5),
        )


@dataclass(frozen=True, slots=True)
class SlabZones:
    """Zones may lie one over another, as under Tokyo, so the offsets choose among the near ones."""

    zones: tuple[Slab, ...]

    def zones_near(self, frame: Frame) -> list[Slab]:
        return [zone for zone in self.zones if zone.zones_near(frame)]
