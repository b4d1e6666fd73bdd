"""Whose files are whose, and which row of the table is theirs."""

import io

import pytest

from groundshift.pipeline.files.inputs import sort_files
from groundshift.pipeline.files.network import of_network, several_stations
from groundshift.pipeline.files.station_table import StationTable
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import parse_utc
from groundshift_streams.rtcm.timeline import timed_chunks
from tests.support.data import data_path

DAY_NS = parse_utc("2018-07-14T23:50")


@pytest.fixture(scope="module")
def pieces():
    """Two consecutive stretches of each of two stations."""
    found = {}
    for name in ("STR1", "STR2"):
        data = io.BytesIO(data_path(f"live/stromlo/{name}.rtcm3").read_bytes()[:500_000])
        chunks = [chunk for _, chunk in timed_chunks(data, DAY_NS)]
        found[name] = b"".join(chunks[:100]), b"".join(chunks[100:200])
    return [*found["STR1"], *found["STR2"]]


def files_named(folder, pieces, names):
    paths = [folder / f"{name}.rtcm3" for name in names.split()]
    for path, data in zip(paths, pieces, strict=False):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(data)
    return sort_files(paths, DAY_NS)


def table_of(folder, text):
    (folder / "table.csv").write_text(text)
    return StationTable(folder / "table.csv")


@pytest.mark.parametrize(
    ("names", "rows", "expected"),
    [
        ("STR1.a STR1.b STR2.a STR2.b", "NONE", {"STR1": 2, "STR2": 2}),
        ("str1195x str1195y STR200AUS STR200AUS_2", "STR1 str2", {"STR1": 2, "str2": 2}),
        ("STR1.a STR1.b STR2", "STR100AUS STR200AUS STR201AUS", {"STR100AUS": 2, "STR2": 1}),
        ("S0001_a S0001_b S0002_a", "S0001 S0002 S000", {"S0001": 2, "S0002": 1}),
        ("S0001 S0002", "S0001 S0002", {"S0001": 1, "S0002": 1}),
        ("SITE1.a SITE1.b SITE2", "SITE", {"SITE1": 2, "SITE2": 1}),
        ("a/same a/other b/same", "NONE", {"other": 1}),
    ],
)
def test_files_find_their_stations(tmp_path, pieces, names, rows, expected):
    text = "station,lon,lat\n" + "".join(f"{row},149,-35\n" for row in rows.split())
    network = of_network(files_named(tmp_path, pieces, names), table_of(tmp_path, text), None)
    found = {name: len(one.inputs.observations) for name, one in network.stations.items()}
    assert found == expected
    assert list(network.skipped) == ["same"] * ("same" in names)


def test_without_a_table_consecutive_files_of_any_name_stay_one_station(tmp_path, pieces):
    assert not several_stations(files_named(tmp_path, pieces, "monday tuesday"))
    assert several_stations(files_named(tmp_path, pieces, "monday tuesday other"))


def test_a_row_gives_position_velocity_antenna_and_code(tmp_path, pieces):
    table = table_of(
        tmp_path,
        "station,lon,lat,height,epoch,ve_mm_yr,vn_mm_yr,antenna,antenna_height_m,seed_code\n"
        "STR1,149.01,-35.3155,800,2015.0,18,55,OWN,0.5,ab1\n"
        "STR2,149.01,-35.3161,,,,,,,\n",
    )
    network = of_network(files_named(tmp_path, pieces, "STR1.a STR1.b STR2"), table, "USUAL")
    one, other = (member.setup for member in network.stations.values())
    assert one.position_m == pytest.approx((-4467103, 2683039, -3666949), abs=30)
    assert (one.position_epoch_ns, one.antenna) == (parse_utc("2015-01-01"), "OWN")
    assert (one.antenna_offset_m, network.seed_codes) == ((0, 0, 0.5), {"STR1": "AB1"})
    assert (other.position_m, other.antenna) == (None, "USUAL")
    assert other.rough_position_m


def test_rows_that_differ_only_in_case_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: station delf is on line 2 too"):
        table_of(tmp_path, "station,lon,lat\nDELF,4,52\ndelf,5,52\n")
