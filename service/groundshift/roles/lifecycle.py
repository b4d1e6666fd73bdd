"""One process's life: an event loop, a Redis client, signals, and the role that it plays."""

import asyncio
import contextlib
import fcntl
import gc
import logging
import signal
import time
from collections.abc import Callable, Coroutine
from typing import Any, Final, NoReturn

import uvloop
from numba.core import event
from redis.asyncio import Redis

from groundshift.config.live import LiveConfig
from groundshift.roles.limits import allow_many_sockets
from groundshift.roles.probes import Probe
from groundshift.roles.supervisor import STOP_SIGNALS
from groundshift.store.connection import AWAY, connect
from groundshift.store.redis_checks import RedisWatch
from groundshift_streams.jit import cache_directory

# It returns soon after the event is set.
Role = Callable[[Redis, asyncio.Event], Coroutine[Any, Any, None]]

_YOUNG_OBJECTS: Final = 20_000  # Python's 700 would set the collector off in every batch

_log = logging.getLogger(__name__)


def play(role: Role, config: LiveConfig, embedded_url: str | None) -> None:
    """Run the role until SIGTERM or SIGINT. SIGHUP reloads the configuration."""

    async def main() -> None:
        settings, loop, stop = config.current.redis, asyncio.get_running_loop(), asyncio.Event()
        url = settings.url.get_secret_value() if settings.url else embedded_url
        assert url is not None
        for number in STOP_SIGNALS:
            if signal.getsignal(number) is not signal.SIG_IGN:
                loop.add_signal_handler(number, stop.set)
        loop.add_signal_handler(signal.SIGHUP, config.ask)
        redis = connect(url, settings.sentinel_addresses)
        watching = asyncio.create_task(config.watch(redis))
        try:
            await role(redis, stop)
        finally:
            watching.cancel()
            with contextlib.suppress(*AWAY):
                await redis.aclose()

    allow_many_sockets()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    uvloop.run(main())


async def until(stop: asyncio.Event, *work: Coroutine[Any, Any, None]) -> None:
    """Run endless coroutines, and cancel them when the event is set or one of them fails."""
    tasks = [asyncio.create_task(each) for each in (stop.wait(), *work)]
    await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in tasks:
        task.cancel()
    for outcome in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(outcome, Exception):
            raise outcome


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """At the first compile, say so, and wait for any other process that is compiling the same."""

    def __init__(self, cleanup: contextlib.ExitStack) -> None:
        self._cleanup = cleanup
        self.started_s: float | None = None

    def on_start(self, _: object) -> None:
        if self.started_s is not None:
            return
        self.started_s = time.monotonic()
        folder = cache_directory()
        _log.info("Compiling the kernels into %s. This takes about a minute, once", folder)
        with contextlib.suppress(OSError):  # a read-only cache has nothing to wait for
            folder.mkdir(parents=True, exist_ok=True)
            lock = self._cleanup.enter_context((folder / "compile.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX)

    def on_end(self, _: object) -> None:
        """Only the start matters."""


def _warm_kernels(network: bool) -> None:
    from groundshift.engine.network.corrector import warm_network
    from groundshift.models.geodesy import geodetic
    from groundshift.pipeline.pipeline import warm_up

    with contextlib.ExitStack() as cleanup:
        notice = _CompileNotice(cleanup)
        with event.install_listener("numba:compile", notice):
            warm_up()
            if network:
                warm_network()
            geodetic((6.4e6, 0.0, 0.0))
    if notice.started_s is not None:
        _log.info("Compiled in %.0f s", time.monotonic() - notice.started_s)


def work(config: LiveConfig, embedded_url: str | None, probe: Probe, peers: int) -> None:
    """The worker role. Each role imports what it needs itself, so that they start side by side."""
    from groundshift.roles.worker.worker import Worker

    _warm_kernels("network" in config.current.methods)

    async def role(redis: Redis, stop: asyncio.Event) -> None:
        await until(stop, Worker(config, redis, probe, peers).run())

    play(role, config, embedded_url)


def analyse(config: LiveConfig, embedded_url: str | None, probe: Probe) -> None:
    """The analyst role, which also keeps the archive."""
    from groundshift.roles.analyst.role import run_analyst
    from groundshift.roles.archiving import Archiver

    async def role(redis: Redis, stop: asyncio.Event) -> None:
        archiving = [Archiver(config, redis).run()] if config.current.archive.enabled else []
        await until(stop, run_analyst(config.current, redis), _report(redis, probe), *archiving)

    play(role, config, embedded_url)


async def _report(redis: Redis, probe: Probe) -> NoReturn:
    watch = RedisWatch(redis)
    while True:
        try:
            probe.report(ready=not await watch.obstacle() and bool(await redis.ping()))
        except AWAY:
            probe.report(ready=False)
        await asyncio.sleep(1)
