"""Simulated earthquakes in which stations die, lose their satellites or are changed."""

import numpy as np
import pytest

from groundshift.quake.analyst import Analyst
from groundshift.quake.samples import ANTENNA_CHANGED, LINK_LOST
from groundshift.quake.tracking.detail import describe
from tests.support.shaking import Ground, after_s, play, readings


@pytest.fixture
def ground():
    ground = Ground.grid(5, seconds=260)
    ground.offsets_m = ground.shake(100, 7.4, (5, 5))
    return ground


def test_stations_that_die_keep_what_they_measured(ground):
    ground.moved_m[175:, :-1] = np.nan
    result = ground.replay()
    sizes = [update.magnitude for update in result.updates if after_s(update.time) >= 174]
    assert sizes == pytest.approx([7.4] * len(sizes), abs=0.15)
    assert readings(result)["S012"].offset_m == pytest.approx(ground.offsets_m[12], abs=0.05)
    assert "24 of the 25 stations in reach are silent" in " ".join(result.events[0].warnings)


def test_an_event_says_that_all_stations_are_silent_and_then_ends(ground):
    analyst = Analyst(ground.places)
    before = play(analyst, ground.samples(), 0, 122)[-1]
    assert "may still grow" in " ".join(before.warnings)
    analyst.wait(10)
    (mute,) = analyst.updates()
    assert (mute.status, mute.magnitude) == ("active", before.magnitude)
    assert "No station is sending data" in mute.warnings[0]
    analyst.wait(900)
    for job in analyst.slip_jobs():
        analyst.accept_slip(job, None)
    (last,) = analyst.updates()
    assert (last.status, last.magnitude) == ("final", before.magnitude)


@pytest.mark.parametrize("lost_s", [98, 112, 150])
def test_one_lost_link_everywhere_keeps_the_magnitude(ground, lost_s):
    ground.moved_m[lost_s:] -= ground.moved_m[lost_s] - ground.moved_m[lost_s - 1]
    ground.quality[lost_s] = LINK_LOST
    result = ground.replay()
    assert result.events[0].magnitude == pytest.approx(7.4, abs=0.2)
    for name, truth_m in zip(ground.places, ground.offsets_m, strict=True):
        if (reading := readings(result)[name]).offset_m:
            assert np.all(np.abs(reading.offset_m - truth_m) < 4 * np.array(reading.offset_sigma_m))


@pytest.mark.parametrize("flagged", [1, 20])
def test_changed_antennas_start_anew_and_are_no_motion(flagged):
    ground = Ground.grid(3, 20, 400)
    outwards_m = np.column_stack([ground.places_km / 60, np.zeros(9)])  # as a fault might leave
    ground.moved_m[:150] += outwards_m + np.array([0.2, 0.1, 0])
    ground.quality[150 : 150 + flagged] = ANTENNA_CHANGED
    ground.shake(300, 7.0, (5, 5))
    result = ground.replay(ground.origin(145))
    before, after = result.events
    assert before.magnitude is None
    assert {each.left_out for each in result.details[before.id].stations} == {
        "its antenna was changed"
    }
    assert after.magnitude == pytest.approx(7.0, abs=0.2)


def test_samples_whose_sigma_leaps_are_dropped():
    still = Ground.grid(3, 20, 200)
    still.shake(100, 7.0)  # a solution that starts again may swing so
    samples = still.samples()
    samples["sigma_m"] = np.where(np.arange(len(samples)) < 100 * 9, 0.02, 0.3)
    assert play(Analyst(still.places), samples, 0, 200) == []
    samples["sigma_m"] = 0.3  # merely cautious
    assert play(Analyst(still.places), samples, 0, 200)[-1].magnitude


def test_a_growing_sigma_widens_the_offsets(ground):
    def sigma_m(growth_m_s):
        analyst, samples = Analyst(ground.places), ground.samples()
        samples["sigma_m"] = 0.02 + growth_m_s * np.arange(len(samples)) / 25
        play(analyst, samples, 0, 200)
        return describe(*analyst.tracks.values()).stations[-1].offset_sigma_m[0]

    assert sigma_m(0) < 0.012 < sigma_m(0.0003)


def test_a_step_at_a_change_of_orbits_is_taken_out():
    ground = Ground.grid(3, 20, 160)
    ground.moved_m[110:] += np.column_stack([ground.places_km / 1000, np.zeros(9)])
    analyst, samples = Analyst(ground.places), ground.samples()
    samples["new_orbits"][110 * 9 :] = True
    analyst.add_origin(ground.origin(105))
    play(analyst, samples, 0, 160)
    (track,) = analyst.tracks.values()
    assert np.median(track.measurement.motion.shaking["horizontal_peak_m"]) < 0.012


@pytest.mark.parametrize("step_m", [0.015, 0.025, 0.04])
@pytest.mark.parametrize("spacing_km", [10, 60])
def test_common_steps_give_a_made_up_origin_no_magnitude(step_m, spacing_km):
    ground = Ground.grid(5, spacing_km, 180)
    for second in (118, 130, 141):
        ground.moved_m[second:] += (step_m, 0, 0)
    updates = ground.replay(ground.origin(100, (60, 0))).updates
    assert {update.magnitude for update in updates} == {None}
    assert updates[-1].warnings[-1].startswith("No magnitude: ")


def test_a_stray_trigger_does_not_move_the_epicentre():
    ground = Ground.grid(8, 50, 180)
    ground.shake(100, 7.8, (-140, -140))
    ground.moved_m[104:112, 63, 0] += 0.1 * np.sin(np.arange(8))
    (event,) = ground.replay().events
    assert ground.error_km(event, (-140, -140)) < 20


def test_a_blackout_in_one_earthquake_does_not_hide_a_larger_one_minutes_later():
    ground = Ground.grid(5, seconds=330)
    ground.shake(60, 6.8)
    ground.shake(280, 7.6, (20, 20))
    ground.moved_m[76:130] = np.nan
    _, second = ground.replay().events
    assert second.magnitude == pytest.approx(7.6, abs=0.2)


def test_another_analyst_keeps_the_magnitude_if_the_waves_are_missing_from_its_samples(ground):
    before = play(Analyst(ground.places), ground.samples(), 0, 140)[-1]
    ground.moved_m[95:] = np.nan
    heir = Analyst(ground.places)
    heir.resume(before)
    updates = play(heir, ground.samples(), 0, 150)
    assert {update.magnitude for update in updates} == {before.magnitude}
