"""/fdsnws/dataselect/1 and /fdsnws/station/1."""

import time
from collections.abc import AsyncIterator
from http import HTTPStatus
from typing import Any, Final, Literal, cast
from xml.etree.ElementTree import Element, SubElement, tostring

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse, StreamingResponse

from groundshift.api.backend import TAKES_QUERY_SLOT, UsesBackend
from groundshift.api.fdsn.dataselect import select_records
from groundshift.api.fdsn.inventory import select_stations
from groundshift.api.fdsn.queries import PARAMETERS, Query, parse_query
from groundshift.api.fdsn.station_text import as_text
from groundshift.api.replies import Problem, described
from groundshift.api.tasks import in_turns
from groundshift.api.waveforms import MINISEED_MEDIA
from groundshift_streams.gnss.timescales import from_unix_ns
from groundshift_streams.seismic.stationxml import Level, write_stationxml

SERVICE_VERSION: Final = "1.1.0"

_XML: Final = "application/xml"
_TEXT: Final = "text/plain"

router = APIRouter(
    prefix="/fdsnws",
    tags=["FDSN"],
    default_response_class=Response,
    responses=described(Problem, _TEXT, status="4XX") | described(Problem, _TEXT, status=503),
)


def error_reply(status: int, detail: str) -> Response:
    """The form that FDSN clients show to their users."""
    heading = f"Error {status}: {HTTPStatus(status).phrase}"
    return PlainTextResponse(
        f"{heading}\n\n{detail}\n\nService version:\n{SERVICE_VERSION}\n", status
    )


async def dataselect(request: Request, backend: UsesBackend) -> Response:
    """Displacements and their errors as miniSEED, in micrometres."""
    query = await _query("dataselect", request)
    query.choice("format", "miniseed", "mseed")
    query.choice("quality", "b", "d", "r", "q", "m", "*")
    parts = select_records(backend, query)
    first = await anext(parts, None)
    if first is None:
        return _no_data(query)

    async def all_parts() -> AsyncIterator[bytes]:
        yield first
        async for part in parts:
            yield part

    return StreamingResponse(all_parts(), media_type=MINISEED_MEDIA)


async def station(request: Request, backend: UsesBackend) -> Response:
    """Epochs of positions, equipment, channels and gains, as StationXML or text."""
    query = await _query("station", request)
    level = cast(Level, query.choice("level", "station", "network", "channel", "response"))
    as_xml = query.choice("format", "xml", "text") == "xml"
    stations = await select_stations(backend, query)
    if not stations:
        return _no_data(query)
    if not as_xml:
        return PlainTextResponse(as_text(stations, level))
    parts = write_stationxml(stations, from_unix_ns(time.time_ns()), level)
    return StreamingResponse(in_turns(parts), media_type=_XML)


@router.get("/{service}/1/version", include_in_schema=False)
async def version(service: Literal["dataselect", "station"]) -> Response:
    return PlainTextResponse(SERVICE_VERSION)


@router.get("/{service}/1/application.wadl", include_in_schema=False)
async def description(service: str) -> Response:
    """Clients learn from this which services there are, and which parameters they take."""
    if service not in PARAMETERS:
        raise HTTPException(404, "the services here are dataselect and station")
    root = Element("application", xmlns="http://wadl.dev.java.net/2009/02")
    root.set("xmlns:xs", "http://www.w3.org/2001/XMLSchema")
    resources = SubElement(root, "resources", base=f"/fdsnws/{service}/1/")
    resource = SubElement(resources, "resource", path="query")
    parameters = SubElement(SubElement(resource, "method", name="GET", id="query"), "request")
    for name, kind in PARAMETERS[service].items():
        SubElement(parameters, "param", name=name, style="query", type=f"xs:{kind}")
    SubElement(resource, "method", name="POST", id="postQuery")
    return Response(tostring(root, encoding="utf-8", xml_declaration=True), media_type=_XML)


async def _query(service: str, request: Request) -> Query:
    body = await request.body() if request.method == "POST" else None
    query = parse_query(service, request.query_params.multi_items(), body)
    query.choice("nodata", "204", "404")
    return query


def _no_data(query: Query) -> Response:
    if query.choice("nodata", "204", "404") == "404":
        return error_reply(404, "no data match the query")
    return Response(status_code=204)


def _add_query_routes() -> None:
    text = {"type": "string"}
    for endpoint, media in ((dataselect, [MINISEED_MEDIA]), (station, [_XML, _TEXT])):
        service = endpoint.__name__
        inputs: dict[str, dict[str, Any]] = {
            "GET": {
                "parameters": [
                    {"name": name, "in": "query", "schema": text} for name in PARAMETERS[service]
                ]
            },
            "POST": {"requestBody": {"required": True, "content": {_TEXT: {"schema": text}}}},
        }
        for method, described_input in inputs.items():
            router.add_api_route(
                f"/{service}/1/query",
                endpoint,
                methods=[method],
                dependencies=TAKES_QUERY_SLOT,
                responses={
                    200: {"content": {each: {} for each in media}},
                    204: {"description": "No data"},
                },
                openapi_extra=described_input,
            )


_add_query_routes()
