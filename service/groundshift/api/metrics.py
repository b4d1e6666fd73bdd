"""Prometheus metrics. Any API process reports the whole deployment, from what is in Redis."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from groundshift.api.backend import Backend
from groundshift.quake.event import Event, Status
from groundshift.store.connection import AWAY
from groundshift.store.health import Condition, examine
from groundshift.store.status import ProcessStatus, State, StationStatus, read_processes

Series = Iterable[tuple[Sequence[str], float | None]]  # label values, and the value if it is known


@dataclass(slots=True)
class Snapshot(Collector):
    own: list[Metric]
    redis_up: bool = False
    stations: Sequence[StationStatus] = ()
    processes: Sequence[ProcessStatus] = ()
    events: Sequence[Event] = ()

    def collect(self) -> Iterator[Metric]:
        yield from self.own
        yield _family("redis_up", "1 if Redis answers.", "", [((), self.redis_up)])
        if self.redis_up:
            yield from _station_metrics(self.stations)
            yield from _process_metrics(self.processes)
            condition = Condition.of(examine(self.stations, self.processes))
            meaning = "1 unless something would keep an earthquake from being declared and told of."
            yield _family("healthy", meaning, "", [((), not condition.problems)])
            statuses = Counter(event.status for event in self.events if not event.exercise)
            series = [((status,), statuses[status]) for status in get_args(Status)]
            yield _family("events", "Recent events, without exercises.", "status", series)


async def take_snapshot(backend: Backend) -> Snapshot:
    hub = backend.hub
    replies = [((str(status),), count) for status, count in sorted(backend.replies.items())]
    own = [
        _family(name, meaning, "", [((), value)])
        for name, meaning, value in (
            ("api_subscribers", "Feed and SeedLink clients.", len(hub.subscribers)),
            ("api_samples_total", "Samples read from Redis.", hub.samples),
            ("api_dropped_subscribers_total", "Clients told to resume.", hub.dropped_subscribers),
        )
    ]
    snapshot = Snapshot([*own, _family("api_replies_total", "HTTP replies.", "status", replies)])
    with contextlib.suppress(*AWAY):
        snapshot.processes = await read_processes(backend.redis)
        snapshot.stations = list((await backend.directory.listing()).stations.values())
        snapshot.events = await backend.events.recent()
        snapshot.redis_up = True
    return snapshot


def exposition(snapshot: Snapshot) -> bytes:
    return generate_latest(snapshot)


def _family(name: str, meaning: str, labels: str, series: Series) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"groundshift_{name}", meaning, labels=labels.split())
    for label_values, value in series:
        if value is not None:
            family.add_metric(label_values, value)
    return family


def _station_metrics(stations: Sequence[StationStatus]) -> Iterator[Metric]:
    states = Counter(station.state for station in stations)
    series = [((state,), states[state]) for state in get_args(State)]
    yield _family("stations", "Stations in each state.", "state", series)

    def each(name: str, meaning: str, values: Sequence[float | None]) -> Metric:
        labels = [(station.id,) for station in stations]
        return _family(f"station_{name}", meaning, "station", zip(labels, values, strict=True))

    yield each("up", "1 while samples flow.", [s.state in ("ok", "degraded") for s in stations])
    yield each("latency_seconds", "From epoch to solution.", [s.latency_s for s in stations])
    yield each("completeness_ratio", "Epochs with a sample.", [s.completeness for s in stations])
    yield each("satellites", "Satellites in use.", [s.satellites for s in stations])
    ages_s = [station.correction_age_s for station in stations]
    yield each("correction_age_seconds", "Age of the corrections in use.", ages_s)
    yield each("errors_total", "Stream errors.", [sum(s.errors.values()) for s in stations])


def _process_metrics(processes: Sequence[ProcessStatus]) -> Iterator[Metric]:
    # Roles that have died out stay in the output as zeros, for alerts to fire on.
    roles = Counter({(role, "true"): 0 for role in ("worker", "analyst")})
    roles.update((process.role, str(process.active).lower()) for process in processes)
    yield _family("processes", "Live processes.", "role active", roles.items())

    def each(name: str, meaning: str, values: Sequence[float | None]) -> Metric:
        labels = [(process.id, process.role) for process in processes]
        return _family(f"process_{name}", meaning, "process role", zip(labels, values, strict=True))

    yield each("problems", "Faults that need an operator.", [len(p.problems) for p in processes])
    yield each("stations", "Stations owned.", [p.stations for p in processes])
    yield each("buffered_samples", "Waiting for Redis.", [p.buffered_samples for p in processes])
    offsets_s = [process.clock_offset_s for process in processes]
    yield each("clock_offset_seconds", "The system clock minus the data's time.", offsets_s)
    yield each("cpu_seconds_total", "CPU time used.", [p.cpu_s for p in processes])
    for name in sorted({name for process in processes for name in process.counts}):
        meaning = f"{name.replace('_', ' ').capitalize()}."
        yield each(f"{name}_total", meaning, [p.counts.get(name) for p in processes])

    streams = {(s.name, s.kind): s for process in processes for s in process.streams}
    connected = [(labels, stream.connected) for labels, stream in streams.items()]
    yield _family("stream_connected", "1 while connected.", "stream kind", connected)
    ages = [(labels, stream.age_s) for labels, stream in streams.items()]
    yield _family("stream_age_seconds", "Since its last useful message.", "stream kind", ages)
