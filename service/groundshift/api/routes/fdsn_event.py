"""/fdsnws/event/1: the earthquakes that this service has declared or sized."""

import asyncio
import time
from collections.abc import Sequence
from typing import Final
from xml.etree.ElementTree import Element, SubElement, tostring

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse

from groundshift.api.backend import TAKES_QUERY_SLOT, UsesBackend
from groundshift.api.fdsn.events import CATALOGUE, PARAMETERS, EventQuery, events_as_text
from groundshift.api.replies import Problem, described
from groundshift.api.routes.fdsn import error_reply
from groundshift.quake.event import Event
from groundshift.quake.export.quakeml import quakeml_catalogue
from groundshift.quake.slip.model import decode_model
from groundshift_streams.gnss.timescales import format_utc, from_unix_ns

_VERSION: Final = "1.2.0"
_XML: Final = "application/xml"
_TEXT: Final = "text/plain"
_MOST_EVENTS: Final = 2000  # in one reply; each may need its slip model read
_ALL_EVENTS: Final = 10**9

router = APIRouter(
    prefix="/fdsnws/event/1",
    tags=["FDSN"],
    default_response_class=Response,
    responses=described(Problem, _TEXT, status="4XX") | described(Problem, _TEXT, status=503),
)


@router.get(
    "/query",
    dependencies=TAKES_QUERY_SLOT,
    responses={200: {"content": {_XML: {}, _TEXT: {}}}, 204: {"description": "No data"}},
    openapi_extra={
        "parameters": [
            {"name": name, "in": "query", "schema": {"type": "string"}} for name in PARAMETERS
        ]
    },
)
async def event(request: Request, backend: UsesBackend) -> Response:
    """The newest update of each earthquake, as QuakeML or text."""
    query = EventQuery(request.query_params.multi_items(), drill=backend.config().exercise)
    store = backend.events
    stored = await store.latest(start_ns=query.start_ns, end_ns=query.end_ns, limit=_ALL_EVENTS)
    events = await asyncio.to_thread(query.select, stored)
    if not events:
        if query.no_data_status == 404:
            return error_reply(404, "no events match the query")
        return Response(status_code=204)
    if len(events) > _MOST_EVENTS:
        raise HTTPException(413, f"over {_MOST_EVENTS} events match; use limit and offset")
    if query.as_text:
        return PlainTextResponse(events_as_text(events))
    models = [await store.slip_model(each.id) if each.slip else None for each in events]
    return Response(await asyncio.to_thread(_catalogue, events, models), media_type=_XML)


def _catalogue(events: Sequence[Event], models: Sequence[bytes | None]) -> bytes:
    decoded = (decode_model(model) if model else None for model in models)
    now = format_utc(from_unix_ns(time.time_ns()))
    return quakeml_catalogue(zip(events, decoded, strict=True), "query", now)


@router.get("/version", include_in_schema=False)
async def version() -> Response:
    return PlainTextResponse(_VERSION)


@router.get("/catalogs", include_in_schema=False)
async def catalogues() -> Response:
    return Response(f"<Catalogs><Catalog>{CATALOGUE}</Catalog></Catalogs>", media_type=_XML)


@router.get("/contributors", include_in_schema=False)
async def contributors() -> Response:
    listed = f"<Contributors><Contributor>{CATALOGUE}</Contributor></Contributors>"
    return Response(listed, media_type=_XML)


@router.get("/application.wadl", include_in_schema=False)
async def description() -> Response:
    root = Element("application", xmlns="http://wadl.dev.java.net/2009/02")
    root.set("xmlns:xs", "http://www.w3.org/2001/XMLSchema")
    resources = SubElement(root, "resources", base=f"{router.prefix}/")
    method = SubElement(SubElement(resources, "resource", path="query"), "method", name="GET")
    method.set("id", "query")
    request = SubElement(method, "request")
    for name, kind in PARAMETERS.items():
        SubElement(request, "param", name=name, style="query", type=f"xs:{kind}")
    return Response(tostring(root, encoding="utf-8", xml_declaration=True), media_type=_XML)
