"""Questions that only a station's owner can answer, because they need the engine's memory."""

import math
import secrets
from typing import Any, Final

import msgspec
import numpy as np
from redis.asyncio import Redis

from groundshift.engine.solutions import Method
from groundshift.store import keys
from groundshift.store.connection import LONGEST_WAIT_S
from groundshift.store.notices import Request, post
from groundshift.store.packing import PACKED, fits, pack, unpack
from groundshift_streams.errors import InputError
from groundshift_streams.jit import Array

ANSWER_WITHIN_S: Final = 5.0


class NoAnswer(Exception):
    """The station's worker is away or too busy."""


class Answer(msgspec.Struct):
    refusal: str | None = None
    rows: bytes = b""
    details: dict[str, Any] = {}

    @classmethod
    def of_rows(cls, rows: Array) -> "Answer":
        return cls(rows=pack(rows[fits(rows)]).tobytes())


async def _ask(redis: Redis, request: Request) -> Answer:
    await post(redis, request)
    for _ in range(math.ceil(ANSWER_WITHIN_S / LONGEST_WAIT_S)):
        reply: Any = await redis.blpop([keys.REPLY + request.id], LONGEST_WAIT_S)
        if reply:
            answer = msgspec.msgpack.decode(reply[1], type=Answer)
            if answer.refusal:
                raise InputError(answer.refusal)
            return answer
    raise NoAnswer(f"the worker of {request.station} does not answer; try again shortly")


async def ask_anchored(
    redis: Redis,
    station: str,
    anchor_ns: int,
    start_ns: int,
    end_ns: int,
    method: Method = Method.TPP,
) -> Array:
    """The series solved anew from the anchor, as SOLUTION rows of station 0."""
    request = Request(secrets.token_hex(8), station, (anchor_ns, start_ns, end_ns), method)
    return unpack(np.frombuffer((await _ask(redis, request)).rows, PACKED))


async def ask_details(redis: Redis, station: str) -> dict[str, Any]:
    """The satellites in the station's `sky`, and what its `stream` has carried."""
    return (await _ask(redis, Request(secrets.token_hex(8), station))).details


async def reply(redis: Redis, request: Request, answer: Answer) -> None:
    key = keys.REPLY + request.id
    async with redis.pipeline() as pipeline:
        pipeline.rpush(key, msgspec.msgpack.encode(answer))
        pipeline.expire(key, 2 * round(ANSWER_WITHIN_S))
        await pipeline.execute()
