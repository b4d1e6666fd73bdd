"""JSON replies, and their description in OpenAPI."""

from typing import Any, Final

import msgspec
from fastapi import Response

from groundshift.quake.event import Event, EventDetail
from groundshift.store.health import Condition
from groundshift.store.samples import Sample
from groundshift.store.status import ProcessStatus, StationStatus
from groundshift.store.webhook_tests import WebhookResult
from groundshift.tsunami.record import Forecast


class Problem(msgspec.Struct):
    """Why a request was not served."""

    detail: str


class Stations(msgspec.Struct):
    stations: list[StationStatus]


class Processes(msgspec.Struct):
    processes: list[ProcessStatus]


class SampleList(msgspec.Struct):
    samples: list[Sample]


class Events(msgspec.Struct):
    events: list[Event]


class Updates(msgspec.Struct):
    updates: list[Event]


class Files(msgspec.Struct):
    files: list[str]


class AcceptedOrigins(msgspec.Struct):
    """The event that an origin leads to has the origin's id as its `outside_id`."""

    origins: list[str]


class Health(msgspec.Struct):
    status: str


class ProbeReply(Health):
    """`status` is this process's. `problems` are the deployment's, and never fail a probe."""

    problems: list[str]


class ServiceHealth(Condition):
    time: str  # the API's wall clock
    exercise: bool  # the whole service is a drill
    alarm_magnitude: float


class WebhookResults(msgspec.Struct):
    webhooks: list[WebhookResult]


_REFERENCE: Final = "#/components/schemas/{name}"
_DESCRIBED: Final = (
    *(Problem, Health, Stations, StationStatus, Processes, SampleList),
    *(Event, EventDetail, Events, Updates, Files, AcceptedOrigins, Forecast),
    *(ProbeReply, ServiceHealth, WebhookResults),
)


def json_reply(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")


def described(kind: type, *other_media: str, status: int | str = 200) -> dict[int | str, Any]:
    """A route's `responses`: JSON of this kind, or a file of another media type."""
    schema = {"$ref": _REFERENCE.format(name=kind.__name__)}
    content: dict[str, Any] = {"application/json": {"schema": schema}}
    content |= {media: {} for media in other_media}
    return {status: {"description": "Refused" if kind is Problem else "Done", "content": content}}


def schemas() -> dict[str, Any]:
    return msgspec.json.schema_components(_DESCRIBED, ref_template=_REFERENCE)[1]


def with_plain_arrays(node: Any) -> Any:
    """Describe our vectors as arrays of fixed length. Many OpenAPI tools stumble over tuples."""
    if isinstance(node, list):
        return list(map(with_plain_arrays, node))
    if not isinstance(node, dict):
        return node
    plain = {key: with_plain_arrays(value) for key, value in node.items()}
    if items := plain.pop("prefixItems", None):
        plain["items"] = items[0]
    return plain
