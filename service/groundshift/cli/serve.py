"""`groundshift serve`: the live service."""

import asyncio
import contextlib
import functools
import logging
import signal
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from redis.asyncio import Redis

from groundshift.config.live import LiveConfig
from groundshift.config.reading import DEFAULT_PATH, load_config
from groundshift.roles.lifecycle import analyse, play, until, work
from groundshift.roles.logs import set_up_logging
from groundshift.roles.probes import Probe
from groundshift.roles.pushing import PushRelay
from groundshift.roles.supervisor import Child, Supervisor
from groundshift.store.embedded import EmbeddedRedis
from groundshift_streams.errors import InputError

_log = logging.getLogger(__name__)


class Role(StrEnum):
    ALL = "all"
    WORKER = "worker"
    API = "api"
    ANALYST = "analyst"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def _answer(config: LiveConfig, embedded_url: str | None, workers: int) -> None:
    from groundshift.api.server import open_sockets, serve_api

    sockets = open_sockets(config.current)
    relay = None if config.current.push.port is None else PushRelay(config)
    _log.info("Listening on %s", sockets.url)
    if sockets.seedlink_port is not None:
        _log.info("SeedLink on port %d", sockets.seedlink_port)
    if sockets.seedlink_tls_port is not None:
        _log.info("SeedLink over TLS on port %d", sockets.seedlink_tls_port)

    async def role(redis: Redis, stop: asyncio.Event) -> None:
        relaying = [relay.run(redis)] if relay else []
        serving = asyncio.create_task(
            serve_api(lambda: config.current, redis, sockets, stop, workers)
        )
        serving.add_done_callback(lambda _: stop.set())
        await asyncio.gather(serving, until(stop, *relaying))

    play(role, config, embedded_url)


def _children(role: Role, workers: int, embedded_url: str | None, probe: Probe) -> list[Child]:
    children = []
    if role in (Role.ALL, Role.WORKER):
        run = functools.partial(work, embedded_url=embedded_url, probe=probe, peers=workers)
        children += [Child(f"worker {at + 1}", run, stops_first=True) for at in range(workers)]
    if role in (Role.ALL, Role.API):
        expected = len(children)
        run = functools.partial(_answer, embedded_url=embedded_url, workers=expected)
        children.append(Child("api", run))
    if role in (Role.ALL, Role.ANALYST):
        run = functools.partial(analyse, embedded_url=embedded_url, probe=probe)
        children.append(Child("analyst", run))
    return children


def serve(
    config: Annotated[Path, typer.Argument(help="The configuration file.")] = DEFAULT_PATH,
    role: Annotated[
        Role, typer.Option(help="Play one role only, against the Redis in the configuration.")
    ] = Role.ALL,
    workers: Annotated[
        int, typer.Option(min=1, max=256, help="Worker processes to share the stations among.")
    ] = 1,
    probe_port: Annotated[
        int | None,
        typer.Option(
            min=1, max=65535, help="Serve /healthz and /readyz for one worker or analyst."
        ),
    ] = None,
    log_format: Annotated[LogFormat, typer.Option(help="How log lines look.")] = LogFormat.TEXT,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log each change of state.")] = False,
) -> None:
    """Run the service until SIGINT or SIGTERM. SIGHUP reloads the configuration.

    Example: groundshift serve groundshift.toml --workers 2
    """
    set_up_logging(as_json=log_format is LogFormat.JSON, verbose=verbose)
    live = LiveConfig(load_config(config))
    signal.signal(signal.SIGHUP, lambda *_: live.ask())
    outside_redis = live.current.redis.url is not None
    if role is not Role.ALL and not outside_redis:
        raise InputError(f"--role {role} needs a Redis that all roles share; set redis.url")
    if workers > 1 and role in (Role.API, Role.ANALYST):
        raise InputError(f"--role {role} runs no workers; leave --workers out")
    probe = Probe()
    if probe_port is not None:
        if role in (Role.ALL, Role.API) or workers > 1:
            raise InputError(
                "--probe-port is for one worker or analyst; the API has its own probes"
            )
        probe.listen(live.current.api.host, probe_port)

    if role is not Role.ALL and workers == 1:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # as PID 1 has no default
        with contextlib.suppress(KeyboardInterrupt):
            _children(role, workers, None, probe)[0].run(live)
        return
    supervisor = Supervisor(live)
    if outside_redis:
        raise typer.Exit(supervisor.run(_children(role, workers, None, probe), lambda: None))
    with EmbeddedRedis(live.current.data_dir) as redis:
        raise typer.Exit(supervisor.run(_children(role, workers, redis.url, probe), redis.tend))
