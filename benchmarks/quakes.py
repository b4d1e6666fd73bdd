"""Replays every recorded earthquake with the default settings, and prints the table in the docs.

Run: python -m benchmarks.quakes DATA/quakes
"""

import argparse
import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from groundshift.offline.recordings import Recording, read_recording
from groundshift.quake.event import Event
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.origins import origin_from_fields
from groundshift.quake.replay import Replay, replay
from groundshift.quake.slip.settings import SlipSettings
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from groundshift_streams.jit import Array

_TIMES_S = (60, 120, 180)
_TITLES = (
    *("Earthquake", "Mw", "Stations", "Origin", "Declared, s", "Epicentre error, km"),
    *(f"M at {time_s} s" for time_s in _TIMES_S),
    *("Last Mpgd", "Last slip Mw", "CPU, s"),
)


@dataclass(frozen=True)
class Earthquake:
    catalogue: dict[str, Any]
    recording: Recording

    @classmethod
    def read(cls, folder: Path) -> "Earthquake":
        return cls(
            json.loads((folder / "catalogue.json").read_text()),
            read_recording([folder / "displacement.csv.gz"], folder / "stations.csv"),
        )

    def part(
        self, keep: Array | None = None, first_s: float = -1e4, last_s: float = 1e4
    ) -> "Earthquake":
        """Some of the stations, between two times after the origin."""
        samples, places = self.recording.samples, list(self.recording.places.items())
        keep = np.arange(len(places)) if keep is None else np.sort(keep)
        times_s = (samples["time_ns"] - parse_utc(self.catalogue["origin_time"])) / SECOND_NS
        samples = samples[
            np.isin(samples["station"], keep) & (first_s <= times_s) & (times_s <= last_s)
        ]
        samples["station"] = np.searchsorted(keep, samples["station"])
        return Earthquake(self.catalogue, Recording(samples, dict(places[n] for n in keep), ()))

    def replay(self, *, with_origin: bool, slip: SlipSettings | None = None) -> Replay:
        """Of the catalogue, only the time and place are ever handed in."""
        keys = ("origin_time", "longitude", "latitude", "depth_km")
        origin = origin_from_fields({key: self.catalogue[key] for key in keys})
        samples, places = self.recording.samples, self.recording.places
        return replay(samples, places, [origin] if with_origin else [], slip=slip)

    def after_s(self, utc: str) -> float:
        return (parse_utc(utc) - parse_utc(self.catalogue["origin_time"])) / SECOND_NS

    def error_km(self, event: Event) -> float:
        truth = NetworkGeometry({"": (self.catalogue["longitude"], self.catalogue["latitude"])})
        return float(truth.distances_km(event.longitude, event.latitude)[0])

    def at(self, updates: list[Event], time_s: float) -> Event | None:
        return next((each for each in updates[::-1] if self.after_s(each.time) <= time_s), None)


def _magnitude(event: Event | None) -> str:
    if event is None or event.magnitude is None:
        return "none"
    return f"{event.magnitude:.2f}{' w' * (event.magnitude_type == 'Mw')}"


def _rows(earthquake: Earthquake, *, with_origin: bool) -> list[list[str]]:
    started_s = time.process_time()
    result = earthquake.replay(with_origin=with_origin, slip=SlipSettings())
    cpu_s = f"{time.process_time() - started_s:.1f}"
    origin = "given" if with_origin else "own"
    rows = []
    for event in result.events:
        updates = [update for update in result.updates if update.id == event.id]
        own = [f"{earthquake.after_s(updates[0].time):.0f}"]
        own.append(f"{earthquake.error_km(event):.0f} (±{event.epicentre_sigma_km or 0:.0f})")
        rows.append(
            [
                origin,
                *(["", ""] if event.outside_id else own),
                *(_magnitude(earthquake.at(updates, time_s)) for time_s in _TIMES_S),
                f"{event.pgd_magnitude:.2f}" if event.pgd_magnitude else "none",
                f"{event.slip.magnitude:.2f}" if event.slip else "none",
                cpu_s,
            ]
        )
    return rows or [[origin, "**not declared**", *[""] * (len(_TIMES_S) + 3), cpu_s]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds a folder for each earthquake")
    folders = [path.parent for path in parser.parse_args().folder.glob("*/displacement.csv.gz")]
    if not folders:
        parser.error("no folder in it has a displacement.csv.gz")
    earthquakes = {folder.name: Earthquake.read(folder) for folder in sorted(folders)}
    print("|", " | ".join(_TITLES), "|\n" + "|---" * len(_TITLES) + "|")
    for name in sorted(earthquakes, key=lambda name: -earthquakes[name].catalogue["magnitude"]):
        earthquake = earthquakes[name]
        head = [
            name,
            str(earthquake.catalogue["magnitude"]),
            f"{len(earthquake.recording.places):,}",
        ]
        for with_origin in (False, True):
            for row in _rows(earthquake, with_origin=with_origin):
                print("|", " | ".join(head + row), "|", flush=True)
                head = [""] * len(head)


if __name__ == "__main__":
    main()
