"""Posts event updates to an address of the user's choice."""

import asyncio
import time
from dataclasses import dataclass
from typing import Final, NoReturn

import httpx
import msgspec

from groundshift.quake.event import Event
from groundshift.roles.analyst.problems import Problems
from groundshift.roles.analyst.web import describe_failure, web_client

_FIRST_PAUSE_S: Final = 0.5
_LONGEST_PAUSE_S: Final = 30.0
_PATIENCE_S: Final = 3600.0
_MOST_WAITING: Final = 1000
_WORTH_REPEATING: Final = (408, 425, 429)  # besides the server's own errors


@dataclass(frozen=True, slots=True)
class _Pending:
    event: Event
    queued_s: float


class Webhook:
    """Each update is complete, so a newer one replaces an older one that is still waiting."""

    def __init__(self, url: str, problems: Problems) -> None:
        self._url, self._problems = url, problems
        self._waiting: dict[str, _Pending] = {}
        self._written = asyncio.Event()

    def send(self, event: Event) -> None:
        self._waiting[event.id] = _Pending(event, time.monotonic())
        if len(self._waiting) > _MOST_WAITING:
            del self._waiting[next(iter(self._waiting))]
        self._written.set()

    async def run(self) -> NoReturn:
        pause_s = _FIRST_PAUSE_S
        async with web_client() as client:
            while True:
                if not self._waiting:
                    self._written.clear()
                    await self._written.wait()
                pending = self._waiting.pop(next(iter(self._waiting)))
                if await self._post(client, pending.event):
                    pause_s = _FIRST_PAUSE_S
                    continue
                if time.monotonic() - pending.queued_s < _PATIENCE_S:
                    self._waiting.setdefault(pending.event.id, pending)
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _post(self, client: httpx.AsyncClient, event: Event) -> bool:
        """False if it is worth another try."""
        headers = {
            "Content-Type": "application/json",
            "Idempotency-Key": f"{event.id}-{event.update}",
        }
        content = msgspec.json.encode(event)
        try:
            async with (
                asyncio.timeout(_LONGEST_PAUSE_S),
                client.stream("POST", self._url, content=content, headers=headers) as reply,
            ):
                reply.raise_for_status()
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
            self._problems.report("webhook", f"the webhook fails: {describe_failure(error)}")
            status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else 500
            return status < 500 and status not in _WORTH_REPEATING
        self._problems.clear("webhook")
        return True
