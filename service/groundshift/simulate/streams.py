"""A simulated network as the RTCM streams that a caster would carry."""

import contextlib
from pathlib import Path
from typing import Final

from groundshift.simulate.scenario import Scenario
from groundshift.simulate.simulation import Simulation
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.stations import StationClock, StationPosition
from groundshift_streams.gnss.timescales import SECOND_NS, leap_seconds
from groundshift_streams.rtcm.encode import encode_corrections, encode_ephemeris, encode_station
from groundshift_streams.rtcm.encode_msm import encode_epochs

EPHEMERIDES: Final = "EPHEMERIDES"
CORRECTIONS: Final = "CORRECTIONS"

_HEARTBEAT_NS: Final = 10 * SECOND_NS
_RECORDING_STEP_S: Final = 10.0


class RtcmNetwork:
    """MSM7 for each station, one stream of ephemerides and one of RTCM-SSR."""

    def __init__(self, scenario: Scenario, repeat_s: float = 60.0) -> None:
        """Positions and ephemerides are sent again every `repeat_s`, for late listeners."""
        self.simulation = Simulation(scenario)
        self._positions = {
            station.name: encode_station(StationPosition(station.position_m))
            for station in scenario.stations
        }
        self._names = list(self._positions)
        self.mountpoints = (EPHEMERIDES, CORRECTIONS, *self._names)
        self._repeat_ns = round(repeat_s * SECOND_NS)
        self._repeat_due_ns = self._heartbeat_due_ns = scenario.start_ns
        self._ephemerides: dict[Ephemeris, bytes] = {}

    def greeting(self, mountpoint: str) -> bytes:
        """What a listener who joins now has missed, and needs."""
        if mountpoint == EPHEMERIDES:
            return b"".join(self._ephemerides.values())
        return self._positions.get(mountpoint, b"")

    def advance(self, seconds: float) -> dict[str, bytes]:
        """The next bytes of each stream that has any."""
        span = self.simulation.advance(seconds)
        repeat = span.start_ns >= self._repeat_due_ns
        if repeat:
            self._repeat_due_ns = span.start_ns + self._repeat_ns
        frames = {mount: [self.greeting(mount)] if repeat else [] for mount in self.mountpoints}
        if span.start_ns >= self._heartbeat_due_ns:  # it also dates a recording of this stream
            self._heartbeat_due_ns = span.start_ns + _HEARTBEAT_NS
            whole_ns = span.start_ns - span.start_ns % SECOND_NS
            clock = StationClock(whole_ns, leap_seconds(whole_ns))
            frames[EPHEMERIDES].insert(0, encode_station(clock))
        if span.ephemerides:
            known = self._ephemerides | {each: encode_ephemeris(each) for each in span.ephemerides}
            frames[EPHEMERIDES] += [known[each] for each in span.ephemerides]
            self._ephemerides = {each: known[each] for each in self.simulation.ephemerides_in_use()}
        frames[CORRECTIONS] += map(encode_corrections, span.corrections)
        streams = span.batch.epochs["stream"].tolist()
        for stream, epoch in zip(streams, encode_epochs(span.batch), strict=True):
            frames[self._names[stream]].append(epoch)
        return {mount: data for mount, parts in frames.items() if (data := b"".join(parts))}


def write_recordings(scenario: Scenario, seconds: float, directory: Path) -> dict[str, Path]:
    """One file for each mountpoint, as `replay` and `process` take them."""
    network = RtcmNetwork(scenario)
    paths = {mount: directory / f"{mount}.rtcm3" for mount in network.mountpoints}
    with contextlib.ExitStack() as stack:
        files = {mount: stack.enter_context(path.open("wb")) for mount, path in paths.items()}
        while (left_s := seconds - (network.simulation.now_ns - scenario.start_ns) / SECOND_NS) > 0:
            for mount, data in network.advance(min(left_s, _RECORDING_STEP_S)).items():
                files[mount].write(data)
    return paths
