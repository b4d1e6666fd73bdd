"""What an event says of slip, when data or inversions fail."""

import numpy as np
import pytest
from msgspec.structs import replace

from groundshift.quake.analyst import Analyst
from groundshift.quake.export.offsets import offsets_csv
from groundshift.quake.replay import replay
from groundshift.quake.slip.model import decode_model
from groundshift.quake.tracking.detail import describe
from groundshift_streams.gnss.timescales import SECOND_NS
from tests.support.data import ROOT
from tests.support.shaking import START_NS, Ground, play


@pytest.fixture
def ground():
    ground = Ground.grid()
    ground.shake(100, 7.2)
    return ground


@pytest.fixture
def model():
    """One that agrees with the ground's earthquake, and rejects a station."""
    stored = decode_model((ROOT / "tests/service/quake/slip/model_v1.json").read_bytes())
    fit = {"magnitude": 7.3, "magnitude_sigma": 0.1, "variance_reduction": 0.95, "stations": 30}
    return replace(stored, summary=replace(stored.summary, **fit), left_out={"S014": "disagrees"})


def run(analyst, samples, first_s, last_s, model):
    """Answers every inversion with a copy of the model. Gives the last update."""
    seconds = (samples["time_ns"] - START_NS) // SECOND_NS
    for second in range(first_s, last_s):
        analyst.advance(START_NS // SECOND_NS + second, samples[seconds == second])
        for job in analyst.slip_jobs():
            analyst.accept_slip(job, replace(model))
        analyst.updates()
    (track,) = analyst.tracks.values()
    return track.event


def test_an_early_model_is_not_preferred_just_because_later_inversions_failed(ground, model):
    analyst, samples = Analyst(ground.places), ground.samples()
    play(analyst, samples, 0, 125)
    (track,) = analyst.tracks.values()
    track.accept_slip(model, analyst.second - 20)
    for second in range(125, 200):
        analyst.advance(analyst.second + 1, samples[second * 36 : (second + 1) * 36])
    track.accept_slip(model, analyst.second)
    assert analyst.updates()[0].magnitude_type == "Mpgd"
    track.accept_slip(replace(model), analyst.second)
    assert analyst.updates()[0].magnitude_type == "Mw"


def test_an_event_keeps_its_slip_through_a_long_outage(ground, model):
    analyst, samples = Analyst(ground.places), ground.samples()
    before = run(analyst, samples, 0, 220, model)
    after = run(analyst, samples, 3000, 3001, model)
    assert (before.status, before.magnitude_type) == ("active", "Mw")
    assert (after.status, after.slip, after.magnitude) == ("final", before.slip, before.magnitude)


def test_a_misdated_sample_does_not_spoil_the_end_of_a_replay(ground):
    samples = ground.samples()[: 220 * 36]
    stray = samples[:1].copy()
    stray["time_ns"] += 365 * 86_400 * SECOND_NS
    clean = replay(samples, ground.places)
    assert any(reading.offset_m for reading in clean.details[clean.events[0].id].stations)
    assert replay(np.concatenate([samples, stray]), ground.places) == clean


def test_the_table_of_offsets_holds_the_stations_that_slip_used(ground, model):
    ground.moved_m[ground.times_s % 30 != 0, 15] = np.nan
    analyst = Analyst(ground.places)
    run(analyst, ground.samples(), 0, 280, model)
    readings = describe(*analyst.tracks.values()).stations
    assert "too sparse" in next(each.left_out for each in readings if each.station == "S015")
    names = {line.split(b",")[0] for line in offsets_csv(readings).splitlines()}
    assert b"S015" in names
    assert b"S014" not in names
