"""Stations of one engine, or of two that share. Simulated: this proves plumbing, not physics."""

import functools

import numpy as np
import pytest

from groundshift.engine.engine import Engine
from groundshift.engine.network.choice import choose_references, serving
from groundshift.engine.network.estimate import REFERENCES
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.engine.solutions import Flag, Method
from groundshift.simulate.motion import Waveforms
from groundshift.simulate.scenario import Scenario, SimulatedStation
from groundshift.simulate.simulation import Simulation
from tests.service.engine.rig import at, flagged, give_products, motion, new_engine, run

STATIONS = tuple(SimulatedStation(f"S{n}", 140.0 + 0.7 * n, 37.0 + 0.2 * (n % 2)) for n in range(4))
SETTINGS = EngineSettings(methods=(Method.NETWORK, Method.TPP))


def engine_of(*numbers):
    engine = Engine(SETTINGS)
    for number in numbers:
        engine.add_station(number, StationSetup(f"S{number}", STATIONS[number].position_m))
    engine.sharing = True
    return engine


@functools.cache
def spans_of(seconds, interval_s=1, moved=()):
    offsets_m = np.zeros((2, len(STATIONS), 3))
    offsets_m[1, list(moved)] = 0.8, -0.5, 0.1
    ground = Waveforms(np.array([at(200), at(220)]), offsets_m)
    case = Scenario(STATIONS, interval_s=interval_s, correction_interval_s=0, motion=ground)
    return list(Simulation(case).spans(seconds, interval_s))


def play(spans, engines, late_s=0, each=None):
    """The last engine's shares come `late_s` late. Gives each station's network rows."""
    parts, posts = [], []
    for number, span in enumerate(spans):
        for engine in engines:
            give_products(engine, span)
            parts.append(engine.solve(span.batch))
            posts.append((number + late_s * (engine is engines[-1]), engine, engine.take_shares()))
        for _, sender, shares in (post for post in posts if post[0] == number):
            parts += [engine.hear_shares(*shares) for engine in engines if engine is not sender]
        if each:
            each(number)
    rows = np.concatenate([*parts, *(engine.release_waiting() for engine in engines)])
    rows = rows[rows["method"] == Method.NETWORK]
    return [rows[rows["station"] == station] for station in range(len(STATIONS))]


def test_alone_it_is_tpp_and_says_so():
    moved = motion((100, (0, 0, 0)), (120, (1, 0, 0)))
    outcome = run(2400, new_engine(SETTINGS), motion=moved, interval_s=5)
    ours, tpp = outcome.of(Method.NETWORK), outcome.of(Method.TPP)
    for field in ("displacement_m", "sigma_m", "flags"):
        assert ours[field] == pytest.approx(tpp[field], abs=1e-9)
    assert ours["primary"].all() and not tpp["primary"].any()
    assert "equals TPP" in outcome.report.network.reason


@pytest.mark.parametrize("interval_s", [1, 30])
def test_two_engines_give_the_numbers_of_one(interval_s):
    spans = spans_of(60 * interval_s, interval_s)
    one, two = play(spans, [engine_of(0, 1, 2, 3)]), play(spans, [engine_of(0, 1), engine_of(2, 3)])
    for together, apart in zip(one, two, strict=True):
        assert flagged(together[3:], Flag.NETWORK_CORRECTED).all()
        assert apart["displacement_m"] == pytest.approx(together["displacement_m"], abs=1e-6)


def test_a_late_reference_delays_nobody_and_still_corrects():
    engines, waited = [engine_of(0), engine_of(1)], []
    rows = play(spans_of(200), engines, 10, lambda _: waited.append(engines[0].waiting()))[0]
    assert len(rows) == 200 and not any(waited)
    assert flagged(rows[20:], Flag.NETWORK_CORRECTED).all()
    assert np.abs(np.diff(rows["displacement_m"], axis=0)).max() < 0.015


@pytest.mark.parametrize("moved", [(0,), (0, 1), (0, 1, 2, 3)])
def test_those_that_move_keep_it_and_pass_none_on(moved):
    engine = engine_of(0, 1, 2, 3)
    for station, rows in enumerate(play(spans_of(300, moved=moved), [engine])):
        truth_m = np.array([0.8, -0.5, 0.1]) * (station in moved)
        assert rows["displacement_m"][-1] == pytest.approx(truth_m, abs=0.05)
        if station not in moved:
            assert np.abs(rows["displacement_m"][:, :2]).max() < 0.05
    assert set(engine.report(3).network.left) == {f"S{n}" for n in moved} - {"S3"}


def test_a_declared_earthquake_takes_references_out_with_no_step():
    engine = engine_of(0, 1, 2, 3)

    def declare(number):
        if number == 120:
            engine.hold([0, 1, 2, 3], at(1400))

    rows = play(spans_of(200), [engine], each=declare)[0]
    assert not flagged(rows[125:], Flag.NETWORK_CORRECTED).any()
    assert np.abs(np.diff(rows["displacement_m"], axis=0)).max() < 0.015


def test_a_hand_over_keeps_the_offset_and_any_epoch_can_be_the_anchor():
    spans, first, second = spans_of(300, moved=(0,)), engine_of(0, 1, 2, 3), engine_of(0, 1, 2, 3)
    before = play(spans[:210], [first])[0]
    give_products(second, spans[0])
    for station in range(4):
        assert second.restore(station, first.checkpoint(station))
    after = play(spans[210:], [second])[0]
    assert np.abs(after["displacement_m"][0] - before["displacement_m"][-1]).max() < 0.06
    assert after["displacement_m"][-1] == pytest.approx((0.8, -0.5, 0.1), abs=0.03)
    anchored = second.anchored(0, at(215), at(215), at(290), Method.NETWORK)
    assert flagged(anchored, Flag.NETWORK_CORRECTED).all()
    assert anchored["displacement_m"][-1] == pytest.approx((0.2, -0.125, 0.025), abs=0.02)


def test_references_are_bounded_near_and_far_and_never_the_station_itself():
    positions_m = np.random.default_rng(0).uniform(0, 1e6, (3000, 3)) * (1, 0.3, 0)
    servers = serving([f"S{n}" for n in range(3000)], positions_m)
    chosen, distances_m = choose_references(np.arange(3000), servers, positions_m)
    assert len(servers) <= 3 * 20 * 6
    assert all(len(set(row)) == REFERENCES for row in chosen.tolist())
    assert (chosen != np.arange(3000)[:, None]).all()
    assert (distances_m.min(axis=1) < 7e4).all() and (distances_m.max(axis=1) > 4e5).all()
