"""From a slip model to the sea level at each point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.event import FORECAST_NOTICE, PointForecast
from groundshift.quake.geometry import distances_km, unit_vectors
from groundshift.quake.slip.inputs import require_range
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.slip.threads import use_one_thread
from groundshift.tsunami.alternatives import Alternatives, find_alternatives
from groundshift.tsunami.ensemble import Ensemble
from groundshift.tsunami.grid import POLAR_DEG, Grid
from groundshift.tsunami.ocean import Ocean
from groundshift.tsunami.points import SHALLOWEST_M, Placing, Point, place
from groundshift.tsunami.readings import without_wave
from groundshift.tsunami.record import ARCMIN, DEFAULT_HOURS, HOURS, Forecast, NoForecast
from groundshift.tsunami.region import FASTEST_KM_H, choose_grid, choose_region
from groundshift.tsunami.relief import Relief
from groundshift.tsunami.rupture import Rupture
from groundshift.tsunami.source import Source, sea_source, source_grid
from groundshift_streams.errors import InputError
from groundshift_streams.jit import Array, Floats

_LEAST_WAVE_M: Final = 0.01  # at the source; less is lost in any gauge's noise
# Death Valley and its like lie below sea level, but are neither so deep nor so wide.
_SEA_DEPTH_M: Final = 200.0
_SEA_AREA_KM2: Final = 25_000.0
# Shares of the slip beyond the relief. More would lose a part of the wave without a word.
_MISSED_TO_WARN: Final = 0.02
_MISSED_TO_REFUSE: Final = 0.25
_UNSEEN_TO_WARN: Final = 0.3  # less would warn where sea-floor stations watch the trench
_USUAL_KM_H: Final = 720.0  # over 4,000 m
_HOLES_TO_WARN: Final = 0.01  # of the region


@dataclass(frozen=True, slots=True)
class Outcome:
    """A forecast with the grids behind it."""

    forecast: Forecast
    model: SlipModel
    source: Source
    grid: Grid
    peak_m: Array  # NaN in shallow water and on land
    travel_s: Array  # NaN on land and in other seas
    lowest_m: dict[str, Floats]  # of all the models' series, by point
    highest_m: dict[str, Floats]


def make_forecast(
    model: SlipModel,
    relief: Relief,
    points: Sequence[Point],
    hours: float = DEFAULT_HOURS,
    resolution_arcmin: float | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Outcome:
    """Raises NoForecast where the sea is not moved, and InputError where the relief misses the
    source or the grid would be too large."""
    require_range("the number of hours", hours, *HOURS)
    if resolution_arcmin is not None:
        require_range("the resolution", resolution_arcmin, *ARCMIN, " arc-minutes")
    use_one_thread("numpy")
    rupture = Rupture.of(model)
    if not rupture.slips_m.any():
        raise NoForecast("nothing slips in this model")
    if abs(model.summary.latitude) > POLAR_DEG - 2:
        raise NoForecast(
            f"the earthquake is too near the pole: the sea ends at {POLAR_DEG:g} degrees"
        )
    warnings = _check_coverage(model, rupture, relief)
    fine, margin_km = source_grid(rupture)
    places = np.array([(point.longitude, point.latitude) for point in points]).reshape(-1, 2)
    region = choose_region(fine.box, margin_km, places, hours, relief)
    relief_arcmin = relief.spacing_arcmin(model.summary.longitude, model.summary.latitude)
    grid = choose_grid(region, hours, relief_arcmin, resolution_arcmin)

    alternatives = find_alternatives(model)
    heights_m, moment_nm = relief.elevation_m(fine), model.summary.moment_nm
    source = sea_source(alternatives.ruptures, fine, margin_km, heights_m, moment_nm)
    at_sea_m = _require_moved_sea(source, model)
    elevation_m = relief.elevation_m(grid)
    grid, known = grid.cut_to(np.isfinite(elevation_m))
    elevation_m = elevation_m[known]
    if (holes := np.isnan(elevation_m).mean()) > _HOLES_TO_WARN:
        warnings.append(f"The relief has no value in {holes:.0%} of the region, taken as land.")

    placings = [place(point, grid, elevation_m) for point in points]
    cells = np.vstack([np.zeros((0, 2), np.int64), *(each.cells for each in placings if each)])
    sea = Ensemble(Ocean(grid, -elevation_m), source, hours, cells, on_progress)
    readings, series_m = [], {}
    for point, placing in zip(points, placings, strict=True):
        reading, levels_m = sea.read(point, placing) if placing else _beyond(point, sea, relief)
        readings.append(reading)
        if levels_m is not None:
            series_m[point.name] = levels_m

    box = grid.box
    west, south, east, north = (
        round(each, 4) for each in (box.west, box.south, box.east, box.north)
    )
    forecast = Forecast(
        notice=FORECAST_NOTICE,
        warnings=(*_doubts(model, alternatives), *warnings),
        magnitude=model.summary.magnitude,
        hours=hours,
        resolution_arcmin=round(60 * grid.spacing_deg, 3),
        region=(west, south, east, north),
        models=alternatives.count,
        source_rise_m=round(max(float(at_sea_m.max()), 0), 3),
        source_fall_m=round(max(float(-at_sea_m.min()), 0), 3),
        unseen_shallow=round(alternatives.unseen_shallow, 2),
        points=tuple(readings),
        interval_s=float(sea.times_s[1]),
        levels_m={name: (each[0].round(4) + 0).tolist() for name, each in series_m.items()},
    )
    return Outcome(
        forecast,
        model,
        source,
        grid,
        np.where(sea.ocean.depth_m >= SHALLOWEST_M, sea.peak_m, np.float32("nan")),
        np.where(np.isfinite(sea.travel_s), sea.travel_s, np.float32("nan")),
        {name: each.min(axis=0) for name, each in series_m.items()},
        {name: each.max(axis=0) for name, each in series_m.items()},
    )


def _beyond(point: Point, sea: Ensemble, relief: Relief) -> tuple[PointForecast, Floats | None]:
    """A point outside the region."""
    placing, box = Placing(point.longitude, point.latitude), sea.source.grid.box
    centre = unit_vectors((box.west + box.east) / 2, (box.south + box.north) / 2)
    apart_km = float(distances_km(unit_vectors(point.longitude, point.latitude), centre))
    near = apart_km < FASTEST_KM_H * sea.times_s[-1] / 3600  # so the relief has no values there
    if near or not relief.covers(point.longitude, point.latitude):
        return without_wave(point, placing, "refused: it lies outside the relief"), None
    late = (
        f"not reached in {sea.times_s[-1] / 3600:g} h: it is {apart_km:,.0f} km away, "
        f"which takes some {apart_km / _USUAL_KM_H:.0f} h"
    )
    return without_wave(point, placing, late), np.zeros((1, len(sea.times_s)))


def _check_coverage(model: SlipModel, rupture: Rupture, relief: Relief) -> list[str]:
    covered = relief.covers(*rupture.frame.to_globe(rupture.centre_km))
    missed = float(np.average(~covered, weights=rupture.potency))
    if missed > _MISSED_TO_REFUSE:
        raise InputError(
            f"the relief misses the source: {missed:.0%} of the slip about longitude "
            f"{model.summary.longitude:.1f}, latitude {model.summary.latitude:.1f} lies outside "
            f"{relief}"
        )
    if missed > _MISSED_TO_WARN:
        return [f"{missed:.0%} of the slip lies outside the relief, and its waves are left out."]
    return []


def _require_moved_sea(source: Source, model: SlipModel) -> Array:
    """Gives the surface's rise in each cell of the sea."""
    depth_m, surface_m = np.nan_to_num(-source.elevation_m), source.surfaces_m[0]
    sea = depth_m >= SHALLOWEST_M
    if np.abs(surface_m[depth_m >= _SEA_DEPTH_M]).max(initial=0) < _LEAST_WAVE_M:
        from scipy import ndimage  # slow to import

        bodies, _ = ndimage.label(depth_m > 0)
        cell_km2 = source.grid.spacing_km**2 * source.grid.cosine.mean()
        seas = np.bincount(bodies.ravel()) * cell_km2 >= _SEA_AREA_KM2
        seas[bodies[depth_m >= _SEA_DEPTH_M]] = True
        sea &= seas[bodies]
    moved_m = float(np.abs(surface_m[sea]).max(initial=0))
    if moved_m >= _LEAST_WAVE_M:
        return np.asarray(surface_m[sea])
    row, column = source.grid.position(model.summary.longitude, model.summary.latitude)
    centre = np.clip([round(float(row)), round(float(column))], 0, np.subtract(sea.shape, 1))
    cause = "is too small or too deep" if sea[tuple(centre)] else "lies under land"
    if not sea.any():
        raise NoForecast(f"the earthquake {cause}, with no sea near enough to be moved")
    raise NoForecast(
        f"the earthquake {cause}: it moves the sea by {1000 * moved_m:.1f} mm at most, and a "
        f"forecast takes {1000 * _LEAST_WAVE_M:g} mm"
    )


def _doubts(model: SlipModel, alternatives: Alternatives) -> list[str]:
    doubts = list(model.warnings)
    if alternatives.count == 1:
        doubts.append(
            "No other slip model could be tried against the offsets: there are no ranges."
        )
    elif alternatives.unseen_shallow > _UNSEEN_TO_WARN:
        doubts.append(
            "The stations cannot see the shallow part of the fault: they would miss "
            f"{alternatives.unseen_shallow:.0%} of extra slip there, so the waves may be higher."
        )
    if model.summary.geometry != "slab":
        doubts.append(
            "The fault is a plane and not a known slab, so heights may be off by more than "
            "their ranges."
        )
    return doubts
