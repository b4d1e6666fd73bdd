"""From a caster's source table to a stations file and a first configuration."""

import csv
import fnmatch
import io
import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

from pydantic import TypeAdapter, ValidationError

from groundshift.config.schema import VERSION
from groundshift.config.values import Name
from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.recordings import recorded_on
from groundshift_streams.ntrip.sourcetable import Mountpoint
from groundshift_streams.ntrip.urls import StreamUrl
from groundshift_streams.seismic.miniseed import SeedNaming

PASSWORD_VARIABLE: Final = "NTRIP_PASSWORD"
_EARTH_RADIUS_KM: Final = 6371.0
_CORRECTION_STREAMS: Final = 2
_NAME: Final = TypeAdapter(Name)


def _distance_km(mount: Mountpoint, longitude_deg: float, latitude_deg: float) -> float:
    if mount.longitude_deg is None or mount.latitude_deg is None:
        return math.inf
    here, there = math.radians(latitude_deg), math.radians(mount.latitude_deg)
    across = math.cos(math.radians(mount.longitude_deg - longitude_deg))
    cosine = math.sin(here) * math.sin(there) + math.cos(here) * math.cos(there) * across
    return _EARTH_RADIUS_KM * math.acos(max(-1.0, min(1.0, cosine)))


def select(
    table: Sequence[Mountpoint], patterns: Sequence[str], near: tuple[float, float, float] | None
) -> list[Mountpoint]:
    """By name, and within a circle (longitude, latitude, radius in km), nearest first."""
    chosen = [
        mount
        for mount in table
        if any(fnmatch.fnmatchcase(mount.name.lower(), each.lower()) for each in patterns or ["*"])
    ]
    if near is None:
        return chosen
    longitude_deg, latitude_deg, radius_km = near
    if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360 and 0 < radius_km < math.inf):
        raise InputError("--near takes a longitude, then a latitude, then a radius in km")
    distances_km = {mount: _distance_km(mount, longitude_deg, latitude_deg) for mount in chosen}
    within = [mount for mount in chosen if distances_km[mount] <= radius_km]
    return sorted(within, key=distances_km.__getitem__)


def usable_stations(mounts: Sequence[Mountpoint]) -> tuple[list[Mountpoint], list[str]]:
    """The mountpoints that can be stations, and why others that look like stations cannot."""
    stations: dict[str, Mountpoint] = {}
    remarks = []
    if virtual := sum(mount.role == "virtual" for mount in mounts):
        remarks.append(f"left out {virtual} virtual or nearest-station streams: not one antenna")
    for mount in mounts:
        if mount.role != "station":
            continue
        try:
            _NAME.validate_python(mount.name)
        except ValidationError:
            remarks.append(f"left out {mount.name!r}: an id takes only letters, digits, _ . and -")
            continue
        if stations.setdefault(mount.name.casefold(), mount) is not mount:
            remarks.append(f"left out {mount.name}: another differs from it only in letter case")
    return list(stations.values()), remarks


def _url(caster: StreamUrl, mount: Mountpoint) -> str:
    """No file gets the password, since files get copied around."""
    password = f"${{{PASSWORD_VARIABLE}}}" if caster.password else ""
    return replace(caster, mountpoint=mount.name).written_with(password)


def stations_csv(caster: StreamUrl, stations: Sequence[Mountpoint]) -> str:
    """With no height, the coordinates count as rough, which a source table's are."""
    naming = SeedNaming()
    owners = {naming.station(mount.name): mount for mount in reversed(stations)}
    taken = set(owners)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["station", "url", "longitude", "latitude", "seed_code"])
    for mount in stations:
        code = naming.station(mount.name)
        if owners[code] is not mount:
            others = (f"{code[: 5 - len(str(n))]}{n}" for n in range(1, 100_000))
            code = next(other for other in others if other not in taken)
            taken.add(code)
        place = (mount.longitude_deg, mount.latitude_deg)
        writer.writerow([mount.name, _url(caster, mount), *place, code])
    return text.getvalue()


def _at_centre_of_mass(mount: Mountpoint) -> bool:
    return mount.name.startswith("SSRC") or bool(
        re.search(r"(?i)(\b|_)CoM(\b|_)", mount.identifier)
    )


def _merit(mount: Mountpoint) -> tuple[bool, bool, int]:
    """The IGS's own combinations outlast any one centre's outage."""
    regional = bool(re.search(r"DREF|ETRF|SWREF|SIRGAS|GDA|NAD83", mount.name + mount.identifier))
    return not regional, "IGS" in mount.name, len(re.findall(r"\w+", mount.systems))


def shared_streams(table: Sequence[Mountpoint]) -> tuple[list[Mountpoint], list[Mountpoint]]:
    """The best ephemeris stream, and the best correction streams that need no ANTEX file."""
    ranked = sorted(table, key=_merit, reverse=True)
    corrections = [m for m in ranked if m.role == "corrections" and not _at_centre_of_mass(m)]
    return [m for m in ranked if m.role == "ephemerides"][:1], corrections[:_CORRECTION_STREAMS]


def configuration(
    caster: StreamUrl, table: Sequence[Mountpoint], stations_file: str, ca_file: str | None
) -> str:
    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    lines = [f"version = {VERSION}"]
    if day := next(filter(None, map(recorded_on, table)), None):
        lines.append(f"date = {day}  # the caster replays recordings of this day")
    lines += [
        'methods = ["tpp"]  # any of tpp, variometric, ppp; the first is the default',
        f"stations_file = {quoted(stations_file)}  # add x_m, y_m, z_m (ITRF) for the best results",
        'data_dir = "data"',
        "\n[api]\nport = 8000",
    ]
    if ca_file:
        lines.append(f"\n[ntrip]\nca_file = {quoted(ca_file)}")
    examples = ("BCEP00BKG0", "SSRA02IGS0")
    kinds = ("ephemerides", "corrections")
    for kind, example, mounts in zip(kinds, examples, shared_streams(table), strict=True):
        lines += [f"\n[[{kind}]]\nurl = {quoted(_url(caster, mount))}" for mount in mounts]
        if not mounts:
            lines.append(f"\n# This caster offers no {kind}. To take them from another:")
            lines.append(
                f'# [[{kind}]]\n# url = "ntrip://user:password@products.igs-ip.net/{example}"'
            )
    return "\n".join(lines) + "\n"
