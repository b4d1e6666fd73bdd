"""Reaching Redis, directly or through Sentinel, and saying in plain words why not."""

import asyncio
import hashlib
from collections.abc import Sequence
from typing import Any, Final

from redis import exceptions
from redis.asyncio import Redis, Sentinel
from redis.asyncio.connection import AbstractConnection, parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import MasterNotFoundError
from redis.backoff import NoBackoff

AWAY: Final = (exceptions.RedisError, OSError)
# Shorter than a lease, so that a dead link is noticed and replaced before the lease runs out.
TIMEOUT_S: Final = 3.0
LONGEST_WAIT_S: Final = 1.0  # of one blocking read
NO_CLUSTER: Final = (
    "Redis is in cluster mode, which is not supported; use one with cluster-enabled no, "
    "and Sentinel for fail-over"
)


class _Cancellable(AbstractConnection):
    """redis-py sends under `wait_for`, which in Python 3.11 can swallow a cancellation."""

    async def send_packed_command(self, *arguments: Any, **options: Any) -> None:
        task = asyncio.current_task()
        requests = task.cancelling() if task else 0
        await super().send_packed_command(*arguments, **options)
        if task and task.cancelling() > requests:
            await self.disconnect(nowait=True)  # the reply must not reach the next command
            raise asyncio.CancelledError


def connect(url: str, sentinels: Sequence[tuple[str, int]] = ()) -> Redis:
    """A client that connects on first use. With sentinels, the URL's host is the master's name."""
    options: dict[str, Any] = {
        "protocol": 2,
        "socket_timeout": TIMEOUT_S,
        "socket_connect_timeout": TIMEOUT_S,
        "max_connections": 4096,
        # One more try replaces a pooled connection that has died. Every write may be repeated.
        "retry": Retry(NoBackoff(), 1, (exceptions.ConnectionError,)),
    }
    client = (
        _via_sentinels(url, sentinels, options) if sentinels else Redis.from_url(url, **options)
    )
    pool: Any = client.connection_pool
    pool.connection_class = type("Connection", (pool.connection_class, _Cancellable), {})
    return client


def _via_sentinels(
    url: str, sentinels: Sequence[tuple[str, int]], options: dict[str, Any]
) -> Redis:
    address: dict[str, Any] = dict(parse_url(url))
    link: dict[str, Any] = {"protocol": 2, "ssl": url.startswith("rediss:")}
    link |= {key: value for key, value in address.items() if key.startswith("ssl_")}
    link |= {"socket_timeout": 1.0, "socket_connect_timeout": 1.0, "retry": Retry(NoBackoff(), 0)}
    link["username"] = address.pop("sentinel_username", None)
    link["password"] = address.pop("sentinel_password", None)
    for key in ("host", "port", "connection_class"):
        address.pop(key, None)
    # The parser lowers a host's case, which matters in a master's name.
    master = url.partition("://")[2].rpartition("@")[2].split("/")[0].split("?")[0]
    sentinel = Sentinel(sentinels, sentinel_kwargs=link)
    client: Redis = sentinel.master_for(master, ssl=link["ssl"], **options, **address)
    return client


def is_full(error: BaseException) -> bool:
    return isinstance(error, exceptions.OutOfMemoryError) or "maxmemory" in str(error)


def describe(error: BaseException) -> str:
    if is_full(error):
        return "Redis is full: raise its maxmemory or lower redis.history_s"
    if isinstance(error, exceptions.AuthenticationError):
        return "Redis refused the password"
    if isinstance(error, MasterNotFoundError) and "AuthenticationError" in str(error):
        return "the sentinels refused the login; set sentinel_username and sentinel_password"
    if isinstance(error, MasterNotFoundError) and "NoPermissionError" in str(error):
        return "the sentinels' user may not ask for the master; give it +sentinel|masters"
    if isinstance(error, exceptions.ClusterError | exceptions.AskError):
        return NO_CLUSTER
    if isinstance(error, exceptions.ReadOnlyError):
        return "Redis is a read-only replica; name the master in redis.url, or use Sentinel"
    if isinstance(error, exceptions.ResponseError):
        return f"Redis refuses to store data ({str(error).partition(' script:')[0]})"
    return "Redis cannot be reached"


async def command(redis: Redis, *words: Any) -> Any:
    """One command. redis-py types each reply as a value or an awaitable, which helps nobody."""
    client: Any = redis
    return await client.execute_command(*words)


class Script:
    """Lua that runs in Redis as one step. `$NAME` in it stands for a value given here."""

    def __init__(self, source: str, **constants: str | int) -> None:
        for name in sorted(constants, key=len, reverse=True):
            source = source.replace(f"${name}", repr(constants[name]))
        self._source = source
        self._digest = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()

    async def __call__(self, redis: Redis, *arguments: Any) -> Any:
        try:
            return await command(redis, "EVALSHA", self._digest, 0, *arguments)
        except exceptions.NoScriptError:
            return await command(redis, "EVAL", self._source, 0, *arguments)
