"""Polls an FDSN event service for origins that the network could feel."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Final, NoReturn

import httpx
import msgspec

from groundshift.config.schema import AnalystConfig
from groundshift.quake.analyst import Analyst
from groundshift.quake.detection.screening import MEMORY_S
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import MELGAR_2015
from groundshift.quake.origins import Origin
from groundshift.quake.size.waves import FELT_M
from groundshift.roles.analyst.event_service import EventService
from groundshift.roles.analyst.problems import Problems
from groundshift.roles.analyst.web import describe_failure, web_client
from groundshift.store.analyst_notes import Note
from groundshift.store.connection import AWAY
from groundshift.store.events import EventStore
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, from_unix_ns

_LONGEST_POLL_S: Final = 60.0
_MISSES: Final = 3  # polls in a row without an event, before it counts as deleted
_MAGNITUDE_MARGIN: Final = 1.0  # first magnitudes of great earthquakes are low
# About a missing origin's time. Wider finds a larger revision, in a longer list of small events.
_REVISED_WITHIN_S: Final = 180
# From the start of the window. Less lets a revised time carry an origin out of it unnoticed.
_EDGE_S: Final = _REVISED_WITHIN_S


class Catalogue:
    """Turns the service's successive answers into new, revised and withdrawn origins."""

    def __init__(self, known: Sequence[Origin] = ()) -> None:
        self.known = {origin.id: origin for origin in known}  # as they were handed in
        self._misses: dict[str, int] = {}

    def missing(self, listed: Sequence[Origin], start_ns: int) -> list[Origin]:
        """Those that the list should hold, and does not. They may only have become smaller."""
        found = {origin.id for origin in listed}
        inside_ns = start_ns + _EDGE_S * SECOND_NS
        return [
            origin
            for origin in self.known.values()
            if origin.id not in found and origin.time_ns > inside_ns
        ]

    def changes(
        self, listed: Sequence[Origin], start_ns: int, network: NetworkGeometry
    ) -> list[Origin]:
        changes = []
        for origin in listed:
            if (known := self.known.get(origin.id)) is None:
                changes += [origin] * (not origin.withdrawn and _is_felt(origin, network))
            elif origin != known:
                changes.append(origin)
        missing = self.missing(listed, start_ns)
        self._misses = {origin.id: self._misses.get(origin.id, 0) + 1 for origin in missing}
        gone = [origin for origin in missing if self._misses[origin.id] >= _MISSES]
        still = {origin.id for origin in (*listed, *missing)}
        self.known = {
            name: origin
            for name, origin in self.known.items()
            if name in still or origin.time_ns > start_ns
        }
        return changes + [msgspec.structs.replace(origin, withdrawn=True) for origin in gone]

    def handed_in(self, origins: Sequence[Origin]) -> None:
        for origin in origins:
            self.known[origin.id] = origin
            if origin.withdrawn:
                del self.known[origin.id]


def _is_felt(origin: Origin, network: NetworkGeometry) -> bool:
    distances_km = network.distances_km(origin.longitude, origin.latitude)
    magnitude = (origin.magnitude or 7.0) + _MAGNITUDE_MARGIN
    return bool((MELGAR_2015.pgd_m(magnitude, distances_km) > FELT_M).any())


async def poll_events(
    url: str,
    config: AnalystConfig,
    analyst: Callable[[], Analyst],
    store: EventStore,
    note: Note[list[Origin]],
    problems: Problems,
) -> NoReturn:
    """The note lets a restart see a deletion, and not revive what the duty officer withdrew."""
    catalogue = Catalogue(await note.read() or ())
    async with web_client() as client:
        service = EventService(client, url)
        while True:
            # The data's time, where there is one, so that a replay asks about its own day.
            now_ns = analyst().second * SECOND_NS or from_unix_ns(time.time_ns())
            start_ns = now_ns - MEMORY_S * SECOND_NS
            try:
                async with asyncio.timeout(_LONGEST_POLL_S):
                    listed = await _list(service, catalogue, start_ns, config.fdsn_min_magnitude)
                changes = catalogue.changes(listed, start_ns, analyst().network)
                await store.submit_origins(changes)
                catalogue.handed_in(changes)
                note.write(list(catalogue.known.values()))
                problems.clear("fdsn")
            except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
                problems.report("fdsn", f"the FDSN event service fails: {describe_failure(error)}")
            except InputError as error:
                problems.report("fdsn", str(error))
            except AWAY:
                pass  # the next poll finds the same changes
            await asyncio.sleep(config.fdsn_interval_s)


async def _list(
    service: EventService, catalogue: Catalogue, start_ns: int, min_magnitude: float
) -> list[Origin]:
    """The large earthquakes, and whatever has become of those that were handed in."""
    listed = await service.origins(start_ns, start_ns + 2 * MEMORY_S * SECOND_NS, min_magnitude)
    for origin in catalogue.missing(listed, start_ns):
        reach_ns = _REVISED_WITHIN_S * SECOND_NS
        about = await service.origins(origin.time_ns - reach_ns, origin.time_ns + reach_ns, None)
        listed += [each for each in about if each.id == origin.id]
    return listed
