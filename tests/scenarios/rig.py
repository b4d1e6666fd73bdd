"""A simulated network wired to the engine and the analyst, as the service wires them."""

import numpy as np

from groundshift.engine.engine import Engine
from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.engine.solutions import SUSPECT_FLAGS, Method
from groundshift.pipeline.pipeline import Pipeline
from groundshift.quake.analyst import Analyst
from groundshift.quake.samples import seconds_of
from groundshift.roles.analyst.analysis import to_analyst_samples
from groundshift.simulate.simulation import Simulation
from groundshift.simulate.streams import CORRECTIONS, EPHEMERIDES, RtcmNetwork

ALL_METHODS = (Method.TPP, Method.VARIOMETRIC, Method.PPP)


class Rig:
    """With `rtcm` the data pass through the encoder and decoder; without, they are exact."""

    def __init__(self, scenario, methods=(Method.TPP,), *, rtcm=False, **settings):
        self.scenario = scenario
        self.engine = Engine(EngineSettings(methods=methods, **settings))
        setups = [StationSetup(each.name, each.position_m) for each in scenario.stations]
        corrections, start_ns = CorrectionSetup(CORRECTIONS), scenario.start_ns
        self._network = RtcmNetwork(scenario) if rtcm else None
        if rtcm:
            self._pipeline = pipeline = Pipeline(self.engine)
            self._handles = {each.name: pipeline.add_station(each, start_ns) for each in setups}
            assert list(self._handles.values()) == list(range(len(setups)))
            self._handles[EPHEMERIDES] = pipeline.add_ephemeris_stream(EPHEMERIDES, start_ns)
            self._handles[CORRECTIONS] = pipeline.add_correction_stream(corrections, start_ns)
        else:
            self._simulation = Simulation(scenario)
            self._source = self.engine.add_correction_stream(corrections)
            for station, setup in enumerate(setups):
                self.engine.add_station(station, setup)

    def advance(self, seconds):
        if self._network:
            streams = self._network.advance(seconds)
            return self._pipeline.feed([(self._handles[m], data) for m, data in streams.items()])
        span = self._simulation.advance(seconds)
        for ephemeris in span.ephemerides:
            self.engine.add_ephemeris(ephemeris, EPHEMERIDES, trusted=True)
        for corrections in span.corrections:
            self.engine.add_corrections(self._source, corrections)
        return self.engine.solve(span.batch)

    def run(self, seconds, step_s=30):
        return np.concatenate([self.advance(step_s) for _ in range(round(seconds / step_s))])

    def errors_m(self, solutions):
        """Displacements less the simulated motion."""
        if self.scenario.motion is None:
            return solutions["displacement_m"]
        times_ns, rows = np.unique(solutions["time_ns"], return_inverse=True)
        true_m = self.scenario.motion(times_ns)[rows, solutions["station"]]
        return solutions["displacement_m"] - true_m


def is_good(solutions):
    return solutions["flags"] & SUSPECT_FLAGS == 0


class Watch:
    """The analyst on a rig's default series, handing its holds back to the engine."""

    def __init__(self, rig):
        stations = rig.scenario.stations
        self.analyst = Analyst({s.name: (s.longitude_deg, s.latitude_deg) for s in stations})
        self.updates = []
        self._engine = rig.engine

    def see(self, solutions):
        rows = to_analyst_samples(solutions[solutions["primary"]])
        seconds = seconds_of(rows)
        for second in np.unique(seconds).tolist():
            self.analyst.advance(second, rows[seconds == second])
            self.updates += self.analyst.updates()
        for name, until_ns in self.analyst.holds().items():
            self._engine.hold([self.analyst.network.numbers[name]], until_ns)
