"""Has `serve` live through a simulated earthquake, and packs the folder that it leaves.

Run it in a checkout of a release: python -m tests.compatibility.write_folder folder-COMMIT.tar.xz
A sample is never written again; a later release adds one of its own. Beside the folder lie what
that release answered, and how the streams go on, so that a changed simulator changes no test.
"""

import json
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import msgspec

from groundshift.simulate.rupture import Rupture
from groundshift.simulate.streams import EPHEMERIDES
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from tests.support.on_air import OnAir, scenario_of
from tests.support.service import RedisSubscriber, running_service, wait_for

NAMES = ("AAAA", "BBBB", "CCCC", "DDDD", "EEEE", "FFFF", "0550")
METHODS = ("tpp", "variometric", "ppp")
ORIGIN_S, STOP_S, PAUSE_S, ONWARD_S = 70, 250, 15, 30


def _scenario():
    still = scenario_of(NAMES, radius_km=45, systems="GE")
    rupture = Rupture(still.start_ns + ORIGIN_S * SECOND_NS, 140.0, 37.0, 10, 7.2, 30, 50, 80)
    return replace(still, motion=rupture.waveforms(still.stations))


def _replies(service, start):
    (event,) = service.get("/v1/events")["events"]
    samples = {
        f"{name} {method}": service.get(
            f"/v1/stations/{name}/displacement", start=start, method=method
        )["samples"]
        for name in NAMES
        for method in METHODS
    }
    return {
        "samples": samples,
        "updates": service.get(f"/v1/events/{event['id']}/updates")["updates"],
        "files": service.get(f"/v1/events/{event['id']}/files")["files"],
    }


def write(folder):
    scenario = _scenario()
    with OnAir(scenario) as air:
        # The last station is given no position, so its estimate has to be carried over too.
        config = air.config(f"methods = {json.dumps(METHODS)}").rpartition("position =")[0]
        with running_service(folder, config) as service:
            air.wait_for_listeners()
            with RedisSubscriber(service.redis()) as subscriber:
                air.play(10, speed=5)
                for _ in range(10, STOP_S, 10):
                    air.play(10, speed=20)
                    air.wait_until_heard(subscriber)
                events = subscriber.events
                wait_for(lambda: any(event["slip"] for event in events), 20, lambda: events[-1:])
            replies = _replies(service, format_utc(scenario.start_ns))
        for _ in range(PAUSE_S):
            air.network.advance(1)
        onward = {
            "mountpoints": air.network.mountpoints,
            "ephemerides": air.network.greeting(EPHEMERIDES),
            "seconds": [air.network.advance(1) for _ in range(ONWARD_S)],
        }
    (folder / "serve.log").unlink()
    (folder / "replies.json").write_text(json.dumps(replies))
    (folder / "onward.msgpack").write_bytes(msgspec.msgpack.encode(onward))


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch))
        with tarfile.open(sys.argv[1], "x:xz") as sample:
            sample.add(scratch, ".", filter=_anonymous)
