"""Results as Markdown tables. A row whose parts were not measured is left out."""

import contextlib
import math

from benchmarks.speed.parts import BREAKS_AT_MS

_LIVE_PARTS = ("small", "regional", "national", "ppp", "fanout", "continental")
_ROLES = ("worker", "redis", "api", "analyst")


class _Measured(dict):
    def __missing__(self, part):
        raise _NotMeasuredError


class _NotMeasuredError(Exception):
    pass


def _table(header, results, row_makers):
    measured = _Measured({part: result for part, result in results.items() if result})
    rows = []
    for make in row_makers:
        with contextlib.suppress(_NotMeasuredError):
            rows += make(measured)
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def _figure(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}" if value < 1 else f"{value:.1f}"


def _span(run):
    seconds = run["seconds"]
    duration = f"{seconds // 60} min" if seconds >= 120 else f"{seconds} s"
    return f"{run['stations']:,} stations for {duration}"


def _live_runs(results):
    runs = [results[part] for part in _LIVE_PARTS if part in results]
    return runs + results.get("limit", {"runs": []})["runs"]


def _verdict(measure, target, figure, met):
    return [(measure, target, figure, "yes" if met else "**no**")]


def _share(results, measure, cost_us, divisor):
    """Against the quicker of the two RTKLIBs."""
    peer_us = min(results["peers"][name]["total_us"] for name in ("debian", "pyrtklib5"))
    figure = f"{cost_us:.0f} µs, 1/{peer_us / cost_us:.1f}"
    return _verdict(measure, f"1/{divisor} of RTKLIB", figure, cost_us <= peer_us / divisor)


def _engine(results):
    cost_us = results["methods"]["tpp"]["network_us"]
    return _verdict("Decoder and engine, TPP", "100 µs", f"{cost_us:.0f} µs", cost_us <= 100)


def _day(results):
    ours_s, theirs_s = (results["files"][name]["wall_s"] for name in ("ppp", "rnx2rtkp"))
    figure = f"{ours_s / theirs_s:.2f} of it"
    return _verdict("A day of PPP from files", "half of `rnx2rtkp`", figure, ours_s <= theirs_s / 2)


def _promptness(run, percentile, limit_ms):
    delay_ms = run["latency_ms"][percentile]
    name = {"p50": "median", "p99": "99th percentile"}[percentile]
    clients = f", {run['clients']} clients, one stalled" if run["clients"] > 1 else ""
    return _verdict(
        _span(run) + clients,
        f"none lost, {name} under {limit_ms:,} ms",
        f"{run['lost']:,} lost, {_figure(delay_ms)} ms",
        not run["lost"] and delay_ms < limit_ms,
    )


def _limit(results):
    limit = results["limit"]
    if limit["breaks_at"]:
        figure = f"at {limit['breaks_at']:,} stations"
    else:
        figure = f"not by {max((run['stations'] for run in limit['runs']), default=0):,} stations"
    return [("Where one worker loses epochs or takes over 1 s", "", figure, "")]


def _station_memory(results):
    size_mb = results["memory"]["station_mb"]
    return _verdict("Memory of a station (simulated)", "1 MB", f"{size_mb:.2f} MB", size_mb <= 1)


def _flatness(results):
    sizes_mb = results["memory"]["hours"]["mb"]
    growth_mb = sizes_mb[-1] - sizes_mb[len(sizes_mb) // 2 - 1]
    measure = f"Growth over the second half of {len(sizes_mb)} hours (simulated)"
    return _verdict(measure, "1 MB", f"{growth_mb:.1f} MB", growth_mb <= 1)


def sample_bytes(run):
    return run["redis"]["history_bytes"] / run["redis"]["samples"]


def _redis_memory(results):
    size = sample_bytes(results["national"])
    return _verdict("A sample in Redis", "100 bytes", f"{size:.0f} bytes", size <= 100)


def _scaling(results):
    few, many = results["regional"], results["national"]
    return _verdict(
        f"Cost per station, from {few['stations']:,} to {many['stations']:,}",
        "does not grow",
        f"{few['service_us']:.0f} to {many['service_us']:.0f} µs",
        many["service_us"] <= few["service_us"],
    )


def _startup(results):
    warm_s, cold_s, announced = (results["startup"][k] for k in ("warm_s", "cold_s", "announced"))
    figure = f"{cold_s:.0f} s, {'announced' if announced else 'silent'}"
    return [
        *_verdict("Start until ready", "3 s", f"{warm_s:.1f} s", warm_s <= 3),
        *_verdict("The first start, which compiles", "90 s", figure, cold_s < 90 and announced),
    ]


def targets(results):
    rows = (
        _engine,
        lambda r: _share(r, "Worker, socket to Redis, TPP", r["national"]["cpu_us"]["worker"], 10),
        lambda r: _share(r, "All processes and Redis, TPP", r["national"]["service_us"], 5),
        lambda r: _share(r, "Worker, PPP", r["ppp"]["cpu_us"]["worker"], 5),
        _day,
        lambda r: _promptness(r["small"], "p50", 10),
        lambda r: _promptness(r["national"], "p99", 250),
        lambda r: _promptness(r["fanout"], "p99", 500),
        lambda r: _promptness(r["continental"], "p99", BREAKS_AT_MS),
        _limit,
        _station_memory,
        _flatness,
        _redis_memory,
        _scaling,
        _startup,
    )
    return _table(("Measure", "Target, at most", "Result", "Met"), results, rows)


def programs(results):
    def decoder(results):
        costs = results["decoder"]
        return [("Groundshift, decoder", *map(_figure, costs.values()), "")]

    def methods(results):
        return [
            (f"Groundshift, decoder and `{name}`", *map(_figure, costs.values()))
            for name, costs in results["methods"].items()
        ]

    def peers(results):
        debian, library = results["peers"]["debian"], results["peers"]["pyrtklib5"]
        return [
            (name, "", _figure(cost_us), _figure(satellites) if satellites else "")
            for name, cost_us, satellites in (
                ("pyrtklib5, decoder", library["decode_us"], None),
                ("pyrtklib5, decoder and PPP", library["total_us"], library["satellites"]),
                ("Debian's `convbin`", debian["decode_us"], None),
                ("Debian's `convbin` and `rnx2rtkp`", debian["total_us"], debian["satellites"]),
                ("pyrtcm, decoder", results["peers"]["pyrtcm_us"], None),
            )
        ]

    header = ("Program", "100 stations a call, µs", "One station, µs", "Satellites used")
    return _table(header, results, (decoder, methods, peers))


def files(results):
    def rows(results):
        return [
            (
                f"`{name}`" if name == "rnx2rtkp" else f"`groundshift process --method {name}`",
                *(f"{time_s:.2f}" for time_s in times.values()),
            )
            for name, times in results["files"].items()
        ]

    return _table(("Command", "CPU, s", "Elapsed, s"), results, (rows,))


def _run_name(run):
    extras = [run["method"].upper()] if run["method"] != "tpp" else []
    extras += [f"{run['clients']} clients"] if run["clients"] > 1 else []
    return ", ".join([_span(run), *extras])


def latency(results):
    def rows(results):
        return [
            (
                _run_name(run),
                *map(_figure, run["latency_ms"].values()),
                f"{run['lost']:,}",
                f"{run['repeated']:,}",
            )
            for run in _live_runs(results)
        ]

    header = ("Run", "Median, ms", "90 %, ms", "99 %, ms", "Worst, ms", "Lost", "Repeated")
    return _table(header, results, (rows,))


def processes(results):
    def rows(results):
        return [
            (
                _run_name(run),
                *(
                    f"{run['cpu_us'][role]:,.0f} µs, {run['memory_mb'][role]:,.0f} MB"
                    for role in _ROLES
                ),
                f"{run['service_us']:,.0f} µs",
                f"{run['cpu_us']['generator'] + run['cpu_us']['clients']:,.0f} µs",
            )
            for run in _live_runs(results)
        ]

    header = (
        "Run",
        "Worker",
        "Redis",
        "API",
        "Analyst and archive",
        "All",
        "Generator and clients",
    )
    return _table(header, results, (rows,))


def sizing(results):
    """CPU from the nearest run; memory and disk from the cost of one station."""

    def rows(results):
        national, history_s, per_worker = results["national"], 3600, 3000
        runs = [results[part] for part in ("small", "regional", "national", "continental")]
        redis = national["redis"]
        redis_bytes = history_s * sample_bytes(national)
        redis_bytes += (redis["total_bytes"] - redis["history_bytes"]) / national["stations"]
        idle_mb = results["small"]["memory_mb"]["worker"]
        for stations in (10, 130, 1300, 5000, 20_000, 100_000):
            run = min(runs, key=lambda run: abs(math.log(run["stations"] / stations)))
            workers = math.ceil(stations / per_worker)
            yield (
                f"{stations:,}",
                "measured" if run["stations"] == stations else "extrapolated",
                *(_figure(stations * run["cpu_us"][role] / 1e6) for role in _ROLES),
                str(workers),
                _figure((workers * idle_mb + stations * results["memory"]["station_mb"]) / 1000),
                _figure(stations * redis_bytes / 1e9),
                _figure(stations * national["archive_bytes"] / redis["samples"] * 86_400 / 1e9),
            )

    header = (
        "Stations", "Cores are", "Worker cores", "Redis cores", "API cores", "Analyst cores",
        "Workers", "Workers' memory, GB", "Redis memory, GB", "Archive, GB a day",
    )  # fmt: skip
    return _table(header, results, (rows,))


def machine(results):
    return (
        "Measured on {cores} cores ({processor}) with {memory_gb} GB; Python {python}, "
        "numba {numba}, pyrtklib5 {pyrtklib5}, pyrtcm {pyrtcm}."
    ).format(**results["machine"])


TABLES = {
    table.__name__: table
    for table in (machine, programs, files, latency, processes, sizing, targets)
}
