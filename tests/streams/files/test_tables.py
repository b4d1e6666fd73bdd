import csv
import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift_streams.errors import InputError
from groundshift_streams.files import tables
from groundshift_streams.files.station_lists import read_station_list
from groundshift_streams.files.tables import EAST, LATITUDE, STATION, TIME, UP, Column, read_table
from groundshift_streams.files.text import read_text
from groundshift_streams.gnss.timescales import parse_utc
from tests.support.data import data_path

COLUMNS = (TIME, STATION, LATITUDE, EAST, UP.optional())
PLAIN = """time,station,latitude,east_m
2011-03-11T05:45:25Z,0550,38.3012,5.243
2011-03-11T05:45:26Z,Viña,-33.5,-0.0125
"""
ROWS = PLAIN.split("\n", 1)[1]
SAVED = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 unmarked": PLAIN.encode("utf-16-be"),
    "UTF-32": PLAIN.encode("utf-32"),
    "code page": PLAIN.encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode("utf-16")),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "semicolons": "sep=;\n" + PLAIN.replace(",", ";"),
    "tabs and decimal commas": PLAIN.replace(",", "\t").replace(".", ","),
    "aligned": "# " + PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "title": "Time, station and latitude of things\n\n" + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n,,,\n"),
    "trailing delimiters": PLAIN.replace("\n", ",,\n"),
    "repeated header": PLAIN.replace("5.243\n", "5.243\ntime,station,latitude,east_m\n"),
    "aliases": "Time (UTC),SITE,Lat [°N],dE\n" + ROWS,
    "millimetres": PLAIN.replace("east_m", "East (mm)")
    .replace("5.243", "5243")
    .replace("-0.0125", "\u221212.5"),
    "units in a row": PLAIN.replace("east_m\n", "east\nUTC,,deg,cm\n")
    .replace("5.243", "524.3")
    .replace("-0.0125", "-1.25"),
    "units repeated": PLAIN.replace("east_m\n", "east_m\n,,°,[m]\n").encode("cp1252"),
    "wide digits": PLAIN.replace("5.2", "\uff15\uff0e\uff12"),
    "fenced": f"```csv\n{PLAIN}```",
    "thousands": PLAIN.replace("east_m", "east_mm")
    .replace("5.243", '"5,243.0"')
    .replace("-0.0125", "-12.5"),
    "note over two lines": PLAIN.replace("_m\n", "_m,note\n").replace("243", '243,"a\nb"'),
    "guarded zeros": PLAIN.replace("0550", '"=""0550"""'),
    "space and no zone": PLAIN.replace("T", " ").replace("Z", ""),
    "offset": PLAIN.replace("T05", " 14").replace("Z", " +09:00"),
    "slashes": PLAIN.replace("2011-03-11T05", "2011/3/11 5").replace("Z", ""),
    "dots": PLAIN.replace("2011-03-11T", "11.03.2011 "),
    "date apart": "date," + PLAIN.replace("T", ","),
}


def read(tmp_path, content, columns=COLUMNS):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, columns)


@pytest.mark.parametrize("name", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, name):
    table = read(tmp_path, SAVED[name])
    assert table.texts("station") == ["0550", "Viña"]
    assert table.numbers("latitude").tolist() == [38.3012, -33.5]
    assert table.numbers("east_m") == pytest.approx([5.243, -0.0125], abs=1e-12)
    first_ns = parse_utc("2011-03-11T05:45:25Z")
    assert table.times_ns("time").tolist() == [first_ns, first_ns + 10**9]
    assert "up_m" not in table
    assert np.isnan(table.numbers("up_m")).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (ROWS, "no header found"),
        (PLAIN.split("\n")[0], "no rows"),
        (PLAIN.replace("east_m", "east_yd"), "line 1: no column for east_m"),
        (PLAIN.replace("latitude", "east_mm,lat"), "both 'east_mm' and 'east_m'"),
        (PLAIN.replace("5.243", "5,243"), "line 2: the header has 4 cells, this row 5"),
        (PLAIN.replace("5.243", '"5,243"'), "line 2: .* decimals or thousands"),
        (PLAIN.replace(",", ";").replace("38.3", "38,3"), "line 2: .* decimals or thousands"),
        (PLAIN.replace("-33.5", "south"), "line 3: latitude: 'south' is not a number"),
        (PLAIN.replace("-33.5", "inf"), "line 3: .* not a number"),
        (PLAIN.replace("-33.5", "3_3"), "line 3: .* not a number"),
        (PLAIN.replace("_m", "_km").replace("5.243", "1e308"), "line 2: east_km: .* too large"),
        (PLAIN.replace("5.243", "1" * 65_000 + "x"), "line 2: east_m: .* not a number"),
        (PLAIN.replace("Viña", '"Viña') + ROWS * 5000, "line 3: a quotation mark is never"),
        (PLAIN.replace("Viña", ""), "line 3: station: the cell is empty"),
        (PLAIN.replace("Viña", '"Viña'), "line 3: a quotation mark"),
        (PLAIN.replace("2011-03-11T", "11/03/2011 "), "line 2: .* day first or month first"),
        (PLAIN.replace("05:45:26", "25:45:26"), "line 3: .* not a time"),
        (PLAIN.replace("east_m\n", "east_m\n,,,mm\n"), "line 2: east_m: 'mm' is not a number"),
        (PLAIN.replace("0550", "\x1b[32m0550"), "line 2: .* control character"),
        (PLAIN[:-15], "line 3: .* this row 2"),
        (gzip.compress(PLAIN.encode())[:-12], "cut short"),
        (gzip.compress(b"x" * 10_000_000), "line 1: longer than"),
        (b"PK\x03\x04rest", "save it as CSV"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(tmp_path, content)


def test_one_plain_date_settles_the_order_of_day_and_month(tmp_path):
    table = read(tmp_path, "time\n3/12/2011 11:59:59 PM\n3/13/2011 12:00:00 AM\n", [TIME])
    assert table.times_ns("time")[1] == parse_utc("2011-03-13") == table.times_ns("time")[0] + 10**9


def test_units_convert_within_their_dimension(tmp_path):
    columns = [Column("depth_km"), Column("vs_km_s"), Column("density_g_cm3", ("rho",))]
    table = read(tmp_path, "Depth (m);Vs (m/s);rho (kg/m³)\n1500;3400;2700\n", columns)
    assert [table.numbers(column.name)[0] for column in columns] == pytest.approx([1.5, 3.4, 2.7])


@pytest.mark.parametrize(
    ("header", "sigma_m"), [("ew,ns,other", np.nan), ("ew,ns,sn", 3), ("east,north,ns", 3)]
)
def test_north_south_is_not_also_taken_for_norths_sigma(tmp_path, header, sigma_m):
    columns = (EAST, tables.NORTH, tables.SIGMA_NORTH.optional())
    table = read(tmp_path, f"{header}\n1,2,3\n", columns)
    np.testing.assert_equal([table.numbers(column.name)[0] for column in columns], [1, 2, sigma_m])


@pytest.mark.parametrize(("header", "speed_m_s"), [("other,east", np.nan), ("east_m_s,east", 1)])
def test_a_displacement_without_a_unit_is_not_also_taken_for_a_speed(tmp_path, header, speed_m_s):
    columns = (EAST, Column("east_m_s", required=False))
    table = read(tmp_path, f"{header}\n1,2\n", columns)
    np.testing.assert_equal([table.numbers(column.name)[0] for column in columns], [2, speed_m_s])


def test_cells_over_several_lines_may_lie_anywhere_in_a_long_file(tmp_path):
    note = "\n".join(["a remark, of some length"] * 10)
    rows = "".join(f'{number},"{note}"\n' for number in range(1000))
    table = read(tmp_path, "east_m,note\n" + rows, [EAST])
    assert table.numbers("east_m").tolist() == list(range(1000))
    assert table.lines.tolist() == list(range(2, 10_002, 10))


def test_limits_hold_after_decompression(tmp_path, monkeypatch):
    content = gzip.compress((PLAIN + ROWS * 5000).encode())
    monkeypatch.setattr(tables, "MAX_DISTINCT_CHARACTERS", 10)
    with pytest.raises(InputError, match="limit is 10 characters of distinct names and times"):
        read(tmp_path, content)
    monkeypatch.setattr(tables, "MAX_ROWS", 1000)
    with pytest.raises(InputError, match="limit is 1,000 rows"):
        read(tmp_path, content)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read_text(tmp_path / "table.csv", 1000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_whole_text_is_decoded(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('# Viña\r\nid = "0550"\r\n'.encode(encoding))
    assert read_text(tmp_path / "a.toml") == '# Viña\nid = "0550"\n'


@given(st.integers(0, len(PLAIN)), st.text(',;\t"\n\r#.-e0 \x00é', max_size=8))
def test_damage_gives_a_table_or_a_message(tmp_path_factory, at, inserted):
    try:
        table = read(tmp_path_factory.mktemp("fuzz"), PLAIN[:at] + inserted + PLAIN[at:])
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert len(table.texts("station")) == len(table.numbers("east_m")) == len(table)


def test_real_displacements_equal_the_csv_modules_reading():
    path = data_path("quakes/ridgecrest2019/displacement.csv.gz")
    with gzip.open(path, "rt") as file:
        rows = list(csv.DictReader(file))
    table = read_table(path, (TIME, STATION, EAST))
    assert table.texts("station") == [row["station"] for row in rows]
    assert table.numbers("east_m").tolist() == [float(row["east_m"]) for row in rows]
    assert table.times_ns("time")[-1] == parse_utc(rows[-1]["time"])
    assert table.lines[-1] == len(rows) + 1


def test_station_lists_keep_zeros_and_leave_blanks_unknown(tmp_path):
    path = tmp_path / "stations.csv"
    path.write_text("Site;Name;Lon;Lat;URL\n0550;Oshika;241,5;38,3;tcp://a:1\n0551;;;;\n")
    first, second = read_station_list(path)
    assert (first.name, first.longitude_deg, first.height_m) == ("0550", -118.5, None)
    assert (first.url, second.url, second.latitude_deg) == ("tcp://a:1", None, None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("station,lon,lat\nA,38.3,141.5", "line 2: .* swapped"),
        ("station,x,y,z\nA,-3530.1,4118.7,3344.0", "6 km from the Earth's centre"),
        ("station,x,y,z\nA,-3530186,,3344036", "all of x_m"),
        ("station,lon,lat\nA,1,2\nA,1,2\nA,1,3", "line 4: station A is on line 2"),
    ],
)
def test_impossible_stations_are_refused(tmp_path, content, message):
    (tmp_path / "stations.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_station_list(tmp_path / "stations.csv")
