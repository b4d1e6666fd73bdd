"""The decoder, and decoder plus engine for each method, without sockets or Redis."""

import functools
import statistics
import time

import numpy as np

from benchmarks.speed import recording
from benchmarks.speed.measuring import BenchmarkError, median_cpu_s
from groundshift.engine.engine import Engine
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.engine.solutions import Method
from groundshift.pipeline.pipeline import Pipeline, warm_up
from groundshift_streams.rtcm.decoder import Decoder

STATIONS = 100  # in one call, as in a worker


def _decode(chunks, stations):
    decoder = Decoder(news_only=True)
    streams = [decoder.add_stream(recording.REFERENCE_NS) for _ in range(stations)]
    for chunk in chunks:
        decoder.feed([(stream, chunk) for stream in streams])


def measure_decoder(_folder, plan):
    chunks = recording.compared_chunks()
    _decode(chunks[:1], 1)
    return {
        name: median_cpu_s(functools.partial(_decode, chunks, stations), plan.repeats)
        / (len(chunks) * stations)
        * 1e6
        for name, stations in (("network_us", STATIONS), ("alone_us", 1))
    }


def _solve(method, stations):
    """CPU microseconds per station-epoch, and the satellites used."""
    pipeline = Pipeline(Engine(EngineSettings(methods=(method,))))
    shared = pipeline.add_ephemeris_stream("ephemerides", recording.REFERENCE_NS)
    pipeline.feed([(shared, recording.ephemerides())])
    setups = [StationSetup(f"S{n}", position_m=recording.POSITION_M) for n in range(stations)]
    streams = [pipeline.add_station(setup, recording.REFERENCE_NS) for setup in setups]
    chunks, satellites = recording.compared_chunks(), []
    start_s = time.process_time()
    for chunk in chunks:
        satellites.append(pipeline.feed([(s, chunk) for s in streams])["satellites"].copy())
    cpu_s = time.process_time() - start_s
    counts = np.concatenate(satellites)
    if len(counts) < 0.98 * stations * len(chunks):
        raise BenchmarkError(f"{method.name} solved only {len(counts)} station-epochs")
    return cpu_s / (stations * len(chunks)) * 1e6, float(np.median(counts))


def measure_methods(_folder, plan):
    warm_up()
    results = {}
    for method in Method:
        network_us, satellites = _solve(method, STATIONS)
        alone_us = statistics.median(_solve(method, 1)[0] for _ in range(plan.repeats))
        results[method.name.lower()] = {
            "network_us": network_us,
            "alone_us": alone_us,
            "satellites": satellites,
        }
    return results
