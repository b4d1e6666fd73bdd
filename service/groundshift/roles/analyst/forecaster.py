"""Starts a tsunami forecast for each slip model that an event publishes."""

import asyncio
import contextlib
import pickle
import sys
from collections.abc import Iterable, Mapping
from typing import Final, NoReturn

import msgspec

from groundshift.config.schema import AnalystConfig
from groundshift.quake.event import Event, ForecastSummary, SlipSummary
from groundshift.quake.tracking.track import Track
from groundshift.roles.analyst import forecast_process
from groundshift.roles.analyst.forecast_process import LENGTH_BYTES, Answer, ForecastJob
from groundshift.roles.analyst.issuing import now_utc
from groundshift.roles.analyst.outbox import Product
from groundshift.roles.analyst.problems import Problems
from groundshift.store.event_files import FORECAST, FORECAST_ARCHIVE

_LONGEST_S: Final = 900.0  # the largest grid that is allowed takes some minutes
_CHECK_EVERY_S: Final = 60.0  # while there is a problem, so that a mended file clears it
_TRIES: Final = 2  # the process may have died while it was idle
_FAILED: Final = "it could not be computed; the service's health says why"


class Forecaster:
    """A forecast that is under way is finished, since models may come faster than forecasts.

    Of those that wait, an event's newer model replaces its older one.
    """

    def __init__(self, settings: AnalystConfig, problems: Problems, *, drill: bool) -> None:
        self._settings, self._problems, self._drill = settings, problems, drill
        self._process: asyncio.subprocess.Process | None = None
        self._started: dict[str, SlipSummary] = {}  # by event, the newest model taken on
        self._waiting: dict[str, ForecastJob] = {}
        self._woken = asyncio.Event()
        self.finished: dict[str, Answer] = {}

    def offer(self, events: Iterable[Event], tracks: Mapping[str, Track]) -> None:
        if not self._settings.relief_file:
            return
        for event in {each.id: each for each in events}.values():
            track = tracks.get(event.id)
            model = track.slip_model if track else None
            if not (model and event.slip and event.status in ("active", "final")):
                self._waiting.pop(event.id, None)
                self._started.pop(event.id, None)
            elif event.slip != self._started.get(event.id, event.forecast and event.forecast.slip):
                exercise = self._drill or event.exercise
                self._waiting[event.id] = ForecastJob(event.id, model, event.slip, exercise)
                self._started[event.id] = event.slip
                self._woken.set()
        self._started = {name: slip for name, slip in self._started.items() if name in tracks}

    def deliver(self, tracks: Mapping[str, Track]) -> list[Product]:
        """Hands the finished forecasts to their events, whose next updates carry them."""
        finished, self.finished, products = self.finished, {}, []
        for event_id, done in finished.items():
            if (track := tracks.get(event_id)) and done.summary:
                track.forecast = msgspec.structs.replace(done.summary, issued=now_utc())
                products.append(Product(event_id, FORECAST, done.forecast))
                products.append(Product(event_id, FORECAST_ARCHIVE, done.files))
        return products

    async def run(self) -> None:
        if self._settings.relief_file:
            try:
                await self._work()
            finally:
                await self._end_process()

    async def _work(self) -> NoReturn:
        job = None
        while True:
            done = await self._ask(job)
            if done.problem:
                self._problems.report("tsunami", f"no tsunami forecasts: {done.problem}")
            else:
                self._problems.clear("tsunami")
            if job:
                failed = Answer(ForecastSummary(slip=job.slip, reason=_FAILED))
                self.finished[job.event_id] = done if done.summary else failed
            job = await self._next(_CHECK_EVERY_S if done.problem else None)

    async def _next(self, within_s: float | None) -> ForecastJob | None:
        """Real earthquakes before exercises; then whichever has waited longest."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                while not self._waiting:
                    self._woken.clear()
                    await self._woken.wait()
            first = min(self._waiting.values(), key=lambda job: job.exercise)
            return self._waiting.pop(first.event_id)
        return None

    async def _ask(self, job: ForecastJob | None) -> Answer:
        for _ in range(_TRIES):
            try:
                async with asyncio.timeout(_LONGEST_S):
                    return await self._exchange(job)
            except TimeoutError:
                await self._end_process()
                return Answer(problem=f"one took over {_LONGEST_S:g} s")
            except (OSError, asyncio.IncompleteReadError):
                await self._end_process()
        return Answer(problem="their process fails; see the log")

    async def _exchange(self, job: ForecastJob | None) -> Answer:
        self._process = process = self._process or await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", f"import {forecast_process.__name__} as p; p.serve()"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            start_new_session=True,  # a Ctrl-C is for the service to handle
        )
        assert process.stdin and process.stdout
        process.stdin.write(pickle.dumps((self._settings, job)))
        await process.stdin.drain()
        length = int.from_bytes(await process.stdout.readexactly(LENGTH_BYTES))
        done: Answer = pickle.loads(await process.stdout.readexactly(length))
        return done

    async def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
