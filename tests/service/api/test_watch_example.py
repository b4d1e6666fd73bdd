import re
import subprocess
import sys

from tests.service.api.harness import at, event
from tests.support.data import ROOT


def test_example_watch_network(api):
    api.publish(range(3))
    command = [sys.executable, ROOT / "examples" / "watch_network.py", api.url, at(1)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        try:
            assert re.match(rf"{at(2)} \w+: \d\.\d+ m", example.stdout.readline())
            api.run(api.events.publish(event(5, magnitude=7.5)))
            assert any("quake1: magnitude 7.5" in line for line in example.stdout)
        finally:
            example.terminate()
