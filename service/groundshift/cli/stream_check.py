"""Listens to a configuration's streams for a while, and says whether the service could run."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Final

from groundshift.cli.stream_contents import Contents
from groundshift.config.reading import stream_names
from groundshift.config.schema import Config, StationConfig
from groundshift.config.setups import client_options
from groundshift.roles.limits import allow_many_sockets
from groundshift.store.connection import AWAY, connect, describe
from groundshift.store.redis_checks import Finding, examine
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.satellites import SYSTEM_NAMES, SYSTEM_SIZE
from groundshift_streams.gnss.timescales import SECOND_NS, from_unix_ns
from groundshift_streams.ntrip.client import StreamClient
from groundshift_streams.ntrip.protocol import StreamError
from groundshift_streams.ntrip.sourcetable import fetch_source_table
from groundshift_streams.ntrip.urls import StreamUrl, parse_url
from groundshift_streams.rtcm.decoder import Decoded, Decoder
from groundshift_streams.rtcm.messages import decode_message

_SHORTEST_S: Final = 6.0  # for the rate and the slower messages to show
_STEP_S: Final = 0.25
_NO_RETRY_S: Final = (1e6, 1e6)
_CLOCK_TOLERANCE_S: Final = 60.0


@dataclass(slots=True)
class _Stream:
    name: str
    role: str
    client: StreamClient
    contents: Contents
    station: StationConfig | None


class _Listener:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._decoder = Decoder()
        self._chunks: list[tuple[int, bytes]] = []
        self._streams: list[_Stream] = []  # by the decoder's handle
        self._virtual: set[tuple[str, str]] = set()
        self._failures: list[str | None] = []  # as the listening ended
        self._options = replace(
            client_options(config), backoff_s=_NO_RETRY_S, refused_backoff_s=_NO_RETRY_S
        )
        roles = ["ephemerides"] * len(config.ephemerides) + ["corrections"] * len(
            config.corrections
        )
        shared = (*config.ephemerides, *config.corrections)
        for name, role, stream in zip(stream_names(config), roles, shared, strict=True):
            self._add(name, role, parse_url(stream.url.get_secret_value()), None)
        for station in config.stations:
            self._add(station.id, "station", parse_url(station.url.get_secret_value()), station)
        self._decoder.feed([])  # compiles before any time-out runs

    def _add(self, name: str, role: str, url: StreamUrl, station: StationConfig | None) -> None:
        handle = self._decoder.add_stream(self._config.date_ns or from_unix_ns(time.time_ns()))
        client = StreamClient(
            url,
            lambda data: self._chunks.append((handle, data)),
            on_connect=lambda: None,
            valid_frames=lambda: self._decoder.statistics(handle).valid_frames,
            options=self._options,
        )
        self._streams.append(_Stream(name, role, client, Contents(), station))

    def _take(self, decoded: Decoded) -> None:
        epochs = decoded.batch.epochs[["stream", "time_ns"]].tolist()
        for index, (handle, time_ns) in enumerate(epochs):
            self._streams[handle].contents.add_epoch(time_ns, decoded.batch.observations_of(index))
        for frame in decoded.frames:
            contents = self._streams[frame.stream].contents
            try:
                contents.add_message(decode_message(frame.payload, frame.reference_ns))
            except InputError:
                contents.malformed += 1

    def _systems_without_ephemerides(self) -> tuple[set[int], set[int]]:
        """Those that lack them, and all that stations observe."""
        contents = [stream.contents for stream in self._streams]
        observed = {sat // SYSTEM_SIZE for each in contents for sat in each.signals()}
        known = {sat // SYSTEM_SIZE for each in contents for sat in each.ephemerides}
        return observed - known, observed

    def _heard_enough(self, elapsed_s: float) -> bool:
        live = [stream for stream in self._streams if not stream.client.failures]
        lacking, observed = self._systems_without_ephemerides()
        if not live or (lacking and lacking == observed):
            return not live
        waited = elapsed_s >= _SHORTEST_S * (2 if lacking else 1)
        return waited and all(stream.contents.fulfils(stream.role) for stream in live)

    async def _find_virtual(self, url: StreamUrl) -> None:
        with contextlib.suppress(StreamError):
            table = await fetch_source_table(url, self._options)
            self._virtual |= {(url.address, m.name) for m in table if m.role == "virtual"}

    async def listen(self, longest_s: float, progress: Callable[[float], None]) -> None:
        casters = {s.client.url.address: s.client.url for s in self._streams if s.station}
        tasks = [asyncio.create_task(self._find_virtual(url)) for url in casters.values()]
        tasks += [asyncio.create_task(stream.client.run()) for stream in self._streams]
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

    def stream_reports(self) -> Iterator[dict[str, Any]]:
        for handle, stream in enumerate(self._streams):
            counts, contents = self._decoder.statistics(handle), stream.contents
            url, failure = stream.client.url, self._failures[handle]
            problem = contents.lack(stream.role, counts)
            if failure and not counts.bytes:
                problem = "the caster has not answered yet" if failure == "connecting" else failure
            elif stream.station and (url.address, url.mountpoint) in self._virtual:
                problem = "the caster lists it as virtual or nearest-station, not as one antenna"
            notes = [f"it ended: {failure}"] if failure and counts.bytes else []
            if stream.station and not problem:
                notes += contents.station_notes(stream.station)
            if damaged := counts.crc_failures + counts.rejected + contents.malformed:
                notes.append(f"damaged frames: {damaged}")
            yield {
                "name": stream.name,
                "role": stream.role,
                "url": str(url),
                "problem": problem,
                "notes": notes,
                "messages": counts.frames,
            } | contents.summary()

    def network_findings(self) -> tuple[list[str], list[str]]:
        """Problems, and notes."""
        problems, notes = [], []
        lacking, observed = self._systems_without_ephemerides()
        names = ", ".join(SYSTEM_NAMES[system] for system in sorted(lacking))
        if lacking and lacking == observed:
            problems.append("no stream sent ephemerides; add [[ephemerides]], or raise --seconds")
        elif lacking:
            notes.append(f"no ephemerides have come yet for {names}")
        if not self._config.corrections:
            notes.append(
                "no [[corrections]] stream is set; broadcast orbits drift several times more"
            )
        ends_ns = [s.contents.epochs_ns[-1] for s in self._streams if s.contents.epochs_ns]
        if ends_ns and self._config.date is None:
            off_s = abs(from_unix_ns(time.time_ns()) - max(ends_ns)) / SECOND_NS
            if off_s > _CLOCK_TOLERANCE_S:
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
