"""The stations' condition, and changes to the list of stations."""

import contextlib
import json
from typing import Any, Final

import msgspec
from fastapi import APIRouter, HTTPException, Request, Response

from groundshift.api.backend import Backend, UsesBackend
from groundshift.api.replies import Health, Stations, described, json_reply
from groundshift.config.roster import (
    current_stations,
    put_station,
    remove_station,
    request_reload,
)
from groundshift.config.schema import StationConfig
from groundshift.store.requests import NoAnswer, ask_details
from groundshift.store.status import StationStatus, read_processes, read_status
from groundshift_streams.errors import InputError

_STATION_BODY: Final = {
    "requestBody": {
        "required": True,
        "content": {
            "application/json": {
                "schema": StationConfig.model_json_schema(),
                "example": {"id": "AIRA", "url": "ntrip://user:pass@caster.example.org/AIRA00JPN0"},
            }
        },
    }
}

router = APIRouter(prefix="/v1", tags=["stations"])


async def known_station(backend: Backend, station_id: str) -> StationStatus:
    status = (await backend.directory.listing()).stations.get(station_id)
    if status is None:
        raise HTTPException(404, f"there is no station {station_id!r}")
    return status


@router.get("/stations", responses=described(Stations))
async def list_stations(backend: UsesBackend) -> Response:
    """Every station's condition. `reason` says why a station is not `ok`."""
    return json_reply(Stations(list((await backend.directory.listing()).stations.values())))


@router.get("/stations/{id}", responses=described(StationStatus))
async def show_station(id: str, backend: UsesBackend) -> Response:
    """One station, with the satellites in its `sky` and what its `stream` has carried."""
    listed = await known_station(backend, id)
    status = await read_status(backend.redis, id) or listed
    details: dict[str, Any] = {"sky": [], "stream": None}
    if any(process.id == status.worker for process in await read_processes(backend.redis)):
        with contextlib.suppress(NoAnswer, InputError):  # the status alone is still worth having
            details |= await ask_details(backend.redis, id)
    return json_reply(msgspec.structs.asdict(status) | details)


@router.post(
    "/stations",
    status_code=201,
    responses=described(StationStatus, status=201),
    openapi_extra=_STATION_BODY,
)
async def add_station(request: Request, backend: UsesBackend) -> Response:
    """Add a station. Its caster must be in `api.allowed_casters`."""
    fields = await _fields(request)
    name = fields.get("id")
    existing = await current_stations(backend.redis, backend.config())
    if isinstance(name, str) and name.strip() in existing:
        raise HTTPException(409, f"station {name} exists; change it with PUT /v1/stations/{name}")
    return json_reply(await _put(backend, fields), 201)


@router.put("/stations/{id}", responses=described(StationStatus), openapi_extra=_STATION_BODY)
async def set_station(id: str, request: Request, backend: UsesBackend) -> Response:
    """Add a station, or replace all its settings."""
    fields = {"id": id} | await _fields(request)
    if fields["id"] != id:
        raise InputError("id: the body names another station than the path")
    return json_reply(await _put(backend, fields))


@router.delete("/stations/{id}", status_code=204)
async def delete_station(id: str, backend: UsesBackend) -> None:
    """Stop a station. Its archive stays."""
    if not await remove_station(backend.redis, backend.config(), id):
        raise HTTPException(404, f"there is no station {id!r}")
    backend.directory.expire()


@router.post("/reload", status_code=202, responses=described(Health, status=202))
async def reload(backend: UsesBackend) -> Response:
    """Have every process read its configuration again. A bad one is refused, and the old stays."""
    await request_reload(backend.redis, backend.config())
    return json_reply(Health("reloading"), 202)


async def _fields(request: Request) -> dict[str, Any]:
    try:
        fields = json.loads(await request.body())
        msgspec.json.encode(fields)  # refuses half a surrogate pair, which is not text
    except (ValueError, RecursionError, OverflowError):
        fields = None
    if not isinstance(fields, dict):
        raise InputError('send a JSON object, like {"id": "AIRA", "url": "ntrip://..."}')
    return fields


async def _put(backend: Backend, fields: dict[str, Any]) -> StationStatus:
    station = await put_station(backend.redis, backend.config(), fields)
    backend.directory.expire()
    return await known_station(backend, station.id)
