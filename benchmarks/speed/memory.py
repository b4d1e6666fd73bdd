"""Memory of a worker's pipeline, on simulated five-system streams with corrections."""

import concurrent.futures
import multiprocessing

import psutil

from groundshift.engine.engine import Engine
from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.pipeline.pipeline import Pipeline, warm_up
from groundshift.simulate.scenario import Scenario, scattered_stations
from groundshift.simulate.streams import CORRECTIONS, EPHEMERIDES, RtcmNetwork

_COPIES = 50
_STEP_S = 20


def _resident_mb():
    return psutil.Process().memory_info().rss / 1e6


class _Run:
    """One simulated station, whose bytes go to each of several copies."""

    def __init__(self):
        (self._station,) = scattered_stations(1)
        self._scenario = Scenario((self._station,), correction_interval_s=_STEP_S)
        self._network = RtcmNetwork(self._scenario)
        self._pipeline = pipeline = Pipeline(Engine(EngineSettings()))
        start_ns = self._scenario.start_ns
        self._streams = [
            (pipeline.add_ephemeris_stream(EPHEMERIDES, start_ns), EPHEMERIDES),
            (pipeline.add_correction_stream(CorrectionSetup(CORRECTIONS), start_ns), CORRECTIONS),
        ]

    def add_copies(self, count):
        for _ in range(count):
            setup = StationSetup(f"S{len(self._streams)}", position_m=self._station.position_m)
            stream = self._pipeline.add_station(setup, self._scenario.start_ns)
            self._streams.append((stream, self._station.name))

    def advance(self, seconds):
        """How many samples came."""
        samples = 0
        for _ in range(0, int(seconds), _STEP_S):
            data = self._network.advance(_STEP_S)
            for stream, mountpoint in self._streams:
                samples += len(self._pipeline.feed([(stream, data.get(mountpoint, b""))]))
        return samples


def _per_station_mb():
    """Once the memory of anchors is full."""
    run = _Run()
    run.add_copies(1)
    run.advance(600)
    before_mb = _resident_mb()
    run.add_copies(_COPIES)
    run.advance(EngineSettings().anchor_memory_s + 60)
    return (_resident_mb() - before_mb) / _COPIES


def _by_hour(hours):
    run = _Run()
    run.add_copies(1)
    readings = [(run.advance(3600), _resident_mb()) for _ in range(hours)]
    return {"samples": sum(count for count, _ in readings), "mb": [mb for _, mb in readings]}


def _in_a_new_process(function, *arguments):
    """Memory that earlier parts freed would hide growth."""
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def measure(_folder, plan):
    warm_up()
    return {
        "station_mb": _in_a_new_process(_per_station_mb),
        "hours": _in_a_new_process(_by_hour, plan.memory_hours),
    }
