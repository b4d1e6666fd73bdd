from pathlib import Path

import numpy as np
import pytest

from groundshift.engine.setup import StationSetup
from groundshift.engine.solutions import Flag, Method
from groundshift.simulate.simulation import Simulation
from tests.service.engine.rig import (
    KNOWN,
    Outcome,
    at,
    flagged,
    give_products,
    motion,
    new_engine,
    run,
    scenario,
)

SHAKING = motion((100, (0, 0, 0)), (140, (3.0, -1.0, 0.5)))
HAND_OVER_S = 120


def carried_on(checkpoint, gap_s, setup=KNOWN):
    case, engine = scenario(motion=SHAKING), new_engine(setup=setup)
    simulation = Simulation(case)
    give_products(engine, simulation.advance(HAND_OVER_S + gap_s))
    assert engine.restore(0, checkpoint)
    span = simulation.advance(180 - gap_s)
    give_products(engine, span)
    return Outcome(engine.solve(span.batch), engine, case)


def checkpoint_in_mid_earthquake(setup=KNOWN):
    return run(HAND_OVER_S, new_engine(setup=setup), motion=SHAKING).engine.checkpoint(0)


@pytest.mark.parametrize("setup", [KNOWN, StationSetup("TEST")], ids=["known", "unknown"])
def test_another_engine_carries_on_with_the_same_numbers(setup):
    undisturbed = run(300, new_engine(setup=setup), motion=SHAKING).rows
    undisturbed = undisturbed[undisturbed["time_ns"] >= at(HAND_OVER_S)]
    rows = carried_on(checkpoint_in_mid_earthquake(setup), 0, setup).rows
    undisturbed, rows = (np.sort(one, order=["method", "time_ns"]) for one in (undisturbed, rows))
    for field in ("displacement_m", "sigma_m", "flags", "anchor_ns"):
        assert rows[field] == pytest.approx(undisturbed[field], abs=1e-6)


def test_the_motion_during_a_hand_over_is_kept():
    outcome = carried_on(checkpoint_in_mid_earthquake(), 15)
    assert not flagged(outcome.rows, Flag.LINK_LOST).any()
    for method in Method:
        assert outcome.worst_m(method) < 0.04


def test_a_checkpoint_of_version_1_still_opens():
    """The sample is `checkpoint_in_mid_earthquake()` as that version wrote it."""
    outcome = carried_on(Path(__file__).with_name("checkpoint_v1.bin").read_bytes(), 5)
    assert outcome.report.counts["epochs"] == 295
    for method in Method:
        assert outcome.worst_m(method) < 0.04


def test_damaged_and_foreign_checkpoints_are_refused():
    checkpoint = checkpoint_in_mid_earthquake()
    flipped = np.frombuffer(checkpoint, np.uint8).copy()
    flipped[1000] ^= 1
    engine = new_engine()
    for bad in (b"", checkpoint[:-9], flipped.tobytes()):
        assert not engine.restore(0, bad)
    assert not new_engine(setup=StationSetup("TEST")).restore(0, checkpoint)
    assert engine.report(0).counts["epochs"] == 0
