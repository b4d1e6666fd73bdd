"""From the command to a ready service: with no kernels compiled, and then with all."""

import os
import statistics

from benchmarks.speed.live import load_generator
from benchmarks.speed.service import Service

STATIONS = 10


def _start(folder, environment):
    with (
        load_generator(STATIONS, 1, folder / "sent.npy") as (_, port),
        Service(folder, port, STATIONS, environment=environment) as service,
    ):
        return service.ready_s, service.log.read_text()


def measure(folder, plan):
    environment = os.environ | {"GROUNDSHIFT_CACHE_DIR": str(folder / "cache")}
    cold_s, log = _start(folder, environment)
    warm_s = statistics.median(_start(folder, environment)[0] for _ in range(plan.repeats))
    return {"cold_s": cold_s, "announced": "compiling" in log.lower(), "warm_s": warm_s}
