"""The API role: HTTP, WebSocket and SeedLink on one event loop."""

import asyncio
import contextlib
import functools
import logging
import sys
from collections.abc import Callable, Iterator
from typing import Any, Final

import uvicorn
from redis.asyncio import Redis
from starlette.types import Receive, Scope, Send

from groundshift.api.app import create_app
from groundshift.api.backend import Backend
from groundshift.api.connections import BACKLOG, MAX_HEAD_BYTES, LimitedHttp, Sockets, open_sockets
from groundshift.api.seedlink.server import serve_seedlink
from groundshift.api.tasks import first_of
from groundshift.config.schema import Config

__all__ = ["Sockets", "open_sockets", "serve_api"]

_MAX_CLIENT_MESSAGE_BYTES: Final = 4096  # the feed expects none
_GRACE_S: Final = 1
# While a thread draws a figure, the loop waits this long for each of its turns. Python's own
# 5 ms, once for each of hundreds of clients, would hold the feed up for a second.
_SWITCH_INTERVAL_S: Final = 0.0002


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the caller's business."""
        yield

    def cut_off(self) -> None:
        """End the connections and requests that a graceful stop would wait for."""
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        for request in self.server_state.tasks:
            asyncio.get_running_loop().call_soon(request.cancel)


async def serve_api(
    config: Callable[[], Config],
    redis: Redis,
    sockets: Sockets,
    stop: asyncio.Event,
    workers: int = 0,
) -> None:
    """Serve until `stop` is set.

    `config` gives the current configuration. `/readyz` waits for `workers` ready workers.
    """
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    backend = Backend(config, redis, workers)
    app = create_app(backend)

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        with contextlib.suppress(asyncio.CancelledError):  # by `cut_off`; uvicorn would log it
            await app(scope, receive, send)

    http: Any = functools.partial(LimitedHttp, lambda: config().api.max_connections)
    server = _Server(
        uvicorn.Config(
            answer,
            interface="asgi3",
            http=http,
            ws="websockets-sansio",
            lifespan="off",
            log_config=None,
            log_level=logging.ERROR,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            backlog=BACKLOG,
            h11_max_incomplete_event_size=MAX_HEAD_BYTES,
            ws_max_size=_MAX_CLIENT_MESSAGE_BYTES,
            ws_per_message_deflate=False,  # it would compress every sample once for each client
            ws_ping_timeout=None,  # a slow client is to get a close that says how to resume
            timeout_graceful_shutdown=3 * _GRACE_S,
        )
    )
    serving = asyncio.create_task(server.serve([sockets.http]))
    work = [backend.hub.follow_samples(), backend.hub.follow_events()]
    if sockets.seedlink or sockets.seedlink_tls:
        work.append(serve_seedlink(backend, sockets))
    try:
        await first_of(stop.wait(), asyncio.shield(serving), *work)
    finally:
        server.should_exit = True
        await asyncio.wait([serving], timeout=_GRACE_S)
        server.cut_off()
        await serving
