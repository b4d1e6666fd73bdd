"""Several workers on one Redis, failing in the middle of a simulated earthquake.

During a fault the data come in real time, so each lost epoch is a second without service.
"""

import contextlib
import signal
from dataclasses import replace

import numpy as np

from groundshift.simulate.rupture import Rupture
from groundshift.simulate.streams import CORRECTIONS, EPHEMERIDES
from groundshift.store import keys
from groundshift.store.upkeep import read_checkpoints
from groundshift_streams.gnss.timescales import SECOND_NS
from tests.support.data import program
from tests.support.namespaces import TwoHosts
from tests.support.on_air import OnAir, displacements_m, scenario_of
from tests.support.service import (
    FeedClient,
    RedisServer,
    RedisSubscriber,
    Service,
    running_service,
    wait_for,
    with_redis,
)

ORIGIN_S = 100
FAULT_S = ORIGIN_S + 12
OLDEST_CHECKPOINT_S = 60  # as in the largest networks
RESUME_WITHIN_S = 10


def shaken_network(count):
    scenario = scenario_of([f"S{number:03d}" for number in range(count)])
    rupture = Rupture(scenario.start_ns + ORIGIN_S * SECOND_NS, 140.1, 37.0, 15, 7.6, 195, 25, 90)
    return replace(scenario, motion=rupture.waveforms(scenario.stations))


def owners(redis):
    table = redis.client.hgetall(keys.OWNERS)
    return {name.decode(): owner.decode() for name, owner in table.items()}


def is_settled(redis, air, workers):
    listening = set(map(air.caster.listeners, air.network.mountpoints))
    shared = len(set(owners(redis).values())) == workers
    return listening == {1} and shared and not redis.client.exists(keys.WANTED)


def checkpoint_times_ns(redis, names):
    stored = with_redis(redis.url, lambda client: read_checkpoints(client, names))
    return [each.time_ns if each else 0 for each in stored]


def play_into_earthquake(air, heard, redis):
    """Checkpoints go by the clock, so without a pause they would be older than any in life."""
    air.play_until(lambda: all(heard.samples[name] for name in air.names), speed=2)
    air.play_in_step(FAULT_S - OLDEST_CHECKPOINT_S - air.now, heard)
    newest_ns = air.scenario.start_ns + (air.now - 1) * SECOND_NS
    air.play_until(lambda: min(checkpoint_times_ns(redis, air.names)) >= newest_ns, 1, most_s=30)
    air.play_in_step(FAULT_S - air.now, heard)


def assert_carried_on(air, heard):
    """Returns the seconds that each station lost."""
    undisturbed_m = air.undisturbed_m()
    assert np.median(np.linalg.norm(list(undisturbed_m.values()), axis=1)) > 0.2
    lost, errors_m = {}, []
    for name in air.names:
        lost[name], repeated = air.lost_and_repeated(heard.samples[name], ORIGIN_S // 2)
        assert repeated == 0
        assert heard.samples[name][-1]["quality"] == "good"
        errors_m.append(
            np.linalg.norm(displacements_m(heard.samples[name])[-1] - undisturbed_m[name])
        )
    longest_s = max(np.diff(air.seconds(heard.samples[name])).max() for name in air.names)
    print(
        f"longest gap {longest_s} s; a station lost up to {max(map(len, lost.values()))} epochs; "
        f"offsets differ by up to {max(errors_m) * 1e3:.1f} mm"
    )
    assert longest_s <= RESUME_WITHIN_S
    assert max(errors_m) < 0.02
    return lost


def test_one_worker_is_killed_and_one_cut_off(tmp_path):
    with contextlib.ExitStack() as stack:
        hosts = stack.enter_context(TwoHosts())
        to_redis, to_caster = hosts.hub_addresses
        redis = RedisServer(tmp_path, "protected-mode no", hosts=("127.0.0.1", to_redis))
        stack.enter_context(redis)
        air = stack.enter_context(OnAir(shaken_network(36), host=to_caster))
        config = air.config(tables=f'[redis]\nurl = "redis://{to_redis}:{redis.port}"')

        def start(name, role, **options):
            return stack.enter_context(Service(tmp_path / name, config, "--role", role, **options))

        def join(name, **options):
            before = set(owners(redis).values())
            worker = start(name, "worker", **options).wait_until_ready()
            wait_for(lambda: is_settled(redis, air, len(before) + 1))
            (identity,) = set(owners(redis).values()) - before
            return worker, identity

        start("analyst", "analyst")
        killed, _ = join("killed")  # it fetches the shared streams until others take them
        cut_off, cut_off_id = join("cut-off", prefix=hosts.on_edge)
        _, survivor_id = join("survivor")
        before = owners(redis)
        heard = stack.enter_context(RedisSubscriber(redis.client))

        play_into_earthquake(air, heard, redis)
        killed.stop(signal.SIGKILL)
        hosts.set_link(0, "down")
        air.play_until(lambda: set(owners(redis).values()) == {survivor_id}, speed=1, most_s=30)
        air.play(2, speed=1)
        hosts.set_link(0, "up")
        air.play_until(
            lambda: is_settled(redis, air, 2) and "Redis is back" in cut_off.log, speed=1, most_s=60
        )
        air.play(1, speed=1)
        air.play_until(lambda: not air.behind(heard), speed=1, most_s=30)  # from the new owners
        air.play_in_step(120, heard)

        lost = assert_carried_on(air, heard)
        after = owners(redis)
        assert all(after[name] == owner for name, owner in before.items() if owner == cut_off_id)
        assert not any(lost[name] for name in air.names if before[name] == survivor_id)
        assert {heard.samples[name][-1]["orbits"] for name in air.names} == {"ssr"}
        assert air.caster.listeners(CORRECTIONS) == air.caster.listeners(EPHEMERIDES) == 1
        air.play_until(lambda: heard.events)
        assert len({event["id"] for event in heard.events}) == 1


def test_a_sentinel_fail_over(tmp_path):
    with contextlib.ExitStack() as stack:
        server = program("redis-server")
        master = stack.enter_context(
            RedisServer(tmp_path, "repl-diskless-sync-delay 0", program=server)
        )
        replica = RedisServer(tmp_path, f"replicaof 127.0.0.1 {master.port}", program=server)
        stack.enter_context(replica)
        wait_for(lambda: replica.client.info()["master_link_status"] == "up")
        sentinel = RedisServer(
            tmp_path,
            f"sentinel monitor Ground 127.0.0.1 {master.port} 1",
            "sentinel down-after-milliseconds Ground 2000",
            program=program("redis-sentinel"),
        )
        stack.enter_context(sentinel)
        air = stack.enter_context(OnAir(shaken_network(24)))
        tables = f'[redis]\nurl = "redis://Ground"\nsentinels = ["127.0.0.1:{sentinel.port}"]'
        service = stack.enter_context(
            running_service(tmp_path, air.config(tables=tables), "--workers", 2)
        )
        wait_for(lambda: is_settled(master, air, 2))
        before = owners(master)
        # Pub/sub reaches replicas too, so this hears both masters.
        heard = stack.enter_context(RedisSubscriber(replica.client))
        live = stack.enter_context(FeedClient(service))
        wait_for(lambda: sentinel.client.sentinel_slaves("Ground"))

        play_into_earthquake(air, heard, master)
        master.kill()
        killed_at = air.now
        air.play_until(
            lambda: replica.client.xlen(keys.history("S000", 0)) > killed_at, speed=1, most_s=60
        )
        resumed_s = air.now - killed_at
        air.play_until(lambda: not air.behind(live), speed=1, most_s=60)
        air.play_in_step(120, live)

        service.wait_until_ready()
        with FeedClient(service, f"?since={heard.samples['S000'][0]['time']}") as fed:
            air.wait_until_heard(fed)
        print(f"resumed after {resumed_s} s")
        assert resumed_s <= RESUME_WITHIN_S
        assert not any(assert_carried_on(air, fed).values())
        for name in air.names:
            assert air.lost_and_repeated(heard.samples[name])[1] == 0
            assert air.lost_and_repeated(live.samples[name], ORIGIN_S // 2) == ([], 0)
        assert owners(replica) == before
