"""GET /v1/stations/{id}/displacement."""

import asyncio
from collections.abc import Iterator
from typing import Annotated, Final, Literal
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import StreamingResponse

from groundshift.api.backend import TAKES_QUERY_SLOT, Backend, UsesBackend
from groundshift.api.replies import SampleList, described
from groundshift.api.routes.parameters import (
    TIME_HELP,
    check_method_runs,
    check_order,
    method_parameter,
    time_parameter,
)
from groundshift.api.series import MAX_SAMPLES, read_series
from groundshift.api.tasks import in_turns
from groundshift.api.waveforms import MINISEED_MEDIA, miniseed_records
from groundshift.engine.solutions import Method
from groundshift.store.feed import history_span
from groundshift.store.requests import ask_anchored
from groundshift.store.samples import CSV_HEADER, csv_lines, encode_samples
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array

DEFAULT_RANGE_NS: Final = 600 * SECOND_NS
_NO_END_NS: Final = 2**62
_ROWS_PER_CHUNK: Final = 1000

router = APIRouter(prefix="/v1", tags=["stations"], dependencies=TAKES_QUERY_SLOT)


@router.get(
    "/stations/{id}/displacement", responses=described(SampleList, "text/csv", MINISEED_MEDIA)
)
async def displacement(
    id: str,
    backend: UsesBackend,
    start: Annotated[
        str, Query(description=f"{TIME_HELP} Default: the anchor, or 10 minutes before the end.")
    ] = "",
    end: Annotated[str, Query(description="Included. Default: the newest sample.")] = "",
    method: Annotated[
        str, Query(description="network, tpp, variometric or ppp. Default: the station's own.")
    ] = "",
    anchor: Annotated[
        str, Query(description="Solve anew from this epoch, which may lie 30 minutes back.")
    ] = "",
    format: Literal["json", "csv", "mseed", "miniseed"] = "json",
) -> Response:
    """A station's samples, oldest first."""
    start_ns, end_ns = time_parameter("start", start), time_parameter("end", end)
    anchor_ns, wanted = time_parameter("anchor", anchor), method_parameter(method)
    check_order(anchor_ns if start_ns is None else start_ns, end_ns)
    listing = await backend.directory.listing()
    if anchor_ns is None:
        rows = await _stored(backend, id, wanted, start_ns, end_ns)
    elif id in listing.stations:
        first_ns = anchor_ns if start_ns is None else start_ns
        last_ns = _NO_END_NS if end_ns is None else end_ns
        solver = Method.TPP if wanted is None else wanted
        rows = await ask_anchored(backend.redis, id, anchor_ns, first_ns, last_ns, solver)
    else:
        rows = None
    # A station that was removed can still be read from the archive.
    if rows is None or (not len(rows) and id not in listing.stations):
        raise HTTPException(404, f"there is no station {id!r}")
    if not len(rows) and anchor_ns is None:
        check_method_runs(backend.config(), wanted)

    if format == "json":
        return StreamingResponse(in_turns(_json_chunks(rows, id)), media_type="application/json")
    if format == "csv":
        chunks = in_turns(_csv_chunks(rows, id))
        return StreamingResponse(chunks, 200, _download(id, "csv"), "text/csv")
    records = await asyncio.to_thread(miniseed_records, listing, id, rows)
    return Response(records, 200 if records else 204, _download(id, "mseed"), MINISEED_MEDIA)


async def _stored(
    backend: Backend, station: str, method: Method | None, start_ns: int | None, end_ns: int | None
) -> Array:
    if start_ns is None and end_ns is None:
        span = await history_span(backend.redis, station)
        start_ns = span[1] - DEFAULT_RANGE_NS if span else _NO_END_NS
    end_ns = _NO_END_NS if end_ns is None else end_ns
    start_ns = end_ns - DEFAULT_RANGE_NS if start_ns is None else start_ns
    rows = await read_series(backend, station, method, start_ns, end_ns, MAX_SAMPLES + 1)
    if len(rows) > MAX_SAMPLES:
        raise HTTPException(413, f"the range holds over {MAX_SAMPLES} samples; ask for it in parts")
    return rows


def _json_chunks(rows: Array, station: str) -> Iterator[bytes]:
    yield b'{"samples":['
    for at in range(0, len(rows), _ROWS_PER_CHUNK):
        messages = encode_samples(rows[at : at + _ROWS_PER_CHUNK], [station])
        yield (b"," if at else b"") + b",".join(messages)
    yield b"]}"


def _csv_chunks(rows: Array, station: str) -> Iterator[str]:
    yield CSV_HEADER
    for at in range(0, len(rows), _ROWS_PER_CHUNK):
        yield csv_lines(rows[at : at + _ROWS_PER_CHUNK], [station])


def _download(station: str, extension: str) -> dict[str, str]:
    name = quote(f"{station}.{extension}", safe="")
    return {"content-disposition": f"attachment; filename*=UTF-8''{name}"}
