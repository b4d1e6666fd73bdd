"""What `import groundshift` promises, and the examples that show it."""

import inspect
import pickle
import re
import subprocess
import sys

import numpy as np
import obspy
import pytest

import groundshift
from groundshift.store.samples import COLUMNS
from tests.support.data import POSITIONS_M, ROOT, data_path

EXAMPLES = ROOT / "examples"


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.fixture(scope="module")
def result():
    files = map(str, data_path("live/aira").iterdir())
    return groundshift.process(files, position=np.array(POSITIONS_M["aira"]), station="AIRA")


def test_every_export_exists_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in set(groundshift.__all__) - {"__version__"}:
        assert inspect.getdoc(getattr(groundshift, name))
        assert f"`{name}`" in page
    assert not hasattr(groundshift, "Engine")


def test_importing_loads_nothing_heavy():
    assert "numpy" not in python("-c", "import sys, groundshift; print(*sys.modules)").split()


def test_arrays_agree_with_samples(result):
    last = result.samples()[-1]
    assert isinstance(last, groundshift.Sample)
    assert result.time[-1] == np.datetime64(last.time.removesuffix("Z"))
    assert result.displacement_m[-1] == pytest.approx(
        (last.east_m, last.north_m, last.up_m), abs=1e-6
    )
    assert result.position_m == pytest.approx(POSITIONS_M["aira"], abs=1e-4)
    assert result.good.tolist() == [sample.quality == "good" for sample in result.samples()]


def test_exports_and_results_can_be_pickled_for_another_process(result):
    for name in set(groundshift.__all__) - {"__version__"}:
        export = getattr(groundshift, name)
        assert pickle.loads(pickle.dumps(export)) is export
    assert pickle.loads(pickle.dumps(result)).samples() == result.samples()


def test_pandas(result):
    frame = result.to_pandas()
    assert (frame.index.name, *frame.columns) == COLUMNS
    assert str(frame.index[-1]) == "2026-05-22 15:02:42+00:00"
    np.testing.assert_allclose(frame["up_m_s"], result.velocity_m_s[:, 2], atol=1e-6)


def test_obspy_gets_metres_and_can_write_them(result, tmp_path):
    result.to_obspy().write(tmp_path / "again.mseed")
    (up,) = obspy.read(tmp_path / "again.mseed").select(component="Z")
    assert (up.stats.station, up.stats.endtime) == (
        "AIRA",
        obspy.UTCDateTime(2026, 5, 22, 15, 2, 42),
    )
    assert up.stats.delta == pytest.approx(30)
    np.testing.assert_allclose(up.data, result.displacement_m[:, 2], atol=1e-6)


def test_example_coseismic_offset():
    files = data_path("rinex/tohoku").glob("*.11[no].gz")
    printed = python(EXAMPLES / "coseismic_offset.py", "2011-03-11T05:46:24Z", *files)
    east_m, north_m, up_m = map(float, re.search(r"offset: (\S+) (\S+) (\S+)", printed).groups())
    assert (east_m, north_m) == pytest.approx((1.29, -0.10), abs=0.1)
    assert up_m == pytest.approx(-0.40, abs=0.3)


def test_example_obspy_and_pandas():
    printed = python(EXAMPLES / "obspy_and_pandas.py", *data_path("live/aira").iterdir())
    assert len(re.findall(r"[ENZ]: \d+\.\d mm RMS", printed)) >= 3
    assert "2026-05-22 15:00:00" in printed
