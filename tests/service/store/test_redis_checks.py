"""Real servers, set up wrongly in the ways that administrators do."""

import asyncio
import json
import re

import pytest

from groundshift.store.connection import AWAY, connect, describe
from groundshift.store.redis_checks import ACL_RULES, examine
from tests.support.data import ROOT, program, run_cli
from tests.support.on_air import OnAir, scenario_of
from tests.support.service import (
    FeedClient,
    RedisServer,
    Service,
    free_port,
    wait_for,
    with_redis,
)

DOCUMENTED = dict(
    re.findall(r"ACL SETUSER (\w+) on >PASSWORD (.*)", (ROOT / "docs/deployment.md").read_text())
)


@pytest.fixture(params=["redis", "valkey"])
def start_server(request, tmp_path):
    path = program("redis-server") if request.param == "redis" else None
    return lambda *options: RedisServer(tmp_path, *options, program=path)


def user_url(server, rules):
    server.client.execute_command("ACL", "SETUSER", "gs", "reset", "on", ">hunter2", *rules.split())
    return server.url.replace("//", "//gs:hunter2@")


def test_the_documented_user_passes_and_nothing_is_stored_or_heard(start_server):
    assert DOCUMENTED["groundshift"] == ACL_RULES
    with start_server() as server, server.client.pubsub() as listener:
        listener.psubscribe("*")
        assert listener.get_message(timeout=20)["type"] == "psubscribe"
        url = user_url(server, ACL_RULES)

        async def and_then_ping(redis):
            return await examine(redis), await redis.ping()

        assert with_redis(url, and_then_ping) == ([], True)
        server.client.publish("last", "")
        assert listener.get_message(timeout=20)["channel"] == b"last"
        assert (server.client.dbsize(), server.client.acl_log()) == (0, [])


def test_each_missing_right_is_named(start_server):
    with start_server() as server:
        for change, lacking in {
            "-publish": "+publish",
            "-subscribe -xadd": "+xadd +subscribe",
            "-@scripting": "+eval +evalsha",
            "-multi": "+multi",
            "-exec": "+exec",
            "resetchannels": "&groundshift:*",
            "resetchannels &groundshift:events": "&groundshift:*",
            "resetkeys %R~groundshift:*": "~groundshift:*",
            "resetkeys ~groundshift:v1:live:*": "~groundshift:*",
        }.items():
            (finding,) = with_redis(user_url(server, f"{ACL_RULES} {change}"), examine)
            assert finding.weight == "stops"
            assert finding.text.startswith(f"the Redis user lacks {lacking};"), change
            assert finding.text.endswith(ACL_RULES)
        (finding,) = with_redis(user_url(server, f"{ACL_RULES} -info"), examine)
        assert (finding.weight, "+info" in finding.text) == ("note", True)
        assert server.client.dbsize() == 0


@pytest.mark.parametrize(
    ("options", "weight", "mend"),
    [
        (["cluster-enabled yes", "cluster-port {}"], "stops", "cluster-enabled no"),
        (["maxmemory 64mb", "maxmemory-policy volatile-lru"], "harms", "to noeviction"),
        (["maxmemory-policy allkeys-lfu"], "note", "to noeviction"),
        (["maxmemory 1"], "harms", "raise its maxmemory"),
        (["replicaof 127.0.0.1 0"], "stops", "name the master"),
        (['rename-command XTRIM ""'], "stops", "has no XTRIM"),
        (["min-replicas-to-write 1"], "stops", "replicas"),
    ],
    ids=lambda value: value[0].split()[0] if isinstance(value, list) else "",
)
def test_a_server_that_is_set_up_wrongly(start_server, options, weight, mend):
    with start_server(*(option.format(free_port()) for option in options)) as server:
        (finding,) = with_redis(server.url, examine)
    assert (finding.weight, mend in finding.text) == (weight, True), finding


def test_a_sentinel_with_a_user_of_its_own(tmp_path):
    async def outcome(query):
        redis = connect(f"redis://Ground?{query}", [("127.0.0.1", sentinel.port)])
        try:
            return await examine(redis)
        except AWAY as error:
            return describe(error)
        finally:
            await redis.aclose()

    with RedisServer(tmp_path) as master:
        sentinel = RedisServer(
            tmp_path,
            f"sentinel monitor Ground 127.0.0.1 {master.port} 1",
            f"user finder on >hunter2 {DOCUMENTED['finder']}",
            "user idle on >hunter2 +@connection",
            program=program("redis-sentinel"),
        )
        with sentinel:
            assert "redis.sentinels" in with_redis(sentinel.url, examine)[0].text
            sentinel.client.execute_command("ACL", "SETUSER", "default", "off")
            login = "sentinel_password=hunter2&sentinel_username="
            assert asyncio.run(outcome(login + "finder")) == []
            assert "+sentinel|masters" in asyncio.run(outcome(login + "idle"))
            assert "refused the login" in asyncio.run(outcome(login + "nobody"))


def test_a_service_that_may_not_publish_says_so_and_loses_nothing(tmp_path):
    with RedisServer(tmp_path) as server, OnAir(scenario_of(["A"])) as air:
        url = user_url(server, f"{ACL_RULES} resetchannels &groundshift:events")
        with Service(tmp_path, air.config(tables=f'[redis]\nurl = "{url}"')) as service:
            wait_for(lambda: "Worker ready" in service.log and "Listening" in service.log, 240)
            service.url = re.search(r"Listening on (\S+)", service.log)[1]
            reply = service.request("GET", "/readyz")
            assert (reply.status_code, "lacks &groundshift:*" in reply.text) == (503, True)
            checked = run_cli("check", service.config, "--seconds", 1, "--json")
            assert checked.returncode == 1
            assert reply.json()["detail"] in json.loads(checked.stdout)["problems"]

            with FeedClient(service) as feed:
                air.wait_for_listeners()
                air.play(12)
                wait_for(lambda: "may not publish" in service.log, explain=lambda: service.log)
                assert "lacks &groundshift:*" in service.log
                assert not feed.samples
                processes = service.get("/v1/processes")["processes"]
                assert [each["ready"] for each in processes if each["role"] == "worker"] == [False]

                user_url(server, ACL_RULES)
                service.wait_until_ready()
                air.wait_until_heard(feed)
            server.client.acl_log_reset()
            assert service.get("/v1/stations/A")["sky"]
            stored = service.get("/v1/stations/A/displacement")["samples"]
            assert stored == feed.samples["A"]
            assert air.lost_and_repeated(stored, first=3) == ([], 0)
        assert server.client.acl_log() == []
        assert "hunter2" not in service.log + checked.stdout
