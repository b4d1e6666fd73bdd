"""Days of a simulated network with random faults, through the real service as fast as it goes.

    python -m benchmarks.soak --days 7

The run crosses a GPS week rollover, and ends with an earthquake to show that the analyst still
listens. Exits with 1 if memory or file handles grow, a series wanders off, or an event is false.
"""

import argparse
import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from rich.progress import track

from groundshift.simulate.faults import random_faults
from groundshift.simulate.rupture import Rupture
from groundshift.simulate.scenario import Scenario, scattered_stations
from groundshift.simulate.streams import CORRECTIONS, EPHEMERIDES, RtcmNetwork
from groundshift.store import keys
from groundshift_streams.gnss.timescales import (
    DAY_S,
    SECOND_NS,
    format_utc,
    from_gps_calendar,
    parse_utc,
)
from tests.support.on_air import OnAir, displacements_m
from tests.support.service import FeedClient, running_service, wait_for

ROLLOVER_NS = from_gps_calendar(2026, 5, 24)
INTERVAL_S = 5  # the slowest rate at which the analyst tells shaking from a step
STEP_S = 240
FINALE_S = 480
MOST_WANDER_M = (0.15, 0.15, 0.3)
MOST_GROWTH_MB = 10.0
MOST_HANDLES_GROWTH = 4


class Tally:
    """Statistics of the quiet days, kept in constant memory."""

    def __init__(self, origin_ns):
        self.count = self.good = self.repeated = 0
        self.largest_m, self.squares_m2 = np.zeros(3), np.zeros(3)
        self.newest_ns = {}
        self._origin_ns = origin_ns

    def take(self, feed):
        for name, samples in list(feed.samples.items()):
            batch = samples[:]
            del samples[: len(batch)], feed.arrivals_s[name][: len(batch)]
            times_ns = [parse_utc(sample["time"]) for sample in batch]
            self.repeated += int((np.diff([self.newest_ns.get(name, 0), *times_ns]) <= 0).sum())
            self.newest_ns[name] = max([self.newest_ns.get(name, 0), *times_ns])
            quiet = [s for s, ns in zip(batch, times_ns, strict=True) if ns < self._origin_ns]
            good_m = displacements_m([s for s in quiet if s["quality"] == "good"]).reshape(-1, 3)
            self.count, self.good = self.count + len(batch), self.good + len(good_m)
            self.largest_m = np.maximum(self.largest_m, np.abs(good_m).max(axis=0, initial=0))
            self.squares_m2 += (good_m**2).sum(axis=0)


def _footprint(service):
    """Megabytes and open files of all processes.

    Redis keeps its last minutes of batches and notices by the clock, which here are days of data,
    so those two streams are left out.
    """
    megabytes = handles = 0
    for process in service.family():
        try:
            handles += process.num_fds()
            if "python" in process.name():
                memory = process.memory_info()
                megabytes += (memory.rss - memory.shared) / 1e6
        except psutil.NoSuchProcess:
            continue
    with service.redis() as redis:
        timed = sum(redis.memory_usage(key, samples=0) or 0 for key in (keys.BATCHES, keys.NOTICES))
        return megabytes, (redis.info("memory")["used_memory"] - timed) / 1e6, handles


def _damage(streams, random):
    """About once an hour, one stream gets a wrong byte, rubbish, or is cut short."""
    if random.random() < STEP_S / 3600:
        mount = random.choice(list(streams))
        data = streams[mount]
        at = int(random.integers(len(data)))
        damaged = (data[:at] + b"\xd3" + data[at + 1 :], random.bytes(999) + data, data[:at])
        streams[mount] = damaged[random.integers(3)]


def _scenario(days, station_count, seed):
    quiet_s = round(days * DAY_S / STEP_S) * STEP_S
    start_ns = ROLLOVER_NS - quiet_s // (2 * STEP_S) * STEP_S * SECOND_NS
    origin_ns = start_ns + (quiet_s + FINALE_S // 2) * SECOND_NS
    stations = scattered_stations(station_count, radius_km=70.0)
    scenario = Scenario(
        stations,
        start_ns,
        INTERVAL_S,
        systems="GE",
        correction_interval_s=60,
        motion=Rupture(origin_ns, 140.0, 37.0, 15.0, 7.6, 200.0, 30.0, 90.0).waveforms(stations),
        faults=random_faults(station_count, start_ns, quiet_s - 600, seed),
        seed=seed,
    )
    return scenario, (quiet_s + FINALE_S) // STEP_S, origin_ns


def _send(air, streams):
    """Products go first, as they would in life."""
    air.caster.set_greeting(EPHEMERIDES, air.network.greeting(EPHEMERIDES))
    for mount in sorted(streams, key=lambda mount: mount not in (EPHEMERIDES, CORRECTIONS)):
        air.publish(mount, streams[mount])


def soak(folder, days, station_count=8, seed=0, steps=iter):
    scenario, step_count, origin_ns = _scenario(days, station_count, seed)
    random, tally, footprints = np.random.default_rng(seed), Tally(origin_ns), []
    began_s, drops = time.monotonic(), 0
    with OnAir(scenario) as air:
        air.network = RtcmNetwork(scenario, repeat_s=600.0)
        with running_service(folder, air.config()) as service, FeedClient(service) as feed:

            def heard(time_ns):
                tally.take(feed)
                return max(tally.newest_ns.values(), default=0) >= time_ns

            air.wait_for_listeners()
            for step in steps(range(step_count)):
                due_ns = air.network.simulation.now_ns - INTERVAL_S * SECOND_NS
                streams = air.network.advance(STEP_S)
                _damage(streams, random)
                if step:
                    wait_for(lambda ns=due_ns: heard(ns), 120, lambda: service.log)
                if random.random() < STEP_S / (6 * 3600):
                    drops += 1
                    air.drop(random.choice(air.network.mountpoints))
                    air.wait_for_listeners()
                _send(air, streams)
                if step % math.ceil(step_count / 56) == 0 and due_ns < origin_ns:
                    footprints.append(_footprint(service))

            def events():
                return service.get("/v1/events")["events"]

            def is_real(event):
                return parse_utc(event["declared_time"]) > origin_ns

            wait_for(lambda: any(map(is_real, events())), 600, lambda: service.log)
            tally.take(feed)
            false_events = [event["id"] for event in events() if not is_real(event)]
            restarts = service.log.count("starting it again")

    quarters = [np.median(part, axis=0) for part in np.array_split(footprints, 4)]
    return {
        "start": format_utc(scenario.start_ns),
        "days": days,
        "stations": station_count,
        "faults": len(scenario.faults),
        "dropped_connections": drops,
        "samples": tally.count,
        "solved_share": round(tally.count * INTERVAL_S / (step_count * STEP_S * station_count), 4),
        "good_share": round(tally.good / tally.count, 4),
        "repeated": tally.repeated,
        "rms_m": np.sqrt(tally.squares_m2 / tally.good).round(4).tolist(),
        "largest_m": tally.largest_m.round(4).tolist(),
        "false_events": false_events,
        "restarts": restarts,
        "service_mb_by_quarter": [round(float(quarter[0]), 1) for quarter in quarters],
        "redis_mb_by_quarter": [round(float(quarter[1]), 1) for quarter in quarters],
        "handles_by_quarter": [int(quarter[2]) for quarter in quarters],
        "wall_s": round(time.monotonic() - began_s),
    }


def failures(result):
    """The first quarter fills the bounded buffers, so growth counts from the second."""

    def growth(name):
        return result[name][3] - result[name][1]

    checks = {
        "a false event": result["false_events"],
        "a process had to be restarted": result["restarts"],
        "samples were repeated": result["repeated"],
        "samples were lost": result["solved_share"] < 0.9,
        "a series wandered off": (np.array(result["largest_m"]) > MOST_WANDER_M).any(),
        "the service grew": growth("service_mb_by_quarter") > MOST_GROWTH_MB,
        "Redis grew": growth("redis_mb_by_quarter") > MOST_GROWTH_MB / 5,
        "file handles grew": growth("handles_by_quarter") > MOST_HANDLES_GROWTH,
    }
    return [name for name, failed in checks.items() if failed]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--days", type=float, default=7.0)
    parser.add_argument("--stations", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        result = soak(Path(folder), options.days, options.stations, options.seed, track)
    print(json.dumps(result | {"failures": failures(result)}))
    return bool(failures(result))


if __name__ == "__main__":
    sys.exit(main())
