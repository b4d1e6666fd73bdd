"""Replays recorded earthquakes under seeded faults, and made-up origins on recorded noise.

Run: python -m benchmarks.bad_days DATA/quakes
Prints the tables in the docs, and then each run that missed. Exits with 1 if any did.
"""

import argparse
import functools
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.bad_days.days import Day, Inversions
from benchmarks.bad_days.faults import FAULTS
from benchmarks.bad_days.made_up import QUIET_UNTIL_S, made_up
from benchmarks.bad_days.outcomes import Outcome
from benchmarks.quakes import Earthquake

DECLARED = ("tohoku2011", "nicoya2012", "parkfield2004", "iquique2014", "ridgecrest2019")
# Thresholds are chosen on these. The others are reported apart.
CHOSEN_ON = ("tohoku2011", "nicoya2012", "parkfield2004", "truckee2021", "honshu2012")
_MOST_STATIONS = 400  # a larger network is thinned
_FALSE_MAGNITUDE = 6.0


@functools.cache
def clean_day(folder: Path) -> Day:
    earthquake = Earthquake.read(folder)
    count = len(earthquake.recording.places)
    return Day.clean(earthquake.part(np.arange(0, count, -(-count // _MOST_STATIONS))))


def seeded(*names: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def _spread(values: Sequence[float], digits: int) -> str:
    known = [value for value in values if not np.isnan(value)]
    if not known:
        return "none"
    low, middle, high = (f"{value:.{digits}f}" for value in np.percentile(known, (0, 50, 100)))
    return middle if low == high else f"{middle} ({low} to {high})"


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _heading(*titles: str) -> None:
    _row(*titles)
    print("|---" * len(titles) + "|")


def _label(name: str) -> str:
    return name if name in CHOSEN_ON else f"{name} (apart)"


def _spreads(outcomes: Sequence[Outcome]) -> Iterator[str]:
    yield _spread([each.declared_s for each in outcomes], 0)
    yield _spread([each.error_km for each in outcomes], 0)
    yield _spread([each.magnitude for each in outcomes], 2)


def bad_days(
    folder: Path, faults: Sequence[str], seeds: range, inversions: Inversions
) -> list[str]:
    """Prints a row for each fault, and gives the misses."""
    name, day, misses = folder.name, clean_day(folder), []
    clean = Outcome.of(day, day.play(inversions))
    _row(_label(name), "none", "", *_spreads([clean]))
    for fault in faults:
        outcomes, passed = [], 0
        for seed in seeds:
            bad = FAULTS[fault](day, seeded(name, fault, seed))
            outcomes.append(Outcome.of(bad, bad.play(inversions)))
            missed = outcomes[-1].misses(fault, clean, day.earthquake.catalogue["magnitude"])
            passed += not missed
            misses += [f"{name}, {fault} {seed} ({bad.story}): {'; '.join(missed)}"] * bool(missed)
        _row("", fault, f"{passed} of {len(seeds)}", *_spreads(outcomes))
    return misses


def false_magnitudes(folder: Path, seeds: range) -> list[str]:
    """Prints a row, and gives the misses. Every other origin comes with common steps."""
    name, sizes, misses = folder.name, [], []
    for seed in seeds:
        random = seeded(name, "made_up", seed)
        day = made_up(clean_day(folder), QUIET_UNTIL_S[name], random, with_steps=seed % 2 == 1)
        sizes.append(max((each.magnitude or 0 for each in day.play("all")), default=0))
        if sizes[-1] >= _FALSE_MAGNITUDE:
            misses.append(f"{name}, made_up {seed} ({day.story}): M{sizes[-1]:.2f}")
    largest = f"{max(sizes):.2f}" if any(sizes) else "none"
    _row(_label(name), len(seeds), np.count_nonzero(sizes), len(misses), largest)
    return misses


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds a folder for each earthquake")
    parser.add_argument("--seeds", type=int, default=20, help="for each set and fault")
    parser.add_argument("--origins", type=int, default=34, help="made up for each set")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a pattern for SET/FAULT, or SET/made_up")
    parser.add_argument("--inversions", choices=("all", "last", "none"), default="all")
    options = parser.parse_args(arguments)
    if missing := [
        name for name in (*DECLARED, *QUIET_UNTIL_S) if not (options.folder / name).is_dir()
    ]:
        parser.error(f"{options.folder} has no {missing[0]}")

    misses, first = [], options.first_seed
    _heading("Earthquake", "Fault", "Passed", "Declared, s", "Epicentre error, km", "Magnitude")
    for name in DECLARED:
        if faults := [fault for fault in FAULTS if re.search(options.only, f"{name}/{fault}")]:
            seeds = range(first, first + options.seeds)
            misses += bad_days(options.folder / name, faults, seeds, options.inversions)
    print()
    _heading("Noise", "Made-up origins", "Given a magnitude", "Of 6 or more", "Largest")
    for name in QUIET_UNTIL_S:
        if re.search(options.only, f"{name}/made_up"):
            misses += false_magnitudes(options.folder / name, range(first, first + options.origins))
    print("", *misses, sep="\n")
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
