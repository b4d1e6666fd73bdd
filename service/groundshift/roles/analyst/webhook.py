"""Posts an event's news to one address, and goes on trying until it has arrived."""

import asyncio
import contextlib
import hashlib
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple, NoReturn

import httpx
import msgspec

from groundshift.config.schema import WebhookConfig
from groundshift.quake.event import Event
from groundshift.quake.export.cap import CAP_MEDIA, alerted_updates, cap_alert, cap_notice
from groundshift.quake.export.wording import largest_magnitude
from groundshift.roles.analyst.problems import Problems
from groundshift.roles.analyst.web import TIMEOUT_S, describe_failure
from groundshift_streams.gnss.timescales import SECOND_NS, from_unix_ns, parse_utc

_FIRST_PAUSE_S: Final = 0.5
_LONGEST_PAUSE_S: Final = 30.0
# Longer reaches a receiver after a longer outage, with an alert that is no longer one.
_PATIENCE_S: Final = 3600
# For the last word on an event that the receiver may know, which it needs however late.
_LAST_WORD_PATIENCE_S: Final = 30 * 86400
_WORTH_REPEATING: Final = (408, 425, 429)  # besides the server's own errors
_MOST_REMEMBERED: Final = 1000  # events


class Notice(msgspec.Struct, kw_only=True):
    """A message about no earthquake."""

    type: str  # heartbeat or test
    issued: str
    exercise: bool
    status: str  # this and the rest as in /v1/health
    problems: list[str]
    warnings: list[str]


class Failure(NamedTuple):
    cause: str
    refused: bool  # the same request would fail again


@dataclass(slots=True)
class _Waiting:
    event: Event
    due_s: float = 0.0
    pause_s: float = _FIRST_PAUSE_S


def ledger_key(config: WebhookConfig) -> str:
    """Its name, so that its address may change. An address may hold a key, and is not stored."""
    address = f"{config.format} {config.url.get_secret_value()}"
    return config.name or hashlib.sha256(address.encode()).hexdigest()[:16]


class Webhook:
    """Each update is complete, so a newer one replaces an older one that is still waiting."""

    def __init__(
        self,
        config: WebhookConfig,
        name: str,
        cap_sender: str,
        client: httpx.AsyncClient,
        problems: Problems,
    ) -> None:
        self.config, self.name = config, name
        # By event, the newest update that has arrived; 0 if one may have.
        self.delivered: dict[str, int] = {}
        self._cap_sender, self._client, self._problems = cap_sender, client, problems
        self._waiting: dict[str, _Waiting] = {}
        self._woken = asyncio.Event()

    def offer(self, event: Event) -> None:
        if not self._is_owed(event):
            return
        waiting = self._waiting.setdefault(event.id, _Waiting(event))
        waiting.event = max(waiting.event, event, key=lambda each: each.update)
        self._woken.set()

    async def run(
        self, history: Callable[[Event], Awaitable[Sequence[Event]]], on_change: Callable[[], None]
    ) -> NoReturn:
        """`history` gives the updates up to this one. `on_change` is to store `delivered`."""
        while True:
            waiting = await self._next()
            event = waiting.event
            if await self._deliver(event, history, on_change):
                waiting.due_s, waiting.pause_s = 0.0, _FIRST_PAUSE_S
                if waiting.event is event:
                    del self._waiting[event.id]
            else:
                waiting.due_s = time.monotonic() + waiting.pause_s
                waiting.pause_s = min(2 * waiting.pause_s, _LONGEST_PAUSE_S)

    async def _next(self) -> _Waiting:
        """Real earthquakes before exercises; then whichever has waited longest for a turn."""
        while True:
            now_s = time.monotonic()
            if due := [each for each in self._waiting.values() if each.due_s <= now_s]:
                chosen = min(due, key=lambda each: (each.event.exercise, each.due_s))
                self._waiting[chosen.event.id] = self._waiting.pop(chosen.event.id)
                return chosen
            self._woken.clear()
            next_s = min((each.due_s for each in self._waiting.values()), default=math.inf)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(next_s - now_s, _LONGEST_PAUSE_S)):
                    await self._woken.wait()

    async def _deliver(
        self,
        event: Event,
        history: Callable[[Event], Awaitable[Sequence[Event]]],
        on_change: Callable[[], None],
    ) -> bool:
        """False if it is worth another try."""
        if not self._is_owed(event):
            return True
        told, updates = event.id in self.delivered, await history(event)
        if not (told or any(map(self._is_large_enough, updates))):
            return True
        if self.config.format == "cap":
            event, content = alerted_updates(updates)[-1], cap_alert(updates, self._cap_sender)
            if self.delivered.get(event.id, 0) >= event.update:
                return True
        else:
            content = msgspec.json.encode(event)

        self._remember(event.id, self.delivered.get(event.id, 0), on_change)
        failure = await self._post("event", f"{event.id}-{event.update}", content, event.exercise)
        if failure is None:
            self._remember(event.id, event.update, on_change)
            return True
        # A refusal may be a key that has run out. No later update would make up for a withdrawal.
        return failure.refused and not (told and event.status in ("withdrawn", "merged"))

    def _is_owed(self, event: Event) -> bool:
        last_word = event.id in self.delivered and event.status != "active"
        age_ns = from_unix_ns(time.time_ns()) - parse_utc(event.issued or event.time)
        return (
            (self.config.exercises or not event.exercise)
            and age_ns < (_LAST_WORD_PATIENCE_S if last_word else _PATIENCE_S) * SECOND_NS
            and event.update > self.delivered.get(event.id, 0)
        )

    def _is_large_enough(self, event: Event) -> bool:
        least, magnitude = self.config.min_magnitude, largest_magnitude(event)
        return least is None or (magnitude is not None and magnitude >= least)

    def _remember(self, event_id: str, update: int, on_change: Callable[[], None]) -> None:
        self.delivered[event_id] = update
        for oldest in list(self.delivered)[:-_MOST_REMEMBERED]:
            del self.delivered[oldest]
        on_change()

    async def send_notice(self, notice: Notice) -> Failure | None:
        """One try: a late heartbeat would say that all was well when it was not."""
        key = f"{notice.type}-{notice.issued}"
        if self.config.format == "cap":
            found = [*notice.problems, *notice.warnings]
            note = "; ".join([f"{notice.type}: the service is {notice.status}", *found])
            status = "Test" if notice.type == "test" else "System"
            lead = "EXERCISE " * notice.exercise
            content = cap_notice(key, self._cap_sender, notice.issued, status, lead + note)
        else:
            content = msgspec.json.encode(notice)
        failure = await self._post(notice.type, key, content, notice.exercise)
        if failure is None:  # the receiver is back, so nothing need wait out its pause
            for waiting in self._waiting.values():
                waiting.due_s = 0.0
            self._woken.set()
        return failure

    async def _post(self, kind: str, key: str, content: bytes, exercise: bool) -> Failure | None:
        headers = {
            "Content-Type": CAP_MEDIA if self.config.format == "cap" else "application/json",
            "Idempotency-Key": key,
            "Groundshift-Message": kind,
        } | ({"Groundshift-Exercise": "true"} if exercise else {})
        # A receiver that takes heartbeats and refuses events is not well, nor the reverse.
        url, part = self.config.url.get_secret_value(), f"{self.name} {kind}"
        try:
            async with (
                asyncio.timeout(TIMEOUT_S),
                self._client.stream("POST", url, content=content, headers=headers) as reply,
            ):
                reply.raise_for_status()
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
            cause = describe_failure(error)
            if kind != "test":  # whoever asked for a test gets its result
                self._problems.report(part, f"{self.name} fails: {cause}")
            status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else 500
            return Failure(cause, refused=status < 500 and status not in _WORTH_REPEATING)
        self._problems.clear(part)
        if kind == "test":  # else the next earthquake would be the only way to clear it
            self._problems.clear(f"{self.name} event")
        return None
