"""The store against real servers: the embedded valkey and Debian's Redis."""

import asyncio
import json

import numpy as np
import pytest

from groundshift.engine.solutions import Method
from groundshift.roles.worker.membership import Membership
from groundshift.store import keys, leases, notices, requests, roster, upkeep
from groundshift.store.connection import AWAY, describe
from groundshift.store.feed import (
    Follower,
    LeaseLapsed,
    Refusal,
    history_span,
    publish,
    read_history,
)
from groundshift.store.samples import SampleBatch, encode_samples
from groundshift.store.status import ProcessStatus, StationStatus, read_processes, read_status
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, WEEK_S, parse_utc
from tests.support.data import program
from tests.support.service import START_NS, RedisServer, solutions, with_redis
from tests.support.service import publish as fill


@pytest.fixture(scope="module", params=["valkey", "redis"])
def running(request, tmp_path_factory):
    binary = program("redis-server") if request.param == "redis" else None
    with RedisServer(tmp_path_factory.mktemp("redis"), program=binary) as server:
        yield server


@pytest.fixture
def server(running):
    running.client.config_set("maxmemory", 0)
    running.client.flushall()
    return running


async def join(redis, worker, *stations):
    await leases.beat(redis, ProcessStatus(id=worker, role="worker"))
    return await leases.claim(redis, worker, stations, ask=True)


def test_a_sample_reaches_pubsub_history_and_followers_alike(server):
    rows, names = solutions(6), ["0550", "Ōsaka"]
    rows["station"] = 0, 1, 0, 1, 0, 1
    rows["time_ns"][4] += 1_000_250  # tags need not be whole seconds, or milliseconds
    lines = encode_samples(rows, names)
    subscription = server.client.pubsub()
    subscription.subscribe("groundshift:samples:0550")
    assert subscription.get_message(timeout=20)["type"] == "subscribe"

    async def check(redis):
        follower = Follower(redis)
        await follower.start()
        await fill(redis, rows, names)
        batch = await follower.read()
        assert encode_samples(batch.rows, batch.names) == lines
        first, second = await read_history(redis, names, Method.TPP)
        assert encode_samples(first, names) + encode_samples(second, names) == [
            *lines[::2],
            *lines[1::2],
        ]
        (ends,) = await read_history(redis, names[:1], None, *rows["time_ns"][[2, 4]].tolist())
        assert ends["time_ns"].tolist() == rows["time_ns"][[2, 4]].tolist()
        assert await history_span(redis, "0550") == (START_NS, rows["time_ns"][4])
        assert await history_span(redis, "none") is None

    with_redis(server.url, check)
    assert [subscription.get_message(timeout=20)["data"] for _ in range(3)] == lines[::2]
    subscription.close()


def test_the_default_series_is_the_primary_one_whatever_its_method(server):
    rows = np.repeat(solutions(2), 2)
    rows["method"], rows["primary"] = (0, 1, 0, 1), (True, False, False, True)

    async def check(redis):
        await fill(redis, rows, ["A"])
        assert (await read_history(redis, ["A"], None))[0]["method"].tolist() == [0, 1]
        assert len((await read_history(redis, ["A"], Method.VARIOMETRIC))[0]) == 2

    with_redis(server.url, check)


def test_nothing_is_published_twice_or_without_the_lease(server):
    rows = solutions(4)

    async def check(redis):
        follower = Follower(redis, back_s=60)
        assert await join(redis, "worker-1", "A") == ["A"]
        assert await join(redis, "worker-2", "A") == []
        assert await publish(redis, "worker-1", SampleBatch(["A"], rows[:2])) == {}
        assert await publish(redis, "worker-2", SampleBatch(["A"], rows[2:3])) == {
            0: Refusal.NOT_OWNER
        }
        await redis.pexpire(keys.PROCESS + "worker-1", 0)
        with pytest.raises(LeaseLapsed):
            await publish(redis, "worker-1", SampleBatch(["A"], rows[2:3]))
        assert await join(redis, "worker-2", "A") == ["A"]
        assert await publish(redis, "worker-2", SampleBatch(["A"], rows[1:3])) == {
            0: Refusal.REPEATED
        }
        assert await join(redis, "worker-1", "A") == []
        assert await publish(redis, "worker-1", SampleBatch(["A"], rows[3:])) == {
            0: Refusal.NOT_OWNER
        }
        await upkeep.write_checkpoints(
            redis, "worker-1", {"A": upkeep.Checkpoint(b"8 bytes.", 0, b"")}
        )
        assert await upkeep.read_checkpoints(redis, ["A"]) == [None]
        assert (await follower.read()).rows["time_ns"].tolist() == rows["time_ns"][:3].tolist()

    with_redis(server.url, check)


def test_a_misdated_sample_does_not_silence_its_station_for_a_week(server):
    async def check(redis):
        await fill(redis, solutions(1, start_ns=START_NS + WEEK_S * SECOND_NS), ["A"])
        await fill(redis, solutions(2), ["A"])
        assert await history_span(redis, "A") == (START_NS, START_NS + SECOND_NS)

    with_redis(server.url, check)


def test_a_leap_second_is_a_sample_of_its_own(server):
    rows = solutions(3, start_ns=parse_utc("2016-12-31T23:59:59Z"))

    async def check(redis):
        await fill(redis, rows, ["A"])
        return encode_samples((await read_history(redis, ["A"], None))[0], ["A"])

    times = [json.loads(line)["time"][11:] for line in with_redis(server.url, check)]
    assert times == ["23:59:59Z", "23:59:60Z", "00:00:00Z"]


def test_history_is_bounded_and_takes_under_100_bytes_a_sample(server):
    key = keys.history("A", Method.TPP)

    async def check(redis):
        await fill(redis, solutions(5000), ["A"])
        status = StationStatus(id="A", state="ok")
        await upkeep.write_statuses(redis, "worker-test", [(status, START_NS + 4999 * 10**9)], 3600)

    with_redis(server.url, check)
    assert 3600 < server.client.xlen(key) < 3720
    assert 3500 < server.client.ttl(key) <= 3600
    assert server.client.memory_usage(key, samples=0) / server.client.xlen(key) < 75


def test_a_follower_goes_on_after_a_restart_with_an_earlier_clock(server):
    async def check(redis):
        follower = Follower(redis)
        follower.cursor = "9999999999999-0"
        await fill(redis, solutions(2), ["A"])
        assert len((await follower.read(0)).rows) + len((await follower.read(0)).rows) == 2

    with_redis(server.url, check)


def test_a_follower_repeats_nothing_when_a_replica_or_snapshot_lacks_the_newest(server):
    rows = solutions(3)

    async def check(redis):
        follower = Follower(redis, back_s=60)
        await fill(redis, rows[:1], ["A"])
        snapshot = await redis.dump(keys.BATCHES)
        await fill(redis, rows[1:2], ["A"])
        assert len((await follower.read(0)).rows) == 2
        await redis.restore(keys.BATCHES, 0, snapshot, replace=True)
        await asyncio.sleep(0.002)  # ids count milliseconds
        assert len((await follower.read(0)).rows) == 0
        await fill(redis, rows[2:], ["A"])
        assert (await follower.read(0)).rows["time_ns"].tolist() == rows["time_ns"][2:].tolist()

    with_redis(server.url, check)


def test_a_full_redis_refuses_samples_whole_but_keeps_leases_and_statuses(server):
    async def check(redis):
        await join(redis, "worker-1", "A")
        await redis.config_set("maxmemory", 1)
        with pytest.raises(AWAY) as refusal:
            await publish(redis, "worker-1", SampleBatch(["A"], solutions(3)))
        assert describe(refusal.value).startswith("Redis is full")
        assert await join(redis, "worker-1", "B") == ["B"]
        status = StationStatus(id="A", state="waiting", worker="worker-1")
        await upkeep.write_statuses(redis, "worker-1", [(status, 0)], 600)
        assert await read_status(redis, "A") == status
        await redis.config_set("maxmemory", 0)
        assert await publish(redis, "worker-1", SampleBatch(["A"], solutions(3))) == {}

    with_redis(server.url, check)


def test_a_dead_workers_stations_are_down(server):
    async def check(redis):
        await join(redis, "worker-1", "A")
        status = StationStatus(id="A", state="ok", worker="worker-1")
        await upkeep.write_statuses(redis, "worker-1", [(status, 0)], 600)
        await leases.resign(redis, "worker-1")
        return await read_status(redis, "A")

    status = with_redis(server.url, check)
    assert (status.state, status.reason) == (
        "down",
        "its worker has stopped, or cannot reach Redis",
    )


def test_a_clock_stepping_back_in_redis_does_not_prolong_a_lease(server):
    async def check(redis):
        await join(redis, "worker-1")
        await redis.expire(keys.PROCESS + "worker-1", 3600)
        await join(redis, "worker-2")
        assert await redis.ttl(keys.PROCESS + "worker-1") <= leases.LEASE_S

    with_redis(server.url, check)


def test_one_holder_of_a_role_is_active_and_the_standby_takes_over(server):
    async def check(redis):
        first, second = leases.Lease(redis, "analyst"), leases.Lease(redis, "analyst")
        assert [await lease.keep() for lease in (first, second) * 2] == [True, False] * 2
        assert sorted(process.active for process in await read_processes(redis)) == [False, True]
        await first.release()
        assert (await second.keep(), await first.keep()) == (True, False)

    with_redis(server.url, check)


def test_a_request_gets_the_owners_answer_or_refusal(server, monkeypatch):
    async def owner(redis, answer):
        reader = notices.NoticeReader(redis)
        while not (heard := await reader.read(1)):
            continue
        await requests.reply(redis, heard[-1], answer)
        await redis.delete(keys.NOTICES)

    async def check(redis):
        answering = owner(redis, requests.Answer.of_rows(solutions(3)))
        rows, _ = await asyncio.gather(requests.ask_anchored(redis, "A", 1, 2, 3), answering)
        assert encode_samples(rows, ["A"]) == encode_samples(solutions(3), ["A"])
        refusing = asyncio.create_task(owner(redis, requests.Answer(refusal="too old")))
        with pytest.raises(InputError, match="too old"):
            await requests.ask_anchored(redis, "A", 1, 2, 3)
        await refusing
        monkeypatch.setattr(requests, "ANSWER_WITHIN_S", 0.1)
        with pytest.raises(requests.NoAnswer):
            await requests.ask_details(redis, "A")

    with_redis(server.url, check)


def test_a_loop_of_commands_ends_at_whatever_moment_it_is_cancelled(server):
    async def pinging(redis):
        for _ in range(1000):
            await redis.ping()

    async def check(redis):
        for steps in range(1, 40):
            await redis.ping()
            task = asyncio.create_task(pinging(redis))
            for _ in range(steps):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.wait([task])
            assert task.cancelled()
        assert await redis.echo("mine") == b"mine"

    with_redis(server.url, check)


def test_a_change_made_just_after_redis_lost_the_others_erases_none_of_them(server):
    async def scene(redis):
        member = Membership(redis, lambda: ProcessStatus(id="w", role="worker"), 1)

        async def after(changes):
            await roster.write_changes(redis, changes)
            await member.follow_changes(await member.renew())
            return member.changes

        await after({"A": b"old", "B": b"old", "C": b"old"})
        assert await after({"C": None}) == {"A": b"old", "B": b"old"}
        await redis.flushall()
        assert await after({"B": b"new"}) == {"A": b"old", "B": b"new"}

    with_redis(server.url, scene)
