"""Chooses the sea that is computed, and its cells."""

import math
from typing import Final

import numpy as np

from groundshift.quake.geometry import distances_km, unit_vectors
from groundshift.tsunami.grid import KM_PER_DEGREE, POLAR_DEG, SPACINGS_ARCMIN, Box, Grid
from groundshift.tsunami.relief import Relief
from groundshift_streams.errors import InputError
from groundshift_streams.jit import Floats

MOST_CELLS: Final = 10_000_000  # about 1 GB; the whole globe at 6 arc-minutes has 5 million
MOST_UPDATES: Final = 2e11  # cells times steps; some minutes for each slip model
# Over 6,000 m, which no long path's mean depth reaches. Less would cut off some waves.
FASTEST_KM_H: Final = 875.0
_TRENCH_M_S: Final = 290.0  # what usually sets the step
# Cells times steps, unless told. More gives finer cells, and a later forecast.
_USUAL_UPDATES: Final = 6e8
# Finer cells show nothing that static slip knows; coarser ones blur the waves of an Mw 8.
_USUAL_ARCMIN: Final = (1.0, 6.0)
_FINER_THAN_RELIEF: Final = 3.0  # finer cells carry short waves better, up to about this factor
# Beyond, cells grow so narrow that the step shrinks, and few paths lead there.
_HIGHEST_DEG: Final = 70.0
_MARGIN_DEG: Final = 0.75  # about the points, so that each can be moved to deep water
_SAMPLES: Final = 150  # along each side, in the search for the region


def choose_region(
    source: Box, margin_km: float, places: Floats, hours: float, relief: Relief
) -> Box:
    """It holds every path that leads from the source to a point in time, so that no edge is felt.

    `source` has that margin about the slip. `places` is [point, longitude and latitude]. Where
    none can be reached, the region holds all the sea that can.
    """
    middle = (source.west + source.east) / 2, (source.south + source.north) / 2
    centre = unit_vectors(*middle)
    radius_km = KM_PER_DEGREE * max(
        (source.north - source.south) / 2,
        (source.east - source.west) / 2 * math.cos(math.radians(middle[1])),
    )
    reach_km = FASTEST_KM_H * hours + radius_km - margin_km
    places = places[distances_km(unit_vectors(*places.T), centre) <= reach_km]

    reach_deg = reach_km / KM_PER_DEGREE
    across_deg = 180.0
    if abs(middle[1]) + reach_deg < 90:
        ratio = math.sin(math.radians(reach_deg)) / math.cos(math.radians(middle[1]))
        across_deg = math.degrees(math.asin(ratio))
    highest_deg = max(source.north, -source.south, *np.abs(places[:, 1])) + _MARGIN_DEG
    highest_deg = min(max(highest_deg, _HIGHEST_DEG), POLAR_DEG)
    south, north = np.clip(np.add(middle[1], [-reach_deg, reach_deg]), -highest_deg, highest_deg)
    longitude, latitude = np.meshgrid(
        middle[0] + np.linspace(-across_deg, across_deg, _SAMPLES),
        np.linspace(south, north, _SAMPLES),
    )
    samples = unit_vectors(longitude, latitude)
    path_km = distances_km(samples, centre)
    if len(places):
        nearest = [(row @ unit_vectors(*places.T).T).max(axis=1) for row in samples]
        path_km = path_km + np.degrees(np.arccos(np.clip(nearest, -1, 1))) * KM_PER_DEGREE
    inside = path_km <= reach_km

    corners = [(x, y) for x in (source.west, source.east) for y in (source.south, source.north)]
    wanted = np.vstack([np.column_stack([longitude[inside], latitude[inside]]), places, corners])
    wanted = np.vstack([wanted[relief.covers(*wanted.T)], middle])
    wanted[:, 0] = middle[0] + (wanted[:, 0] - middle[0] + 180) % 360 - 180
    steps_deg = np.array([2 * across_deg, north - south]) / (_SAMPLES - 1)
    margin_deg = np.maximum(steps_deg, _MARGIN_DEG)
    (west, south), (east, north) = wanted.min(axis=0) - margin_deg, wanted.max(axis=0) + margin_deg
    if east - west >= 360:
        west, east = middle[0] - 180, middle[0] + 180
    return Box(west, max(south, -highest_deg), east, min(north, highest_deg))


def _updates(grid: Grid, hours: float) -> float:
    step_s = 1000 * grid.spacing_km / _TRENCH_M_S / math.hypot(1, 1 / grid.cosine.min())
    return grid.rows * grid.columns * hours * 3600 / step_s


def choose_grid(
    region: Box, hours: float, relief_arcmin: float, asked_arcmin: float | None
) -> Grid:
    """Unless asked, the finest cells that take a few seconds."""

    def fits(grid: Grid) -> bool:
        return grid.rows * grid.columns <= MOST_CELLS and _updates(grid, hours) <= MOST_UPDATES

    finest_arcmin = max(_USUAL_ARCMIN[0], 0.99 * relief_arcmin / _FINER_THAN_RELIEF)
    grids = {arcmin: Grid.over(region, arcmin) for arcmin in SPACINGS_ARCMIN}
    if asked_arcmin is None:
        for arcmin, grid in grids.items():
            quick = _updates(grid, hours) <= _USUAL_UPDATES or arcmin >= _USUAL_ARCMIN[1]
            if arcmin >= finest_arcmin and quick and fits(grid):
                return grid
        return grids[SPACINGS_ARCMIN[-1]]
    grid = Grid.over(region, asked_arcmin)
    if not fits(grid):
        enough = next((arcmin for arcmin, each in grids.items() if fits(each)), SPACINGS_ARCMIN[-1])
        raise InputError(
            f"{hours:g} hours at {asked_arcmin:g} arc-minutes need {grid.rows * grid.columns:,} "
            f"cells and {_updates(grid, hours):.1e} cell steps; the limits are {MOST_CELLS:,} and "
            f"{MOST_UPDATES:.0e}. Take fewer hours, or a resolution of {enough:g} or more"
        )
    return grid
