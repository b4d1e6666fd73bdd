"""Station lists: names, with stream addresses or coordinates or both."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Final

from groundshift_streams.files.tables import (
    HEIGHT,
    LATITUDE,
    LONGITUDE,
    STATION,
    Column,
    read_table,
)
from groundshift_streams.jit import Vector

_TEXTS: Final = (
    Column("url", ("stream_url", "ntrip_url", "stream", "ntrip", "uri"), "text", required=False),
    Column("antenna", ("antenna_type",), "text", required=False),
    Column("seed_code", (), "text", required=False),
)
_NUMBERS: Final = (
    *(Column(f"{axis}_m", (f"ecef_{axis}", f"{axis}_ecef"), required=False) for axis in "xyz"),
    LONGITUDE.optional(),
    LATITUDE.optional(),
    HEIGHT.optional(),
)
_SURFACE_RADII_M: Final = (6.34e6, 6.39e6)


@dataclass(frozen=True, slots=True)
class ListedStation:
    """One row. Longitude and latitude without a height are only a rough position."""

    name: str
    line: int
    url: str | None = field(repr=False)  # may hold a password
    antenna: str | None
    code: str | None  # the station's code in miniSEED, where its name does not serve
    position_m: Vector | None  # ECEF
    longitude_deg: float | None  # -180 to 180
    latitude_deg: float | None
    height_m: float | None


def _fault(ecef_m: Vector, longitude_deg: float, latitude_deg: float, height_m: float) -> str:
    if 0 < sum(map(math.isnan, ecef_m)) < 3:
        return "give all of x_m, y_m and z_m, or none"
    radius_m = math.hypot(*ecef_m)
    if radius_m < _SURFACE_RADII_M[0] or radius_m > _SURFACE_RADII_M[1]:
        return f"x, y and z lie {radius_m / 1e3:,.0f} km from the Earth's centre; give ECEF metres"
    if abs(latitude_deg) > 90:
        return f"latitude {latitude_deg:g} is beyond 90; are longitude and latitude swapped?"
    if longitude_deg < -180 or longitude_deg > 360:
        return f"longitude {longitude_deg:g} is not between -180 and 360 degrees"
    if abs(height_m) > 12_000:
        return f"a height of {height_m:g} m is not on the ground; is it in another unit?"
    return ""


def read_station_list(path: Path) -> list[ListedStation]:
    """Blank cells become None. A station may be repeated, but not with other values."""
    table = read_table(path, (STATION, *_TEXTS, *_NUMBERS))
    texts = zip(*(table.texts(column.name) for column in (STATION, *_TEXTS)), strict=True)
    numbers = zip(*(table.numbers(column.name).tolist() for column in _NUMBERS), strict=True)
    stations: dict[str, ListedStation] = {}
    for row, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        name, url, antenna, code = text
        x_m, y_m, z_m, longitude_deg, latitude_deg, height_m = number
        if fault := _fault((x_m, y_m, z_m), longitude_deg, latitude_deg, height_m):
            raise table.error(row, f"station {name}: {fault}")
        placed = not math.isnan(longitude_deg + latitude_deg)
        station = ListedStation(
            name,
            int(table.lines[row]),
            url or None,
            antenna or None,
            code or None,
            None if math.isnan(x_m) else (x_m, y_m, z_m),
            longitude_deg - 360 * (longitude_deg > 180) if placed else None,
            latitude_deg if placed else None,
            height_m if placed and not math.isnan(height_m) else None,
        )
        first = stations.setdefault(name, station)
        if replace(station, line=first.line) != first:
            raise table.error(row, f"station {name} is on line {first.line} with other values")
    return list(stations.values())
