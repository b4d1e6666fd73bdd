"""Statuses and checkpoints, a few at a time, so that they cost little beside the samples."""

import logging
import time
from typing import Final

import numpy as np
from redis.asyncio import Redis

from groundshift.roles.worker.activity import FLOWING, HELD, NEVER
from groundshift.roles.worker.dating import Calendar, clock_problem, system_ns
from groundshift.roles.worker.guard import guarded
from groundshift.roles.worker.ingest import Ingest
from groundshift.roles.worker.outbox import Outbox
from groundshift.roles.worker.station import Station
from groundshift.store.status import StationStatus
from groundshift.store.upkeep import write_checkpoints, write_statuses
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from groundshift_streams.jit import Array

# Each is renewed at this many stations a second, but within these bounds. A change goes at once.
_STATUSES_PER_S: Final = 25
_STATUS_EVERY_S: Final = (1.0, 30.0)
_CHECKPOINTS_PER_S: Final = 10
_CHECKPOINT_EVERY_S: Final = (2.0, 60.0)
_HELD_CHECKPOINT_EVERY_S: Final = 10.0
_TURN_EVERY_S: Final = 1.0  # a trip to Redis costs as much as several statuses
_STATUSES_PER_TURN: Final = 250
_CHECKPOINTS_PER_TURN: Final = 100
_HISTORY_WHEN_FULL_S: Final = 600.0
_LONGEST_LATENCY_S: Final = 3600.0

_log = logging.getLogger(__name__)


def _period_s(stations: int, per_s: float, bounds_s: tuple[float, float]) -> float:
    return min(max(stations / per_s, bounds_s[0]), bounds_s[1])


class Upkeep:
    def __init__(self, redis: Redis, worker: str, calendar: Calendar, outbox: Outbox) -> None:
        self._redis, self._worker, self._calendar, self._outbox = redis, worker, calendar, outbox
        self.clock_offset_s: float | None = None
        self.clock_problem: str | None = None
        self._next_turn_s = 0.0

    def follow_clock(self, ingest: Ingest) -> int:
        """Set the calendar by the stations that give samples, and return how many do."""
        entries, now_s = ingest.activity.entries, time.monotonic()
        flowing = ingest.activity.conditions(now_s) != 0
        count = int(flowing.sum())
        if count:
            since_ns = ((now_s - entries["sample_at_s"][flowing]) * SECOND_NS).astype(np.int64)
            times_ns = np.partition(entries["sample_ns"][flowing] + since_ns, count // 2)
            self._calendar.follow(int(times_ns[count // 2]))
        if count and not self._calendar.replaying:
            self.clock_offset_s = round(float(entries["latency_s"][flowing].min()), 3)
            self.clock_problem = clock_problem(self.clock_offset_s)
        return count

    def start_over(self, ingest: Ingest) -> None:
        """Redis may have lost what it was told."""
        ingest.activity.entries["status_at_s"] = ingest.activity.entries["checkpoint_at_s"] = NEVER

    async def write_some(self, ingest: Ingest) -> bool:
        """True if more is due."""
        now_s, activity = time.monotonic(), ingest.activity
        entries, conditions = activity.entries, activity.conditions(now_s)
        entries["checkpoint_at_s"][conditions & ~entries["told"] & HELD != 0] = NEVER
        entries["status_at_s"][conditions != entries["told"]] = NEVER
        entries["told"] = conditions
        changed = (entries["in_use"] & (entries["status_at_s"] == NEVER)).any()
        if not changed and now_s < self._next_turn_s:
            return False

        period_s = _period_s(len(ingest.stations), _STATUSES_PER_S, _STATUS_EVERY_S)
        due = now_s - entries["status_at_s"] >= period_s
        handles = activity.oldest_first(due, "status_at_s", _STATUSES_PER_TURN)
        await self._write_statuses(ingest, handles, period_s)
        more = await self._write_checkpoints(ingest, conditions)
        more |= len(handles) == _STATUSES_PER_TURN
        self._next_turn_s = now_s if more else now_s + _TURN_EVERY_S
        return more

    async def _write_statuses(self, ingest: Ingest, handles: list[int], period_s: float) -> None:
        if not handles:
            return
        entries, now_s = ingest.activity.entries, time.monotonic()
        updated = format_utc(max(system_ns(), 0) // SECOND_NS * SECOND_NS)
        statuses = []
        for handle, newest_ns in zip(handles, entries["sample_ns"][handles].tolist(), strict=True):
            station = ingest.stations[ingest.names[handle]]
            with guarded(f"the status of {station.config.id}"):
                status = ingest.status(station, now_s)
                status.worker, status.updated = self._worker, updated
                self._add_our_troubles(status, now_s)
                self._log_change(station, status)
                statuses.append((status, newest_ns))
        _stamp(entries["status_at_s"], handles, now_s, period_s)
        history_s = ingest.config.redis.history_s
        if self._outbox.redis_full:  # the past is in the archive; make room for the present
            history_s = _HISTORY_WHEN_FULL_S
        await write_statuses(self._redis, self._worker, statuses, history_s)

    async def _write_checkpoints(self, ingest: Ingest, conditions: Array) -> bool:
        now_s, entries = time.monotonic(), ingest.activity.entries
        if len(entries) != len(conditions) or self._outbox.redis_full:
            return False
        period_s = _period_s(len(ingest.stations), _CHECKPOINTS_PER_S, _CHECKPOINT_EVERY_S)
        periods_s = np.where(conditions & HELD, min(period_s, _HELD_CHECKPOINT_EVERY_S), period_s)
        written_at_s = entries["checkpoint_at_s"]
        due = (now_s - written_at_s >= periods_s) & (entries["sample_at_s"] > NEVER)
        due &= (conditions & FLOWING != 0) | (entries["sample_at_s"] > written_at_s)
        handles = ingest.activity.oldest_first(due, "checkpoint_at_s", _CHECKPOINTS_PER_TURN)
        if not handles:
            return False
        urgent = bool((written_at_s[handles] == NEVER).any())
        _stamp(written_at_s, handles, now_s, period_s)
        checkpoints = {
            name: checkpoint
            for name in map(ingest.names.__getitem__, handles)
            if (checkpoint := ingest.checkpoint(ingest.stations[name]))
        }
        await write_checkpoints(self._redis, self._worker, checkpoints, urgent=urgent)
        return len(handles) == _CHECKPOINTS_PER_TURN

    def _add_our_troubles(self, status: StationStatus, now_s: float) -> None:
        latency_s = status.latency_s
        if self._calendar.replaying or (latency_s and not -2 < latency_s < _LONGEST_LATENCY_S):
            status.latency_s = None
        if warning := self.clock_problem or self._calendar.warning:
            status.warnings = (*status.warnings, warning)
        repeated_at_s = self._outbox.repeated_at_s.pop(status.id, None)
        if status.state not in ("ok", "degraded"):
            return
        if self._outbox.problem:
            status.state, status.reason = "waiting", f"samples wait: {self._outbox.problem}"
        elif repeated_at_s is not None and now_s - repeated_at_s < 2 * (status.interval_s or 1):
            status.state, status.reason = "waiting", "these epochs have been published before"

    def _log_change(self, station: Station, status: StationStatus) -> None:
        failed = status.state == "down" and station.client.failures > 0
        news = status.reason if failed else status.state
        if news != station.logged:
            station.logged = news
            if failed:
                _log.warning("%s: %s", status.id, status.reason)
            else:
                _log.debug("%s: %s", status.id, status.reason or status.state)


def _stamp(written_at_s: Array, handles: list[int], now_s: float, period_s: float) -> None:
    """Those written out of turn get a turn of their own, or a whole network would share one."""
    out_of_turn = written_at_s[handles] == NEVER
    share = np.array(handles) * 0.618034 % 1  # the golden ratio spreads any run of integers evenly
    written_at_s[handles] = now_s - out_of_turn * share * period_s
