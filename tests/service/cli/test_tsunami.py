import json

from benchmarks import tsunami
from groundshift.quake.export.geojson import slip_geojson
from tests.service.tsunami.seas import thrust_model, write_relief
from tests.support.data import data_path, run_cli


def test_tohoku_on_slab2_at_the_gauges():
    data_path("sea")
    rows = tsunami.compare(tsunami.static_model("tohoku2011"), tsunami.NEAR, 1)
    assert len(tsunami.within_twofold(rows)) >= 9
    assert max(abs(ours.peak_s - peak_s) for ours, _, peak_s in rows) <= 240


def test_illapel_crosses_the_pacific_with_no_option(tmp_path):
    relief = data_path("sea/etopo1_6min.nc")
    (tmp_path / "slip.geojson").write_bytes(slip_geojson(tsunami.static_model("illapel2015")))
    (tmp_path / "points.csv").write_text(tsunami.PACIFIC + "Hawaii,-156.5,19.6\nAndes,-70,-31\n")
    arguments = ("--relief", relief, "--points", tmp_path / "points.csv", "-o", tmp_path / "sea")
    result = run_cli("tsunami", tmp_path / "slip.geojson", *arguments)
    assert result.returncode == 0, result.stderr
    assert "not an official warning" in result.stdout
    assert "point Hawaii: not reached in 4 h" in result.stderr
    assert "point Andes: refused: it is on land" in result.stderr
    assert {path.name for path in (tmp_path / "sea").iterdir()} == {
        *("sea_level.csv", "points.csv", "source.nc", "source.tt3", "peak.nc", "tsunami.png"),
        "forecast.json",
    }
    basin = json.loads((tmp_path / "sea/forecast.json").read_text())["points"][0]
    assert 2.6 < basin["arrival_s"] / 3600 < 3.2  # 2,100 km, at about 200 m/s
    assert 0.02 < basin["peak_m"] < 0.2


def test_under_land_there_is_no_forecast_and_it_says_why(tmp_path):
    (tmp_path / "slip.geojson").write_bytes(slip_geojson(thrust_model(180.6)))
    relief = write_relief(tmp_path / "land.nc", lambda longitude, _: 0 * longitude + 700)
    result = run_cli("tsunami", tmp_path, "--relief", relief, "-o", tmp_path / "sea")
    assert (result.returncode, "lies under land" in result.stderr) == (1, True)
    assert not (tmp_path / "sea").exists()
