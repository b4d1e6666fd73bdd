"""A checkpoint opens after the records or the models have changed."""

from pathlib import Path

import numpy as np
import pytest

from groundshift.engine.checkpoint import container
from groundshift.engine.checkpoint.fields import _described
from groundshift.engine.layout import Station
from groundshift.engine.reference.holds import Hold, HoldState
from groundshift.engine.solutions import Flag, Method
from groundshift.simulate.simulation import Simulation
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from groundshift_streams.records import Durable, Record, Triple
from tests.service.engine.rig import (
    STATION,
    Outcome,
    flagged,
    give_products,
    motion,
    new_engine,
    run,
    scenario,
)

OFFSET_M = (0.8, -0.4, 0.2)
SHAKING = motion((100, (0, 0, 0)), (120, OFFSET_M))
STOP_S = 200
SAMPLE = Path(__file__).with_name("checkpoint_v2.bin")  # `checkpoint` as that version wrote it


@pytest.fixture(scope="module")
def checkpoint():
    return run(STOP_S, motion=SHAKING).engine.checkpoint(0)


def with_field(kind, **fields):
    return type(
        kind.__name__, (Record,), {"__annotations__": fields | kind.__annotations__ | fields}
    )


def test_a_new_field_costs_only_the_cache(checkpoint):
    later = with_field(Station, hold=with_field(Hold, novelty_m=Durable[Triple], other=int))
    fingerprint = int.from_bytes(checkpoint[6:10], "little")
    (before,), _ = container.read_checkpoint(Station, checkpoint, fingerprint)
    (after,), _ = container.read_checkpoint(later, checkpoint, fingerprint)
    assert after["live"]["tpp"]["position_m"] == pytest.approx(OFFSET_M, abs=0.03)
    assert after["site"]["ecef_m"].tolist() == before["site"]["ecef_m"].tolist()
    assert after["hold"]["state"] == HoldState.SHAKEN
    assert after["hold"]["until_ns"] == before["hold"]["until_ns"] > 0
    assert not after["hold"]["novelty_m"].any()
    assert before["tracking"]["tracks"]["taken"].any()
    assert not after["tracking"]["tracks"]["taken"].any()


def test_every_stored_name_still_has_its_field():
    stored = SAMPLE.read_bytes()
    start = container._HEADER.size + stored[container._HEADER.size - 1]
    length, *_ = container._PARTS.unpack_from(stored, start)
    names = _described(stored[start + container._PARTS.size :][:length]).names
    retired = {"hold.settled_m", "hold.moving_ns", "wander.ratio"}  # the path says it now
    assert set(names) - retired <= {
        ".".join(field.path) for field in Station.fields() if field.durable
    }


@pytest.mark.parametrize("stored", [False, True], ids=["today", "version 2"])
def test_without_its_cache_a_series_goes_on_flagged_and_held(checkpoint, stored, monkeypatch):
    monkeypatch.setattr(container, "cache_key", lambda _: 0)
    case, engine = scenario(motion=SHAKING), new_engine()
    simulation = Simulation(case)
    give_products(engine, simulation.advance(STOP_S + 10))
    assert engine.restore(0, SAMPLE.read_bytes() if stored else checkpoint)
    span = simulation.advance(60)
    give_products(engine, span)
    outcome = Outcome(engine.solve(span.batch), engine, case)
    assert flagged(outcome.rows, Flag.LINK_LOST).all()
    assert flagged(outcome.rows, Flag.HELD).all()
    for method in (Method.TPP, Method.VARIOMETRIC, Method.PPP):
        assert np.abs(outcome.errors_m(outcome.of(method))).max() < 0.04


@pytest.mark.parametrize(
    ("message", "anew"),
    [
        (StationEquipment("TRM59800.00     SCIS", "7"), False),
        (StationEquipment("TRM59800.00     SCIS", "8"), True),
        (StationPosition(STATION.position_m, 0.0), False),
        (StationPosition(STATION.position_m, 0.1), True),
        (StationPosition(tuple(np.add(STATION.position_m, 50.0)), 0.0), True),
    ],
)
def test_version_3_remembers_what_the_stream_said(message, anew):
    engine = new_engine()
    assert engine.restore(0, SAMPLE.with_name("checkpoint_v3.bin").read_bytes())
    assert engine.describe_station(0, message) == anew
