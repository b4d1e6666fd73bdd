"""Casters for tests that run commands."""

import asyncio
import contextlib
import json
import subprocess
import sys
import threading

from groundshift_streams.ntrip.caster import Caster


@contextlib.contextmanager
def replaying(*arguments):
    """Gives the process, and what it announces: port, date and urls."""
    command = [sys.executable, "-m", "groundshift", "replay", "--port", "0", "--json"]
    with subprocess.Popen([*command, *map(str, arguments)], stdout=subprocess.PIPE) as process:
        try:
            yield process, json.loads(process.stdout.readline())
        finally:
            process.kill()


@contextlib.contextmanager
def casting(mounts, password, greetings=None, port=0, tls=None):
    """A caster in a thread, for the user `me`. Gives its URL."""
    caster = Caster(mounts, port=port, credentials=("me", password), tls=tls)
    for name, data in (greetings or {}).items():
        caster.set_greeting(name, data)
    loop = asyncio.new_event_loop()
    loop.run_until_complete(caster.start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield f"ntrip{'s' * bool(tls)}://me:{password}@127.0.0.1:{caster.port}"
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.run_until_complete(caster.close())
        loop.close()
