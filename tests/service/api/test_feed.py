import json
import socket
import threading

import pytest
from websockets.exceptions import ConnectionClosed

from groundshift.api import fanout, hub
from groundshift.engine.solutions import Flag, Method
from groundshift.store import keys
from tests.service.api.harness import (
    PATIENCE_S,
    STATIONS,
    at,
    east_m,
    event,
    receive_samples,
)
from tests.support.service import wait_for


def labels(samples):
    return [(sample["station"], sample["time"]) for sample in samples]


def times_of(samples, station):
    return [sample["time"] for sample in samples if sample["station"] == station]


def closing(feed):
    """The samples up to the close, and the close."""
    samples = []
    with pytest.raises(ConnectionClosed) as closed:
        while True:
            samples += json.loads(feed.recv(PATIENCE_S))["samples"]
    return samples, closed.value.rcvd


def test_a_frame_holds_the_documented_sample(api):
    with api.feed("stations=0550") as feed:
        api.publish([2])
        frame = feed.recv(PATIENCE_S)
    assert isinstance(frame, str)
    assert json.loads(frame) == {
        "type": "samples",
        "samples": [
            {
                "time": "2026-05-22T14:30:02Z",
                "station": "0550",
                "method": "tpp",
                **{"east_m": 0.502002, "north_m": -1.004004, "up_m": 1.506006},
                **{"sigma_east_m": 0.004, "sigma_north_m": 0.005, "sigma_up_m": 0.011},
                **{"east_m_s": 0.001, "north_m_s": None, "up_m_s": -0.002},
                "satellites": 14,
                "orbits": "broadcast",
                "quality": "good",
                "flags": [],
                "anchor": "2026-05-22T14:30:00Z",
            }
        ],
    }


def test_each_client_gets_its_stations_and_method(start_api):
    api = start_api(methods=["tpp", "ppp"])
    with api.feed() as default, api.feed("stations=STR1,+AIRA&method=PPP") as chosen:
        for second in (0, 1):
            api.publish([second], method=Method.PPP, primary=False)
            api.publish([second])
        assert [each["method"] for each in receive_samples(default, 6)] == ["tpp"] * 6
        samples = receive_samples(chosen, 4)
    assert {sample["method"] for sample in samples} == {"ppp"}
    assert labels(samples) == [(name, at(second)) for second in (0, 1) for name in ("AIRA", "STR1")]


def test_since_leaves_no_gap_or_repeat_while_samples_keep_coming(api):
    """One station lags, so its new samples are older than what the others have already given."""
    api.publish(range(600), ["AIRA", "0550"])
    api.publish(range(100), ["STR1"])

    def keep_publishing():
        for second in range(600, 800):
            api.publish([second], ["AIRA", "0550"])
            api.publish([second - 500], ["STR1"])

    publisher = threading.Thread(target=keep_publishing)
    publisher.start()
    with api.feed(f"since={at(9)}") as feed:
        samples = receive_samples(feed, 790 + 790 + 290)
        publisher.join()
        api.publish([800], ["AIRA"])
        assert labels(receive_samples(feed, 1)) == [("AIRA", at(800))]
    for station, end in zip(STATIONS, (800, 800, 300), strict=True):
        assert times_of(samples, station) == [at(second) for second in range(10, end)]


def test_since_reaches_into_the_archive_when_redis_has_started_afresh(api):
    api.archive(range(8), ["AIRA", "STR1"])
    api.publish(range(6, 10), ["AIRA"])
    with api.feed(f"since={at(2)}") as feed:
        samples = receive_samples(feed, 7 + 5)
        api.publish([10], ["STR1"])
        samples += receive_samples(feed, 1)
    assert times_of(samples, "AIRA") == [at(second) for second in range(3, 10)]
    assert times_of(samples, "STR1") == [at(second) for second in (3, 4, 5, 6, 7, 10)]


def test_the_archive_fills_in_where_only_another_method_reaches_further_back(api):
    api.archive(range(8), ["AIRA"])
    api.publish(range(10), ["AIRA"], method=Method.PPP, primary=False)
    api.publish(range(6, 10), ["AIRA"])
    wanted = [at(second) for second in range(3, 10)]
    for method in ("", "tpp"):
        reply = api.http.get(f"/v1/stations/AIRA/displacement?start={at(3)}&method={method}")
        assert times_of(reply.json()["samples"], "AIRA") == wanted
        with api.feed(f"since={at(2)}&method={method}") as feed:
            assert times_of(receive_samples(feed, 7), "AIRA") == wanted


def test_an_unreadable_archive_does_not_keep_a_client_from_resuming(api, caplog):
    (api.config.archive_dir / "samples" / "2026.142" / "AIRA.tpp").mkdir(parents=True)
    api.publish([6], ["AIRA"])
    with api.feed(f"since={at(2)}") as feed:
        assert labels(receive_samples(feed, 1)) == [("AIRA", at(6))]
    assert "no archived samples of AIRA" in caplog.text


def test_stored_samples_come_in_order_of_time_whatever_the_rates(api):
    api.publish([step / 20 for step in range(1200)], ["AIRA"])
    api.publish(range(60), ["STR1"])
    with api.feed("since=2000-01-01") as feed:
        times = [sample["time"][:19] for sample in receive_samples(feed, 1260)]
    assert times == sorted(times)


def test_since_takes_an_offset_whose_plus_was_not_escaped(api):
    api.publish(range(3), ["AIRA"])
    with api.feed("since=2026-05-22T23:30:01+09:00") as feed:
        assert labels(receive_samples(feed, 1)) == [("AIRA", at(2))]


def test_events_come_once_each_and_since_gives_the_newest_missed(api):
    with api.feed() as early:
        api.run(api.events.publish(event(1)))
        assert json.loads(early.recv(PATIENCE_S))["event"]["update"] == 1
        api.run(api.events.publish(event(2, magnitude=8.1)))
        with api.feed(f"since={at(0)}&stations=AIRA") as late:
            frame = json.loads(late.recv(PATIENCE_S))
            assert (frame["type"], frame["event"]["magnitude"]) == ("event", 8.1)
            api.run(api.redis.publish("groundshift:events", b"rubbish"))
            api.run(api.events.publish(event(3)))
            assert json.loads(late.recv(PATIENCE_S))["event"]["update"] == 3
        assert [json.loads(early.recv(PATIENCE_S))["event"]["update"] for _ in "23"] == [2, 3]


@pytest.mark.parametrize(
    "query", ["since=noon", "method=rtk", "method=ppp", "format=csv", "since=" + "é" * 200]
)
def test_a_bad_parameter_is_named(api, query):
    with api.feed(query) as feed:
        _, close = closing(feed)
    assert close.code == 1008
    assert close.reason.startswith(query.partition("=")[0])


def test_a_stalled_client_delays_nobody_and_can_resume_exactly(start_api, monkeypatch):
    monkeypatch.setattr(fanout, "MAX_QUEUED_SAMPLES", 3000)
    names = [f"S{index}" for index in range(700)]
    api = start_api(stations=names)
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
    narrow.connect(("127.0.0.1", api.port))
    with api.feed(sock=narrow, max_queue=1) as stalled, api.feed("stations=S7") as lively:
        for second in range(50):
            api.publish([second])
            assert labels(receive_samples(lively, 1)) == [("S7", at(second))]
        samples, close = closing(stalled)
    assert close.code == 1013
    assert close.reason.startswith("too slow; resume with since=")
    assert len(samples) < 700 * 50
    with api.feed("since=" + close.reason.partition("=")[2]) as resumed:
        samples += receive_samples(resumed, 700 * 50 - len(samples))
    assert sorted(labels(samples)) == sorted((name, at(s)) for name in names for s in range(50))
    wait_for(lambda: "api_dropped_subscribers_total 1" in api.http.get("/metrics").text)


def test_the_feed_carries_on_when_redis_restarts_empty(api, redis_server):
    with api.feed("stations=AIRA") as feed:
        api.publish([0])
        assert labels(receive_samples(feed, 1)) == [("AIRA", at(0))]
        with pytest.raises(Exception, match=r"(?i)connect"):
            api.run(api.redis.execute_command("SHUTDOWN", "NOSAVE"))
        assert api.http.get("/healthz").status_code == 200
        assert api.http.get("/readyz").json() == {"detail": "Redis cannot be reached"}
        assert api.http.get("/v1/events").status_code == 503
        assert "groundshift_redis_up 0" in api.http.get("/metrics").text
        wait_for(lambda: redis_server.tend() or api.http.get("/v1/events").is_success)
        assert not api.run(api.redis.exists(keys.BATCHES))
        api.report()
        api.publish([1, 2])
        assert labels(receive_samples(feed, 2)) == [("AIRA", at(1)), ("AIRA", at(2))]
        api.run(api.events.publish(event()))
        assert json.loads(feed.recv(PATIENCE_S))["type"] == "event"


def test_an_outage_too_long_to_bridge_sends_clients_to_resume(api, monkeypatch):
    with api.feed("stations=AIRA") as feed:
        api.publish([4])
        receive_samples(feed, 1)
        with pytest.raises(Exception, match=r"(?i)connect"):
            api.run(api.redis.execute_command("SHUTDOWN", "NOSAVE"))
        monkeypatch.setattr(hub, "BATCHES_KEPT_S", 0.1)
        _, close = closing(feed)
    assert (close.code, close.reason) == (1013, f"Redis was away; resume with since={at(4)}")


def test_stopping_tells_clients_that_the_service_restarts(api):
    with api.feed() as feed:
        api.stop()
        assert closing(feed)[1].code == 1012
    api.start()


def test_stopping_is_quiet_and_waits_for_no_request(api, caplog):
    with socket.create_connection(("127.0.0.1", api.port), PATIENCE_S) as waiting:
        waiting.sendall(b"GET /v1/stations/AIRA HTTP/1.1\r\nhost: localhost\r\n\r\n")
        wait_for(lambda: api.run(api.redis.exists(keys.NOTICES)))  # which no worker will answer
        api.stop()
    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []
    api.start()


def test_earthscope_lines(api):
    with api.feed("format=earthscope&stations=0550") as feed:
        api.run(api.events.publish(event()))
        api.publish([1])
        api.publish([2], flags=Flag.POOR_FIT)
        good, suspect = (feed.recv(PATIENCE_S) for _ in "12")
    east = east_m(1, 1)
    assert good.endswith("}\n")
    assert json.loads(good) == {
        "time": 1779460201000,
        "Q": 1,
        "type": "ENU",
        "SNCL": "0550.XX.LY_.00",
        "coor": pytest.approx([east, -2 * east, 3 * east], abs=1e-9),
        "err": [0.004, 0.005, 0.011],
        "rate": 1,
    }
    assert json.loads(suspect)["Q"] == 0
