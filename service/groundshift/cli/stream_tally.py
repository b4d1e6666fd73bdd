"""Counts what one stream carries, message by message. No I/O and no clock."""

import dataclasses
import statistics
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from groundshift.cli.stream_contents import CLOCK_TOLERANCE_S, Contents
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from groundshift_streams.rtcm.datums import regional_warning
from groundshift_streams.rtcm.decoder import Decoded, Decoder
from groundshift_streams.rtcm.framing import OVERHEAD_BYTES
from groundshift_streams.rtcm.inspection import Framer, describe_message, identity, spell_out
from groundshift_streams.rtcm.message_types import (
    CORRECTION_TYPES,
    HANDED_ON,
    IGS_SSR,
    LEGACY,
    MESSAGES,
    MSM,
    message_type,
)
from groundshift_streams.rtcm.ssr import IGS_KINDS, correction_time_ns


@dataclass(slots=True)
class _Type:
    count: int = 0
    size_bytes: int = 0
    last_ns: int | None = None
    gaps_s: Counter[float] = field(default_factory=Counter)

    def add(self, payload: bytes, time_ns: int | None) -> None:
        """Messages of one instant are one sending: a system's epoch may take several."""
        self.count += 1
        self.size_bytes += len(payload) + OVERHEAD_BYTES
        if (
            time_ns
            and self.last_ns
            and (gap_s := round((time_ns - self.last_ns) / SECOND_NS, 2)) > 0
        ):
            self.gaps_s[gap_s] += 1
        self.last_ns = time_ns or self.last_ns


def _is_used(name: str) -> bool:
    number, _, subtype = name.partition("_")
    if int(number) == IGS_SSR:
        return int(subtype or 0) in IGS_KINDS
    return MESSAGES["role"][int(number)] in (HANDED_ON, MSM, LEGACY)


class Tally:
    def __init__(self, reference_ns: int, wanted: Collection[str], most_each: int) -> None:
        """The fields are kept of the first `most_each` messages of each `wanted` type."""
        self._framer, self._decoder, self._contents = Framer(), Decoder(), Contents()
        self._decoder.add_stream(reference_ns)
        self._decoder.feed([])  # compiles before any time-out runs
        self._wanted, self._most_each = wanted, most_each
        self._types: dict[str, _Type] = {}
        self._numbers: Counter[int] = Counter()
        self._spelt: list[dict[str, Any]] = []
        self._corrected_ns: int | None = None
        self._first_ns: int | None = None
        self._last_ns: int | None = None
        self._latencies_s: list[float] = []

    def feed(self, data: bytes, arrived_ns: int | None = None, *, final: bool = False) -> None:
        """`arrived_ns` is for a live stream."""
        for piece, payload in self._framer.feed(data, final):
            self._take(self._decoder.feed([(0, piece)]), arrived_ns)
            if payload is not None:
                self._count(payload, arrived_ns)
        if final:
            self._take(self._decoder.flush([0], final=True), None)

    def _take(self, decoded: Decoded, arrived_ns: int | None) -> None:
        self._contents.add_decoded(decoded)
        if arrived_ns:
            times_ns = decoded.batch.epochs["time_ns"].tolist()
            self._latencies_s += [(arrived_ns - time_ns) / SECOND_NS for time_ns in times_ns]

    def _stream_time_ns(self, payload: bytes, arrived_ns: int | None) -> int | None:
        """By the epochs, else by the corrections, else by the arrival."""
        if open_ns := int(self._decoder.open_epochs()[0]):
            return open_ns
        if self._contents.epochs_ns:
            return self._contents.epochs_ns[-1]
        number, reference_ns = message_type(payload), self._decoder.reference_ns(0)
        if number in CORRECTION_TYPES and (time_ns := correction_time_ns(payload, reference_ns)):
            self._corrected_ns = time_ns
            if arrived_ns:
                self._latencies_s.append((arrived_ns - time_ns) / SECOND_NS)
        return self._corrected_ns

    def _count(self, payload: bytes, arrived_ns: int | None) -> None:
        name, time_ns = identity(payload), self._stream_time_ns(payload, arrived_ns)
        if time_ns:
            self._first_ns, self._last_ns = self._first_ns or time_ns, time_ns
        elif arrived_ns:
            time_ns = arrived_ns // SECOND_NS * SECOND_NS
        kind = self._types.setdefault(name, _Type())
        kind.add(payload, time_ns)
        self._numbers[message_type(payload)] += 1
        asked = any(each in self._wanted for each in (name, name.partition("_")[0], "all"))
        if asked and kind.count <= self._most_each:
            decoder, fields = spell_out(payload)
            self._spelt.append({"type": name, "decoded_by": decoder, "fields": fields})

    def _notes(self) -> list[str]:
        counts, contents = self._decoder.statistics(0), self._contents
        heard = {part for name in self._types for part in (name, name.partition("_")[0])}
        notes = [f"no message {name} came" for name in sorted({*self._wanted} - heard - {"all"})]
        if counts.incomplete and not contents.epochs_ns:
            notes.append("the observations lack whole ranges; send MSM4 or higher")
        if contents.position and not contents.position.physical:
            notes.append("this is a virtual station, not one antenna on the ground")
        if contents.datum.regional:
            notes.append(regional_warning(contents.datum.regional))
        if self._latencies_s and abs(statistics.median(self._latencies_s)) > CLOCK_TOLERANCE_S:
            notes.append("the data are far from this machine's clock; for a replay, give --date")
        return notes + list(filter(None, [counts.signal_warning]))

    def report(self, *, dated: bool) -> dict[str, Any]:
        """Without a date the times are in an arbitrary week, and are left out."""
        counters = dataclasses.asdict(self._decoder.statistics(0))
        del counters["frames"]
        span_s = max((self._last_ns or 0) - (self._first_ns or 0), 0) / SECOND_NS
        types = [
            {
                "type": name,
                "count": kind.count,
                "bytes": kind.size_bytes,
                "interval_s": statistics.median_low(kind.gaps_s.elements())
                if kind.gaps_s
                else None,
                "used": _is_used(name),
                "description": describe_message(name),
            }
            for name, kind in sorted(self._types.items(), key=lambda item: item[0].zfill(4))
        ]
        latency_s = None
        if self._latencies_s:
            spread_s = np.percentile(self._latencies_s, (0, 50, 100)).round(3).tolist()
            latency_s = dict(zip(("least", "median", "most"), spread_s, strict=True))
        return self._contents.summary() | {
            **({} if dated else {"last_epoch": None}),
            "start": format_utc(self._first_ns) if dated and self._first_ns else None,
            "span_s": round(span_s, 3) or None,
            "bytes_per_s": round(counters["bytes"] / span_s) if span_s > 0 else None,
            "latency_s": latency_s,
            "messages": dict(sorted(self._numbers.items())),
            "types": types,
            "counters": counters | {"malformed": self._contents.malformed},
            "notes": self._notes(),
            "decoded": self._spelt,
        }
