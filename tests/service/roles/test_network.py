"""Stations that correct one another live, on one worker and across two."""

import asyncio
import contextlib
import itertools
import json
import signal

import numpy as np
import pytest

from groundshift.engine.network.corrector import correct_network
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.engine.solutions import Method
from groundshift.pipeline.files.inputs import gather_inputs
from groundshift.pipeline.files.run import solve_inputs
from groundshift.roles.worker.placement import preferred
from groundshift.store import keys
from groundshift.store.archive import read_samples
from groundshift.store.samples import encode_samples
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from groundshift_streams.ntrip.caster import Caster
from groundshift_streams.ntrip.recordings import Replay
from groundshift_streams.rtcm.framing import frame, split_frames
from groundshift_streams.rtcm.messages import EPHEMERIS_TYPES, message_type
from groundshift_streams.rtcm.timeline import timed_chunks
from tests.support.data import POSITIONS_M, data_path
from tests.support.on_air import OnAir, displacements_m, scenario_of
from tests.support.service import FeedClient, running_service, wait_for

METHODS = 'methods = ["network", "tpp"]\n'
START_NS = from_gps_calendar(2018, 7, 14, 23, 50, 20)
SECONDS = 120


def worker_ids(service, count):
    def listed():
        processes = service.get("/v1/processes")["processes"]
        found = [each["id"] for each in processes if each["role"] == "worker" and each["ready"]]
        return found if len(found) == count else None

    return wait_for(listed)


def name_on(worker, workers, stem):
    """A name that this worker will run. Workers' ids, and so their stations, differ each time."""
    names = (f"{stem}_{number}" for number in itertools.count())
    return next(name for name in names if preferred([name], workers)[name] == worker)


def spread(service, workers, stations):
    """Add stations, given as (stem, url, position), to the workers in turn. Returns their names."""
    ids, names, config = worker_ids(service, workers), [], service.config.read_text()
    for worker, (stem, url, position_m) in zip(itertools.cycle(ids), stations):
        names.append(name := name_on(worker, ids, stem))
        position = [round(float(each), 4) for each in position_m]
        config += f'[[stations]]\nid = "{name}"\nurl = "{url}"\nposition = {position}\n'
    service.write_config(config)
    service.process.send_signal(signal.SIGHUP)
    wait_for(lambda: all(service.station(name).get("state") == "waiting" for name in names))
    assert len({service.station(name)["worker"] for name in names}) == workers
    return names


@pytest.fixture(scope="module")
def stromlo(tmp_path_factory):
    """The start of both stations, and their ephemerides as a stream of its own."""
    folder, files, sets = tmp_path_factory.mktemp("stromlo"), {}, {}
    for name in ("STR1", "STR2"):
        with data_path(f"live/stromlo/{name}.rtcm3").open("rb") as file:
            chunks = list(timed_chunks(file, START_NS))
        payloads = split_frames(b"".join(data for _, data in chunks))
        sets |= {p: frame(p) for p in payloads if message_type(p) in EPHEMERIS_TYPES}
        files[name] = folder / f"{name}.rtcm3"
        files[name].write_bytes(
            b"".join(data for at_ns, data in chunks if 0 <= at_ns - START_NS < SECONDS * SECOND_NS)
        )
    ephemerides = folder / "ephemerides.rtcm3"
    ephemerides.write_bytes(b"".join(sets.values()))
    return files, ephemerides


def offline(files, ephemerides):
    """Each station's rows, as `process` solves a network."""
    settings, epochs = EngineSettings(methods=(Method.NETWORK,)), []
    for name, path in files.items():
        inputs = gather_inputs([path, ephemerides])
        setup = StationSetup(name, POSITIONS_M[name])
        epochs.append(solve_inputs(inputs, settings, setup, for_network=True).network_epochs)
    rows, _ = correct_network(list(files), epochs)
    return [rows[rows["station"] == number] for number in range(len(files))]


class SteppedCaster(Caster):
    """A replay at speed 0 waits in `drain`. Here that lasts until no reference can be late."""

    catch_up = None

    async def drain(self):
        await asyncio.to_thread(self.catch_up)


def ephemerides_fetched(service):
    processes = service.get("/v1/processes")["processes"]
    return any(stream["frames"] for each in processes for stream in each["streams"])


async def replay_and_serve(folder, files, ephemerides, workers):
    """Each station's name and samples, and the service's last word on the first."""
    replay = Replay({name: [path] for name, path in files.items()})
    async with SteppedCaster([*replay.mountpoints(), "EPH"]) as caster:
        caster.set_greeting("EPH", ephemerides.read_bytes())
        config = f'date = 2018-07-14\n{METHODS}[[ephemerides]]\nurl = "{caster.url("EPH")}"\n'
        with contextlib.ExitStack() as stack:

            def start():
                service = stack.enter_context(running_service(folder, config, "--workers", workers))
                stations = [(name, caster.url(name), POSITIONS_M[name]) for name in files]
                names = spread(service, workers, stations)
                wait_for(lambda: ephemerides_fetched(service))
                return service, names, stack.enter_context(FeedClient(service))

            def catch_up():
                if sent := next(steps):
                    last_ns = START_NS + (sent - 1) * SECOND_NS
                    wait_for(lambda: min(map(client.newest_ns, names)) >= last_ns, 20, lambda: sent)
                for name in names if workers > 1 or not sent else ():
                    service.get(f"/v1/stations/{name}")  # answered after all that Redis held

            service, names, client = await asyncio.to_thread(start)
            steps, caster.catch_up = itertools.count(), catch_up
            await replay.play(caster, 0, lambda share: None)
            await caster.drain()
            wait_for(lambda: (service.station(names[0])["network"] or {}).get("references"))
            return names, client.samples, service.station(names[0])


@pytest.mark.parametrize("workers", [1, 2])
def test_stromlo_live_gives_the_same_numbers_as_from_files(tmp_path, stromlo, workers):
    names, samples, status = asyncio.run(replay_and_serve(tmp_path, *stromlo, workers))
    for name, rows in zip(names, offline(*stromlo), strict=True):
        rows["station"] = 0
        assert samples[name] == list(map(json.loads, encode_samples(rows, [name])))
        assert sum(map(is_corrected, samples[name])) > 0.9 * SECONDS
    assert status["network"] == {"references": [names[1]], "left": [], "reason": None}


def is_corrected(sample):
    return "network_corrected" in sample["flags"]


@contextlib.contextmanager
def pair_on_two_workers(folder, interval_s):
    """Once the first station is being corrected by the second."""
    scenario = scenario_of(["A", "B"], 20, interval_s=interval_s, correction_interval_s=0)
    with OnAir(scenario) as air:
        config = air.config(METHODS).partition("[[stations]]")[0] + "\n[api]\nport = 0\n"
        with running_service(folder, config, "--workers", 2) as service:
            stations = [(s.name, air.caster.url(s.name), s.position_m) for s in scenario.stations]
            user, reference = spread(service, 2, stations)
            with FeedClient(service) as network, FeedClient(service, "?method=tpp") as tpp:
                air.play_until(lambda: sum(map(is_corrected, network.samples[user])) > 3, 20)
                air.play(-air.now % interval_s)
                yield air, service, (user, reference), network, tpp


def next_epoch(air, user, feeds, change=lambda streams: None):
    """Send one more epoch and nothing after it. Gives when each feed had the user's sample."""
    time_ns = air.scenario.start_ns + air.now * SECOND_NS
    air.play(round(air.scenario.interval_s), change=change)
    wait_for(lambda: all(feed.newest_ns(user) == time_ns for feed in feeds))
    return [feed.arrivals_s[user][-1] for feed in feeds]


def worker_process(service, air, mount):
    """The one that is connected to this mountpoint, which loses its connection."""

    def ports():
        links = ((p, link) for p in service.family() for link in p.net_connections("tcp"))
        return {
            link.laddr.port: p
            for p, link in links
            if link.status == "ESTABLISHED" and link.raddr.port == air.caster.port
        }

    before = ports()
    air.drop(mount)
    (port,) = wait_for(lambda: before.keys() - ports().keys())
    return before[port]


def test_a_frozen_worker_delays_no_station_at_1_hz(tmp_path):
    with pair_on_two_workers(tmp_path, 1) as (air, service, (user, _), network, tpp):
        frozen = worker_process(service, air, "B")
        frozen.suspend()
        try:
            for _ in range(40):
                next_epoch(air, user, [network, tpp], lambda streams: streams.pop("B"))
            batches = service.redis().xrevrange(keys.BATCHES, count=40)
        finally:
            frozen.resume()
        # Each epoch's two samples left in one write, so neither waited.
        assert [fields[b"names"].decode().split() for _, fields in batches] == [[user] * 2] * 40
        assert not is_corrected(network.samples[user][-1])
        steps_m = [np.diff(displacements_m(f.samples[user][-41:]), axis=0) for f in (network, tpp)]
        assert np.abs(steps_m[0] - steps_m[1]).max() < 0.01
        air.play_until(lambda: is_corrected(network.samples[user][-1]), 10)
        assert set(np.diff(air.seconds(network.samples[user]))) == {1}


def test_a_corrected_station_goes_on_after_its_worker_is_killed(tmp_path):
    with pair_on_two_workers(tmp_path, 1) as (air, service, (user, _), network, _):
        air.play(20)
        worker_process(service, air, "A").kill()
        killed_ns = air.scenario.start_ns + air.now * SECOND_NS
        air.play_until(
            lambda: network.newest_ns(user) > killed_ns and is_corrected(network.samples[user][-1]),
            10,
        )
        samples = network.samples[user]
        assert np.diff(air.seconds(samples)).min() >= 1
        assert np.abs(np.diff(displacements_m(samples), axis=0)).max() < 0.05


def test_a_slow_station_waits_for_its_reference_but_not_for_a_dead_one(tmp_path):
    with pair_on_two_workers(tmp_path, 5) as (air, service, (user, _), network, tpp):
        next_epoch(air, user, [network, tpp])
        held_back = []
        next_epoch(air, user, [tpp], lambda streams: held_back.append(streams.pop("B", b"")))
        air.publish("B", b"".join(held_back))
        wait_for(lambda: network.newest_ns(user) == tpp.newest_ns(user))
        assert is_corrected(network.samples[user][-1])

        def dead(streams):
            streams.pop("B", None)

        network_s, tpp_s = next_epoch(air, user, [network, tpp], dead)
        print(f"the network sample waited {network_s - tpp_s:.2f} s")
        assert network_s > tpp_s

        next_epoch(air, user, [tpp], dead)
        service.stop()
    archive = tmp_path / "data" / "archive"
    times_ns = [
        read_samples(archive, user, method, air.scenario.start_ns, tpp.newest_ns(user))["time_ns"]
        for method in (Method.NETWORK, Method.TPP)
    ]
    assert times_ns[0].tolist() == times_ns[1].tolist()
    assert times_ns[0][-1] == tpp.newest_ns(user)
