"""Old epochs: a caster's repeats, a long backlog, and a replay that starts again."""

import numpy as np
import pytest

from groundshift.engine.solutions import Flag, Method
from groundshift.simulate.simulation import Simulation
from tests.service.engine.rig import (
    Outcome,
    at,
    flagged,
    give_products,
    motion,
    new_engine,
    scenario,
)

CASE = scenario(motion=motion((200, (0, 0, 0)), (220, (1, 0, 0))), systems="GE")


@pytest.fixture(scope="module")
def span():
    return Simulation(CASE).advance(1100)


def played(span, *seconds, engine=None):
    if engine is None:
        give_products(engine := new_engine(), span)
    return Outcome(engine.solve(span.batch[np.r_[seconds]]), engine, CASE)


@pytest.mark.parametrize(
    "old",
    [np.arange(100, 103), np.arange(100, 119), np.full(200, 100), np.arange(400, 1000)],
    ids=["three", "nineteen", "one over and over", "ten minutes of backlog"],
)
def test_old_epochs_change_nothing(span, old):
    plain = played(span, slice(0, 1100))
    outcome = played(span, slice(0, 1000), old, slice(1000, 1100))
    for name in ("displacement_m", "flags"):
        assert np.array_equal(outcome.rows[name], plain.rows[name])
    assert outcome.report.counts["late"] == len(old)


def test_old_epochs_among_new_ones_never_add_up(span):
    mixed = np.c_[100:200, 1000:1100].ravel()
    assert len(played(span, slice(0, 1000), mixed).of()) == 1100


@pytest.mark.parametrize("until", [160, 1000])
def test_a_stream_that_went_back_and_catches_up_keeps_its_offset(span, until):
    plain = played(span, slice(0, 1100))
    outcome = played(span, slice(0, 1000), slice(100, until), slice(1000, 1100))
    for method in Method:
        after, expected = outcome.of(method, start=1000), plain.of(method, start=1000)
        assert np.array_equal(after["displacement_m"], expected["displacement_m"])
    assert not outcome.report.warnings


def test_a_checkpoint_meanwhile_keeps_the_offset_too(span):
    checkpoint = played(span, slice(0, 1000), slice(100, 160)).engine.checkpoint(0)
    give_products(engine := new_engine(), span)
    assert engine.restore(0, checkpoint)
    assert played(span, slice(1000, 1100), engine=engine).worst_m() < 0.05


def test_a_replay_that_starts_again_is_followed_each_time_with_a_flag(span):
    engine = played(span, slice(0, 800)).engine
    for _ in range(2):
        assert len(played(span, slice(0, 10), engine=engine).rows) == 0
        assert "older than the last one solved" in engine.report(0).reason
        again = played(span, slice(10, 800), engine=engine)
        rows = again.of()
        assert (rows["time_ns"][0], len(rows)) == (at(30), 770)
        assert flagged(rows, Flag.LINK_LOST).tolist() == [True] * 10 + [False] * 760
        assert again.worst_m() < 0.05
        assert "the stream went back to" in again.report.warnings[0]
