"""A short version of benchmarks/network.py."""

import numpy as np
import pytest

from benchmarks import network
from groundshift.engine.network.corrector import correct_network
from groundshift.offline.honesty import measure_honesty
from tests.support.data import data_path


@pytest.fixture(autouse=True)
def recordings():
    data_path("networks")


def runs_of(names):
    return [network.plain_run(name) for name in names]


def test_the_dutch_stations_correct_one_another_to_a_centimetre():
    runs = runs_of(network.DUTCH)
    assert (np.array(network.error_after_cm(runs, 20)[:3]) <= (1.0, 1.0, 2.0)).all()
    for rows in network.corrected(runs)[:3]:
        own = measure_honesty(rows)
        assert (own.rms_m <= (0.015, 0.015, 0.035)).all()
        assert own.within_two_sigmas.min() >= 0.85 and own.worst_sigmas <= 5
        assert own.sigma_over_error.max() <= 3


@pytest.mark.parametrize(
    ("names", "minutes", "most_cm"),
    [
        (("DELF", "ZIMM"), 20, (1.5, 1.8, 3.5)),
        (network.STROMLO, 5, (0.5, 0.8, 1.7)),
        (network.TOHOKU, 20, (2.6, 3.6, 13.7)),
    ],
)
def test_a_pair(names, minutes, most_cm):
    """To the millimetre, as the targets are given."""
    assert (np.round(network.error_after_cm(runs_of(names), minutes)[0], 1) <= most_cm).all()


def test_the_real_offset_stays_when_both_stations_move():
    assert np.array(network.tohoku()[1]) == pytest.approx((129, -10, -40), abs=15)


def test_one_of_four_keeps_a_slow_ramp_and_passes_none_on():
    kept, leaked_m = network.ramp_figures(network.DUTCH, ["DELF"], 10 * 3600, (0.0, 0.3, 0.0))
    assert kept >= 0.9 and leaked_m < 0.03


@pytest.mark.parametrize("fault", ["slips", "freezes", "1 m off"])
def test_a_faulty_reference_harms_nobody(fault):
    runs = network.with_fault(fault)
    steps_cm, ratio = network.harm_cm(runs)
    assert max(steps_cm) < 3 and ratio < 1
    if fault == "1 m off":
        _, reports = correct_network(list(runs), [run.network_epochs for run in runs.values()])
        assert "WSRA's differ by" in " ".join(reports[0].warnings)
