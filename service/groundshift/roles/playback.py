"""A drill's stand-in for the workers: it publishes recorded displacements as if they were live."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Final, NoReturn

import msgspec
import numpy as np
from redis.asyncio import Redis

from groundshift.engine.solutions import SOLUTION, SUSPECT_FLAGS, Flag, Orbits
from groundshift.quake.origins import Origin
from groundshift.quake.samples import ANTENNA_CHANGED, LINK_LOST, SUSPECT
from groundshift.store import leases
from groundshift.store.connection import AWAY, LONGEST_WAIT_S
from groundshift.store.events import EventStore
from groundshift.store.feed import MOST_ROWS_PER_WRITE, LeaseLapsed, publish
from groundshift.store.notices import NoticeReader, Request
from groundshift.store.packing import fits
from groundshift.store.requests import Answer, reply
from groundshift.store.samples import EXERCISE_FLAG, SampleBatch
from groundshift.store.status import ProcessStatus, State, StationStatus, read_processes
from groundshift.store.upkeep import write_statuses
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc, from_unix_ns
from groundshift_streams.jit import Array

_STEP_S: Final = 0.1
_BEAT_S: Final = 1.0
_HISTORY_S: Final = 86_400  # so that the waveforms are still there for the debriefing
_PATIENCE_S: Final = 4.0  # or 2.5 intervals, before a station counts as silent, as with a worker
# Of the recording before the start, which is sent at once. More only delays the start.
_LEAD_S: Final = 600
_MEDIAN_STEP_SIGMAS: Final = 0.6745 * math.sqrt(2)  # between two samples of white noise


@dataclass(frozen=True, slots=True)
class Script:
    """What a drill plays, in the recording's own time."""

    samples: Array  # SAMPLE rows, whose stations are numbered in the order of `places`
    places: Mapping[str, tuple[float, float]]
    origins: Sequence[Origin]
    start_ns: int
    duration_s: float


class Playback:
    def __init__(self, redis: Redis, script: Script) -> None:
        self._redis, self._script = redis, script
        self._names = list(script.places)
        self._status = ProcessStatus(id=leases.new_process_id(leases.WORKER), role=leases.WORKER)
        self._status.stations = len(self._names)
        self._rows, self._intervals_s = _solutions(script)
        self._newest = np.zeros(len(self._names), SOLUTION)
        self._sent = 0

    async def run(self, on_start: Callable[[int], None], on_end: Callable[[], None]) -> None:
        """Until the script's duration is over. `on_start` gets what is added to each time."""
        async with asyncio.TaskGroup() as group:
            await self._report()
            helpers = [group.create_task(work()) for work in (self._keep_lease, self._answer)]
            while not any(map(_is_working_analyst, await read_processes(self._redis))):
                await asyncio.sleep(2 * _STEP_S)
            shift_ns = (_now_ns() - self._script.start_ns) // SECOND_NS * SECOND_NS
            self._rows["time_ns"] += shift_ns
            self._rows["anchor_ns"] += shift_ns
            on_start(shift_ns)
            await self._play(shift_ns, on_end)
            for helper in helpers:
                helper.cancel()

    async def _play(self, shift_ns: int, on_end: Callable[[], None]) -> None:
        origins = [
            msgspec.structs.replace(origin, time_ns=origin.time_ns + shift_ns)
            for origin in self._script.origins
        ]
        times_ns = np.ascontiguousarray(self._rows["time_ns"])
        end_s, ended = time.monotonic() + self._script.duration_s, False
        while time.monotonic() < end_s:
            now_ns = _now_ns()
            with contextlib.suppress(LeaseLapsed, *AWAY):  # what is due is sent at the next step
                await self._publish(int(np.searchsorted(times_ns, now_ns, "right")))
                if due := [origin for origin in origins if origin.time_ns <= now_ns]:
                    await EventStore(self._redis).submit_origins(due)
                    origins = [origin for origin in origins if origin not in due]
            if self._sent == len(times_ns) and not ended:
                ended = True
                on_end()
            await asyncio.sleep(_STEP_S)

    async def _publish(self, due: int) -> None:
        while self._sent < due:
            rows = self._rows[self._sent : min(due, self._sent + MOST_ROWS_PER_WRITE)]
            await publish(self._redis, self._status.id, SampleBatch(self._names, rows))
            self._newest[rows["station"]] = rows
            self._sent += len(rows)

    async def _keep_lease(self) -> NoReturn:
        while True:
            await asyncio.sleep(_BEAT_S)
            with contextlib.suppress(*AWAY):
                await self._report()

    async def _report(self) -> None:
        if not (await leases.beat(self._redis, self._status)).unbroken:
            await leases.claim(self._redis, self._status.id, self._names, ask=False)
        now_ns = _now_ns()
        statuses = [(self._station(number, now_ns), now_ns) for number in range(len(self._names))]
        await write_statuses(self._redis, self._status.id, statuses, _HISTORY_S)

    def _station(self, number: int, now_ns: int) -> StationStatus:
        name, interval_s = self._names[number], float(self._intervals_s[number])
        time_ns, flags = (int(self._newest[field][number]) for field in ("time_ns", "flags"))
        state: State = "ok"
        reason = None
        if now_ns - time_ns > max(_PATIENCE_S, 2.5 * interval_s) * SECOND_NS:
            state, reason = "down", "the recording has no samples for this time"
        elif flags & SUSPECT_FLAGS:
            state, reason = "degraded", "the recorded samples are suspect"
        return StationStatus(
            id=name,
            state=state,
            reason=reason,
            source="EXERCISE: a recording",
            longitude=self._script.places[name][0],
            latitude=self._script.places[name][1],
            last_sample=format_utc(time_ns) if time_ns else None,
            last_epoch=format_utc(time_ns) if time_ns else None,
            interval_s=interval_s,
            worker=self._status.id,
            updated=format_utc(now_ns),
        )

    async def _answer(self) -> NoReturn:
        """The station view asks for its sky, and would wait for it."""
        notices = NoticeReader(self._redis)
        while True:
            try:
                for notice in await notices.read(LONGEST_WAIT_S):
                    if isinstance(notice, Request):
                        refusal = "a drill has no observations to solve anew"
                        await reply(
                            self._redis, notice, Answer(refusal if notice.span_ns else None)
                        )
            except AWAY:
                await asyncio.sleep(_BEAT_S)


def _now_ns() -> int:
    return from_unix_ns(time.time_ns())


def _is_working_analyst(process: ProcessStatus) -> bool:
    return process.role == "analyst" and process.active and process.ready


def _solutions(script: Script) -> tuple[Array, Array]:
    """SOLUTION rows in order of time, and each station's interval."""
    samples = script.samples[script.samples["time_ns"] >= script.start_ns - _LEAD_S * SECOND_NS]
    samples = samples[np.lexsort((samples["time_ns"], samples["station"]))]
    rows = np.zeros(len(samples), SOLUTION)
    for name in ("time_ns", "station", "displacement_m", "velocity_m_s"):
        rows[name] = samples[name]
    rows["flags"] = EXERCISE_FLAG
    rows["flags"][samples["quality"] == SUSPECT] |= int(Flag.POOR_FIT)
    rows["flags"][samples["quality"] == LINK_LOST] |= int(Flag.LINK_LOST)
    rows["flags"][samples["quality"] == ANTENNA_CHANGED] |= int(Flag.ANTENNA_CHANGED)
    rows["flags"][samples["new_orbits"]] |= int(Flag.ORBITS_CHANGED)
    rows["sigma_m"][:, :2] = samples["sigma_m"][:, None] / math.sqrt(2)  # it is horizontal
    rows["primary"], rows["orbits"] = True, Orbits.PRECISE
    rows = rows[fits(rows)]

    intervals_s = np.ones(len(script.places))
    numbers, starts = np.unique(rows["station"], return_index=True)
    for number, series in zip(numbers, np.split(rows, starts[1:]), strict=False):
        series["anchor_ns"] = series["time_ns"][0]
        if len(series) > 1:
            intervals_s[number] = np.median(np.diff(series["time_ns"])) / SECOND_NS or 1.0
            # Every sample has a sigma, and a recording may not: its own scatter stands in.
            steps_m = np.abs(np.diff(series["displacement_m"], axis=0))
            scatter_m = np.median(steps_m, axis=0) / _MEDIAN_STEP_SIGMAS
            series["sigma_m"] = np.where(series["sigma_m"] > 0, series["sigma_m"], scatter_m)
    return rows[np.argsort(rows["time_ns"], kind="stable")], intervals_s
