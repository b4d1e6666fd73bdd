"""Listens to a configuration's streams for a while, and says whether the service could run."""

import asyncio
import contextlib
import errno
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Final

from groundshift.cli.neighbours import foreseen_references, method_advice
from groundshift.cli.stream_contents import CLOCK_TOLERANCE_S, Contents
from groundshift.config.reading import stream_names
from groundshift.config.schema import (
    Config,
    CorrectionStreamConfig,
    EphemerisStreamConfig,
    StationConfig,
)
from groundshift.config.streams import client_options, open_push_port, push_accounts
from groundshift.roles.limits import allow_many_sockets
from groundshift.store.connection import AWAY, connect, describe
from groundshift.store.redis_checks import Finding, examine
from groundshift_streams.gnss.satellites import SYSTEM_NAMES, SYSTEM_SIZE
from groundshift_streams.gnss.timescales import SECOND_NS, from_unix_ns
from groundshift_streams.ntrip.client import StreamClient
from groundshift_streams.ntrip.protocol import StreamError
from groundshift_streams.ntrip.pushed import PushedStream, PushInbox
from groundshift_streams.ntrip.sources import SourceListener
from groundshift_streams.ntrip.sourcetable import Mountpoint, fetch_source_table
from groundshift_streams.ntrip.urls import StreamUrl, parse_url
from groundshift_streams.rtcm.datums import regional_warning
from groundshift_streams.rtcm.decoder import Decoded, Decoder

_SHORTEST_S: Final = 6.0  # for the rate and the slower messages to show
_STEP_S: Final = 0.25
_NO_RETRY_S: Final = (1e6, 1e6)
_VIRTUAL: Final = (
    "the caster lists it as virtual or nearest-station, not as one antenna; "
    "if it is one, add its id to ntrip.single_antennas"
)
_PORT_TAKEN: Final = (
    "not checked: the push port is taken. If the service has it, see `groundshift status`"
)


@dataclass(slots=True)
class _Stream:
    name: str
    role: str
    client: StreamClient | PushedStream
    contents: Contents
    entry: StationConfig | EphemerisStreamConfig
    unchecked: bool = False


class _Listener:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._decoder = Decoder()
        self._chunks: list[tuple[int, bytes]] = []
        self._streams: list[_Stream] = []  # by the decoder's handle
        self._listed: dict[tuple[str, str], Mountpoint] = {}  # by caster and name
        self._pushes = PushInbox()
        self._push_problem: str | None = None
        self._failures: list[str | None] = []  # as the listening ended
        self._options = replace(
            client_options(config), backoff_s=_NO_RETRY_S, refused_backoff_s=_NO_RETRY_S
        )
        roles = ["ephemerides"] * len(config.ephemerides) + ["corrections"] * len(
            config.corrections
        )
        shared = (*config.ephemerides, *config.corrections)
        for name, role, stream in zip(stream_names(config), roles, shared, strict=True):
            self._add(name, role, stream)
        for station in config.stations:
            self._add(station.id, "station", station)
        self._decoder.feed([])  # compiles before any time-out runs

    def _add(self, name: str, role: str, entry: StationConfig | EphemerisStreamConfig) -> None:
        handle = self._decoder.add_stream(self._config.date_ns or from_unix_ns(time.time_ns()))
        url = parse_url(entry.url.get_secret_value())

        def on_data(data: bytes) -> None:
            self._chunks.append((handle, data))

        client: StreamClient | PushedStream
        if url.scheme == "push":
            client = PushedStream(url, on_data, on_connect=lambda: None, inbox=self._pushes)
        else:
            client = StreamClient(
                url,
                on_data,
                on_connect=lambda: None,
                valid_frames=lambda: self._decoder.statistics(handle).valid_frames,
                options=self._options,
            )
        self._streams.append(_Stream(name, role, client, Contents(), entry))

    def _take(self, decoded: Decoded) -> None:
        epochs = decoded.batch.epochs[["stream", "time_ns"]].tolist()
        for index, (handle, time_ns) in enumerate(epochs):
            self._streams[handle].contents.add_epoch(time_ns, decoded.batch.observations_of(index))
        for frame in decoded.frames:
            self._streams[frame.stream].contents.add_frame(frame)

    def _systems_without_ephemerides(self) -> tuple[set[int], set[int]]:
        """Those that lack them, and all that stations observe."""
        contents = [stream.contents for stream in self._streams]
        observed = {sat // SYSTEM_SIZE for each in contents for sat in each.signals()}
        known = {sat // SYSTEM_SIZE for each in contents for sat in each.ephemerides}
        return observed - known, observed

    def _heard_enough(self, elapsed_s: float) -> bool:
        live = [
            stream for stream in self._streams if not (stream.client.failures or stream.unchecked)
        ]
        lacking, observed = self._systems_without_ephemerides()
        if not live or (lacking and lacking == observed):
            return not live
        waited = elapsed_s >= _SHORTEST_S * (2 if lacking else 1)
        return waited and all(stream.contents.fulfils(stream.role) for stream in live)

    async def _read_table(self, url: StreamUrl) -> None:
        with contextlib.suppress(StreamError):
            table = await fetch_source_table(url, self._options)
            self._listed |= {(url.address, mount.name): mount for mount in table}

    def _accept_pushes(self) -> list["asyncio.Task[Any]"]:
        if not (accounts := push_accounts(self._config, self._config.stations)):
            return []
        try:
            port, tls = open_push_port(self._config)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                self._push_problem = f"push.port {self._config.push.port}: {error.strerror}"
            for stream in self._streams:
                stream.unchecked = isinstance(stream.client, PushedStream)
            return []
        listener = SourceListener(self._pushes.deliver)
        listener.allow(accounts, self._options.idle_timeout_s)
        return [asyncio.create_task(listener.run(port, tls))]

    async def listen(self, longest_s: float, progress: Callable[[float], None]) -> None:
        casters = {s.client.url.address: s.client.url for s in self._streams}
        tasks = [asyncio.create_task(self._read_table(url)) for url in casters.values()]
        tasks += [asyncio.create_task(stream.client.run()) for stream in self._streams]
        tasks += self._accept_pushes()
        started_s, elapsed_s = time.monotonic(), 0.0
        while elapsed_s < longest_s and not self._heard_enough(elapsed_s):
            await asyncio.sleep(_STEP_S)
            chunks, self._chunks = self._chunks, []
            self._take(self._decoder.feed(chunks))
            elapsed_s = time.monotonic() - started_s
            progress(min(1.0, elapsed_s / longest_s))
        self._take(self._decoder.flush(range(len(self._streams)), final=True))
        self._failures = [None if s.client.connected else s.client.reason for s in self._streams]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _as_listed(self, stream: _Stream) -> Mountpoint:
        url = stream.client.url
        return self._listed.get((url.address, url.mountpoint)) or Mountpoint(url.mountpoint)

    def _seems_virtual(self, stream: _Stream) -> bool:
        """A stream that flows without being sent a position cannot be made for one."""
        if stream.role != "station" or stream.name in self._config.ntrip.single_antennas:
            return False
        mount, client = self._as_listed(stream), stream.client
        prompted = isinstance(client, StreamClient) and client.sends_position
        return mount.named_virtual or (prompted and mount.role == "virtual")

    def _role_notes(self, stream: _Stream) -> Iterator[str]:
        entry = stream.entry
        if isinstance(entry, StationConfig):
            yield from stream.contents.station_notes(entry)
        frame = stream.contents.datum.regional or self._as_listed(stream).regional_frame
        if frame and isinstance(entry, CorrectionStreamConfig) and not entry.regional:
            yield f"{regional_warning(frame)}, or set `regional = true` if this is meant"

    def _reference_notes(self) -> dict[str, str]:
        if "network" not in self._config.methods:
            return {}
        places_m, dual = {}, set()
        for stream in self._streams:
            entry, contents = stream.entry, stream.contents
            if isinstance(entry, StationConfig) and (
                stream.unchecked or contents.fulfils("station")
            ):
                sent_m = contents.position.position_m if contents.position else None
                places_m[entry.id] = entry.position or sent_m or entry.rough_position
                if stream.unchecked or contents.has_two_bands():
                    dual.add(entry.id)
        return foreseen_references(places_m, dual)

    def stream_reports(self) -> Iterator[dict[str, Any]]:
        reference_notes = self._reference_notes()
        for handle, stream in enumerate(self._streams):
            counts, contents = self._decoder.statistics(handle), stream.contents
            url, failure = stream.client.url, self._failures[handle]
            problem = contents.lack(stream.role, counts)
            notes = [f"it ended: {failure}"] if failure and counts.bytes else []
            if stream.unchecked:
                problem = self._push_problem
                notes.append(_PORT_TAKEN)
            elif failure and not counts.bytes:
                problem = "the caster has not answered yet" if failure == "connecting" else failure
            elif self._seems_virtual(stream):
                problem = _VIRTUAL
            elif not problem:
                notes += self._role_notes(stream)
                if stream.role == "station" and stream.name in reference_notes:
                    notes.append(reference_notes[stream.name])
            notes += filter(None, [counts.signal_warning])
            if damaged := counts.crc_failures + counts.rejected + contents.malformed:
                notes.append(f"damaged frames: {damaged}")
            yield {
                "name": stream.name,
                "role": stream.role,
                "url": str(url),
                "problem": problem,
                "checked": not stream.unchecked,
                "notes": notes,
                "messages": counts.frames,
            } | contents.summary()

    def network_findings(self) -> tuple[list[str], list[str]]:
        """Problems, and notes."""
        problems, notes = list(filter(None, [self._push_problem])), []
        lacking, observed = self._systems_without_ephemerides()
        names = ", ".join(SYSTEM_NAMES[system] for system in sorted(lacking))
        if lacking and lacking == observed and not any(s.unchecked for s in self._streams):
            problems.append("no stream sent ephemerides; add [[ephemerides]], or raise --seconds")
        elif lacking:
            notes.append(f"no ephemerides have come yet for {names}")
        notes += method_advice(self._config)
        ends_ns = [s.contents.epochs_ns[-1] for s in self._streams if s.contents.epochs_ns]
        if ends_ns and self._config.date is None:
            off_s = abs(from_unix_ns(time.time_ns()) - max(ends_ns)) / SECOND_NS
            if off_s > CLOCK_TOLERANCE_S:
                notes.append(
                    f"the data are {off_s:,.0f} s from this machine's clock; "
                    "correct the clock, or set `date` if these are recordings"
                )
        return problems, notes


async def _examine_redis(config: Config) -> list[Finding]:
    if config.redis.url is None:
        return []
    redis = connect(config.redis.url.get_secret_value(), config.redis.sentinel_addresses)
    try:
        return await examine(redis)
    except AWAY as error:
        return [Finding("stops", describe(error))]
    finally:
        await redis.aclose()


async def check_streams(
    config: Config, longest_s: float, progress: Callable[[float], None]
) -> dict[str, Any]:
    """Connects to each stream once, and stops early when every one has shown enough."""
    allow_many_sockets()
    listener = _Listener(config)
    await listener.listen(longest_s, progress)
    streams = list(listener.stream_reports())
    problems, notes = listener.network_findings()
    for finding in await _examine_redis(config):
        (notes if finding.weight == "note" else problems).append(finding.text)
    if not config.stations:
        problems.append("no stations are configured; add [[stations]] or a stations_file")
    ok = not problems and not any(stream["problem"] for stream in streams)
    return {"ok": ok, "problems": problems, "notes": notes, "streams": streams}
