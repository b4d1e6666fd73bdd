"""Simulated receivers that jump, switch signals, lose a band or lose everything."""

import numpy as np
import pytest

from groundshift.engine.solutions import Flag, Method
from groundshift.simulate.faults import ClockJump, Outage
from groundshift_streams.gnss.observations import HALF_CYCLE
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, signal_code
from tests.service.engine.rig import at, flagged, good, motion, observations_from, run

OFFSET_M = (1.5, -0.8, 0.4)


def test_a_clock_jump_in_code_and_phase_keeps_every_arc():
    outcome = run(120, faults=(ClockJump(at(60), 0),))
    assert outcome.largest_step_m() < 0.01
    assert outcome.report.counts["slips"] + outcome.report.counts["outliers"] == 0


@pytest.mark.parametrize("true_jump", [False, True], ids=["phase alone", "code alone"])
def test_a_clock_jump_in_one_observable_is_noticed_and_harmless(true_jump):
    def meddle(span, _):
        jump_m = 1e-3 * LIGHT_SPEED_M_S * (-1 if true_jump else 1)
        span.batch.observations["phase_m"][observations_from(span, 60)] += jump_m

    outcome = run(120, meddle=meddle, faults=(ClockJump(at(60), 0),) * true_jump)
    assert outcome.report.counts["clock_jumps"] == 1
    assert flagged(outcome.of(), Flag.CLOCK_JUMP).sum() == 1
    assert len(good(outcome.of())) == 120
    for method in Method:
        assert outcome.largest_step_m(method) < 0.01


def test_phases_of_unresolved_polarity_are_left_out():
    def meddle(span, _):
        rows = span.batch.observations
        chosen = observations_from(span, 40, 80) & (rows["satellite"] < SYSTEM_SIZE)
        rows["flags"][chosen] |= HALF_CYCLE
        rows["phase_m"][chosen] += 0.095 * (rows["satellite"][chosen] % 2)

    outcome = run(120, meddle=meddle)
    assert outcome.of(start=50, end=70)["satellites"].max() < outcome.of(end=30)["satellites"].min()
    assert outcome.worst_m() < 0.03


def test_a_switch_from_l2w_to_l2c_is_a_new_arc_and_no_slip():
    def meddle(span, _):
        rows = span.batch.observations
        chosen = observations_from(span, 60) & (rows["signal"] == signal_code("2W"))
        assert chosen.any() or span.end_ns <= at(60)
        rows["signal"][chosen] = signal_code("2L")
        rows["phase_m"][chosen] += 0.061

    outcome = run(120, meddle=meddle)
    assert outcome.largest_step_m() < 0.01
    assert outcome.report.counts["slips"] + outcome.report.counts["outliers"] == 0


def test_a_wrong_rate_or_one_wild_code_changes_nothing():
    def meddle(span, _):
        rows = span.batch.observations
        rows["rate_m_s"] *= -1
        rows["code_m"][
            observations_from(span, 30) & (rows["satellite"] == rows[0]["satellite"])
        ] += 3e5

    assert run(60, meddle=meddle).worst_m() < 0.02


def test_an_outage_that_keeps_lock_keeps_the_motion_in_it():
    moved = motion((100, (0, 0, 0)), (200, OFFSET_M))
    outcome = run(400, motion=moved, faults=(Outage(at(90), 0, 200, keeps_lock=True),))
    after = outcome.of(start=290)
    assert np.isnan(after["velocity_m_s"][0]).all()
    assert len(good(after)) == len(after)
    for method in Method:
        assert outcome.worst_m(method) < 0.06


@pytest.mark.parametrize("tracked_s", [1, 2, 3, 5])
def test_an_outage_in_the_first_seconds_keeps_most_arcs(tracked_s):
    """The noise of a few epochs is not the ionosphere's rate, and must not look like slips."""
    outcome = run(120, faults=(Outage(at(tracked_s), 0, 100, keeps_lock=True),))
    # The lowest few do have a fast ionosphere, which could not be learnt yet.
    assert outcome.report.counts["slips"] < outcome.of()["satellites"][0] / 7
    assert outcome.worst_m() < 0.03


@pytest.mark.parametrize("gap_s", [5, 20, 60])
def test_a_receiver_reset_is_repaired_with_the_motion_in_it(gap_s):
    moved = motion((200, (0, 0, 0)), (200 + gap_s, OFFSET_M))
    outcome = run(400, motion=moved, faults=(Outage(at(200), 0, gap_s),))
    assert flagged(outcome.of(), Flag.LINK_REPAIRED).sum() == 1
    assert len(good(outcome.of(start=200))) >= 200 - gap_s - 3
    for method in Method:
        assert outcome.worst_m(method) < 0.05


def test_motion_in_a_gap_too_long_to_repair_is_suspect_until_ppp_has_found_it():
    moved = motion((700, (0, 0, 0)), (800, OFFSET_M))
    outcome = run(4500, interval_s=5, motion=moved, faults=(Outage(at(600), 0, 1200),))
    assert flagged(outcome.of(start=1800), Flag.LINK_LOST)[0]
    for method in Method:
        assert outcome.worst_m(method) < 0.2
        assert outcome.worst_m(method, start=4400) < 0.12


def test_a_lost_link_on_still_ground_leaves_no_step():
    outcome = run(2400, interval_s=5, faults=(Outage(at(600), 0, 1200),))
    assert flagged(outcome.of(start=1800, end=1900), Flag.LINK_LOST).all()
    assert not flagged(outcome.of(start=2200), Flag.LINK_LOST).any()
    for method in Method:
        assert outcome.largest_step_m(method) < 0.03


def test_one_band_gives_the_classic_method_and_keeps_an_offset():
    outcome = run(900, bands=1, motion=motion((600, (0, 0, 0)), (620, OFFSET_M)))
    assert set(outcome.rows["method"]) == {Method.VARIOMETRIC, Method.NETWORK}
    rows = outcome.of(Method.VARIOMETRIC)
    assert rows["primary"].all() and flagged(outcome.rows, Flag.SINGLE_FREQUENCY).all()
    errors_m = outcome.errors_m(rows)
    assert np.abs(errors_m[680] - errors_m[590]).max() < 0.05
    assert len(good(rows)) > 850
    assert "one band" in " ".join(outcome.report.warnings)


def test_one_band_does_not_run_away_in_half_a_day():
    outcome = run(43200, step_s=3600, interval_s=30, bands=1, correction_interval_s=0)
    assert np.abs(outcome.rows["displacement_m"]).max() < 0.3


@pytest.mark.parametrize("interval_s", [1, 30])
def test_one_band_does_not_take_a_sudden_offset_for_a_trend(interval_s):
    sudden = motion((600, (0, 0, 0)), (601, (1.0, -0.5, 0.0)))
    outcome = run(1500, interval_s=interval_s, bands=1, motion=sudden)
    last_m = outcome.rows["displacement_m"][-1]
    assert last_m[:2] == pytest.approx((1.0, -0.5), abs=0.15)


def test_a_moment_without_the_second_band_is_bridged():
    def meddle(span, _):
        rows = span.batch.observations
        second = ~np.isin(rows["signal"], [signal_code("1C"), signal_code("2I")])
        rows["phase_m"][observations_from(span, 60, 63) & second] = np.nan

    outcome = run(120, meddle=meddle, motion=motion((59, (0, 0, 0)), (64, OFFSET_M)))
    assert len(good(outcome.of())) == 120
    assert outcome.worst_m() < 0.03
