"""A simulated network on a real caster, sent second by second as a test directs."""

import asyncio
import math
import threading
import time
from dataclasses import replace

import numpy as np

from groundshift.engine.engine import Engine
from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.pipeline.pipeline import Pipeline
from groundshift.simulate.live import service_configuration
from groundshift.simulate.scenario import Scenario, scattered_stations
from groundshift.simulate.streams import CORRECTIONS, EPHEMERIDES, RtcmNetwork
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, parse_utc
from groundshift_streams.ntrip.caster import Caster
from tests.support.service import wait_for

STEP_S = 10


def scenario_of(names, radius_km=60, **options):
    scattered = scattered_stations(len(names), radius_km=radius_km)
    stations = tuple(replace(each, name=name) for each, name in zip(scattered, names, strict=True))
    return Scenario(stations, **options)


def displacements_m(samples):
    return np.array([[each["east_m"], each["north_m"], each["up_m"]] for each in samples])


class OnAir:
    def __init__(self, scenario, extra_mounts=(), **caster_options):
        self.scenario = scenario
        self.names = [station.name for station in scenario.stations]
        self.network = RtcmNetwork(scenario)
        self.caster = Caster([*self.network.mountpoints, *extra_mounts], **caster_options)
        self.sent = []  # each second's bytes by mountpoint, before any change by a test
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self._run(self.caster.start())
        return self

    def __exit__(self, *_):
        self._run(self.caster.close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def _call(self, function, *arguments):
        async def call():
            return function(*arguments)

        return self._run(call())

    def config(self, keys="", tables="", dated=True):
        date = f"date = {format_utc(self.scenario.start_ns)[:10]}\n" * dated
        return f"{date}{keys}\n{service_configuration(self.scenario, self.caster)}\n{tables}\n"

    def wait_for_listeners(self, mounts=None):
        mounts = self.network.mountpoints if mounts is None else mounts
        wait_for(lambda: all(map(self.caster.listeners, mounts)))

    def publish(self, mount, data):
        self._call(self.caster.publish, mount, data)

    def drop(self, mount):
        self._call(self.caster.drop, mount)
        self._run(asyncio.sleep(0))

    def _send(self, streams):
        self.caster.set_greeting(EPHEMERIDES, self.network.greeting(EPHEMERIDES))
        for mount, data in streams.items():
            self.caster.publish(mount, data)

    def play(self, seconds, speed=200, change=lambda streams: None):
        """`change` may alter each second's bytes by mountpoint, in place."""
        for _ in range(seconds):
            started_s = time.monotonic()
            streams = self.network.advance(1)
            self.sent.append(dict(streams))
            change(streams)
            self._call(self._send, streams)
            time.sleep(max(started_s + 1 / speed - time.monotonic(), 0))

    def play_in_step(self, seconds, collector, names=None, change=lambda streams: None):
        """As fast as the service follows: far ahead of it, streams would be read out of step."""
        for start in range(0, seconds, STEP_S):
            self.play(min(STEP_S, seconds - start), math.inf, change)
            self.wait_until_heard(collector, names)

    def play_until(self, condition, speed=10, most_s=900, change=lambda streams: None):
        for _ in range(most_s):
            if condition():
                return
            self.play(1, speed, change)
        raise AssertionError(f"not within {most_s} epochs")

    @property
    def now(self):
        """The next second to be sent, counted from the start."""
        return len(self.sent)

    def seconds(self, samples):
        start_ns = self.scenario.start_ns
        return [round((parse_utc(each["time"]) - start_ns) / SECOND_NS) for each in samples]

    def behind(self, collector, names=None):
        """The stations whose last second has not been heard, each with its newest that has."""
        newest = {name: self.seconds(collector.samples[name][-1:]) for name in names or self.names}
        return {name: at for name, at in newest.items() if at != [self.now - 1]}

    def wait_until_heard(self, collector, names=None):
        wait_for(
            lambda: not self.behind(collector, names),
            explain=lambda: f"at {self.now}: {self.behind(collector, names)}",
        )

    def lost_and_repeated(self, samples, first=0):
        """The seconds from `first` on that have no sample, and how many came twice or late."""
        seconds = self.seconds(samples)
        lost = sorted(set(range(first, self.now)) - set(seconds))
        return lost, int((np.diff(seconds) <= 0).sum())

    def undisturbed_m(self):
        """Each station's last displacement, from one pipeline that got every byte in order."""
        pipeline, start_ns = Pipeline(Engine(EngineSettings())), self.scenario.start_ns
        handles = {
            EPHEMERIDES: pipeline.add_ephemeris_stream(EPHEMERIDES, start_ns),
            CORRECTIONS: pipeline.add_correction_stream(CorrectionSetup(CORRECTIONS), start_ns),
        }
        for station in self.scenario.stations:
            setup = StationSetup(station.name, station.position_m)
            handles[station.name] = pipeline.add_station(setup, start_ns)
        for streams in self.sent:
            rows = pipeline.feed([(handles[mount], data) for mount, data in streams.items()])
        last_m = dict(zip(rows["station"].tolist(), rows["displacement_m"], strict=True))
        return {name: last_m[handles[name]] for name in self.names}
