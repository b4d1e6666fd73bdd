"""Several stations in one run."""

import csv
import json
import pickle

import numpy as np
import obspy
import pytest

import groundshift
from groundshift.offline.recordings import read_recording
from groundshift.store.samples import COLUMNS
from groundshift_streams.rtcm.framing import frame, split_frames
from groundshift_streams.rtcm.messages import EPHEMERIS_TYPES
from tests.support.data import POSITIONS_M, data_path, run_cli

DELF_M = (3924687.216, 301133.257, 5001911.148)
HOUR = {"start": "2021-01-01T00:10", "end": "2021-01-01T01:10"}


def dutch(*names):
    folder = data_path("networks/netherlands")
    return [next(folder.glob(f"{name}*")) for name in (*names, "CBW1")]


def stromlo():
    return sorted(data_path("live/stromlo").iterdir())


def table(folder, **positions_m):
    path = folder / "stations.csv"
    rows = [",".join(map(str, (name, *position_m))) for name, position_m in positions_m.items()]
    path.write_text("\n".join(["station,x_m,y_m,z_m", *rows]))
    return path


@pytest.mark.parametrize(
    "options",
    [
        {"anchor_every": 600, "detrend": 120, "method": "variometric", "scheme": "bobc-lc"},
        {"anchor": "2021-01-01T00:20", "systems": "G"},
    ],
)
def test_a_station_gets_what_it_would_alone(tmp_path, options):
    listed = table(tmp_path, delf=DELF_M, ELSE=POSITIONS_M["esbc"])
    shares = []
    network = groundshift.process_network(
        dutch("wsra", "delf"), stations=listed, progress=shares.append, **HOUR, **options
    )
    assert list(network) == ["WSRA", "delf"]
    alone = groundshift.process(dutch("delf"), position=DELF_M, station="delf", **HOUR, **options)
    assert network["delf"].samples() == alone.samples()
    assert f"{listed} has no row for WSRA" in network.warnings
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert pickle.loads(pickle.dumps(network)).summary() == network.summary()


def test_the_command_writes_what_quake_reads_and_names_bad_stations(tmp_path):
    listed = data_path("networks/netherlands/stations.csv")
    (tmp_path / "eijs0010.21o").write_bytes(b"\x00\x01 not RINEX")
    late = data_path("rinex/formats/AJAC3550.21O")
    files = [*dutch("delf", "wsra"), tmp_path / "eijs0010.21o", late]
    output, figure = tmp_path / "all.csv", tmp_path / "all.png"
    result = run_cli(
        *("process", *files, "--stations", listed, "--end", HOUR["end"]),
        *("-o", output, "--plot", figure),
    )
    assert result.returncode == 0
    assert "eijs0010.21o" in result.stderr
    assert "station AJAC is skipped" in result.stderr
    assert "2 of 3 stations" in result.stdout
    with output.open() as file:
        assert tuple(next(csv.reader(file))) == COLUMNS
    assert list(read_recording([output], listed).places) == ["DELF", "WSRA"]
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_rtcm_files_need_no_table_and_go_to_miniseed(tmp_path):
    output = tmp_path / "all.mseed"
    result = run_cli("process", *stromlo(), "--end", "2018-07-14T23:55", "-o", output, "--json")
    stations = json.loads(result.stdout)["stations"]
    assert [one["station"] for one in stations] == ["STR1", "STR2"]
    assert {trace.stats.station for trace in obspy.read(output)} == {"STR1", "STR2"}


def test_a_station_outside_the_time_is_named_and_all_outside_is_an_error():
    files = [*dutch("delf"), data_path("networks/tohoku/30900700.11o.gz")]
    network = groundshift.process_network(files, **HOUR)
    assert (len(network), list(network.skipped)) == (1, ["3090"])
    assert "station 3090 is skipped: no epoch lies between" in network.warnings[-1]
    with pytest.raises(groundshift.InputError, match="no station gave a displacement"):
        groundshift.process_network(files, end="2010-01-01")


def test_one_streams_ephemerides_serve_all_but_not_before_they_were_sent(tmp_path):
    one, other = stromlo()
    bare = tmp_path / "STR2.rtcm3"
    payloads = split_frames(other.read_bytes())
    kept = [p for p in payloads if int.from_bytes(p[:2]) >> 4 not in EPHEMERIS_TYPES]
    bare.write_bytes(b"".join(map(frame, kept)))
    listed = table(tmp_path, STR1=POSITIONS_M["STR1"], STR2=POSITIONS_M["STR2"])
    network = groundshift.process_network([one, bare], stations=listed, end="2018-07-14T23:58")
    assert len(network["STR2"]) > 200
    assert abs(network["STR2"].time[0] - network["STR1"].time[0]) <= np.timedelta64(15, "s")
    assert np.abs(network["STR2"].displacement_m[network["STR2"].good]).max() < 0.5


def by_network(files, **options):
    listed = data_path("networks/netherlands/stations.csv")
    return groundshift.process_network(files, stations=listed, method="network", **options)


def test_a_pair_corrects_itself_and_a_lone_station_says_that_it_cannot():
    pair = by_network(dutch("delf", "wsra"), anchor_every=1200, **HOUR)
    options = {"position": DELF_M, "anchor_every": 1200, **HOUR}
    tpp = groundshift.process(dutch("delf"), **options)
    assert pair.references == {"DELF": ("WSRA",), "WSRA": ("DELF",)}
    np.testing.assert_array_equal(pair["DELF"].anchor, tpp.anchor)
    assert np.linalg.norm(pair["DELF"].displacement_m) < np.linalg.norm(tpp.displacement_m) / 3
    assert "network_corrected" in pair["DELF"].samples()[-1].flags
    assert not any("equals TPP" in warning for warning in pair.warnings)
    for lone in (
        by_network(dutch("delf"), **HOUR),
        groundshift.process(dutch("delf"), method="network", **options),
    ):
        assert any("equals TPP" in warning for warning in lone.warnings)


def test_a_network_series_from_a_later_anchor_is_the_change_since_then():
    """`assess` relies on it. An anchor before the start holds too."""
    files, end = dutch("delf", "wsra"), "2021-01-01T00:40"
    early = by_network(files, anchor="2021-01-01T00:10", start="2021-01-01T00:15", end=end)["DELF"]
    same_start = "2021-01-01T00:09:30"  # where the first run began, for its anchor
    late = by_network(files, anchor="2021-01-01T00:20", start=same_start, end=end)["DELF"]
    assert early.anchor[0] < np.datetime64("2021-01-01T00:10") < early.time[0]
    assert early.time[0] >= np.datetime64("2021-01-01T00:15")
    since_m = early.displacement_m[early.time >= late.time[0]]
    np.testing.assert_allclose(late.displacement_m, since_m - since_m[0], atol=1e-6)


def test_a_network_anchor_outside_the_data_is_refused():
    with pytest.raises(groundshift.InputError, match=r"DELF: the anchor, .* is after the last"):
        by_network(dutch("delf", "wsra"), anchor="2021-01-01T02:00", **HOUR)
