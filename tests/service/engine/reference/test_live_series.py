"""The rules of the live series, and the reference position. Simulated."""

import math

import numpy as np
import pytest

from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.engine.solutions import Flag, Method
from groundshift.simulate.scenario import Errors
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.stations import StationPosition
from tests.service.engine.rig import STATION, at, flagged, good, motion, new_engine, run

HOUR_S = 3600
FOR_DAYS = {"step_s": HOUR_S, "interval_s": 30, "correction_interval_s": 60, "systems": "GE"}


@pytest.mark.parametrize(("correction_interval_s", "bound_m"), [(60, 0.1), (0, 0.5)])
def test_a_still_day_stays_bounded(correction_interval_s, bound_m):
    outcome = run(
        24 * HOUR_S, step_s=HOUR_S, interval_s=30, correction_interval_s=correction_interval_s
    )
    for method in (Method.TPP, Method.VARIOMETRIC):
        assert outcome.worst_m(method) < bound_m


def test_an_offset_is_still_there_six_hours_later():
    moved = motion((900, (0, 0, 0)), (960, (5.0, -1.5, -1.0)))
    outcome = run(6 * HOUR_S, step_s=600, interval_s=5, correction_interval_s=30, motion=moved)
    assert flagged(outcome.of(start=915, end=900 + 1200), Flag.HELD).all()
    assert not flagged(outcome.of(start=HOUR_S), Flag.HELD).any()
    for method in Method:
        assert outcome.worst_m(method) < 0.1


@pytest.mark.parametrize("known", [True, False], ids=["known", "unknown"])
def test_days_later_only_the_offsets_that_the_ground_kept_are_left(known):
    """East stays. North creeps back, too slowly to trigger, and so stands for a false offset."""
    start_s = 8 * HOUR_S
    moved = motion(
        (start_s, (0, 0, 0)), (start_s + 60, (0.5, 0.4, 0)), (start_s + 6 * HOUR_S, (0.5, 0, 0))
    )
    engine = new_engine(setup=StationSetup("TEST", STATION.position_m if known else None))
    outcome = run(54 * HOUR_S, engine, motion=moved, **FOR_DAYS)
    assert outcome.of(start=start_s + 1800)["displacement_m"][0, 1] > 0.25
    for method in Method:
        last_m = outcome.of(method, 50 * HOUR_S)["displacement_m"].mean(axis=0)
        assert last_m == pytest.approx((0.5, 0, 0), abs=0.07)


def test_a_slow_drift_of_the_survey_alone_never_enters_the_series():
    creep = motion((8 * HOUR_S, (0, 0, 0)), (20 * HOUR_S, (0.3, 0, 0)))
    outcome = run(32 * HOUR_S, motion=creep, **FOR_DAYS)
    assert abs(outcome.of(start=28 * HOUR_S)["displacement_m"][:, 0].mean()) < 0.02


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("correction_interval_s", [0, 5], ids=["broadcast", "ssr"])
def test_a_slow_ramp_is_kept(axis, correction_interval_s):
    ramp = motion((600, (0, 0, 0)), (800, 0.3 * np.eye(3)[axis]))
    still, moved = (
        run(1101, motion=one, correction_interval_s=correction_interval_s).of(start=1100)
        for one in (None, ramp)
    )
    assert (moved["displacement_m"] - still["displacement_m"])[0, axis] > 0.27


def test_an_outside_hold_keeps_an_offset_too_small_to_trigger():
    def kept(hold):
        def meddle(span, engine):
            if hold and span.start_ns == at(600):
                engine.hold([0], at(2400))

        small = motion((620, (0, 0, 0)), (640, (0.02, 0, 0)))
        still, moved = (run(2300, meddle=meddle, interval_s=5, motion=one) for one in (None, small))
        return (moved.of()["displacement_m"] - still.of()["displacement_m"])[-1, 0] / 0.02

    assert kept(hold=True) > 0.95
    assert kept(hold=False) < 0.7


def test_any_recent_epoch_can_be_the_anchor_even_after_an_offset():
    moved = motion((100, (0, 0, 0)), (130, (5, 0, 0)), (900, (5, 0, 0)), (930, (5, 1, 0)))
    engine = run(2000, motion=moved).engine
    for method in Method:
        rows = engine.anchored(0, at(700.5), 0, at(1900), method)
        assert (rows["time_ns"][0], rows["time_ns"][-1]) == (at(700), at(1900))
        assert (rows["anchor_ns"] == at(700)).all() and not rows["displacement_m"][0].any()
        assert rows["displacement_m"][-1] == pytest.approx((0, 1, 0), abs=0.05)


def test_old_epochs_are_forgotten_and_the_error_says_so():
    engine = new_engine(EngineSettings(anchor_memory_s=600))
    run(1500, engine, interval_s=0.1)
    assert len(engine.anchored(0, at(900), 0, at(901))) == 11
    with pytest.raises(InputError, match="the oldest is 2026"):
        engine.anchored(0, at(10), 0, at(20))
    with pytest.raises(InputError, match="ppp is not among"):
        engine.anchored(0, at(900), 0, at(910), Method.PPP)


def test_following_anchors_does_not_depend_on_the_batches():
    def followed(step_s, **anchors):
        engine = new_engine()
        engine.follow_anchors(0, **anchors)
        return np.concatenate([run(100, engine, step_s=step_s).rows, engine.finish()])

    for anchors in ({"at_ns": at(19.5)}, {"every_ns": at(30) - at(0)}):
        whole, pieces = followed(100, **anchors), followed(10, **anchors)
        assert np.array_equal(whole["displacement_m"], pieces["displacement_m"])
    assert set(whole["anchor_ns"]) == {at(0), at(30), at(60), at(90)}
    assert set(followed(10, at_ns=at(99))["time_ns"]) == {at(99)}


def test_without_a_position_the_engine_finds_one():
    outcome = run(2 * HOUR_S, new_engine(setup=StationSetup("TEST")), step_s=600, interval_s=10)
    assert outcome.report.position_source == "estimated"
    assert math.dist(outcome.report.position_m, STATION.position_m) < 0.1
    assert flagged(outcome.rows, Flag.APPROXIMATE_POSITION).all()
    assert flagged(outcome.of(Method.PPP, end=60), Flag.CONVERGING).all()
    assert outcome.worst_m(Method.PPP, start=HOUR_S) < 0.1
    assert outcome.worst_m() < 0.3


@pytest.mark.parametrize("error_m", [1.5, 10_000.0], ids=["datum", "typing error"])
def test_a_wrong_configured_position_is_reported_with_the_distance(error_m):
    x_m, y_m, z_m = STATION.position_m
    engine = new_engine(setup=StationSetup("TEST", (x_m, y_m + error_m, z_m)))
    outcome = run(HOUR_S, engine, step_s=600, interval_s=10)
    assert outcome.report.position_error_m == pytest.approx(error_m, abs=0.15)
    assert "from its configured position" in " ".join(outcome.report.warnings)
    assert flagged(outcome.rows, Flag.POSITION_CONTRADICTED).all() == (error_m > 100)
    assert np.abs(outcome.of()["displacement_m"]).max() < 0.4
    assert np.abs(good(outcome.rows)["displacement_m"]).max(initial=0) < 0.5


def test_a_station_velocity_carries_an_old_position_to_today():
    velocity_m_yr, age_yr = np.array([0.05, -0.04, 0.03]), 20
    old_m = tuple(STATION.position_m - velocity_m_yr * age_yr)
    setup = StationSetup("TEST", old_m, at(-age_yr * 365.25 * 86400), tuple(velocity_m_yr))
    report = run(60, new_engine(setup=setup)).report
    assert math.dist(report.position_m, STATION.position_m) < 0.001


@pytest.mark.parametrize(("apart_m", "warned"), [(0.1, False), (1.5, True)])
def test_a_stream_position_that_disagrees_is_reported_and_not_used(apart_m, warned):
    x_m, y_m, z_m = STATION.position_m
    engine = new_engine()
    engine.describe_station(0, StationPosition((x_m + apart_m, y_m, z_m)))
    report = run(5, engine).report
    assert ("1.50 m from the configured one" in " ".join(report.warnings)) == warned
    assert math.dist(report.position_m, STATION.position_m) < 0.001


def test_ambiguities_are_fixed_only_where_phase_biases_are_given():
    options = {"interval_s": 5, "errors": Errors(correction_m=0.005)}
    fixed, floating = (run(1800, phase_biases=given, **options) for given in (True, False))
    assert flagged(fixed.of(Method.PPP, start=900), Flag.AMBIGUITIES_FIXED).mean() > 0.8
    assert flagged(floating.of(Method.PPP), Flag.AMBIGUITIES_FLOAT).all()
    assert fixed.worst_m(Method.PPP) < 0.08


def test_the_sidereal_filter_takes_yesterdays_multipath_out_but_not_its_earthquake():
    errors = Errors(multipath_m=0.006, wet_delay_m=0.0, satellite_clock_m=0.0, correction_m=0.0)
    shaken = motion((5000, (0, 0, 0)), (5020, (1, 0, 0)), (5040, (0, 0, 0)))

    def second_day_m(sidereal_filter):
        engine = new_engine(EngineSettings(sidereal_filter=sidereal_filter))
        options = {"interval_s": 2, "systems": "G", "errors": errors, "motion": shaken}
        outcome = run(93600, engine, step_s=1800, correction_interval_s=30, **options)
        return outcome.of(start=87000)["displacement_m"]

    plain_m, filtered_m = second_day_m(False), second_day_m(True)
    assert np.std(filtered_m[60:] - filtered_m[:-60]) < 0.7 * np.std(plain_m[60:] - plain_m[:-60])
    assert np.abs(filtered_m).max() < 0.2
