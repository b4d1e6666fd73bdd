"""A still network with slips, outages and correction steps must give no event.

python -m tests.scenarios.quiet_network --stations 100 --hours 6
"""

import argparse
import dataclasses
import json
import sys

import numpy as np
from rich.progress import track

from groundshift.simulate.faults import random_faults
from groundshift.simulate.scenario import START_NS, Scenario, scattered_stations
from tests.scenarios.rig import Rig, Watch, is_good

STEP_S = 20


def run(station_count, hours, seed=0, fault_factor=1, radius_km=250.0, steps=iter, **scenario):
    """`fault_factor` makes faults that many times as frequent."""
    seconds = round(3600 * hours)
    faults = tuple(
        dataclasses.replace(fault, time_ns=START_NS + (fault.time_ns - START_NS) // fault_factor)
        for fault in random_faults(station_count, START_NS, seconds * fault_factor, seed)
    )
    stations = scattered_stations(station_count, radius_km=radius_km)
    rig = Rig(Scenario(stations, faults=faults, seed=seed, **scenario), anchor_memory_s=60)
    watch, last_m = Watch(rig), np.full((station_count, 3), np.nan)
    count = good_count = within_count = 0
    squares_m2, largest_m, steepest_m = np.zeros(3), np.zeros(3), np.zeros(3)
    for _ in steps(range(seconds // STEP_S)):
        solutions = rig.advance(STEP_S)
        watch.see(solutions)
        good = solutions[is_good(solutions)]
        errors_m = np.abs(good["displacement_m"])
        count, good_count = count + len(solutions), good_count + len(good)
        within_count += (errors_m < 2 * good["sigma_m"]).sum(axis=0)
        squares_m2 += (errors_m**2).sum(axis=0)
        largest_m = np.maximum(largest_m, errors_m.max(axis=0, initial=0))
        for time_ns in np.unique(solutions["time_ns"]):
            now, now_m = good[good["time_ns"] == time_ns], np.full_like(last_m, np.nan)
            now_m[now["station"]] = now["displacement_m"]
            steepest_m, last_m = np.fmax(steepest_m, np.fmax.reduce(np.abs(now_m - last_m))), now_m
    return {
        "faults": len(faults),
        "events": sorted({update.id for update in watch.updates}),
        "solved_share": count / (seconds * station_count),
        "good_share": good_count / count,
        "rms_m": np.sqrt(squares_m2 / good_count).round(4).tolist(),
        "largest_m": largest_m.round(4).tolist(),
        "largest_step_m": steepest_m.round(4).tolist(),
        "within_two_sigma": (within_count / good_count).round(3).tolist(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--hours", type=float, default=6.0)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    result = run(options.stations, options.hours, options.seed, steps=track)
    print(json.dumps(result))
    return bool(result["events"])


if __name__ == "__main__":
    sys.exit(main())
