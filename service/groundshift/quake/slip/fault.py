"""Faults as grids of rectangular patches, on the map of a Frame."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.slip.earth import plane_axes
from groundshift.quake.slip.inputs import Mechanism
from groundshift_streams.errors import InputError
from groundshift_streams.jit import Array, Floats

# More resolve finer slip, but cost time and memory. Li et al. (2014) use 1,950.
MOST_PATCHES: Final = 5000
FEWEST_ACROSS: Final = 3  # the fewest that leave a patch between the edges, for the Laplacian
# A fault that breaks the surface stops this short of it, where a station would be singular.
TOP_KM: Final = 0.01


@dataclass(frozen=True, slots=True)
class Fault:
    """Arrays have an element for each patch. A grid on a slab may have cells missing."""

    row: Array  # down dip
    column: Array  # along strike
    centre_km: Floats  # east, north, depth
    strike_rad: Floats  # from the map's north
    dip_rad: Floats
    length_km: Floats
    width_km: Floats
    open_top: bool  # the upper edge is the surface or a trench, so slip need not die out there

    @property
    def area_km2(self) -> Floats:
        return self.length_km * self.width_km

    def points_km(self, along: Floats, down: Floats) -> Floats:
        """[patch, point, 3] for points given from -1 to 1 along strike and down dip."""
        along_axis, down_axis, _ = plane_axes(self.strike_rad, self.dip_rad)
        half_length_km = along_axis * self.length_km[:, None] / 2
        half_width_km = down_axis * self.width_km[:, None] / 2
        return np.asarray(
            self.centre_km[:, None]
            + half_length_km[:, None] * along[:, None]
            + half_width_km[:, None] * down[:, None]
        )


@dataclass(frozen=True, slots=True)
class Extent:
    length_km: float
    width_km: float

    def grid(self, patch_km: float) -> tuple[int, int]:
        """Rows and columns of patches of about this size."""
        rows = max(FEWEST_ACROSS, round(self.width_km / patch_km))
        columns = max(FEWEST_ACROSS, round(self.length_km / patch_km))
        if rows * columns > MOST_PATCHES:
            raise InputError(
                f"{self.length_km:.0f} by {self.width_km:.0f} km in patches of {patch_km:g} km "
                f"makes {rows * columns:,} patches; the limit is {MOST_PATCHES:,}"
            )
        return rows, columns


def rupture_extent(magnitude: float, rake_deg: float = 90) -> Extent:
    """The usual size of a rupture: Blaser et al. (2010), BSSA 100, 2914, orthogonal fits."""
    upward = math.sin(math.radians(rake_deg))
    if abs(upward) < math.sqrt(0.5):
        return Extent(10 ** (0.64 * magnitude - 2.69), 10 ** (0.33 * magnitude - 1.12))
    if upward < 0:
        return Extent(10 ** (0.52 * magnitude - 1.91), 10 ** (0.36 * magnitude - 1.20))
    return Extent(10 ** (0.57 * magnitude - 2.37), 10 ** (0.46 * magnitude - 1.86))


def planar_fault(
    centre_km: Floats,
    plane: Mechanism,
    extent: Extent,
    patch_km: float,
    bottom_dip_deg: float | None = None,
) -> Fault:
    """A fault about a point, moved down its own surface if it would rise out of the ground.

    With `bottom_dip_deg` the dip changes evenly from the top edge to the bottom edge.
    """
    rows, columns = extent.grid(patch_km)
    length_km, width_km = extent.length_km / columns, extent.width_km / rows
    change_deg = 0 if bottom_dip_deg is None else bottom_dip_deg - plane.dip_deg
    dip_rad = np.radians(plane.dip_deg + change_deg * (np.arange(rows) + 0.5) / rows)

    # The profile of the rows' edges, measured from the top edge.
    across_km = np.concatenate([[0], np.cumsum(width_km * np.cos(dip_rad))])
    below_km = np.concatenate([[0], np.cumsum(width_km * np.sin(dip_rad))])
    middle_km = float(np.interp(rows / 2, np.arange(rows + 1), below_km))
    depth_km = max(float(centre_km[2]), TOP_KM)
    top_km = max(depth_km - middle_km, TOP_KM)
    across_km -= np.interp(depth_km - top_km, below_km, across_km)

    row, column = np.indices((rows, columns)).reshape(2, -1)
    strike_rad = np.full(len(row), math.radians(plane.strike_deg))
    along, across, _ = plane_axes(strike_rad, 0.0)
    place_km = (
        centre_km
        + along * ((column + 0.5 - columns / 2) * length_km)[:, None]
        + across * ((across_km[row] + across_km[row + 1]) / 2)[:, None]
    )
    place_km[:, 2] = top_km + (below_km[row] + below_km[row + 1]) / 2
    sides_km = np.full(len(row), length_km), np.full(len(row), width_km)
    return Fault(row, column, place_km, strike_rad, dip_rad[row], *sides_km, top_km == TOP_KM)
