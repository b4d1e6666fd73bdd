"""The path of a signal from satellite to receiver."""

import math
from typing import Final

from groundshift.models.geodesy import EARTH_GM_M3_S2, EARTH_RATE_RAD_S
from groundshift.models.vectors import norm, scale, subtract
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.jit import Vector, kernel

_SAGNAC_PER_M: Final = EARTH_RATE_RAD_S / LIGHT_SPEED_M_S
_SCHWARZSCHILD_RADIUS_M: Final = 2.0 * EARTH_GM_M3_S2 / LIGHT_SPEED_M_S**2


@kernel
def geometric_range_m(satellite_m: Vector, receiver_m: Vector) -> tuple[float, Vector]:
    """The range, and the unit vector towards the satellite.

    The satellite is ECEF at transmission, the receiver ECEF at reception. The range includes
    the Earth's turning in between and the Shapiro delay (IERS Conventions 2010, eq. 11.17).
    """
    path_m = subtract(satellite_m, receiver_m)
    distance_m = norm(path_m)
    sagnac_m = _SAGNAC_PER_M * (satellite_m[0] * receiver_m[1] - satellite_m[1] * receiver_m[0])
    radii_m = norm(satellite_m) + norm(receiver_m)
    # The floor keeps the delay finite at the geocentre, where a code solution starts.
    ratio = (radii_m + distance_m) / max(radii_m - distance_m, 1.0)
    shapiro_m = _SCHWARZSCHILD_RADIUS_M * math.log(ratio)
    return distance_m + sagnac_m + shapiro_m, scale(path_m, 1.0 / distance_m)
