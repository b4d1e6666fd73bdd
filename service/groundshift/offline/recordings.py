"""Recorded displacements and their stations, from tables or from miniSEED with StationXML."""

import math
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

import erfa
import numpy as np

from groundshift.offline.seed_recordings import places_at, seed_samples, station_names
from groundshift.quake.detection.screening import LARGEST_SIGMA_M
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.origins import Origin
from groundshift.quake.samples import ANTENNA_CHANGED, GOOD, LINK_LOST, SAMPLE, SUSPECT
from groundshift_streams.errors import InputError
from groundshift_streams.files import tables
from groundshift_streams.files.station_lists import read_station_list
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.timescales import format_utc
from groundshift_streams.jit import Array
from groundshift_streams.seismic.miniseed import is_miniseed
from groundshift_streams.seismic.stationxml import read_stationxml

Places = dict[str, tuple[float, float]]

_AXES: Final = ("east", "north", "up")
_COLUMNS: Final = (
    *(tables.TIME, tables.STATION, tables.EAST, tables.NORTH, tables.UP),
    *(tables.SIGMA_EAST.optional(), tables.SIGMA_NORTH.optional()),
    *(tables.Column(f"{axis}_m_s", required=False) for axis in _AXES),
    *(tables.Column(name, kind="text", required=False) for name in ("method", "quality", "flags")),
)
_OWN_EXTRAS: Final = ("sigma_up_m", "satellites", "orbits", "anchor")  # in our own samples
_LARGEST_JITTER_M: Final = 0.05  # real series change by millimetres between most samples
_FAR_KM: Final = 700.0
_TOO_FAR_KM: Final = 3000.0
_WGS84: Final = 1


@dataclass(frozen=True, slots=True)
class Recording:
    samples: Array  # SAMPLE rows, whose stations are numbered in the order of `places`
    places: Places
    warnings: tuple[str, ...]


def read_recording(paths: Sequence[Path], stations_path: Path) -> Recording:
    """Formats are told apart by content. A station may be spread over several files."""
    remarks: list[str] = []
    warnings: list[str] = []
    is_xml = _head(stations_path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    inventory = read_stationxml(stations_path) if is_xml else []
    if is_xml:
        names = station_names(inventory)
        known = {names[s.network, s.code]: (s.longitude_deg, s.latitude_deg) for s in inventory}
    else:
        known = _listed_places(stations_path, remarks.append)

    seed_paths = [path for path in paths if is_miniseed(_head(path))]
    if seed_paths and not is_xml:
        raise InputError(
            f"{seed_paths[0]} is miniSEED, so --stations needs StationXML for its gains"
        )
    parts = [_table_samples(path, remarks.append) for path in paths if path not in seed_paths]
    if seed_paths:
        parts.append(seed_samples(seed_paths, inventory, warnings))

    # Archives write one station's name in either case. The list's spelling is taken.
    uses = Counter(map(_folded, known))
    by_fold = {_folded(name): name for name in known if uses[_folded(name)] == 1}
    listed = {
        name: name if name in known else by_fold.get(_folded(name), name)
        for names_in_part, _ in parts
        for name in names_in_part
    }
    places: Places = {}
    for name in sorted(set(listed.values())):
        if name in known:
            places[name] = known[name]
        else:
            warnings.append(f"station {name} is skipped: {stations_path} has no coordinates for it")
    if not places:
        example = f": {warnings[0]}" if warnings else ""
        raise InputError(f"no station has both displacements and coordinates{example}")
    numbers = {name: number for number, name in enumerate(places)}
    for names_in_part, part in parts:
        new_numbers = np.array([numbers.get(listed[name], -1) for name in names_in_part], int)
        part["station"] = new_numbers[part["station"]]
    samples = np.concatenate([part[part["station"] >= 0] for _, part in parts], dtype=SAMPLE)
    if is_xml:
        places |= places_at(inventory, _middle_times_ns(samples, list(places)), warnings)
    _check_unit(samples, paths[0])
    return Recording(samples, places, (*_check_usable(samples, paths[0]), *remarks, *warnings))


def check_origin(origin: Origin, recording: Recording) -> None:
    """Refuse an origin that cannot be that of an earthquake in this recording."""
    first_ns, last_ns = (int(f(recording.samples["time_ns"])) for f in (np.min, np.max))
    network = NetworkGeometry(recording.places)
    nearest_km = network.distances_km(origin.longitude, origin.latitude).min()
    swapped_km = network.distances_km(origin.latitude, origin.longitude).min()
    if nearest_km > _TOO_FAR_KM or (nearest_km > _FAR_KM and swapped_km < nearest_km / 3):
        raise InputError(
            f"the origin is {nearest_km:,.0f} km from the nearest station; "
            "are longitude and latitude swapped, in --origin or in the station list?"
        )
    travel_ns = nearest_km / 8 * 1e9
    if not first_ns - travel_ns <= origin.time_ns <= last_ns:
        raise InputError(
            f"the origin time {format_utc(origin.time_ns)} is outside the displacements, which run "
            f"from {format_utc(first_ns)} to {format_utc(last_ns)}; they must begin before it"
        )


def _middle_times_ns(samples: Array, names: Sequence[str]) -> dict[str, int]:
    order = np.lexsort((samples["time_ns"], samples["station"]))
    numbers, first, count = np.unique(
        samples["station"][order], return_index=True, return_counts=True
    )
    times_ns = samples["time_ns"][order[first + count // 2]].tolist()
    return {names[number]: time_ns for number, time_ns in zip(numbers, times_ns, strict=True)}


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(256)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _listed_places(path: Path, warn: Warn) -> Places:
    places = {}
    for station in read_station_list(path, warn):
        if station.longitude_deg is not None and station.latitude_deg is not None:
            places[station.name] = (station.longitude_deg, station.latitude_deg)
        elif station.position_m is not None:
            longitude_rad, latitude_rad, _ = erfa.gc2gd(_WGS84, station.position_m)
            places[station.name] = (math.degrees(longitude_rad), math.degrees(latitude_rad))
    return places


def _table_samples(path: Path, warn: Warn) -> tuple[list[str], Array]:
    table = tables.read_table(path, _COLUMNS, warn, expected=_OWN_EXTRAS)
    samples = np.zeros(len(table), SAMPLE)
    names, samples["station"] = table.categories("station")
    samples["time_ns"] = table.times_ns("time")
    for index, axis in enumerate(_AXES):
        samples["displacement_m"][:, index] = table.numbers(f"{axis}_m")
        samples["velocity_m_s"][:, index] = table.numbers(f"{axis}_m_s").clip(-1e6, 1e6)

    def rows_with(column: str, word: str) -> Array:
        if column not in table:
            return np.zeros(len(table), bool)
        texts, indices = table.categories(column)
        found: Array = np.array([word in text.lower() for text in texts])[indices]
        return found

    sigma_m = np.hypot(table.numbers("sigma_east_m"), table.numbers("sigma_north_m"))
    suspect = rows_with("quality", "suspect") | (sigma_m > LARGEST_SIGMA_M)
    samples["quality"] = np.where(suspect, SUSPECT, GOOD)
    samples["quality"][rows_with("flags", "link_lost")] = LINK_LOST
    samples["quality"][rows_with("flags", "antenna_changed")] = ANTENNA_CHANGED
    samples["new_orbits"] = rows_with("flags", "orbits_changed")
    samples["sigma_m"] = sigma_m.clip(0, 1e6)
    if "method" in table:  # of several series, each station's first is used
        _, methods = table.categories("method")
        _, first_rows = np.unique(samples["station"], return_index=True)
        samples = samples[methods == methods[first_rows][samples["station"]]]
    return list(names), samples


def _check_usable(samples: Array, path: Path) -> list[str]:
    """Gives a warning if most samples will be dropped, which would pass for still ground."""
    usable = (samples["quality"] == GOOD) & np.isfinite(samples["displacement_m"]).all(axis=1)
    problem = (
        f"{path}: {np.sum(~usable):,} of {len(samples):,} samples cannot be used: they lack east, "
        f"north or up, are marked suspect, or have a sigma over {LARGEST_SIGMA_M:g} m"
    )
    if not usable.any():
        raise InputError(problem)
    return [problem] if usable.mean() < 0.5 else []


def _check_unit(samples: Array, path: Path) -> None:
    ordered = samples[np.lexsort((samples["time_ns"], samples["station"]))]
    with np.errstate(invalid="ignore", over="ignore"):
        moves_m = np.hypot(*np.diff(ordered["displacement_m"][:, :2], axis=0).T)
    moves_m = moves_m[(np.diff(ordered["station"]) == 0) & (moves_m > 0) & np.isfinite(moves_m)]
    # Made-up series without noise stand still, and then move much.
    if len(moves_m) > len(samples) / 2 and np.quantile(moves_m, 0.25) > _LARGEST_JITTER_M:
        raise InputError(
            f"{path}: stations move by {np.median(moves_m):.2g} m from one sample to the next, all "
            "the time; are these millimetres or centimetres? Give metres, or name the columns "
            "like east_mm"
        )
