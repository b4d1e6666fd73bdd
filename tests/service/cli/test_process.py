import contextlib
import csv
import json
import os
import pty
import subprocess
import sys

import numpy as np
import obspy
import pytest

from groundshift.store.samples import COLUMNS
from tests.support.data import POSITIONS_M, data_path, run_cli


def aira():
    files = data_path("live/aira/ssr.rtcm3"), data_path("live/aira/station.rtcm3")
    return ("process", *files, "--position", *POSITIONS_M["aira"])


def test_csv_miniseed_a_figure_and_a_summary(tmp_path):
    output, figure = tmp_path / "new folder" / "aira.MSEED", tmp_path / "aira.png"
    named = (*aira(), "--station", "=1+$1$")
    result = run_cli(*named, "-o", output, "--plot", figure, "--network", "jp", "--json")
    rows = list(csv.DictReader(run_cli(*named, "-o", "-").stdout.splitlines()))
    summary = json.loads(result.stdout)
    assert tuple(rows[0]) == COLUMNS
    assert (rows[0]["station"], summary["station"]) == ("'=1+$1$", "=1+$1$")
    assert (summary["samples"], summary["end"]) == (len(rows), "2026-05-22T15:02:42Z")
    assert figure.read_bytes().startswith(b"\x89PNG")
    (east,) = obspy.read(output).select(network="JP", channel="??E")
    assert east.stats.starttime == obspy.UTCDateTime(rows[0]["time"])
    np.testing.assert_allclose(east.data / 1e6, [float(row["east_m"]) for row in rows], atol=1e-9)


def test_a_terminal_gets_a_progress_bar(tmp_path):
    reading, writing = pty.openpty()
    command = [sys.executable, "-m", "groundshift", *map(str, aira()), "-o", tmp_path / "a.csv"]
    shown = b""
    with subprocess.Popen(command, stderr=writing, env={**os.environ, "TERM": "xterm"}) as child:
        os.close(writing)
        with contextlib.suppress(OSError):  # how Linux ends a terminal's output
            while data := os.read(reading, 4096):
                shown += data
    os.close(reading)
    assert child.returncode == 0
    assert b"100%" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("in.txt", "-o", "out.csv"), "in.txt, line 1: not a format"),
        (("in.txt", "-o", "in.txt"), "also an input"),
        (("in.txt", "-o", "out.csv", "--plot", "a.doc"), "must end in .png"),
    ],
)
def test_bad_input_exits_with_2_and_harms_no_file(tmp_path, arguments, message):
    for name in ("in.txt", "out.csv"):
        (tmp_path / name).write_text("precious")
    result = run_cli("process", *arguments, cwd=tmp_path)
    assert result.returncode == 2
    assert message in result.stderr
    assert {path.read_text() for path in tmp_path.iterdir()} == {"precious"}
