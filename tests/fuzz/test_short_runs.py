import subprocess
import sys

import pytest

from tests.support.data import ROOT, data_path


@pytest.mark.parametrize("target", ["rtcm", "ntrip", "rinex", "products", "tables"])
def test_a_short_seeded_run_finds_nothing(target, tmp_path):
    pytest.importorskip("atheris")
    data_path("rtcm")
    options = ["--runs=1500", "--seed=1", f"--findings={tmp_path}"]
    command = [sys.executable, "-m", "tests.fuzz", target, *options]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "no fault in 1500 inputs" in result.stdout
