"""A quick and robust look at offsets: where a point source would lie, and which disagree."""

from typing import Final, NamedTuple

import numpy as np

from groundshift.quake.slip.earth import HalfSpace, point_response
from groundshift_streams.jit import Array, Floats

UNKNOWNS: Final = 8  # the place, and a moment tensor without volume change
_MODEL_ERROR: Final = 0.3  # of a point as a stand-in for a fault
_LARGEST: Final = 5  # offsets, whose median is the size of a large one: safe from two wild ones
_UP_WEIGHT: Final = 0.5  # heights wander more
_DEPTHS_KM: Final = (8.0, 15.0, 25.0, 45.0)  # from the crust to the foot of a megathrust
# Stations above a large fault see no point. So each source is also tried as four points, at the
# corners of a flat square whose half side is this share of its depth.
_SPREAD: Final = 0.5
_CORNERS: Final = np.array([(1, 1, 0), (1, -1, 0), (-1, 1, 0), (-1, -1, 0)])  # of that square
_GRID: Final = 9  # nodes on a side, in each of three ever finer grids


class PointFit(NamedTuple):
    place_km: Floats  # east, north
    kept: Array  # by station
    misfit: float  # of those, over what a shift of them all would leave


def fit_point(places_km: Floats, steps_m: Floats, noise_m: Floats, trimmed: int) -> PointFit:
    """Least trimmed squares: the `trimmed` stations that fit worst have no say.

    The search begins about the map's origin. `noise_m` is horizontal, by station.
    """
    sizes_m = np.hypot(steps_m[:, 0], steps_m[:, 1])
    large_m = np.median(np.sort(sizes_m)[-_LARGEST:])
    errors_m = _MODEL_ERROR * np.sqrt(sizes_m * np.maximum(sizes_m, large_m))
    weights = np.outer(1 / np.hypot(noise_m, errors_m), (1, 1, _UP_WEIGHT))
    kept = np.ones(len(places_km), bool)
    scale_km = float(np.median(np.linalg.norm(places_km, axis=1))) + 2 * _DEPTHS_KM[0]
    centre_km, half_km = np.zeros(2), 1.5 * scale_km
    for _ in range(3):
        steps_km = np.linspace(-half_km, half_km, _GRID)
        axes_km = (centre_km[0] + steps_km, centre_km[1] + steps_km, _DEPTHS_KM)
        nodes_km = np.stack(np.meshgrid(*axes_km), axis=-1).reshape(-1, 3)
        corners_km = nodes_km + _SPREAD * nodes_km[:, 2:] * _CORNERS[:, None]
        points = point_response(HalfSpace(), places_km, nodes_km[:, None])
        squares = point_response(HalfSpace(), places_km, corners_km[:, :, None]).mean(axis=0)
        response = np.concatenate([points, squares]) * weights[..., None]
        nodes_km = np.tile(nodes_km, (2, 1))
        design = (response * kept[:, None, None]).reshape(len(nodes_km), -1, 5)
        normal = design.swapaxes(1, 2) @ design
        # Damped, since a shallow source's vertical shear hardly moves the surface.
        normal += 1e-3 * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(5)
        terms = np.linalg.solve(normal, ((steps_m * weights).ravel() @ design)[..., None])
        misfits = np.sum(((response @ terms[:, None])[..., 0] - steps_m * weights) ** 2, axis=2)
        totals = np.sort(misfits, axis=1)[:, : len(kept) - trimmed].sum(axis=1)
        # A far, huge source mimics any smooth field, and is far rarer.
        best = np.argmin(totals * (1 + np.sum(nodes_km[:, :2] ** 2, axis=1) / (3 * scale_km) ** 2))
        kept = np.argsort(np.argsort(misfits[best])) < len(kept) - trimmed
        centre_km, half_km = nodes_km[best, :2], half_km / 3
    shift_m = np.average(steps_m[kept], axis=0, weights=weights[kept] ** 2)
    shifted = np.sum(((steps_m - shift_m) * weights)[kept] ** 2)
    return PointFit(centre_km, kept, float(totals[best] / max(shifted, 1e-12)))
