"""`serve` on a folder that a release has left, with the streams going on after a short stop."""

import contextlib
import json
import re
import tarfile
from types import SimpleNamespace

import msgspec

from groundshift.simulate.streams import EPHEMERIDES
from tests.support.on_air import OnAir, scenario_of
from tests.support.service import RedisSubscriber, running_service, wait_for


class _RecordedNetwork:
    """In the simulator's place, it gives the seconds that were stored with the folder."""

    def __init__(self, path):
        stored = msgspec.msgpack.decode(path.read_bytes())
        self.mountpoints, self.seconds = stored["mountpoints"], stored["seconds"]
        self._ephemerides = stored["ephemerides"]

    def greeting(self, mountpoint):
        return self._ephemerides if mountpoint == EPHEMERIDES else b""

    def advance(self, _seconds):
        return self.seconds.pop(0)


def _has_ephemerides(service):
    processes = service.get("/v1/processes")["processes"]
    streams = [stream for process in processes for stream in process["streams"]]
    return any(stream["frames"] for stream in streams if stream["kind"] == "ephemerides")


def _epochs(service, name):
    return service.station(name).get("counts", {}).get("epochs")


@contextlib.contextmanager
def taken_over(sample, folder):
    """Gives the service once the streams have ended, and what the release had answered."""
    with tarfile.open(sample) as archive:
        archive.extractall(folder, filter="data")
    replies = json.loads((folder / "replies.json").read_text())
    network = _RecordedNetwork(folder / "onward.msgpack")
    names = list(dict.fromkeys(series.split()[0] for series in replies["samples"]))
    seconds = len(network.seconds)
    with OnAir(scenario_of(names)) as air:
        air.network = network
        # Those in the folder expire hours after it was written.
        air.caster.set_greeting(EPHEMERIDES, network.greeting(EPHEMERIDES))
        old_config = (folder / "groundshift.toml").read_text()
        config = re.sub(r'ntrip://[^"]+/(\w+)', lambda url: air.caster.url(url[1]), old_config)
        with running_service(folder, config) as service:
            air.wait_for_listeners()
            wait_for(lambda: _has_ephemerides(service))
            with RedisSubscriber(service.redis()) as subscriber:
                air.play(seconds, speed=40)
                wait_for(
                    lambda: all(_epochs(service, name) == seconds for name in names),
                    explain=lambda: service.get("/v1/stations"),
                )
            yield SimpleNamespace(
                service=service, replies=replies, seconds=seconds, published=subscriber.samples
            )
