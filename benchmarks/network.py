"""The network method on real stations with broadcast orbits: `python -m benchmarks.network`."""

import functools

import numpy as np

from benchmarks.accuracy.measures import changes_m, in_cm, rms, triple
from benchmarks.honesty import added
from benchmarks.honesty.moved import HOUR_S, after_ns
from benchmarks.honesty.runs import ALL, good, solve
from groundshift.engine.network.corrector import correct_network
from groundshift.engine.solutions import Flag, Method
from groundshift.offline.honesty import measure_honesty
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc

DUTCH = ("DELF", "EIJS", "WSRA", "ZIMM")
STROMLO = ("STR1", "STR2")
TOHOKU = ("tohoku", "geonet3090")


def run_of(name, **options):
    return solve(name, methods=(Method.NETWORK, Method.TPP), for_network=True, **options)


plain_run = functools.cache(run_of)


def corrected(runs, **anchors):
    """Each station's series by the network method."""
    names, epochs = [run.setup.name for run in runs], [run.network_epochs for run in runs]
    rows, _ = correct_network(names, epochs, **anchors)
    return [rows[rows["station"] == station] for station in range(len(runs))]


def error_after_cm(runs, minutes):
    """Each station's RMS error so long after an anchor, over all anchors with references."""
    errors_cm = []
    for rows in corrected(runs, anchor_every_ns=2**61):  # an anchored series is a plain sum
        rows = rows[np.argmax(rows["flags"] & Flag.NETWORK_CORRECTED != 0) :]
        seconds = (rows["time_ns"] + SECOND_NS // 2) // SECOND_NS
        errors_cm.append(in_cm(rms(changes_m(seconds, rows["displacement_m"], 60 * minutes))))
    return errors_cm


def with_ramp(names, moved, start_s, offset_m, span_s=HOUR_S):
    """30 cm over 200 s at some stations. For each station: what that adds, and the whole series."""
    start_ns = after_ns(names[0], start_s)
    span = {"start_ns": start_ns - span_s * SECOND_NS, "end_ns": start_ns + span_s * SECOND_NS}
    span = span if span_s < start_s else {}
    motion_m = added.ramp(start_ns, 200, np.array(offset_m))
    still = [plain_run(name, **span) for name in names]
    runs = [
        run_of(name, alter=added.with_motion(name, motion_m), **span) if name in moved else run
        for name, run in zip(names, still, strict=True)
    ]
    return start_ns, corrected(runs), corrected(still)


def ramp_figures(names, moved, start_s, offset_m):
    """Along the ramp, 5 min after it: the least share kept, and the most at a still station."""
    start_ns, series, still = with_ramp(names, moved, start_s, offset_m)
    kept, leaked_m = [], [0.0]
    for name, rows, before in zip(names, series, still, strict=True):
        added_m = (rows["displacement_m"] - before["displacement_m"]) @ np.divide(offset_m, 0.3)
        later_m = added_m[np.searchsorted(rows["time_ns"], start_ns + 500 * SECOND_NS)]
        (kept if name in moved else leaked_m).append(
            later_m / 0.3 if name in moved else abs(later_m)
        )
    return min(kept), max(leaked_m)


def with_fault(fault, name="WSRA"):
    """The Dutch stations for four hours, with a fault at one."""
    span = {"end_ns": after_ns(name, 4 * HOUR_S)}
    start_ns, options, frozen = after_ns(name, 2 * HOUR_S), {}, []

    def slip(time_ns, rows):
        if time_ns >= start_ns:  # a quarter of the satellites, and no whole cycles
            rows["phase_m"][rows["satellite"] % 4 == 0] += 0.04 * (
                1 + (time_ns - start_ns) // (600 * SECOND_NS)
            )

    def freeze(time_ns, rows):
        frozen[:] = frozen if time_ns > start_ns else [rows.copy()]
        rows[: len(frozen[0])] = frozen[0][: len(rows)]

    if fault == "1 m off":
        options["position_m"] = tuple(np.add(ALL[name].position_m, (0.6, -0.6, -0.53)))
    else:
        options["alter"] = added.each_epoch({"slips": slip, "freezes": freeze}[fault])
    return {
        one: run_of(one, **span, **options) if one == name else plain_run(one, **span)
        for one in DUTCH
    }


def harm_cm(runs, faulty="WSRA"):
    """Of the sound stations: the largest step, and the worst RMS over that of their own TPP."""
    steps_m, ratios = [], []
    for (name, run), rows in zip(runs.items(), corrected(list(runs.values())), strict=True):
        if name != faulty:
            steps_m.append(np.abs(np.diff(rows["displacement_m"], axis=0)).max(axis=0))
            ratios.append(rms(rows["displacement_m"]) / rms(run.solutions["displacement_m"]))
    return in_cm(np.max(steps_m, axis=0)), np.max(ratios)


def tohoku():
    """0214's error before the earthquake, and its offset 4 to 9 min after it."""
    origin_ns = parse_utc("2011-03-11T05:46:24Z")
    before_cm = error_after_cm([plain_run(name) for name in TOHOKU], 20)[0]
    runs = [run_of(name, end_ns=origin_ns + 600 * SECOND_NS) for name in TOHOKU]
    rows = corrected(runs, anchor_ns=origin_ns)[0]
    return before_cm, in_cm(
        rows["displacement_m"][rows["time_ns"] > origin_ns + 240 * SECOND_NS][:10].mean(axis=0)
    )


def _live(label, runs):
    for run, rows in zip(runs, corrected(runs), strict=True):
        own, share = measure_honesty(rows), np.mean(rows["flags"] & Flag.NETWORK_CORRECTED != 0)
        print(
            f"{label}, {run.setup.name} live: {triple(in_cm(own.rms_m))} cm, TPP "
            f"{triple(in_cm(rms(good(run.solutions)['displacement_m'])))}; "
            f"{100 * share:.0f} % corrected, "
            f"{triple(100 * own.within_two_sigmas, 0)} % within two sigmas, worst "
            f"{own.worst_sigmas:.1f}, sigma over error {triple(own.sigma_over_error)}"
        )


def main():
    dutch, stromlo = ([plain_run(name) for name in names] for names in (DUTCH, STROMLO))
    for label, runs, minutes in (
        ("All four", dutch, 20),
        ("610 km", dutch[::3], 20),
        ("Stromlo", stromlo, 5),
    ):
        for run, error_cm in zip(runs, error_after_cm(runs, minutes), strict=True):
            print(f"{label}, {run.setup.name}, {minutes} min after anchors: {triple(error_cm)} cm")
        _live(label, runs)
    _live("No positions", [run_of(name, known=False) for name in DUTCH])
    hour = {"start_ns": after_ns("DELF", 9 * HOUR_S), "end_ns": after_ns("DELF", 10 * HOUR_S)}
    _live("One hour", [run_of(name, **hour) for name in DUTCH[:2]])
    _live("One band", [run_of("STR2", settings={"single_frequency": True}), stromlo[0]])
    for names, moved in (
        (STROMLO, STROMLO[:1]),
        (STROMLO, STROMLO),
        (DUTCH[:2], DUTCH[:1]),
        (DUTCH[:2], DUTCH[:2]),
        (DUTCH, DUTCH[:1]),
        (DUTCH, DUTCH),
    ):
        starts_s = (300, 450) if names == STROMLO else range(2 * HOUR_S, 23 * HOUR_S, 4 * HOUR_S)
        figures = [
            ramp_figures(names, moved, start_s, (0.3 * np.cos(turn), 0.3 * np.sin(turn), 0))
            for turn, start_s in enumerate(starts_s)
        ]
        kept, leaked_m = np.transpose(figures)
        print(
            f"30 cm at {len(moved)} of {'+'.join(names)}: kept {triple(100 * kept, 0)} %, "
            f"at a still station {triple(100 * leaked_m)} cm"
        )
    for fault in ("slips", "freezes", "1 m off"):
        runs = with_fault(fault)
        for label, own in (
            ("of four", runs),
            ("of two", {name: runs[name] for name in DUTCH[::2]}),
        ):
            step_cm, ratio = harm_cm(own)
            print(
                f"WSRA {fault}, one {label}: others' steps {triple(step_cm)} cm, "
                f"error {ratio:.2f} of TPP's"
            )
    before_cm, offset_cm = tohoku()
    print(
        f"0214 with 3090: {triple(before_cm)} cm before the earthquake, "
        f"offset {triple(offset_cm, 0)} cm"
    )


if __name__ == "__main__":
    main()
