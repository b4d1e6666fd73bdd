"""What is run. A case uses only released commands and arguments, so any commit can run it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from benchmarks.recordings import FAULTY_RECORDINGS, RECORDINGS, Recording
from tests.support.data import DATA

_METHODS = ("tpp", "variometric", "ppp")
_ANCHOR_EVERY_S = 300  # the shortest recording still gets a second anchor


class Case(NamedTuple):
    name: str
    kind: Literal["process", "command"]
    arguments: Any  # keywords of `groundshift.process`, or the words of a command


def _series(recording: Recording) -> Iterator[Case]:
    def case(name: str, **options: object) -> Case:
        full_name = f"{recording.set.partition('/')[0]}/{recording.name}/{name}"
        return Case(full_name, "process", recording.arguments() | options)

    for method in _METHODS:
        yield case(method, method=method)
        if recording.position_m:
            yield case(f"{method}-position", method=method, position=recording.position_m)
    yield case("anchored", position=recording.position_m, anchor_every=_ANCHOR_EVERY_S)


def _earthquake(folder: Path) -> Iterator[Case]:
    def case(name: str, *words: object) -> Case:
        return Case(f"quakes/{folder.name}/{name}", "command", [str(word) for word in words])

    catalogue = json.loads((folder / "catalogue.json").read_text())
    hypocentre = [catalogue[key] for key in ("longitude", "latitude", "depth_km")]
    if (displacements := folder / "displacement.csv.gz").exists():
        replay = ("quake", displacements, "--stations", folder / "stations.csv")
        yield case("quake", *replay)
        yield case("quake-origin", *replay, "--origin", catalogue["origin_time"], *hypocentre)
    if (offsets := folder / "offsets.csv").exists():
        inversion = ("invert", offsets, "--hypocenter", *hypocentre)
        yield case("invert", *inversion)
        if (slab := folder / "slab2.csv.gz").exists():
            yield case("invert-slab", *inversion, "--slab", slab)


def all_cases() -> list[Case]:
    recordings = RECORDINGS | FAULTY_RECORDINGS
    cases = [case for recording in recordings.values() for case in _series(recording)]
    # Only this recording has a day before to learn from.
    filtered = RECORDINGS["belem"].arguments() | {"sidereal_filter": True}
    cases.append(Case("sky/belem/sidereal", "process", filtered))
    for catalogue in sorted(DATA.glob("quakes/*/catalogue.json")):
        cases += _earthquake(catalogue.parent)
    return cases
