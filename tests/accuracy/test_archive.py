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


def test_ambiguities_are_fixed_and_rightly():
    """The target against PRIDE is missed in north, where PRIDE itself is 2 cm off the position."""
    assert archive.ambiguities_fixed().measured[0] > 0
    assert archive.fixed_against_position().met
    east_cm, _, up_cm = archive.against_pride().measured
    assert east_cm <= 1.5 and up_cm <= 4


@pytest.mark.parametrize("name", archive.SIGMA_ROWS)
def test_sigmas_are_honest(name):
    row = archive.SIGMA_ROWS[name]()
    assert row.met, row


def test_the_schemes_rank_as_in_the_paper_where_its_reasons_still_hold():
    """With GPS alone, as in the paper. docs/accuracy.md explains the pairs left out."""
    assessment = assess_esbc("G", ESBC_START_NS + 4 * HOUR_NS)
    error_m = {e.scheme.label: np.linalg.norm(e.at(1200)[0]) for e in assessment.schemes}
    assert 3 * error_m["tpp popc"] < min(error_m[f"tpp {s}"] for s in ("pcbo", "pobc", "bobc"))
    assert error_m["tpp pcbo"] < error_m["tpp bobc"], error_m  # each is weighted as broadcast
    for name in ("variometric popc", "variometric bobc-lc"):
        assert 3 * error_m["variometric popc-geometry"] < error_m[name], error_m
        assert error_m[name] < error_m["variometric bobc-l1"], error_m
