"""Runs inversions in a process of their own, so that they never delay the 1 Hz path."""

import asyncio
import contextlib
import os
import pickle
import sys
from typing import Final

from groundshift.quake.slip.model import SlipModel, decode_model, encode_model
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.tracking.slip_jobs import SlipJob

_LONGEST_S: Final = 180.0
_LONGEST_REPLY_BYTES: Final = 64 * 2**20
_NICENESS: Final = 5


class InversionFailed(Exception):
    """The process died or hung. The next job starts another."""


class Inverter:
    """The process is started on demand. It ends with its input, so also if we are killed."""

    def __init__(self, settings: SlipSettings) -> None:
        self._settings = settings
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()

    async def run(self, job: SlipJob) -> SlipModel | None:
        async with self._turn:
            try:
                reply = await asyncio.wait_for(self._ask(job), _LONGEST_S)
            except (OSError, asyncio.IncompleteReadError) as error:
                await self.close()
                raise InversionFailed from error
        return decode_model(reply) if reply.strip() else None

    async def _ask(self, job: SlipJob) -> bytes:
        if self._process is None:
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", __name__),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                limit=_LONGEST_REPLY_BYTES,
                start_new_session=True,  # a Ctrl-C is for the service to handle
            )
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(pickle.dumps((job, self._settings)))
        await self._process.stdin.drain()
        return await self._process.stdout.readuntil(b"\n")

    async def close(self) -> None:
        if process := self._process:
            self._process = None
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


def _serve() -> None:
    os.nice(_NICENESS)
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # libraries may print
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            job, settings = pickle.load(sys.stdin.buffer)
            model = job.run(settings)
            replies.write((encode_model(model) if model else b"") + b"\n")
            replies.flush()


if __name__ == "__main__":
    _serve()
