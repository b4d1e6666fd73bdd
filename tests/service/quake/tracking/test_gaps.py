"""Simulated earthquakes whose waves fall into a gap, and steps across gaps that are none."""

import numpy as np
import pytest

from groundshift.quake.analyst import Analyst
from groundshift.quake.slip.inputs import Hypocenter, Mechanism
from groundshift.quake.slip.settings import SlipSettings
from tests.service.quake.slip.truth import uniform_slip
from tests.support.shaking import Ground, after_s, play


def slipped_in_a_gap(first_s=100, last_s=190, seconds=300):
    """The offsets are cutde's, and no wave is ever seen."""
    offsets, magnitude = uniform_slip(
        Hypocenter(140, 36, 20), Mechanism(0, 20, 90), (90, 50), 3, 25
    )
    ground = Ground(np.zeros((25, 2)), seconds)
    places = zip(offsets.longitude.tolist(), offsets.latitude.tolist(), strict=True)
    ground.places = dict(zip(offsets.stations, places, strict=True))
    ground.moved_m[last_s:] += offsets.offset_m
    ground.moved_m[first_s:last_s] = np.nan
    return ground, magnitude


def test_offsets_alone_declare_and_size_an_earthquake():
    ground, magnitude = slipped_in_a_gap(seconds=203)
    (event,) = ground.replay(slip=SlipSettings()).events
    assert 190 <= after_s(event.declared_time) <= 193
    assert 90 < after_s(event.origin_time) < 190
    assert ground.error_km(event) < 30
    assert (event.magnitude_type, event.detected) == ("Mw", True)
    assert event.magnitude == pytest.approx(magnitude, abs=0.2)
    assert any("began in a gap" in warning for warning in event.warnings)


@pytest.mark.parametrize("handed_in_s", [110, 220], ids=["in the gap", "after it"])
def test_an_origin_in_the_gap_is_the_same_earthquake(handed_in_s):
    ground, magnitude = slipped_in_a_gap()
    analyst, samples = Analyst(ground.places), ground.samples()
    updates = play(analyst, samples, 0, handed_in_s)
    analyst.add_origin(ground.origin(102))
    updates += play(analyst, samples, handed_in_s, 240)
    assert len({update.id for update in updates}) == 1
    assert (updates[-1].origin_source, updates[-1].detected) == ("outside", True)
    assert magnitude - 0.6 < updates[-1].magnitude < magnitude + 0.1
    assert any("may be too low" in warning for warning in updates[-1].warnings)


def test_an_event_that_ended_in_a_long_gap_goes_on_after_it():
    ground, _ = slipped_in_a_gap(100, 420, 440)
    analyst, samples = Analyst(ground.places), ground.samples()
    play(analyst, samples, 0, 100)
    analyst.add_origin(ground.origin(99))
    analyst.wait(300)
    assert analyst.slip_jobs() == []
    (ended,) = analyst.updates()
    assert (ended.status, ended.magnitude) == ("final", None)
    updates = play(analyst, samples, 420, 440)
    assert {update.id for update in updates} == {ended.id}
    assert updates[-1].magnitude > 7


@pytest.mark.parametrize("spacing_km", [8, 60])
@pytest.mark.parametrize("error", ["shift", "tilt", "scatter", "few"])
def test_steps_that_no_fault_explains_are_no_earthquake(spacing_km, error):
    ground = Ground.grid(5, spacing_km, 170)
    steps_m = {
        "shift": np.tile((0.3, -0.2, 0.4), (25, 1)),
        "tilt": np.outer(1 + ground.places_km[:, 0] / 1500, (0.3, -0.2, 0.4)),
        "scatter": ground.random.normal(0, 0.15, (25, 3)),
        "few": ground.random.normal(0, 0.5, (25, 3)) * (np.arange(25) < 4)[:, None],
    }[error]
    ground.moved_m[160:] += steps_m
    ground.moved_m[100:160] = np.nan
    assert ground.replay().updates == []
    updates = ground.replay(ground.origin(110), slip=SlipSettings()).updates
    assert {update.magnitude for update in updates} == {None}
