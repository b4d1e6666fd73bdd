"""Station lists: names, with stream addresses or coordinates or both."""

import contextlib
import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Final

from groundshift_streams.files.table_columns import WEAK_RANK, title_key
from groundshift_streams.files.table_headers import MissingColumns
from groundshift_streams.files.tables import (
    HEIGHT,
    LATITUDE,
    LONGITUDE,
    STATION,
    Column,
    Table,
    log_warning,
    read_table,
)
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.jit import Vector

_TEXTS: Final = (
    Column("url", ("stream_url", "ntrip_url", "stream", "ntrip", "uri"), "text", required=False),
    Column("antenna", ("antenna_type",), "text", required=False),
    Column("seed_code", (), "text", required=False),
    Column("epoch", ("ref_epoch", "reference_epoch", "epoch_yr", "epoch_year"), "text", False),
)


def _velocity(axis: str, vector: str, *names: str) -> Column:
    words = ("v", "vel", "velocity", "rate")
    pairs = ((word + name, name + word) for name in (axis, *names) for word in words)
    aliases = tuple(alias for pair in pairs for alias in pair)
    return Column(f"v{axis}_m_yr", aliases, required=False, vector=vector)


_NUMBERS: Final = (
    *(Column(f"{axis}_m", (f"ecef_{axis}", f"{axis}_ecef"), required=False) for axis in "xyz"),
    LONGITUDE.optional(),
    LATITUDE.optional(),
    HEIGHT.optional(),
    Column(
        "antenna_height_m",
        ("ant_height", "antenna_ht", "ant_ht", "ant_hgt", "ant_h", "arp_height", "アンテナ高"),
        required=False,
    ),
    *(_velocity(axis, "ECEF velocity") for axis in "xyz"),
    *(_velocity(name[0], "local velocity", name) for name in ("east", "north", "up")),
)
_BY_CODE: Final = Column("station", ("code",), "text")
_ID: Final = re.compile(r"[\w.-]+")
_FASTEST_PLATE_M_YR: Final = 0.3  # Tonga moves 0.24; more without a unit is likely millimetres
_POLAR_SHARE: Final = 0.99330562  # 1 - e^2 of GRS80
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
    antenna_height_m: float | None
    epoch: str | None  # when the position held, as written: a decimal year or a date
    velocity_m_yr: Vector | None  # ECEF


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


def _from_local(local: Vector, station: ListedStation) -> Vector:
    """East, north and up to ECEF. A blank up is zero, as velocity fields often leave it out."""
    if station.position_m:
        x_m, y_m, z_m = station.position_m
        longitude = math.atan2(y_m, x_m)
        latitude = math.atan2(z_m, _POLAR_SHARE * math.hypot(x_m, y_m))
    else:
        longitude = math.radians(station.longitude_deg or 0.0)
        latitude = math.radians(station.latitude_deg or 0.0)
    east, north, up = local[0], local[1], 0.0 if math.isnan(local[2]) else local[2]
    outward = up * math.cos(latitude) - north * math.sin(latitude)
    return (
        outward * math.cos(longitude) - east * math.sin(longitude),
        outward * math.sin(longitude) + east * math.cos(longitude),
        up * math.sin(latitude) + north * math.cos(latitude),
    )


def _with_velocity(
    station: ListedStation, cells: list[float], table: Table, row: int
) -> ListedStation:
    x, y, z, east, north, up = cells
    local = all(map(math.isnan, (x, y, z)))
    velocity_m_yr = _from_local((east, north, up), station) if local else (x, y, z)
    speed_m_yr = math.hypot(*velocity_m_yr)
    if math.isnan(speed_m_yr):
        cause = "give all of vx, vy and vz, or ve and vn, or none"
        raise table.error(row, f"station {station.name}: {cause}")
    first = table.fields["ve_m_yr" if local else "vx_m_yr"]
    if speed_m_yr > _FASTEST_PLATE_M_YR and not first.has_unit:
        cause = (
            f"a speed of {speed_m_yr:.3g} could be in m or mm a year; title it {first.title}_mm_yr"
        )
        raise table.error(row, f"station {station.name}: {cause} or {first.title}_m_yr")
    return replace(station, velocity_m_yr=velocity_m_yr)


def _table(path: Path, warn: Warn) -> Table:
    """Beside `code`, `name` is the station's id only if its cells could all be ids."""
    warnings: list[str] = []
    table = read_table(path, (STATION, *_TEXTS, *_NUMBERS), warnings.append)
    named = title_key(table.fields["station"].title).endswith("name")
    if named and not all(map(_ID.fullmatch, table.categories("station")[0])):
        others: list[str] = []
        with contextlib.suppress(MissingColumns):
            table = read_table(path, (_BY_CODE, *_TEXTS, *_NUMBERS), others.append)
            warnings = others
    for warning in warnings:
        warn(warning)
    if (height := table.fields.get("height_m")) and height.rank == WEAK_RANK:
        warn(
            f"{path}: {height.title!r} is taken as the height above the ellipsoid; "
            "one above sea level is up to 100 m off, and is better left out"
        )
    return table


def read_station_list(path: Path, warn: Warn = log_warning) -> list[ListedStation]:
    """Blank cells become None. A station may be repeated, but not with other values."""
    table = _table(path, warn)
    texts = zip(*(table.texts(column.name) for column in (STATION, *_TEXTS)), strict=True)
    numbers = zip(*(table.numbers(column.name).tolist() for column in _NUMBERS), strict=True)
    stations: dict[str, ListedStation] = {}
    for row, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        name, url, antenna, code, epoch = text
        x_m, y_m, z_m, longitude_deg, latitude_deg, height_m, antenna_height_m, *velocity = number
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
            None if math.isnan(antenna_height_m) else antenna_height_m,
            re.sub(r"^(\d{4}),", r"\1.", epoch) or None,
            None,
        )
        if not all(map(math.isnan, velocity)):
            station = _with_velocity(station, velocity, table, row)
        first = stations.setdefault(name, station)
        if replace(station, line=first.line) != first:
            raise table.error(row, f"station {name} is on line {first.line} with other values")
    return list(stations.values())
