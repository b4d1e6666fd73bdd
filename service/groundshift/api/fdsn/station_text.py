"""The station service's text format."""

from collections.abc import Sequence

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import format_utc
from groundshift_streams.seismic.stationxml import NETWORK_START_NS, Level, Station, sensor_name


def as_text(stations: Sequence[Station], level: Level) -> str:
    rows: list[Sequence[object]]
    if level == "network":
        header = "Network|Description|StartTime|EndTime|TotalStations"
        count = len({station.code for station in stations})
        rows = [(stations[0].network, "Groundshift", _time(NETWORK_START_NS), None, count)]
    elif level == "station":
        header = "Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime"
        rows = [
            (s.network, s.code, *_place(s), s.name, _time(s.start_ns), _time(s.end_ns))
            for s in stations
        ]
    elif level == "channel":
        header = (
            "Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|"
            "SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime"
        )
        rows = [
            (
                *(s.network, s.code, c.location, c.code, *_place(s), 0, c.azimuth_deg, c.dip_deg),
                *(sensor_name(s, c), c.counts_per_m, 0, "m", c.rate_hz),
                *(_time(c.start_ns), _time(c.end_ns)),
            )
            for s in stations
            for c in s.channels
        ]
    else:
        raise InputError("level: the text format has no responses; use channel, or format=xml")
    return "\n".join([f"#{header}", *("|".join(map(_cell, row)) for row in rows), ""])


def _cell(value: object) -> str:
    """The format has no quoting, and an antenna's name is whatever its stream says."""
    return "" if value is None else " ".join(str(value).replace("|", "/").split())


def _time(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_utc(time_ns).removesuffix("Z")


def _place(station: Station) -> tuple[str, ...]:
    return f"{station.latitude_deg:.8f}", f"{station.longitude_deg:.8f}", f"{station.height_m:.3f}"
