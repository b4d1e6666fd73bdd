"""Speed, latency and memory, beside RTKLIB and pyrtcm on the same data.

    python -m benchmarks --write-docs           everything: about 27 minutes on an idle machine
    python -m benchmarks --quick                short, small runs of the same
    python -m benchmarks peers methods --json results.json
    python -m benchmarks national --method network --seconds 60

Exits with 1 if a part could not be measured. A missed target is reported, and is no error.
"""

import argparse
import compileall
import dataclasses
import json
import sys
import tempfile
import traceback
from pathlib import Path

from benchmarks.speed import pages, report
from benchmarks.speed.measuring import describe_machine
from benchmarks.speed.parts import FULL, PARTS, QUICK
from groundshift.engine.solutions import METHOD_NAMES
from tests.support.data import DATA, ROOT


def _arguments():
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true", help="a tenth of the stations, briefly")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also save all results")
    parser.add_argument("--method", choices=METHOD_NAMES, help="of the live runs, in place of tpp")
    parser.add_argument("--seconds", type=int, help="of the long live runs, in place of 600")
    parser.add_argument(
        "--write-docs",
        action="store_true",
        help="replace these parts in benchmarks/results.json, and rewrite the docs' tables",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    if arguments.seconds is not None and not 0 < arguments.seconds <= FULL.long_s:
        parser.error(f"--seconds must be from 1 to {FULL.long_s}")
    if arguments.write_docs and (arguments.method or arguments.seconds):
        parser.error("the docs' tables are of the usual runs; leave out --method and --seconds")
    if not DATA.is_dir():
        parser.error(f"no recordings in {DATA}; set GROUNDSHIFT_TEST_DATA")
    return arguments


def main():
    arguments = _arguments()
    for folder in ("service", "streams"):  # as installing does; start-up would pay for it otherwise
        compileall.compile_dir(ROOT / folder, quiet=1)
    plan = QUICK if arguments.quick else FULL
    plan = dataclasses.replace(
        plan, method=arguments.method or plan.method, long_s=arguments.seconds or plan.long_s
    )
    results, failed = {"machine": describe_machine()}, False
    for name in [name for name in PARTS if name in (arguments.parts or PARTS)]:
        print(f"Measuring {name}", file=sys.stderr, flush=True)
        try:
            with tempfile.TemporaryDirectory() as folder:
                results[name] = PARTS[name](Path(folder), plan)
        except Exception:  # the other parts are still worth their half hour
            traceback.print_exc()
            results[name], failed = None, True
        if arguments.json:
            arguments.json.write_text(json.dumps(results, indent=1) + "\n")
        if arguments.write_docs:
            pages.update(results)
    print("\n\n".join(filter(None, (table(results) for table in report.TABLES.values()))))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
