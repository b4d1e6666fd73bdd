"""Tells all webhooks: of events, that the service is alive, and on request that they work."""

import asyncio
import contextlib
import functools
from collections.abc import Sequence
from typing import Final, NoReturn

from redis.asyncio import Redis

from groundshift.config.schema import AnalystConfig, Config, WebhookConfig
from groundshift.quake.event import Event
from groundshift.roles.analyst.issuing import now_utc
from groundshift.roles.analyst.problems import Problems
from groundshift.roles.analyst.web import web_client
from groundshift.roles.analyst.webhook import Notice, Webhook, ledger_key
from groundshift.store.analyst_notes import Note
from groundshift.store.connection import AWAY, describe
from groundshift.store.events import KEPT_EVENTS, EventStore
from groundshift.store.health import Condition, Finding, examine
from groundshift.store.status import read_processes, read_statuses
from groundshift.store.webhook_tests import WebhookResult, answer_test, next_test

_RETRY_S: Final = 1.0
_KEPT_HISTORIES: Final = 40  # twice the events that can run at once; the rest are read again
_SETTLING_S: Final = 10.0  # before the first heartbeat, so that a start is not reported as a fault

Ledger = dict[str, dict[str, int]]  # by webhook and event, the update that has arrived


def named_webhooks(config: AnalystConfig) -> dict[str, WebhookConfig]:
    """By the words for each in a log or a problem, which hold no part of its address."""
    named = {
        f"webhook {each.name or f'number {number}'}": each
        for number, each in enumerate(config.webhooks, 1)
    }
    if config.webhook_url:  # its receiver expects nothing but events
        return {"the webhook": WebhookConfig(url=config.webhook_url, heartbeat_s=0)} | named
    return named


class Alerts:
    """What is still to be sent is what the stored events hold beyond the stored ledger.

    So a crash at any moment may repeat a message, but cannot lose one.
    """

    def __init__(self, config: Config, redis: Redis, store: EventStore, problems: Problems) -> None:
        self._config, self._redis, self._store = config, redis, store
        self._client = web_client()
        self._webhooks = [
            Webhook(each, name, config.analyst.cap_sender, self._client, problems)
            for name, each in named_webhooks(config.analyst).items()
        ]
        self._ledger = Note(redis, config.data_dir, "deliveries", Ledger)
        self._histories: dict[str, dict[int, Event]] = {}
        self._read: set[str] = set()

    def send(self, event: Event) -> None:
        self._histories[event.id] = self._histories.pop(event.id, {}) | {event.update: event}
        for old in list(self._histories)[:-_KEPT_HISTORIES]:
            del self._histories[old]
            self._read.discard(old)
        for webhook in self._webhooks:
            webhook.offer(event)

    async def run(self) -> None:
        ledger = await self._ledger.read() or {}
        async with self._client, asyncio.TaskGroup() as group:
            for webhook in self._webhooks:
                webhook.delivered = dict(ledger.get(ledger_key(webhook.config), {}))
                group.create_task(webhook.run(self._history, self._write_ledger))
                if webhook.config.heartbeat_s:
                    group.create_task(self._beat(webhook))
            for work in (self._ledger.keep, self._resend, self._answer_tests):
                group.create_task(work())

    def _write_ledger(self) -> None:
        self._ledger.write({ledger_key(each.config): each.delivered for each in self._webhooks})

    async def _resend(self) -> None:
        while True:
            try:
                events = await self._store.latest(limit=100 * KEPT_EVENTS)
                break
            except AWAY:
                await asyncio.sleep(_RETRY_S)
        for webhook in self._webhooks:
            for event in events:
                if event.issued:  # else it is of a release that kept no ledger, and was sent
                    webhook.offer(event)

    async def _history(self, event: Event) -> Sequence[Event]:
        """From memory while the event runs, so that an outage of Redis delays no alert."""
        known = self._histories.setdefault(event.id, {})
        if 1 not in known and event.id not in self._read:
            with contextlib.suppress(*AWAY):
                known = {each.update: each for each in await self._store.updates(event.id)}
            known = self._histories[event.id] = known | self._histories.get(event.id, {})
            self._read.add(event.id)
        return [*(known[number] for number in sorted(known) if number < event.update), event]

    async def _beat(self, webhook: Webhook) -> NoReturn:
        await asyncio.sleep(min(webhook.config.heartbeat_s, _SETTLING_S))
        while True:
            await webhook.send_notice(await self._notice("heartbeat"))
            await asyncio.sleep(max(webhook.config.heartbeat_s, _RETRY_S))

    async def _answer_tests(self) -> NoReturn:
        while True:
            try:
                if request := await next_test(self._redis):
                    test = functools.partial(_test, await self._notice("test"))
                    results = await asyncio.gather(*map(test, self._webhooks))
                    await answer_test(self._redis, request, results)
            except AWAY:
                await asyncio.sleep(_RETRY_S)

    async def _notice(self, kind: str) -> Notice:
        try:
            findings = examine(await read_statuses(self._redis), await read_processes(self._redis))
        except AWAY as error:
            findings = [Finding("redis", describe(error))]
        condition = Condition.of(findings)
        return Notice(
            type=kind,
            issued=now_utc(),
            exercise=self._config.exercise,
            status=condition.status,
            problems=condition.problems,
            warnings=condition.warnings,
        )


async def _test(notice: Notice, webhook: Webhook) -> WebhookResult:
    failure = await webhook.send_notice(notice)
    return WebhookResult(webhook.name, failure is None, failure.cause if failure else None)
