"""The WGS 84 ellipsoid and local axes."""

import math
from typing import Final

from groundshift_streams.jit import Vector, kernel

EARTH_RADIUS_M: Final = 6_378_137.0
EARTH_RATE_RAD_S: Final = 7.2921151467e-5
EARTH_GM_M3_S2: Final = 3.986004418e14

_FLATTENING: Final = 1.0 / 298.257223563
_ECCENTRICITY_SQUARED: Final = _FLATTENING * (2.0 - _FLATTENING)


@kernel
def geodetic(position_m: Vector) -> Vector:
    """Latitude and longitude in radians, and ellipsoidal height in metres (Bowring 1976)."""
    x_m, y_m, z_m = position_m
    axis_distance_m = math.sqrt(x_m * x_m + y_m * y_m)
    reach_m = _ECCENTRICITY_SQUARED * EARTH_RADIUS_M
    north_m, out_m = z_m, axis_distance_m * (1.0 - _ECCENTRICITY_SQUARED)
    for _ in range(2):
        reduced_rad = math.atan2((1.0 - _FLATTENING) * north_m, out_m)
        north_m = z_m + reach_m / (1.0 - _FLATTENING) * math.sin(reduced_rad) ** 3
        out_m = max(axis_distance_m - reach_m * math.cos(reduced_rad) ** 3, 0.0)
    latitude_rad = math.atan2(north_m, out_m)
    sine = math.sin(latitude_rad)
    surface_m = EARTH_RADIUS_M * math.sqrt(1.0 - _ECCENTRICITY_SQUARED * sine * sine)
    height_m = axis_distance_m * math.cos(latitude_rad) + z_m * sine - surface_m
    return latitude_rad, math.atan2(y_m, x_m), height_m


@kernel
def ecef_m(latitude_rad: float, longitude_rad: float, height_m: float) -> Vector:
    sine = math.sin(latitude_rad)
    normal_m = EARTH_RADIUS_M / math.sqrt(1.0 - _ECCENTRICITY_SQUARED * sine * sine)
    axis_distance_m = (normal_m + height_m) * math.cos(latitude_rad)
    return (
        axis_distance_m * math.cos(longitude_rad),
        axis_distance_m * math.sin(longitude_rad),
        (normal_m * (1.0 - _ECCENTRICITY_SQUARED) + height_m) * sine,
    )


@kernel
def local_axes(latitude_rad: float, longitude_rad: float) -> tuple[Vector, Vector, Vector]:
    """East, north and up as ECEF unit vectors."""
    sin_lat, cos_lat = math.sin(latitude_rad), math.cos(latitude_rad)
    sin_lon, cos_lon = math.sin(longitude_rad), math.cos(longitude_rad)
    return (
        (-sin_lon, cos_lon, 0.0),
        (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
        (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
    )
