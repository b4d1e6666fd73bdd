"""The live analyst's computing, free of I/O: it runs in a thread, one call at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

import msgspec
import numpy as np

from groundshift.engine.solutions import SUSPECT_FLAGS, Flag
from groundshift.quake.analyst import Analyst
from groundshift.quake.event import Event
from groundshift.quake.laws import PgdLaw
from groundshift.quake.origins import Origin
from groundshift.quake.samples import ANTENNA_CHANGED, GOOD, LINK_LOST, SAMPLE, SUSPECT
from groundshift.quake.slip.model import SlipModel, encode_model
from groundshift.quake.tracking.detail import describe
from groundshift.quake.tracking.slip_jobs import SlipJob
from groundshift.quake.tracking.warnings import SILENT_S
from groundshift.roles.analyst.ground import Ground
from groundshift.roles.analyst.outbox import Product
from groundshift.roles.analyst.pacing import Pacer
from groundshift.store.event_files import DETAIL, SLIP_MODEL
from groundshift.store.samples import SampleBatch
from groundshift.store.status import StationStatus
from groundshift_streams.jit import Array

_DETAIL_EVERY_S: Final = 3.0
_MOVED_DEG: Final = 0.005  # less does not matter to an earthquake
_UNLISTED_S: Final = 600.0  # a Redis that restarts empty lists no stations for a moment


@dataclass(slots=True)
class Results:
    updates: list[Event] = field(default_factory=list)
    products: list[Product] = field(default_factory=list)
    jobs: list[SlipJob] = field(default_factory=list)
    holds: dict[str, int] = field(default_factory=dict)


class Analysis:
    """`now_s` is any steady clock."""

    def __init__(self, law: PgdLaw) -> None:
        self.analyst = Analyst({}, law)
        self.has_unlisted = False  # samples came from stations whose place is unknown
        self._pacer, self._ground = Pacer(), Ground()
        self._places: dict[str, tuple[float, float]] = {}
        self._listed_s: dict[str, float] = {}
        self._described_s = -math.inf
        self._advanced_s = math.inf

    @property
    def has_active_event(self) -> bool:
        """Then `work` is due without samples too, so that the event says they are missing."""
        return any(track.status == "active" for track in self.analyst.tracks.values())

    def list_stations(self, statuses: Sequence[StationStatus], now_s: float) -> None:
        places = dict(self._places)
        for status in statuses:
            if status.longitude is not None and status.latitude is not None:
                place = (status.longitude, status.latitude)
                if math.dist(place, places.get(status.id, (math.inf, 0))) > _MOVED_DEG:
                    places[status.id] = place
                self._listed_s[status.id] = now_s
        self._listed_s = {
            name: time_s for name, time_s in self._listed_s.items() if time_s > now_s - _UNLISTED_S
        }
        places = {name: place for name, place in places.items() if name in self._listed_s}
        self.has_unlisted = False
        if places != self._places:
            old, self._places = self.analyst.network, places
            self.analyst.set_places(places)
            numbers = self.analyst.network.numbers_in(old)
            self._pacer.renumber(numbers)
            self._ground.renumber(numbers)

    def work(
        self,
        batch: SampleBatch,
        origins: Sequence[Origin],
        inverted: Sequence[tuple[SlipJob, SlipModel | None]],
        now_s: float,
        forecast: bool = False,  # a track has a new one
    ) -> Results:
        analyst, results = self.analyst, Results()
        for job, model in inverted:
            analyst.accept_slip(job, model)
            if job.event_id:
                content = encode_model(model) if model else b""
                results.products.append(Product(job.event_id, SLIP_MODEL, content))
        for second, samples in self._pacer.add(self._samples(batch), now_s):
            analyst.advance(second, samples)
            self._advanced_s = now_s
            self._collect(results)
        if silent := now_s > self._advanced_s + SILENT_S:
            analyst.wait(now_s - self._advanced_s)
        for origin in origins:
            analyst.add_origin(origin)
            self._collect(results)
        if inverted or forecast or silent:
            self._collect(results)
        if results.updates and (inverted or now_s >= self._described_s + _DETAIL_EVERY_S):
            self._described_s = now_s
            self._describe(
                [each.id for each in analyst.tracks.values() if each.status == "active"], results
            )
        results.holds = analyst.holds()
        return results

    def _collect(self, results: Results) -> None:
        results.jobs += self.analyst.slip_jobs()
        updates = self.analyst.updates()
        results.updates += updates
        first_or_last = [each.id for each in updates if each.update == 1 or each.status != "active"]
        self._describe(first_or_last, results)

    def _describe(self, event_ids: Sequence[str], results: Results) -> None:
        for event_id in event_ids:
            if detail := describe(self.analyst.tracks[event_id]):
                results.products.append(Product(event_id, DETAIL, msgspec.json.encode(detail)))

    def _samples(self, batch: SampleBatch) -> Array:
        """Each station's default series."""
        numbers = self.analyst.network.numbers
        rows = batch.rows[batch.rows["primary"]]
        samples = to_analyst_samples(rows)
        stations = np.array([numbers.get(name, -1) for name in batch.names], np.int32)
        samples["station"] = stations[samples["station"]]
        known = samples["station"] >= 0
        self.has_unlisted |= not known.all()
        samples = samples[known]
        self._ground.take_out(samples, rows["added_m"][known])
        return samples


def to_analyst_samples(rows: Array) -> Array:
    """SAMPLE rows from the engine's SOLUTION rows."""
    samples = np.zeros(len(rows), SAMPLE)
    for name in ("time_ns", "station", "displacement_m", "velocity_m_s"):
        samples[name] = rows[name]
    samples["quality"] = np.where(rows["flags"] & SUSPECT_FLAGS, SUSPECT, GOOD)
    samples["quality"][rows["flags"] & int(Flag.LINK_LOST) != 0] = LINK_LOST
    samples["quality"][rows["flags"] & int(Flag.ANTENNA_CHANGED) != 0] = ANTENNA_CHANGED
    # A series that begins anew, as after lost checkpoints, drops its offset without moving.
    anew = (rows["anchor_ns"] == rows["time_ns"]) & ~rows["displacement_m"].any(axis=1)
    samples["quality"][anew] = ANTENNA_CHANGED
    samples["new_orbits"] = rows["flags"] & int(Flag.ORBITS_CHANGED) != 0
    samples["sigma_m"] = np.hypot(rows["sigma_m"][:, 0], rows["sigma_m"][:, 1])
    return samples
