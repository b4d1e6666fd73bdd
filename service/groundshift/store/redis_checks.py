"""Whether a Redis can do what the service needs and, where it cannot, what to change.

Commands are tried in a transaction that is never run. Redis checks rights, names and its own state
as it queues each one, so nothing is stored and no subscriber hears anything.
"""

import asyncio
import contextlib
import logging
import math
import time
from typing import Any, Final, Literal, NamedTuple, NoReturn

from redis import exceptions
from redis.asyncio import Redis

from groundshift.store import keys
from groundshift.store.connection import AWAY, NO_CLUSTER, describe, is_full
from groundshift.store.events import EVENTS_CHANNEL

# Whole categories, so that a later release need not ask for more.
ACL_RULES: Final = (
    "~groundshift:* &groundshift:* +@read +@write +@pubsub +@scripting +@transaction +@connection "
    "-@dangerous +info +time"
)
OLDEST_VERSION: Final = 7

# Rights change seldom, and a check costs a connection; a fault that is mended should clear soon.
_RECHECK_S: Final = 10.0
_RECHECK_FAULT_S: Final = 1.0

# Every command that the roles and their scripts use. K is a key, and D a digest.
_COMMANDS: Final = (
    *("PING", "TIME", "EVAL return 0", "EVALSHA D 0", "DEL K", "EXISTS K", "EXPIRE K 1"),
    *("PEXPIRE K 1", "PTTL K", "GET K", "MGET K", "SET K 1", "SETNX K 1", "INCR K", "INCRBY K 1"),
    *("HGET K 1", "HMGET K 1", "HGETALL K", "HVALS K", "HSET K 1 1", "HSETNX K 1 1", "HDEL K 1"),
    *("SADD K 1", "SREM K 1", "SMEMBERS K", "RPUSH K 1", "LRANGE K 0 1", "BLPOP K 1"),
    *("ZADD K 1 1", "ZRANGE K 0 1", "ZREMRANGEBYRANK K 0 1", "XADD K * 1 1", "XDEL K 1"),
    *("XRANGE K - +", "XREVRANGE K + -", "XREAD STREAMS K 0", "XTRIM K MAXLEN 1"),
)
_WORDS: Final = {"K": keys.LIVE + "check", "D": "0" * 40}
# A rule for single names would fail the next station that is added, so `?` stands for any name.
_CHANNELS: Final = (keys.SAMPLES_CHANNEL + "?", EVENTS_CHANNEL)
_KEYS: Final = (keys.PREFIX + "?", keys.CHECKPOINT + "?")

_log = logging.getLogger(__name__)


class Finding(NamedTuple):
    # stops: the service cannot do its job. harms: it runs, and loses or holds back data.
    weight: Literal["stops", "harms", "note"]
    text: str


async def examine(redis: Redis) -> list[Finding]:
    """Empty if all is well. Raises one of AWAY if Redis cannot be asked."""
    pool: Any = redis.connection_pool
    connection = await pool.get_connection()

    async def ask(*words: str) -> Any:
        """A refusal is returned like any other reply."""
        await connection.send_command(*words)
        try:
            return await connection.read_response()
        except exceptions.ResponseError as error:
            return error

    try:
        if unfit := _unfit_server(await ask("HELLO", "2")):
            return [Finding("stops", unfit)]
        findings = _eviction(await ask("INFO", "memory"))
        return _refusals(await _try_commands(ask)) + findings
    finally:
        await connection.disconnect(nowait=True)  # and the transaction goes with it
        await pool.release(connection)


def _unfit_server(hello: Any) -> str | None:
    """HELLO needs no rights, unlike INFO. A proxy may not know it, and is judged by the rest."""
    if not isinstance(hello, list):
        return None
    server = dict(zip(hello[::2], hello[1::2], strict=False))
    version = server.get(b"version", b"").decode()
    if server.get(b"mode") == b"cluster":
        return NO_CLUSTER
    if server.get(b"mode") == b"sentinel":
        return "redis.url names a Sentinel; list it in redis.sentinels, and name the master in url"
    if (major := version.partition(".")[0]).isdigit() and int(major) < OLDEST_VERSION:
        return f"Redis is at version {version}; upgrade it to {OLDEST_VERSION} or later"
    return None


def _eviction(info: Any) -> list[Finding]:
    text = info.decode(errors="replace") if isinstance(info, bytes) else ""
    memory = dict(line.partition(":")[::2] for line in text.splitlines())
    policy, mend = memory.get("maxmemory_policy"), "set maxmemory-policy to noeviction"
    if policy is None:
        return [Finding("note", f"Redis does not show its memory policy; allow +info, and {mend}")]
    if policy == "noeviction":
        return []
    unbounded = memory.get("maxmemory") == "0"
    when = "once it has a maxmemory and is full" if unbounded else "when it is full"
    cause = f"Redis evicts keys ({policy}), so {when} it drops checkpoints and samples unseen"
    return [Finding("note" if unbounded else "harms", f"{cause}; {mend}")]


async def _try_commands(ask: Any) -> list[tuple[str, Exception]]:
    """Each command that was refused, and why."""
    opening = [(name, await ask(name)) for name in ("MULTI", "EXEC", "MULTI")]
    if isinstance(opening[-1][1], Exception):  # what follows would be run
        return opening[-1:]
    trials = [[_WORDS.get(word, word) for word in line.split()] for line in _COMMANDS]
    trials += [["SET", key, "1"] for key in _KEYS]
    trials += [["PUBLISH", channel, "1"] for channel in _CHANNELS]
    trials.append(["SUBSCRIBE", EVENTS_CHANNEL])
    replies = opening + [(words[0], await ask(*words)) for words in trials]
    return [(name, reply) for name, reply in replies if isinstance(reply, Exception)]


def _refusals(refused: list[tuple[str, Exception]]) -> list[Finding]:
    rules: list[str] = []
    unknown: list[str] = []
    findings: list[Finding] = []
    for name, error in refused:
        if isinstance(error, exceptions.NoPermissionError) or "NOPERM" in str(error):
            rules.append(_lacking_rule(name, str(error)))
        elif "unknown command" in str(error):
            unknown.append(name)
        else:
            # The roles get over a full Redis themselves, and say so while it lasts.
            findings.append(Finding("harms" if is_full(error) else "stops", describe(error)))
    if unknown:
        names = ", ".join(dict.fromkeys(unknown))
        findings.append(Finding("stops", f"Redis has no {names}; undo any rename-command"))
    if rules:
        lacking = " ".join(dict.fromkeys(rules))
        advice = f"the Redis user lacks {lacking}; give it these rules with ACL SETUSER: "
        findings.append(Finding("stops", advice + ACL_RULES))
    return list(dict.fromkeys(findings))


def _lacking_rule(command: str, refusal: str) -> str:
    reason = refusal.partition("permissions to")[2]
    if reason.lstrip().startswith("run"):
        return f"+{command.lower()}"
    return "&groundshift:*" if command in ("PUBLISH", "SUBSCRIBE") else "~groundshift:*"


class RedisWatch:
    """A running process's view of the same. It logs each finding once."""

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._findings: list[Finding] | None = None
        self._due_s = -math.inf
        self._lock = asyncio.Lock()

    def said(self, *weights: str) -> list[str]:
        return [each.text for each in self._findings or () if each.weight in weights]

    @property
    def passed(self) -> bool:
        """False until the first check. While Redis is away, as it last was."""
        return self._findings is not None and not self.said("stops")

    async def obstacle(self) -> str | None:
        """What stops the service, as of at most some seconds ago. Raises one of AWAY."""
        async with self._lock:
            if time.monotonic() >= self._due_s:
                before, stopped = self.said("stops", "harms"), self.said("stops")
                self._findings = await examine(self._redis)
                self._due_s = time.monotonic() + (_RECHECK_S if self.passed else _RECHECK_FAULT_S)
                for text in self.said("stops", "harms"):
                    if text not in before:
                        _log.warning("%s", text)
                if stopped and self.passed:
                    _log.warning("Redis allows all that is needed again")
        return "; ".join(self.said("stops")) or None

    async def run(self) -> NoReturn:
        while True:
            with contextlib.suppress(*AWAY):
                await self.obstacle()
            await asyncio.sleep(_RECHECK_FAULT_S)
