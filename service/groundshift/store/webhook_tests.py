"""The API asks the active analyst to send each webhook a test message, and waits for the result."""

import math
import secrets
from typing import Any, Final

import msgspec
from redis.asyncio import Redis

from groundshift.store import keys
from groundshift.store.connection import LONGEST_WAIT_S
from groundshift.store.requests import NoAnswer

_ASKED: Final = keys.LIVE + "webhook-tests"  # a list of request ids
_ANSWER_WITHIN_S: Final = 15  # a webhook may take 10 s to fail


class WebhookResult(msgspec.Struct):
    name: str
    delivered: bool
    problem: str | None = None


async def ask_for_test(redis: Redis) -> list[WebhookResult]:
    request, client = secrets.token_hex(8), _untyped(redis)
    await client.pipeline().rpush(_ASKED, request).expire(_ASKED, _ANSWER_WITHIN_S).execute()
    for _ in range(math.ceil(_ANSWER_WITHIN_S / LONGEST_WAIT_S)):
        if reply := await client.blpop([keys.REPLY + request], LONGEST_WAIT_S):
            return msgspec.json.decode(reply[1], type=list[WebhookResult])
    raise NoAnswer("the analyst does not answer; see /v1/health")


async def next_test(redis: Redis) -> str | None:
    """The id of a request, or None after a wait."""
    asked = await _untyped(redis).blpop([_ASKED], LONGEST_WAIT_S)
    return str(asked[1].decode()) if asked else None


async def answer_test(redis: Redis, request: str, results: list[WebhookResult]) -> None:
    key, content = keys.REPLY + request, msgspec.json.encode(results)
    await _untyped(redis).pipeline().rpush(key, content).expire(key, _ANSWER_WITHIN_S).execute()


def _untyped(redis: Redis) -> Any:
    """redis-py types each reply as a value or an awaitable."""
    return redis
