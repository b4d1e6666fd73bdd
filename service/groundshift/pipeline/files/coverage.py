"""Which product files can be used: those that are for the observations' day, and are sound."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Final, NamedTuple

from groundshift.engine.products.ephemerides import EphemerisStore
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.ephemerides import Ephemeris, KeplerEphemeris
from groundshift_streams.gnss.satellites import SYSTEM_NAMES, SYSTEM_SIZE
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, format_utc

_EPHEMERIS_REACH_NS: Final = 7200 * SECOND_NS
_STRAY_SHARE: Final = 50  # one in so many sets of a merged file may be of another day
_OPEN_ENDED_NS: Final = 2**62
_FLANK_NS: Final = DAY_S * SECOND_NS  # a neighbouring day's file helps around midnight
# Sets nearer than the first may be one orbit sent twice; beyond the second, neither is valid.
_PAIR_APART_NS: Final = (600 * SECOND_NS, _EPHEMERIS_REACH_NS)
_MEDIUM_ORBIT_SQRT_M: Final = 6000.0  # geosynchronous orbits have 6,493, at any inclination
# Medium orbits lie at 49 to 57 degrees. Written in semicircles, they seem to lie at 18.
_MEDIUM_INCLINATIONS_RAD: Final = (math.radians(40), math.radians(70))


class Coverage(NamedTuple):
    what: str
    path: Path
    first_ns: int
    last_ns: int


def ephemeris_coverage(path: Path, ephemerides: Sequence[Ephemeris]) -> Coverage:
    toes_ns = sorted(ephemeris.toe_ns for ephemeris in ephemerides)
    strays = len(toes_ns) // _STRAY_SHARE
    first_ns, last_ns = toes_ns[strays], toes_ns[-1 - strays]
    return Coverage(
        "ephemerides", path, first_ns - _EPHEMERIS_REACH_NS, last_ns + _EPHEMERIS_REACH_NS
    )


def _span(first_ns: int, last_ns: int) -> str:
    if first_ns <= -_OPEN_ENDED_NS:
        return f"until {format_utc(last_ns)}"
    end = "on" if last_ns >= _OPEN_ENDED_NS else f"to {format_utc(last_ns)}"
    return f"from {format_utc(first_ns)} {end}"


def of_other_days(
    products: Sequence[Coverage], first_ns: int, reaches: Callable[[int], bool], warn: Warn
) -> set[Coverage]:
    """Files that miss the observations, but for those that flank one of their kind that does not.

    `reaches` tells whether the observations, which begin at `first_ns`, go on until a time.
    """

    def meets(file: Coverage, margin_ns: int) -> bool:
        return file.last_ns + margin_ns > first_ns and reaches(file.first_ns - margin_ns)

    wrong = set()
    for what in dict.fromkeys(product.what for product in products):
        files = sorted((one for one in products if one.what == what), key=lambda f: f.first_ns)
        covered = any(meets(file, 0) for file in files)
        for file in files:
            if not (covered and meets(file, _FLANK_NS)):
                wrong.add(file)
                warn(
                    f"{file.path}: these {what} are for the wrong day or hour, and are not used: "
                    f"they run {_span(file.first_ns, file.last_ns)}, "
                    f"and the observations begin at {format_utc(first_ns)}"
                )
    return wrong


def _fault(ephemerides: Sequence[Ephemeris]) -> str:
    """What is wrong with most of one system's sets. The engine judges single ones."""
    least_rad, most_rad = _MEDIUM_INCLINATIONS_RAD
    tilted = [
        not least_rad < one.inclination_rad < most_rad
        for one in ephemerides
        if isinstance(one, KeplerEphemeris) and one.sqrt_a_sqrt_m < _MEDIUM_ORBIT_SQRT_M
    ]
    if 2 * sum(tilted) > len(tilted):
        return "their inclinations are impossible; are the angles in semicircles?"
    ordered = sorted(ephemerides, key=lambda one: (one.satellite, one.toe_ns))
    pairs: dict[int, tuple[Ephemeris, Ephemeris]] = {}
    for one, following in itertools.pairwise(ordered):
        apart_ns = following.toe_ns - one.toe_ns
        best = pairs.get(one.satellite)
        longest_ns = best[1].toe_ns - best[0].toe_ns if best else _PAIR_APART_NS[1]
        if one.satellite == following.satellite and _PAIR_APART_NS[0] <= apart_ns <= longest_ns:
            pairs[one.satellite] = one, following
    store = EphemerisStore()
    for one in itertools.chain.from_iterable(pairs.values()):
        store.add(one, str(one.satellite), trusted=True)
    if 2 * len(store.complaints) > max(len(pairs), 2):
        return f"those of {len(store.complaints)} satellites contradict each other"
    return ""


def sound_ephemerides(path: Path, ephemerides: Sequence[Ephemeris], warn: Warn) -> list[Ephemeris]:
    """Less any system that the file's writer got wrong, which would spoil the others' fit."""
    healthy = defaultdict(list)
    for one in ephemerides:
        if one.healthy:
            healthy[one.satellite // SYSTEM_SIZE].append(one)
    faults = {system: fault for system, sets in healthy.items() if (fault := _fault(sets))}
    for system, fault in faults.items():
        warn(f"{path}: its {SYSTEM_NAMES[system]} ephemerides are wrong and not used: {fault}")
    return [one for one in ephemerides if one.satellite // SYSTEM_SIZE not in faults]
