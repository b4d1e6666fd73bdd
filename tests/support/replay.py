"""`groundshift replay` as a process of its own."""

import contextlib
import json
import subprocess
import sys


@contextlib.contextmanager
def replaying(*arguments):
    """Gives the process, and what it announces: port, date and urls."""
    command = [sys.executable, "-m", "groundshift", "replay", "--port", "0", "--json"]
    with subprocess.Popen([*command, *map(str, arguments)], stdout=subprocess.PIPE) as process:
        try:
            yield process, json.loads(process.stdout.readline())
        finally:
            process.kill()
