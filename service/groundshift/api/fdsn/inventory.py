"""The station service: which stations and channels a query selects, and its text format."""

import math
from collections.abc import Iterator, Sequence
from typing import Final

from groundshift.api.backend import Backend
from groundshift.api.directory import Listing
from groundshift.api.fdsn.queries import Line, Query
from groundshift.engine.solutions import Method
from groundshift.store.feed import read_history
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from groundshift_streams.seismic.miniseed import GAIN_COUNTS_M
from groundshift_streams.seismic.stationxml import Channel, Level, Station

# Each component's meaning, azimuth and dip, in the order of the channel codes.
_COMPONENTS: Final = tuple(
    (f"{quantity} {direction}", azimuth_deg, dip_deg)
    for quantity in ("displacement", "one-sigma error of displacement")
    for direction, azimuth_deg, dip_deg in (("east", 90, 0), ("north", 0, 0), ("up", 0, -90))
)
# When a station began is not recorded. The gain has never been another, so any date will do.
_START_NS: Final = 0
_START: Final = format_utc(_START_NS).removesuffix("Z")


async def select_stations(backend: Backend, query: Query) -> list[Station]:
    """Stations whose position is not known yet are left out."""
    listing = await backend.directory.listing()
    lines: dict[str, list[Line]] = {}
    for line in query.lines:
        for name in line.stations(listing.naming.network, listing.names_by_code):
            lines.setdefault(name, []).append(line)
    region = _Region(query)
    # A receiver with one band has a variometric series, whatever the configuration asks for.
    variometric = await read_history(backend.redis, list(lines), Method.VARIOMETRIC, limit=1)
    stations = []
    for name, rows in zip(lines, variometric, strict=True):
        status = listing.stations[name]
        if status.longitude is None or status.latitude is None:
            continue
        methods = dict.fromkeys([*backend.config().methods, *["variometric"] * len(rows)])
        channels = tuple(_channels(listing, name, list(methods), lines[name]))
        if channels and region.holds(status.longitude, status.latitude):
            place = (status.longitude, status.latitude, status.height_m or 0.0)
            code = listing.codes[name]
            stations.append(Station(listing.naming.network, code, name, *place, channels))
    return stations


def as_text(stations: Sequence[Station], level: Level) -> str:
    if level == "network":
        header = "Network|Description|StartTime|EndTime|TotalStations"
        lines = [f"{stations[0].network}|Groundshift|{_START}||{len(stations)}"]
    elif level == "station":
        header = "Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime"
        lines = [f"{s.network}|{s.code}|{_place(s)}|{s.name}|{_START}|" for s in stations]
    elif level == "channel":
        header = (
            "Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|"
            "SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime"
        )
        lines = [
            f"{s.network}|{s.code}|{c.location}|{c.code}|{_place(s)}|0|{c.azimuth_deg}|{c.dip_deg}|"
            f"GNSS receiver|{c.counts_per_m}|0|m|{c.rate_hz}|{_START}|"
            for s in stations
            for c in s.channels
        ]
    else:
        raise InputError("level: the text format has no responses; use channel, or format=xml")
    return "\n".join([f"#{header}", *lines, ""])


def _place(station: Station) -> str:
    return f"{station.latitude_deg:.8f}|{station.longitude_deg:.8f}|{station.height_m:.3f}"


def _channels(
    listing: Listing, name: str, methods: Sequence[str], lines: Sequence[Line]
) -> Iterator[Channel]:
    interval_ns = listing.interval_ns(name) or SECOND_NS
    for method in methods:
        seed_ids = listing.naming.ids(name, method, interval_ns)
        for seed_id, (meaning, azimuth_deg, dip_deg) in zip(seed_ids, _COMPONENTS, strict=True):
            if any(line.has_channel(seed_id) for line in lines):
                yield Channel(
                    seed_id.location,
                    seed_id.channel,
                    SECOND_NS / interval_ns,
                    GAIN_COUNTS_M,
                    azimuth_deg,
                    dip_deg,
                    f"{meaning}, {method}",
                    _START_NS,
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
