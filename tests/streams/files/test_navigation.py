import pytest

from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.gnss.ephemerides import Navigation
from groundshift_streams.gnss.satellites import satellite_name
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from tests.streams.files.samples import (
    GLONASS_VALUES,
    NAVIGATION,
    kepler_values,
    navigation_header,
    navigation_record,
    refuse,
    saved,
)


def read(folder, text, warn=refuse):
    return {satellite_name(e.satellite): e for e in read_navigation(saved(folder, text), warn)}


@pytest.mark.parametrize("fifth_line", [[], [0, 1e9, 15, 0]])
def test_glonass_with_and_without_the_fifth_line(tmp_path, fifth_line):
    record = navigation_record("R05 2020 06 25 22 15 00", GLONASS_VALUES + fifth_line)
    found = read(tmp_path, navigation_header() + record + record.replace("R05", "R27"))
    assert found.keys() == {"R05", "R27"}
    assert found["R05"].toe_ns == from_gps_calendar(2020, 6, 25, 22, 15, 18)
    assert (found["R05"].iod, found["R05"].channel) == (5, -4)  # 01:15 in Moscow
    assert found["R05"].position_m == (1e7, -2e7, 1.2e7)


def test_beidou_time_and_a_toe_in_the_next_week(tmp_path):
    text = navigation_header()
    text += navigation_record("C06 2020 06 25 00 00 00", kepler_values())
    text += navigation_record("G01 2020 06 27 23 59 44", kepler_values(toe_s=0))
    found = read(tmp_path, text)
    assert found["C06"].toe_ns == found["C06"].toc_ns == from_gps_calendar(2020, 6, 25, 0, 0, 14)
    assert found["G01"].toe_ns == found["G01"].toc_ns + 16 * SECOND_NS


def test_galileo_messages_are_kept_apart(tmp_path):
    text = navigation_header()
    for name, sources in (("E01", 517), ("E02", 258)):
        text += navigation_record(f"{name} 2020 06 25 00 00 00", kepler_values(sources=sources))
    assert [e.navigation for e in read(tmp_path, text).values()] == [
        Navigation.INAV,
        Navigation.FNAV,
    ]


def test_rinex_4_skips_what_it_does_not_know(tmp_path):
    text = navigation_header("4.02") + "> NEW G01 ABCD\n    anything at all\nG01 too\n> ION G01\n"
    for name, message in (("G01", "CNAV"), ("G02", "LNAV"), ("I03", "LNAV"), ("R04", "L3OC")):
        text += f"> EPH {name} {message}\n"
        text += navigation_record(f"{name} 2020 06 25 00 00 00", kepler_values())
    assert read(tmp_path, text).keys() == {"G02"}


def test_a_cut_record_is_left_out_with_a_warning(tmp_path):
    warnings = []
    assert read(tmp_path, NAVIGATION[:-70], warnings.append).keys() == {"R05", "G01"}
    assert "line 16: the file is truncated" in warnings[0]


@pytest.mark.parametrize(
    ("name", "accuracy_m", "healthy"),
    [
        *[("G01", 2.0, True), ("G01", 4096.0, True), ("G01", 6144.0, False)],
        *[("J02", 8192.0, False), ("C06", 32767.0, False)],
        *[("E01", 3.12, True), ("E01", -1.0, False), ("E01", 255.0, False)],
    ],
)
def test_no_accuracy_prediction_is_unhealthy(tmp_path, name, accuracy_m, healthy):
    values = kepler_values()
    values[23] = accuracy_m
    text = navigation_header() + navigation_record(f"{name} 2020 06 25 00 00 00", values)
    assert read(tmp_path, text)[name].healthy == healthy


@pytest.mark.parametrize("left", [5, 7])
def test_a_record_that_lacks_lines_is_skipped(tmp_path, left):
    rows, warnings = NAVIGATION.splitlines(keepends=True), []
    text = "".join(rows[:9] + rows[17 - left :])
    assert read(tmp_path, text, warnings.append).keys() == {"R05", "G02"}
    assert f"line 8: the record has {left} lines" in warnings[0]
