"""The dataselect service: the miniSEED that a query selects."""

import asyncio
from collections.abc import AsyncIterator
from typing import Final

import numpy as np
from fastapi import HTTPException

from groundshift.api.backend import Backend
from groundshift.api.fdsn.queries import Query
from groundshift.api.series import MAX_SAMPLES, read_series
from groundshift.api.waveforms import miniseed_records
from groundshift.engine.solutions import METHOD_NAMES, SUSPECT_FLAGS, Method
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array
from groundshift_streams.seismic.miniseed import sample_interval_ns

MAX_STATION_DAYS: Final = 1000  # the requested ranges of all stations together


async def select_records(backend: Backend, query: Query) -> AsyncIterator[bytes]:
    """In parts that are never empty. Any refusal comes before the first."""
    listing = await backend.directory.listing()
    shortest_ns = query.seconds("minimumlength") * SECOND_NS
    longest_only = query.flag("longestonly")
    plan = []
    for line in query.lines:
        if line.start_ns is None or line.end_ns is None:
            raise InputError("starttime and endtime are needed")
        for station in line.stations(listing.naming.network, listing.names_by_code):
            plan.append((station, line, line.start_ns, line.end_ns))
    if sum(end - start for _, _, start, end in plan) > MAX_STATION_DAYS * 86_400 * SECOND_NS:
        raise HTTPException(413, f"that is over {MAX_STATION_DAYS} station-days; ask in parts")

    for station, line, start_ns, end_ns in plan:
        for method in Method:
            if listing.naming.location(METHOD_NAMES[method]) not in line.location:
                continue
            spans_ns = [(start_ns, end_ns)]
            if shortest_ns or longest_only:
                segments = await _segments(_parts(backend, station, method, start_ns, end_ns))
                spans_ns = [each for each in segments if each[1] - each[0] >= shortest_ns]
                if longest_only and spans_ns:
                    spans_ns = [max(spans_ns, key=lambda each: each[1] - each[0])]
            for span_ns in spans_ns:
                async for rows in _parts(backend, station, method, *span_ns):
                    if records := await asyncio.to_thread(
                        miniseed_records, listing, station, rows, line.has_channel
                    ):
                        yield records


async def _parts(
    backend: Backend, station: str, method: Method, start_ns: int, end_ns: int
) -> AsyncIterator[Array]:
    while len(rows := await read_series(backend, station, method, start_ns, end_ns, MAX_SAMPLES)):
        yield rows
        if len(rows) < MAX_SAMPLES:
            return
        start_ns = int(rows["time_ns"][-1]) + 1


async def _segments(parts: AsyncIterator[Array]) -> list[tuple[int, int]]:
    """The first and last sample of each run without a gap, which a suspect sample also is."""
    segments: list[tuple[int, int]] = []
    async for rows in parts:
        longest_step_ns = 1.5 * sample_interval_ns(rows["time_ns"])
        times_ns = rows["time_ns"][rows["flags"] & SUSPECT_FLAGS == 0]
        for run in np.split(times_ns, np.flatnonzero(np.diff(times_ns) > longest_step_ns) + 1):
            if len(run):
                goes_on = segments and run[0] - segments[-1][1] <= longest_step_ns
                segments.append((segments.pop()[0] if goes_on else int(run[0]), int(run[-1])))
    return segments
