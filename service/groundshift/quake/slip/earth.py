"""The surface displacement of a point dislocation in a horizontally uniform Earth."""

from dataclasses import dataclass
from typing import Final, Protocol

import numpy as np
from numpy.typing import ArrayLike

from groundshift.quake.slip.inputs import require_range
from groundshift_streams.jit import Floats

POISSON_RATIO: Final = 0.25  # equal Lame constants, as in Okada's (1985) table 2

# Any double couple is a sum of three sources: dip slip at 45 degrees (DD), and dip slip (DS) and
# strike slip (SS) on a vertical plane. Z is up, R outwards, and T clockwise seen from above.
FUNDAMENTALS: Final = ("DDZ", "DDR", "DSZ", "DSR", "DST", "SSZ", "SSR", "SST")


class Earth(Protocol):
    @property
    def name(self) -> str: ...

    def fundamentals(self, distance_km: Floats, depth_km: Floats) -> Floats:
        """FUNDAMENTALS on a new first axis, in metres for 1 m of slip on 1 km2."""

    def rigidity_pa(self, depth_km: Floats) -> Floats: ...


@dataclass(frozen=True, slots=True)
class HalfSpace:
    """Its displacements do not depend on rigidity, which only turns slip into moment.

    Unless one is given, rigidity grows from that of the upper crust (30 GPa at the surface)
    to that of the mantle (68 GPa from 40 km), as it does in the models behind seismic moments.
    """

    rigidity_gpa: float | None = None

    def __post_init__(self) -> None:
        if self.rigidity_gpa is not None:
            require_range("the rigidity", self.rigidity_gpa, 1, 200, " GPa")

    @property
    def name(self) -> str:
        return "half-space"

    def rigidity_pa(self, depth_km: Floats) -> Floats:
        if self.rigidity_gpa is not None:
            return np.full_like(depth_km, self.rigidity_gpa * 1e9)
        return np.asarray(np.interp(depth_km, (0, 40), (30e9, 68e9)))

    def fundamentals(self, distance_km: Floats, depth_km: Floats) -> Floats:
        """Okada (1985), equations 8 to 12, sorted by their order in azimuth. His symbols."""
        r, d, k = distance_km, depth_km, 1 - 2 * POISSON_RATIO
        r2 = r * r
        big_r = np.sqrt(r2 + d * d)
        over_r3 = 1 / (big_r * big_r * big_r)
        three_over_r5 = 3 * over_r3 / (big_r * big_r)
        over_sum = 1 / (big_r + d)
        a = over_sum * over_sum / big_r
        b = (3 * big_r + d) * over_r3 * over_sum * over_sum * over_sum
        c = (2 * big_r + d) * over_r3 * over_sum * over_sum
        cone = (d * d - r2 / 2) * three_over_r5
        terms = (
            d * cone + k * (over_sum / big_r - r2 * c / 2),
            r * (cone + k * over_r3 / 2),
            r * d * d * three_over_r5,
            r2 * d * three_over_r5,
            np.zeros_like(big_r),
            r2 * (d * three_over_r5 - k * c) / 2,
            r * (r2 * three_over_r5 + k * (2 * a - r2 * b)) / 2,
            k * r * a,
        )
        return np.stack(terms) / (2 * np.pi)


def plane_axes(strike_rad: ArrayLike, dip_rad: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Unit vectors along strike, down dip and into the hanging wall, as east, north, down."""
    strike, dip = np.broadcast_arrays(strike_rad, dip_rad)
    sin, cos = np.sin(strike), np.cos(strike)
    along = np.stack([sin, cos, np.zeros_like(sin)], axis=-1)
    down = np.stack([cos * np.cos(dip), -sin * np.cos(dip), np.sin(dip)], axis=-1)
    return along, down, np.cross(along, down)


def double_couple(strike_rad: ArrayLike, dip_rad: ArrayLike, rake_rad: ArrayLike) -> Floats:
    """The five independent terms of a unit moment tensor, on the last axis.

    With n, e, d for north, east, down: Mdd / 2, Mnd, Med, (Mnn - Mee) / 2 and Mne.
    """
    along, down, normal = plane_axes(strike_rad, dip_rad)
    rake = np.asarray(rake_rad)[..., None]
    se, sn, sd = np.moveaxis(along * np.cos(rake) - down * np.sin(rake), -1, 0)
    ne, nn, nd = np.moveaxis(normal, -1, 0)
    terms = (sd * nd, sn * nd + sd * nn, se * nd + sd * ne, sn * nn - se * ne, sn * ne + se * nn)
    return np.stack(terms, axis=-1)


def point_response(earth: Earth, station_km: Floats, source_km: Floats) -> Floats:
    """Displacement for each term of `double_couple`: [..., east north up, 5].

    Stations are east, north and sources east, north, depth; their other axes broadcast.
    """
    east_km = station_km[..., 0] - source_km[..., 0]
    north_km = station_km[..., 1] - source_km[..., 1] + 1e-9  # gives an azimuth to the epicentre
    distance_km = np.hypot(east_km, north_km)
    sin, cos = east_km / distance_km, north_km / distance_km
    sin2, cos2 = 2 * sin * cos, cos * cos - sin * sin
    ddz, ddr, dsz, dsr, dst, ssz, ssr, sst = earth.fundamentals(distance_km, source_km[..., 2])
    radial = np.stack([ddr, -cos * dsr, -sin * dsr, cos2 * ssr, sin2 * ssr])
    transverse = np.stack([np.zeros_like(ddr), sin * dst, -cos * dst, -sin2 * sst, cos2 * sst])
    up = np.stack([ddz, -cos * dsz, -sin * dsz, cos2 * ssz, sin2 * ssz])
    response = np.stack([radial * sin + transverse * cos, radial * cos - transverse * sin, up])
    return np.moveaxis(response, (0, 1), (-2, -1))
