"""One station's samples as the SeedLink packets that one client asked for."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Final, NamedTuple

import numpy as np

from groundshift.api.directory import Listing
from groundshift.engine.solutions import METHOD_NAMES, SUSPECT_FLAGS
from groundshift.store.samples import micrometres
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array
from groundshift_streams.seismic.miniseed import (
    GAIN_COUNTS_M,
    SeedId,
    pack_channel,
    sample_interval_ns,
)
from groundshift_streams.seismic.seedlink.packets import (
    Version,
    packet_3,
    packet_4,
    second_of,
    sequence_number,
)
from groundshift_streams.seismic.seedlink.records import single_sample_header, single_sample_record
from groundshift_streams.seismic.seedlink.requests import RecordFormat, StationRequest, stream_id

_COMPONENTS: Final = 6


class Epoch(NamedTuple):
    time_ns: int
    method: int
    suspect: bool
    counts: list[float]  # east, north, up, and their sigmas


class Span(NamedTuple):
    """What a request's numbers and times come to, given what is stored."""

    start_ns: int = 0  # 0 stands for live samples only
    end_ns: int | None = None
    first_sequence: int = 0

    def holds(self, time_ns: int) -> bool:
        return self.start_ns <= time_ns and (self.end_ns is None or time_ns <= self.end_ns)


class _Channel(NamedTuple):
    component: int
    seed_id: SeedId
    record_format: RecordFormat
    spans: frozenset[Span]
    first_sequence: int


def to_epochs(rows: Array) -> list[Epoch]:
    suspect = (rows["flags"] & SUSPECT_FLAGS != 0).tolist()
    counts = micrometres(rows)[:, :_COMPONENTS].tolist()
    return list(map(Epoch, rows["time_ns"].tolist(), rows["method"].tolist(), suspect, counts))


class StationPacker:
    """Gives each second as soon as it is whole, and each channel once, for the spans asked."""

    def __init__(
        self, station: str, requests: Sequence[tuple[StationRequest, Span]], version: Version
    ) -> None:
        self.station, self._requests, self._version = station, requests, version
        self.spans = sorted({span for _, span in requests}, key=lambda span: span.start_ns)
        ends_ns = [span.end_ns for span in self.spans]
        self.end_ns = None if None in ends_ns else max(filter(None, ends_ns), default=0)
        # Only a time that was asked for bounds live samples, which a replay may date back.
        self._start_ns = min(
            (each.start_ns or 0) if each.sequence is None else 0 for each, _ in requests
        )
        self.newest_ns: int | None = None
        self._held: list[Epoch] = []
        self._interval_ns: int | None = None
        self._channels: dict[tuple[int, int], list[_Channel]] = {}  # by method and interval

    @property
    def finished(self) -> bool:
        newest_ns = self.newest_ns
        return self.end_ns is not None and newest_ns is not None and newest_ns >= self.end_ns

    def add(self, epochs: Sequence[Epoch], listing: Listing) -> bytes:
        """Takes the station's next epochs, in order."""
        self.newest_ns = epochs[-1].time_ns
        self._held += [
            epoch
            for epoch in epochs
            # miniSEED cannot mark a sample as doubtful, so such a sample becomes a gap.
            if not epoch.suspect
            and epoch.time_ns >= self._start_ns
            and (self.end_ns is None or epoch.time_ns <= self.end_ns)
        ]
        self._interval_ns = listing.interval_ns(self.station) or self._interval_ns
        if self._interval_ns is None:
            # A channel's name tells its rate, which a new station's first sample does not.
            if len(self._held) < 2:
                return b""
            self._interval_ns = sample_interval_ns(np.array([each.time_ns for each in self._held]))
        return self._pack(listing, before_s=second_of(self.newest_ns + self._interval_ns))

    def flush(self, listing: Listing) -> bytes:
        """At the end of a time window, its last and partial second."""
        return b"" if self.end_ns is None else self._pack(listing, before_s=2**62)

    def _pack(self, listing: Listing, before_s: int) -> bytes:
        packets: list[tuple[int, bytes]] = []
        held, self._held = self._held, []
        for second, members in groupby(held, lambda epoch: second_of(epoch.time_ns)):
            if second < before_s:
                packets += self._pack_second(list(members), listing)
            else:
                self._held += members
        packets.sort()
        return b"".join(packet for _, packet in packets)

    def _pack_second(self, epochs: list[Epoch], listing: Listing) -> Iterator[tuple[int, bytes]]:
        runs = [0] * _COMPONENTS
        second_ns = epochs[0].time_ns
        for method, members in groupby(epochs, lambda epoch: epoch.method):
            for channel, record in self._records(list(members), method, listing):
                component, seed_id, form, _, first_sequence = channel
                number = sequence_number(second_ns, component, runs[component])
                runs[component] += 1
                if number < first_sequence:
                    continue
                if self._version == 3:
                    yield number, packet_3(number, record)
                else:
                    station_id = f"{seed_id.network}_{seed_id.station}"
                    yield number, packet_4(f"{form}D", number, station_id, record)

    def _records(
        self, epochs: list[Epoch], method: int, listing: Listing
    ) -> Iterator[tuple[_Channel, bytes]]:
        interval_ns = self._interval_ns or SECOND_NS
        header = single_sample_header(epochs[0].time_ns, interval_ns) if len(epochs) == 1 else None
        for channel in self._selected(method, interval_ns, listing):
            component, seed_id, form, spans, _ = channel
            own = epochs
            if len(self.spans) > 1:
                own = [each for each in epochs if any(span.holds(each.time_ns) for span in spans)]
            if not own:
                continue
            count = own[0].counts[component]
            if header and form == 2 and abs(count) < 2**31:
                yield channel, single_sample_record(seed_id, header, int(count))
                continue
            times_ns = np.array([epoch.time_ns for epoch in own])
            values_m = np.array([epoch.counts[component] for epoch in own]) / GAIN_COUNTS_M
            for record in pack_channel(seed_id, times_ns, values_m, interval_ns, version=form):
                yield channel, record

    def _selected(self, method: int, interval_ns: int, listing: Listing) -> list[_Channel]:
        if (method, interval_ns) not in self._channels:
            seed_ids = listing.naming.ids(self.station, METHOD_NAMES[method], interval_ns)
            self._channels[method, interval_ns] = list(self._channels_among(seed_ids))
        return self._channels[method, interval_ns]

    def _channels_among(self, seed_ids: Sequence[SeedId]) -> Iterator[_Channel]:
        for component, seed_id in enumerate(seed_ids):
            stream = stream_id(seed_id.location, seed_id.channel)
            forms = {
                span: form for each, span in self._requests if (form := each.record_format(stream))
            }
            if forms:
                first_sequence = min(span.first_sequence for span in forms)
                form = next(iter(forms.values()))
                yield _Channel(component, seed_id, form, frozenset(forms), first_sequence)
