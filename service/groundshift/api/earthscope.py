"""Samples as the JSON position lines that EarthScope's real-time tools read."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from groundshift.api.directory import Listing
from groundshift.store.samples import Sample, to_samples
from groundshift_streams.gnss.timescales import SECOND_NS, to_unix_ns
from groundshift_streams.jit import Array


@dataclass(frozen=True, slots=True)
class EarthScopeLines:
    listing: Listing

    def __call__(self, rows: Array, names: Sequence[str]) -> list[bytes]:
        return list(map(self._line, to_samples(rows, names), rows["time_ns"].tolist()))

    def _line(self, sample: Sample, time_ns: int) -> bytes:
        interval_ns = self.listing.interval_ns(sample.station)
        east = self.listing.naming.ids(sample.station, sample.method, interval_ns or SECOND_NS)[0]
        rate_hz = None if interval_ns is None else SECOND_NS / interval_ns
        line = {
            "time": (to_unix_ns(time_ns) + 500_000) // 1_000_000,
            "Q": int(sample.quality == "good"),
            "type": "ENU",
            "SNCL": f"{east.station}.{east.network}.{east.channel[:2]}_.{east.location}",
            "coor": (sample.east_m, sample.north_m, sample.up_m),
            "err": (sample.sigma_east_m, sample.sigma_north_m, sample.sigma_up_m),
            "rate": int(rate_hz) if rate_hz and rate_hz.is_integer() else rate_hz,
        }
        return msgspec.json.encode(line) + b"\n"
