"""The analyst role: stand by, and work while the lease is ours."""

import asyncio
import contextlib
import logging
from collections import Counter
from typing import Final

from redis.asyncio import Redis

from groundshift.config.schema import Config
from groundshift.quake.analyst import warm_up
from groundshift.quake.event import Event
from groundshift.quake.export.places import place_name
from groundshift.quake.origins import Origin
from groundshift.quake.slip.settings import SlipSettings
from groundshift.roles.analyst.active import ActiveAnalyst
from groundshift.roles.analyst.history import HistoryKeeper
from groundshift.roles.analyst.inverter import Inverter
from groundshift.roles.analyst.outbox import disk_outbox, redis_outbox
from groundshift.roles.analyst.problems import Problems
from groundshift.store.analyst_notes import Note
from groundshift.store.connection import AWAY
from groundshift.store.event_files import EventFiles
from groundshift.store.events import EventStore
from groundshift.store.leases import Lease
from groundshift_streams.errors import InputError

_RENEW_EVERY_S: Final = 1.0
_LAST_WORDS_S: Final = 1.0

_log = logging.getLogger("groundshift.analyst")


async def run_analyst(config: Config, redis: Redis) -> None:
    """Runs until it is cancelled."""
    await _Role(config, redis).run()


class _Role:
    def __init__(self, config: Config, redis: Redis) -> None:
        self._config, self._redis = config, redis
        self._lease = Lease(redis, "analyst")
        self._problems = Problems()
        self._counts: Counter[str] = Counter(events=0, event_updates=0)
        self._active: ActiveAnalyst | None = None

    async def run(self) -> None:
        work: asyncio.Task[None] | None = None
        # A standby compiles too, so that it is quick to take over.
        prepared = asyncio.create_task(asyncio.to_thread(self._prepare))
        try:
            while True:
                active = await self._keep_lease()
                if work and (work.done() or not active):
                    await _end(work)
                    work, self._active = None, None
                    self._problems.keep_only("slab", "places")  # the rest were of that work
                elif active and not work:
                    work = asyncio.create_task(self._work(prepared))
                await asyncio.sleep(_RENEW_EVERY_S)
        finally:
            if work:
                await _end(work)
            with contextlib.suppress(*AWAY):
                await asyncio.wait_for(self._lease.release(), _LAST_WORDS_S)

    def _prepare(self) -> SlipSettings:
        warm_up()
        try:
            place_name(0.0, 0.0)
        except OSError as error:
            self._problems.report("places", f"events get no place name: {error}")
        if (path := self._config.analyst.slab_file) is None:
            return SlipSettings()
        from groundshift.quake.slip.slab_files import read_slab  # slow to import

        try:
            return SlipSettings(slab=read_slab(path))
        except InputError as error:
            self._problems.report("slab", f"the slab is not used: {error}")
            return SlipSettings()

    async def _keep_lease(self) -> bool:
        """While Redis is away nobody else can take the lease, so things stay as they are."""
        status, active = self._lease.status, self._active
        status.ready = not status.active or bool(active and active.started)
        if active and active.slow:
            self._problems.report("pace", "the analyst is behind the data, so it declares late")
        else:
            self._problems.clear("pace")
        status.problems, status.counts = self._problems.current(), dict(self._counts)
        status.stations = len(active.analysis.analyst.network) if active else 0
        with contextlib.suppress(*AWAY):
            await self._lease.keep()
        return status.active

    async def _work(self, prepared: asyncio.Task[SlipSettings]) -> None:
        config, problems = self._config, self._problems
        settings = config.analyst
        inverter = Inverter(await asyncio.shield(prepared))
        directory = self._config.data_dir / "events"
        store = EventStore(self._redis, directory)
        outboxes = [redis_outbox(store, problems), disk_outbox(EventFiles(directory), problems)]
        listeners = [self._note]

        def announce(event: Event) -> None:
            for listener in listeners:
                listener(event)

        active = ActiveAnalyst(self._redis, store, config, inverter, outboxes, announce, problems)
        self._active = active
        try:
            async with asyncio.TaskGroup() as group:
                for loop in (active.run, active.invert, active.forecaster.run, active.places.keep):
                    group.create_task(loop())
                for outbox in outboxes:
                    group.create_task(outbox.run())
                group.create_task(HistoryKeeper(self._config, self._redis, problems).run())
                # httpx is slow to import.
                if settings.webhook_url or settings.webhooks:
                    from groundshift.roles.analyst.alerts import Alerts

                    alerts = Alerts(config, self._redis, store, problems)
                    listeners.append(alerts.send)
                    group.create_task(alerts.run())
                if settings.fdsn_url:
                    from groundshift.roles.analyst.fdsn import poll_events

                    url = settings.fdsn_url.get_secret_value()
                    polled = Note(self._redis, config.data_dir, "polled", list[Origin])
                    group.create_task(polled.keep())
                    group.create_task(
                        poll_events(
                            url, settings, lambda: active.analysis.analyst, store, polled, problems
                        )
                    )
        finally:
            await asyncio.gather(*(outbox.flush() for outbox in outboxes))
            await inverter.close()

    def _note(self, event: Event) -> None:
        if not event.exercise:
            self._counts.update(events=int(event.update == 1), event_updates=1)
        if event.update == 1 or event.status != "active":
            _log.info(
                "%s %s (%s): origin %s at longitude %.2f, latitude %.2f; magnitude %s",
                "EXERCISE" if event.exercise else "earthquake",
                *(event.id, event.status, event.origin_time, event.longitude, event.latitude),
                event.magnitude or "unknown",
            )


async def _end(work: asyncio.Task[None]) -> None:
    work.cancel()
    await asyncio.wait([work])
    if not work.cancelled() and (error := work.exception()):
        _log.error("the analyst failed, and starts again", exc_info=error)
