"""This process's one reading of the samples and events in Redis, passed on to all subscribers."""

import asyncio
import contextlib
import time
from collections.abc import Iterator
from typing import Any, Final

import msgspec
from redis.asyncio import Redis

from groundshift.api.fanout import Selection, Subscriber, Tick
from groundshift.quake.event import Event
from groundshift.store.connection import AWAY, LONGEST_WAIT_S
from groundshift.store.events import EVENTS_CHANNEL, EventStore
from groundshift.store.feed import BATCHES_KEPT_S, Follower
from groundshift.store.samples import SampleBatch

_RETRY_S: Final = 0.25
# Pub/sub forgets what it could not deliver, so the stored events are compared this often.
_EVENT_CHECK_S: Final = 5.0

_decode_event: Final = msgspec.json.Decoder(Event).decode


class Hub:
    def __init__(self, redis: Redis) -> None:
        self.subscribers: set[Subscriber] = set()
        self.following = asyncio.Event()  # set while every new sample reaches the subscribers
        self.samples = 0
        self.dropped_subscribers = 0
        self._redis = redis
        self._events_known = asyncio.Event()
        self._announced: dict[str, int] = {}  # each event's newest update

    @contextlib.contextmanager
    def subscribe(self, selection: Selection) -> Iterator[Subscriber]:
        subscriber = Subscriber(selection)
        self.subscribers.add(subscriber)
        try:
            yield subscriber
        finally:
            self.subscribers.discard(subscriber)
            self.dropped_subscribers += subscriber.dropped_for is not None

    def dispatch(self, batch: SampleBatch, now_s: float) -> None:
        self.samples += len(batch.rows)
        if self.subscribers and len(batch.rows):
            tick = Tick(batch)
            for subscriber in self.subscribers:
                subscriber.offer(tick, now_s)

    async def follow_samples(self) -> None:
        """Run until cancelled. A short outage of Redis leaves no gap; a long one drops everyone."""
        await self._events_known.wait()
        follower = Follower(self._redis)
        heard_s = time.monotonic()
        while True:
            try:
                batch = await follower.read(LONGEST_WAIT_S if self.following.is_set() else 0)
            except AWAY:
                batch = None
            if time.monotonic() - heard_s > BATCHES_KEPT_S / 2:
                for subscriber in self.subscribers:
                    subscriber.drop("Redis was away")
            if batch is None:
                self.following.clear()
                await asyncio.sleep(_RETRY_S)
            else:
                self.following.set()
                heard_s = time.monotonic()
                self.dispatch(batch, heard_s)

    async def follow_events(self) -> None:
        """Run until cancelled."""
        while True:
            with contextlib.suppress(*AWAY):
                async with self._redis.pubsub(ignore_subscribe_messages=True) as channel:
                    await channel.subscribe(EVENTS_CHANNEL)
                    await self._relay_events(channel)
            await asyncio.sleep(_RETRY_S)

    async def _relay_events(self, channel: Any) -> None:
        """Returns when the channel has missed an update, and so may be dead."""
        while True:
            stored = await EventStore(self._redis).recent()
            if not self._events_known.is_set():
                self._announced = {event.id: event.update for event in stored}
                self._events_known.set()
            # What is waiting on the channel goes first, so that no update is skipped.
            await self._announce_for(channel, 0.0)
            if sum(map(self._announce, stored)):
                return
            await self._announce_for(channel, _EVENT_CHECK_S)

    async def _announce_for(self, channel: Any, duration_s: float) -> None:
        end_s = time.monotonic() + duration_s
        while True:
            wait_s = min(max(end_s - time.monotonic(), 0.001), LONGEST_WAIT_S)
            if message := await channel.get_message(timeout=wait_s):
                with contextlib.suppress(msgspec.DecodeError):  # anyone may publish on a channel
                    self._announce(_decode_event(message["data"]))
            elif time.monotonic() >= end_s:
                return

    def _announce(self, event: Event) -> bool:
        """Whether this update is news."""
        if event.update <= self._announced.get(event.id, 0):
            return False
        self._announced[event.id] = event.update
        for subscriber in self.subscribers:
            subscriber.offer_event(event)
        return True
