"""Polls an FDSN event service for origins that the network could feel."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Final, NoReturn

import httpx

from groundshift.config.schema import AnalystConfig
from groundshift.quake.analyst import Analyst
from groundshift.quake.detection.screening import MEMORY_S
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import MELGAR_2015
from groundshift.quake.origins import MAX_ORIGIN_BYTES, Origin, parse_origins
from groundshift.quake.size.waves import FELT_M
from groundshift.roles.analyst.problems import Problems
from groundshift.roles.analyst.web import describe_failure, web_client
from groundshift.store.connection import AWAY
from groundshift.store.events import EventStore
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, from_unix_ns, to_datetime

_QUERY_PATH: Final = "/fdsnws/event/1/query"
_LONGEST_POLL_S: Final = 60.0
_MISSES: Final = 3  # polls in a row without an event, before it counts as deleted
_MAGNITUDE_MARGIN: Final = 1.0  # first magnitudes of great earthquakes are low


class Catalogue:
    """Turns the service's successive answers into new, revised and withdrawn origins."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[Origin, int]] = {}  # with the polls that have missed it

    def changes(
        self, listed: Sequence[Origin], start_ns: int, network: NetworkGeometry
    ) -> list[Origin]:
        found = {origin.id: origin for origin in listed}
        changes = [
            origin
            for origin in listed
            if origin.id not in self._known and not origin.withdrawn and _is_felt(origin, network)
        ]
        for name, (origin, misses) in list(self._known.items()):
            if name in found:
                self._known[name] = (origin, 0)
                changes += [found[name]] * (found[name] != origin)
            elif origin.time_ns <= start_ns + SECOND_NS:
                del self._known[name]
            elif misses + 1 < _MISSES:
                self._known[name] = (origin, misses + 1)
            else:
                changes.append(Origin(id=name, withdrawn=True))
        return changes

    def handed_in(self, origins: Sequence[Origin]) -> None:
        for origin in origins:
            self._known[origin.id] = (origin, 0)
            if origin.withdrawn:
                del self._known[origin.id]


def _is_felt(origin: Origin, network: NetworkGeometry) -> bool:
    distances_km = network.distances_km(origin.longitude, origin.latitude)
    magnitude = (origin.magnitude or 7.0) + _MAGNITUDE_MARGIN
    return bool((MELGAR_2015.pgd_m(magnitude, distances_km) > FELT_M).any())


async def poll_events(
    url: str,
    config: AnalystConfig,
    analyst: Callable[[], Analyst],
    store: EventStore,
    problems: Problems,
) -> NoReturn:
    catalogue = Catalogue()
    async with web_client() as client:
        while True:
            # The data's time, where there is one, so that a replay asks about its own day.
            now_ns = analyst().second * SECOND_NS or from_unix_ns(time.time_ns())
            start_ns = now_ns - MEMORY_S * SECOND_NS
            try:
                async with asyncio.timeout(_LONGEST_POLL_S):
                    listed = await _fetch(client, url, start_ns, config.fdsn_min_magnitude)
                changes = catalogue.changes(listed, start_ns, analyst().network)
                await store.submit_origins(changes)
                catalogue.handed_in(changes)
                problems.clear("fdsn")
            except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
                problems.report("fdsn", f"the FDSN event service fails: {describe_failure(error)}")
            except InputError as error:
                problems.report("fdsn", str(error))
            except AWAY:
                pass  # the next poll finds the same changes
            await asyncio.sleep(config.fdsn_interval_s)


async def _fetch(
    client: httpx.AsyncClient, url: str, start_ns: int, min_magnitude: float
) -> list[Origin]:
    address = httpx.URL(url)
    path = address.path.rstrip("/")
    if not path.endswith("/query"):
        path = path.removesuffix(_QUERY_PATH.removesuffix("/query")) + _QUERY_PATH
    end_ns = start_ns + 2 * MEMORY_S * SECOND_NS
    window = {
        "starttime": f"{to_datetime(start_ns):%Y-%m-%dT%H:%M:%S}",
        "endtime": f"{to_datetime(end_ns):%Y-%m-%dT%H:%M:%S}",
        "minmagnitude": f"{min_magnitude:g}",
    }
    body = bytearray()
    async with client.stream(
        "GET", address.copy_with(path=path).copy_merge_params(window)
    ) as reply:
        reply.raise_for_status()
        async for chunk in reply.aiter_bytes():
            body += chunk
            if len(body) > MAX_ORIGIN_BYTES:
                break
    if reply.status_code == httpx.codes.NO_CONTENT:
        return []
    return await asyncio.to_thread(
        parse_origins, bytes(body), "the FDSN event service's answer", skip_bad=True
    )
