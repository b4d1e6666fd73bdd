"""Measures every row, and prints the tables of docs/accuracy.md or writes them into it."""

import argparse
import re
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.accuracy import archive, rtklib, schemes, streams
from benchmarks.accuracy.measures import in_cm, triple
from groundshift.offline.assessment_report import HORIZONS_S
from tests.support.data import DATA, ROOT

PAGE = ROOT / "docs" / "accuracy.md"


def _markdown(header, rows):
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (header, ["---"] * len(header), *rows))


def _target(row):
    most, least = ("/".join(f"{v:g}" for v in limit or ()) for limit in (row.most, row.least))
    text = (
        f"{least} to {most}" if least and most else f"≥ {least}" if least else most and f"≤ {most}"
    )
    return text if row.met else f"{text}: **missed**"


def _table(rows):
    cells = [(r.label, f"{triple(r.measured)} {r.unit}", _target(r), r.beside) for r in rows]
    return _markdown(("Measure", "Groundshift", "Target", "Beside it"), cells)


def _scheme_table():
    every, gps = (schemes.assess_esbc(systems).schemes for systems in ("GRECJ", "G"))
    cells = [
        (
            errors.scheme.label,
            *(triple(in_cm(errors.at(after_s)[0])) for after_s in HORIZONS_S),
            triple(in_cm(alone.at(HORIZONS_S[-1])[0])),
            schemes.PAPER[errors.scheme.label],
        )
        for errors, alone in zip(every, gps, strict=True)
    ]
    horizons = (f"{after_s // 60} min" for after_s in HORIZONS_S)
    return _markdown(("Scheme", *horizons, "20 min, GPS alone", "The paper, 20 min"), cells)


def _archive_rows():
    with tempfile.TemporaryDirectory() as folder:
        peer = rtklib.comparisons(Path(folder))
    return [
        replace(measure(), beside=peer[measure]) if measure in peer else measure()
        for measure in (*archive.TARGET_ROWS, *archive.OTHER_ROWS)
    ]


SECTIONS = {
    "streams": streams.still_stations,
    "motion": streams.added_motion,
    "archive": _archive_rows,
    "fixing": lambda: [measure() for measure in archive.FIXING_ROWS],
    "drifts": schemes.broadcast_drifts,
    "sigmas": lambda: [measure() for measure in archive.SIGMA_ROWS.values()],
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--only", choices=[*SECTIONS, "schemes"], action="append", help="a table")
    parser.add_argument("--write", action="store_true", help="update docs/accuracy.md")
    arguments = parser.parse_args()
    names = arguments.only or [*SECTIONS, "schemes"]
    if not DATA.is_dir():
        parser.error(f"the recordings are not in {DATA}; set GROUNDSHIFT_TEST_DATA")
    if "archive" in names and not shutil.which("rnx2rtkp"):
        parser.error("RTKLIB's rnx2rtkp is not installed (Debian: apt install rtklib)")
    missed = 0
    for name in names:
        rows = SECTIONS[name]() if name in SECTIONS else []
        table = _table(rows) if rows else _scheme_table()
        missed += sum(not row.met for row in rows)
        print(table, flush=True)
        if arguments.write:
            place = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
            PAGE.write_text(re.sub(place, table, PAGE.read_text("utf-8"), count=1), "utf-8")
    return f"{missed} targets were missed" if missed else 0


if __name__ == "__main__":
    sys.exit(main())
