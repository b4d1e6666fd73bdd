"""Runs every method on every recording, and `quake` and `invert` on every earthquake, for the
working tree and for a commit. Exits with 1 where a displacement, sigma or velocity differs by more
than 0.01 mm, or any flag, quality or event at all. The commit's results are computed only once.
"""

import argparse
import re
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.compare.cases import Case, all_cases
from benchmarks.compare.differences import difference_of
from benchmarks.compare.versions import CannotRun, export, results
from groundshift_streams.jit import cache_directory
from tests.support.data import ROOT


def compare(old_source: Path, new_source: Path, cases: Sequence[Case]) -> int:
    """Prints a line for each case, and gives the number that changed."""
    changed, width = 0, max(len(case.name) for case in cases)
    with tempfile.TemporaryDirectory() as scratch:
        olds = results(old_source, cases, old_source / "results")
        news = results(new_source, cases, Path(scratch))
        for case, old, new in zip(cases, olds, news, strict=True):
            difference = difference_of(old, new)
            changed += difference.changed
            verdict = "CHANGED" if difference.changed else "same"
            print(f"{verdict:7} {case.name:{width}} {', '.join(difference.remarks)}", flush=True)
            print(new.get("crash", ""), end="", file=sys.stderr)
    return changed


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compare", description=__doc__)
    parser.add_argument("commit", help="the commit, branch or tag to compare with")
    parser.add_argument(
        "--only",
        metavar="PATTERN",
        default="",
        help="a regular expression for the cases' names, such as 'esbc/ppp|^quakes'",
    )
    parser.add_argument("--list", action="store_true", help="print the cases' names, and run none")
    arguments = parser.parse_args()
    try:
        cases = [case for case in all_cases() if re.search(arguments.only, case.name)]
        if not cases:
            parser.error(f"no case matches {arguments.only!r}; --list names them")
        if arguments.list:
            print(*(case.name for case in cases), sep="\n")
            return 0
        changed = compare(export(arguments.commit, cache_directory() / "compare"), ROOT, cases)
    except re.error as error:
        parser.error(f"--only: {error}")
    except (CannotRun, FileNotFoundError) as error:
        parser.error(str(error))
    print(f"{changed} of {len(cases)} cases changed against {arguments.commit}")
    return int(changed > 0)


if __name__ == "__main__":
    sys.exit(main())
