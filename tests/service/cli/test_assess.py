import csv
import json

import pytest

from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.offline.assessment import assess_station
from groundshift.offline.assessment_report import as_text, summarize
from groundshift.pipeline.files.inputs import gather_inputs
from groundshift_streams.gnss.timescales import parse_utc
from tests.support.data import POSITIONS_M, data_path, run_cli


def test_tables_json_and_figures(tmp_path):
    files = data_path("live/aira").iterdir()
    result = run_cli("assess", *files, "--position", *POSITIONS_M["aira"], "-o", tmp_path, "--json")
    summary = json.loads(result.stdout)
    assert summary == json.loads((tmp_path / "assessment.json").read_text())
    assert (summary["version"], len(summary["schemes"]), summary["skipped"]) == (1, 9, {})
    best = summary["schemes"][0]["rms"]
    assert [(row["after_s"], row["anchors"]) for row in best] == [(300, 35), (600, 30), (1200, 20)]
    assert summary["resolution"][-1]["vertical_m"] == pytest.approx(3 * best[-1]["up_m"], abs=1e-5)
    with (tmp_path / "errors.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["after_s"] == "1200")
    assert float(row["east_m"]) == best[-1]["east_m"]
    assert "Smallest displacement" in (tmp_path / "summary.txt").read_text()
    assert len((tmp_path / "spectra.csv").read_text().splitlines()) == 1 + 9 * 19
    for name in ("errors", "spectra", "waveforms"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_broadcast_only_no_position_and_a_station_that_moved():
    inputs = gather_inputs(data_path("rinex/tohoku").glob("*.11[no].gz"))
    span = {"start_ns": parse_utc("2011-03-11T05:40"), "end_ns": parse_utc("2011-03-11T05:55")}
    summary = summarize(assess_station(inputs, EngineSettings(), StationSetup(""), **span))
    assert [entry["scheme"] for entry in summary["schemes"]] == ["bobc", "bobc-lc", "bobc-l1"]
    assert [row["after_s"] for row in summary["schemes"][0]["rms"]] == [300, 600]
    assert summary["position_estimated"]
    assert any("moved at 2011-03-11T05:4" in warning for warning in summary["warnings"])
    assert "skipped: needs an SP3 file or SSR corrections" in as_text(summary)


def test_neighbours_add_the_network_method(tmp_path):
    folder = data_path("networks/netherlands")
    files = [next(folder.glob(f"{name}*")) for name in ("delf", "wsra", "CBW1")]
    command = ("assess", *files, "--stations", folder / "stations.csv", "-o", tmp_path)
    assert "with --station: DELF, WSRA" in run_cli(*command).stderr
    result = run_cli(*command, "--station", "delf", "--end", "2021-01-01T01:30", "--json")
    summary = json.loads(result.stdout)
    last = {(one["method"], one["scheme"]): one["rms"][-1] for one in summary["schemes"]}
    network, tpp = last["network", "bobc"], last["tpp", "bobc"]
    assert network["anchors"] == tpp["anchors"]
    assert all(network[axis] < tpp[axis] / 2 for axis in ("east_m", "north_m", "up_m"))
    assert (summary["station"], summary["references"]) == ("DELF", ["WSRA"])
    assert summary["resolution"][-1]["scheme"] == "network bobc"
    assert "network" in [one["method"] for one in summary["live"]]
