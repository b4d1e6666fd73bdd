"""The dataselect service: the miniSEED that a query selects."""

import asyncio
from collections.abc import AsyncIterator
from typing import Final

from fastapi import HTTPException

from groundshift.api.backend import Backend
from groundshift.api.fdsn.queries import Query
from groundshift.api.series import MAX_SAMPLES, read_series
from groundshift.api.waveforms import miniseed_records
from groundshift.engine.solutions import METHOD_NAMES, Method
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS

MAX_STATION_DAYS: Final = 1000  # the requested ranges of all stations together


async def select_records(backend: Backend, query: Query) -> AsyncIterator[bytes]:
    """In parts that are never empty. Any refusal comes before the first."""
    listing = await backend.directory.listing()
    plan = []
    for line in query.lines:
        if line.start_ns is None or line.end_ns is None:
            raise InputError("starttime and endtime are needed")
        for station in line.stations(listing.naming.network, listing.names_by_code):
            plan.append((station, line, line.start_ns, line.end_ns))
    if sum(end - start for _, _, start, end in plan) > MAX_STATION_DAYS * 86_400 * SECOND_NS:
        raise HTTPException(413, f"that is over {MAX_STATION_DAYS} station-days; ask in parts")

    for station, line, first_ns, end_ns in plan:
        for method in Method:
            start_ns = first_ns
            while listing.naming.location(METHOD_NAMES[method]) in line.location:
                rows = await read_series(backend, station, method, start_ns, end_ns, MAX_SAMPLES)
                if len(rows) and (
                    records := await asyncio.to_thread(
                        miniseed_records, listing, station, rows, line.has_channel
                    )
                ):
                    yield records
                if len(rows) < MAX_SAMPLES:
                    break
                start_ns = int(rows["time_ns"][-1]) + 1
