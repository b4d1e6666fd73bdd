import gzip
import math

import numpy as np
import pytest

from groundshift.models import attitude
from groundshift.models.antennas import (
    receiver_antenna,
    receiver_antenna_m,
    satellite_antennas,
    satellite_pattern_m,
)
from groundshift_streams.files.antex import read_antennas
from groundshift_streams.gnss.products import Antenna, AntennaBand
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GPS, parse_satellite
from groundshift_streams.gnss.timescales import parse_utc
from tests.service.models import rtklib
from tests.support.data import data_path

ASHTECH = "ASH701945E_M    SCIS"
TIME_NS = parse_utc("2017-06-01")


@pytest.fixture(scope="module")
def antennas():
    return read_antennas(data_path("models/igs14_1958.atx.gz"), print)


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    path = tmp_path_factory.mktemp("antex") / "igs14.atx"
    path.write_bytes(gzip.decompress(data_path("models/igs14_1958.atx.gz").read_bytes()))
    calibrations = rtklib.rtk.pcvs_t()
    assert rtklib.rtk.readpcv(str(path), calibrations)
    # Not through searchpcv, whose binding frees what it finds.
    return calibrations, [calibrations.pcv[index] for index in range(calibrations.n)]


def correction_m(record, system, band, azimuth_deg, elevation_deg):
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    level = math.cos(elevation)
    line_of_sight = (level * math.sin(azimuth), level * math.cos(azimuth), math.sin(elevation))
    return receiver_antenna_m(record, system, band, line_of_sight, azimuth, elevation)


def made_up(name, up_m, serial="", azimuth_pattern_m=None):
    bands = {
        (GPS, 1): AntennaBand((0.0, 0.0, up_m), np.zeros(10), azimuth_pattern_m),
        (GPS, 2): AntennaBand((0.01, 0.02, 2 * up_m), np.zeros(10)),
    }
    return Antenna(name, None, serial, None, None, 0.0, 10.0, bands)


def test_a_real_receiver_antenna_matches_rtklib(antennas, theirs):
    record, warning = receiver_antenna(antennas, ASHTECH)
    assert warning is None
    calibration = next(c for c in theirs[1] if c.type[0].strip() == ASHTECH)
    for elevation_deg in (3.0, 17.0, 44.0, 90.0):
        ours_m, theirs_m = [], []
        for azimuth_deg in range(-180, 180, 5):
            both_m = rtklib.array(*[0] * 8)
            direction = rtklib.array(math.radians(azimuth_deg), math.radians(elevation_deg))
            rtklib.rtk.antmodel(calibration, rtklib.array(0, 0, 0), direction, 1, both_m)
            theirs_m.append(rtklib.values(both_m, 2))
            ours_m.append(
                [correction_m(record, GPS, b, azimuth_deg, elevation_deg) for b in (1, 2)]
            )
        # RTKLIB has only the NOAZI row, which is close to the mean over azimuth.
        assert np.mean(ours_m, axis=0) == pytest.approx(np.mean(theirs_m, axis=0), abs=2e-4)
        assert np.array(ours_m) == pytest.approx(np.array(theirs_m), abs=3e-3)


def test_azimuth_runs_clockwise_from_north_and_offsets_are_north_east_up():
    by_azimuth_m = np.outer([0.0, 0.004, 0.008, 0.002, 0.0], np.ones(10))
    record, _ = receiver_antenna([made_up("A               NONE", 0.0, "", by_azimuth_m)], "A")
    corrections_m = [correction_m(record, GPS, 1, azimuth, 30) for azimuth in (90, 135, -90, 360)]
    assert corrections_m == pytest.approx([0.004, 0.006, 0.002, 0.0], abs=1e-5)
    assert correction_m(record, GPS, 2, 0, 0) == pytest.approx(-0.01)
    assert correction_m(record, GPS, 2, 90, -1e-9) == pytest.approx(-0.02)
    assert math.isnan(receiver_antenna_m(record, GPS, 1, (0.0, 0.0, 1.0), math.nan, 0.0))


def test_a_missing_band_takes_the_nearest_in_frequency():
    record, _ = receiver_antenna([made_up("A               NONE", 0.1)], "A")
    bands = [(GALILEO, 1), (BEIDOU, 2), (GALILEO, 5), (BEIDOU, 6)]
    assert [correction_m(record, *band, 0, 90) for band in bands] == pytest.approx(
        [-0.1, -0.1, -0.2, -0.2]
    )


@pytest.mark.parametrize(
    ("name", "up_m", "warning"),
    [
        ("TRM59800.00     SCIS", 0.2, None),
        ("trm59800.00 scis ", 0.2, None),
        ("TRM59800.00", 0.1, None),
        ("TRM59800.00     LEIS", 0.1, "without a radome"),
        ("TRM5980", 0.0, "no calibration for antenna 'TRM5980'"),
        ("", 0.0, "not given"),
        ("ADVNULLANTENNA  NONE", 0.0, "not given"),
    ],
)
def test_names_as_streams_send_them(name, up_m, warning):
    known = [
        made_up("TRM59800.00     NONE", 0.1),
        made_up("TRM59800.00     SCIS", 0.2),
        made_up("TRM59800.00     SCIS", 0.3, serial="5117"),
    ]
    record, said = receiver_antenna(known, name)
    assert correction_m(record, GPS, 1, 0, 90) == pytest.approx(-up_m)
    assert said is None if warning is None else warning in said


def test_satellite_antennas_match_rtklib(antennas, theirs):
    records = satellite_antennas(antennas, TIME_NS)
    for satellite in map(parse_satellite, ("G01", "G02", "G05", "G13", "R07")):
        number, time = rtklib.satellite_number(satellite), rtklib.gps_time(TIME_NS)
        calibration = [c for c in theirs[1] if c.sat == number and c.ts.time < time.time][-1]
        offset_m = [calibration.off[0, axis] for axis in range(3)]
        assert records[satellite]["offset_m"][1] == pytest.approx(offset_m)
        for nadir_rad in np.radians([0.0, 3.3, 9.9, 13.8]):
            pattern_m = rtklib.array(*[0] * 8)
            rtklib.rtk.antmodel_s(calibration, nadir_rad, pattern_m)
            ours_m = satellite_pattern_m(records[satellite], 1, math.sin(nadir_rad))
            assert ours_m == pytest.approx(pattern_m[0], abs=3e-5)


def test_a_reassigned_number_gets_the_spacecraft_of_its_date():
    antennas = read_antennas(data_path("models/igs20_gps.atx.gz"), print)
    dates = ("2015-01-01", "2021-01-01")
    blocks = [satellite_antennas(antennas, parse_utc(date))["block"][17] for date in dates]
    assert blocks == [attitude.GPS_IIR, attitude.GPS_III]


def test_a_satellite_that_the_file_lacks_is_marked_and_still_usable(antennas):
    records = satellite_antennas(antennas, TIME_NS)
    absent = records[parse_satellite("E36")]
    assert not absent["known"]
    assert absent["block"] == attitude.UNKNOWN_BLOCK
    assert satellite_pattern_m(absent, 1, 0.99) == 0.0
    galileo = records[128:192]
    typical_m = np.median(galileo["offset_m"][galileo["known"], 1, 2])
    assert absent["offset_m"][1, 2] == pytest.approx(typical_m, abs=0.25)
