"""The analyst: samples and outside origins in; events, holds and inversion jobs out.

It reads no clock and does no I/O, so the live service and a replay give the same updates.
"""

import itertools
from collections.abc import Mapping
from typing import Final

import numpy as np

from groundshift.quake.detection.location import Source
from groundshift.quake.detection.screening import History
from groundshift.quake.detection.triggers import Triggers
from groundshift.quake.event import Event
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import DEFAULT_LAW, PgdLaw
from groundshift.quake.origins import Origin
from groundshift.quake.samples import SAMPLE, one_per_second
from groundshift.quake.size.measurement import Measurement
from groundshift.quake.size.waves import FELT_M
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.tracking.declaring import Declarer
from groundshift.quake.tracking.evidence import apart_km
from groundshift.quake.tracking.matching import SAME_PLACE_KM, SAME_TIME_S, fits_origin
from groundshift.quake.tracking.probe import Probe
from groundshift.quake.tracking.slip_jobs import SlipJob, due_job
from groundshift.quake.tracking.track import Track, source_of
from groundshift.quake.tracking.warnings import SILENT_S
from groundshift_streams.gnss.timescales import SECOND_NS, to_datetime
from groundshift_streams.jit import Array

# Each is measured every second: more would delay all, fewer end small ones sooner.
MAX_ACTIVE: Final = 20
# Memory in a flood of origins, against knowing a finished event when it is revised.
_MAX_TRACKS: Final = 200
_KEPT_S: Final = 3600  # a finished earthquake's surface waves may still be travelling
# Of history before an origin. More gives a surer baseline; less admits later origins.
_QUIET_S: Final = 60
# After the main waves. TPP keeps to centimetres for some 20 minutes (Li et al. 2014).
_HOLD_S: Final = 1260
# Magnitude units, as early ones are low. More holds stations that will never move.
_HOLD_MARGIN: Final = 1.0


class Analyst:
    def __init__(
        self, places: Mapping[str, tuple[float, float]], law: PgdLaw = DEFAULT_LAW
    ) -> None:
        """`places` gives each station's longitude and latitude; samples name them by number."""
        self.network = NetworkGeometry(places)
        self.tracks: dict[str, Track] = {}
        self._law = law
        self._history = History(len(self.network))
        self._triggers = Triggers(len(self.network))
        self._newest_ns = self._first_second = 0
        self._silent_s = 0.0
        self._probe = Probe()

    @property
    def second(self) -> int:
        """The GPS second that the analysis has reached; 0 before the first."""
        return self._history.second

    def set_places(self, places: Mapping[str, tuple[float, float]]) -> None:
        """Add, move or remove stations. The others keep their history."""
        old, self.network = self.network, NetworkGeometry(places)
        if self.network.names != old.names:
            old_numbers = self.network.numbers_in(old)
            self._history.renumber(old_numbers)
            self._triggers.renumber(old_numbers)
            self._probe = Probe()
        for track in self.tracks.values():
            track.measurement = None
            track.place(self.network)

    def knows(self, origin_id: str) -> bool:
        return any(origin_id in (track.id, *track.origins) for track in self.tracks.values())

    def resume(self, event: Event, model: SlipModel | None = None) -> None:
        """Take over an event. Feed the samples since before its origin to carry it on."""
        self.tracks.setdefault(event.id, Track.resume(event, model, self.network))

    def advance(self, second: int, samples: Array) -> None:
        """Move on to a GPS second, given its samples and any that came late."""
        self._first_second = self._first_second or second
        samples = one_per_second(samples)
        self._silent_s = 0.0
        self._triggers.add(self._history.add(second, samples), self._history, self.network)
        newest_ns = int(samples["time_ns"].max(initial=0))
        self._newest_ns = max(self._newest_ns, min(newest_ns, (self.second + 1) * SECOND_NS - 1))
        self._declarer().run()
        for track in list(self.tracks.values()):
            if track.status == "active":
                self._measure(track)
            elif track.event and track.event.status != "active":
                track.measurement = None
                if abs(self.second - track.source.time_s) > _KEPT_S:
                    del self.tracks[track.id]

    def wait(self, silent_s: float) -> None:
        """No sample has come for this long. Events say so, and end when their time is up."""
        usual_s = np.median(self._history.intervals_s) if len(self.network) else 0
        self._silent_s = silent_s if silent_s > SILENT_S + usual_s else 0.0

    def add_origin(self, origin: Origin) -> None:
        """Add, revise or withdraw an outside origin. Its id may also be an event's."""
        standing = [
            track
            for track in self.tracks.values()
            if track.status != "merged"
            # A test touches no real event, and a real origin revises no test.
            and (track.exercise == origin.exercise or (track.exercise and origin.withdrawn))
        ]
        track = next((each for each in standing if origin.id in (each.id, *each.origins)), None)
        if origin.withdrawn:
            if track is not None:
                self._withdraw(track, origin.id)
            return
        if track and track.dismissed and origin.id != track.id:
            return
        if track and track.origins.get(origin.id) == origin and track.status != "withdrawn":
            return
        same = [] if origin.exercise else self._same(origin)
        track = track or (same[0] if same else self._open(source_of(origin)))
        track.exercise, track.dismissed = origin.exercise, False
        track.origins.pop(origin.id, None)
        track.origins[origin.id] = origin
        # Measure again from the new place, as long as the data are remembered.
        was_withdrawn = track.status == "withdrawn"
        self._place_by(track, origin)
        if was_withdrawn or self._remembers(track):
            track.status, track.slip_is_last = "active", False
            for twin in same:
                if twin is not track and track.origin == origin and track.status == "active":
                    track = self._join(track, twin)
            for _ in range(3):  # the windows grow with the magnitude
                self._measure(track)

    def slip_jobs(self, *, last: bool = False) -> list[SlipJob]:
        """The inversions that are due. Answer each with `accept_slip`."""
        jobs = (
            due_job(track, self.second, last=last or self._is_over(track))
            for track in self._active()
        )
        return [job for job in (*jobs, self._probe.take_job()) if job]

    def accept_slip(self, job: SlipJob, model: SlipModel | None) -> None:
        if not job.event_id and (found := self._probe.answer(model)):
            self._declarer().declare_in_gap(found)
        elif track := self.tracks.get(job.event_id):
            track.slip_running = False
            if track.status == "active":
                track.accept_slip(model, job.second, "no fault explains the offsets")

    def updates(self) -> list[Event]:
        """What there is to publish since the last call."""
        for track in self._active():
            if track.slip_is_last and not track.slip_running:
                track.status, track.ended_second = "final", self.second
        events = (
            track.issue(
                self._newest_ns or round(track.source.time_s) * SECOND_NS,
                self._law,
                all_silent=self._silent_s > 0,
            )
            for track in self.tracks.values()
        )
        return [event for event in events if event]

    def holds(self) -> dict[str, int]:
        """Until when (GPS nanoseconds) each station should hold its anchor."""
        until = np.zeros(len(self.network), np.int64)
        for track in self._real():
            if track.status in ("active", "final") and track.source.time_s < self.second + _HOLD_S:
                size = (
                    track.waves.magnitude
                    if track.own_source
                    else track.size or track.waves.magnitude
                )
                near = track.waves.pgd_m(size + _HOLD_MARGIN) > FELT_M
                # Whole minutes, so that small changes of the origin change nothing.
                ends = -(-(track.waves.peak_seconds + _HOLD_S) // 60) * 60
                until = np.maximum(until, near * ends)
        held = np.flatnonzero(until > self.second)
        return {self.network.names[station]: int(until[station]) * SECOND_NS for station in held}

    def _declarer(self) -> Declarer:
        parts = self._history, self._triggers, self.network, self._probe
        return Declarer(*parts, self._real(), self._open, self._remembers)

    def _active(self) -> list[Track]:
        return [track for track in self.tracks.values() if track.status == "active"]

    def _real(self) -> list[Track]:
        return [track for track in self.tracks.values() if not track.exercise]

    def _same(self, origin: Origin) -> list[Track]:
        """The events that may be this earthquake, the nearest in time first."""
        source = source_of(origin)
        same = (
            track
            for track in self._real()
            if track.status in ("active", "final")
            and fits_origin(track, source, origin.magnitude, self.network)
        )
        return sorted(same, key=lambda track: abs(track.source.time_s - source.time_s))

    def _withdraw(self, track: Track, origin_id: str) -> None:
        """By its own id an event goes at once; by an origin's, only if nothing else holds it up."""
        track.origins.pop(origin_id, None)
        track.dismissed |= origin_id == track.id
        if track.dismissed or not (track.origins or track.detected):
            track.status = "withdrawn"
        track.place(self.network)

    def _place_by(self, track: Track, origin: Origin) -> None:
        """A magnitude without triggers is evidence too: a far origin that loses it is refused."""
        old, measurement = track.source, track.measurement
        track.refused.discard(origin)
        track.place(self.network)
        new = track.source
        near = apart_km(old, new) < SAME_PLACE_KM and abs(old.time_s - new.time_s) < SAME_TIME_S
        if near or track.declared_by_us or track.pgd_magnitude is None:
            return
        if measurement:
            before = measurement.pgd.signal.sum()
        else:  # it has ended
            before = track.event.stations if track.event else 0
        trial = self._measurement(track)
        if trial is None or 2 * trial.pgd.signal.sum() < before:
            track.refused = (track.refused & {*track.origins.values()}) | {origin}
            track.place(self.network)

    def _join(self, revised: Track, twin: Track) -> Track:
        """Of two events of one earthquake, the one that an agency has named for longer goes on."""
        if twin.origins and twin.is_seen:
            newest = revised.origins
            twin.absorb(revised)
            twin.origins = {name: twin.origins[name] for name in (*twin.origins, *newest)}
            twin.status, twin.slip_is_last, revised = "active", False, twin
        else:
            revised.absorb(twin)
        revised.place(self.network)
        return revised

    def _remembers(self, track: Track) -> bool:
        """Whether the history reaches back to before the earthquake."""
        if track.resumed_second and not 0 < self._first_second < track.source.time_s:
            return False
        return track.source.time_s > self._history.oldest_second + _QUIET_S

    def _is_over(self, track: Track) -> bool:
        never = self.second and track.source.time_s > self.second + _KEPT_S
        return bool(self.second + self._silent_s >= track.end_second() or never)

    def _open(self, source: Source) -> Track:
        """A flood of outside origins ends the smallest events early, rather than delay all."""
        active = sorted(self._active(), key=lambda track: (bool(track.own_source), track.size or 0))
        for track in active[: max(len(active) + 1 - MAX_ACTIVE, 0)]:
            track.status, track.ended_second = "final", self.second
        done = [
            each.id for each in self.tracks.values() if each.event and each.event.status != "active"
        ]
        for event_id in done[: max(len(self.tracks) - _MAX_TRACKS, 0)]:
            del self.tracks[event_id]
        stem = f"gs{to_datetime(round(source.time_s) * SECOND_NS):%Y%m%dT%H%M%S}"
        names = (f"{stem}-{number}" if number > 1 else stem for number in itertools.count(1))
        event_id = next(name for name in names if name not in self.tracks)
        self.tracks[event_id] = Track(event_id, source, self.network)
        return self.tracks[event_id]

    def _measure(self, track: Track) -> None:
        if measurement := self._measurement(track):
            track.accept_measurement(measurement)
        else:
            track.measurement = None  # an old one would read a history that has moved on

    def _measurement(self, track: Track) -> Measurement | None:
        # A resumed event keeps its values until the data have caught up with them.
        caught_up = self.second >= max(track.source.time_s, track.resumed_second)
        if not (len(self.network) and caught_up and self._remembers(track)):
            return None
        if track.noiseless is None:  # made-up data without noise look frozen throughout
            track.noiseless = self._history.mostly_frozen()
        premises = track.premises(list(self.tracks.values()), self.network, self._law)
        return Measurement(self._history, self.network, premises)


def warm_up() -> None:
    """Compile or load the kernels, which must not wait for the first earthquake."""
    analyst = Analyst({"": (0.0, 0.0)})
    analyst.advance(1, np.zeros(0, SAMPLE))
    analyst.add_origin(Origin(id="warm-up"))
