"""Prints how honest the engine is on the shared recordings, or on still recordings of your own."""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks.accuracy.measures import in_cm, triple
from benchmarks.honesty import moved, still
from benchmarks.honesty.runs import ALL, HELD_OUT
from benchmarks.recordings import RECORDINGS, Recording
from tests.support.data import DATA

# Recordings, how many outages each gets, and the hours within which they start.
_FINAL = (("esbc", 12, (1, 20)), ("geonet3034", 4, (0.6, 0.8)))
_OTHER = tuple((name, 4, (1, 20)) for name in ("belem", "DELF", "EIJS", "ACOR", "MADR"))
_OTHER += (("oslo", 4, (1, 1.5)),)  # final orbits, but clocks only every 5 min


def _summary(label, series):
    figures = [one.honesty for one in series if np.isfinite(one.honesty.worst_sigmas)]
    long = [one.within_two_sigmas.min() for one in figures if one.hours >= still.LONG_HOURS]
    ratios = [one.sigma_over_error.max() for one in figures]
    print(
        f"{label}: {len(series)} series, {sum(bool(one.misses) for one in series)} miss a limit. "
        f"Least good {100 * min(one.good_share for one in figures):.0f} %, "
        f"least within two sigmas {100 * min(long, default=np.nan):.0f} %, "
        f"worst error {max(one.worst_sigmas for one in figures):.1f} sigmas, "
        f"sigma over error {np.median(ratios):.1f} (at most {max(ratios):.1f}), "
        f"offsets kept {sum(one.offset_m > 0 for one in series)}"
    )


def _still(names):
    series = []
    for name in names:
        for one in still.measure(name):
            series.append(one)
            print(one, flush=True)
    for label, held_out in (("Thresholds chosen on", False), ("Held out", True)):
        if own := [one for one in series if (one.name in HELD_OUT) == held_out]:
            _summary(label if len(names) > 1 else names[0], own)
    return sum(bool(one.misses) for one in series)


def _outages():
    missed = 0
    for sets, most_left_m in ((_FINAL, 0.05), (_OTHER, np.inf)):
        for name, count, hours in sets:
            for one in moved.random_outages(name, count, hours, seed=len(name) + 100):
                met = one.beyond_share <= 0.02 and one.good_after_s <= 3600
                met = met and one.left_m <= most_left_m
                missed += not met
                print(one, "" if met else " missed", flush=True)
    return missed


def _motion():
    for name in ("esbc", "belem"):
        for known in (True, False):
            kept, step_m = moved.creep(name, known)
            print(
                f"{name}, {'with' if known else 'without'} a position: PPP keeps "
                f"{100 * kept:.0f} % of 0.5 m over 18 h; largest step added {100 * step_m:.1f} cm"
            )
    for declared in (True, False):
        offsets_m = moved.small_steps("WSRA" if declared else "EIJS", declared)
        print(
            f"15 cm steps on broadcast orbits, {'' if declared else 'not '}declared: "
            f"{np.count_nonzero(offsets_m > 0.075)} of {len(offsets_m)} kept"
        )
    for ramp_m in ((0, 0, 0), (0.3, 0, 0)):
        error_cm = triple(in_cm(moved.second_band_lost(np.array(ramp_m))))
        print(f"TLSE on one band for 3 min, moving {100 * ramp_m[0]:.0f} cm: off by {error_cm} cm")
    print(f"sky/moving against the baseline: {triple(in_cm(moved.moving_rms_m()))} cm RMS")
    return 0


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.honesty", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="each with one still station's files")
    parser.add_argument("--only", choices=["still", "outages", "motion"], action="append")
    arguments = parser.parse_args()
    if arguments.folders:
        names = [folder.name for folder in arguments.folders]
        for folder in arguments.folders:
            ALL[folder.name] = Recording(folder.name, "", (), folder=folder)
        missed = _still(names)
    elif not DATA.is_dir():
        parser.error(f"the recordings are not in {DATA}; set GROUNDSHIFT_TEST_DATA")
    else:
        names = [name for name, recording in RECORDINGS.items() if recording.still]
        parts = {"still": lambda: _still(names), "outages": _outages, "motion": _motion}
        missed = sum(parts[part]() for part in arguments.only or parts)
    return f"{missed} limits were missed" if missed else 0


if __name__ == "__main__":
    sys.exit(main())
