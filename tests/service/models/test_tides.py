import math

import numpy as np
import pyhardisp
import pytest

from groundshift.models.geodesy import ecef_m, geodetic, local_axes
from groundshift.models.loading import LOADING, ocean_loading_m, pack_loading
from groundshift.models.polar_motion import wobble_arcsec
from groundshift.models.sky import HOUR_NS, sky_for_hour, sun_moon_m
from groundshift.models.tides import pole_tide_m, solid_tide_m
from groundshift_streams.files.blq import read_ocean_loading
from groundshift_streams.gnss.products import OceanLoading
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from tests.service.models import rtklib
from tests.support.data import POSITIONS_M, data_path

# The second test case of the IERS routine HARDISP: Reykjavik, every third hour of 2009-06-25.
REYKJAVIK = OceanLoading(
    "REYK",
    1e-5
    * np.array(
        [
            [2359, 1481, 448, 419, 273, 33, 88, 5, 81, 34, 34],
            [514, 280, 89, 78, 106, 74, 35, 18, 4, 1, 3],
            [209, 77, 51, 21, 151, 66, 47, 19, 14, 8, 6],
        ]
    ),
    np.array(
        [
            [78.5, 102.3, 76.3, 104.1, -52.0, -160.4, -52.6, -128.0, -174.8, -175.7, -178.1],
            [54.2, 93.8, 38.9, 96.9, 2.3, -12.5, 3.1, -31.6, -144.4, -122.6, -173.5],
            [156.2, -167.1, 141.9, -164.9, 155.9, 178.7, 155.6, -168.5, 177.7, 178.7, 179.7],
        ]
    ),
)
REYKJAVIK_UP_SOUTH_WEST_MM = [
    (-26.799, -0.581, -4.764),
    (27.166, -0.516, 5.196),
    (31.016, 2.290, 2.531),
    (-18.559, 0.586, -6.015),
    (-26.579, -4.114, -1.969),
    (18.492, -3.477, 8.446),
    (25.972, 2.101, 5.508),
    (-21.034, 3.733, -6.421),
]


def sun_and_moon_m(time_ns):
    return sun_moon_m(sky_for_hour(time_ns // HOUR_NS), time_ns)


def rtklib_tide_enu_m(position_m, time_ns, option, pole_arcsec=(0.0, 0.0)):
    rtk, tide_m = rtklib.rtk, rtklib.array(0, 0, 0)
    pole, rows = rtk.erp_t(), rtk.Arr1Derpd_t(1)
    rows[0].xp, rows[0].yp = (math.radians(angle / 3600) for angle in pole_arcsec)
    pole.data, pole.n = rows, 1
    utc = rtk.gpst2utc(rtklib.gps_time(time_ns))
    rtk.tidedisp(utc, rtklib.array(*position_m), option, pole, rtklib.array(*[0] * 66), tide_m)
    return np.array(local_axes(*geodetic(position_m)[:2])) @ rtklib.values(tide_m)


def test_solid_tide_gives_the_iers_values_to_a_tenth_of_a_millimetre(iers):
    assert len(iers["solid_tide"]) == 3
    for case in iers["solid_tide"]:
        given = case["inputs"]
        time_ns = parse_utc("{year}-{month:02}-{day:02}".format(**given["date_utc"]))
        vectors_m = (tuple(given[name]["values"]) for name in ("xsta_m", "xsun_m", "xmon_m"))
        expected_m = case["expected"]["dxtide_m"]["values"]
        assert solid_tide_m(*vectors_m, time_ns) == pytest.approx(expected_m, abs=1e-4)


@pytest.mark.parametrize("station", ["esbc", "STR1", "ccj2"])
def test_solid_tide_with_our_sun_and_moon_follows_rtklib_through_a_day(station):
    """RTKLIB keeps only K1 of the frequency terms; the next two are 1.7 and 1.2 mm."""
    position_m = POSITIONS_M[station]
    axes = np.array(local_axes(*geodetic(position_m)[:2]))
    for hours in np.arange(0.0, 25.0, 1.7):
        time_ns = parse_utc("2026-05-22") + round(hours * HOUR_NS)
        ours_m = axes @ solid_tide_m(position_m, *sun_and_moon_m(time_ns), time_ns)
        assert ours_m == pytest.approx(rtklib_tide_enu_m(position_m, time_ns, 1), abs=3e-3)


def test_the_moon_covers_the_sun_at_a_total_eclipse():
    """Greatest eclipse of 2017-08-21, at 36.97 N, 87.67 W."""
    observer_m = ecef_m(math.radians(36.97), math.radians(-87.67), 0.0)
    sun, moon = np.subtract(sun_and_moon_m(parse_utc("2017-08-21 18:25:32")), observer_m)
    apart_rad = math.acos(sun @ moon / np.linalg.norm(sun) / np.linalg.norm(moon))
    assert math.degrees(apart_rad) < 0.015  # light time, which we leave out, makes 0.006


def test_neighbouring_hours_agree_where_they_overlap():
    hour = parse_utc("2026-05-22") // HOUR_NS
    for seconds in (-300, 0, 300):
        time_ns = hour * HOUR_NS + seconds * SECOND_NS
        old, new = (sun_moon_m(sky_for_hour(each), time_ns) for each in (hour - 1, hour))
        for old_m, new_m in zip(old, new, strict=True):
            assert math.dist(old_m, new_m) < 1e-8 * math.hypot(*old_m)


def test_pole_tide_matches_rtklib_given_the_observed_pole():
    """IERS Bulletin A for 2020-06-25: x = 0.1554, y = 0.4344 arcseconds."""
    time_ns = parse_utc("2020-06-25")
    for position_m in POSITIONS_M.values():
        theirs_m = rtklib_tide_enu_m(position_m, time_ns, 4, (0.1554, 0.4344))
        assert np.linalg.norm(theirs_m) > 5e-4
        assert pole_tide_m(*geodetic(position_m)[:2], time_ns) == pytest.approx(theirs_m, abs=2e-4)


def test_polar_motion_is_continuous_before_during_and_after_its_table():
    times_ns = range(parse_utc("1990-01-01"), parse_utc("2035-01-01"), 24 * HOUR_NS)
    wobbles = np.array([wobble_arcsec(time_ns) for time_ns in times_ns])
    assert np.abs(np.diff(wobbles, axis=0)).max() < 0.006
    assert 0.1 < np.abs(wobbles[-400:]).max() < np.abs(wobbles).max() < 0.35


def test_ocean_loading_gives_the_iers_hardisp_values():
    record = pack_loading(REYKJAVIK)
    for index, (up_mm, south_mm, west_mm) in enumerate(REYKJAVIK_UP_SOUTH_WEST_MM):
        loading_m = ocean_loading_m(record, parse_utc("2009-06-25") + 3 * index * HOUR_NS)
        assert np.multiply(loading_m, 1e3) == pytest.approx((-west_mm, -south_mm, up_mm), abs=0.1)


def test_the_largest_real_loading_follows_pyhardisp_years_from_the_records_epoch():
    entries = read_ocean_loading(data_path("models/OceanLoading.blq.gz"), print)
    loading = max(entries, key=lambda entry: entry.amplitudes_m[0, 0])
    theirs = pyhardisp.HardispComputer()
    theirs.read_blq_format(loading.amplitudes_m, loading.phases_deg)
    up_m, south_m, west_m = theirs.compute_ocean_loading(2040, 5, 22, 0, 0, 0, 360, 3600.0)
    record, start_ns = pack_loading(loading), parse_utc("2040-05-22")
    ours_m = np.array([ocean_loading_m(record, start_ns + hour * HOUR_NS) for hour in range(360)])
    assert np.abs(ours_m).max() > 0.05
    assert ours_m == pytest.approx(np.column_stack([-west_m, -south_m, up_m]), abs=2.5e-3)


def test_an_empty_record_is_no_loading():
    assert ocean_loading_m(np.zeros(1, LOADING)[0], 10**18) == (0.0, 0.0, 0.0)
