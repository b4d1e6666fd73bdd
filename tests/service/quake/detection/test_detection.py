"""Simulated earthquakes, in networks of every kind."""

import tracemalloc

import numpy as np
import pytest

from groundshift.quake.analyst import Analyst
from groundshift.quake.samples import LINK_LOST, SUSPECT
from groundshift_streams.gnss.timescales import SECOND_NS
from tests.support.shaking import START_NS, Ground, after_s, play, readings


@pytest.mark.parametrize("centre", [(140, 36), (180, -17), (-179.9, 52), (20, 80)])
def test_an_earthquake_is_located_and_sized_anywhere_on_earth(centre):
    ground = Ground.grid(centre=centre)
    ground.shake(100, 7.2, (7, -12))
    result = ground.replay()
    (event,) = result.events
    assert 100 < after_s(event.declared_time) < 118
    assert ground.error_km(event, (7, -12)) < min(15, 2 * event.epicentre_sigma_km)
    assert abs(after_s(event.origin_time) - 100) < 2 * event.origin_time_sigma_s
    assert -180 <= event.longitude <= 180
    assert event.magnitude == pytest.approx(7.2, abs=0.15)
    assert (event.status, event.detected, event.origin_source) == ("final", True, "gnss")
    assert [update.update for update in result.updates] == list(range(1, event.update + 1))
    sized_s = [after_s(update.time) for update in result.updates if update.magnitude]
    assert set(np.diff(sized_s)) == {1}


def test_an_update_uses_only_the_past():
    ground = Ground.grid()
    ground.shake(100, 7.2)
    whole = ground.replay().updates
    ground.moved_m[140:] = np.nan
    cut = ground.replay().updates[:-1]
    assert len(cut) > 20
    assert cut == whole[: len(cut)]


@pytest.mark.parametrize("at_km", [(3, 2), (120, 40)], ids=["inside", "moving as one"])
def test_three_stations_are_enough(at_km):
    ground = Ground([(0, 0), (12, 1), (5, 11)])
    ground.shake(100, 7.8, at_km)
    (event,) = ground.replay().events
    assert event.stations == 3
    (event,) = ground.replay(ground.origin(100, at_km), law="melgar2015").events
    assert event.magnitude == pytest.approx(7.8, abs=0.2)


def test_two_stations_and_a_twin_receiver_are_not():
    ground = Ground([(0, 0), (0.01, 0), (12, 1)])
    ground.shake(100, 7.0, (5, 5))
    assert ground.replay().events == []


def test_rates_from_30_s_to_20_hz_serve_together():
    ground = Ground.grid(5, rate_hz=20, seconds=300)
    offsets_m = ground.shake(100, 7.5, (10, 10))
    for station in range(25):
        step = (1, 4, 20, 600)[station % 4]
        ground.moved_m[np.arange(len(ground.times_s)) % step != 0, station] = np.nan
    result = ground.replay()
    (event,) = result.events
    assert event.magnitude == pytest.approx(7.5, abs=0.2)
    slow = readings(result)["S011"]
    assert slow.pgd_m is None
    assert slow.offset_m == pytest.approx(offsets_m[11], abs=0.03)


def test_a_network_at_30_s_alone_finds_a_large_earthquake():
    ground = Ground.grid(seconds=900)
    ground.shake(400, 8.0)
    ground.moved_m[ground.times_s % 30 != 0] = np.nan
    (event,) = ground.replay().events
    assert after_s(event.declared_time) <= 480
    assert event.magnitude == pytest.approx(8.0, abs=0.4)


def test_time_tags_off_the_second_cost_no_second():
    ground = Ground.grid()
    ground.shake(100, 7.2)
    (exact,) = ground.replay().events
    ground.times_s += ground.random.uniform(-0.004, 0.004, len(ground.times_s))
    (event,) = ground.replay().events
    assert after_s(event.declared_time) == pytest.approx(after_s(exact.declared_time), abs=0.01)
    assert event.magnitude == exact.magnitude


def test_late_and_repeated_samples_count_once_they_come():
    ground = Ground.grid()
    ground.shake(100, 7.2)
    (timely,) = ground.replay().events
    samples = np.repeat(ground.samples(), 2)
    updates = play(Analyst(ground.places), samples, 0, 400, ground.random.choice([0, 0, 3, 25], 36))
    assert {update.id for update in updates} == {updates[0].id}
    assert updates[-1].magnitude == pytest.approx(timely.magnitude, abs=0.08)
    assert updates[-1].stations == timely.stations


def test_the_nearest_stations_make_no_second_event_by_coming_late():
    ground = Ground([(east, north) for east in range(0, 400, 30) for north in (-30, 0, 30)])
    ground.shake(100, 7.8, (15, 10))
    delays_s = np.where(ground.places_km[:, 0] < 200, 90, 0)
    updates = play(Analyst(ground.places), ground.samples(), 0, 400, delays_s)
    assert len({update.id for update in updates}) == 1
    assert ground.error_km(updates[0], (15, 10)) > 100 > ground.error_km(updates[-1], (15, 10))
    assert updates[-1].magnitude == pytest.approx(7.8, abs=0.2)


def test_long_shaking_is_one_event():
    ground = Ground.grid(8, 70, seconds=1100)
    ground.shake(100, 8.6, ringing_s=200)
    ground.shake(160, 8.6, (0, 150), ringing_s=200)  # the rupture goes on
    assert len(ground.replay().events) == 1


def test_a_large_aftershock_is_another_event_and_leaves_the_first_alone():
    ground = Ground.grid(seconds=700)
    ground.shake(100, 7.0)
    ground.shake(260, 7.4, (30, 30))
    first, second = ground.replay().events
    assert (first.magnitude, second.magnitude) == pytest.approx((7.0, 7.4), abs=0.2)
    assert ground.error_km(second, (30, 30)) < 20


def test_two_earthquakes_at_once_are_two_events():
    cluster_km = Ground.grid(4).places_km
    ground = Ground([*cluster_km, *(cluster_km + np.array([900, 0]))])
    ground.shake(100, 7.0)
    ground.shake(110, 6.7, (900, 0))
    first, second = ground.replay().events
    assert max(ground.error_km(first), ground.error_km(second, (900, 0))) < 30
    assert (first.magnitude, second.magnitude) == pytest.approx((7.0, 6.7), abs=0.2)


def test_the_slow_ramp_of_a_tsunami_earthquake_is_found():
    ground = Ground.grid(seconds=600)
    ground.shake(150, 7.8, (-150, 0), rise_s=200, ringing=0)
    (event,) = ground.replay().events
    assert after_s(event.declared_time) < 290


def test_velocity_lets_a_station_trigger_sooner():
    ground = Ground.grid()
    noise_m = ground.moved_m.copy()
    ground.shake(100, 7.0)

    def first_triggers_s():
        times = [each.trigger_time for each in readings(ground.replay()).values()]
        return sum(sorted(after_s(time) for time in times if time)[:20])

    without_s = first_triggers_s()
    ground.velocity_m_s[1:] = np.diff(ground.moved_m - noise_m / 2, axis=0)
    assert first_triggers_s() < without_s


def test_offsets_come_with_honest_errors():
    ground = Ground.grid(8, 25)
    offsets_m = ground.shake(150, 7.3)
    found = readings(ground.replay(ground.origin(150)))
    errors = np.array(
        [
            (np.array(found[name].offset_m) - truth_m) / found[name].offset_sigma_m
            for name, truth_m in zip(ground.places, offsets_m, strict=True)
        ]
    )
    assert np.mean(np.abs(errors) < 2) > 0.9
    assert 0.3 < errors.std() < 1.3


def test_faulty_stations_are_left_out_with_reasons():
    ground = Ground.grid()
    ground.shake(100, 7.2)
    ground.moved_m[60:, 14] = ground.moved_m[60, 14]
    ground.moved_m[115:, 15] += 3000
    ground.quality[95:, 20] = SUSPECT
    ground.quality[112, 21] = LINK_LOST
    ground.moved_m[:108, 8] = np.nan
    ground.moved_m[:, 9] *= np.where(ground.times_s > 100, 30, 1)[:, None]
    result = ground.replay()
    assert result.events[0].magnitude == pytest.approx(7.2, abs=0.15)
    found = readings(result)
    causes = {
        14: "frozen",
        15: "jumped",
        20: "suspect",
        21: "lost all",
        8: "before",
        9: "disagrees",
    }
    for station, cause in causes.items():
        reading = found[f"S{station:03d}"]
        assert cause in reading.left_out
        assert reading.pgd_m is reading.offset_m is None


def test_anchors_are_held_ahead_of_the_waves_and_let_go():
    ground = Ground([*Ground.grid(4).places_km, (400, 0), (5000, 0)], 1700)
    ground.shake(100, 7.2)
    analyst, samples = Analyst(ground.places), ground.samples()
    assert play(analyst, samples, 0, 100) == []
    assert analyst.holds() == {}
    play(analyst, samples, 100, 125)
    holds = analyst.holds()
    assert set(ground.places) - set(holds) == {"S017"}
    assert holds["S016"] >= START_NS + (100 + 400 / 3 + 1200) * SECOND_NS
    play(analyst, samples, 125, 1700)
    assert analyst.holds() == {}


def test_stations_may_come_and_go_during_an_earthquake():
    ground = Ground.grid()
    ground.shake(100, 7.2)
    analyst, samples = Analyst(ground.places), ground.samples()
    before = play(analyst, samples, 0, 130)
    analyst.set_places({"NEW": ground.place(5, 5)} | dict(list(ground.places.items())[3:]))
    samples = samples[samples["station"] >= 3]
    samples["station"] -= 2
    after = play(analyst, samples, 130, 400)
    assert after[-1].id == before[0].id
    assert after[-1].magnitude == pytest.approx(7.2, abs=0.15)


def test_memory_is_flat_over_years_of_earthquakes():
    ground = Ground.grid(3, seconds=170)
    ground.shake(40, 7.0)
    analyst, samples, sizes, ids = Analyst(ground.places), ground.samples(), [], set()
    tracemalloc.start()
    for month in range(12):
        start_s = month * 90 * 86_400
        later = samples.copy()
        later["time_ns"] += start_s * SECOND_NS
        ids |= {update.id for update in play(analyst, later, start_s, start_s + 70)}
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert len(ids) == 12
    assert len(analyst.tracks) == 1
    assert sizes[-1] - sizes[3] < 300_000
