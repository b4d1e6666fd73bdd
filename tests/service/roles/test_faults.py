"""Faults against the real service over real sockets, on simulated stations that stand still."""

import os
import random
import resource
import time
from dataclasses import replace

import numpy as np

from groundshift.simulate.faults import ClockJump, Outage
from groundshift.simulate.streams import CORRECTIONS
from groundshift.store.archive import read_samples
from groundshift_streams.gnss.ephemerides import KeplerEphemeris
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar, to_unix_ns
from groundshift_streams.rtcm.encode import encode_corrections, encode_ephemeris, encode_station
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.messages import decode_message
from tests.support.on_air import OnAir, displacements_m, scenario_of
from tests.support.service import (
    FeedClient,
    RedisServer,
    RedisSubscriber,
    free_port,
    running_service,
    wait_for,
)

STILL_M = (0.05, 0.05, 0.10)
STEP_M = (0.02, 0.02, 0.04)
SETTLED = 2  # the first epochs place a station


def assert_still(samples):
    good_m = displacements_m([sample for sample in samples if sample["quality"] == "good"])
    assert len(good_m) > 0.8 * len(samples)
    assert (np.abs(good_m).max(axis=0) < STILL_M).all(), samples[0]["station"]
    assert (np.abs(np.diff(good_m, axis=0)).max(axis=0) < STEP_M).all(), samples[0]["station"]


def has_status(service, name, state, words=""):
    status = service.station(name)
    said = " ".join([status.get("reason") or "", *status.get("warnings", ())])
    return status.get("state") == state and words in said


def await_status(service, name, state, words=""):
    """For a state that lasts. One that needs fresh samples is awaited with `play_until`."""
    wait_for(lambda: has_status(service, name, state, words), explain=lambda: service.station(name))


def problems(service):
    processes = service.get("/v1/processes")["processes"]
    return " ".join(problem for process in processes for problem in process["problems"])


def test_faults_of_casters_and_receivers_across_midnight_a_new_week_and_a_leap_second(tmp_path):
    names = ["STEADY", "DROPS", "STALLS", "TRICKLES", "RUBBISH", "BACKLOG"]
    names += ["EPHEMERIS", "RESET", "CLOCK", "ANTENNA", "POSITION", "UNCLOSED"]
    start_ns = from_gps_calendar(2016, 12, 31, 23, 55)
    faults = (
        Outage(start_ns + 200 * SECOND_NS, names.index("RESET"), 20),
        ClockJump(start_ns + 200 * SECOND_NS, names.index("CLOCK")),
    )
    scenario = scenario_of(names, start_ns=start_ns, faults=faults)
    noise, held = random.Random(0), {"BACKLOG": b"", "TRICKLES": b""}

    def hold_back(streams):
        held["BACKLOG"] += streams.pop("BACKLOG")

    def misbehave(streams):
        hold_back(streams)
        held["TRICKLES"] += streams.pop("TRICKLES")
        del streams["STALLS"], streams["DROPS"]
        streams["RUBBISH"] = noise.randbytes(2000)

    with OnAir(scenario, credentials=("user", "p@ss#%")) as air:
        refused = air.caster.url("STEADY").replace("user:", "other:")
        config = air.config(
            tables=f'[[stations]]\nid = "REFUSED"\nurl = "{refused}"\n'
            f'[[stations]]\nid = "DEAD"\nurl = "ntrip://127.0.0.1:{free_port()}/DEAD"\n'
            "[ntrip]\nidle_timeout_s = 600"
        )
        with (
            running_service(tmp_path, config) as service,
            RedisSubscriber(service.redis()) as heard,
        ):
            air.wait_for_listeners()
            await_status(service, "STEADY", "waiting", "no data")
            air.publish("ANTENNA", encode_station(StationEquipment("TRM59800.00     SCIS")))
            air.play_in_step(100, heard)
            await_status(service, "REFUSED", "down", "password")
            await_status(service, "DEAD", "down", "refused")

            air.drop("DROPS")
            air.play(30, change=misbehave)
            air.wait_until_heard(heard, ["STEADY"])

            def trickle_and_check():
                air.publish("RUBBISH", noise.randbytes(100))
                air.publish("TRICKLES", held["TRICKLES"][:7])
                held["TRICKLES"] = held["TRICKLES"][7:]
                return "no valid RTCM" in (service.station("RUBBISH")["reason"] or "")

            wait_for(trickle_and_check, explain=lambda: service.station("RUBBISH"))
            await_status(service, "STALLS", "waiting", "no data for")
            wait_for(lambda: service.station("DROPS")["errors"]["connection_failures"] == 1)
            air.publish("TRICKLES", held["TRICKLES"])
            air.wait_for_listeners()

            def gap_is_counted():
                steady, stalls = service.station("STEADY"), service.station("STALLS")
                whole = steady["completeness"] == 1 and stalls["state"] == "ok"
                return whole and stalls["completeness"] < 0.97

            air.play_until(gap_is_counted, change=hold_back)

            # One station sends every satellite's orbit 600 m along its track, under a true IOD.
            for ephemeris in air.network.simulation.ephemerides_in_use():
                if isinstance(ephemeris, KeplerEphemeris):
                    wrong = replace(ephemeris, mean_anomaly_rad=ephemeris.mean_anomaly_rad + 2e-5)
                    air.publish("EPHEMERIS", encode_ephemeris(wrong))
            air.publish("ANTENNA", encode_station(StationEquipment("LEIAR25.R4      LEIT")))
            x_m, y_m, z_m = scenario.stations[names.index("POSITION")].position_m
            air.publish("POSITION", encode_station(StationPosition((x_m + 2, y_m, z_m))))
            changed_s, why = air.now, "suspect: antenna changed (the antenna was changed or moved"
            air.play_until(
                lambda: has_status(service, "ANTENNA", "degraded", why), change=hold_back
            )
            air.play_in_step(changed_s + 570 - air.now, heard, ["STEADY"], hold_back)
            air.publish("BACKLOG", held["BACKLOG"])
            air.play(19)
            air.play_until(lambda: has_status(service, "ANTENNA", "ok", "antenna changed"))
            air.play_until(lambda: has_status(service, "POSITION", "ok", "changed by 2.00 m"))
            air.play_until(lambda: service.station("STEADY")["completeness"] == 1)
            air.play(1, change=lambda streams: streams.update(UNCLOSED=streams["UNCLOSED"][:-9]))
            air.wait_until_heard(heard)
            assert service.get("/v1/events")["events"] == []
            assert "p@ss" not in service.log + service.request("GET", "/v1/stations").text
            assert "p%40ss" not in service.log + service.request("GET", "/v1/stations").text

    unsent = dict.fromkeys(("DROPS", "STALLS", "RUBBISH"), range(100, 130))
    unsent["RESET"] = range(200, 220)
    for name in names:
        lost, repeated = air.lost_and_repeated(heard.samples[name], SETTLED)
        assert (name, lost, repeated) == (name, list(unsent.get(name, ())), 0)
        assert_still(heard.samples[name])
    times = [sample["time"] for sample in heard.samples["STEADY"]]
    leap = times.index("2016-12-31T23:59:60Z")
    assert (times[leap - 1], times[leap + 1]) == ("2016-12-31T23:59:59Z", "2017-01-01T00:00:00Z")
    archived = read_samples(tmp_path / "data" / "archive", "STEADY", None, start_ns, 2**61)
    assert len(archived) == len(times)


def test_a_caster_that_stalls_is_dialled_again(tmp_path):
    with OnAir(scenario_of(["A"])) as air:
        config = air.config(tables="[ntrip]\nidle_timeout_s = 1")
        with running_service(tmp_path, config) as service:
            wait_for(lambda: "A: the stream sent no data for 1 s" in service.log)
            air.play_until(lambda: service.station("A")["state"] == "ok")


def test_corrections_that_stop_turn_wrong_or_change_provider(tmp_path):
    names = ["A", "B", "C", "D"]
    with OnAir(scenario_of(names), ["SPARE"]) as air:

        def rewritten(change):
            def rewrite(streams):
                now_ns = air.network.simulation.now_ns
                messages = [
                    decode_message(p, now_ns) for p in split_frames(streams.get(CORRECTIONS, b""))
                ]
                streams[CORRECTIONS] = b"".join(encode_corrections(change(m)) for m in messages)

            return rewrite

        def shifted(message, shift_m, **fields):
            clocks = [each._replace(c0_m=each.c0_m + shift_m(each)) for each in message.clocks]
            return replace(message, clocks=tuple(clocks), **fields)

        def only_spare(streams):
            streams["SPARE"] = streams.pop(CORRECTIONS, b"")

        noise = random.Random(0)
        wrong = rewritten(lambda message: shifted(message, lambda _: noise.uniform(-3, 3)))
        other_provider = rewritten(
            lambda message: shifted(message, lambda clock: clock.satellite % 7 / 10, provider=77)
        )
        config = air.config(tables=f'[[corrections]]\nurl = "{air.caster.url("SPARE")}"')
        with running_service(tmp_path, config) as service, FeedClient(service) as heard:

            def play(seconds, change, orbits, stream):
                air.play_in_step(seconds, heard, change=change)
                assert heard.samples["A"][-1]["orbits"] == orbits
                wait_for(
                    lambda: service.station("A")["corrections"] == stream,
                    explain=lambda: service.station("A"),
                )

            air.wait_for_listeners([*air.network.mountpoints, "SPARE"])
            play(60, lambda streams: None, "ssr", CORRECTIONS)
            play(120, only_spare, "ssr", "SPARE")
            play(120, lambda streams: streams.pop(CORRECTIONS, None), "broadcast", None)
            wait_for(lambda: " s old" in " ".join(service.station("A")["warnings"]))
            play(120, lambda streams: None, "ssr", CORRECTIONS)
            play(60, other_provider, "ssr", CORRECTIONS)
            assert any("orbits_changed" in each["flags"] for each in heard.samples["A"][-60:])
            play(60, wrong, "broadcast", None)
            play(400, lambda streams: None, "ssr", CORRECTIONS)
            assert heard.events == []
    for name in names:
        assert air.lost_and_repeated(heard.samples[name], SETTLED) == ([], 0)
        assert_still(heard.samples[name])


def test_redis_down_restarted_empty_or_full(tmp_path):
    with RedisServer(tmp_path) as redis, OnAir(scenario_of(["A", "B", "ADDED"])) as air:
        config = air.config().partition('[[stations]]\nid = "ADDED"')[0]
        config += f'[redis]\nurl = "{redis.url}"\nbuffer_samples = 600\n'
        config += '[api]\nport = 0\nallowed_casters = ["127.0.0.1"]'
        with running_service(tmp_path, config) as service:
            added = {"id": "ADDED", "url": air.caster.url("ADDED")}
            assert service.request("POST", "/v1/stations", json=added).is_success
            air.wait_for_listeners()

            def history(name):
                reply = service.request("GET", f"/v1/stations/{name}/displacement")
                return reply.json()["samples"] if reply.is_success else []

            def counted(key):
                (worker,) = [p for p in service.get("/v1/processes")["processes"] if p["streams"]]
                return worker["counts"].get(key) or worker.get(key)

            def await_history():
                for name in air.names:
                    wait_for(lambda name=name: air.seconds(history(name)[-1:]) == [air.now - 1])

            air.play(50)
            await_history()
            redis.kill()
            wait_for(lambda: "Redis cannot be reached" in service.log)
            assert service.request("GET", "/readyz").status_code == 503
            air.play(100)
            redis.start()
            await_history()
            for name in air.names:
                assert air.lost_and_repeated(history(name), 50) == ([], 0)
            restored = ("groundshift:v1:roster", "groundshift:v1:ephemerides")
            wait_for(lambda: redis.client.exists(*restored) == 2)

            with RedisSubscriber(redis.client) as heard:
                redis.client.config_set("maxmemory", 1)
                air.play(100)
                air.play_until(lambda: has_status(service, "A", "waiting", "Redis is full"), 2, 90)
                wait_for(lambda: "Redis is full" in problems(service))
                redis.client.config_set("maxmemory", 0)
                air.wait_until_heard(heard)
                for name in air.names:
                    assert air.lost_and_repeated(heard.samples[name], 150) == ([], 0)

                wait_for(lambda: not counted("buffered_samples"))
                redis.client.config_set("maxmemory", 1)
                full_at = air.now
                air.play(1)  # the write under way lies outside the buffer, so it is kept small
                wait_for(lambda: counted("buffered_samples") == 3)
                air.play(299)
                wait_for(
                    lambda: (counted("samples_dropped") or 0) + counted("buffered_samples") == 900
                )
                redis.client.config_set("maxmemory", 0)
                air.wait_until_heard(heard)
                outcomes = [air.lost_and_repeated(heard.samples[name], 150) for name in air.names]
                lost = [second for seconds, _ in outcomes for second in seconds]
                assert 297 <= len(lost) == counted("samples_dropped") <= 306
                assert max(lost) < full_at + 150  # the oldest went
                assert [repeated for _, repeated in outcomes] == [0, 0, 0]
            assert_still(history("A"))
            assert service.get("/v1/events")["events"] == []


def test_a_disk_that_takes_no_more(tmp_path):
    """Writes fail through the limit on file size: mounting a small disk would need privileges."""

    def limit_files(size):
        for process in service.family():
            process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with OnAir(scenario_of(["A"])) as air:
        with running_service(tmp_path, air.config()) as service, FeedClient(service) as heard:
            air.wait_for_listeners()
            air.play(30)
            limit_files(0)
            air.play_until(lambda: "the archive cannot be written" in problems(service))
            air.play(30)
            air.wait_until_heard(heard)
            limit_files(resource.RLIM_INFINITY)
            air.play(30)
            air.wait_until_heard(heard)
        assert air.lost_and_repeated(heard.samples["A"], SETTLED) == ([], 0)
        archived = read_samples(
            tmp_path / "data" / "archive", "A", None, air.scenario.start_ns, 2**61
        )
        assert len(archived) == len(heard.samples["A"])


SETTABLE_CLOCK = """
import os, time
real_ns = time.time_ns
time.time_ns = lambda: real_ns() + int(os.readlink(os.environ["CLOCK_ERROR_LINK"])) * 10**9
time.time = lambda: time.time_ns() / 1e9
"""


def test_a_wrong_or_stepping_system_clock(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SETTABLE_CLOCK)
    link = tmp_path / "clock-error"

    def set_clock(unix_s):
        (tmp_path / "next").symlink_to(str(round(unix_s - time.time())))
        (tmp_path / "next").replace(link)

    def data_unix_s():
        return to_unix_ns(air.network.simulation.now_ns) / SECOND_NS

    set_clock(100)  # as after a flat battery
    env = os.environ | {"PYTHONPATH": str(tmp_path), "CLOCK_ERROR_LINK": str(link)}
    with OnAir(scenario_of(["A", "B"])) as air:
        with (
            running_service(tmp_path, air.config(dated=False), env=env) as service,
            RedisSubscriber(service.redis()) as heard,
        ):
            air.play_until(lambda: heard.samples["A"] and heard.samples["B"])
            first = air.now
            air.play_until(lambda: "days behind the satellites" in problems(service))
            set_clock(data_unix_s() + 30 * 86400)
            air.play_until(lambda: "30 days ahead" in problems(service))
            # Connecting anew must not date the stream by the clock.
            air.wait_until_heard(heard)
            air.drop("B")
            air.wait_for_listeners()
            air.play(10)
            set_clock(data_unix_s() + 10)
            air.play_until(lambda: not problems(service), speed=2)
            air.wait_until_heard(heard)
            assert heard.events == []
        for name in air.names:
            assert air.lost_and_repeated(heard.samples[name], first) == ([], 0)
            assert_still(heard.samples[name])
