import pytest

from groundshift.engine.setup import StationSetup
from groundshift.pipeline.files.inputs import gather_inputs
from groundshift.pipeline.files.station import complete_setup
from groundshift_streams.gnss.timescales import from_gps_calendar
from tests.streams.files import samples
from tests.streams.files.samples import saved

HERE = "  3582105.2910   532589.7313  5232754.8054"
ELSEWHERE = " -3530192.4644  4118803.8162  3344043.8142"


def completed(folder, marker, position, setup=None):
    header = samples.observation_header(
        (marker, "MARKER NAME"),
        ("123                 TRM59800.00     SCIS", "ANT # / TYPE"),
        (position, "APPROX POSITION XYZ"),
        ("        1.0530        0.0020       -0.0030", "ANTENNA: DELTA H/E/N"),
        samples.GPS_TYPES,
    )
    observations = header + samples.epoch_line(0, 1) + "G01" + samples.fields(2e7, 1e8)
    texts = (observations, samples.NAVIGATION, samples.COORDINATES, samples.LOADING)
    inputs = gather_inputs(saved(folder, text, f"file{i}.txt") for i, text in enumerate(texts))
    warnings = []
    return complete_setup(setup, inputs, warnings.append), " ".join(warnings)


def test_header_sinex_and_blq_each_give_their_part(tmp_path):
    setup, warnings = completed(tmp_path, "test00DNK", HERE)
    assert (setup.name, setup.antenna) == ("test00DNK", "TRM59800.00     SCIS")
    assert setup.antenna_offset_m == (0.002, -0.003, 1.053)
    assert setup.position_m == (3582106, 532590, 5232755)
    assert setup.position_epoch_ns == from_gps_calendar(2015, 1, 1)
    assert setup.velocity_m_yr == (-0.01, 0.02, 0.03)
    assert (setup.ocean_loading.station, warnings) == ("TEST", "")


def test_a_header_position_is_only_rough_and_loading_goes_by_place(tmp_path):
    setup, warnings = completed(tmp_path, "", HERE)
    assert (setup.name, setup.position_m) == ("file0", None)
    assert setup.rough_position_m == (3582105.291, 532589.7313, 5232754.8054)
    assert setup.ocean_loading.station == "TEST"
    assert "no coordinates for file0" in warnings


def test_a_namesake_on_another_continent_is_not_used(tmp_path):
    setup, warnings = completed(tmp_path, "TEST", ELSEWHERE)
    assert (setup.position_m, setup.ocean_loading) == (None, None)
    assert "ocean loading is left out" in warnings


def test_what_the_user_gives_stands(tmp_path):
    given = StationSetup("MINE", (3582104.0, 532590.0, 5232755.0), antenna="OTHER")
    setup, _ = completed(tmp_path, "TEST", HERE, given)
    assert (setup.name, setup.position_m, setup.antenna) == ("MINE", given.position_m, "OTHER")
    assert setup.velocity_m_yr is None
    assert setup.antenna_offset_m == pytest.approx((0.002, -0.003, 1.053))
