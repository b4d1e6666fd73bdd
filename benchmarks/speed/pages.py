"""Keeps the docs' tables equal to benchmarks/results.json."""

import json
import re

from benchmarks.speed.report import TABLES
from tests.support.data import ROOT

RESULTS = ROOT / "benchmarks" / "results.json"
PAGES = (ROOT / "docs" / "performance.md", ROOT / "docs" / "sizing.md")

_GENERATED = re.compile(r"(<!-- benchmarks: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def filled(page, results):
    def fill(found):
        return f"{found[1]}\n{TABLES[found[2]](results) or 'Not measured.'}\n\n{found[3]}"

    return _GENERATED.sub(fill, page)


def update(new_results):
    """Parts that were not run again keep their results."""
    results = json.loads(RESULTS.read_text()) | new_results if RESULTS.exists() else new_results
    rounded = json.loads(json.dumps(results), parse_float=lambda text: round(float(text), 3))
    RESULTS.write_text(json.dumps(rounded, indent=1) + "\n")
    for path in PAGES:
        path.write_text(filled(path.read_text("utf-8"), rounded), "utf-8")
