"""The stations that one worker runs: their sockets, and the pipeline that they all feed."""

import asyncio
import dataclasses
import functools
import logging
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Final

import numpy as np

from groundshift.config.schema import Config, StationConfig
from groundshift.config.setups import (
    ModelFiles,
    engine_settings,
    setup_digest,
)
from groundshift.config.streams import client_options
from groundshift.engine.engine import Engine
from groundshift.engine.solutions import Flag, Method
from groundshift.pipeline.pipeline import Description, Pipeline
from groundshift.roles.worker.activity import NEVER, SHORTEST_PATIENCE_S, Activity
from groundshift.roles.worker.intake import Chunks, Intake
from groundshift.roles.worker.resumption import Resumption
from groundshift.roles.worker.sharing import SharedStreams, WorkerContext
from groundshift.roles.worker.station import Station
from groundshift.store.notices import Request
from groundshift.store.packing import fits
from groundshift.store.requests import Answer
from groundshift.store.shares import Shares
from groundshift.store.status import StationStatus
from groundshift.store.upkeep import Checkpoint
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import format_utc
from groundshift_streams.jit import Array
from groundshift_streams.ntrip.client import StreamClient
from groundshift_streams.ntrip.pushed import PushedStream
from groundshift_streams.ntrip.urls import StreamUrl, parse_url

# An epoch whose last message was lost is closed once its stream has been quiet for this long.
_CLOSE_EPOCH_AFTER_S: Final = 0.5
# A slow station's network sample waits this long, and a tick, for its references' same epoch.
# Longer would let in references on slower links, and delay it as much when one has died.
_WAIT_FOR_REFERENCES_S: Final = 1.75
_INTERVALS_OF_PATIENCE: Final = 2.5
_SLOWEST_INTERVAL_S: Final = 30.0

_log = logging.getLogger(__name__)


class Ingest:
    def __init__(
        self,
        config: Config,
        models: ModelFiles,
        context: WorkerContext,
        emit: Callable[[list[str], Array], None],
    ) -> None:
        """`emit` gets the solutions, with one name for each row."""
        self.config = config
        self.stations: dict[str, Station] = {}
        self.activity = Activity()
        self.pipeline = Pipeline(Engine(engine_settings(config), antennas=models.antennas))
        self.pipeline.on_description = self._hear_description
        self.shared = SharedStreams(config, self.pipeline, context)
        self.names: dict[int, str] = {}  # by handle
        self.failures = 0
        self.corrects = Method.NETWORK in config.method_ids
        self._waiting_since_s: float | None = None
        self._models, self._context, self._emit = models, context, emit
        self._undecided: dict[int, Resumption] = {}
        self._intake = Intake(self._feed)
        self._valid_frames = np.zeros(0, np.int64)

    def start(
        self,
        config: StationConfig,
        checkpoint: Checkpoint | None,
        may_follow: Callable[[StreamUrl], bool] | None,
    ) -> Station:
        setup = self._models.station_setup(config)
        handle = self.pipeline.add_station(setup, self._context.calendar.now_ns())
        digest = setup_digest(config)
        if checkpoint and checkpoint.setup_digest == digest:
            if self._context.calendar.replaying:
                self._undecided[handle] = Resumption(checkpoint, self._context.calendar.now_ns())
            else:
                self.pipeline.engine.restore(handle, checkpoint.state)
        self.activity.open(handle)
        self.names[handle] = config.id
        station = self.stations[config.id] = Station(
            config, digest, handle, *self._dial(config, handle, may_follow)
        )
        self._intake.streams = len(self.stations)
        return station

    def reconnect(
        self, config: StationConfig, may_follow: Callable[[StreamUrl], bool] | None
    ) -> None:
        """The same station at another address: its series carries on."""
        station = self.stations[config.id]
        if config.url != station.config.url:
            station.task.cancel()
            station.client, station.task = self._dial(config, station.handle, may_follow)
        station.config = config

    def stop(self, name: str) -> Checkpoint | None:
        station = self.stations[name]
        station.task.cancel()
        self._intake.settle(station.handle)
        self._release_waiting()
        self.activity.close(station.handle)
        checkpoint = self.checkpoint(station)
        self.pipeline.remove(station.handle)
        self._undecided.pop(station.handle, None)
        del self.stations[name], self.names[station.handle]
        self._intake.streams = len(self.stations)
        return checkpoint

    def _dial(
        self, config: StationConfig, handle: int, may_follow: Callable[[StreamUrl], bool] | None
    ) -> tuple[StreamClient | PushedStream, "asyncio.Task[None]"]:
        receive = self._intake.receive

        # A cancelled task closes its socket a moment later, when the handle may be another's.
        def on_data(data: bytes) -> None:
            if not task.cancelling():
                receive(handle, data)

        def on_connect() -> None:
            if not task.cancelling():
                self._reconnected(handle)

        url = parse_url(config.url.get_secret_value())
        client: StreamClient | PushedStream
        if url.scheme == "push":
            client = PushedStream(url, on_data, on_connect=on_connect, inbox=self._context.pushes)
        else:
            client = StreamClient(
                url,
                on_data,
                on_connect=on_connect,
                valid_frames=functools.partial(self._count_frames, handle),
                options=dataclasses.replace(client_options(self.config), may_follow=may_follow),
            )
        task: asyncio.Task[None] = asyncio.create_task(client.run())
        return client, task

    def _count_frames(self, handle: int) -> int:
        return int(self._valid_frames[handle]) if handle < len(self._valid_frames) else 0

    def _reconnected(self, handle: int) -> None:
        self._intake.settle(handle)
        self.pipeline.decoder.reset_stream(handle)
        self.pipeline.decoder.set_reference(handle, self._context.calendar.now_ns())
        self.activity.entries["status_at_s"][handle] = NEVER

    def _feed(self, chunks: Chunks) -> None:
        self.activity.note_bytes([handle for handle, _ in chunks])
        try:
            if self._undecided:
                self._resume(chunks)
            self._pass_on(self.pipeline.feed(chunks))
        except Exception:  # a fault of ours: the other stations' next epochs must not suffer
            self.failures += 1
            _log.exception("A batch of data was lost")
        if record_raw := self._context.record_raw:
            now_ns = self._context.calendar.now_ns()
            for handle, data in chunks:
                record_raw(self.names[handle], now_ns, data)

    def _hear_description(self, handle: int, message: Description, time_ns: int) -> None:
        self.stations[self.names[handle]].installation.hear(message, time_ns)

    def _resume(self, chunks: Chunks) -> None:
        for handle, data in chunks:
            resumption = self._undecided.get(handle)
            if resumption and (goes_on := resumption.goes_on(data)) is not None:
                del self._undecided[handle]
                if goes_on:
                    self.shared.resume()
                    self.pipeline.engine.restore(handle, resumption.checkpoint.state)

    def _pass_on(self, rows: Array) -> None:
        if len(rows):
            storable = fits(rows)
            rows = np.frombuffer(rows.tobytes(), rows.dtype) if storable.all() else rows[storable]
            self.activity.note_samples(rows)
            self._emit(list(map(self.names.__getitem__, rows["station"].tolist())), rows)
        if self.corrects:
            engine = self.pipeline.engine
            names, records = engine.take_shares()
            if names:
                self._context.share(Shares(names, records))
            if not engine.waiting():
                self._waiting_since_s = None
            elif self._waiting_since_s is None:
                self._waiting_since_s = time.monotonic()

    def _release_waiting(self) -> None:
        if self._waiting_since_s is not None:
            self._waiting_since_s = None
            self._pass_on(self.pipeline.engine.release_waiting())

    def set_sharing(self, other_workers: bool) -> None:
        if self.corrects:
            self.pipeline.engine.sharing = other_workers

    def hear(self, shares: Shares) -> None:
        """From another worker."""
        if self.corrects:
            self._pass_on(self.pipeline.engine.hear_shares(list(shares.names), shares.records))

    def tick(self) -> None:
        """A few times a second."""
        self._intake.settle()
        since_s = self._waiting_since_s
        if since_s is not None and time.monotonic() - since_s > _WAIT_FOR_REFERENCES_S:
            self._release_waiting()
        self.activity.catch_up()
        self._valid_frames = self.pipeline.decoder.valid_frames()
        entries = self.activity.entries
        quiet = entries["in_use"] & (
            time.monotonic() - entries["bytes_at_s"] > _CLOSE_EPOCH_AFTER_S
        )
        if quiet.any():
            handles = np.flatnonzero(quiet)
            unclosed = handles[self.pipeline.decoder.open_epochs()[handles] != 0].tolist()
            unclosed = [handle for handle in unclosed if not self._intake.is_behind(handle)]
            if unclosed := [handle for handle in unclosed if handle not in self._undecided]:
                self._pass_on(self.pipeline.flush(unclosed))
        self.shared.share_stations_ephemerides()

    def assumed_ns(self) -> int | None:
        """The time in the middle of those that the streams with data are taken to be at."""
        handles = np.flatnonzero(self.activity.entries["bytes_at_s"] > NEVER).tolist()
        times_ns = [self.pipeline.decoder.reference_ns(h) for h in handles if h in self.names]
        return statistics.median_low(times_ns) if times_ns else None

    def hold(self, until_ns: Mapping[str, int]) -> None:
        for name in until_ns.keys() & self.stations.keys():
            station = self.stations[name]
            if until_ns[name] > station.held_until_ns:
                station.held_until_ns = until_ns[name]
                self.pipeline.engine.hold([station.handle], until_ns[name])

    def checkpoint(self, station: Station) -> Checkpoint | None:
        """None until the station has given a sample here: the stored one is then the better."""
        entry = self.activity.entries[station.handle]
        if not entry["samples"]:
            return None
        state = self.pipeline.engine.checkpoint(station.handle)
        return Checkpoint(station.digest, int(entry["sample_ns"]), state)

    def status(self, station: Station, now_s: float) -> StationStatus:
        report = self.pipeline.engine.report(station.handle)
        entry = self.activity.entries[station.handle]
        interval_s = min(report.interval_s or _SLOWEST_INTERVAL_S, _SLOWEST_INTERVAL_S)
        entry["patience_s"] = max(_INTERVALS_OF_PATIENCE * interval_s, SHORTEST_PATIENCE_S)
        status = station.status(
            report, self.pipeline.decoder.statistics(station.handle), entry, now_s
        )
        if entry["samples"]:
            one_band = int(entry["flags"]) & Flag.SINGLE_FREQUENCY
            status.installation, since_ns = station.installation.describe(
                station.config,
                ("variometric",) if one_band else self.config.methods,
                report.interval_s,
                (int(entry["first_sample_ns"]), int(entry["sample_ns"])),
            )
            status.installation_since = format_utc(since_ns)
        return status

    def answer(self, request: Request) -> Answer:
        station, engine = self.stations[request.station], self.pipeline.engine
        if request.span_ns is not None:
            try:
                return Answer.of_rows(
                    engine.anchored(station.handle, *request.span_ns, request.method)
                )
            except InputError as error:
                return Answer(refusal=str(error))
        stream = dataclasses.asdict(self.pipeline.decoder.statistics(station.handle))
        stream["frames"] = {str(kind): count for kind, count in stream["frames"].items()}
        stream |= {"connected": station.client.connected, "connections": station.client.connections}
        sky = [dataclasses.asdict(point) for point in engine.sky(station.handle)]
        return Answer(details={"sky": sky, "stream": stream})
