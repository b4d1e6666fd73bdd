"""What is wrong with the whole deployment, as the health routes give it."""

import asyncio
from typing import Final

from groundshift.api.backend import Backend
from groundshift.store.connection import AWAY, describe
from groundshift.store.health import Finding, Part, examine
from groundshift.store.status import read_processes

# Kubernetes gives a probe a second, and must not restart the API because Redis is slow.
_PROBE_WITHIN_S: Final = 0.4
# The probes need no token, so they name no station, path or webhook.
_PUBLIC_WORDS: Final[dict[Part, str]] = {
    "redis": "Redis cannot be used",
    "stations": "too few stations give good, prompt samples",
    "process": "a process reports a problem; see /v1/health",
}


async def findings(backend: Backend) -> list[Finding]:
    try:
        processes = await read_processes(backend.redis)
        stations = (await backend.directory.listing()).stations
    except AWAY as error:
        return [Finding("redis", describe(error))]
    return examine(list(stations.values()), processes)


async def public_problems(backend: Backend) -> list[str]:
    try:
        async with asyncio.timeout(_PROBE_WITHIN_S):
            found = await findings(backend)
    except TimeoutError:
        return ["Redis is slow to answer"]
    texts = (_PUBLIC_WORDS.get(each.part, each.text) for each in found if each.failing)
    return list(dict.fromkeys(texts))
