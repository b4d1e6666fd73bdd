"""The double couple, and its place, that best explain the offsets as a point source."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.slip.earth import Earth, double_couple, plane_axes, point_response
from groundshift.quake.slip.fault import rupture_extent
from groundshift.quake.slip.inputs import Mechanism
from groundshift.quake.slip.model import moment_magnitude
from groundshift.quake.slip.observations import Observations
from groundshift_streams.jit import Floats

# Of a point, as a stand-in for a fault. Less lets the nearest stations rule the fit.
_MODEL_ERROR: Final = 0.15
# Less ties the centroid to a wrong epicentre; more lets few stations draw it off.
_EPICENTER_SIGMA_KM: Final = 10.0
# Of the hint. Less repeats its error; more lets a far, large source mimic a near one.
_MAGNITUDE_SIGMA: Final = 0.3
# A shallower point is nearly singular at a station above it, as no real fault is.
_SHALLOWEST_KM: Final = 3.0
# Just above the largest known (Chile 1960, Mw 9.5). The prior penalises what is beyond.
_TOO_LARGE: Final = 9.6


@dataclass(frozen=True, slots=True)
class Centroid:
    place_km: Floats  # east, north, depth
    magnitude: float
    mechanism: Mechanism


def other_plane(plane: Mechanism) -> Mechanism:
    """The auxiliary plane, in which the normal and the slip change places."""
    along, down, slip = plane_axes(math.radians(plane.strike_deg), math.radians(plane.dip_deg))
    rake_rad = math.radians(plane.rake_deg)
    normal = along * math.cos(rake_rad) - down * math.sin(rake_rad)
    if normal[2] > 0:
        normal, slip = -normal, -slip
    strike_rad, dip_rad = math.atan2(-normal[1], normal[0]), math.acos(min(1, -normal[2]))
    along, down, _ = plane_axes(strike_rad, dip_rad)
    rake_deg = math.degrees(math.atan2(-slip @ down, slip @ along))
    return Mechanism(math.degrees(strike_rad) % 360, max(1, math.degrees(dip_rad)), rake_deg)


def find_centroid(
    observations: Observations,
    earth: Earth,
    depth_km: float,
    mechanism: Mechanism | None,
    magnitude: float | None,
    sigma_km: float = 0.0,
) -> Centroid:
    """Search a grid about the hypocentre, at `depth_km` under the map's origin, and narrow it.

    `sigma_km` is the epicentre's error, where it is no seismic network's.
    """
    sigma_km = math.hypot(_EPICENTER_SIGMA_KM, sigma_km)
    search = _Search(observations, earth, max(depth_km, _SHALLOWEST_KM), magnitude, sigma_km)
    if mechanism is None:
        angles_deg = _every_orientation_deg()
    else:
        angles_deg = np.array([[mechanism.strike_deg, mechanism.dip_deg, mechanism.rake_deg]])

    hypocenter_km = np.array([0, 0, search.depth_km])
    best = search.best(hypocenter_km[None], angles_deg)
    reach_km = rupture_extent(min(max(best.magnitude, magnitude or 0), 9.3)).length_km / 2
    step_km = np.array([*[(reach_km + 2 * sigma_km) / 3] * 2, search.depth_sigma_km])
    best = search.best(hypocenter_km + _lattice(3, 3, 1) * step_km, angles_deg)
    for level in range(1, 5):
        if mechanism is None and level > 1:
            plane = best.mechanism
            angles_deg = _lattice(3, 3, 3) * 10 / level
            angles_deg += (plane.strike_deg, plane.dip_deg, plane.rake_deg)
            angles_deg = angles_deg[(angles_deg[:, 1] >= 1) & (angles_deg[:, 1] <= 90)]
        best = search.best(best.place_km + _lattice(1, 1, 1) * step_km / 2**level, angles_deg)
    return best


def _lattice(*reaches: int) -> Floats:
    return np.array(list(itertools.product(*(range(-n, n + 1) for n in reaches))), dtype=float)


@functools.cache
def _every_orientation_deg() -> Floats:
    """One plane of any double couple dips at 45 degrees or more."""
    grid = itertools.product(range(0, 360, 12), range(45, 90, 11), range(-180, 180, 15))
    return np.array(list(grid), dtype=float)


@dataclass(frozen=True, slots=True)
class _Search:
    observations: Observations
    earth: Earth
    depth_km: float
    magnitude: float | None
    sigma_km: float

    @property
    def depth_sigma_km(self) -> float:
        return 5 + self.depth_km / 4

    def best(self, places_km: Floats, angles_deg: Floats) -> Centroid:
        """Every place with every orientation; the size of each follows by least squares."""
        places_km = places_km[places_km[:, 2] >= _SHALLOWEST_KM]
        seen = self.observations
        weights = seen.weights(_MODEL_ERROR * seen.size_m)
        response = point_response(self.earth, seen.place_km[:, None], places_km)
        response = seen.to_true_north(response.swapaxes(1, 2)) * weights[..., None, None]
        design = response.reshape(-1, len(places_km), 5).swapaxes(0, 1)
        data = (seen.offset_m * weights).ravel()

        couples = double_couple(*np.radians(angles_deg).T)
        pairs = (couples[:, :, None] * couples[:, None]).reshape(-1, 25)
        power = (design.swapaxes(1, 2) @ design).reshape(-1, 25) @ pairs.T
        match = np.maximum(data @ design @ couples.T, 1e-12)
        potency = match / np.maximum(power, 1e-30)  # m km2
        misfit = data @ data - match * potency
        moment_nm = potency * 1e6 * self.earth.rigidity_pa(places_km[:, 2:])
        magnitude = moment_magnitude(1) + np.log10(moment_nm) / 1.5

        cost = misfit / max(1, misfit.min() / seen.known.sum()) + self._prior(places_km, magnitude)
        place, angle = np.unravel_index(np.argmin(cost), cost.shape)
        strike, dip, rake = angles_deg[angle].tolist()
        plane = Mechanism(strike % 360, dip, (rake + 180) % 360 - 180)
        return Centroid(places_km[place], float(magnitude[place, angle]), plane)

    def _prior(self, places_km: Floats, magnitude: Floats) -> Floats:
        """A centroid lies within a rupture's length of where the rupture began."""
        likely = np.minimum(magnitude, _TOO_LARGE) if self.magnitude is None else self.magnitude
        magnitudes = np.linspace(4, _TOO_LARGE, 29)
        lengths_km = [rupture_extent(size).length_km for size in magnitudes]
        sigma_km = np.hypot(self.sigma_km, np.interp(likely, magnitudes, lengths_km) / 4)
        cost = (places_km[:, :2] ** 2).sum(axis=1, keepdims=True) / sigma_km**2
        cost = cost + 4 * np.log(sigma_km)
        cost = cost + ((places_km[:, 2:] - self.depth_km) / self.depth_sigma_km) ** 2
        return np.asarray(cost + ((magnitude - likely) / _MAGNITUDE_SIGMA) ** 2)
