import gzip

import netCDF4
import numpy as np
import pytest

from groundshift_streams.errors import InputError
from groundshift_streams.files.grids import open_grid
from tests.support.grids import write_grid

LONGITUDE, LATITUDE = np.arange(10, 16.0), np.arange(40, 44.0)


def height(longitude, latitude):
    return 100 * longitude + latitude


def assert_holds_the_heights(path):
    with open_grid(path) as grid:
        places = np.meshgrid(grid.longitude.nodes_deg[2:5], grid.latitude.nodes_deg[1::2])
        np.testing.assert_allclose(grid.read(slice(1, None, 2), slice(2, 5)), height(*places))


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"names": ("x", "y", "z"), "form": "NETCDF3_CLASSIC"},
        {"names": ("Longitude", "Latitude", "Band1"), "transposed": True},
        {"names": ("lon", "lat", "bed"), "scale_factor": 0.5},
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_layouts(tmp_path, layout, order):
    assert_holds_the_heights(
        write_grid(tmp_path / "grid.nc", LONGITUDE, LATITUDE[::order], height, **layout)
    )


@pytest.mark.parametrize("cells", [0, 1])
def test_the_old_form_of_gmt_runs_from_the_north(tmp_path, cells):
    with netCDF4.Dataset(tmp_path / "old.grd", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("side", 2)
        file.createDimension("xysize", 24)
        for name, values in (("x_range", (10, 15)), ("y_range", (40, 43))):
            file.createVariable(name, "f8", ("side",))[:] = values + np.array([-0.5, 0.5]) * cells
        file.createVariable("dimension", "i4", ("side",))[:] = 6, 4
        z = file.createVariable("z", "i4", ("xysize",))
        z[:], z.node_offset = height(*np.meshgrid(LONGITUDE, LATITUDE[::-1])).ravel(), cells
    assert_holds_the_heights(tmp_path / "old.grd")


def test_longitudes_may_jump_at_the_date_line_and_values_be_missing(tmp_path):
    values = np.array([[1, np.nan, 3], [4, 5, 6]])
    with open_grid(write_grid(tmp_path / "a.nc", [179, -180, -179], [0, 1], values)) as grid:
        assert grid.longitude.nodes_deg.tolist() == [179, 180, 181]
        np.testing.assert_array_equal(grid.read(slice(None), slice(None)), values)


@pytest.mark.parametrize(
    ("longitude", "names", "message"),
    [
        (LONGITUDE * 1e4, ("x", "y", "z"), "must be in degrees"),
        (LONGITUDE**2, ("x", "y", "z"), "not evenly spaced"),
        (LONGITUDE[:1], ("x", "y", "z"), "fewer than two"),
        (LONGITUDE, ("i", "j", "z"), r"no list of longitudes among its variables \(i, j, z\)"),
    ],
)
def test_other_grids_are_refused(tmp_path, longitude, names, message):
    path = write_grid(tmp_path / "grid.nc", longitude, LATITUDE, height, names)
    with pytest.raises(InputError, match=message), open_grid(path):
        pass


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content[: len(content) * 3 // 4], "cut short"),
        (gzip.compress, "unpack it"),
        (lambda _: b"", "empty"),
        (lambda _: b"lon,lat,z\n", "not netCDF"),
    ],
)
def test_damaged_files_are_named(tmp_path, form, change, message):
    path = write_grid(tmp_path / "grid.nc", np.arange(90.0), np.arange(80.0), height, form=form)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=f"grid.nc: .*{message}"), open_grid(path) as grid:
        grid.read(slice(None), slice(None))
