"""The gate in front of every route: access, origins, request sizes and protective headers."""

import asyncio
from collections.abc import Callable
from typing import Final

from starlette import types as asgi
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response

from groundshift.api.access import Caller, Refusal, Scope, refusal, shares_with
from groundshift.config.schema import ApiConfig

MAX_BODY_BYTES: Final = 2**20
BODY_TIMEOUT_S: Final = 30.0
RECHECK_ACCESS_S: Final = 2.0

# Whatever is not listed here needs a token wherever tokens are in use.
_PUBLIC_PATHS: Final = frozenset(
    {"/", "/favicon.ico", "/healthz", "/readyz", "/docs", "/openapi.json"}
    | {
        f"/fdsnws/{service}/1/{page}"
        for service in ("dataselect", "station", "event")
        for page in ("application.wadl", "version")
    }
)
_PUBLIC_FOLDERS: Final = ("/static/", "/docs/")
_TOKEN_SUBPROTOCOL: Final = "bearer."
_PROXY_HEADERS: Final = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_PROTECTION: Final = {
    "x-content-type-options": "nosniff",
    "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
    "referrer-policy": "same-origin",
}
_PREFLIGHT: Final = {
    "access-control-allow-methods": "GET, POST, PUT, DELETE",
    "access-control-allow-headers": "authorization, content-type",
    "access-control-max-age": "600",
}


def caller_of(scope: asgi.Scope) -> Caller:
    headers = Headers(scope=scope)
    scheme, _, token = headers.get("authorization", "").partition(" ")
    # Browsers cannot set a WebSocket's headers, and a token in the URL would end up in logs.
    tokens = [token.strip()] if scheme.lower() == "bearer" else []
    tokens += [
        offer.removeprefix(_TOKEN_SUBPROTOCOL)
        for offer in scope.get("subprotocols", ())
        if offer.startswith(_TOKEN_SUBPROTOCOL)
    ]
    return Caller(
        address=(scope.get("client") or ("",))[0],
        token=tokens[0] if tokens else None,
        host=headers.get("host"),
        origin=headers.get("origin"),
        proxied=any(name in headers for name in _PROXY_HEADERS),
    )


def needed_scope(method: str, path: str) -> Scope:
    if method in ("GET", "HEAD"):
        public = path in _PUBLIC_PATHS or path.startswith(_PUBLIC_FOLDERS)
        return Scope.PUBLIC if public else Scope.READ
    # FDSN clients post their longer queries.
    return Scope.READ if path.startswith("/fdsnws/") else Scope.ADMIN


async def revocation(settings: Callable[[], ApiConfig], caller: Caller) -> str:
    """Wait until a new configuration takes a reader's access away, and say why it does."""
    while (refused := refusal(settings(), caller, Scope.READ)) is None:
        await asyncio.sleep(RECHECK_ACCESS_S)
    return refused.reason


class Guard:
    def __init__(
        self,
        app: asgi.ASGIApp,
        settings: Callable[[], ApiConfig],
        count_reply: Callable[[int], None],
    ) -> None:
        self._app, self._settings, self._count_reply = app, settings, count_reply

    async def __call__(self, scope: asgi.Scope, receive: asgi.Receive, send: asgi.Send) -> None:
        api, caller = self._settings(), caller_of(scope)
        if scope["type"] == "websocket":
            refused = refusal(api, caller, Scope.READ)
            await (_reply(refused) if refused else self._app)(scope, receive, send)
            return

        shared_with = caller.origin if caller.origin and shares_with(api, caller.origin) else None
        send = self._protect(send, shared_with)
        if shared_with and scope["method"] == "OPTIONS":
            await Response(status_code=204, headers=_PREFLIGHT)(scope, receive, send)
            return
        outcome = refusal(api, caller, needed_scope(scope["method"], scope["path"]))
        body = outcome or await _read_body(receive)
        if isinstance(body, Refusal):
            await _reply(body)(scope, receive, send)
        else:
            await self._app(scope, _replay(body, receive), send)

    def _protect(self, send: asgi.Send, shared_with: str | None) -> asgi.Send:
        async def send_protected(message: asgi.Message) -> None:
            if message["type"] == "http.response.start":
                self._count_reply(message["status"])
                headers = MutableHeaders(scope=message)
                for name, value in _PROTECTION.items():
                    headers.setdefault(name, value)
                headers.add_vary_header("origin")
                if shared_with:
                    headers["access-control-allow-origin"] = shared_with
            await send(message)

        return send_protected


def _reply(refused: Refusal) -> Response:
    headers = {"www-authenticate": "Bearer"} if refused.status == 401 else {}
    return JSONResponse({"detail": refused.reason}, refused.status, headers)


async def _read_body(receive: asgi.Receive) -> bytes | Refusal:
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            while True:
                message = await receive()
                if message["type"] == "http.disconnect":
                    return Refusal(400, "the request was cut short")
                body += message.get("body", b"")
                if len(body) > MAX_BODY_BYTES:
                    return Refusal(413, f"a request may hold at most {MAX_BODY_BYTES} bytes")
                if not message.get("more_body"):
                    return bytes(body)
    except TimeoutError:
        return Refusal(408, f"the request did not arrive within {BODY_TIMEOUT_S:.0f} s")


def _replay(body: bytes, receive: asgi.Receive) -> asgi.Receive:
    held = [{"type": "http.request", "body": body}]

    async def receive_again() -> asgi.Message:
        return held.pop() if held else await receive()

    return receive_again
