import numpy as np
import pytest

from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.slab_files import read_slab
from groundshift.quake.slip.tables import read_layered_earth, read_offsets
from groundshift_streams.errors import InputError
from groundshift_streams.files.unpacking import ignore
from tests.streams.files.samples import refuse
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


@pytest.mark.parametrize(
    ("name", "event", "columns", "remarks"),
    [
        ("gorkha_aria.txt", "gorkha2015", 6, []),
        ("offsets.xlsx", "illapel2015", 6, []),
        ("unr.txt", "illapel2015", 6, []),
        ("gage.evt", "illapel2015", 6, ["ignored: 'Rho'"]),
        ("geonet_sjis.csv", "illapel2015", 3, []),
        ("vertical_named_dz.csv", "illapel2015", 3, ["taken as metres"]),
        ("psvelo_head.gmt", "illapel2015", 4, ["ignored: 'corr'", "taken as metres"]),
        ("psvelo_nohead.gmt", "illapel2015", 4, ["taken as GMT's lon lat", "taken as metres"]),
    ],
)
def test_other_centres_layouts_give_the_same_offsets(name, event, columns, remarks):
    warnings = []
    found = read_offsets(data_path(f"faults/tables/{name}"), warnings.append)
    truth = read_offsets(data_path(f"quakes/{event}/offsets.csv"), refuse)
    np.testing.assert_allclose(found.longitude % 360, truth.longitude % 360)
    np.testing.assert_allclose(found.latitude, truth.latitude)
    values, true = (np.hstack([one.offset_m, one.sigma_m]) for one in (found, truth))
    known = np.isfinite(values)
    assert known.sum(axis=1).tolist() == [columns] * len(true)
    np.testing.assert_allclose(values[known], true[known], atol=5.1e-5)  # some have 4 decimals
    assert len(warnings) == len(remarks)
    assert all(remark in warning for remark, warning in zip(remarks, warnings, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "Site Lon Lat E(cm) N(cm) U(cm) E(sig) N(sig) U(sig)\nA 1 2 10 20 30 0.1 0.2 0.3",
        "site,lon,lat,e_mm,n_mm,u_cm,se,sn,su\nA,1,2,100,200,30,1,2,0.3",
        "site,lon,lat,east_m,north,up,se_mm,sn_mm,su_mm\nA,1,2,.1,.2,.3,1,2,3",
        "site,lon,lat,ΔE (mm),ΔN (mm),ΔU (mm),\u03c3E,\u03c3N,\u03c3U\nA,1,2,100,200,300,1,2,3",
        "site lon lat dE(mm) +- dN(mm) +- dU(mm) +-\nA 1 2 100.0 1 200 2 300 3",
        "site,lon,lat,dE,sigma,dN,sigma,dU,sigma\n,,,mm,mm,mm,,mm,\nA,1,2,100,1,200,2,300,3",
        "site,lon,lat,dX,dY,dZ,dE,dN,dU,sE,sN,sU,sZ,sH\nA,1,2,7,7,7,.1,.2,.3,.001,.002,.003,7,7",
        "| Site | Lon | Lat | E (m) | N (m) | U (m) | sE | sN | sU |\n|---|:---|\n"
        "| A | 1 | 2 | .1 | .2 | .3 | .001 | .002 | .003 |",
        # GLOBK's own writing: a space inside a title, and no unit under the correlation.
        "* Long Lat dE dN E +- N +- Rne dH H +- Site\n* deg deg mm mm mm mm   mm mm\n"
        "* a remark\n 1.0 2.0 100 200 1 2 0.01 300 3 A",
    ],
)
def test_units_and_sigmas_as_tables_state_them(tmp_path, text):
    offsets = read_offsets(saved(tmp_path, text), ignore)
    assert (offsets.stations, offsets.longitude[0], offsets.latitude[0]) == (("A",), 1, 2)
    np.testing.assert_allclose(offsets.offset_m, [[0.1, 0.2, 0.3]])
    np.testing.assert_allclose(offsets.sigma_m, [[0.001, 0.002, 0.003]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,lon,lat,E(cm),N,U\nA,1,2,3,4,5", r"'N' names no unit, while 'E\(cm\)' does"),
        ("site,lon,lat,E,N,sE(mm)\nA,1,2,3,4,5", r"'E' names no unit, while 'sE\(mm\)' does"),
        ("site,lon,lat,e_m,n_m,se_mm,sn\nA,1,2,3,4,5,.1", "'sn' names no unit, while 'se_mm'"),
        ("Offsets in cm\nsite,lon,lat,E,N\nA,1,2,3,4", "line 2: .* line 1 speaks of cm"),
        ("site lon lat E N\n# all in mm\nA 1 2 3 4", "line 2 speaks of mm"),
        ("site lon lat E N\n# - deg deg mm/yr mm/yr\nA 1 2 3 4", "line 2 speaks of mm"),
        ("site,lon,lat,e_mm,n_mm,se,sn\nA,1,2,3,4,.002,.002", "under 0.05 mm; name theirs"),
        ("site,lon,lat,dx,dy,dz\nA,1,2,3,4,5", "If x and y are east and north, call them so"),
        ("site,lon,lat,ve (mm/yr),vn (mm/yr)\nA,1,2,3,4", "no column for east_m, north_m"),
        ("# lon lat ve(mm/yr) vn(mm/yr) se sn corr\n1 2 3 4 .1 .1 0", "no column for"),
        ("1 2 .1 .2 .3 .01 .01 .02", "no header found"),
        ("1 2 .1 .2 -.3 .01 .01 A", "no header found"),
        ("lon,lat,site,e,n\n1,2,A,3,4\n#REF!,2,B,3,4", "line 3: lon: '#REF!' is not a number"),
        ("A 1 2 .1 .2 .3 .01 .01", "no header found"),
    ],
)
def test_an_ambiguous_table_says_what_and_asks(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_offsets(saved(tmp_path, text), ignore)


def test_velo_rows_without_a_name_go_by_their_line(tmp_path):
    text = "# on 2015-09-16 (yyyy-mm-dd)\n1 2 .1 .2 .01 .01 0\n3 4 .1 .2 .01 .01 0 B\n"
    assert read_offsets(saved(tmp_path, text), ignore).stations == ("line 2", "B")


def test_sigmas_in_millimetres_that_are_not_called_so_are_refused(tmp_path):
    text = "site,lon,lat,east_m,north_m,se,sn\n0550,141.5,38.3,5,-1.2,4,3\n"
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
