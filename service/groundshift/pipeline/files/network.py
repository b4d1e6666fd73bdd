"""Shares a network's files out among its stations. The products are read once, for all."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Final, NamedTuple

from groundshift.engine.products.ephemerides import WITNESSES
from groundshift.engine.setup import StationSetup
from groundshift.pipeline.files.inputs import (
    Inputs,
    ObservationFile,
    SortedFiles,
    contradiction,
    with_products,
)
from groundshift.pipeline.files.recordings import HeardEphemeris, Recording
from groundshift.pipeline.files.station import station_name
from groundshift.pipeline.files.station_table import SITE_LETTERS, StationTable
from groundshift_streams.errors import InputError
from groundshift_streams.files.station_lists import ListedStation

# Of the shorter of two recordings. One station's files overlap a little; two stations' wholly.
_SIMULTANEOUS_SHARE: Final = 0.5

_Files = list[ObservationFile]


class Member(NamedTuple):
    inputs: Inputs
    setup: StationSetup


@dataclass(slots=True)
class NetworkInputs:
    stations: dict[str, Member] = field(default_factory=dict)  # in the order of the names
    skipped: dict[str, str] = field(default_factory=dict)  # with the reason
    seed_codes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # of the files and the table

    def find(self, wanted: str | None) -> str:
        """A station by its name or first four letters, in any case. A lone one needs no name."""
        names = [*self.stations, *self.skipped]
        found = names
        if wanted is not None:
            key = wanted.casefold()
            found = [name for name in names if name.casefold() == key] or [
                name
                for name in names
                if key == name[:SITE_LETTERS].casefold() or key[:SITE_LETTERS] == name.casefold()
            ]
        if len(found) != 1:
            problem = f"choose one of the files' stations with --station: {', '.join(names)}"
            raise InputError("\n".join([problem, *self.warnings]))
        if found[0] in self.skipped:
            raise InputError(self.skipped[found[0]])
        return found[0]


def _simultaneous(one: ObservationFile, other: ObservationFile) -> bool:
    spans_ns = [
        file.source.span_ns
        for file in (one, other)
        if isinstance(file.source, Recording) and file.source.span_ns
    ]
    if len(spans_ns) < 2:
        return False
    firsts_ns, lasts_ns = zip(*spans_ns, strict=True)
    shortest_ns = min(last_ns - first_ns for first_ns, last_ns in spans_ns)
    return bool(min(lasts_ns) - max(firsts_ns) > _SIMULTANEOUS_SHARE * shortest_ns)


def several_stations(files: SortedFiles) -> bool:
    """Names alone do not tell, since one station's recordings may be called anything."""
    observations = files.inputs.observations
    return contradiction(observations) is not None or any(
        one.name != other.name
        and not (one.position_m and other.position_m)
        and _simultaneous(one, other)
        for one, other in itertools.pairwise(observations)
    )


def _may_join(one: _Files, other: _Files) -> bool:
    """Whether two names with the same first letters are one station's, like its hours' files."""
    markers = {file.marker.casefold() for file in (*one, *other)}
    if sum(len(marker) > SITE_LETTERS for marker in markers) > 1:
        return False
    pairs = itertools.product(one, other)
    return not (contradiction([*one, *other]) or any(itertools.starmap(_simultaneous, pairs)))


def _by_station(
    observations: Sequence[ObservationFile], table: StationTable
) -> list[tuple[_Files, ListedStation | None]]:
    """Each station's files, and the row that has its whole name."""
    by_name: dict[tuple[str, ListedStation | None], _Files] = defaultdict(list)
    for file in observations:
        row = table.named(file)
        by_name[(row or file).name.casefold(), row].append(file)
    by_site: dict[str, list[tuple[_Files, ListedStation | None]]] = defaultdict(list)
    for (name, row), files in sorted(by_name.items(), key=lambda item: item[0][1] is None):
        site = by_site[name[:SITE_LETTERS]]
        joined = None if row else next((own for own, _ in site if _may_join(own, files)), None)
        if joined is None:
            site.append((files, row))
        else:
            joined += files
            joined.sort(key=lambda file: (file.first_ns, file.path))
    return list(itertools.chain(*by_site.values()))


def _with_rows(
    stations: Sequence[tuple[_Files, ListedStation | None]], table: StationTable
) -> list[tuple[_Files, ListedStation | None]]:
    """Four letters give a station a row only where no other station could claim it."""
    wanted = [row or table.of_site(station_name(files)) for files, row in stations]
    claims = Counter(wanted)
    return [
        (files, row or (short if claims[short] == 1 else None))
        for (files, row), short in zip(stations, wanted, strict=True)
    ]


def _shared_ephemerides(stations: Mapping[str, Iterable[ObservationFile]]) -> list[HeardEphemeris]:
    """Each message from the first few stations that sent it: more would add no belief."""
    witnesses: dict[bytes, dict[str, int]] = defaultdict(dict)
    for name, files in stations.items():
        for source in (file.source for file in files if isinstance(file.source, Recording)):
            for payload, after_ns in source.heard_after_ns.items():
                witnesses[payload].setdefault(name, after_ns)
    return sorted(
        HeardEphemeris(heard_ns[name], name, payload)
        for payload, heard_ns in witnesses.items()
        for name in sorted(heard_ns, key=heard_ns.__getitem__)[:WITNESSES]
    )


def of_network(files: SortedFiles, table: StationTable, antenna: str | None) -> NetworkInputs:
    """A station is spelt as in the table, so that the same table serves `quake`."""
    network = NetworkInputs(warnings=files.inputs.warnings)
    network.warnings += [f"{error}; the file is not used" for error in files.unreadable]
    network.warnings += table.warnings
    observations: dict[str, _Files] = {}
    setups: dict[str, StationSetup] = {}
    unlisted = []
    for own, row in _with_rows(_by_station(files.inputs.observations, table), table):
        name = row.name if row else station_name(own)
        if problem := contradiction(own):
            network.skipped[name] = f"{problem}; give each its own marker name or file name"
            continue
        observations[name] = own
        if row is None:
            setups[name] = StationSetup(name, antenna=antenna)
            unlisted.append(name)
            continue
        setups[name] = table.setup(row, antenna, network.warnings.append)
        if row.code:
            network.seed_codes[name] = row.code.upper()
    if table.path and unlisted:
        network.warnings.append(f"{table.path} has no row for {', '.join(sorted(unlisted))}")
    common = with_products(files, (setup.antenna for setup in setups.values()))
    if len(observations) > 1:
        common.shared_ephemerides = _shared_ephemerides(observations)
    for name in sorted(observations):
        inputs = replace(common, observations=observations[name], warnings=[])
        network.stations[name] = Member(inputs, setups[name])
    return network
