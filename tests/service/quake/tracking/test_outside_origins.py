import msgspec
import pytest

from groundshift.quake.analyst import MAX_ACTIVE, Analyst
from groundshift.quake.origins import Origin
from tests.support.shaking import Ground, after_s, play


@pytest.fixture
def ground():
    ground = Ground.grid()
    ground.shake(100, 7.2)
    return ground


def start(ground, until_s):
    analyst = Analyst(ground.places)
    return analyst, play(analyst, ground.samples(), 0, until_s)


@pytest.mark.parametrize(
    "handed_in_s", [90, 103, 130, 380], ids=["ahead", "first", "second", "late"]
)
def test_an_origin_merges_with_our_detection_whenever_it_comes(ground, handed_in_s):
    analyst, updates = start(ground, handed_in_s)
    analyst.add_origin(ground.origin(100.5, (2, 1), depth_km=12))
    updates += play(analyst, ground.samples(), handed_in_s, 400)
    assert len({update.id for update in updates}) == 1
    last = updates[-1]
    assert (last.outside_id, last.origin_source, last.detected) == ("agency-1", "outside", True)
    assert (after_s(last.origin_time), last.depth_km, last.status) == (100.5, 12, "final")
    assert last.magnitude == pytest.approx(7.2, abs=0.15)


def test_a_late_origin_sizes_an_earthquake_too_small_to_detect():
    ground = Ground.grid(seconds=900)
    ground.shake(100, 6.6, (200, 0), ringing=1)
    analyst, updates = start(ground, 800)
    assert updates == []
    analyst.add_origin(ground.origin(100, (200, 0)))
    (event,) = play(analyst, ground.samples(), 800, 900)
    assert event.magnitude == pytest.approx(6.6, abs=0.3)
    assert event.status == "final"


def test_two_agencies_and_a_revision_make_one_event(ground):
    analyst, _ = start(ground, 130)
    analyst.add_origin(ground.origin(98, (40, 0)))
    analyst.add_origin(ground.origin(101, (10, 0), name="other-7"))
    (event,) = analyst.updates()
    assert event.outside_id == "other-7"
    analyst.add_origin(ground.origin(100))
    (event,) = analyst.updates()
    assert ground.error_km(event) < 0.1
    analyst.add_origin(ground.origin(100))
    assert analyst.updates() == []


@pytest.mark.parametrize("handed_in_s", [104, 150], ids=["first", "second"])
def test_a_first_magnitude_that_is_far_too_low_makes_no_second_event(handed_in_s):
    ground = Ground.grid()
    ground.shake(100, 7.8, (-160, 0))
    analyst, updates = start(ground, handed_in_s)
    analyst.add_origin(ground.origin(100, (-160, 0), magnitude=4.3))
    updates += play(analyst, ground.samples(), handed_in_s, 400)
    assert len({update.id for update in updates}) == 1
    assert (updates[-1].outside_id, updates[-1].detected) == ("agency-1", True)
    assert updates[-1].magnitude == pytest.approx(7.8, abs=0.2)


def test_a_revision_that_moves_an_origin_onto_our_detection_merges_them(ground):
    analyst, _ = start(ground, 130)
    analyst.add_origin(ground.origin(100, (900, 0)))
    analyst.add_origin(ground.origin(100))
    updates = play(analyst, ground.samples(), 130, 400)
    ours, outside = {update.id: update for update in updates}.values()
    assert (ours.status, ours.merged_into) == ("merged", outside.id)
    assert outside.detected
    assert outside.magnitude == pytest.approx(7.2, abs=0.15)


def test_withdrawing_an_origin_leaves_what_we_detected_ourselves(ground):
    analyst, _ = start(ground, 130)
    analyst.add_origin(ground.origin(100))
    analyst.updates()
    analyst.add_origin(Origin(id="agency-1", withdrawn=True))
    (event,) = analyst.updates()
    assert (event.status, event.origin_source, event.outside_id) == ("active", "gnss", None)


def test_withdrawing_the_only_evidence_ends_the_event_and_its_holds():
    ground = Ground.grid()
    analyst, _ = start(ground, 100)
    analyst.add_origin(ground.origin(99))
    analyst.updates()
    assert analyst.holds()
    analyst.add_origin(Origin(id="agency-1", withdrawn=True))
    analyst.add_origin(Origin(id="never heard of", withdrawn=True))
    (event,) = play(analyst, ground.samples(), 100, 200)
    assert (event.status, event.outside_id, analyst.holds()) == ("withdrawn", "agency-1", {})


def test_an_operator_withdraws_a_detection_for_good(ground):
    analyst, updates = start(ground, 118)
    analyst.add_origin(Origin(id=updates[0].id, withdrawn=True))
    (event,) = play(analyst, ground.samples(), 118, 400)
    assert (event.id, event.status) == (updates[0].id, "withdrawn")


def test_a_small_earthquake_does_not_take_the_size_of_a_large_one(ground):
    small = [ground.origin(80, name="foreshock", magnitude=4.5)]
    small.append(ground.origin(125, (20, 0), name="aftershock", magnitude=4.8))
    result = ground.replay(*small, ground.origin(100, magnitude=7.0))
    sizes = {event.outside_id: event.magnitude for event in result.events}
    assert sizes == {
        "foreshock": None,
        "agency-1": pytest.approx(7.2, abs=0.15),
        "aftershock": None,
    }


def test_an_origin_elsewhere_is_another_event(ground):
    far, ours = ground.replay(ground.origin(95, (2500, 0), magnitude=6.0)).events
    assert (far.magnitude, far.detected, ours.outside_id) == (None, False, None)
    assert ours.magnitude == pytest.approx(7.2, abs=0.15)


def test_a_flood_of_origins_is_bounded_and_spares_the_real_event(ground):
    analyst, updates = start(ground, 130)
    for number in range(400):
        analyst.add_origin(ground.origin(200 + 11 * number, (3000, 0), name=str(number)))
        analyst.updates()
    assert sum(track.status == "active" for track in analyst.tracks.values()) <= MAX_ACTIVE
    assert len(analyst.tracks) < 250
    assert analyst.tracks[updates[0].id].status == "active"


def test_an_origin_is_an_event_even_before_any_station_reports(ground):
    analyst = Analyst({})
    analyst.add_origin(ground.origin(100))
    (event,) = analyst.updates()
    assert (event.stations, event.magnitude) == (0, None)


@pytest.mark.parametrize("history_from_s", [0, 150], ids=["with the samples", "without them"])
def test_another_analyst_carries_an_event_on(ground, history_from_s):
    _, before = start(ground, 150)
    heir = Analyst(ground.places)
    heir.resume(before[-1])
    after = play(heir, ground.samples(), history_from_s, 400)
    assert {update.id for update in after} == {before[-1].id}
    assert after[0].update == before[-1].update + 1
    assert all(update.magnitude == pytest.approx(7.2, abs=0.2) for update in after)
    assert after[-1].status == "final"


@pytest.mark.parametrize("history_from_s", [0, 135], ids=["with the samples", "without them"])
def test_another_analyst_does_not_move_the_event_on_less_evidence(history_from_s):
    ground = Ground.grid(8, 70)
    ground.shake(100, 8.0, (20, 10))
    _, before = start(ground, history_from_s or 170)
    heir = Analyst(ground.places)
    heir.resume(before[-1])
    after = play(heir, ground.samples(), history_from_s, 400)
    assert {(each.id, each.origin_time, each.longitude, each.latitude) for each in after} == {
        (before[-1].id, before[-1].origin_time, before[-1].longitude, before[-1].latitude)
    }


def test_a_finished_event_can_be_revised_long_after(ground):
    (final,) = ground.replay(ground.origin(100)).events
    heir = Analyst(ground.places)
    heir.resume(final)
    heir.add_origin(ground.origin(100, depth_km=22))
    assert heir.updates() == [msgspec.structs.replace(final, depth_km=22, update=final.update + 1)]


@pytest.mark.parametrize(
    ("name", "time_s", "at_km"),
    [("other-7", 112, (26, 0)), ("agency-1", 100, (1700, 0)), ("agency-1", 220, (0, 0))],
    ids=["a second agency", "revised far away", "revised in time"],
)
def test_what_the_stations_saw_outranks_an_origin(ground, name, time_s, at_km):
    analyst, updates = start(ground, 130)
    analyst.add_origin(ground.origin(100))
    analyst.add_origin(ground.origin(time_s, at_km, name=name))
    updates += play(analyst, ground.samples(), 130, 170)
    assert len({update.id for update in updates}) == 1
    assert updates[-1].magnitude == pytest.approx(7.2, abs=0.15)
    assert ground.error_km(updates[-1]) < 1
    assert "is not used" in updates[-1].warnings[0]


def test_a_magnitude_without_triggers_outranks_a_revision_too():
    ground = Ground.grid(seconds=900)
    ground.shake(100, 6.6, (200, 0), ringing=1)
    analyst, _ = start(ground, 250)
    analyst.add_origin(ground.origin(100, (200, 0)))
    (before,) = analyst.updates()
    analyst.add_origin(ground.origin(100, (1900, 0)))
    (after,) = analyst.updates()
    assert not before.detected
    assert (after.magnitude, after.longitude) == (pytest.approx(6.6, abs=0.3), before.longitude)


def test_a_foreshock_never_takes_the_size_of_a_mainshock_that_has_no_origin(ground):
    ground.moved_m[170:] = float("nan")
    result = ground.replay(ground.origin(78, name="foreshock", magnitude=4.5))
    assert {each.magnitude for each in result.updates if each.outside_id} == {None}
    assert result.events[1].magnitude == pytest.approx(7.2, abs=0.15)


def test_one_withdrawal_ends_an_event_whatever_holds_it_up(ground):
    analyst, updates = start(ground, 120)
    analyst.add_origin(ground.origin(100))
    analyst.add_origin(ground.origin(101, name="other-7"))
    analyst.add_origin(Origin(id=updates[0].id, withdrawn=True))
    analyst.add_origin(ground.origin(100.5))  # the poll brings a revision
    (event,) = play(analyst, ground.samples(), 120, 250)
    assert (event.id, event.status) == (updates[0].id, "withdrawn")
