import pickle

import numpy as np
import pytest

from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.inputs import Hypocenter, Mechanism
from groundshift.quake.slip.inversion import invert
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.slab_files import read_slab
from groundshift.quake.slip.tables import read_offsets
from groundshift_streams.errors import InputError
from tests.service.quake.slip.truth import uniform_slip
from tests.support.data import data_path
from tests.support.grids import write_grid

START = Hypocenter(-179.9, -30, 25)
LONGITUDE, LATITUDE = np.arange(177, 184, 0.1), np.arange(-34, -26, 0.1)


def dipping(sign):
    """At 20 degrees through the hypocentre, to the east or the west, as Slab2 signs it."""

    def depth_km(longitude, latitude):
        east_km = (longitude - 180.1) * 111.2 * np.cos(np.radians(latitude))
        below_km = 25 + sign * east_km * np.tan(np.radians(20))
        return np.where(below_km > 4, -below_km, np.nan)

    return depth_km


def write_grd(path, values):
    return write_grid(path, LONGITUDE, LATITUDE, values, ("x", "y", "z"))


def write_xyz(path, values, between=","):
    places = [each.ravel() for each in np.meshgrid(LONGITUDE, LATITUDE[::-1])]
    np.savetxt(path, np.column_stack([*places, values(*places)]), "%.4f", between)
    path.write_text(path.read_text().replace("nan", "NaN"))
    return path


def test_grd_and_xyz_give_one_slab_across_the_date_line(tmp_path):
    for path in (
        write_grd(tmp_path / "ker_slab2_dep_02.24.18.grd", dipping(1)),
        write_xyz(tmp_path / "ker_slab2_dep_02.24.18.xyz", dipping(1)),
        write_xyz(tmp_path / "ker.xyz", dipping(1), "\t"),
    ):
        slab = read_slab(path)
        places_km = np.array([[-30.0, 0], [30, 0], [-100, 0]])
        depth_km, _, dip_rad = slab.surface(Frame(-179.9, -30), places_km)
        np.testing.assert_allclose(depth_km, [14.08, 35.92, np.nan], atol=0.1)
        assert (slab.name, np.degrees(dip_rad[0])) == ("ker", pytest.approx(20, abs=0.1))


@pytest.mark.parametrize(
    ("plane", "zone"),
    [(Mechanism(0, 20, 90), "eas"), (Mechanism(180, 20, 90), "wes"), (Mechanism(0, 50, -90), None)],
)
def test_the_offsets_choose_among_zones_that_overlap(tmp_path, plane, zone):
    (tmp_path / "Slab2_TXT").mkdir()
    write_grd(tmp_path / "eas_slab2_dep_02.24.18.grd", dipping(1))
    write_grd(tmp_path / "eas_slab2_dip_02.24.18.grd", lambda x, y: 0 * x + 20)
    write_xyz(tmp_path / "Slab2_TXT/eas_slab2_dep_02.24.18.xyz", dipping(1))
    write_xyz(tmp_path / "Slab2_TXT/wes_slab2_dep_02.24.18.xyz", dipping(-1))
    (tmp_path / "._eas_slab2_dep_02.24.18.grd").write_bytes(b"\0\5\x16\7")
    write_grd(tmp_path / "relief.nc", lambda x, y: 0 * x - 4000)
    slabs = pickle.loads(pickle.dumps(read_slab(tmp_path)))
    assert [each.name for each in slabs.zones] == ["eas", "wes"]
    offsets, _ = uniform_slip(START, plane, (120, 50), 3.0, stations=30)
    assert invert(offsets, START, SlipSettings(slab=slabs, patches=60)).summary.slab_zone == zone


def test_slab2_as_distributed_is_the_table_and_finds_illapel():
    slabs = read_slab(data_path("sea/slab2"))
    frame, places_km = Frame(142.4, 38.3), np.array([[0.0, 0], [100, 50], [-60, -100]])
    kurils = {zone.name: zone for zone in slabs.zones_near(frame)}["kur"]
    table = read_slab(data_path("quakes/tohoku2011/slab2.csv.gz"))
    depths_km = [each.surface(frame, places_km)[0] for each in (kurils, table)]
    np.testing.assert_allclose(*depths_km, atol=0.1)
    assert slabs.zones_near(Frame(-117.6, 35.8)) == []
    offsets = read_offsets(data_path("quakes/illapel2015/offsets.csv"))
    slip = invert(offsets, Hypocenter(-71.67, -31.57, 22.4), SlipSettings(slab=slabs)).summary
    assert (slip.slab_zone, slip.magnitude) == ("sam", pytest.approx(8.3, abs=0.15))


def test_what_is_no_depth_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no depth file"):
        read_slab(tmp_path)
    (tmp_path / "short.xyz").write_text("1,2,-3\n1,2,NaN\n1,3\n")
    (tmp_path / "swapped.xyz").write_text("1,2,-3\n38,142,-20\n")
    (tmp_path / "page.grd").write_text("<html>")
    for path, message in (
        (write_grd(tmp_path / "ker_slab2_dip_02.24.18.grd", dipping(1)), "holds dips"),
        (write_grd(tmp_path / "metres.grd", lambda x, y: 0 * x - 25e3), "in kilometres"),
        (write_grd(tmp_path / "blank.grd", lambda x, y: np.nan * x), "depths at 9 places, not 0"),
        (tmp_path / "short.xyz", "line 3: without a header"),
        (tmp_path / "swapped.xyz", "line 2: .* swapped"),
        (tmp_path / "page.grd", "not netCDF"),
        (tmp_path / "absent.grd", "No such file"),
    ):
        with pytest.raises(InputError, match=f"{path.name}.*{message}"):
            read_slab(path)
