import numpy as np
import pytest

from groundshift.tsunami.grid import Box, Grid
from groundshift.tsunami.relief import open_relief
from groundshift_streams.errors import InputError
from groundshift_streams.files.grids import GridFile
from tests.support.grids import write_grid

LATITUDE = np.arange(-10, 10.1, 0.25)


def floor_m(longitude, latitude):
    return -4000 + 900 * np.sin(np.radians(longitude + 30)) + 40 * latitude


def on(grid):
    return floor_m(*np.meshgrid(grid.longitude, grid.latitude))


@pytest.mark.parametrize(
    "longitude",
    [
        np.arange(0, 360.1, 0.25),
        np.arange(-180, 180.1, 0.25),
        np.arange(-179.875, 180, 0.25),
        np.arange(20, 380, 0.25)[::-1] - 360,
    ],
    ids=["0 to 360", "-180 to 180", "cells", "westward"],
)
@pytest.mark.parametrize("arcmin", [5, 30, 180])
def test_a_global_file_has_no_seam(tmp_path, longitude, arcmin):
    with open_relief([write_grid(tmp_path / "a.nc", longitude, LATITUDE[::-1], floor_m)]) as relief:
        for west, east in ((170, 200), (-20, 30), (100, 460)):
            grid = Grid.over(Box(west, -3, east, 3), arcmin)
            np.testing.assert_allclose(
                relief.elevation_m(grid), on(grid), atol=12 if arcmin > 60 else 0.1
            )


def test_the_finest_file_counts_and_beyond_all_there_is_nothing(tmp_path):
    coarse = write_grid(tmp_path / "a.nc", np.arange(170, 190.1, 0.25), LATITUDE, floor_m)
    fine = write_grid(
        tmp_path / "b.nc", np.arange(-179, -177, 0.1), np.arange(0, 2, 0.1), np.full((20, 20), -7)
    )
    grid = Grid.over(Box(160, -3, 185, 3), 30)
    with open_relief([fine, coarse]) as relief:
        elevation_m = relief.elevation_m(grid)
        assert relief.covers([-178, 175, 165], [1, 1, 1]).tolist() == [True, True, False]
        assert relief.spacing_arcmin(182, 1) == pytest.approx(6)
    expected_m = np.where(grid.longitude < 170, np.nan, on(grid))
    expected_m[6:10, 42:46] = -7
    np.testing.assert_allclose(elevation_m, expected_m, atol=2)


def test_only_what_is_needed_is_read(tmp_path, monkeypatch):
    path = write_grid(
        tmp_path / "a.nc", np.arange(-180, 180, 0.05), np.arange(-10, 10, 0.05), floor_m
    )
    sizes, read = [], GridFile.read
    monkeypatch.setattr(GridFile, "read", lambda *a: sizes.append((v := read(*a)).size) or v)
    with open_relief([path]) as relief:
        relief.elevation_m(Grid.over(Box(178, -2, 182, 2), 3))
    assert 80**2 < sum(sizes) < 90**2


def test_units_and_depths_are_heeded_and_what_is_no_elevation_is_refused(tmp_path):
    def read(name, values, **attributes):
        names = ("lon", "lat", name)
        path = write_grid(
            tmp_path / "a.nc", [0, 1], [0, 1], np.full((2, 2), values), names, **attributes
        )
        with open_relief([path]) as relief:
            return relief.elevation_m(Grid.over(Box(0, 0, 1, 1), 30))

    assert (read("depth", 4, positive="down", units="km") == -4000).all()
    for name, value, message in (
        ("depth", 4000, "may count up or down"),
        ("tid", 11, "data types"),
        ("z", -32768, "no elevation"),
    ):
        with pytest.raises(InputError, match=message):
            read(name, value)
