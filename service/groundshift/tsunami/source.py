"""The sea surface that an earthquake leaves.

It is the sea floor's uplift, plus its horizontal motion times the slope (Tanioka and Satake 1996),
smoothed by the water above (Kajiura 1963).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.tsunami.grid import KM_PER_DEGREE, POLAR_DEG, SPACINGS_ARCMIN, Box, Grid
from groundshift.tsunami.rupture import Rupture
from groundshift_streams.jit import Array, Floats

_MOST_CELLS: Final = 100_000  # more resolve shorter waves than the water passes, and cost time
_SLIGHT: Final = 0.02  # of the peak slip; patches with less do not widen the grid
# Beyond the slip, in the fault's width or depth. Less cuts off motion; more coarsens the grid.
_MARGIN: Final = 1.0
_LEAST_MARGIN_KM: Final = 100.0
_FADING_SHARE: Final = 0.4  # of the margin, over which the motion is eased to zero
# The smoothing is done at these depths, and interpolated between them.
_DEPTHS_KM: Final = (0.0, 0.7, 1.5, 3.0, 5.0, 8.0, 12.0)
_MOST_SLOPE: Final = 0.5  # steeper is a seam between two reliefs, or a cliff at the coast
# Half the duration is this times the cube root of the moment in N m (Ekstrom et al. 2012).
_HALF_DURATION_S: Final = 2.26e-6


@dataclass(frozen=True, slots=True)
class Source:
    """On land, the surface is the ground."""

    grid: Grid
    elevation_m: Array
    surfaces_m: Array  # [model, row, column]; the first is the slip model's own
    uplifts_m: Array  # the same, for the floor's vertical motion alone
    horizontal_m: Array  # [east north, row, column], of the first
    slope_part_m: Array  # of the first
    start_s: float  # after the origin; the floor moves evenly from then until `end_s`
    end_s: float


def source_grid(rupture: Rupture) -> tuple[Grid, float]:
    """Also the margin that it leaves about the slip, in km."""
    slipping = rupture.slips_m[0] >= _SLIGHT * rupture.slips_m[0].max()
    centre_km, sides_km = rupture.centre_km[slipping], rupture.sides_km[slipping]
    along = np.angle(np.exp(1j * rupture.patches[slipping, 5]).sum())
    width_km = np.ptp(centre_km[:, :2] @ (math.cos(along), -math.sin(along))) + sides_km.max()
    margin_km = max(_LEAST_MARGIN_KM, _MARGIN * float(max(width_km, 2 * centre_km[:, 2].max())))

    longitude, latitude = rupture.frame.to_globe(centre_km)
    longitude = rupture.frame.longitude + (longitude - rupture.frame.longitude + 180) % 360 - 180
    north_deg = (margin_km + sides_km.max() / 2) / KM_PER_DEGREE
    south, north = np.clip(
        [latitude.min() - north_deg, latitude.max() + north_deg], -POLAR_DEG, POLAR_DEG
    )
    east_deg = min(north_deg / math.cos(math.radians(np.abs(latitude).max())), 45)
    box = Box(longitude.min() - east_deg, south, longitude.max() + east_deg, north)
    needed_arcmin = 60 * math.sqrt(box.area_deg2 / _MOST_CELLS)
    spacing_arcmin = next((s for s in SPACINGS_ARCMIN if s >= needed_arcmin), needed_arcmin)
    return Grid.over(box, spacing_arcmin), margin_km


def sea_source(
    ruptures: Sequence[Rupture], grid: Grid, margin_km: float, elevation_m: Array, moment_nm: float
) -> Source:
    water_km = np.nan_to_num(-elevation_m / 1000).clip(0)
    places = [each.ravel() for each in np.meshgrid(grid.longitude, grid.latitude)]
    moved_m = np.concatenate([rupture.displacements_m(*places) for rupture in ruptures])
    moved_m = moved_m.reshape(-1, 3, *grid.shape) * _fading(grid, _FADING_SHARE * margin_km)

    # Where the relief ends, there is no slope rather than a cliff.
    north_slope, east_slope = np.gradient(np.where(np.isnan(elevation_m), np.nan, water_km))
    slopes = np.array([east_slope / grid.cosine[:, None], north_slope]) / grid.spacing_km
    slopes = np.nan_to_num(slopes).clip(-_MOST_SLOPE, _MOST_SLOPE) * (water_km > 0)
    slope_parts_m = (moved_m[:, :2] * slopes.astype("f4")).sum(axis=1)
    surfaces_m = smoothed_by_water(moved_m[:, 2] + slope_parts_m, grid, water_km)
    # Three quarters of a triangle of moment rate lie in the middle half of its base.
    half_s = _HALF_DURATION_S * moment_nm ** (1 / 3)
    return Source(
        grid,
        elevation_m,
        surfaces_m,
        moved_m[:, 2].copy(),
        moved_m[0, :2].copy(),
        slope_parts_m[0].copy(),
        half_s / 2,
        3 * half_s / 2,
    )


def smoothed_by_water(floors_m: Array, grid: Grid, water_km: Floats) -> Array:
    """Each wavenumber k is divided by cosh(k h), for the depth h of each cell."""
    shape = tuple(_quick_length(count) for count in grid.shape)
    east_km = grid.spacing_km * grid.cosine.mean()
    per_km = math.tau * np.hypot(
        np.fft.fftfreq(shape[0], grid.spacing_km)[:, None], np.fft.rfftfreq(shape[1], east_km)
    )
    spectra, surfaces_m = np.fft.rfft2(floors_m, shape), np.zeros_like(floors_m)
    for depth_km, nodes in zip(_DEPTHS_KM, np.eye(len(_DEPTHS_KM)), strict=True):
        if (share := np.interp(water_km, _DEPTHS_KM, nodes).astype("f4")).any():
            passed = (1 / np.cosh(np.minimum(per_km * depth_km, 30))).astype("f4")
            smooth_m = np.fft.irfft2(spectra * passed, shape) if depth_km else floors_m
            surfaces_m += share * smooth_m[..., : grid.rows, : grid.columns]
    return surfaces_m


def _quick_length(least: int) -> int:
    """For a Fourier transform: with no factor over 5."""
    return min(odd << max(math.ceil(math.log2(least / odd)), 0) for odd in (1, 3, 5, 9, 15, 25, 45))


def _fading(grid: Grid, width_km: float) -> Array:
    """From 0 at the grid's edges to 1 inside. A step there would be a wave of its own."""
    rows, columns = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in grid.shape)
    inside_km = rows[:, None] * grid.spacing_km, columns * grid.spacing_km * grid.cosine[:, None]
    north, east = (np.sin(np.pi / 2 * (each / width_km).clip(0, 1)) ** 2 for each in inside_km)
    return np.asarray(north * east, np.float32)
