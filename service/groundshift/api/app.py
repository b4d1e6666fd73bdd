"""The routes put together, with one form for every error."""

from typing import Any, Final

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from redis.exceptions import RedisError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from groundshift import __version__
from groundshift.api import web
from groundshift.api.backend import Backend
from groundshift.api.guard import Guard, needed_scope
from groundshift.api.replies import Problem, described, json_reply, schemas, with_plain_arrays
from groundshift.api.routes import (
    displacement,
    docs,
    events,
    fdsn,
    fdsn_event,
    feed,
    health,
    stations,
    tsunami,
)
from groundshift.config.roster import NotAllowed
from groundshift.store.connection import describe
from groundshift.store.requests import NoAnswer
from groundshift_streams.errors import InputError

_DESCRIPTION: Final = """Displacements and earthquakes from GNSS receivers.
Times are UTC; lengths are metres in local east, north and up.

Live data come on the WebSocket `/v1/feed?stations=A,B&method=tpp&since=TIME&format=json`, as
`{"type": "samples", "samples": [Sample]}` and `{"type": "event", "event": Event}`.
"""
_EXPECTED_ERRORS: Final = (
    *(HTTPException, RequestValidationError, InputError),
    *(NoAnswer, RedisError, OSError),
)


def create_app(backend: Backend) -> ASGIApp:
    app = _Application(
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=described(Problem, status="4XX") | described(Problem, status=503),
        exception_handlers=dict.fromkeys(_EXPECTED_ERRORS, _explain),
    )
    app.state.backend = backend
    for module in (feed, stations, displacement, events, tsunami, fdsn_event, fdsn, health, docs):
        app.include_router(module.router)
    app.include_router(web.router, include_in_schema=False)
    guarded = Guard(
        app, lambda: backend.config().api, lambda status: backend.replies.update([status])
    )
    return _marked_as_exercise(guarded) if backend.config().exercise else guarded


def _marked_as_exercise(app: ASGIApp) -> ASGIApp:
    """For the replies whose formats have no room for a mark, and so for all."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] in ("http.response.start", "websocket.accept"):
                mark = (b"groundshift-exercise", b"true")
                message["headers"] = [*message.get("headers", ()), mark]
            await send(message)

        await app(scope, receive, send_marked)

    return answer


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            document = get_openapi(
                title="Groundshift",
                version=__version__,
                description=_DESCRIPTION,
                routes=self.routes,
            )
            document["components"] = {
                "schemas": schemas(),
                "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            }
            for path, operations in document["paths"].items():
                for method, operation in operations.items():
                    if scope := needed_scope(method.upper(), path):
                        operation["security"] = [{"token": [scope.name.lower()]}]
            self.openapi_schema = with_plain_arrays(document)
        return self.openapi_schema


async def _explain(request: Request, error: Exception) -> Response:
    match error:
        case HTTPException():
            status, detail = error.status_code, error.detail
        case RequestValidationError():
            causes = (f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
            status, detail = 422, "; ".join(causes)
        case InputError():
            status, detail = 403 if isinstance(error, NotAllowed) else 422, str(error)
        case RedisError():
            status, detail = 503, describe(error)
        case OSError():
            status, detail = 503, f"stored data cannot be read: {error.strerror or 'time-out'}"
        case _:
            status, detail = 503, str(error)
    detail = detail.encode(errors="replace").decode()[:2000]
    if request.scope["path"].startswith("/fdsnws/"):
        return fdsn.error_reply(400 if status == 422 else status, detail)
    reply = json_reply(Problem(detail), status)
    reply.headers.update(getattr(error, "headers", None) or {})
    return reply
