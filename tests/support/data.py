"""Real recordings and peer programs. Where one is absent the test skips, and CI fails."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("GROUNDSHIFT_TEST_DATA", ROOT.parent / "shared" / "data"))
NO_DATA = "real data absent: "
NO_PROGRAM = "peer program absent: "

# ITRF marker positions, from the README beside the recordings.
POSITIONS_M = {
    "aira": (-3530186.0884, 4118797.1427, 3344036.5985),
    "tokyo": (-3961905.2046, 3348992.8024, 3698212.4790),
    "STR1": (-4467103.148, 2683039.480, -3666948.821),
    "STR2": (-4467075.193, 2683011.855, -3667007.118),
    "esbc": (3582104.7678, 532590.1779, 5232755.1405),
    "tlse": (4627851.6079, 119640.3704, 4372993.7646),
    "ccj2": (-4490605.094, 3483895.065, 2884928.334),
    "tohoku": (-3959969.0881, 3234979.5604, 3799717.0318),
}


def data_path(relative):
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"{NO_DATA}{relative}")
    return path


def program(name):
    path = shutil.which(name)
    if path is None:
        pytest.skip(NO_PROGRAM + name)
    return path


def run_cli(*arguments, timeout_s=240, **options):
    """Run the command as a user does. No outcome may end in a traceback."""
    command = [sys.executable, "-m", "groundshift", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=timeout_s, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result
