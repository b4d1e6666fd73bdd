"""Earthquakes, their files, and origins from outside."""

from typing import Annotated, Final

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request, Response

from groundshift.api.backend import TAKES_QUERY_SLOT, Backend, UsesBackend
from groundshift.api.replies import AcceptedOrigins, Events, Files, Updates, described, json_reply
from groundshift.api.routes.parameters import TIME_HELP, check_order, time_parameter
from groundshift.quake.event import Event, EventDetail
from groundshift.quake.export.cap import CAP_MEDIA, cap_alert
from groundshift.quake.origins import Origin, parse_origins
from groundshift_streams.errors import InputError

_NUMBER: Final = {"type": "number"}
_ORIGIN_BODY: Final = {
    "requestBody": {
        "required": True,
        "content": {
            "application/json": {
                "schema": {
                    "type": "object",
                    "properties": {
                        "id": {"type": "string", "description": "The same id again revises."},
                        "origin_time": {"type": "string", "format": "date-time"},
                        **dict.fromkeys(("longitude", "latitude", "depth_km"), _NUMBER),
                        **dict.fromkeys(("magnitude", "strike", "dip", "rake"), _NUMBER),
                        "withdrawn": {"type": "boolean"},
                        "exercise": {"type": "boolean", "description": "A test, marked as one."},
                    },
                },
                "example": {
                    "id": "agency-1",
                    "origin_time": "2011-03-11T05:46:24Z",
                    "longitude": 142.37,
                    "latitude": 38.3,
                    "depth_km": 29,
                },
            },
            "application/xml": {"schema": {"type": "string", "description": "QuakeML 1.2"}},
        },
    }
}
_ACCEPTED: Final = described(AcceptedOrigins, status=202)

router = APIRouter(prefix="/v1/events", tags=["events"])


@router.get("", responses=described(Events))
async def list_events(
    backend: UsesBackend,
    start: Annotated[str, Query(description=f"The earliest origin time. {TIME_HELP}")] = "",
    end: Annotated[str, Query(description="The latest origin time.")] = "",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> Response:
    """The newest update of each event, newest origin first."""
    start_ns, end_ns = time_parameter("start", start), time_parameter("end", end)
    check_order(start_ns, end_ns)
    events = await backend.events.latest(start_ns=start_ns, end_ns=end_ns, limit=limit)
    return json_reply(Events(events))


@router.get("/{id}", responses=described(Event))
async def show_event(id: str, backend: UsesBackend) -> Response:
    """The newest update."""
    return json_reply((await _updates(backend, id))[-1])


@router.get("/{id}/updates", responses=described(Updates))
async def list_updates(id: str, backend: UsesBackend) -> Response:
    """Every update, in the order issued."""
    return json_reply(Updates(await _updates(backend, id)))


@router.get("/{id}/detail", responses=described(EventDetail))
async def show_detail(id: str, backend: UsesBackend) -> Response:
    """What each station gave, or why it was left out, and some waveforms."""
    newest = (await _updates(backend, id))[-1]
    return json_reply(await backend.events.detail(id) or EventDetail(event=newest))


@router.get("/{id}/cap", response_class=Response, responses={200: {"content": {CAP_MEDIA: {}}}})
async def show_cap_alert(id: str, backend: UsesBackend) -> Response:
    """The newest message about it in the Common Alerting Protocol 1.2."""
    alert = cap_alert(await _updates(backend, id), backend.config().analyst.cap_sender)
    return Response(alert, media_type=CAP_MEDIA)


@router.get("/{id}/files", responses=described(Files))
async def list_files(id: str, backend: UsesBackend) -> Response:
    """The files that can be downloaded so far."""
    return json_reply(Files(await backend.downloads.names(await _updates(backend, id))))


@router.get(
    "/{id}/files/{name}",
    response_class=Response,
    responses={200: {"content": {"*/*": {}}}},
    dependencies=TAKES_QUERY_SLOT,
)
async def download_file(id: str, name: str, backend: UsesBackend) -> Response:
    """QuakeML, slip as GeoJSON or FSP, offsets as CSV, or a figure."""
    file = await backend.downloads.file(await _updates(backend, id), name)
    if file is None:
        raise HTTPException(404, f"this event has no file {name!r}; see /v1/events/{id}/files")
    return Response(file[0], media_type=file[1])


@router.post("", status_code=202, responses=_ACCEPTED, openapi_extra=_ORIGIN_BODY)
async def add_origins(request: Request, backend: UsesBackend) -> Response:
    """Hand in origins as JSON or QuakeML. They merge with detections of the same earthquake."""
    return await _submit(backend, await _origins(request))


@router.put("/{id}", status_code=202, responses=_ACCEPTED, openapi_extra=_ORIGIN_BODY)
async def revise_origin(id: str, request: Request, backend: UsesBackend) -> Response:
    """Give the event a new origin."""
    event = await _standing(backend, id)
    origins = await _origins(request)
    if len(origins) > 1:
        raise InputError("the request: an event takes one origin")
    if origins[0].exercise and not event.exercise:
        raise InputError("the request: a test origin cannot revise a real event")
    fields = {"id": event.outside_id or id, "exercise": event.exercise}
    return await _submit(backend, [msgspec.structs.replace(origins[0], **fields)])


@router.delete("/{id}", status_code=202, responses=_ACCEPTED)
async def withdraw_origin(id: str, backend: UsesBackend) -> Response:
    """Withdraw the event, whatever its origins and whoever saw it. Its updates stay on record."""
    event = await _standing(backend, id)
    return await _submit(backend, [Origin(id=event.id, withdrawn=True)])


async def _updates(backend: Backend, event_id: str) -> list[Event]:
    if updates := await backend.events.updates(event_id):
        return updates
    raise HTTPException(404, f"there is no event {event_id!r}")


async def _standing(backend: Backend, event_id: str) -> Event:
    event = (await _updates(backend, event_id))[-1]
    if event.merged_into:
        raise HTTPException(409, f"this event goes on as {event.merged_into}; change that one")
    return event


async def _origins(request: Request) -> list[Origin]:
    if origins := parse_origins(await request.body(), "the request"):
        return origins
    raise InputError("the request: it holds no origin")


async def _submit(backend: Backend, origins: list[Origin]) -> Response:
    await backend.events.submit_origins(origins)
    return json_reply(AcceptedOrigins([origin.id for origin in origins]), 202)
