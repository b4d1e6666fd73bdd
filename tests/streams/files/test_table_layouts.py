"""Angles, Japanese text, workbooks, and what a station list may hold besides positions."""

import datetime as dt
import gzip
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift_streams.errors import InputError
from groundshift_streams.files import workbooks
from groundshift_streams.files.station_lists import read_station_list
from groundshift_streams.files.tables import EAST, STATION, TIME, read_table
from groundshift_streams.files.unpacking import ignore
from groundshift_streams.gnss.timescales import parse_utc
from tests.streams.files.samples import refuse, saved
from tests.support.data import data_path


def stations(folder, text, warn=ignore, encoding="utf-8"):
    return read_station_list(saved(folder, text.encode(encoding)), warn)


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("lon;lat", "-70 39 36;-0 27"),
        ("lon;lat", "70°39'36\"W;0°27'S"),
        ("lon;lat", "70º 39\u2032 36,0\u2033 w;S 0 27.0"),
        ("lon;lat", "W70:39:36;\u22120:27:00"),
        ("lon;lat", "70d39m36sW;-0d27m00s"),
        ("lon;lat", "70-39-36W;00-27-00S"),
        ("lon;lat", "70.66 West;0.45° S"),
        ("lon;lat", "289.34E;-0.45°"),
        ("lons;lats", "-70.66;-0.45"),
        ("経度;緯度", "西経70度39分36秒;南緯0度27分"),
        ("Lon (°W);Lat (°S)", "70.66;0.45"),
        ("lon_w;Latitude (deg N)", "70 39.6;-0.45"),
        ("lon;lat\n;°W;deg S", "70.66;0.45"),
        ("lon;E/W;lat;N/S", "70.66;W;0.45;S"),
        ("lon_d;lon_m;lon_s;lat_deg;lat_min;lat_hem", "-70;39;36;0;27;S"),
        ("lon;lat;lat_min;lat_max", "-70.66;-0.45;1;2"),
    ],
)
def test_angles_as_people_write_them(tmp_path, titles, cells):
    (station,) = stations(tmp_path, f"station;{titles}\nA;{cells}\n")
    assert (station.longitude_deg, station.latitude_deg) == pytest.approx((-70.66, -0.45))


@given(st.integers(-179, 179), st.integers(0, 59), st.integers(0, 5_999_999))
def test_degrees_minutes_and_seconds_keep_their_precision(tmp_path_factory, whole, minutes, part):
    text = f"station,lon,lat\nA,{whole}°{minutes}'{part / 1e5:.5f}\",0\n"
    (station,) = stations(tmp_path_factory.getbasetemp(), text)
    size_deg = abs(whole) + minutes / 60 + part / 3.6e8
    assert station.longitude_deg == pytest.approx(np.copysign(size_deg, whole), abs=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lon,lat\nA,33.4S,70.6W", "'33.4S' is not E or W; are longitude and latitude swapped"),
        ("lon,lat\nA,-70.6W,1", "both a minus sign and a hemisphere"),
        ("Lon (W),lat\nA,-70.6,1", "both a minus sign and a hemisphere"),
        ("lon,lat\nA,70 61,1", "60 or more minutes"),
        ("lon,lat\nA,70.5 30,1", "'70.5 30' is not a number"),
        ("lon,lat\nA,1°300,1", "60 or more minutes"),
        ("lon,lat,h,epoch,ve,vn\nA,1,2,3,2020,0.4,0.2", "could be in m or mm a year"),
        ("lon,lat,h,epoch,vx,vy,vz\nA,1,2,3,2020,0.01,,0.01", "give all of vx"),
        ("lon,lat,ve (mm/yr),vn\nA,1,2,3,4", "'vn' names no unit"),
    ],
)
def test_what_could_be_read_two_ways_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"line [12]: .*{message}"):
        stations(tmp_path, f"station,{text}\n")


@pytest.mark.parametrize(
    ("name", "expected", "remark"),
    [
        ("stations_dms_spaces.csv", ("A", -70.650139, -33.452778, 520), None),
        ("stations_dms_symbols.csv", ("A", -70.650139, -33.452778, 520), None),
        ("stations_hemisphere.csv", ("A", -70.65, -33.45, 520), None),
        ("stations_hemi_in_header.csv", ("A", -85.34, 10.23, 520), None),
        ("stations_feet.csv", ("A", -105.9, 36.6, 2410.968), "above the ellipsoid"),
        ("stations_nameandcode.csv", ("SJOS", -84.1, 9.9, None), "ignored: 'name'"),
        ("stations.xlsx", ("0550", 141.5007, 38.3012, 145.25), None),
    ],
)
def test_station_lists_in_other_layouts(name, expected, remark):
    warnings = []
    first = read_station_list(data_path(f"faults/tables/{name}"), warnings.append)[0]
    found = first.name, first.longitude_deg, first.latitude_deg, first.height_m
    assert found == pytest.approx(expected, abs=1e-6)
    assert [remark in warning for warning in warnings] == [True] * bool(remark)


def test_an_antennas_name_may_be_pasted_with_hard_spaces(tmp_path):
    text = "station,antenna\nA,TRM59800.00" + "\u00a0" * 5 + "SCIS"
    assert stations(tmp_path, text)[0].antenna == "TRM59800.00     SCIS"


def test_a_remark_on_millimetres_casts_no_doubt_on_ecef_metres(tmp_path):
    (station,) = stations(tmp_path, "# good to 5 mm\nstation,x,y,z\nA,0,5528257,3170374", refuse)
    assert station.position_m == (0, 5528257, 3170374)


def test_names_that_serve_as_ids_stay_the_ids(tmp_path):
    warnings = []
    assert stations(tmp_path, "name,code\nAIRA,21742\n", warnings.append)[0].name == "AIRA"
    assert "ignored: 'code'" in warnings[0]


@pytest.mark.parametrize(
    "place", ["lon,lat,h\nA,1,2,3,90,30,0", "x,y,z\nA,1,2,3,0,5528257,3170374"]
)
def test_local_velocities_are_turned_into_ecef(tmp_path, place):
    (station,) = stations(tmp_path, f"station,Ve (mm/yr),Vn (mm/yr),Vu (mm/yr),{place}", refuse)
    expected = -1, 3 * 0.75**0.5 - 2 * 0.5, 3 * 0.5 + 2 * 0.75**0.5
    assert station.velocity_m_yr == pytest.approx(1e-3 * np.array(expected), abs=1e-8)


def test_every_ignored_column_that_holds_something_is_named(tmp_path):
    warnings = []
    stations(tmp_path, "station,Owner,,lon,lat,,date\nA,us,x,1,2,,\n", warnings.append)
    assert warnings[0].endswith("these columns are ignored: 'Owner', 'column 3', 'date'")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_shift_jis_is_told_from_windows_1252(tmp_path, pack):
    filler = "".join(f"{number},1,2\n" for number in range(1000))
    for name, encoding in (("牡鹿", "cp932"), ("Pérez\u2019s", "cp1252"), ("Ñuñoa", "cp1252")):
        path = saved(tmp_path, pack(f"station,lon,lat\n{filler}{name},1,2\n".encode(encoding)))
        assert read_station_list(path, ignore)[-1].name == name


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
            sheet.cell(sheet.max_row, 1).number_format = "0000"
    with (folder / "book").open("wb") as file:
        book.save(file)
    return folder / "book"


ROWS = [["Site", "Time", "East\n(mm)"], [550, dt.datetime(2011, 3, 11, 5, 46, 24), 5243.5]]  # noqa: DTZ001


def test_a_workbook_gives_the_one_sheet_that_has_the_columns(tmp_path):
    path = workbook(tmp_path, notes=[["From the survey"]], hidden=ROWS, data=[["Title"], [], *ROWS])
    warnings = []
    table = read_table(path, (STATION, TIME, EAST), warnings.append)
    assert (table.texts("station"), table.numbers("east_m")[0]) == (["0550"], pytest.approx(5.2435))
    assert table.times_ns("time")[0] == parse_utc("2011-03-11T05:46:24Z")
    assert warnings == [f"{path}: only the sheet 'data' is read"]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"one": ROWS, "two": ROWS}, "the sheets 'one', 'two' could each be the table"),
        ({"one": [*ROWS, ["B", None, "=1+2"]]}, "line 3: .*'=1\\+2' is not a number"),
        ({"one": [["Site", "West"], ["A", 1]]}, "line 1: no column for east_m"),
        ({}, "the file is empty"),
    ],
)
def test_a_workbook_that_cannot_be_used_says_why(tmp_path, sheets, message):
    with pytest.raises(InputError, match=message):
        read_table(workbook(tmp_path, **sheets), (STATION, EAST), ignore)


def test_a_damaged_or_huge_workbook_is_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "broken", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(InputError, match="the workbook is damaged"):
        read_table(tmp_path / "broken", [EAST])
    path = workbook(tmp_path, one=ROWS)
    for limit, message in (("MAX_CELLS", "over 5 cells"), ("MAX_WORKBOOK_BYTES", "unpacks to")):
        monkeypatch.setattr(workbooks, limit, 5)
        with pytest.raises(InputError, match=message):
            read_table(path, [EAST])
