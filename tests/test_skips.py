import os
import subprocess
import sys

from tests.support.data import NO_DATA, NO_PROGRAM, ROOT
from tests.support.skips import explain


def test_reasons_are_grouped_by_their_remedy():
    reasons = [f"Skipped: {NO_DATA}{path}" for path in ("live/aira/ssr.rtcm3", "live", "sea/slab2")]
    lines = explain([*reasons, f"Skipped: {NO_PROGRAM}chromium", "Skipped: no namespaces"])
    assert lines[0].startswith("3 ") and lines[0].endswith(": live/ (2), sea/ (1)")
    assert "1 for want of programs: chromium (1)" in lines
    assert lines[-1] == "1: no namespaces"
    assert explain([]) == []


def test_a_run_without_the_recordings_ends_by_saying_so(tmp_path):
    environment = {**os.environ, "CI": "", "GROUNDSHIFT_TEST_DATA": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "tests/docs", "-k", "every_command"]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert f"1 for want of real recordings in {tmp_path}: live/ (1)" in result.stdout
