"""Probes, the processes' condition, and Prometheus metrics."""

import asyncio

from fastapi import APIRouter, HTTPException, Response
from prometheus_client import CONTENT_TYPE_LATEST

from groundshift.api.backend import UsesBackend
from groundshift.api.metrics import exposition, take_snapshot
from groundshift.api.replies import Health, Processes, described, json_reply
from groundshift.store.status import read_processes

router = APIRouter(tags=["health"])


@router.get("/healthz", responses=described(Health))
async def alive() -> Response:
    """The process answers. Restarting it would not mend anything that it depends on."""
    return json_reply(Health("ok"))


@router.get("/readyz", responses=described(Health))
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
    return json_reply(Health("ready"))


@router.get("/v1/processes", responses=described(Processes))
async def list_processes(backend: UsesBackend) -> Response:
    """The live workers and analysts, their problems, and the ephemeris and correction streams."""
    return json_reply(Processes(await read_processes(backend.redis)))


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(backend: UsesBackend) -> Response:
    """The whole deployment's metrics, in Prometheus's text format."""
    text = await asyncio.to_thread(exposition, await take_snapshot(backend))
    return Response(text, media_type=CONTENT_TYPE_LATEST)
