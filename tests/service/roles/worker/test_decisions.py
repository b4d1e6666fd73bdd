"""The worker's decisions, without sockets."""

import asyncio
from collections import Counter

import pytest

from groundshift.roles.worker import dating
from groundshift.roles.worker.ephemerides import KnownEphemerides
from groundshift.roles.worker.intake import Intake
from groundshift.roles.worker.placement import GONE_AFTER_S, ORPHAN_AFTER_S, Planner, preferred
from groundshift.store.leases import Ownership
from groundshift.store.notices import SharedEphemeris
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.messages import EPHEMERIS_TYPES, message_type
from tests.support.data import data_path

NAMES = [f"{number:04d}" for number in range(3000)]


def test_stations_spread_evenly_and_only_a_newcomers_share_moves():
    three, four = (preferred(NAMES, [f"worker-{at}" for at in range(count)]) for count in (3, 4))
    assert all(900 < count < 1100 for count in Counter(three.values()).values())
    moved = [name for name in NAMES if three[name] != four[name]]
    assert {four[name] for name in moved} == {"worker-3"}
    assert 650 < len(moved) < 850


def plan(planner, owners, running=(), wanted=None, known=("A",), now_s=0, cautious=False):
    ownership = Ownership(owners, wanted or {})
    return planner.plan(set(known), set(running), ownership, ["1", "2"], now_s, cautious=cautious)


BEST = preferred(["A"], ["1", "2"])["A"]
OTHER = "2" if BEST == "1" else "1"


def test_a_live_owner_is_asked_and_hands_over_only_to_a_better_one():
    assert plan(Planner(BEST), {"A": OTHER}).ask_for == ["A"]
    assert plan(Planner(OTHER), {"A": OTHER}, "A").hand_over == []
    assert plan(Planner(OTHER), {"A": OTHER}, "A", {"A": BEST}).hand_over == ["A"]
    assert plan(Planner(BEST), {"A": BEST}, "A", {"A": OTHER}).hand_over == []
    assert plan(Planner(OTHER), {"A": BEST}, "A").lost == ["A"]


def test_after_an_outage_a_worker_takes_back_only_its_own():
    assert plan(Planner(BEST), {"A": "dead"}, cautious=True).take_if_free == []
    assert plan(Planner(OTHER), {}, "A", cautious=True).take_if_free == ["A"]
    assert plan(Planner(BEST), {"A": "dead"}).take_if_free == ["A"]


def test_a_station_that_its_best_worker_does_not_know_still_gets_run():
    planner = Planner(OTHER)
    assert plan(planner, {}).take_if_free == []
    assert plan(planner, {}, now_s=ORPHAN_AFTER_S + 1).take_if_free == ["A"]


def test_a_station_that_nobody_knows_any_more_is_forgotten():
    planner = Planner("1")
    assert plan(planner, {"A": "dead"}, known=()).forget == []
    assert plan(planner, {"A": "dead"}, known=(), now_s=GONE_AFTER_S + 1).forget == ["A"]


def test_sockets_that_woke_share_a_call_and_a_backlog_delays_none_of_them():
    calls = []
    backlog = bytes(range(256)) * 4000

    async def receive():
        intake = Intake(calls.append)
        for stream, data in ((0, b"first"), (0, backlog), (0, b"last"), (1, b"a"), (2, b"b")):
            intake.receive(stream, data)
        while intake.is_behind(0):
            await asyncio.sleep(0)

    asyncio.run(receive())
    assert {stream for stream, _ in calls[0]} == {0, 1, 2}
    assert max(sum(len(data) for _, data in call) for call in calls) < 20_000
    own = [data for call in calls for stream, data in call if stream == 0]
    assert b"".join(own) == b"first" + backlog + b"last"


def test_an_ephemeris_is_shared_once_for_a_stream_and_from_a_few_stations():
    frames = split_frames(data_path("live/stromlo/STR1.rtcm3").read_bytes())
    payload = next(each for each in frames if message_type(each) == 1020)
    restamped = payload[:3] + bytes([payload[3] ^ 0x01]) + payload[4:]  # the hour of sending
    known, now_ns = KnownEphemerides(), from_gps_calendar(2018, 7, 14, 23, 55)
    sets = [SharedEphemeris("stream", False, each) for each in (payload, payload, restamped)]
    assert known.learn(sets, now_ns) == sets[:1]
    sets = [SharedEphemeris(name, True, payload) for name in NAMES]
    assert known.learn(sets, now_ns) == sets[:3]
    sets = [SharedEphemeris("stream", False, next(p for p in frames if message_type(p) == 1019))]
    assert known.learn(sets, now_ns + 7 * 86400 * SECOND_NS) == []  # by a wrong clock
    assert known.learn(sets, now_ns) == sets
    assert known.learn([SharedEphemeris("stream", False, payload[:9])], now_ns) == []


@pytest.mark.parametrize("error_days", [0, 0.2, -0.8, 2.5, -7, 3000, -17000])
def test_the_ephemerides_correct_a_clock_that_would_misdate_the_streams(monkeypatch, error_days):
    frames = split_frames(data_path("live/tokyo/station.rtcm3").read_bytes())
    true_ns = from_gps_calendar(2026, 6, 11)
    monkeypatch.setattr(dating, "system_ns", lambda: true_ns + int(error_days * 86400) * SECOND_NS)
    calendar = dating.Calendar(None)
    calendar.correct([each for each in frames if message_type(each) in EPHEMERIS_TYPES], true_ns)
    assert calendar.was_wrong == (abs(error_days) > 0.5)
    assert abs(calendar.now_ns() - true_ns) < 6 * 3600 * SECOND_NS
