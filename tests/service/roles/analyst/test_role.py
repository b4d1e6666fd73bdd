"""The live role against a real Redis, on simulated displacements."""

import json
from urllib.parse import parse_qs, urlsplit

import pytest

from groundshift.quake.origins import Origin
from groundshift.store.event_files import EventFiles
from groundshift.store.events import EventStore
from groundshift.store.status import read_processes
from tests.service.quake.test_origins import quakeml
from tests.service.roles.analyst.stand_ins import running_analyst, send, web_server
from tests.support.service import RedisServer, RedisSubscriber, wait_for, with_redis
from tests.support.shaking import Ground, after_s

PATIENCE_S = 200  # kernels may have to compile


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path) as server:
        yield server


@pytest.fixture
def ground():
    ground = Ground.grid(4, 30, 320)
    ground.shake(60, 7.0, (3, 4))
    return ground


def ask(redis, question, directory=None):
    return with_redis(redis.url, lambda client: question(EventStore(client, directory)))


def event_when(redis, condition):
    def latest():
        return ask(redis, lambda store: store.latest())

    return wait_for(lambda: list(filter(condition, latest())), PATIENCE_S, latest)[0]


def analysts(redis):
    return [each for each in with_redis(redis.url, read_processes) if each.role == "analyst"]


def test_an_earthquake_is_detected_sized_inverted_and_archived(tmp_path, redis, ground):
    with RedisSubscriber(redis.client) as heard, running_analyst(tmp_path, redis.url):
        send(redis.url, ground, 0, 85)
        event = event_when(redis, lambda event: event.magnitude)
        assert (
            wait_for(lambda: ask(redis, lambda store: store.holds())).keys() == ground.places.keys()
        )
        send(redis.url, ground, 85, 320)
        final = event_when(redis, lambda event: event.status == "final")
        archive = EventFiles(tmp_path / "data" / "events")
        wait_for(lambda: archive.latest() == [final])
        assert not analysts(redis)[0].problems

    assert final.id == event.id
    assert final.pgd_magnitude == pytest.approx(7.0, abs=0.2)
    assert [each["update"] for each in heard.events] == list(range(1, final.update + 1))
    updates = ask(redis, lambda store: store.updates(final.id))
    assert updates == archive.updates(final.id)
    assert ask(redis, lambda store: store.detail(final.id)).event == final
    model = json.loads(ask(redis, lambda store: store.slip_model(final.id)))
    assert model["summary"]["magnitude"] == pytest.approx(final.slip.magnitude, abs=0.006)
    # The same code, and so the same numbers, as a replay.
    (replayed,) = ground.replay().events
    assert (final.id, final.pgd_magnitude) == (replayed.id, replayed.pgd_magnitude)


def test_a_standby_carries_the_event_on(tmp_path, redis, ground):
    first = running_analyst(tmp_path / "first", redis.url)
    first.__enter__()
    try:
        wait_for(lambda: analysts(redis))
        with running_analyst(tmp_path / "second", redis.url):
            wait_for(lambda: len(analysts(redis)) == 2)
            send(redis.url, ground, 0, 80)
            before = event_when(redis, lambda event: after_s(event.time) == 79)
            assert sorted(each.active for each in analysts(redis)) == [False, True]
            first.__exit__(None, None, None)
            send(redis.url, ground, 80, 110)
            after = event_when(redis, lambda event: after_s(event.time) == 109)
    finally:
        first.__exit__(None, None, None)
    assert [each.id for each in ask(redis, lambda store: store.latest())] == [before.id]
    assert after.pgd_magnitude == pytest.approx(7.0, abs=0.2)
    updates = ask(redis, lambda store: store.updates(before.id))
    assert [each.update for each in updates] == list(range(1, len(updates) + 1))


def test_an_event_outlives_a_redis_that_restarts_empty(tmp_path, redis, ground):
    with running_analyst(tmp_path, redis.url):
        send(redis.url, ground, 0, 80)
        before = event_when(redis, lambda event: after_s(event.time) == 79)
        redis.kill()
        redis.start()
        send(redis.url, ground, 80, 110)
        after = event_when(redis, lambda event: after_s(event.time) == 109)
        assert after.id == before.id
        directory = tmp_path / "data" / "events"
        wait_for(lambda: EventFiles(directory).latest()[0].update >= after.update)
    updates = ask(redis, lambda store: store.updates(before.id), directory)
    assert [each.update for each in updates] == list(range(1, len(updates) + 1))


def test_an_archive_that_cannot_be_written_delays_no_event(tmp_path, redis, ground):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "events").write_text("in the way")
    with running_analyst(tmp_path, redis.url):
        ask(redis, lambda store: store.submit_origins([ground.origin(60)]))
        event = event_when(redis, lambda event: event.outside_id == "agency-1")
        wait_for(lambda: "archive cannot be written" in str(analysts(redis)[0].problems))
        (tmp_path / "data" / "events").unlink()
        wait_for(lambda: EventFiles(tmp_path / "data" / "events").latest() == [event])
    with running_analyst(tmp_path, redis.url):
        ask(redis, lambda store: store.submit_origins([Origin(id="agency-1", withdrawn=True)]))
        assert event_when(redis, lambda event: event.status == "withdrawn").id == event.id


def test_an_fdsn_service_is_polled_and_a_webhook_told(tmp_path, redis, ground, caplog, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    caplog.set_level("INFO")
    answers, queries, posts = [(503, b"")], [], []

    def fdsn(path, *_):
        queries.append(urlsplit(path))
        return answers[-1]

    def receiver(path, headers, body):
        posts.append((headers["Idempotency-Key"], json.loads(body)))
        return (500 if len(posts) <= 2 else 200), b""

    def catalogue(depth_m):
        near = {"time": "2026-05-22T14:30:30Z", "longitude": 140, "latitude": 36, "depth": depth_m}
        return 200, quakeml(near=near, far=near | {"longitude": -70}, bad=near | {"latitude": 99})

    with web_server(fdsn) as fdsn_url, web_server(receiver) as webhook_url:
        settings = f'fdsn_url = "{fdsn_url}"\nfdsn_interval_s = 0.1\n'
        settings += f'webhook_url = "{webhook_url}/hook?key=hush"\n'
        with running_analyst(tmp_path, redis.url, settings):
            send(redis.url, ground, 0, 40)
            wait_for(lambda: "status 503" in str(analysts(redis)), PATIENCE_S)
            wait_for(lambda: "2026-05-22T14%3A00%3A39" in queries[-1].query)
            answers.append((200, b"<html>closed for maintenance"))
            wait_for(lambda: "not readable" in str(analysts(redis)))
            answers.append(catalogue(8000))
            event = event_when(redis, lambda event: event.depth_km == 8)
            wait_for(lambda: len(posts) >= 3)
            answers.append(catalogue(21000))
            assert event_when(redis, lambda event: event.depth_km == 21).id == event.id
            answers.append((204, b""))
            wait_for(lambda: posts[-1][1]["status"] == "withdrawn")
            wait_for(lambda: not analysts(redis)[0].problems)

    assert len(ask(redis, lambda store: store.latest())) == 1
    assert queries[-1].path == "/fdsnws/event/1/query"
    assert parse_qs(queries[-1].query)["minmagnitude"] == ["5.5"]
    assert [key for key, _ in posts[:3]] == [f"{event.id}-1"] * 3
    assert "webhook fails" in caplog.text
    assert "hush" not in caplog.text
