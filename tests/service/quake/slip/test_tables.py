import numpy as np
import pytest

from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.tables import read_layered_earth, read_offsets, read_slab
from groundshift_streams.errors import InputError
from tests.support.data import data_path

OFFSETS = "station,longitude,latitude,east_m,north_m,up_m,sigma_east_m\n0550,141.5,38.3,5,-1,-1,\n"
LAYERS = "top_depth_km,vp_km_s,vs_km_s,density_g_cm3\n"


def saved(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_text(text)
    return path


def test_offsets_keep_names_and_convert_stated_units(tmp_path):
    text = "Site,Lat,Lon,East (mm),North (mm)\n" + 2 * "0550,38.3,141.5,5000,-1200\n"
    offsets = read_offsets(saved(tmp_path, text))
    assert (offsets.stations, offsets.longitude[0]) == (("0550",), 141.5)
    np.testing.assert_allclose(offsets.offset_m, [[5, -1.2, np.nan]])


def test_sigmas_in_millimetres_that_are_not_called_so_are_refused(tmp_path):
    text = "site,lon,lat,east_mm,north_mm,se,sn\n0550,141.5,38.3,5000,-1200,4,3\n"
    with pytest.raises(InputError, match=r"line 2: .*sigma_east_mm"):
        read_offsets(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0551,38.3,141.5,1,1,1,", "swapped"),
        ("0551,141.5,38.3,1,1,1,-0.1", "negative"),
        ("0550,141.5,38.3,4,-1,-1,", "also on line 2"),
    ],
)
def test_a_bad_offset_names_its_line(tmp_path, row, cause):
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        read_offsets(saved(tmp_path, OFFSETS + row))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,1.5,0,1.02\n3,6,3.4,2.7", "line 2: .*water"),
        ("0,6000,3400,2.7", "line 2: .*m/s"),
        ("0,3.4,6,2.7", "line 2: .*swapped"),
        ("0,6,3.4,2700", "line 2: .*density"),
        ("2,6,3.4,2.7", "line 2: .*surface"),
        ("0,6,3.4,2.7\n20,7,4,3\n10,8,4.5,3.3", "line 4: .*below the one before"),
        ("0,6,3.4,2.7\n20,,4,3", "line 3: .*empty"),
    ],
)
def test_a_bad_layer_names_its_line(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_layered_earth(saved(tmp_path, LAYERS + rows))


def test_a_slab_may_have_negative_depths_blanks_and_longitudes_to_360(tmp_path):
    rows = [
        f"{288 + east / 10},{-33 + north / 10},{'NaN' if east < -3 else -25 - 3 * east}"
        for east in range(-6, 7)
        for north in range(-6, 7)
    ]
    slab = read_slab(saved(tmp_path, "\n".join(["lon,lat,depth_km", *rows])))
    depth_km, _, _ = slab.surface(Frame(-72, -33), np.array([[0.0, 0], [-50, 0]]))
    np.testing.assert_allclose(depth_km, [25, np.nan], atol=0.01)


def test_strike_and_dip_are_those_that_slab2_gives():
    path = data_path("quakes/tohoku2011/slab2.csv.gz")
    nodes = np.loadtxt(path, delimiter=",", skiprows=1)
    nodes = nodes[np.hypot(nodes[:, 0] - 142.4, nodes[:, 1] - 38.3) < 1]
    frame = Frame(142.4, 38.3)
    depth_km, strike_rad, dip_rad = read_slab(path).surface(frame, frame.to_map(*nodes.T[:2]))
    assert np.abs(depth_km - nodes[:, 2]).max() < 0.1
    assert np.abs(np.degrees(strike_rad) % 360 - nodes[:, 3]).max() < 3
    assert np.abs(np.degrees(dip_rad) - nodes[:, 4]).max() < 1
