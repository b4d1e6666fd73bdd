"""Slip on one given fault."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.slip.earth import Earth
from groundshift.quake.slip.fault import Fault
from groundshift.quake.slip.greens import patch_responses
from groundshift.quake.slip.model import moment_magnitude
from groundshift.quake.slip.observations import Observations
from groundshift_streams.jit import Floats

# No fault or crust is known well enough to predict the largest offsets better than this share.
_MODEL_ERROR: Final = 0.03
# Stations closer together than this share of their distance from the epicentre err alike.
_NEIGHBOURHOOD: Final = 0.2


def model_error_m(observations: Observations) -> Floats:
    """Its share of an offset grows as offsets shrink: far off they depend most on the crust."""
    size_m = observations.size_m
    large_m = np.sort(size_m)[-1 - max(1, len(size_m) // 50)]  # safe from a few wild ones
    return np.asarray(_MODEL_ERROR * np.sqrt(size_m * np.maximum(size_m, large_m)))


def _neighbour_counts(place_km: Floats) -> Floats:
    """A cluster of n stations shares one model error, so each is given root n times as much."""
    from scipy.spatial import KDTree

    radius_km = _NEIGHBOURHOOD * np.linalg.norm(place_km, axis=1)
    return np.asarray(KDTree(place_km).query_ball_point(place_km, radius_km, return_length=True))


@dataclass(frozen=True, slots=True)
class Fit:
    fault: Fault
    observations: Observations
    slip_m: Floats
    rake_rad: Floats
    moment_nm: Floats
    moment_sigma_nm: float
    modelled_m: Floats
    smoothing: float
    abic: float

    @property
    def magnitude(self) -> float:
        return moment_magnitude(max(float(self.moment_nm.sum()), 1))

    @property
    def centroid_km(self) -> Floats:
        return np.asarray(np.average(self.fault.centre_km, axis=0, weights=self.moment_nm))

    @property
    def residual_m(self) -> Floats:
        return np.asarray((self.observations.offset_m - self.modelled_m) * self.observations.known)

    def variance_reduction(self, weights: Floats | float = 1.0) -> float:
        left = np.sum((self.residual_m * weights) ** 2)
        return float(1 - left / np.sum((self.observations.offset_m * weights) ** 2))


def fit_slip(
    observations: Observations, earth: Earth, fault: Fault, rake_deg: float, rake_range_deg: float
) -> Fit:
    """Each patch slips by non-negative amounts in the two directions that bound its rake."""
    from scipy import sparse

    from groundshift.quake.slip.solver import roughness, solve

    bounds_rad = np.radians([rake_deg - rake_range_deg, rake_deg + rake_range_deg])
    directions = np.array([np.cos(bounds_rad), np.sin(bounds_rad)])
    response = observations.to_true_north(patch_responses(earth, fault, observations.place_km))
    response = (directions.T @ response).reshape(len(response), 3, -1)

    known = observations.known
    shared_error_m = model_error_m(observations) * np.sqrt(_neighbour_counts(observations.place_km))
    weights = observations.weights(shared_error_m)[known]
    moment_per_m = earth.rigidity_pa(fault.centre_km[:, 2]) * fault.area_km2 * 1e6
    solution = solve(
        response[known] * weights[:, None],
        observations.offset_m[known] * weights,
        sparse.block_diag([roughness(fault)] * 2, format="csr"),
        np.tile(moment_per_m, 2) * math.cos(math.radians(rake_range_deg)),
    )
    lateral_m, reverse_m = directions @ solution.unknowns.reshape(2, -1)
    slip_m = np.hypot(lateral_m, reverse_m)
    return Fit(
        fault,
        observations,
        slip_m,
        np.arctan2(reverse_m, lateral_m),
        slip_m * moment_per_m,
        solution.total_sigma,
        response @ solution.unknowns,
        math.sqrt(solution.weight),
        solution.abic,
    )
