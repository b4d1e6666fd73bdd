"""One simulated station through the engine, with a chance to meddle on the way."""

from dataclasses import dataclass, replace

import numpy as np

from groundshift.engine.engine import Engine
from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.engine.solutions import SUSPECT_FLAGS, Method
from groundshift.simulate.motion import Waveforms
from groundshift.simulate.scenario import START_NS, Scenario, SimulatedStation
from groundshift.simulate.simulation import Simulation
from groundshift_streams.gnss.timescales import SECOND_NS

STATION = SimulatedStation("TEST", 140.0, 37.0)
ALL_METHODS = EngineSettings(methods=tuple(Method))
KNOWN = StationSetup("TEST", STATION.position_m)


def at(second):
    return START_NS + round(second * SECOND_NS)


def motion(*points):
    """Straight lines through (second, (east, north, up))."""
    return Waveforms(
        np.array([at(second) for second, _ in points]),
        np.array([[place] for _, place in points], float),
    )


def scenario(**changes):
    return Scenario((STATION,), **changes)


def new_engine(settings=ALL_METHODS, setup=KNOWN):
    engine = Engine(settings)
    engine.add_station(0, setup)
    engine.add_correction_stream(CorrectionSetup("first"))
    return engine


def give_products(engine, span):
    for ephemeris in span.ephemerides:
        engine.add_ephemeris(ephemeris, "simulation", trusted=True)
    for corrections in span.corrections:
        engine.add_corrections(0, corrections)


@dataclass
class Outcome:
    rows: np.ndarray
    engine: Engine
    scenario: Scenario

    def of(self, method=Method.TPP, start=0, end=10**6):
        times_ns = self.rows["time_ns"]
        wanted = (self.rows["method"] == method) & (times_ns >= at(start)) & (times_ns <= at(end))
        assert wanted.any()
        return self.rows[wanted]

    def errors_m(self, rows):
        moved = self.scenario.motion
        return rows["displacement_m"] - (moved(rows["time_ns"])[:, 0] if moved else 0.0)

    def worst_m(self, method=Method.TPP, start=0, end=10**6):
        return np.abs(self.errors_m(good(self.of(method, start, end)))).max()

    def largest_step_m(self, method=Method.TPP):
        return np.abs(np.diff(self.errors_m(self.of(method)), axis=0)).max()

    @property
    def report(self):
        return self.engine.report(0)


def good(rows):
    return rows[rows["flags"] & SUSPECT_FLAGS == 0]


def flagged(rows, flag):
    return rows["flags"] & flag != 0


def run(seconds, engine=None, meddle=None, step_s=60, **changes):
    """`meddle(span, engine)` may change the span's observations in place, or return a new span."""
    engine, case, parts = engine or new_engine(), scenario(**changes), []
    for span in Simulation(case).spans(seconds, step_s):
        span = (meddle and meddle(span, engine)) or span
        give_products(engine, span)
        parts.append(engine.solve(span.batch))
    return Outcome(np.concatenate(parts), engine, case)


def observations_from(span, second, until=10**6):
    """Which of a span's observation rows lie in this time."""
    epochs = span.batch.epochs
    chosen = np.zeros(len(span.batch.observations), bool)
    for epoch in epochs[(epochs["time_ns"] >= at(second)) & (epochs["time_ns"] < at(until))]:
        chosen[epoch["first"] : epoch["first"] + epoch["count"]] = True
    return chosen


def with_corrections(span, change):
    return replace(span, corrections=[change(message) for message in span.corrections])


def sky(random, count):
    """Lines of sight all round, above 10 degrees."""
    azimuth = 2.4 * np.arange(count) + random.uniform(0, 1, count)
    elevation = random.permutation(np.linspace(0.17, 1.5, count))
    level = np.cos(elevation)
    return np.c_[np.sin(azimuth) * level, np.cos(azimuth) * level, np.sin(elevation)]
