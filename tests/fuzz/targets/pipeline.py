"""RTCM with valid CRCs through the decoder and the engine, on a station that is under way."""

import functools

import numpy as np

from groundshift.engine.engine import Engine
from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.engine.solutions import Method
from groundshift.pipeline.pipeline import Pipeline
from groundshift.simulate.scenario import Scenario, scattered_stations
from groundshift.simulate.streams import CORRECTIONS, EPHEMERIDES, RtcmNetwork
from tests.fuzz.targets.rtcm import with_valid_crcs

(STATION,) = scattered_stations(1)
SCENARIO = Scenario((STATION,), systems="GRE", phase_biases=True)


@functools.cache
def _seconds():
    network = RtcmNetwork(SCENARIO)
    return [network.advance(1) for _ in range(12)]


def seeds():
    for first, end in ((3, 4), (3, 7), (9, 12)):
        yield b"".join(second[STATION.name] for second in _seconds()[first:end])
    following = _seconds()[5][STATION.name] + _seconds()[6][STATION.name]
    yield _seconds()[5][CORRECTIONS] + following
    yield _seconds()[0][EPHEMERIDES] + following


def run(data, _scratch):
    pipeline = Pipeline(Engine(EngineSettings(methods=tuple(Method), anchor_memory_s=60)))
    position_m = STATION.position_m if len(data) % 4 else None
    station = pipeline.add_station(StationSetup("A", position_m=position_m), SCENARIO.start_ns)
    streams = {
        EPHEMERIDES: pipeline.add_ephemeris_stream(EPHEMERIDES, SCENARIO.start_ns),
        CORRECTIONS: pipeline.add_correction_stream(CorrectionSetup("SSR"), SCENARIO.start_ns),
        STATION.name: station,
    }
    for second in _seconds()[:3]:
        pipeline.feed([(stream, second.get(name, b"")) for name, stream in streams.items()])
    data = with_valid_crcs(data)
    for stream in streams.values():
        rows = pipeline.feed([(stream, data)])
        assert np.isfinite(rows["displacement_m"]).all()
        assert (np.isfinite(rows["sigma_m"]) & (rows["sigma_m"] >= 0)).all()
    pipeline.engine.report(station)
    pipeline.engine.sky(station)
    pipeline.engine.restore(station, pipeline.engine.checkpoint(station))
