"""What can be measured, in the order in which it runs, and at what size."""

from dataclasses import dataclass

import psutil

from benchmarks.speed import files, kernels, live, memory, peers, startup
from benchmarks.speed.measuring import BenchmarkError

BREAKS_AT_MS = 1000

_MOST_BYTES_PER_STATION = 1e6


@dataclass(frozen=True)
class Plan:
    repeats: int
    short_s: int
    long_s: int
    divisor: int  # of the counts of stations and clients
    memory_hours: int
    method: str = "tpp"  # of the live runs


FULL = Plan(repeats=3, short_s=15, long_s=600, divisor=1, memory_hours=24)
QUICK = Plan(repeats=1, short_s=5, long_s=10, divisor=10, memory_hours=3)


def holds(run):
    return not run["lost"] and run["latency_ms"]["p99"] < BREAKS_AT_MS


def _limit(_folder, plan):
    """Ever larger networks, until epochs are lost or late, or memory would not do."""
    runs = []
    for stations in (count // plan.divisor for count in (7500, 10_000, 12_500, 15_000)):
        if stations * _MOST_BYTES_PER_STATION > psutil.virtual_memory().available:
            break
        try:
            runs.append(live.run(stations, plan.short_s, method=plan.method))
        except BenchmarkError as error:
            return {"runs": runs, "breaks_at": stations, "why": str(error)}
        if not holds(runs[-1]):
            return {"runs": runs, "breaks_at": stations}
    return {"runs": runs, "breaks_at": None}


PARTS = {
    "peers": peers.measure,
    "decoder": kernels.measure_decoder,
    "methods": kernels.measure_methods,
    "files": files.measure,
    "memory": memory.measure,
    "startup": startup.measure,
    "small": lambda _, plan: live.run(10, plan.short_s, method=plan.method),
    "regional": lambda _, plan: live.run(130, plan.short_s, method=plan.method),
    "ppp": lambda _, plan: live.run(1300 // plan.divisor, plan.short_s, method="ppp"),
    "fanout": lambda _, plan: live.run(
        1300 // plan.divisor, 2 * plan.short_s, method=plan.method, clients=200 // plan.divisor
    ),
    "national": lambda _, plan: live.run(1300 // plan.divisor, plan.long_s, method=plan.method),
    "continental": lambda _, plan: live.run(5000 // plan.divisor, plan.long_s, method=plan.method),
    "limit": _limit,
}
