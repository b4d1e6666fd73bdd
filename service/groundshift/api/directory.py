"""The stations that exist and their SEED names, read from Redis at most once a second."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from redis.asyncio import Redis

from groundshift.config.archive import archive_settings
from groundshift.config.roster import current_stations
from groundshift.config.schema import Config
from groundshift.store.connection import AWAY
from groundshift.store.status import StationStatus, read_statuses
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.seismic.miniseed import SeedNaming

_FRESH_S: Final = 1.0
_RECENT_S: Final = 5.0
_UNCLAIMED: Final = "no worker has taken this station on yet"


@dataclass(frozen=True, slots=True, eq=False)
class Listing:
    stations: dict[str, StationStatus]  # sorted by id
    naming: SeedNaming
    names_by_code: dict[str, str]  # of stations that share a SEED code, only the first
    codes: dict[str, str]  # the reverse

    @classmethod
    def of(cls, stations: dict[str, StationStatus], naming: SeedNaming) -> "Listing":
        names_by_code = {naming.station(name): name for name in reversed(stations)}
        codes = {name: code for code, name in sorted(names_by_code.items())}
        return cls(stations, naming, names_by_code, codes)

    def interval_ns(self, station: str) -> int | None:
        status = self.stations.get(station)
        return round(status.interval_s * SECOND_NS) if status and status.interval_s else None


class Directory:
    def __init__(self, redis: Redis, config: Callable[[], Config]) -> None:
        self._redis, self._config = redis, config
        self._lock = asyncio.Lock()
        self._read_s = -math.inf
        self._last = Listing.of({}, SeedNaming())

    def expire(self) -> None:
        self._read_s = -math.inf

    async def listing(self, max_age_s: float = _FRESH_S) -> Listing:
        async with self._lock:
            if time.monotonic() - self._read_s > max_age_s:
                config = self._config()
                roster = await current_stations(self._redis, config)
                reported = {status.id: status for status in await read_statuses(self._redis)}
                stations = {
                    name: reported.get(name)
                    or StationStatus(id=name, state="down", reason=_UNCLAIMED)
                    for name in sorted(roster)
                }
                codes = {name: station.code for name, station in roster.items() if station.code}
                self._last = Listing.of(stations, archive_settings(config, codes).naming)
                self._read_s = time.monotonic()
            return self._last

    async def recent_listing(self) -> Listing:
        """For live streams, which must not end because Redis is briefly away."""
        with contextlib.suppress(*AWAY):
            await self.listing(_RECENT_S)
        return self._last
