"""WS /v1/feed."""

import asyncio
import contextlib
import itertools
from collections.abc import Awaitable, Callable, Iterable
from typing import Final

import msgspec
from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status

from groundshift.api.backend import Backend, UsesBackend
from groundshift.api.catch_up import CatchUp
from groundshift.api.earthscope import EarthScopeLines
from groundshift.api.fanout import Dropped, Samples, Selection, Subscriber
from groundshift.api.guard import caller_of, revocation
from groundshift.api.routes.parameters import check_method_runs, method_parameter, time_parameter
from groundshift.api.tasks import first_of
from groundshift.quake.event import Event
from groundshift.store.connection import AWAY, describe
from groundshift.store.samples import encode_samples
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import format_utc

SUBPROTOCOL: Final = "groundshift"
SAMPLES_PER_FRAME: Final = 1000  # well below the 1 MiB that many clients accept
_MAX_REASON_BYTES: Final = 123  # RFC 6455, section 5.5
_REDIS_WAIT_S: Final = 5.0

Closing = tuple[int, str]

router = APIRouter()


@router.websocket("/v1/feed")
async def feed(websocket: WebSocket, backend: UsesBackend) -> None:
    with contextlib.suppress(WebSocketDisconnect):
        sender = _Sender(websocket, backend)
        closing = await sender.run()
        if closing is not None:
            await sender.close(*closing)


class _Sender:
    def __init__(self, websocket: WebSocket, backend: Backend) -> None:
        self._websocket, self._backend = websocket, backend
        self._accepted = False
        self._earthscope = False
        self._updates_sent: dict[str, int] = {}

    async def run(self) -> Closing | None:
        """Send until the client leaves, or until there is cause to close."""
        try:
            selection, since_ns = self._read_parameters()
            await asyncio.wait_for(self._backend.hub.following.wait(), _REDIS_WAIT_S)
            if since_ns is None:
                # Subscribed before the handshake ends, so the client misses nothing after it.
                with self._backend.hub.subscribe(selection) as subscriber:
                    return await self._serve(lambda: self._send_live(subscriber))
            return await self._serve(lambda: self._send_since(selection, since_ns))
        except InputError as error:
            return status.WS_1008_POLICY_VIOLATION, str(error)
        except Dropped as dropped:
            since = "" if dropped.resume_ns is None else f"={format_utc(dropped.resume_ns)}"
            return status.WS_1013_TRY_AGAIN_LATER, f"{dropped}; resume with since{since}"
        except AWAY as error:
            return status.WS_1013_TRY_AGAIN_LATER, describe(error)

    async def close(self, code: int, reason: str) -> None:
        """A browser sees a reason only if the handshake was completed."""
        await self._accept()
        short = reason.encode(errors="replace")[:_MAX_REASON_BYTES].decode(errors="ignore")
        with contextlib.suppress(RuntimeError):  # the server is stopping, and has closed it
            await self._websocket.close(code, short)

    def _read_parameters(self) -> tuple[Selection, int | None]:
        given = self._websocket.query_params
        if given.get("format", "json") not in ("json", "earthscope"):
            raise InputError("format: use json or earthscope")
        self._earthscope = given.get("format") == "earthscope"
        lists = given.getlist("stations")
        names = frozenset(name.strip() for each in lists for name in each.split(",")) - {""}
        selection = Selection(names or None, method_parameter(given.get("method")))
        check_method_runs(self._backend.config(), selection.method)
        return selection, time_parameter("since", given.get("since"))

    async def _accept(self) -> None:
        if not self._accepted:
            self._accepted = True
            offered = SUBPROTOCOL in self._websocket.scope.get("subprotocols", ())
            await self._websocket.accept(SUBPROTOCOL if offered else None)

    async def _serve(self, send: Callable[[], Awaitable[None]]) -> Closing | None:
        await self._accept()
        return await first_of(send(), self._watch_client(), self._watch_access())

    async def _watch_client(self) -> None:
        while (await self._websocket.receive())["type"] != "websocket.disconnect":
            pass

    async def _watch_access(self) -> Closing:
        caller = caller_of(self._websocket.scope)
        reason = await revocation(lambda: self._backend.config().api, caller)
        return status.WS_1008_POLICY_VIOLATION, reason

    async def _send_since(self, selection: Selection, since_ns: int) -> None:
        backend = self._backend
        names = selection.stations or (await backend.directory.listing()).stations
        catch_up = CatchUp(backend.redis, selection.method, dict.fromkeys(names, since_ns))
        for source in (catch_up.archived(backend.config().archive_dir), catch_up.stored()):
            async for samples in source:
                await self._send_samples([samples])
        with backend.hub.subscribe(selection) as subscriber:
            await self._send_events(await backend.events.changed_since(since_ns))
            async for samples in catch_up.stored():
                await self._send_samples([samples])
            await self._send_live(subscriber, catch_up)

    async def _send_live(self, subscriber: Subscriber, catch_up: CatchUp | None = None) -> None:
        while True:
            samples, events = await subscriber.take()
            await self._send_events(events)
            await self._send_samples(map(catch_up.unseen, samples) if catch_up else samples)

    async def _send_samples(self, parts: Iterable[Samples]) -> None:
        if self._earthscope:
            encoder = EarthScopeLines(await self._backend.directory.recent_listing())
            for part in parts:
                for line in part.tick.encode(part.rows, encoder):
                    await self._send(line)
            return
        messages = itertools.chain.from_iterable(
            part.tick.encode(part.rows, encode_samples) for part in parts
        )
        while frame := list(itertools.islice(messages, SAMPLES_PER_FRAME)):
            await self._send(b'{"type":"samples","samples":[%b]}' % b",".join(frame))

    async def _send_events(self, events: Iterable[Event]) -> None:
        for event in () if self._earthscope else events:
            if event.update > self._updates_sent.get(event.id, 0):
                self._updates_sent[event.id] = event.update
                await self._send(msgspec.json.encode({"type": "event", "event": event}))

    async def _send(self, frame: bytes) -> None:
        try:
            await self._websocket.send_text(frame.decode())
        except RuntimeError:  # the server is stopping, and has closed the connection
            raise WebSocketDisconnect(status.WS_1012_SERVICE_RESTART) from None
