"""The analyst: samples and outside origins in; events, holds and inversion jobs out.

It reads no clock and does no I/O, so the live service and a replay give the same updates.
"""

import itertools
from collections.abc import Mapping
from typing import Final

import numpy as np

from groundshift.quake.detection.association import MIN_STATIONS, find_cluster
from groundshift.quake.detection.location import MAX_ONSETS, Source, locate
from groundshift.quake.detection.screening import History
from groundshift.quake.detection.triggers import Triggers
from groundshift.quake.event import Event, Status
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import DEFAULT_LAW, PgdLaw
from groundshift.quake.origins import Origin
from groundshift.quake.samples import SAMPLE, one_per_second
from groundshift.quake.size.measurement import Measurement
from groundshift.quake.size.waves import FELT_M
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.tracking.matching import explained, is_same
from groundshift.quake.tracking.slip_jobs import SlipJob, due_job
from groundshift.quake.tracking.track import Pick, Track, source_of
from groundshift_streams.gnss.timescales import SECOND_NS, to_datetime
from groundshift_streams.jit import Array

# Each is measured every second: more would delay all, fewer end small ones sooner.
MAX_ACTIVE: Final = 20
# Memory in a flood of origins, against knowing a finished event when it is revised.
_MAX_TRACKS: Final = 200
_KEPT_S: Final = 3600  # a finished earthquake's surface waves may still be travelling
# Longer waits for distant and late stations, but lets unrelated triggers pile up.
_TRIGGER_LIFE_S: Final = 120
# After the first onset. Longer takes in more stations; shorter settles the place sooner.
_LOCATING_S: Final = 60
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
        self._triggers.add(second, self._history.add(second, samples), self.network)
        newest_ns = int(samples["time_ns"].max(initial=0))
        self._newest_ns = max(self._newest_ns, min(newest_ns, (self.second + 1) * SECOND_NS - 1))
        self._associate()
        for track in list(self.tracks.values()):
            if track.status == "active":
                self._measure(track)
            elif track.event and track.event.status != "active":
                track.measurement = None
                if abs(self.second - track.source.time_s) > _KEPT_S:
                    del self.tracks[track.id]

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
                track.origins.pop(origin.id, None)
                if origin.id == track.id or not (track.origins or track.detected):
                    track.status = "withdrawn"
                track.place(self.network)
            return
        if track and track.origins.get(origin.id) == origin and track.status != "withdrawn":
            return
        same = self._same(source_of(origin), origin.magnitude, ("active", "final"))
        same = [] if origin.exercise else same
        track = track or (same[0] if same else self._open(source_of(origin)))
        track.exercise = origin.exercise
        track.origins.pop(origin.id, None)
        track.origins[origin.id] = origin
        track.place(self.network)
        # Measure again from the new place, as long as the data are remembered.
        if track.status == "withdrawn" or self._remembers(track):
            track.status, track.slip_is_last = "active", False
            for twin in same:
                if twin is not track and not twin.origins:
                    track.absorb(twin)
            for _ in range(3):  # the windows grow with the magnitude
                self._measure(track)

    def slip_jobs(self, *, last: bool = False) -> list[SlipJob]:
        """The inversions that are due. Answer each with `accept_slip`."""
        jobs = (
            due_job(track, self.second, last=last or self._is_over(track))
            for track in self._active()
        )
        return [job for job in jobs if job]

    def accept_slip(self, job: SlipJob, model: SlipModel | None) -> None:
        if track := self.tracks.get(job.event_id):
            track.slip_running = False
            if track.status == "active":
                track.accept_slip(model, job.second)

    def updates(self) -> list[Event]:
        """What there is to publish since the last call."""
        for track in self._active():
            if track.slip_is_last and not track.slip_running:
                track.status = "final"
        events = (
            track.issue(self._newest_ns or round(track.source.time_s) * SECOND_NS, self._law)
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

    def _active(self) -> list[Track]:
        return [track for track in self.tracks.values() if track.status == "active"]

    def _real(self) -> list[Track]:
        return [track for track in self.tracks.values() if not track.exercise]

    def _same(
        self, source: Source, magnitude: float | None, statuses: tuple[Status, ...]
    ) -> list[Track]:
        """The events that may be this earthquake, the nearest in time first."""
        same = (
            track
            for track in self._real()
            if track.status in statuses and is_same(track, source, magnitude, self.network)
        )
        return sorted(same, key=lambda track: abs(track.source.time_s - source.time_s))

    def _remembers(self, track: Track) -> bool:
        """Whether the history reaches back to before the earthquake."""
        if track.resumed_second and not 0 < self._first_second < track.source.time_s:
            return False
        return track.source.time_s > self._history.oldest_second + _QUIET_S

    def _is_over(self, track: Track) -> bool:
        never = self.second and track.source.time_s > self.second + _KEPT_S
        return bool(self.second >= track.end_second() or never)

    def _open(self, source: Source) -> Track:
        """A flood of outside origins ends the smallest events early, rather than delay all."""
        active = sorted(self._active(), key=lambda track: (bool(track.own_source), track.size or 0))
        for track in active[: max(len(active) + 1 - MAX_ACTIVE, 0)]:
            track.status = "final"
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

    def _associate(self) -> None:
        triggers, states = self._triggers, self._triggers.states
        waiting = triggers.waiting()
        if len(waiting) == 0:
            return
        triggers.clear(waiting[states["trigger_second"][waiting] < self.second - _TRIGGER_LIFE_S])
        # The largest earthquake has the first claim.
        for track in sorted(self._real(), key=lambda track: -(track.size or 0)):
            if track.status in ("active", "final") or track.own_source:
                self._claim_explained(track)
        while (cluster := find_cluster(triggers, self.network)) is not None:
            picks = self._take_picks(cluster)
            source = self._locate(picks)
            # These may be late stations, or beyond the reach of an agency's first, low magnitude.
            same = self._same(source, None, ("active",))
            track = same[0] if same else self._open(source)
            track.picks, track.declared_by_us = picks | track.picks, True
            track.own_source = self._locate(track.picks) if same else source
            track.place(self.network)
            self._claim_explained(track)

    def _claim_explained(self, track: Track) -> None:
        waiting = self._triggers.waiting()
        seconds = self._triggers.states["trigger_second"][waiting]
        claimed = waiting[explained(track, waiting, seconds, self.network)]
        known = len(track.picks)
        track.picks = self._take_picks(claimed) | track.picks
        if len(track.picks) == known or len(track.picks) < MIN_STATIONS or track.status != "active":
            return
        first_second = min(pick.onset_second for pick in track.picks.values())
        young = known < MAX_ONSETS and self.second < first_second + _LOCATING_S
        # A resumed event keeps its place, unless we have seen all that gave it that place.
        informed = self.second > track.resumed_second and self._remembers(track)
        if track.own_source is None or (young and informed):
            track.own_source = self._locate(track.picks)
            track.place(self.network)

    def _take_picks(self, stations: Array) -> dict[str, Pick]:
        picks = {
            self.network.names[station]: Pick(
                int(state["onset_second"]), int(state["trigger_second"])
            )
            for station, state in zip(stations, self._triggers.states[stations], strict=True)
        }
        self._triggers.clear(stations)
        return picks

    def _locate(self, picks: Mapping[str, Pick]) -> Source:
        names = [name for name in picks if name in self.network.numbers]
        stations = [self.network.numbers[name] for name in names]
        silent = self._triggers.listening()
        silent[stations] = False
        return locate(
            self.network.vectors[stations],
            np.array([picks[name].onset_second for name in names], float),
            self._history.intervals_s[stations],
            self.network.vectors[silent],
            self.second,
        )

    def _measure(self, track: Track) -> None:
        # A resumed event keeps its values until the data have caught up with them.
        caught_up = self.second >= max(track.source.time_s, track.resumed_second)
        if not (len(self.network) and caught_up and self._remembers(track)):
            track.measurement = None  # an old one would read a history that has moved on
            return
        if track.noiseless is None:  # made-up data without noise look frozen throughout
            track.noiseless = self._history.mostly_frozen()
        track.measurement = Measurement(
            self._history,
            self.network,
            track.waves,
            track.overlaps(list(self.tracks.values())),
            self._law,
            track.source.sigma_km or 0.0,
            noiseless=track.noiseless,
        )
        if (magnitude := track.measurement.pgd.magnitude) is not None:
            track.largest_magnitude = max(magnitude, track.largest_magnitude or 0.0)
            track.place(self.network)


def warm_up() -> None:
    """Compile or load the kernels, which must not wait for the first earthquake."""
    analyst = Analyst({"": (0.0, 0.0)})
    analyst.advance(1, np.zeros(0, SAMPLE))
    analyst.add_origin(Origin(id="warm-up"))
