"""Webhooks, through the live role and a real Redis, to receivers on real sockets."""

import json
import time

import pytest

from groundshift.quake.origins import Origin
from groundshift.store.event_files import EventFiles
from groundshift.store.events import EventStore
from groundshift.store.webhook_tests import ask_for_test
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, from_unix_ns
from tests.service.api.harness import event
from tests.service.quake.export.test_cap import validated
from tests.service.roles.analyst.stand_ins import running_analyst, web_server
from tests.service.roles.analyst.test_role import PATIENCE_S, analysts, event_when
from tests.support.service import RedisServer, wait_for, with_redis
from tests.support.shaking import Ground

GROUND = Ground.grid(2, 30, 10)


class Receiver:
    """By path: the status that it answers with, and what it has been sent."""

    def __init__(self):
        self.status, self.posts = {}, []

    def __call__(self, path, headers, body):
        status = self.status.get(path, 200)
        self.posts.append((path, headers["Groundshift-Message"], status, body))
        return status, b""

    def got(self, path, kind="event", status=200):
        bodies = [body for *about, body in self.posts if about == [path, kind, status]]
        return [validated(body) if body.startswith(b"<") else json.loads(body) for body in bodies]


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path) as server:
        yield server


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with web_server(receiver := Receiver()) as receiver.url:
        yield receiver


def tables(receiver, **keys_by_name):
    return "".join(
        f'[[analyst.webhooks]]\nname = "{name}"\nurl = "{receiver.url}/{name}"\n{keys}\n'
        for name, keys in keys_by_name.items()
    )


def hand_in(redis, *origins):
    with_redis(redis.url, lambda client: EventStore(client).submit_origins(origins))


@pytest.mark.parametrize("failure", [503, 401])
def test_a_withdrawal_arrives_after_a_restart_with_an_empty_redis(
    tmp_path, redis, receiver, failure
):
    settings = tables(receiver, down="", up="", cap='format = "cap"')
    with running_analyst(tmp_path, redis.url, settings):
        hand_in(redis, GROUND.origin(5, magnitude=7.2))
        wait_for(lambda: all(map(receiver.got, ("/down", "/up", "/cap"))), PATIENCE_S)
        receiver.status = {"/down": failure, "/cap": failure}
        hand_in(redis, Origin(id="agency-1", withdrawn=True))
        wait_for(lambda: len(receiver.got("/down", status=failure)) > 1)
        wait_for(lambda: "webhook down fails" in str(analysts(redis)))
        wait_for(lambda: receiver.got("/up")[-1]["status"] == "withdrawn")
    redis.kill()
    redis.start()
    receiver.status = {}
    with running_analyst(tmp_path, redis.url, settings):
        wait_for(lambda: len(receiver.got("/down")) == len(receiver.got("/cap")) == 2)

    assert [each["status"] for each in receiver.got("/down")] == ["active", "withdrawn"]
    assert receiver.got("/down") == receiver.got("/up")  # and that one heard nothing twice
    alert, cancel = receiver.got("/cap")
    assert (alert["msgType"], cancel["msgType"]) == ("Alert", "Cancel")
    assert cancel["references"] == f"groundshift,{alert['identifier']},{alert['sent']}"


def test_only_the_last_word_on_a_known_event_is_worth_sending_after_an_hour(
    tmp_path, redis, receiver
):
    yesterday = format_utc(from_unix_ns(time.time_ns()) - 86_400 * SECOND_NS)
    stored = [event(2, id=name, status="withdrawn", issued=yesterday) for name in ("known", "new")]
    EventFiles(tmp_path / "data" / "events").append(stored)
    ledger = '{"version":1,"serial":1,"content":{"pager":{"known":1}}}'
    redis.client.set("groundshift:v1:analyst:deliveries", ledger)
    with running_analyst(tmp_path, redis.url, tables(receiver, pager="heartbeat_s = 0.2")):
        wait_for(lambda: receiver.got("/pager") and receiver.got("/pager", "heartbeat"), PATIENCE_S)
    assert [each["id"] for each in receiver.got("/pager")] == ["known"]


def test_each_webhook_gets_what_it_asked_for(tmp_path, redis, receiver):
    settings = f'webhook_url = "{receiver.url}/plain"\n' + tables(
        receiver,
        large="min_magnitude = 7\nexercises = false\nheartbeat_s = 0",
        beating="heartbeat_s = 0.2",
        cap='heartbeat_s = 0.2\nformat = "cap"',
    )
    with running_analyst(tmp_path, redis.url, settings):
        test = GROUND.origin(5000, name="test", magnitude=9.0, exercise=True)
        hand_in(redis, test, GROUND.origin(5, magnitude=6.0))
        wait_for(lambda: len(receiver.got("/plain")) == 2, PATIENCE_S)
        for magnitude in (7.5, 6.5):  # once told, it hears of a fall too
            hand_in(redis, GROUND.origin(5, magnitude=magnitude))
            event_when(redis, lambda each, wanted=magnitude: each.outside_magnitude == wanted)
            wait_for(lambda wanted=magnitude: str(wanted) in str(sizes(receiver.got("/large"))))
        receiver.status = {"/large": 404}
        results = with_redis(redis.url, ask_for_test)
        wait_for(
            lambda: receiver.got("/cap", "heartbeat") and receiver.got("/beating", "heartbeat")
        )

    assert sizes(receiver.got("/large")) == [7.5, 6.5]
    assert [each["exercise"] for each in receiver.got("/plain")].count(True) == 1
    assert receiver.got("/plain", "heartbeat") == receiver.got("/large", "heartbeat") == []
    beat = receiver.got("/beating", "heartbeat")[-1]
    assert (beat["type"], beat["status"]) == ("heartbeat", "failing")
    assert "no station is running" in beat["problems"]
    assert receiver.got("/cap", "heartbeat")[0]["status"] == "System"
    assert [each["status"] for each in receiver.got("/cap", "test")] == ["Test"]
    assert {each.name: each.problem for each in results} == {
        "the webhook": None,
        "webhook large": "it answers with status 404",
        "webhook beating": None,
        "webhook cap": None,
    }


def sizes(updates):
    return [each["outside_magnitude"] for each in updates]
