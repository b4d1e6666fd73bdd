"""Green's functions of rectangular patches.

cutde is exact but takes 14 microseconds for a patch and a station, so it serves the pairs that
are close. Further out a patch is summed from point sources, to within 0.5 % of the largest
displacement at that distance.
"""

from typing import Final

import numpy as np

from groundshift.quake.slip.earth import (
    POISSON_RATIO,
    Earth,
    HalfSpace,
    double_couple,
    plane_axes,
    point_response,
)
from groundshift.quake.slip.fault import Fault
from groundshift_streams.jit import Array, Floats

# In a patch's longer sides. Wider is slower; narrower errs by more than is said above.
_EXACT_WITHIN: Final = 2.0
# Likewise, where one point takes the place of four.
_ONE_POINT_BEYOND: Final = 10.0
_POINTS_AT_ONCE: Final = 8192  # keeps the temporary arrays in the processor's cache


def patch_responses(earth: Earth, fault: Fault, station_km: Floats) -> Floats:
    """Metres of offset for 1 m of slip: [station, east north up, left-lateral reverse, patch]."""
    from cutde.halfspace import disp_matrix

    beside_km = station_km[:, None] - fault.centre_km[:, :2]
    distance_km = np.sqrt((beside_km**2).sum(axis=-1) + fault.centre_km[:, 2] ** 2)
    sides = distance_km / np.maximum(fault.length_km, fault.width_km)
    near, far = sides < _EXACT_WITHIN, sides > _ONE_POINT_BEYOND

    response = np.empty((*sides.shape, 3, 2))
    response[far] = _from_points(earth, fault, station_km, far, order=1)
    response[~near & ~far] = _from_points(earth, fault, station_km, ~near & ~far, order=2)
    triangles_km, surface_km = _triangles_km(fault), np.pad(station_km, ((0, 0), (0, 1)))
    for patch in np.flatnonzero(near.any(axis=0)).tolist():
        halves = disp_matrix(surface_km[near[:, patch]], triangles_km[patch], POISSON_RATIO)
        response[near[:, patch], patch] = halves.sum(axis=2)[..., :2]
    if not isinstance(earth, HalfSpace):
        # What the layers add is smooth where the displacement itself is nearly singular.
        response[near] += _from_points(earth, fault, station_km, near, order=6)
        response[near] -= _from_points(HalfSpace(), fault, station_km, near, order=6)
    return np.moveaxis(response, 1, -1)


def _from_points(
    earth: Earth, fault: Fault, station_km: Floats, pairs: Array, order: int
) -> Floats:
    """Gauss-Legendre quadrature for the chosen [station, patch] pairs: [pair, 3, 2]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    points_km = fault.points_km(np.repeat(nodes, order), np.tile(nodes, order))
    shares = np.outer(weights, weights).ravel() / 4
    couples = [double_couple(fault.strike_rad, fault.dip_rad, rake) for rake in (0, np.pi / 2)]
    potency = np.stack(couples, axis=-1) * fault.area_km2[:, None, None]

    stations, patches = np.nonzero(pairs)
    response = np.empty((len(stations), 3, 2))
    step = _POINTS_AT_ONCE // order**2
    for start in range(0, len(stations), step):
        part = slice(start, start + step)
        terms = point_response(earth, station_km[stations[part], None], points_km[patches[part]])
        response[part] = np.einsum("npct,p->nct", terms, shares) @ potency[patches[part]]
    return response


def _triangles_km(fault: Fault) -> Floats:
    """Each patch as cutde takes it: [patch, 2 triangles, 3 corners, east north up]."""
    along, down, _ = plane_axes(fault.strike_rad, fault.dip_rad)
    # cutde loses all precision on an edge that is nearly, but not quite, vertical.
    down[down[:, 2] > np.sin(np.radians(89.9))] = (0.0, 0.0, 1.0)
    edges_km = np.stack([along * fault.length_km[:, None], down * fault.width_km[:, None]], axis=1)
    signs = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) / 2
    corners_km = (fault.centre_km[:, None] + signs @ edges_km) * (1, 1, -1)
    return np.ascontiguousarray(corners_km[:, [[0, 1, 2], [0, 2, 3]]])
