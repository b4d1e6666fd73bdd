"""`groundshift serve` as an operator runs it."""

import contextlib
import csv
import json
import os
import random
import signal
import socket

import httpx
import numpy as np
import obspy
import psutil
import pytest

from groundshift.engine.solutions import SUSPECT_FLAGS, Orbits
from groundshift.simulate.motion import Waveforms
from groundshift.store.archive import read_samples
from groundshift.store.samples import COLUMNS
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar, parse_utc
from groundshift_streams.seismic.miniseed import read_miniseed
from tests.support.data import POSITIONS_M, data_path, run_cli
from tests.support.on_air import OnAir, displacements_m, scenario_of
from tests.support.replay import replaying
from tests.support.service import (
    FeedClient,
    RedisServer,
    RedisSubscriber,
    Service,
    free_port,
    is_alive,
    running_service,
    wait_for,
)

KILLS = int(os.environ.get("GROUNDSHIFT_KILLS", "1"))
STROMLO_EPOCHS = {"STR1": 1126, "STR2": 1133}
STROMLO_VELOCITY_MM_S = {"STR1": (1, 1.5, 3), "STR2": (2, 3, 5.5)}


def stromlo_file(name):
    return data_path(f"live/stromlo/{name}.rtcm3")


def serve_stromlo(tmp_path, names):
    """What a WebSocket client gets, and the service's last word on each station."""
    mounts = [f"{name}={stromlo_file(name)}" for name in names]
    # The replay waits for a client on every mountpoint. This test is the last, once it listens.
    start = tmp_path / "start.rtcm3"
    start.write_bytes(stromlo_file(names[0]).read_bytes()[:20_000])
    with replaying(*mounts, f"START={start}", "--speed", 300, "--wait", "--stay") as (_, replay):
        config = "date = 2018-07-14\n" + "".join(
            f'[[stations]]\nid = "{name}"\nurl = "{replay["urls"][name]}"\n'
            f"position = {list(POSITIONS_M[name])}\n"
            for name in names
        )
        with running_service(tmp_path, config) as service, FeedClient(service) as client:

            def has_all(name):
                status = service.station(name)
                heard = status["last_epoch"] and client.newest_ns(name) == parse_utc(
                    status["last_epoch"]
                )
                return heard and status["counts"]["epochs"] >= STROMLO_EPOCHS[name]

            with socket.create_connection(("127.0.0.1", replay["port"])) as starter:
                starter.sendall(b"GET /START HTTP/1.0\r\n\r\n")
                wait_for(lambda: all(map(has_all, names)), 90, lambda: service.get("/v1/stations"))
            for name in names:
                path, samples = f"/v1/stations/{name}/displacement", client.samples[name]
                assert service.get(path, start=samples[0]["time"])["samples"] == samples
            anchor = samples[-300]["time"]
            anchored = service.get(path, start=anchor, anchor=anchor)["samples"]
            assert len(service.get(f"/v1/stations/{name}")["sky"]) >= samples[-1]["satellites"]
    return client.samples, anchored


def processed(tmp_path, name, *options):
    output = tmp_path / "processed.csv"
    position = ("--position", *POSITIONS_M[name])
    result = run_cli("process", stromlo_file(name), *position, *options, "-o", output)
    assert result.returncode == 0, result.stderr
    with output.open() as file:
        return [{key: cell_value(key, row[key]) for key in COLUMNS} for row in csv.DictReader(file)]


def cell_value(key, text):
    if key == "flags":
        return text.split()
    if key == "satellites" or key.endswith(("_m", "_m_s")):
        return float(text) if text else None
    return text


def test_stromlo_through_replay_and_serve_to_a_websocket_client(tmp_path):
    heard, _ = serve_stromlo(tmp_path, ["STR1", "STR2"])
    rollover_ns = from_gps_calendar(2018, 7, 15)
    for name, limits_mm_s in STROMLO_VELOCITY_MM_S.items():
        times_ns = np.array([parse_utc(sample["time"]) for sample in heard[name]])
        assert len(times_ns) == STROMLO_EPOCHS[name]
        assert set(np.diff(times_ns)) == {SECOND_NS}
        assert times_ns[0] < rollover_ns < times_ns[-1] < rollover_ns + 600 * SECOND_NS
        velocities = [
            [each[f"{axis}_m_s"] for axis in ("east", "north", "up")] for each in heard[name]
        ]
        rms_mm_s = 1e3 * np.sqrt(np.nanmean(np.array(velocities, float) ** 2, axis=0))
        print(name, len(times_ns), "samples; velocity RMS, mm/s:", rms_mm_s.round(2))
        assert (rms_mm_s <= limits_mm_s).all()


def test_a_station_served_alone_gives_the_same_numbers_as_process(tmp_path):
    heard, anchored = serve_stromlo(tmp_path, ["STR1"])
    assert heard["STR1"] == processed(tmp_path, "STR1")
    from_file = processed(tmp_path, "STR1", "--anchor", anchored[0]["time"])
    assert len(anchored) == 300
    assert anchored == from_file[-300:]


def test_the_series_carries_on_after_each_way_of_stopping(tmp_path):
    """The ground moves by 30 cm before each stop and again during it."""
    start_ns = scenario_of(["A"]).start_ns
    seconds = np.array([0, 40, 50, 60, 70, 400])
    east_m = np.array([0, 0, 0.3, 0.3, 0.6, 0.6])[:, None, None] * [[[1, 0, 0]]]
    scenario = scenario_of(["A"], motion=Waveforms(start_ns + seconds * SECOND_NS, east_m))
    with OnAir(scenario) as air, Service(tmp_path, air.config(), "--log-format", "json") as service:
        for stop, code in (
            (signal.SIGKILL, -signal.SIGKILL),
            (signal.SIGINT, 0),
            (signal.SIGTERM, 0),
        ):
            first = air.now
            if first:
                service.launch()
            service.wait_until_ready()
            air.wait_for_listeners()
            with RedisSubscriber(service.redis()) as subscriber:
                air.play(60)
                air.wait_until_heard(subscriber)
            lost, repeated = air.lost_and_repeated(subscriber.samples["A"], first + 3)
            assert (lost, repeated) == ([], 0)
            last = subscriber.samples["A"][-1]
            assert last["quality"] == "good"
            assert displacements_m([last])[0] == pytest.approx(
                [0.6 if first else 0.3, 0, 0], abs=0.03
            )
            if stop == signal.SIGKILL:
                state = tmp_path / "data" / "state.bin"
                wait_for(
                    lambda state=state: state.exists() and b"checkpoint:A" in state.read_bytes()
                )
            family = service.family()
            assert service.stop(stop) == code
            assert not any(map(is_alive, family))
            assert not (tmp_path / "data" / "redis.sock").exists()
            lines = [json.loads(line) for line in service.log.splitlines()]
            assert {line["level"] for line in lines} == {"info"}
            assert len(lines) <= 4
            air.play(15)


def test_kills_at_random_moments_leave_the_archive_whole_and_the_series_going(tmp_path):
    """Every process dies at once, while starting or running. GROUNDSHIFT_KILLS says how often."""
    start_ns, root = scenario_of(["A"]).start_ns, tmp_path / "data" / "archive"
    east_m = np.array([0, 0, 0.3, 0.3])[:, None, None] * [[[1, 0, 0]]]
    motion = Waveforms(start_ns + np.array([0, 40, 50, 10**5]) * SECOND_NS, east_m)
    scenario = scenario_of(["A"], motion=motion)
    chance, kept_ns = random.Random(0), []

    def archived():
        return read_samples(root, "A", None, start_ns, 2**61)

    with OnAir(scenario) as air, Service(tmp_path, air.config()) as service:
        service.wait_until_ready()
        air.wait_for_listeners()
        air.play(60)
        state = tmp_path / "data" / "state.bin"
        air.play_until(lambda: state.exists() and b"checkpoint:A" in state.read_bytes())
        air.play_until(lambda: list(root.glob("20*/*/*/*/XX.*")))
        corrections = state.with_name("corrections.bin")
        saved_ns = corrections.stat().st_mtime_ns  # at ten times the speed, they age that fast
        wait_for(lambda: corrections.stat().st_mtime_ns > saved_ns)
        for kill in range(KILLS):
            if kill and chance.random() < 0.8:
                air.play_until(lambda: air.caster.listeners("A"), speed=2)
            air.play(chance.randrange(40 if kill else 10), speed=10)
            service.kill_all()
            assert "Traceback" not in service.log, service.log
            for path in root.glob("20*/*/*/*/XX.*"):
                (trace,) = read_miniseed(path)
                assert sum(map(len, obspy.read(path))) == len(trace.counts)
            before_ns, kept_ns = kept_ns, archived()["time_ns"].tolist()
            assert kept_ns[: len(before_ns)] == before_ns
            wait_for(lambda: not air.caster.listeners("A"))
            service.launch()
        service.wait_until_ready()
        air.wait_for_listeners()
        air.play(30)
        wait_for(lambda: archived()["time_ns"][-1] == start_ns + (air.now - 1) * SECOND_NS)

    rows = archived()
    error_m = np.linalg.norm(rows["displacement_m"][-1] - air.undisturbed_m()["A"])
    print(f"{KILLS} kills; {len(rows)} of {air.now} epochs kept; off by {error_m * 1e3:.1f} mm")
    assert air.undisturbed_m()["A"][0] > 0.2
    assert error_m < 0.02
    assert (rows["orbits"][60:] == Orbits.SSR).all()
    traces = obspy.read(root / "20*/XX/A/LYE.D/XX.*").sort()
    good = rows[rows["flags"] & SUSPECT_FLAGS == 0]
    counts = np.concatenate([trace.data for trace in traces])
    assert counts / 1e6 == pytest.approx(good["displacement_m"][:, 0], abs=1e-9)


def test_a_recording_played_again_starts_afresh_and_raw_streams_are_kept(tmp_path):
    def tables(air):
        """The station's stream is also listed for ephemerides, which gives both one name."""
        return f'[[ephemerides]]\nurl = "{air.caster.url("A")}"\n[archive]\nraw = true'

    runs = []
    for _ in range(2):
        with (
            OnAir(scenario_of(["A"])) as air,
            running_service(tmp_path, air.config(tables=tables(air))) as service,
            FeedClient(service) as heard,
        ):
            air.wait_for_listeners()
            wait_for(lambda air=air: air.caster.listeners("A") == 2)
            air.play(30)
            air.wait_until_heard(heard)
            assert "raw_bytes_dropped_total{" in service.request("GET", "/metrics").text
        runs.append(air.lost_and_repeated(heard.samples["A"], 2))
    assert runs == [([], 0)] * 2
    for mount in air.network.mountpoints:
        kept = sorted((tmp_path / "data" / "archive" / "raw").glob(f"*/{mount}/*"))
        sent = b"".join(streams.get(mount, b"") for streams in air.sent)
        assert sum(path.stat().st_size for path in kept) == 2 * len(sent)


def test_a_role_or_the_embedded_redis_that_dies_is_started_again(tmp_path):
    with OnAir(scenario_of(["A"])) as air, running_service(tmp_path, air.config()) as service:
        air.play_until(lambda: service.station("A")["state"] == "ok")
        before = service.station("A")["worker"]
        victims = service.family()[1:]
        for process in victims:
            with contextlib.suppress(psutil.NoSuchProcess):  # the watchdog goes with its server
                process.kill()
        wait_for(lambda: service.log.count("Listening") == 2)
        service.wait_until_ready()

        def taken_over():
            status = service.station("A")
            return status.get("state") == "ok" and status["worker"] != before

        air.play_until(taken_over)


def test_a_worker_alone_answers_probes(tmp_path):
    port = free_port()

    def probe(path):
        return httpx.get(f"http://127.0.0.1:{port}{path}", trust_env=False).status_code

    with RedisServer(tmp_path) as redis:
        config = f'[redis]\nurl = "{redis.url}"'
        with running_service(tmp_path, config, "--role", "worker", "--probe-port", port) as service:
            wait_for(lambda: probe("/readyz") == 200)
            redis.kill()
            wait_for(lambda: probe("/readyz") == 503)
            assert (probe("/healthz"), probe("/other")) == (200, 404)
            assert service.stop() == 0


def test_the_first_compile_says_what_it_is_doing_and_can_be_stopped(tmp_path):
    empty_cache = os.environ | {"GROUNDSHIFT_CACHE_DIR": str(tmp_path / "cache")}
    with Service(tmp_path, "", env=empty_cache) as service:
        wait_for(lambda: "Compiling the kernels" in service.log, explain=lambda: service.log)
        assert service.stop() == 0


def test_what_cannot_start_says_why_and_leaves_nothing(tmp_path):
    config = tmp_path / "groundshift.toml"

    def refusal(text, *options):
        config.write_text(text)
        result = run_cli("serve", config, *options)
        assert result.returncode == 2
        assert not (tmp_path / "data" / "redis.sock").exists()
        return result.stderr

    assert "set redis.url" in refusal("version = 1", "--role", "worker")
    assert "did you mean methods?" in refusal('method = ["tpp"]')
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "api.port" in refusal(f"[api]\nport = {taken.getsockname()[1]}")
    (tmp_path / "igs.atx").write_text("not ANTEX")
    assert "igs.atx" in refusal('[api]\nport = 0\n[models]\nantex = "igs.atx"')
