"""Probes, the processes' condition, and Prometheus metrics."""

import asyncio
import time
from typing import Annotated

import msgspec
from fastapi import APIRouter, HTTPException, Query, Response
from prometheus_client import CONTENT_TYPE_LATEST

from groundshift.api.backend import UsesBackend
from groundshift.api.condition import findings, public_problems
from groundshift.api.metrics import exposition, take_snapshot
from groundshift.api.replies import (
    ProbeReply,
    Processes,
    ServiceHealth,
    WebhookResults,
    described,
    json_reply,
)
from groundshift.store.health import Condition
from groundshift.store.status import read_processes
from groundshift.store.webhook_tests import ask_for_test
from groundshift_streams.gnss.timescales import format_utc, from_unix_ns

router = APIRouter(tags=["health"])


@router.get("/healthz", responses=described(ProbeReply))
async def alive(backend: UsesBackend) -> Response:
    """The process answers. Restarting it would not mend anything that it depends on."""
    return json_reply(ProbeReply("ok", await public_problems(backend)))


@router.get("/readyz", responses=described(ProbeReply))
async def ready(backend: UsesBackend) -> Response:
    """Redis answers, the feed is running, and so are the workers started with this process."""
    if obstacle := await backend.redis_watch.obstacle():
        raise HTTPException(503, obstacle)
    processes = await read_processes(backend.redis)
    if not backend.hub.following.is_set():
        raise HTTPException(503, "the feed is starting")
    workers = sum(process.role == "worker" and process.ready for process in processes)
    if workers < backend.expected_workers:
        raise HTTPException(503, f"{workers} of {backend.expected_workers} workers are ready")
    # An API that left the load balancer for want of an analyst could tell nobody of that.
    return json_reply(ProbeReply("ready", await public_problems(backend)))


@router.get("/v1/health", responses=described(ServiceHealth) | described(ServiceHealth, status=503))
async def health(
    backend: UsesBackend,
    strict: Annotated[
        bool, Query(description="With false, a failing service is a 200 too.")
    ] = True,
) -> Response:
    """Whether an earthquake would be declared and told of. 503 while anything is in the way."""
    condition, config = Condition.of(await findings(backend)), backend.config()
    reply = ServiceHealth(
        **msgspec.structs.asdict(condition),
        time=format_utc(from_unix_ns(time.time_ns())),
        exercise=config.exercise,
        alarm_magnitude=config.api.alarm_magnitude,
    )
    return json_reply(reply, 503 if strict and condition.problems else 200)


@router.post("/v1/webhooks/test", responses=described(WebhookResults))
async def send_test_messages(backend: UsesBackend) -> Response:
    """Have the analyst send each webhook a test message, and say which arrived."""
    analyst = backend.config().analyst
    if not (analyst.webhook_url or analyst.webhooks):
        raise HTTPException(409, "there is no webhook; add [[analyst.webhooks]] and restart")
    return json_reply(WebhookResults(await ask_for_test(backend.redis)))


@router.get("/v1/processes", responses=described(Processes))
async def list_processes(backend: UsesBackend) -> Response:
    """The live workers and analysts, their problems, and the ephemeris and correction streams."""
    return json_reply(Processes(await read_processes(backend.redis)))


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(backend: UsesBackend) -> Response:
    """The whole deployment's metrics, in Prometheus's text format."""
    text = await asyncio.to_thread(exposition, await take_snapshot(backend))
    return Response(text, media_type=CONTENT_TYPE_LATEST)
