"""A recording with what went wrong that day, and how the live service would have met it."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from benchmarks.quakes import Earthquake
from groundshift.quake.analyst import Analyst
from groundshift.quake.event import Event
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.origins import Origin
from groundshift.quake.samples import seconds_of
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.tracking.warnings import SILENT_S
from groundshift.roles.analyst.pacing import Pacer
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from groundshift_streams.jit import Array, Floats

# Inversions are most of the work. With "last", an event has no slip until it ends.
Inversions = Literal["all", "last", "none"]


@dataclass(frozen=True)
class Day:
    earthquake: Earthquake
    samples: Array
    delays_s: Array  # by station
    origins: list[tuple[float, Origin]] = field(default_factory=list)  # with when each is handed in
    story: str = ""

    @classmethod
    def clean(cls, earthquake: Earthquake) -> "Day":
        recording = earthquake.recording
        return cls(earthquake, recording.samples, np.zeros(len(recording.places), int))

    @property
    def origin_ns(self) -> int:
        return parse_utc(self.earthquake.catalogue["origin_time"])

    @property
    def times_s(self) -> Floats:
        """Of each sample, after the catalogue's origin, as all times here are."""
        return np.asarray((self.samples["time_ns"] - self.origin_ns) / SECOND_NS)

    @property
    def nearest_first(self) -> Array:
        network, catalogue = (
            NetworkGeometry(self.earthquake.recording.places),
            self.earthquake.catalogue,
        )
        return np.argsort(network.distances_km(catalogue["longitude"], catalogue["latitude"]))

    def without(self, lost: Array, story: str) -> "Day":
        return replace(self, samples=self.samples[~lost], story=story)

    def play(self, inversions: Inversions) -> list[Event]:
        """Every update, with samples arriving second by second through the service's pacer."""
        places = self.earthquake.recording.places
        analyst, pacer = Analyst(places), Pacer()
        pacer.renumber(np.full(len(places), -1))
        arrivals = seconds_of(self.samples) + self.delays_s[self.samples["station"]]
        order = np.argsort(arrivals, kind="stable")
        seconds = range(arrivals.min(), arrivals.max() + 1)
        batches = np.split(self.samples[order], np.searchsorted(arrivals[order], seconds[1:]))
        coming = sorted(self.origins, key=lambda each: each[0])
        updates: list[Event] = []
        advanced_s = seconds[0]

        def collect(*, last: bool = False) -> None:
            for job in analyst.slip_jobs(last=last):
                is_last = not job.event_id or analyst.tracks[job.event_id].slip_is_last
                wanted = inversions == "all" or (inversions == "last" and is_last)
                analyst.accept_slip(job, job.run(SlipSettings()) if wanted else None)
            updates.extend(analyst.updates())

        for now_s, batch in zip(seconds, batches, strict=True):
            for second, samples in pacer.add(batch, now_s):
                analyst.advance(second, samples)
                advanced_s = now_s
                collect()
            if now_s > advanced_s + SILENT_S:
                analyst.wait(now_s - advanced_s)
                collect()
            while coming and coming[0][0] <= now_s - self.origin_ns / SECOND_NS:
                analyst.add_origin(coming.pop(0)[1])
                collect()
        collect(last=True)
        return updates
