"""Who corrects whom, in words: as `check` foresees it, and as `status` finds it."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Final

import numpy as np

from groundshift.config.schema import Config
from groundshift.engine.network.choice import choose_references, serving
from groundshift.store.status import StationStatus
from groundshift_streams.jit import Vector

# With two, neither has a reference while the other moves or is away.
NETWORK_FROM_STATIONS: Final = 3
_MOST_NAMED: Final = 3
_MOST_REASONS: Final = 3


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def network_remark(station: StationStatus) -> Iterator[str]:
    if network := station.network:
        if network.references:
            yield f"corrected by {_some(network.references)}"
        else:
            yield f"not corrected: {network.reason}"
        if network.left:
            yield f"set aside: {_some(network.left)}"


def network_lines(stations: Sequence[StationStatus]) -> Iterator[str]:
    """Nothing unless the method runs."""
    networks = [station.network for station in stations if station.network]
    if not networks:
        return
    reasons = Counter(network.reason for network in networks if not network.references)
    corrected = len(networks) - reasons.total()
    yield f"Network: {corrected} of {len(networks)} stations are corrected by their neighbours"
    for reason, count in reasons.most_common(_MOST_REASONS):
        yield f"  {count} not corrected: {reason}"
    if left := sorted({name for network in networks for name in network.left}):
        yield f"  set aside as references: {_some(left)}"


def method_advice(config: Config) -> Iterator[str]:
    if config.corrections or "network" in config.methods:
        return
    yield "no [[corrections]] stream is set; broadcast orbits drift several times more"
    if len(config.stations) >= NETWORK_FROM_STATIONS:
        yield 'with methods = ["network", "tpp"] the stations would correct one another'


def foreseen_references(
    places_m: Mapping[str, Vector | None], dual: Container[str]
) -> dict[str, str]:
    """A note for each working station, by the engine's own choice. `dual` have two bands."""
    names = [name for name, place_m in places_m.items() if place_m]
    notes = dict.fromkeys(places_m, "who can correct it shows once it has found its position")
    if not names:
        return notes
    positions_m = np.array([places_m[name] for name in names])
    users, servers = np.arange(len(names)), serving(names, positions_m)
    servers = servers[[names[at] in dual for at in servers.tolist()]]
    for name, chosen, distances_m in zip(
        names, *choose_references(users, servers, positions_m), strict=True
    ):
        nearest = sorted(zip(distances_m[chosen >= 0], chosen[chosen >= 0], strict=True))
        if nearest:
            listed = [f"{names[at]} ({distance_m / 1e3:,.0f} km)" for distance_m, at in nearest]
            notes[name] = f"it can be corrected by {_some(listed)}"
        elif len(names) < len(places_m):
            notes[name] = "who can correct it shows once the others have found their positions"
        else:
            notes[name] = "no working station with two frequencies is near enough to correct it"
    return notes
