"""The search for the surface that slipped: a slab, a given plane, or a moment tensor's planes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from groundshift.quake.slip.centroid import Centroid, find_centroid, other_plane
from groundshift.quake.slip.earth import plane_axes
from groundshift.quake.slip.fault import Extent, Fault, planar_fault, rupture_extent
from groundshift.quake.slip.fit import Fit, fit_slip
from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.inputs import Mechanism
from groundshift.quake.slip.model import Geometry
from groundshift.quake.slip.observations import Observations
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.slab import Slab
from groundshift_streams.jit import Floats

# Up to some 90 faults are tried: more patches rank them better, but delay the model.
_TRIAL_PATCHES: Final = 60
# The same trade. The final fit uses all stations.
_TRIAL_STATIONS: Final = 100
# On the usual rupture's sides. Less cuts slip off; more spends patches on still ground.
_MARGIN: Final = 1.6
# Magnitudes. Beyond them a wrong first guess would give a tiny or a vast fault.
_SIZED_FOR: Final = (5.5, 9.3)
# Shorter would cut off the greatest ruptures; longer coarsens the patches.
_LONGEST_KM: Final = 1400.0
# In depth. More forgives a poor hypocentre, but tries the slab for crustal earthquakes.
_OFF_SLAB_KM: Final = 40.0
# Of the hypocentre. Less ties the plane to a wrong depth; more lets it sink.
_OFF_PLANE_SIGMA_KM: Final = 10.0
# About the usual dip. Less forces that on odd faults; more leaves it to the noise.
_DIP_SIGMA_DEG: Final = 20.0
# The same as a factor, which is the stricter for flat planes.
_DIP_SIGMA_RATIO: Final = 1.5
# The search goes no flatter, since moment would grow with no change in the fit.
_FLATTEST_DEG: Final = 5.0
# Dip slip on a steeper plane is what a shallow thrust looks like as a point.
_STEEP_DEG: Final = 70.0
# Of a rupture. Less flattens great thrusts; more lets a vertical plane stand in for them.
_TALLEST_KM: Final = 80.0
_TALLEST_SIGMA_KM: Final = 15.0  # how softly that limit binds
# First steps in strike, dip and rake (degrees), and along the normal (km).
_STEPS: Final = np.diag([12.0, -5.0, 12.0, 6.0])
# Each tries 20 planes in finer steps: a better fit, against a later model.
_MOST_ROUNDS: Final = 4
# In ABIC, for another round. Less spends time on planes that fit alike.
_WORTHWHILE_GAIN: Final = 8.0
# Models of different shape differ in ways that a dense network sees at many stations at once.
_INDEPENDENT_DATA: Final = 100
_SLAB_ADVANTAGE: Final = 10.0  # in ABIC: a plane must be 150 times likelier to displace a slab
# In ABIC: a plane 20 times likelier than the other is chosen. Less would claim too much.
_DECISIVE: Final = 6.0


@dataclass(frozen=True, slots=True)
class Surface:
    geometry: Geometry
    plane: Mechanism  # on a slab only the rake counts
    through_km: Floats
    centre_km: Floats  # of the slip, as far as it is known; need not lie on the surface
    magnitude: float
    slab: Slab | None = None
    rival: Mechanism | None = None  # the auxiliary plane, if the offsets fit it as well

    @property
    def normal(self) -> Floats:
        return plane_axes(math.radians(self.plane.strike_deg), math.radians(self.plane.dip_deg))[2]


@dataclass(frozen=True, slots=True)
class _Trial:
    surface: Surface  # sized and centred by the slip that the trial found
    cost: float
    misfit: float = math.inf  # without what is merely usual


@dataclass(frozen=True, slots=True)
class FaultSearch:
    """Where the earthquake began and what is known of its fault."""

    frame: Frame
    hypocenter_km: Floats
    settings: SlipSettings
    epicentre_sigma_km: float = 0.0

    def likeliest_surface(self, observations: Observations, magnitude: float | None) -> Surface:
        """Try each surface with coarse patches and a sample of the stations."""
        sample, settings = observations.thinned(_TRIAL_STATIONS), self.settings
        depth_km, sigma_km = self.hypocenter_km[2], self.epicentre_sigma_km
        centroid = find_centroid(
            sample, settings.earth, depth_km, settings.mechanism, magnitude, sigma_km
        )
        trials = (self._try(sample, surface) for surface in self._candidates(centroid))
        best = min(trials, key=lambda trial: trial.cost)
        if best.surface.geometry == "moment_tensor":
            for round_number in range(1, _MOST_ROUNDS + 1):
                before, best = best, self._adjust(sample, best, _STEPS / round_number, 20)
                if round_number > 1 and before.cost - best.cost < _WORTHWHILE_GAIN:
                    break
        elif best.surface.geometry == "mechanism" and settings.size_km is None:
            best = self._adjust(sample, best, _STEPS[3:], 8)
        return replace(self._try(sample, best.surface).surface, rival=self._rival(sample, best))

    def fault(self, surface: Surface, patches: int, patch_km: float | None) -> Fault | None:
        """None where too little of a slab lies there."""
        settings, plane = self.settings, surface.plane
        if settings.size_km is None:
            usual = rupture_extent(float(np.clip(surface.magnitude, *_SIZED_FOR)), plane.rake_deg)
            extent = Extent(min(_MARGIN * usual.length_km, _LONGEST_KM), _MARGIN * usual.width_km)
            centre_km = surface.centre_km
        else:
            extent, centre_km = Extent(*settings.size_km), self.hypocenter_km
        patch_km = patch_km or math.sqrt(extent.length_km * extent.width_km / patches)
        if surface.slab is not None:
            return surface.slab.fault(self.frame, centre_km, extent, patch_km)
        centre_km = centre_km - surface.normal * (surface.normal @ (centre_km - surface.through_km))
        return planar_fault(centre_km, plane, extent, patch_km, settings.bottom_dip_deg)

    def fit(self, observations: Observations, surface: Surface, fault: Fault) -> Fit:
        earth, rake_range_deg = self.settings.earth, self.settings.rake_range_deg
        return fit_slip(observations, earth, fault, surface.plane.rake_deg, rake_range_deg)

    def _adjust(self, sample: Observations, start: _Trial, steps: Floats, tries: int) -> _Trial:
        """A point gives only a rough plane for a large fault, and a hypocentre a rough depth."""
        from scipy.optimize import minimize

        trials = [start]

        def cost(amounts: Floats) -> float:
            trials.append(self._try(sample, _changed(start.surface, amounts @ steps)))
            return trials[-1].cost

        simplex = np.eye(len(steps) + 1, len(steps), -1)
        options = {"initial_simplex": simplex, "maxfev": tries}
        minimize(cost, simplex[0], method="Nelder-Mead", options=options)
        return min(trials, key=lambda trial: trial.cost)

    def _rival(self, sample: Observations, best: _Trial) -> Mechanism | None:
        surface = best.surface
        if surface.slab or (surface.geometry == "mechanism" and not self.settings.either_plane):
            return None
        plane = other_plane(surface.plane)
        misfit = min(
            self._try(sample, replace(surface, plane=plane, through_km=through_km)).misfit
            for through_km in (surface.centre_km, self.hypocenter_km)
        )
        return plane if misfit < best.misfit + _DECISIVE else None

    def _candidates(self, centroid: Centroid) -> Iterator[Surface]:
        given, slabs, place_km = self.settings.mechanism, self.settings.slab, centroid.place_km
        found = Surface("moment_tensor", centroid.mechanism, place_km, place_km, centroid.magnitude)
        if given is not None:
            either = self.settings.either_plane
            for plane in (given, other_plane(given)) if either else (given,):
                yield replace(
                    found, geometry="mechanism", plane=plane, through_km=self.hypocenter_km
                )
                if either or self.epicentre_sigma_km:  # a steep plane must not lose by a few km
                    yield replace(found, geometry="mechanism", plane=plane)
        else:
            for plane in (centroid.mechanism, other_plane(centroid.mechanism)):
                yield replace(found, plane=plane)
                for pure in _pure_planes(plane):
                    yield replace(found, plane=pure)
                    yield replace(found, plane=pure, through_km=self.hypocenter_km)
        for slab in slabs.zones_near(self.frame) if slabs else ():
            places_km = np.array([self.hypocenter_km, place_km])
            apart_km = np.abs(slab.surface(self.frame, places_km[:, :2])[0] - places_km[:, 2])
            if (apart_km < _OFF_SLAB_KM).any():
                thrust = Mechanism(0, 45, 90 if given is None else given.rake_deg)
                yield replace(found, geometry="slab", plane=thrust, slab=slab)

    def _try(self, sample: Observations, surface: Surface) -> _Trial:
        fault = self.fault(surface, _TRIAL_PATCHES, None)
        if fault is None:
            return _Trial(surface, math.inf)
        fit = self.fit(sample, surface, fault)
        misfit = fit.abic * min(1, _INDEPENDENT_DATA / sample.known.sum())
        misfit += _too_tall(surface.plane, fit.magnitude) * (surface.slab is None)
        cost = misfit + self._prior(surface)
        surface = replace(surface, centre_km=fit.centroid_km, magnitude=fit.magnitude)
        if surface.geometry == "moment_tensor":
            surface = replace(surface, through_km=fit.centroid_km)
        return _Trial(surface, cost, misfit)

    def _prior(self, surface: Surface) -> float:
        """A fault holds its hypocentre, and dips about as faults of its kind do (Anderson)."""
        if surface.geometry == "slab":
            return -_SLAB_ADVANTAGE
        off_plane_km = float(surface.normal @ (self.hypocenter_km - surface.through_km))
        across_km = self.epicentre_sigma_km * math.sin(math.radians(surface.plane.dip_deg))
        cost = off_plane_km**2 / (_OFF_PLANE_SIGMA_KM**2 + across_km**2)
        if surface.geometry == "moment_tensor":
            upward = math.sin(math.radians(surface.plane.rake_deg))
            usual_dip_deg = float(np.interp(upward, (-1, -0.5, 0.5, 1), (55, 80, 80, 25)))
            # Halving a low dip doubles the moment at no cost in fit, so the ratio counts too.
            cost += max(
                ((surface.plane.dip_deg - usual_dip_deg) / _DIP_SIGMA_DEG) ** 2,
                math.log(surface.plane.dip_deg / usual_dip_deg, _DIP_SIGMA_RATIO) ** 2,
            )
        return cost


def _too_tall(plane: Mechanism, magnitude: float) -> float:
    """A great rupture is wide, and only a gentle plane keeps it within rock that can break."""
    dip_slip = abs(math.sin(math.radians(plane.rake_deg))) >= math.sqrt(0.5)
    width_km = rupture_extent(magnitude, 90 if dip_slip else 0).width_km
    height_km = width_km * math.sin(math.radians(plane.dip_deg))
    return (max(height_km - _TALLEST_KM, 0) / _TALLEST_SIGMA_KM) ** 2


def _pure_planes(plane: Mechanism) -> list[Mechanism]:
    """The thrust, normal or strike-slip faults of usual dips that move the same way.

    Offsets from a shallow point say little about its dip, or about a flat plane's strike.
    """
    rake_rad, dip_rad = math.radians(plane.rake_deg), math.radians(plane.dip_deg)
    sideways = abs(math.sin(rake_rad)) < math.sqrt(0.5)
    vertical = [Mechanism(plane.strike_deg, 90, 0 if math.cos(rake_rad) > 0 else 180)] * sideways
    if vertical and plane.dip_deg > 45:
        return vertical
    if plane.dip_deg > _STEEP_DEG:  # its auxiliary plane is too flat to give a strike
        strike_deg = (plane.strike_deg + 180 * (math.sin(rake_rad) > 0)) % 360
        normal = [Mechanism(plane.strike_deg, 50, -90)] * (math.sin(rake_rad) < 0)
        return [*normal, *(Mechanism(strike_deg, dip, 90) for dip in (12, 25))]
    heading_deg = plane.strike_deg - math.degrees(
        math.atan2(math.sin(rake_rad) * math.cos(dip_rad), math.cos(rake_rad))
    )
    if math.sin(rake_rad) > 0:
        return [*vertical, *(Mechanism((heading_deg + 90) % 360, dip, 90) for dip in (12, 25))]
    return [*vertical, Mechanism((heading_deg - 90) % 360, 50, -90)]


def _changed(surface: Surface, change: Floats) -> Surface:
    plane = surface.plane
    strike_deg, dip_deg, rake_deg, shift_km = change.tolist()
    # Turning a gently dipping plane should leave the direction of slip as it is.
    rake_deg += plane.rake_deg + strike_deg * math.cos(math.radians(plane.dip_deg))
    strike_deg += plane.strike_deg
    dip_deg += plane.dip_deg
    if dip_deg > 90:
        strike_deg, dip_deg, rake_deg = strike_deg + 180, 180 - dip_deg, -rake_deg
    dip_deg = max(dip_deg, min(plane.dip_deg, _FLATTEST_DEG))
    turned = Mechanism(strike_deg % 360, dip_deg, (rake_deg + 180) % 360 - 180)
    return replace(surface, plane=turned, through_km=surface.through_km + shift_km * surface.normal)
