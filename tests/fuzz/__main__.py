"""Coverage-guided fuzzing of the parsers, with numba's bounds checks on.

    python -m tests.fuzz                       every target, ten minutes each
    python -m tests.fuzz rtcm --seconds 60
    python -m tests.fuzz rtcm --replay FILE    run one saved input again

An input that crashes, hangs or breaks a promise is saved in the findings folder.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.data import ROOT

TARGETS = ("rtcm", "ntrip", "rinex", "products", "tables", "pipeline")


def _arguments():
    parser = argparse.ArgumentParser(
        "python -m tests.fuzz", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--runs", type=int, default=-1, help="stop after this many inputs")
    parser.add_argument("--seed", type=int, default=0, help="0 picks one")
    parser.add_argument("--findings", type=Path, default=ROOT / "build" / "fuzz")
    parser.add_argument("--replay", type=Path)
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"no target {', '.join(unknown)}; choose from {', '.join(TARGETS)}")
    return arguments


def _fuzz(target, arguments):
    options = [
        f"-max_total_time={arguments.seconds}",
        f"-runs={arguments.runs}",
        f"-seed={arguments.seed}",
        f"-artifact_prefix={arguments.findings.resolve() / target}-",
        "-timeout=60",
        "-rss_limit_mb=3000",
        "-max_len=16384",
        "-reload=0",
    ]
    with tempfile.TemporaryDirectory() as folder:
        inputs = arguments.replay.resolve() if arguments.replay else Path(folder, "corpus")
        result = subprocess.run(
            [sys.executable, "-m", "tests.fuzz.harness", target, folder, *options, inputs],
            # Kernels that count their blocks must stay out of the usual cache.
            env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "GROUNDSHIFT_CACHE_DIR": folder},
            cwd=ROOT,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    if result.returncode:
        print(f"{target}: FAILED", *result.stdout.splitlines()[-40:], sep="\n", flush=True)
    elif done := re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", result.stdout):
        print(f"{target}: no fault in {done[1]} inputs, which reached {done[2]} edges", flush=True)
    else:
        print(f"{target}: no fault", flush=True)
    return result.returncode == 0


def main():
    arguments = _arguments()
    arguments.findings.mkdir(parents=True, exist_ok=True)
    passed = [_fuzz(target, arguments) for target in arguments.targets or TARGETS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
