"""The solid Earth tide and the pole tide, after the IERS Conventions (2010), chapter 7.

The permanent part stays in the tide, as ITRF's conventional tide-free positions require.
"""

import math
from typing import Final

import numpy as np

from groundshift.models.geodesy import local_axes
from groundshift.models.polar_motion import wobble_arcsec
from groundshift.models.vectors import add, combine, dot, norm, scale
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Floats, Vector, kernel

_EQUATOR_M: Final = 6_378_136.6
_SUN_IN_EARTHS: Final = 332_946.0482
_MOON_IN_EARTHS: Final = 0.0123000371
_J2000_GPS_DAY: Final = 7300.5
_UT_BEHIND_GPS_S: Final = 18.0  # being ten seconds off here costs 0.01 mm

# Tables 7.3a and 7.3b, down to 0.04 mm. Multiples of s, h, p, N' and p_s; then in millimetres
# the radial correction in and out of phase, and the transverse one in and out of phase.
_DIURNAL: Final = np.array(
    [
        [-2, 0, 1, 0, 0, -0.08, 0.00, -0.01, 0.01],
        [-1, 0, 0, -1, 0, -0.10, 0.00, 0.00, 0.00],
        [-1, 0, 0, 0, 0, -0.51, 0.00, -0.02, 0.03],
        [0, 0, 1, 0, 0, 0.06, 0.00, 0.00, 0.00],
        [1, -3, 0, 0, 1, -0.06, 0.00, 0.00, 0.00],
        [1, -2, 0, 0, 0, -1.23, -0.07, 0.06, 0.01],
        [1, -1, 0, 0, 1, 0.04, 0.00, 0.00, 0.00],
        [1, 0, 0, -1, 0, -0.22, 0.01, 0.01, 0.00],
        [1, 0, 0, 0, 0, 12.00, -0.80, -0.67, -0.03],
        [1, 0, 0, 1, 0, 1.73, -0.12, -0.10, 0.00],
        [1, 0, 0, 2, 0, -0.04, 0.00, 0.00, 0.00],
        [1, 1, 0, 0, -1, -0.50, -0.01, 0.03, 0.00],
        [1, 2, 0, 0, 0, -0.11, 0.01, 0.01, 0.00],
    ]
)
_LONG_PERIOD: Final = np.array(
    [
        [0, 0, 0, 1, 0, 0.47, 0.16, 0.23, 0.07],
        [0, 2, 0, 0, 0, -0.20, -0.11, -0.12, -0.05],
        [1, 0, -1, 0, 0, -0.11, -0.09, -0.08, -0.04],
        [2, 0, 0, 0, 0, -0.13, -0.15, -0.11, -0.07],
        [2, 0, 0, 1, 0, -0.05, -0.06, -0.05, -0.03],
    ]
)
# s, h, p, N' and p_s at J2000 in degrees, and their change in a century.
_ARGUMENTS_DEG: Final = (218.31665, 280.46645, 83.35324, 234.95544, 282.93734)
_ARGUMENT_RATES_DEG: Final = (481_267.88194, 36_000.76975, 4_069.01364, 1_934.13626, 1.71946)


@kernel
def _body_tide_m(
    axes: tuple[Vector, Vector, Vector], body_m: Vector, mass_in_earths: float
) -> Vector:
    """Step 1 for one body, along geocentric east, north and up."""
    distance_m = norm(body_m)
    towards = scale(body_m, 1.0 / distance_m)
    east, north, up = dot(towards, axes[0]), dot(towards, axes[1]), dot(towards, axes[2])
    sin_lat, cos_lat = axes[2][2], axes[1][2]
    sin_2lat, cos_2lat = 2.0 * sin_lat * cos_lat, cos_lat * cos_lat - sin_lat * sin_lat

    # Degrees 2 and 3 in phase: eq. 7.2, 7.5 and 7.6.
    parallax = _EQUATOR_M / distance_m
    zonal = 1.5 * sin_lat * sin_lat - 0.5
    radial = (0.6078 - 0.0006 * zonal) * (1.5 * up * up - 0.5)
    radial += parallax * 0.292 * (2.5 * up * up - 1.5) * up
    transverse = 3.0 * (0.0847 + 0.0002 * zonal) * up + parallax * 0.015 * (7.5 * up * up - 1.5)
    eastward, northward = transverse * east, transverse * north

    # With the body's declination D and hour angle H: sin 2D (sin H, cos H), cos^2 D (sin, cos 2H).
    meridian = up * cos_lat - north * sin_lat
    daily_sin, daily_cos = -2.0 * towards[2] * east, 2.0 * towards[2] * meridian
    twice_sin, twice_cos = -2.0 * east * meridian, meridian * meridian - east * east

    # Out of phase: eq. 7.10 and 7.11.
    radial += 0.75 * (0.0025 * sin_2lat * daily_sin + 0.0022 * cos_lat * cos_lat * twice_sin)
    northward += 0.0007 * (1.5 * cos_2lat * daily_sin - 0.75 * sin_2lat * twice_sin)
    eastward += 0.0007 * 1.5 * (sin_lat * daily_cos + cos_lat * twice_cos)

    # The latitude dependence l(1): eq. 7.8 and 7.9.
    northward -= 1.5 * sin_lat * (0.0012 * sin_lat * daily_cos + 0.0024 * cos_lat * twice_cos)
    eastward += 1.5 * sin_lat * (0.0012 * cos_2lat * daily_sin - 0.0012 * sin_2lat * twice_sin)
    return scale((eastward, northward, radial), mass_in_earths * _EQUATOR_M * parallax**3)


@kernel
def _argument_rad(multiples: Floats, centuries: float) -> float:
    degrees = 0.0
    for index in range(5):
        degrees += multiples[index] * (
            _ARGUMENTS_DEG[index] + _ARGUMENT_RATES_DEG[index] * centuries
        )
    return math.radians(degrees)


@kernel
def _frequency_terms_m(latitude_rad: float, longitude_rad: float, time_ns: int) -> Vector:
    """Step 2, eq. 7.12 and 7.13, along geocentric east, north and up."""
    days = (time_ns / SECOND_NS - _UT_BEHIND_GPS_S) / DAY_S - _J2000_GPS_DAY
    centuries = days / 36_525.0
    sun_ahead_deg = _ARGUMENTS_DEG[1] - _ARGUMENTS_DEG[0]
    sun_ahead_deg += (_ARGUMENT_RATES_DEG[1] - _ARGUMENT_RATES_DEG[0]) * centuries
    lunar_time_rad = math.radians(360.0 * ((days + 0.5) % 1.0) + sun_ahead_deg) + longitude_rad
    sin_lat = math.sin(latitude_rad)
    sin_2lat, cos_2lat = math.sin(2.0 * latitude_rad), math.cos(2.0 * latitude_rad)

    east_mm = north_mm = up_mm = 0.0
    for row in range(len(_DIURNAL)):
        term = _DIURNAL[row]
        angle_rad = lunar_time_rad + _argument_rad(term, centuries)
        sine, cosine = math.sin(angle_rad), math.cos(angle_rad)
        up_mm += sin_2lat * (term[5] * sine + term[6] * cosine)
        north_mm += cos_2lat * (term[7] * sine + term[8] * cosine)
        east_mm += sin_lat * (term[7] * cosine - term[8] * sine)
    for row in range(len(_LONG_PERIOD)):
        term = _LONG_PERIOD[row]
        angle_rad = _argument_rad(term, centuries)
        sine, cosine = math.sin(angle_rad), math.cos(angle_rad)
        up_mm += (1.5 * sin_lat * sin_lat - 0.5) * (term[5] * cosine + term[6] * sine)
        north_mm += sin_2lat * (term[7] * cosine + term[8] * sine)
    return scale((east_mm, north_mm, up_mm), 1e-3)


@kernel
def solid_tide_m(position_m: Vector, sun_m: Vector, moon_m: Vector, time_ns: int) -> Vector:
    """The displacement to add to a tide-free position. Everything is ECEF."""
    latitude_rad = math.atan2(position_m[2], math.hypot(position_m[0], position_m[1]))
    longitude_rad = math.atan2(position_m[1], position_m[0])
    axes = local_axes(latitude_rad, longitude_rad)
    local_m = add(
        _body_tide_m(axes, sun_m, _SUN_IN_EARTHS), _body_tide_m(axes, moon_m, _MOON_IN_EARTHS)
    )
    return combine(axes, add(local_m, _frequency_terms_m(latitude_rad, longitude_rad, time_ns)))


@kernel
def pole_tide_m(latitude_rad: float, longitude_rad: float, time_ns: int) -> Vector:
    """East, north and up (eq. 7.26), from the table of polar motion in `polar_motion`."""
    m1, m2 = wobble_arcsec(time_ns)
    sin_lon, cos_lon = math.sin(longitude_rad), math.cos(longitude_rad)
    along_meridian = m1 * cos_lon + m2 * sin_lon
    return (
        0.009 * math.sin(latitude_rad) * (m1 * sin_lon - m2 * cos_lon),
        -0.009 * math.cos(2.0 * latitude_rad) * along_meridian,
        -0.033 * math.sin(2.0 * latitude_rad) * along_meridian,
    )
