"""A short version of benchmarks/honesty: one real recording for each kind of bad day."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.honesty import added, moved, runs, still
from benchmarks.honesty.runs import ALL, good, of_method, solve
from groundshift.engine.solutions import Flag, Method, Orbits
from groundshift_streams.gnss.observations import EpochBatch
from tests.support.data import data_path

HOUR_S = 3600


@pytest.fixture(autouse=True)
def recordings():
    data_path("sky")


@pytest.mark.parametrize("name", ["belem", "nyalesund-gps", "ACOR", "zimmerwald", "tokyo"])
def test_a_still_station_is_as_good_as_it_says(name):
    assert [str(one) for one in still.measure(name) if one.misses] == []


def test_correction_updates_start_no_hold():
    assert not (solve("tokyo").solutions["flags"] & Flag.HELD).any()


def test_sparse_clocks_are_named():
    assert "final clocks are 15 min apart" in " ".join(solve("zimmerwald").warnings)


@pytest.mark.parametrize("name", ["esbc_l1_l2c", "esbc_l1_l5"])
def test_a_second_band_on_few_satellites_is_no_worse_than_none(name):
    both, first = (solve(name, settings={"single_frequency": one}) for one in (False, True))
    worst_m = [np.abs(run.solutions["displacement_m"]).max() for run in (both, first)]
    assert worst_m[0] <= worst_m[1] < 0.08
    assert both.engine.report(both.station).position_source == "configured"


def test_five_final_satellites_do_not_displace_the_broadcast_ones(monkeypatch):
    inputs = runs.inputs_of("ublox")
    seen = [point.satellite for point in solve("ublox").engine.sky(0) if point.satellite[0] == "G"]
    kept = [int(name[1:]) - 1 for name in seen[:5]]
    orbits = []
    for file in inputs.orbits:
        positions_m = np.full_like(file.positions_m, np.nan)
        positions_m[:, kept] = file.positions_m[:, kept]
        orbits.append(replace(file, positions_m=positions_m))
    monkeypatch.setattr(runs, "inputs_of", lambda _: replace(inputs, orbits=orbits))
    assert (solve("ublox").solutions["orbits"] == Orbits.BROADCAST).all()


def test_systems_at_different_rates_are_all_used():
    mixed, whole = (solve(name).solutions for name in ("tokyo_gps_1s_others_5s", "tokyo"))
    assert np.median(mixed["satellites"]) == np.median(whole["satellites"])
    assert (mixed["orbits"] == Orbits.SSR).mean() > 0.9
    assert np.abs(of_method(mixed, Method.TPP)["displacement_m"]).max() < 0.09


@pytest.mark.parametrize("ramp_m", [(0, 0, 0), (0.3, 0, 0), (0, 0, 0.3)])
def test_minutes_without_the_second_band_neither_make_nor_lose_motion(ramp_m):
    assert np.abs(moved.second_band_lost(np.array(ramp_m))).max() < 0.03


def test_rounded_time_tags_are_blamed_and_not_the_position():
    run = solve("tlse_rounded_tags")
    assert run.solutions["flags"][-1] & Flag.TIME_TAGS_WRONG
    assert np.abs(good(run.solutions)["displacement_m"]).max() < 0.035
    assert run.engine.report(run.station).position_source == "configured"


@pytest.mark.parametrize("epoch", [0, 1, 60])
@pytest.mark.parametrize("size_m", [30.0, 2000.0])
def test_one_epoch_of_codes_from_elsewhere_does_not_replace_the_position(epoch, size_m):
    wrong_ns = moved.after_ns("tlse", epoch)
    shift = added.with_motion(
        "tlse", lambda time_ns: np.array([size_m * (time_ns == wrong_ns), 0, 0])
    )

    def alter(batch):
        observations = batch.observations.copy()
        observations["code_m"] = shift(batch).observations["code_m"]
        return EpochBatch(batch.epochs, observations)

    run = solve("tlse", alter=alter)
    assert not (run.solutions["flags"] & Flag.APPROXIMATE_POSITION).any()
    assert len(good(run.solutions)) > 0.9 * len(run.solutions)
    assert np.abs(good(run.solutions)["displacement_m"]).max() < 0.1


@pytest.mark.parametrize(("name", "most_left_m"), [("esbc", 0.05), ("DELF", np.inf)])
def test_motion_in_an_outage_comes_back_or_stays_in_the_sigma(name, most_left_m):
    for known, offset_m in ((True, (0.1, -0.11, 0.0)), (False, (-0.6, 0.3, 0.7))):
        one = moved.outage(name, known, 9 * HOUR_S, 600, np.array(offset_m))
        assert one.beyond_share <= 0.02 and one.good_after_s < HOUR_S, one
        assert one.left_m < most_left_m, one


def test_a_position_in_another_datum_is_no_motion_after_an_early_outage():
    wrong_m = tuple(np.add(ALL["esbc"].position_m, (0.5, -0.5, -0.37)))
    one = moved.outage("esbc", True, 300, 180, np.zeros(3), position_m=wrong_m)
    assert one.beyond_share == 0 and one.left_m < 0.05, one


def test_another_antenna_without_a_message_starts_anew():
    start_ns = moved.after_ns("STR2", 500)
    motion = added.with_motion("STR2", added.ramp(start_ns, 1, np.array([60.0, 35, 0])))
    run = solve("STR2", alter=added.together(added.with_outage(start_ns, 2), motion))
    assert np.abs(good(run.solutions)["displacement_m"]).max() < 0.3
    assert good(run.solutions)["time_ns"][-1] == run.solutions["time_ns"][-1]
    assert "started anew" in " ".join(run.warnings)


@pytest.mark.parametrize("known", [True, False])
def test_ppp_keeps_creep(known):
    kept, step_m = moved.creep("esbc", known)
    assert kept >= 0.9 and step_m < 0.05


def test_small_steps_of_a_declared_earthquake_leave_their_offsets():
    assert (moved.small_steps("ZIMM", True, count=4) > 0.1).all()
