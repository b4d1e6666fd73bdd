import numpy as np
import pytest

from groundshift_streams.errors import InputError
from groundshift_streams.files import lines
from groundshift_streams.files.antex import read_antennas
from groundshift_streams.files.blq import read_ocean_loading
from groundshift_streams.files.clocks import read_clocks
from groundshift_streams.files.kinds import identify
from groundshift_streams.files.sinex import read_biases, read_coordinates
from groundshift_streams.files.sp3 import read_orbits
from groundshift_streams.gnss.satellites import GPS, parse_satellite
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from tests.streams.files import samples
from tests.streams.files.samples import READERS, contents, refuse, saved
from tests.support.data import data_path

START_NS = from_gps_calendar(2020, 6, 25)
G01, G02, E02, C59 = map(parse_satellite, ("G01", "G02", "E02", "C59"))


def test_sp3_rows_are_keyed_by_their_own_name(tmp_path):
    orbits = read_orbits(saved(tmp_path, samples.SP3), refuse)
    assert orbits.times_ns.tolist() == [START_NS, START_NS + 900 * SECOND_NS]
    assert orbits.positions_m[0, G02] == pytest.approx([15000000.001, -21000500, 1335250], abs=1e-6)
    assert orbits.positions_m[1, C59, 2] == pytest.approx(-100172802.215, abs=1e-6)
    assert orbits.clocks_s[0, G02] == pytest.approx(-10.5e-6)
    assert np.argwhere(np.isfinite(orbits.positions_m[..., 0])).tolist() == [
        [0, G02],
        [1, G01],
        [1, C59],
    ]
    assert np.isnan(orbits.clocks_s[1, C59])


def test_sp3_a_names_gps_satellites_by_number_alone():
    orbits = read_orbits(data_path("rinex/formats/emr08874.sp3"), refuse)
    assert np.isfinite(orbits.positions_m[..., 0]).sum() == 96 * 25
    assert orbits.positions_m[1, G01, 0] == pytest.approx(14815808.610, abs=1e-6)


def test_sp3_in_utc(tmp_path):
    orbits = read_orbits(saved(tmp_path, samples.SP3.replace("cc GPS", "cc UTC")), refuse)
    assert orbits.times_ns[0] == START_NS + 18 * SECOND_NS


def test_a_cut_sp3_number_is_not_used(tmp_path):
    warnings = []
    orbits = read_orbits(saved(tmp_path, samples.SP3[:-13]), warnings.append)
    assert np.isnan(orbits.clocks_s[1, G01])
    assert "truncated" in warnings[0]


@pytest.mark.parametrize("padding", ["", "     "])
def test_clocks_with_short_and_nine_character_names(tmp_path, padding):
    clocks = read_clocks(
        saved(tmp_path, samples.CLOCKS.replace(" 2020", f"{padding} 2020")), refuse
    )
    assert clocks.times_ns.tolist() == [START_NS, START_NS + 30 * SECOND_NS]
    assert np.isfinite(clocks.clocks_s).sum() == 2
    assert clocks.clocks_s[[0, 1], [G01, E02]].tolist() == [-0.884707516318e-3, 0.142763415563e-3]


def test_a_clock_that_lost_its_exponent_is_not_used(tmp_path):
    warnings = []
    assert len(read_clocks(saved(tmp_path, samples.CLOCKS[:-2]), warnings.append).times_ns) == 1
    assert "truncated" in warnings[0]


def test_biases_of_satellites_in_metres(tmp_path):
    code, phase = read_biases(saved(tmp_path, samples.BIASES), refuse)
    assert (code.satellite, code.phase, phase.phase) == (G01, False, True)
    assert (code.start_ns, code.end_ns) == (START_NS, from_gps_calendar(2020, 6, 26))
    assert [code.bias_m, phase.bias_m] == pytest.approx([-2.99792458, 0.5 * 0.190293673])
    assert phase.end_ns > from_gps_calendar(2100, 1, 1)


@pytest.mark.parametrize(("year", "x_m"), [(1999, 3582105), (2010, 3582105), (2020, 3582106)])
def test_coordinates_of_the_solution_in_force(tmp_path, year, x_m):
    path = saved(tmp_path, samples.COORDINATES)
    (station,) = read_coordinates(path, refuse, from_gps_calendar(year, 1, 1))
    assert station.position_m == (x_m, 532590, 5232755)
    assert station.velocity_m_yr == (-0.01, 0.02, 0.03)
    assert station.epoch_ns == from_gps_calendar(2015, 1, 1)


def test_real_coordinates_are_the_estimates_not_the_a_priori():
    path = data_path("models/IGS0OPSSNX_20231660000_01D_01D_CRD.SNX.gz")
    stations = {entry.station: entry for entry in read_coordinates(path, refuse)}
    assert stations["AB07"].position_m[0] == pytest.approx(-3425750.427298, abs=1e-6)


def test_ocean_loading(tmp_path):
    (entry,) = read_ocean_loading(saved(tmp_path, samples.LOADING), refuse)
    assert (entry.station, entry.longitude_deg, entry.latitude_deg) == ("TEST", 8.4568, 55.4936)
    assert entry.amplitudes_m[:, 0].tolist() == [0.01503, 0.02503, 0.03503]
    assert entry.phases_deg[2, :2].tolist() == [-153.2, -124.5]


def test_antennas_are_chosen_by_date_and_type(tmp_path):
    path = saved(tmp_path, samples.ANTENNAS)
    assert [a.satellite for a in read_antennas(path, refuse)] == [G01, G01, None, None, None]
    satellite, *receivers = read_antennas(
        path, refuse, receivers=["TRM59800.00     SCIT"], span_ns=(START_NS, START_NS)
    )
    assert (satellite.name, satellite.serial, satellite.end_ns) == ("BLOCK IIF", "G063", None)
    assert [a.name for a in receivers] == ["TRM59800.00     NONE", "TRM59800.00     SCIS"]
    band = receivers[0].bands[GPS, 1]
    assert band.offset_m == pytest.approx((0.001, -0.002, 0.09))
    assert band.pattern_m == pytest.approx([0, -1, 0.003])
    assert band.azimuth_pattern_m[:, 2] == pytest.approx([0, 0.18, 0.36])


def test_a_file_with_nothing_to_use_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"input.*no satellite clocks"):
        contents(saved(tmp_path, samples.CLOCKS.replace("AS ", "AR ")))


def test_every_real_format_is_read():
    paths = sorted(data_path("rinex/formats").iterdir())
    assert len(paths) >= 20
    for path in paths:
        found = READERS[identify(path)](path, refuse)
        assert len(found[0] if isinstance(found, tuple) else getattr(found, "times_ns", found)), (
            path
        )


@pytest.mark.parametrize(
    "name",
    [
        "rinex/formats/KMS300DNK_R_20221591000_01H_MN.rnx.gz",
        "rinex/formats/cbw10010.21n.gz",
        "rinex/formats/emr08874.sp3",
        "rinex/formats/COD20352.CLK",
        "models/igs20_gps.atx.gz",
    ],
)
def test_block_size_does_not_matter(monkeypatch, name):
    whole = contents(data_path(name))
    monkeypatch.setattr(lines, "BLOCK_BYTES", 50_021)
    assert contents(data_path(name)) == whole
