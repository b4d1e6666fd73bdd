"""The targets for archived files, measured as benchmarks/accuracy measures them."""

import numpy as np
import pytest

from benchmarks.accuracy import archive
from benchmarks.accuracy.measures import ESBC_START_NS, HOUR_NS
from benchmarks.accuracy.schemes import assess_esbc
from tests.support.data import data_path


@pytest.fixture(autouse=True)
def recordings():
    data_path("rinex")


@pytest.mark.parametrize("measure", archive.TARGET_ROWS, ids=lambda measure: measure.__name__)
def test_target(measure):
    row = measure()
    assert row.most
    assert row.met, row


@pytest.mark.parametrize("name", archive.SIGMA_ROWS)
def test_sigmas_are_honest(name):
    row = archive.SIGMA_ROWS[name]()
    assert row.met, row


def test_the_schemes_rank_as_in_the_paper_where_its_reasons_still_hold():
    """With GPS alone, as in the paper. docs/accuracy.md explains the pairs left out."""
    assessment = assess_esbc("G", ESBC_START_NS + 4 * HOUR_NS)
    error_m = {e.scheme.label: np.linalg.norm(e.at(1200)[0]) for e in assessment.schemes}
    assert 3 * error_m["tpp popc"] < min(error_m[f"tpp {s}"] for s in ("pcbo", "pobc", "bobc"))
    names = ("popc-geometry", "popc", "bobc-lc", "bobc-l1")
    assert np.all(np.diff([error_m[f"variometric {name}"] for name in names]) > 0), error_m
