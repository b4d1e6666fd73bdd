"""Which of a caster's streams a first configuration takes, and why it leaves others out."""

import fnmatch
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

from pydantic import TypeAdapter, ValidationError

from groundshift.cli.stream_roles import RoleJudge
from groundshift.config.values import Name
from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.sourcetable import Mountpoint
from groundshift_streams.rtcm.datums import regional_warning

_EARTH_RADIUS_KM: Final = 6371.0
_CORRECTION_STREAMS: Final = 2
# Of streams whose content is not listed, so many are tried for ephemerides and corrections. More
# would find one among hundreds of stations, and look like an attack on the caster.
_MOST_GUESSES: Final = 30
_NAMES_SHOWN: Final = 5
_NAME: Final = TypeAdapter(Name)


@dataclass(slots=True)
class Choice:
    stations: list[Mountpoint] = field(default_factory=list)
    ephemerides: list[Mountpoint] = field(default_factory=list)
    corrections: list[Mountpoint] = field(default_factory=list)
    regional: list[Mountpoint] = field(default_factory=list)  # such corrections, if asked for
    vouched: list[Mountpoint] = field(default_factory=list)  # stations that the table calls virtual
    remarks: list[str] = field(default_factory=list)


def some_names(mounts: Sequence[Mountpoint]) -> str:
    more = f" and {len(mounts) - _NAMES_SHOWN} more" if len(mounts) > _NAMES_SHOWN else ""
    return ", ".join(mount.name for mount in mounts[:_NAMES_SHOWN]) + more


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


def named(table: Sequence[Mountpoint], patterns: Sequence[str] | None) -> list[Mountpoint]:
    """What the user asks for. Casters hide some streams, so a plain name need not be listed."""
    mounts: list[Mountpoint] = []
    for pattern in patterns or ():
        found = select(table, [pattern], None)
        if not found and not re.fullmatch(r"[^\s*?\[/]+", pattern):
            raise InputError(f"no mountpoint is named like {pattern!r}")
        mounts += found or [Mountpoint(pattern)]
    return list(dict.fromkeys(mounts))


def _with_usable_names(mounts: Sequence[Mountpoint], remarks: list[str]) -> list[Mountpoint]:
    stations: dict[str, Mountpoint] = {}
    for mount in mounts:
        try:
            _NAME.validate_python(mount.name)
        except ValidationError:
            remarks.append(f"left out {mount.name!r}: an id takes only letters, digits, _ . and -")
            continue
        if stations.setdefault(mount.name.casefold(), mount) is not mount:
            remarks.append(f"left out {mount.name}: another differs from it only in letter case")
    return list(stations.values())


async def choose_stations(
    mounts: Sequence[Mountpoint], asked: Sequence[Mountpoint], judge: RoleJudge, most: int
) -> Choice:
    """Those that are asked for come first, whatever the table or the stream says."""
    choice, overruled = Choice(), set(asked)
    others = [mount for mount in mounts if mount not in overruled]
    likely = [mount for mount in others if mount.role == "station" or mount.in_doubt]
    found = await judge.find(likely, lambda each: each.role == "station", most - len(asked))
    stations = _with_usable_names([*asked, *found], choice.remarks)
    choice.stations = stations[: max(most, len(asked))]
    choice.vouched = [mount for mount in choice.stations if mount.role == "virtual"]
    if len(stations) > len(choice.stations):
        took = f"took {len(choice.stations)} of {len(stations)} stations"
        choice.remarks.append(f"{took}; see --limit, --match, --near")
    if virtual := [mount for mount in others if judge[mount].role == "virtual"]:
        choice.remarks.append(
            f"left out {len(virtual)} virtual or nearest-station streams, which are not one "
            f"antenna: {some_names(virtual)}; --station NAME takes one all the same"
        )
    unheard = [mount for mount in likely if mount.in_doubt and not judge[mount].heard]
    if unknown := [mount for mount in unheard if judge[mount].role == "other"]:
        choice.remarks.append(
            f"left out {some_names(unknown)}: the table does not say what they carry, and they "
            f"were not heard ({judge.refusal or 'see --seconds'}); --station NAME takes one"
        )
    taken = set(choice.stations)
    if guessed := [mount for mount in unheard if mount in taken]:
        why = f" ({judge.refusal})" if judge.refusal else ""
        choice.remarks.append(
            f"took {some_names(guessed)} unheard{why}; `groundshift check` says what they carry"
        )
    return choice


def at_centre_of_mass(mount: Mountpoint) -> bool:
    return mount.name.startswith("SSRC") or bool(
        re.search(r"(?i)(\b|_)CoM(\b|_)", mount.identifier)
    )


def _merit(mount: Mountpoint) -> tuple[bool, bool, int]:
    """The IGS's own combinations outlast any one centre's outage."""
    shared = mount.role in ("corrections", "ephemerides")
    return shared, "IGS" in mount.name, len(re.findall(r"\w+", mount.systems))


async def choose_shared(choice: Choice, table: Sequence[Mountpoint], judge: RoleJudge) -> None:
    """Where none is asked for: an ephemeris stream, and global corrections that need no ANTEX."""
    taken = {*choice.stations, *choice.ephemerides, *choice.corrections}
    ranked = sorted((mount for mount in table if mount not in taken), key=_merit, reverse=True)

    unknown = [mount for mount in ranked if mount.in_doubt and not mount.listed_role]
    unheard = [mount for mount in unknown if not judge[mount].heard]
    guesses = sorted(unheard, key=lambda mount: mount.latitude_deg is not None)[:_MOST_GUESSES]

    def candidates(role: str) -> list[Mountpoint]:
        return [mount for mount in ranked if judge[mount].role == role or mount in guesses]

    if choice.corrections:
        await judge.find(choice.corrections, lambda _: True, len(choice.corrections))
        for mount in choice.corrections:
            if frame := judge[mount].regional:
                choice.regional.append(mount)
                choice.remarks.append(f"{mount.name}: {regional_warning(frame)}")
    else:
        usable = [mount for mount in candidates("corrections") if not at_centre_of_mass(mount)]
        found = await judge.find(
            usable,
            lambda each: each.role == "corrections" and not each.regional,
            _CORRECTION_STREAMS,
        )
        choice.corrections = found[:_CORRECTION_STREAMS]
        regional = [m for m in usable if judge[m].role == "corrections" and judge[m].regional]
        if regional and len(found) < _CORRECTION_STREAMS:
            choice.remarks.append(
                f"left out {some_names(regional)}: regional corrections, as in "
                f"{judge[regional[0]].regional}, would shift positions from the ITRF; "
                "--corrections NAME takes one all the same"
            )
    if not choice.corrections:
        choice.remarks.append(
            "no global correction stream was found; broadcast orbits drift several times more"
        )
    if not choice.ephemerides:
        found = await judge.find(candidates("ephemerides"), lambda v: v.role == "ephemerides", 1)
        choice.ephemerides = found[:1]
