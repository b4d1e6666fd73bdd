"""Running coroutines side by side."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Iterable, Sequence
from typing import Any, TypeVar

_Result = TypeVar("_Result")


async def first_of(*work: Awaitable[_Result]) -> _Result:
    """The outcome of whichever ends first. The others are cancelled and awaited."""
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task in done).result()
    finally:
        await cancel_all(tasks)


async def cancel_all(tasks: Sequence[asyncio.Future[Any]]) -> None:
    # Again if need be: before Python 3.12, `wait_for` can swallow a cancellation.
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=0.5)
    await asyncio.gather(*tasks, return_exceptions=True)


async def in_turns(parts: Iterable[_Result]) -> AsyncIterator[_Result]:
    """Make a long reply part by part, and let the live feed run in between."""
    for part in parts:
        yield part
        await asyncio.sleep(0)
