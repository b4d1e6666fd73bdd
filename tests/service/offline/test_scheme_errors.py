import numpy as np
import pytest

from groundshift.engine.solutions import SOLUTION
from groundshift.offline.scheme_errors import ErrorSums
from groundshift.offline.schemes import SCHEMES
from groundshift_streams.gnss.timescales import SECOND_NS


def errors_of(*series):
    sums = ErrorSums(SCHEMES[0])
    for elapsed_s, values_m in series:
        rows = np.zeros(len(elapsed_s), SOLUTION)
        rows["time_ns"], rows["displacement_m"] = elapsed_s * SECOND_NS, values_m
        sums.add(rows)
    return sums.result()


def test_each_horizon_counts_only_the_anchors_that_reach_it():
    long_s, short_s = np.arange(1201), np.delete(np.arange(700), 600)
    errors = errors_of((long_s, 3e-4 * long_s[:, None]), (short_s, -4e-4 * short_s[:, None]))
    assert errors.at(300) == (pytest.approx([0.03 * np.sqrt(12.5)] * 3), 2)
    assert errors.at(600) == (pytest.approx([0.18] * 3), 1)
    assert errors_of((short_s, 0.0)).at(1200) is None


@pytest.mark.parametrize("interval_s", [0.05, 1, 30])
def test_white_noise_has_the_power_that_theory_gives(interval_s):
    random, elapsed_s = np.random.default_rng(1), np.arange(0, 1200 + interval_s, interval_s)
    sigmas_m = np.array([0.001, 0.002, 0.005])
    errors = errors_of(
        *((elapsed_s, sigmas_m * random.normal(size=(len(elapsed_s), 3))) for _ in range(60))
    )
    assert errors.frequency_hz[0] == pytest.approx(1 / 1200)
    assert errors.power_m2_hz.mean(axis=0) == pytest.approx(2 * sigmas_m**2 * interval_s, rel=0.15)
