"""The station service: which epochs of stations and channels a query selects."""

import asyncio
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Final

from fastapi import HTTPException

from groundshift.api.backend import Backend
from groundshift.api.directory import Listing
from groundshift.api.fdsn.availability import extent_ns, has_samples
from groundshift.api.fdsn.queries import NO_END_NS, Line, Query
from groundshift.engine.solutions import METHOD_NAMES, Method
from groundshift.store.feed import read_history
from groundshift.store.station_history import History, StationEpoch, advanced, present_epoch
from groundshift_streams.gnss.timescales import SECOND_NS, from_unix_ns, parse_utc
from groundshift_streams.seismic.miniseed import GAIN_COUNTS_M
from groundshift_streams.seismic.stationxml import (
    ERROR_DESCRIPTION,
    NETWORK_START_NS,
    Channel,
    Equipment,
    Station,
)

MAX_EXTENTS: Final = 1000  # each may read two days of the archive

_DIRECTIONS: Final = {"east": (90, 0), "north": (0, 0), "up": (0, -90)}
# Each component's meaning, azimuth and dip, in the order of the channel codes. An error has no
# orientation: with one, tools would rotate 1, 2 and 3 into a second east, north and up.
_COMPONENTS: Final = (
    *((f"displacement {name}", *angles_deg) for name, angles_deg in _DIRECTIONS.items()),
    *((f"{ERROR_DESCRIPTION} of displacement {name}", None, None) for name in _DIRECTIONS),
)
# Clients count both ends of an epoch as within it, so it ends just before the next.
_BETWEEN_EPOCHS_NS: Final = 1_000_000


async def select_stations(backend: Backend, query: Query) -> list[Station]:
    """One for each epoch. Stations whose position is not known yet are left out."""
    listing, stored = await backend.directory.listing(), await backend.station_histories()
    lines: dict[str, list[Line]] = {}
    for line in query.lines:
        for name in line.stations(listing.naming.network, listing.names_by_code):
            lines.setdefault(name, []).append(line)
    region, times, now_ns = _Region(query), _Times(query), from_unix_ns(time.time_ns())
    selection = _ChannelSelection(backend, listing, query)
    # A receiver with one band has a variometric series, whatever the configuration asks for.
    variometric = await read_history(backend.redis, list(lines), Method.VARIOMETRIC, limit=1)
    stations = []
    for name, rows in zip(lines, variometric, strict=True):
        status = listing.stations[name]
        if name in stored:  # the analyst may not have seen the latest change yet
            history = advanced(stored[name], status, now_ns)
        else:  # when it began is not known
            history = tuple(filter(None, [present_epoch(status, NETWORK_START_NS, now_ns)]))
        running = (*backend.config().methods, *["variometric"] * len(rows))
        for epoch, end_ns, updated_ns in _with_ends(history):
            place = epoch.place
            if times.hold(epoch.start_ns, end_ns, updated_ns) and region.holds(
                place.longitude, place.latitude
            ):
                methods = epoch.installation.methods
                methods = (*running, *methods) if end_ns is None or not methods else methods
                station = _station(listing, name, epoch, end_ns)
                interval_ns = round((epoch.installation.interval_s or 0) * SECOND_NS)
                interval_ns = interval_ns or listing.interval_ns(name) or SECOND_NS
                if channels := await selection.of(station, methods, interval_ns, lines[name]):
                    stations.append(replace(station, channels=channels))
        await asyncio.sleep(0)  # the live feed's turn
    return stations


def _with_ends(history: History) -> Iterator[tuple[StationEpoch, int | None, int]]:
    """Each epoch, its end, and when it was last updated, which being ended counts as."""
    for epoch, following in zip(history, [*history[1:], None], strict=False):
        end_ns = None if following is None else following.start_ns - _BETWEEN_EPOCHS_NS
        yield epoch, end_ns, max(parse_utc(each.updated) for each in (epoch, following or epoch))


def _station(listing: Listing, name: str, epoch: StationEpoch, end_ns: int | None) -> Station:
    place, fitted = epoch.place, epoch.installation
    height_m = fitted.configured_antenna_height_m or fitted.stream_antenna_height_m
    mount = f"{height_m:g} m above the marker" if height_m else None
    antenna = Equipment(epoch.antenna, fitted.antenna_serial, mount)
    firmware = fitted.firmware and f"firmware {fitted.firmware}"
    receiver = Equipment(fitted.receiver, fitted.receiver_serial, firmware)
    return Station(
        *(listing.naming.network, listing.codes[name], name),
        *(place.longitude, place.latitude, place.height_m),
        channels=(),
        start_ns=epoch.start_ns,
        end_ns=end_ns,
        antenna=None if antenna == Equipment() else antenna,
        receiver=None if receiver == Equipment() else receiver,
    )


class _ChannelSelection:
    def __init__(self, backend: Backend, listing: Listing, query: Query) -> None:
        self._backend, self._naming = backend, listing.naming
        self._need_samples = query.flag("matchtimeseries")
        self._give_extents = query.flag("includeavailability")
        self._extents = 0

    async def of(
        self, station: Station, methods: Sequence[str], interval_ns: int, lines: Sequence[Line]
    ) -> tuple[Channel, ...]:
        """The channels of one epoch that any of the lines asks for."""
        span_ns = station.start_ns or 0, NO_END_NS if station.end_ns is None else station.end_ns
        asked = [(line, shared_ns) for line in lines if (shared_ns := line.within(*span_ns))]
        channels = []
        for name in filter(METHOD_NAMES.__contains__, dict.fromkeys(methods)):
            series = self._backend, station.name, Method(METHOD_NAMES.index(name))
            seed_ids = self._naming.ids(station.name, name, interval_ns)
            met = [
                line
                for line, shared_ns in asked
                if any(map(line.has_channel, seed_ids))
                and (not self._need_samples or await has_samples(*series, *shared_ns))
            ]
            extent = None
            if met and self._give_extents:
                self._count_extent()
                extent = await extent_ns(*series, *span_ns)
            channels += [
                Channel(
                    *(seed_id.location, seed_id.channel, SECOND_NS / interval_ns, GAIN_COUNTS_M),
                    *(azimuth_deg, dip_deg),
                    description=f"{meaning}, {name}",
                    start_ns=station.start_ns,
                    end_ns=station.end_ns,
                    is_motion=azimuth_deg is not None,
                    extent_ns=extent,
                )
                for seed_id, (meaning, azimuth_deg, dip_deg) in zip(
                    seed_ids, _COMPONENTS, strict=True
                )
                if any(line.has_channel(seed_id) for line in met)
            ]
        return tuple(channels)

    def _count_extent(self) -> None:
        self._extents += 1
        if self._extents > MAX_EXTENTS:
            cause = f"includeavailability covers at most {MAX_EXTENTS} series; ask in parts"
            raise HTTPException(413, cause)


class _Times:
    """The limits on an epoch's own dates, which unlike starttime and endtime are strict."""

    def __init__(self, query: Query) -> None:
        def limit(name: str, default: float) -> float:
            time_ns = query.time_ns(name)
            return default if time_ns is None else time_ns

        self._start = limit("startafter", -math.inf), limit("startbefore", math.inf)
        self._end = limit("endafter", -math.inf), limit("endbefore", math.inf)
        self._updated_after = limit("updatedafter", -math.inf)

    def hold(self, start_ns: int, end_ns: int | None, updated_ns: int) -> bool:
        return (
            self._start[0] < start_ns < self._start[1]
            and self._end[0] < (NO_END_NS + 1 if end_ns is None else end_ns) < self._end[1]
            and updated_ns > self._updated_after
        )


class _Region:
    def __init__(self, query: Query) -> None:
        self._south = query.degrees("minlatitude", -90, 90)
        self._north = query.degrees("maxlatitude", 90, 90)
        self._west = query.degrees("minlongitude", -180, 360)
        width = query.degrees("maxlongitude", 180, 360) - self._west
        self._width = width if width >= 0 else width % 360  # a box may cross the date line
        self._latitude = math.radians(query.degrees("latitude", 0, 90))
        self._longitude = query.degrees("longitude", 0, 360)
        self._radii = query.degrees("minradius", 0, 180), query.degrees("maxradius", 180, 180)

    def holds(self, longitude_deg: float, latitude_deg: float) -> bool:
        latitude, apart = math.radians(latitude_deg), math.radians(longitude_deg - self._longitude)
        cosine = math.sin(latitude) * math.sin(self._latitude)
        cosine += math.cos(latitude) * math.cos(self._latitude) * math.cos(apart)
        radius_deg = math.degrees(math.acos(max(-1.0, min(cosine, 1.0))))
        return (
            self._south <= latitude_deg <= self._north
            and (longitude_deg - self._west) % 360 <= self._width
            and self._radii[0] <= radius_deg <= self._radii[1]
        )
