import numpy as np
import pytest
from numpy.polynomial import legendre

from groundshift.quake.geometry import distances_km, unit_vectors
from groundshift.tsunami.grid import KM_PER_DEGREE, Box, Grid
from groundshift.tsunami.ocean import Lift, Ocean

DEPTH_M = 4000.0
SPEED_M_S = (9.81 * DEPTH_M) ** 0.5
NOWHERE = np.zeros((0, 2), int)


def flat(box, arcmin):
    grid = Grid.over(box, arcmin)
    return Ocean(grid, np.full(grid.shape, DEPTH_M))


def from_km(grid, longitude, latitude):
    cells = unit_vectors(*np.meshgrid(grid.longitude, grid.latitude))
    return distances_km(cells, unit_vectors(longitude, latitude))


def hump(grid, longitude, latitude, radius_km):
    """Only where it stands out, as a source is given."""
    surface_m = np.exp(-((from_km(grid, longitude, latitude) / radius_km) ** 2))
    _, window = grid.cut_to(surface_m > 1e-7)
    return Lift(surface_m[window].astype("f4"), window)


def cells_at(grid, *places):
    return np.column_stack(grid.position(*np.transpose(places))).round().astype(int)


def times_s(ocean, waves):
    """Since the lift, which comes half a step after time 0."""
    return ocean.step_s * (np.arange(len(waves.levels_m)) - 0.5)


def on_a_sphere_m(radius_km, distance_km, time_s):
    """Each Legendre term of the hump swings at c sqrt(n (n + 1)) / R (Lamb 1932, section 199)."""
    degree = np.arange(700)
    angle_rad = (np.arange(2000) + 0.5) / 2000 * 6 * radius_km / 6371
    weights = np.exp(-((angle_rad * 6371 / radius_km) ** 2)) * np.sin(angle_rad) * 2 * angle_rad[0]
    terms = (degree + 0.5) * (weights @ legendre.legvander(np.cos(angle_rad), degree[-1]))
    terms *= legendre.legvander(np.cos(distance_km / 6371), degree[-1])[0]
    return np.cos(np.outer(time_s, SPEED_M_S * np.sqrt(degree * (degree + 1)) / 6371e3)) @ terms


def sphere_errors(arcmin):
    """Of the peak, 1,500 km to the east, north-east and south, at 45 degrees and the date line."""
    ocean = flat(Box(165, 27, 205, 60), arcmin)
    places = [(-160.8, 43.4), (-166, 54), (180, 31.5)]
    waves = ocean.run(hump(ocean.grid, 180, 45, 120), 10_000, cells_at(ocean.grid, *places))
    errors = []
    for place, levels_m in zip(places, waves.levels_m.T, strict=True):
        distance_km = distances_km(unit_vectors(*place), unit_vectors(180, 45))
        true_m = on_a_sphere_m(120, distance_km, times_s(ocean, waves))
        errors.append(np.abs(levels_m - true_m).max() / true_m.max())
    return errors


def speed_errors():
    """From the crest's times at 600 and 1,400 km: to the east, the north and between."""
    ocean = flat(Box(-3, -3, 15, 15), 4)
    places = [(5.4, 0), (12.6, 0), (0, 5.4), (0, 12.6), (3.8, 3.8), (9, 9)]
    cells = cells_at(ocean.grid, *places)
    waves = ocean.run(hump(ocean.grid, 0, 0, 60), 8000, cells)
    crest = waves.levels_m.argmax(axis=0)
    before, at, after = (waves.levels_m[crest + shift, np.arange(6)] for shift in (-1, 0, 1))
    crest_s = ocean.step_s * (crest + (before - after) / (before - 2 * at + after) / 2)
    distance_m = 1000 * from_km(ocean.grid, 0, 0)[cells[:, 0], cells[:, 1]]
    return np.diff(distance_m)[::2] / np.diff(crest_s)[::2] / SPEED_M_S - 1


def volume_errors():
    """After 12 hours in a closed basin, flat and then rough, from 20 to 60 degrees north."""
    grid, errors = Grid.over(Box(0, 20, 40, 60), 20), []
    rough_m = np.random.default_rng(0).uniform(-1000, 9000, grid.shape)
    for depth_m in (np.full(grid.shape, DEPTH_M), rough_m):
        ocean = Ocean(grid, depth_m * (from_km(grid, 20, 40) < 1400))
        lift, areas = hump(grid, 22, 44, 150), (ocean.depth_m > 0) * grid.cosine[:, None]
        last_m = ocean.run(lift, 12 * 3600, NOWHERE, maps=True).last_m
        assert 0.01 < np.abs(last_m).max() < 1
        errors.append((last_m * areas).sum() / (lift.surface_m * areas[lift.window]).sum() - 1)
    return errors


def reflections():
    """Beside an edge, against an ocean without it: head on, at 45 and 65 degrees, in a corner."""
    places = [(2.8, 40), (2.8, 42.2), (2.8, 44.6), (2.8, 37.2), (0, 37.2), (-2.8, 44.8)]
    small, large = (flat(box, 4) for box in (Box(-3, 37, 3, 45), Box(-14, 28, 14, 52)))
    series_m = []
    for ocean in (small, large):
        waves = ocean.run(hump(ocean.grid, 0, 40, 50), 7000, cells_at(ocean.grid, *places))
        wanted_s = np.arange(100, 6900, 20)
        series_m.append([np.interp(wanted_s, times_s(ocean, waves), x) for x in waves.levels_m.T])
    return np.abs(np.subtract(*series_m)).max(axis=1) / np.max(series_m[1], axis=1)


def test_a_hump_spreads_as_the_analytic_solution_on_a_sphere():
    coarse, fine = max(sphere_errors(6)), max(sphere_errors(3))
    assert fine < 0.01
    assert coarse / fine == pytest.approx(4, rel=0.15)  # the scheme is of second order


def test_waves_run_at_the_root_of_g_h():
    assert np.abs(speed_errors()).max() < 0.01


def test_volume_is_kept_and_the_step_is_stable_on_any_floor():
    assert np.abs(volume_errors()).max() < 0.001


def test_open_edges_absorb():
    assert reflections().max() < 0.02


def test_a_coast_doubles_a_wave_and_a_shelf_raises_it_by_greens_law():
    grid = Grid.over(Box(0, -0.1, 12, 0.1), 1)
    east_km = np.broadcast_to(grid.longitude * KM_PER_DEGREE, grid.shape)
    depth_m = np.interp(east_km, (400, 1000), (DEPTH_M, DEPTH_M / 16)) * (east_km < 1200)
    depth_m[[0, -1]] = 0
    ridge = Lift(2 * np.exp(-(((east_km - 200) / 40) ** 2)).astype("f4"), np.s_[:, :])
    coast = np.flatnonzero(depth_m[5])[-1]
    cells = np.vstack([cells_at(grid, (3.2, 0), (9.5, 0)), (5, coast)])
    peaks_m = Ocean(grid, depth_m).run(ridge, 12_000, cells).levels_m.max(axis=0)
    assert peaks_m == pytest.approx([1, 2, 4], rel=0.07)


def test_an_ocean_round_the_earth_has_no_seam():
    ocean = flat(Box(0, -30, 360, 30), 30)
    assert ocean.grid.encircles
    cells = cells_at(ocean.grid, (-20, 5), (60, 5))
    west_m, east_m = ocean.run(hump(ocean.grid, 20, 0, 300), 8 * 3600, cells).levels_m.T
    assert east_m.max() > 0.05
    np.testing.assert_allclose(west_m, east_m, atol=1e-5)
    travel_s = ocean.travel_times_s(from_km(ocean.grid, 20, 0) < 300)[cells[:, 0], cells[:, 1]]
    assert travel_s == pytest.approx((4478e3 - 300e3) / SPEED_M_S, rel=0.02)


def test_two_days_leave_an_open_rough_ocean_calm():
    grid = Grid.over(Box(0, 50, 20, 65), 15)
    ocean = Ocean(grid, np.random.default_rng(1).uniform(-300, 8000, grid.shape))
    waves = ocean.run(hump(grid, 10, 57, 100), 48 * 3600, NOWHERE, maps=True)
    assert np.sqrt(np.mean(waves.last_m**2)) < 0.003
    assert waves.peak_m.max() < 1.5
