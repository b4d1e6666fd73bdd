import json

import pytest
from typer.testing import CliRunner

from groundshift.cli.main import build_app
from groundshift_streams.errors import InputError
from tests.support.data import data_path, run_cli

PAPER = ("--mechanism", 195, 10, 90, "--bottom-dip", 20, "--rake-range", 20)
PAPER += ("--size", 650, 300, "--patch", 10)
GORKHA = ("--hypocenter", 84.7314, 28.2305, 8.2)


def catalogue(name):
    return json.loads(data_path(f"quakes/{name}/catalogue.json").read_text())


def invoke(*arguments):
    """In this process, which saves seconds of imports."""
    words = ["invert", *map(str, arguments)]
    return CliRunner().invoke(build_app(words), words, catch_exceptions=False)


def inverted(name, folder, *options):
    start = [catalogue(name)[key] for key in ("longitude", "latitude", "depth_km")]
    offsets = data_path(f"quakes/{name}/offsets.csv")
    run = invoke(offsets, "--hypocenter", *start, *options, "-o", folder, "--json")
    assert run.exit_code == 0, run.stderr
    result = json.loads((folder / "result.json").read_text())
    assert json.loads(run.stdout) == result
    return result


def test_tohoku_on_the_papers_fault_in_a_layered_crust(tmp_path):
    layers = data_path("quakes/tohoku2011/layers.csv")
    result = inverted("tohoku2011", tmp_path, *PAPER, "--layers", layers)
    assert (result["patches"], result["stations"], result["earth"]) == (1950, 377, "layered")
    assert result["magnitude"] == pytest.approx(8.97, abs=0.1)
    assert 18 <= result["peak_slip_m"] <= 35
    assert result["variance_reduction"] >= 0.98

    features = json.loads((tmp_path / "slip.geojson").read_text())["features"]
    patches = [each["properties"] for each in features if each["properties"]["kind"] == "patch"]
    assert (patches[0]["dip_deg"], patches[-1]["dip_deg"]) == pytest.approx((10, 20), abs=0.2)
    assert (patches[0]["depth_km"], patches[-1]["depth_km"]) == pytest.approx((0, 80), abs=5)
    assert (tmp_path / "slip.png").read_bytes().startswith(b"\x89PNG")


def test_tohoku_on_slab2(tmp_path):
    result = inverted("tohoku2011", tmp_path, "--slab", data_path("quakes/tohoku2011/slab2.csv.gz"))
    assert result["geometry"] == "slab"
    assert result["magnitude"] == pytest.approx(8.97, abs=0.15)


@pytest.mark.parametrize("given", [True, False], ids=["mechanism", "moment tensor"])
@pytest.mark.parametrize("name", ["illapel2015", "gorkha2015"])
def test_sparse_networks_give_the_catalogues_magnitude(tmp_path, name, given):
    truth = catalogue(name)
    options = ("--mechanism", truth["strike"], truth["dip"], truth["rake"]) if given else ()
    result = inverted(name, tmp_path, *options)
    assert result["magnitude"] == pytest.approx(truth["magnitude"], abs=0.15)
    assert result["dip_deg"] == pytest.approx(truth["dip"], abs=10)


def test_a_station_without_coordinates_is_named_and_skipped(tmp_path):
    text = data_path("quakes/gorkha2015/offsets.csv").read_text()
    (tmp_path / "offsets.csv").write_text(text.replace("83.7433,28.805279", ","))
    run = run_cli("invert", tmp_path / "offsets.csv", *GORKHA, "-o", tmp_path / "out")
    assert run.returncode == 0
    assert "station JMSM is left out: it has no coordinates" in run.stderr
    assert "at 12 stations" in run.stdout


def test_too_few_stations_give_no_model_and_no_files(tmp_path):
    lines = data_path("quakes/gorkha2015/offsets.csv").read_text().splitlines()
    (tmp_path / "offsets.csv").write_text("\n".join(lines[:1] + lines[4:6]))
    run = run_cli("invert", tmp_path / "offsets.csv", *GORKHA, "-o", tmp_path / "out")
    assert run.returncode == 1
    assert "a model needs 4" in run.stderr
    assert not (tmp_path / "out").exists()


def test_a_fault_that_misses_the_stations_that_moved_is_blamed(tmp_path):
    options = ("--mechanism", 293, 7, 102, "--size", 1, 1, "-o", tmp_path)
    run = invoke(data_path("quakes/gorkha2015/offsets.csv"), *GORKHA, *options)
    assert run.exit_code == 1
    assert "check the hypocenter and the fault" in run.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--hypocenter", 28.2305, 84.7314, 8.2), "swapped"),
        (("--hypocenter", 84.7314, 28.2305, 8200), "depth"),
        (("--hypocenter", "nan", 28.2305, 8.2), "longitude"),
        ((*GORKHA, "--mechanism", 7, 293, 102), "strike, dip, rake"),
        ((*GORKHA, "--bottom-dip", 20), "needs a mechanism"),
    ],
)
def test_bad_options_are_explained(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        invoke(data_path("quakes/gorkha2015/offsets.csv"), *options, "-o", tmp_path)
