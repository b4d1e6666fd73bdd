import numpy as np
import pytest
from cutde.halfspace import disp_free

from groundshift.tsunami.alternatives import find_alternatives
from groundshift.tsunami.grid import Box, Grid, regrid
from groundshift.tsunami.okada import patch_displacements
from groundshift.tsunami.rupture import Rupture
from groundshift.tsunami.source import sea_source, smoothed_by_water, source_grid
from tests.service.quake.slip.truth import triangles
from tests.service.tsunami.seas import thrust_model


@pytest.mark.parametrize(
    ("dip_deg", "rake_deg", "depth_km"),
    [(12, 80, 2.1), (90, 10, 10.01), (50, -70, 30), (1, 180, 9)],
)
def test_patches_move_the_surface_as_cutde_has_it(dip_deg, rake_deg, depth_km):
    places_km = np.random.default_rng(0).normal(0, 70, (2, 400))
    angles_rad = np.radians([200, dip_deg, rake_deg])
    ours_m = np.empty((1, 3, 400), np.float32)
    patch_displacements(np.array([[5, -7, depth_km, 30, 20, *angles_rad]]), places_km, ours_m)
    slips_m = np.tile([np.cos(angles_rad[2]), np.sin(angles_rad[2]), 0], (2, 1))
    fault = triangles((5, -7, depth_km), 200, dip_deg, 30, 20)
    true_m = disp_free(np.column_stack([*places_km, np.zeros(400)]), fault, slips_m, 0.25)
    np.testing.assert_allclose(ours_m[0].T, true_m, atol=1e-3 * np.abs(true_m).max())


def test_the_lines_on_which_the_formulas_are_singular_give_numbers():
    places_km, moved_m = np.indices((41, 41)).reshape(2, -1) - 20.0, np.empty((1, 3, 41**2), "f4")
    patch_displacements(np.array([[0, 0, 5.01, 20, 10, 0, np.pi / 2, 1]]), places_km, moved_m)
    assert np.abs(moved_m).max() < 1


def test_the_published_patches_give_the_offsets_that_the_inversion_modelled():
    model = thrust_model()
    places = np.array([(fit.longitude, fit.latitude) for fit in model.fits]).T
    moved_m = Rupture.of(model).displacements_m(*places)[0].T
    np.testing.assert_allclose(moved_m, [fit.modelled_m for fit in model.fits], atol=0.004)


def test_a_slope_that_moves_seaward_raises_the_sea():
    rupture = Rupture.of(thrust_model())
    grid, margin_km = source_grid(rupture)
    east_km = (grid.longitude - grid.longitude[0]) * 111.195 * grid.cosine.mean()
    floor_m = np.broadcast_to(-9000 + 10 * east_km, grid.shape)
    source = sea_source([rupture], grid, margin_km, floor_m, 1e21)
    assert source.horizontal_m[0].min() < -1
    np.testing.assert_allclose(source.slope_part_m, -0.01 * source.horizontal_m[0], atol=3e-4)
    floor_m3 = (source.uplifts_m[0] + source.slope_part_m).sum()
    assert source.surfaces_m[0].sum() == pytest.approx(floor_m3, rel=0.01)
    assert np.abs(source.surfaces_m[0][[0, -1]]).max() < 1e-3


@pytest.mark.parametrize("depth_km", [0, 1, 4, 7])
def test_the_water_passes_a_wave_by_one_over_cosh_k_h(depth_km):
    grid = Grid.over(Box(0, -0.5, 1, 0.5), 0.5)
    per_km = 2 * np.pi / 32 / grid.spacing_km
    floor_m = np.broadcast_to(np.cos(np.arange(grid.columns) * 2 * np.pi / 32), (1, *grid.shape))
    surface_m = smoothed_by_water(floor_m, grid, np.full(grid.shape, depth_km))
    assert surface_m[0, 60, 64] == pytest.approx(1 / np.cosh(per_km * depth_km), abs=0.015)


@pytest.mark.parametrize("arcmin", [0.5, 1.5, 2, 5, 6])
def test_volume_and_place_are_kept_from_grid_to_grid(arcmin):
    old, new = Grid.over(Box(179, -1, 181, 1), 1.5), Grid.over(Box(-190, -5, -170, 5), arcmin)
    values = np.pad(np.random.default_rng(0).random((9, 9)), [(30, old.rows - 39)] * 2)
    moved, (_, columns) = regrid(values, old, new)
    assert moved.sum() * arcmin**2 == pytest.approx(values.sum() * 1.5**2, rel=1e-3)
    middle = np.average(new.longitude[columns], weights=moved.sum(axis=0))
    assert middle == pytest.approx(np.average(old.longitude, weights=values.sum(axis=0)), abs=0.01)


def test_other_models_differ_where_no_station_stands_and_still_fit():
    above, ashore = (find_alternatives(thrust_model(*west)) for west in ((), (180.6,)))
    assert above.unseen_shallow < 0.3 < ashore.unseen_shallow
    model = thrust_model(180.6)
    places = np.array([(fit.longitude, fit.latitude) for fit in model.fits]).T
    observed_m = np.array([fit.observed_m for fit in model.fits]).T
    assert ashore.count >= 6
    for rupture in ashore.ruptures:
        assert rupture.slips_m.min() >= 0
        missed_m = rupture.displacements_m(*places) - observed_m
        assert (missed_m**2).sum(axis=(1, 2)).max() < 0.02 * (observed_m**2).sum()
    slips_m = ashore.ruptures[0].slips_m
    assert np.abs(slips_m - slips_m[0]).max() > 0.4 * slips_m[0].max()
