"""The safety net catches what it is for."""

import copy
import shutil

import numpy as np
import pytest

from benchmarks.compare.__main__ import compare
from benchmarks.compare.cases import all_cases
from benchmarks.compare.differences import difference_of
from benchmarks.compare.versions import CannotRun, export, results
from benchmarks.recordings import RECORDINGS
from tests.support.data import DATA, ROOT, data_path

SERIES, SLIP = "sky/moving/tpp", "quakes/gorkha2015/invert"
# Appended to a copy of the package, it moves every sample by twice the tolerance.
NUDGE = """
_process = __getattr__("process")
def process(*files, **options):
    result = _process(*files, **options)
    result.displacement_m[:] += 2e-5
    return result
"""


def cases(*names):
    data_path("sky")
    by_name = {case.name: case for case in all_cases()}
    return [by_name[name] for name in names]


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    """A stand-in for an exported commit: today's source, with its results cached beside it."""
    folder = tmp_path_factory.mktemp("baseline")
    for package in ("service", "streams"):
        (folder / package).symlink_to(ROOT / package)
    found = list(results(folder, cases(SERIES, SLIP), folder / "results"))
    return folder, dict(zip((SERIES, SLIP), found, strict=True))


def test_a_changed_source_is_caught_and_the_cached_side_is_not_run_again(
    baseline, tmp_path, capsys
):
    for package in ("service", "streams"):
        shutil.copytree(ROOT / package, tmp_path / package)
    with (tmp_path / "service" / "groundshift" / "__init__.py").open("a") as file:
        file.write(NUDGE)
    cached = {path: path.stat().st_mtime_ns for path in (baseline[0] / "results").iterdir()}
    assert compare(baseline[0], tmp_path, cases(SERIES, SLIP)) == 1
    series, slip = capsys.readouterr().out.splitlines()
    assert series.startswith("CHANGED")
    assert "displacement 0.0200 mm, sigma 0.0000 mm" in series
    assert slip.startswith("same")
    assert cached == {path: path.stat().st_mtime_ns for path in cached}


@pytest.mark.parametrize(
    ("column", "change", "changed"),
    [
        ("displacement_m", lambda value: value + 0.9e-5, False),
        ("displacement_m", lambda value: value - 1.1e-5, True),
        ("sigma_m", lambda value: value + 1.1e-5, True),
        ("velocity_m_s", lambda value: value + 1.1e-5, True),
        ("velocity_m_s", lambda value: np.nan, True),
        ("flags", lambda value: value + "clock_jump", True),
        ("quality", lambda value: "good" if value == "suspect" else "suspect", True),
        ("time", lambda value: value + np.timedelta64(1, "ms"), True),
    ],
)
def test_one_altered_sample(baseline, column, change, changed):
    old = baseline[1][SERIES]
    new = copy.deepcopy(old)
    new["series"][column][100] = change(new["series"][column][100])
    assert difference_of(old, new).changed == changed


def test_a_value_or_key_that_goes_is_a_change_and_a_key_that_comes_is_not(baseline):
    old = baseline[1][SLIP]
    model = old["files"]["result.json"]

    def changed(other):
        return difference_of(old, old | {"files": old["files"] | {"result.json": other}}).changed

    assert changed(model | {"magnitude": model["magnitude"] + 0.001})
    assert changed({key: model[key] for key in model if key != "magnitude"})
    assert not changed(model | {"another": 1})


def test_a_refusal_is_a_result_and_a_crash_never_passes(baseline):
    solved, refusal, crash = baseline[1][SERIES], {"refusal": "no orbits"}, {"crash": "KeyError"}
    assert not difference_of(refusal, refusal).changed
    for pair in (solved, refusal), (refusal, solved), (refusal, {"refusal": "?"}), (crash, crash):
        assert difference_of(*pair).changed


def test_the_installed_package_never_stands_in_for_a_missing_source(tmp_path):
    with pytest.raises(CannotRun, match="not imported from"):
        next(results(tmp_path, cases(SERIES), tmp_path / "results"))
    with pytest.raises(CannotRun, match="no-such-commit"):
        export("no-such-commit", tmp_path)


def test_every_set_has_a_case():
    data_path("quakes")
    names = {case.name.rpartition("/")[0] for case in all_cases()}
    covered = names | {recording.set for recording in RECORDINGS.values()}
    for kind in ("live", "rinex", "sky", "networks", "quakes"):
        assert {f"{kind}/{folder.name}" for folder in (DATA / kind).iterdir()} <= covered
