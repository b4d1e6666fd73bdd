"""Delay in the neutral atmosphere: Saastamoinen's zenith delays on GPT, mapped with GMF.

[1] Boehm, Heinkelmann and Schuh (2007), J. Geod. 81, 679-683: GPT.
[2] Boehm, Niell, Tregoning and Schuh (2006), Geophys. Res. Lett. 33, L07304: GMF.
[3] IERS Conventions (2010), section 9.2.
"""

import math
from typing import Final

from groundshift.models.climate_tables import DEGREE, GEOID, GMF, GPT
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Floats, kernel

_RELATIVE_HUMIDITY: Final = 0.6  # only a start: the engine estimates the wet delay
_LOWEST_M: Final = -1_000.0
_HIGHEST_M: Final = 12_000.0


@kernel
def _season_rad(time_ns: int) -> float:
    """Zero on 28 January 1980, which is day 22 of GPS time."""
    return 2.0 * math.pi * (time_ns / (DAY_S * SECOND_NS) - 22.0) / 365.25


@kernel
def _expand(table: Floats, column: int, latitude_rad: float, longitude_rad: float) -> float:
    """Sum unnormalised spherical harmonics whose cosine terms are in `column`, sine terms next."""
    sin_lat, cos_lat = math.sin(latitude_rad), math.cos(latitude_rad)
    total, sectoral = 0.0, 1.0
    for order in range(DEGREE + 1):
        cosine, sine = math.cos(order * longitude_rad), math.sin(order * longitude_rad)
        legendre, below = sectoral, 0.0
        for degree in range(order, DEGREE + 1):
            row = degree * (degree + 1) // 2 + order
            total += legendre * (table[row, column] * cosine + table[row, column + 1] * sine)
            above = (2 * degree + 1) * sin_lat * legendre - (degree + order) * below
            legendre, below = above / (degree - order + 1), legendre
        sectoral *= (2 * order + 1) * cos_lat
    return total


@kernel
def _seasonal(
    table: Floats, column: int, latitude_rad: float, longitude_rad: float, time_ns: int
) -> float:
    mean = _expand(table, column, latitude_rad, longitude_rad)
    amplitude = _expand(table, column + 2, latitude_rad, longitude_rad)
    return mean + amplitude * math.cos(_season_rad(time_ns))


@kernel
def standard_weather(
    latitude_rad: float, longitude_rad: float, height_m: float, time_ns: int
) -> tuple[float, float, float]:
    """Pressure (hPa), temperature (Celsius) and geoid undulation (m) from GPT [1]."""
    undulation_m = _expand(GEOID, 0, latitude_rad, longitude_rad)
    altitude_m = height_m - undulation_m
    pressure_hpa = _seasonal(GPT, 0, latitude_rad, longitude_rad, time_ns)
    temperature_c = _seasonal(GPT, 4, latitude_rad, longitude_rad, time_ns)
    pressure_hpa *= (1.0 - 2.26e-5 * altitude_m) ** 5.225
    return pressure_hpa, temperature_c - 0.0065 * altitude_m, undulation_m


@kernel
def site_troposphere(
    latitude_rad: float, longitude_rad: float, height_m: float, time_ns: int
) -> tuple[float, float, float, float, float, float]:
    """Hydrostatic and wet zenith delays in metres, then the four terms that `mapping` takes."""
    height_m = min(max(height_m, _LOWEST_M), _HIGHEST_M)  # a first position may be far off
    pressure_hpa, celsius, undulation_m = standard_weather(
        latitude_rad, longitude_rad, height_m, time_ns
    )
    gravity = 1.0 - 0.00266 * math.cos(2.0 * latitude_rad) - 2.8e-7 * (height_m - undulation_m)
    hydrostatic_m = 0.0022768 * pressure_hpa / gravity  # [3] eq. 9.11
    vapour_hpa = _RELATIVE_HUMIDITY * 6.1078 * math.exp(17.27 * celsius / (celsius + 237.3))
    wet_m = 0.002277 * (1255.0 / (celsius + 273.15) + 0.05) * vapour_hpa

    hydrostatic_a = 1e-5 * _seasonal(GMF, 0, latitude_rad, longitude_rad, time_ns)
    wet_a = 1e-5 * _seasonal(GMF, 4, latitude_rad, longitude_rad, time_ns)
    season = math.cos(_season_rad(time_ns))
    if latitude_rad < 0.0:
        polar_c = 0.002 + 0.007 * (1.0 - season) / 2.0
    else:
        polar_c = 0.001 + 0.005 * (1.0 + season) / 2.0
    hydrostatic_c = 0.062 + polar_c * (1.0 - math.cos(latitude_rad))
    return hydrostatic_m, wet_m, hydrostatic_a, hydrostatic_c, wet_a, height_m / 1000.0


@kernel
def _continued_fraction(sine: float, a: float, b: float, c: float) -> float:
    """[3] eq. 9.13, rearranged to need one division."""
    inner, inner_at_zenith = sine * (sine + c) + b, 1.0 + c + b
    outer, outer_at_zenith = sine * inner + a * (sine + c), inner_at_zenith + a * (1.0 + c)
    return outer_at_zenith * inner / (inner_at_zenith * outer)


@kernel
def mapping(
    sin_elevation: float, hydrostatic_a: float, hydrostatic_c: float, wet_a: float, height_km: float
) -> tuple[float, float]:
    """Slant over zenith delay, hydrostatic and wet [2]. Meant for elevations above 3 degrees."""
    per_km = 1.0 / sin_elevation - _continued_fraction(sin_elevation, 2.53e-5, 5.49e-3, 1.14e-3)
    hydrostatic = _continued_fraction(sin_elevation, hydrostatic_a, 0.0029, hydrostatic_c)
    wet = _continued_fraction(sin_elevation, wet_a, 0.00146, 0.04391)
    return hydrostatic + per_km * height_km, wet


@kernel
def gradient_mapping(sin_elevation: float) -> float:
    """Slant delay per unit of gradient along the azimuth (Chen and Herring 1997; [3] eq. 9.12)."""
    squared = sin_elevation * sin_elevation
    cosine = math.sqrt(max(1.0 - squared, 0.0))
    return cosine / (squared + 0.0032 * cosine)
