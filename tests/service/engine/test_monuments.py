"""Another antenna behind the same name, and station messages that only look like one."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest

from groundshift.engine.engine import Engine
from groundshift.engine.setup import CorrectionSetup, StationSetup
from groundshift.engine.solutions import SUSPECT_FLAGS, Flag, Method
from groundshift.engine.suspicions import SUSPICIONS, why_suspect
from groundshift.models.geodesy import geodetic, local_axes
from groundshift.simulate.simulation import Simulation
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from tests.service.engine.rig import (
    ALL_METHODS,
    KNOWN,
    STATION,
    Outcome,
    at,
    flagged,
    give_products,
    good,
    motion,
    new_engine,
    scenario,
)

AXES = np.array(local_axes(*geodetic(STATION.position_m)[:2]))
UNKNOWN = StationSetup("TEST")
CHOKE, OTHER = "TRM59800.00     SCIS", "LEIAR25.R4      LEIT"
END_S = 540
STILL = (0, 0, 0)
QUAKE = ((100, STILL), (103, (0.06, 0, 0)), (110, (1.6, -0.9, 0.1)), (130, (1.0, -0.5, -0.2)))


def placed(local_m=STILL, height_m=None):
    return StationPosition(tuple(STATION.position_m + np.array(local_m) @ AXES), height_m)


def jump(local_m, second=200):
    return (second - 1, STILL), (second, local_m)


@functools.cache
def simulated(points):
    case = scenario(motion=motion(*points) if points else None, systems="GE")
    return case, Simulation(case).advance(END_S)


def play(says, points=(), setup=KNOWN, *, engine=None, seconds=(0, END_S), every_s=10):
    """`says(second)` gives the messages that come before that epoch."""
    case, span = simulated(points)
    engine, parts = engine or new_engine(setup=setup), []
    give_products(engine, span)
    for second in range(*seconds, every_s):
        for message in says(second):
            engine.describe_station(0, message)
        parts.append(engine.solve(span.batch[second : second + every_s]))
    return Outcome(np.concatenate(parts), engine, case)


def switching(before, after, second=200):
    return lambda now: [after if now >= second else before]


def restarts(outcome):
    marked = flagged(outcome.of(), Flag.ANTENNA_CHANGED).astype(int)
    return int((np.diff(marked, prepend=0) == 1).sum())


def assert_anew(outcome, why, second=200):
    assert flagged(outcome.of(start=second, end=second + 59), Flag.ANTENNA_CHANGED).all()
    assert len(good(outcome.of(start=second + 60))) == END_S - second - 60
    rows = good(outcome.rows[outcome.rows["time_ns"] >= at(second)])
    settling = (rows["method"] == Method.PPP) & flagged(rows, Flag.APPROXIMATE_POSITION)
    assert (np.abs(rows["displacement_m"]).max(axis=1) < np.where(settling, 0.25, 0.08)).all()
    assert why in outcome.report.warnings[0] and "started anew" in outcome.report.warnings[0]


@pytest.mark.parametrize("setup", [UNKNOWN, replace(KNOWN, antenna="MINE")])
@pytest.mark.parametrize("apart_m", [0.4, 70.0])
@pytest.mark.parametrize("second", [200, 210], ids=["at once", "late"])
def test_a_changed_position_starts_anew(setup, apart_m, second):
    says = switching(placed(), placed((apart_m, 0, 0)), second)
    outcome = play(says, jump((apart_m, 0, 0)), setup)
    assert_anew(outcome, f"position changed by {apart_m:.2f} m", second)
    assert outcome.report.position_source == "estimated"
    assert math.dist(outcome.report.position_m, placed((apart_m, 0, 0)).position_m) < 1.0
    assert ("give the new position" in outcome.report.warnings[-1]) == (setup != UNKNOWN)


@pytest.mark.parametrize("configured_m", [0.0, 0.1])
@pytest.mark.parametrize("gives_marker", [False, True])
def test_a_changed_height_starts_anew_on_the_same_marker(configured_m, gives_marker):
    before, after = (placed((0, 0, up_m * (not gives_marker)), up_m) for up_m in (0.1, 0.6))
    setup = replace(KNOWN, antenna_offset_m=(0.0, 0.0, configured_m))
    outcome = play(switching(before, after), ((199, (0, 0, 0.1)), (200, (0, 0, 0.6))), setup)
    assert_anew(outcome, "height changed from 0.100 to 0.600 m")
    assert outcome.report.position_source == "configured"
    assert np.abs(good(outcome.rows)["position_m"] - STATION.position_m).max() < 0.05


@pytest.mark.parametrize(
    ("configured", "after", "used"),
    [
        (None, StationEquipment(OTHER, "7"), OTHER),
        (None, StationEquipment(CHOKE, "8"), CHOKE),
        (None, StationEquipment(OTHER, "7", "RECEIVER"), OTHER),
        ("MINE", StationEquipment(OTHER, "7"), "MINE"),
        (CHOKE, StationEquipment(OTHER, "7"), OTHER),
    ],
)
def test_a_changed_antenna_starts_anew(configured, after, used):
    says = switching(StationEquipment(CHOKE, "7"), after, 400)
    outcome = play(says, jump((0, 0, 0.06), 400), replace(KNOWN, antenna=configured))
    assert_anew(outcome, "changed from", 400)
    assert abs(outcome.of(start=400)["displacement_m"][:, 2].mean()) < 0.03
    assert outcome.report.antenna == used


def test_an_antenna_that_moved_with_only_its_name_to_show_it_loses_the_configured_position():
    says = switching(StationEquipment(CHOKE), StationEquipment(OTHER), 210)
    outcome = play(says, jump((0.6, 0, 0)))
    assert_anew(outcome, "antenna changed", 210)
    assert outcome.report.position_source != "configured"


def test_the_first_samples_are_flagged_however_long_after_the_message_they_come():
    engine = play(lambda _: [placed()], seconds=(0, 200)).engine
    engine.describe_station(0, placed((5, 0, 0)))
    assert_anew(
        play(lambda _: [], jump((5, 0, 0)), engine=engine, seconds=(400, END_S)), "5.00 m", 400
    )


def test_the_old_antennas_epochs_do_not_enter_the_new_series():
    engine = play(switching(placed(), placed((5, 0, 0)), 190), seconds=(0, 200)).engine
    engine.describe_station(0, placed())
    assert len(play(lambda _: [], engine=engine, seconds=(150, 200)).rows) == 0


def test_back_from_a_spare_antenna_the_configured_position_holds_again():
    points = (*jump((70, 0, 0)), (399, (70, 0, 0)), (400, STILL))
    outcome = play(lambda second: [placed((70 * (200 <= second < 400), 0, 0))], points)
    assert_anew(outcome, "70.00 m", 400)
    assert (restarts(outcome), outcome.report.position_source) == (2, "configured")


@pytest.mark.parametrize("setup", [KNOWN, UNKNOWN, replace(KNOWN, antenna=CHOKE)])
@pytest.mark.parametrize("heard_first", [False, True])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        (placed(), placed((0.5, 0, 0))),
        (placed(STILL, 0.0), placed(STILL, 0.2)),
        (StationEquipment(CHOKE), StationEquipment(OTHER)),
    ],
    ids=["position", "height", "antenna"],
)
def test_a_change_while_the_service_was_off_is_noticed(setup, heard_first, before, after):
    checkpoint = play(lambda _: [before], setup=setup, seconds=(0, 180)).engine.checkpoint(0)
    for message, count in ((after, 1), (before, 0)):
        engine = new_engine(setup=setup)
        if heard_first:
            engine.describe_station(0, message)
        assert engine.restore(0, checkpoint)
        outcome = play(lambda _, now=message: [now], engine=engine, seconds=(200, 220))
        assert restarts(outcome) == count
        assert engine.restore(0, engine.checkpoint(0))
        assert ("started anew" in " ".join(engine.report(0).warnings)) == bool(count)


def jittering(sigma_m, follows, seed=0):
    random, moved = np.random.default_rng(seed), motion(*QUAKE)

    def says(second):
        ground_m = moved(np.array([at(second)]))[0, 0] * follows
        return [placed(ground_m + random.normal(0, sigma_m, 3))]

    return says


def alternating(*messages):
    return lambda second: [messages[second // 10 % len(messages)]]


RESTLESS = {
    "rounding": lambda: jittering(0.0002, follows=False),
    "jitter": lambda: jittering(0.02, follows=False),
    "its own exact position": lambda: jittering(0.0, follows=True),
    "its own precise position": lambda: jittering(0.01, follows=True),
    "its own code position": lambda: jittering(2.0, follows=True),
    "updated after the earthquake": lambda: switching(placed(), placed(QUAKE[-1][1]), 500),
    "1005 and 1006": lambda: alternating(placed(), placed(STILL, 0.0)),
    "marker and antenna": lambda: alternating(placed((0, 0, -1.5)), placed(STILL, 0.0)),
    "two datums": lambda: alternating(placed(), placed((1, 1, 0))),
    "spellings": lambda: alternating(
        StationEquipment("TRM59800.00"),
        StationEquipment("trm59800.00 scis", "0005000118"),
        StationEquipment(CHOKE, "00118", "RECEIVER"),
        StationEquipment("", "", "RECEIVER"),
    ),
    "a name for each message": lambda: alternating(
        StationEquipment("ADVNULLANTENNA"), StationEquipment(CHOKE, "1", "RECEIVER")
    ),
}


@pytest.mark.parametrize("habit", RESTLESS)
@pytest.mark.parametrize("every_s", [1, 10])
def test_a_restless_message_never_erases_an_earthquake(habit, every_s):
    outcome = play(RESTLESS[habit](), QUAKE, every_s=every_s)
    assert restarts(outcome) == 0
    assert outcome.worst_m() < 0.06


@pytest.mark.parametrize("habit", sorted(RESTLESS.keys() - {"updated after the earthquake"}))
def test_nor_with_a_power_cut_and_a_restart_of_the_service(habit):
    says = RESTLESS[habit]()
    engine = new_engine()
    engine.restore(0, play(says, QUAKE, seconds=(0, 150)).engine.checkpoint(0))
    outcome = play(says, QUAKE, engine=engine, seconds=(500, END_S))
    assert restarts(outcome) == 0
    assert np.abs(outcome.errors_m(outcome.of())).max() < 0.2


@pytest.mark.parametrize(
    "messages",
    [
        (placed(), placed((70, 0, 0))),
        (placed(STILL, 0.0), placed(STILL, 0.01)),
        (StationEquipment(CHOKE), StationEquipment(OTHER)),
        tuple(StationEquipment(CHOKE, f"{number}X") for number in range(100, 160)),
    ],
    ids=["positions", "heights", "names", "serial numbers"],
)
def test_messages_that_contradict_each_other_for_ever_restart_twice_at_most(messages):
    outcome = play(alternating(*messages), QUAKE)
    assert len(good(outcome.of(start=80))) == END_S - 80
    assert outcome.worst_m(start=80) < 0.06


def test_a_stream_that_jitters_still_shows_another_antenna():
    random = np.random.default_rng(0)

    def says(second):
        return [placed(random.normal((70 * (second >= 200), 0, 0), 0.02))]

    assert_anew(play(says, jump((70, 0, 0))), "position changed")


@pytest.mark.parametrize("second", [10, 50, 300])
@pytest.mark.parametrize("height_m", [0.15, 2.0])
def test_a_late_height_steps_nothing(second, height_m):
    raised = ((0, (0, 0, height_m)), (1, (0, 0, height_m)))
    outcome = play(lambda now: [placed((0, 0, height_m), height_m)] * (now >= second), raised)
    for method in Method:
        rows = outcome.of(method, start=second - 1)
        assert np.abs(good(rows[1:])["displacement_m"]).max() < 0.05
        assert np.abs(good(rows[1:])["position_m"] - STATION.position_m).max() < 0.05
        if len(good(rows[:2])) == 2:
            assert np.abs(np.diff(rows[:2]["displacement_m"], axis=0)).max() < 0.04
    assert second > 10 or restarts(outcome) == 0


def test_a_height_that_comes_after_an_earthquake_waits():
    outcome = play(lambda now: [placed(STILL, 0.15)] * (now >= 200), QUAKE)
    assert max(outcome.worst_m(method) for method in Method) < 0.08
    assert "give antenna_height_m" in outcome.report.warnings[0]


def test_a_late_position_keeps_the_configured_height():
    setup = replace(UNKNOWN, antenna_offset_m=(0.0, 0.0, 2.0))
    outcome = play(lambda now: [placed()] * (now >= 10), setup=setup, seconds=(0, 20))
    assert math.dist(outcome.report.position_m, placed((0, 0, -2)).position_m) < 0.5


def test_an_anchored_series_does_not_show_the_jump_either():
    engine = new_engine()
    engine.follow_anchors(0, at_ns=at(100))
    outcome = play(switching(placed(), placed((5, 0, 0))), jump((5, 0, 0)), engine=engine)
    assert np.abs(good(outcome.rows)["displacement_m"]).max() < 0.05


def test_a_neighbour_is_untouched():
    engine = Engine(ALL_METHODS)
    engine.add_correction_stream(CorrectionSetup("first"))
    for station in (0, 1):
        engine.add_station(station, KNOWN)

    def says(second):
        engine.describe_station(1, StationEquipment(CHOKE if second < 200 else OTHER))
        return []

    beside, alone = play(says, QUAKE, engine=engine).rows, play(lambda _: [], QUAKE).rows
    assert all(np.array_equal(beside[name], alone[name]) for name in ("displacement_m", "flags"))


def test_every_suspect_flag_has_its_words():
    assert set(SUSPICIONS) == {flag for flag in Flag if flag & SUSPECT_FLAGS}
    assert why_suspect(Flag.HELD) is None
    why = why_suspect(Flag.LINK_LOST | Flag.POOR_FIT | Flag.HELD)
    assert why.startswith("link lost (nothing ties") and "; poor fit (the satellites" in why
