"""Gives each trigger to an earthquake, and declares a new one only where none accounts for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from groundshift.quake.detection.association import MIN_STATIONS, find_cluster
from groundshift.quake.detection.location import Source
from groundshift.quake.detection.screening import History
from groundshift.quake.detection.triggers import Triggers
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import PEAK_WAVE_KM_S
from groundshift.quake.tracking.evidence import apart_km, is_in_time
from groundshift.quake.tracking.gaps import GapSource, find_in_gap, lately_resumed
from groundshift.quake.tracking.matching import explained, fits_detection
from groundshift.quake.tracking.picks import Pick, first_picks, locate_picks, take_picks
from groundshift.quake.tracking.probe import Probe
from groundshift.quake.tracking.track import Track

# Longer waits for distant and late stations, but lets unrelated triggers pile up.
_TRIGGER_LIFE_S: Final = 180
# Between searches of a gap, after the first seconds. Each costs some 20 ms.
_GAP_PAUSE_S: Final = 5
# A place with a larger sigma lies outside the stations, and may be far off.
_SURROUNDED_KM: Final = 35.0
_FARTHEST_APART_KM: Final = 1500.0  # two groups on either side of one earthquake's dead stations


@dataclass(frozen=True, slots=True)
class Declarer:
    """For one second. `tracks` are the real ones; those that `open` makes are added."""

    history: History
    triggers: Triggers
    network: NetworkGeometry
    probe: Probe
    tracks: list[Track]
    open: Callable[[Source], Track]
    remembers: Callable[[Track], bool]

    def run(self) -> None:
        triggers, second = self.triggers, self.history.second
        if len(back := lately_resumed(triggers)):
            just_back = second - triggers.states["resumed_second"][back] <= _GAP_PAUSE_S
            if just_back.sum() >= MIN_STATIONS or second % _GAP_PAUSE_S == 0:
                found = find_in_gap(self.history, triggers, self.network)
                if found and found.explained:
                    self.declare_in_gap(found)
                elif found and not any(
                    track.vouched & set(found.steps.stations) for track in self.tracks
                ):
                    self.probe.ask(found, second)
        waiting = triggers.waiting()
        if len(waiting) == 0:
            return
        triggers.clear(
            waiting[triggers.states["trigger_second"][waiting] < second - _TRIGGER_LIFE_S]
        )
        # The largest earthquake has the first claim.
        for track in sorted(self.tracks, key=lambda track: -(track.size or 0)):
            if track.own_source or (track.is_seen and track.status in ("active", "final")):
                self._claim(track)
        while (cluster := find_cluster(triggers, self.network)) is not None:
            self._declare(take_picks(triggers, cluster, self.network))

    def _declare(self, picks: dict[str, Pick]) -> None:
        blind = 2 * sum(pick.blind for pick in picks.values()) >= len(picks)
        if blind and (found := find_in_gap(self.history, self.triggers, self.network)):
            track = self.declare_in_gap(found)
            track.picks = picks | track.picks
        else:
            timed = {name: replace(pick, blind=False) for name, pick in picks.items()}
            picks = timed if blind else picks
            first = first_picks(picks, self.triggers, self.network)
            source = locate_picks(first, picks, self.triggers, self.network)
            # These may be late stations, or beyond the reach of an agency's first, low magnitude.
            known = self._known(source, first, ("active",)) or self._across(source, first, picks)
            track = known or self._new(source)
            track.picks, track.declared_by_us = picks | track.picks, True
            if track.own_source is None:
                track.own_source, track.first = source, first
            self._relocate(track)
        track.place(self.network)
        self._claim(track)

    def declare_in_gap(self, found: GapSource) -> Track:
        names = [self.network.names[station] for station in found.stations]
        seconds = self.triggers.states["resumed_second"][found.stations].tolist()
        seconds = [max(second, found.resumed_second) for second in seconds]
        picks = {
            name: Pick(second, second, True) for name, second in zip(names, seconds, strict=True)
        }
        track = self._shaking_in(found) or self._known(found.source, {}, ("active", "final"))
        track = track or self._new(found.source)
        if track.status == "final" and track.ended_second < found.resumed_second:
            track.status, track.slip_is_last = "active", False
        if track.status != "active":
            return track
        track.picks, track.declared_by_us = picks | track.picks, True
        if found.explained:
            track.vouched |= set(names)
        # Onsets from before the gap give the epicentre; those after it are of far stations.
        own = track.own_source
        if own is None or (own.onset_s is not None and own.onset_s >= found.paused_second):
            track.own_source, track.first = self._timed(found.source, track), {}
        elif (
            own.onset_s is None and own.time_s > found.paused_second
        ):  # resumed, and keeps its place
            track.own_source = replace(own, span_s=found.source.span_s)
        track.place(self.network)
        return track

    def _shaking_in(self, found: GapSource) -> Track | None:
        """The largest known earthquake that may have been moving these stations in the gap."""
        for track in sorted(self.tracks, key=lambda track: -(track.size or 0)):
            if track.status != "merged" and track.is_seen and len(found.stations):
                during = (
                    explained(track, found.stations, np.array(second), self.network).mean() > 0.5
                    for second in (found.paused_second + 1, found.resumed_second)
                )
                if any(during):
                    return track
        return None

    def _timed(self, source: Source, track: Track) -> Source:
        """Onsets after the gap, at far stations, say how late the origin can have been."""
        timed = [name for name, pick in track.picks.items() if not pick.blind]
        timed = [name for name in timed if name in self.network.numbers]
        if len(timed) < MIN_STATIONS:
            return source
        stations = [self.network.numbers[name] for name in timed]
        travel_s = self.network.distances_km(source.longitude, source.latitude) / PEAK_WAVE_KM_S
        onsets_s = np.array([track.picks[name].onset_second for name in timed])
        earliest_s = source.time_s - source.span_s
        latest_s = np.median(onsets_s - travel_s[stations] / 2)  # as P waves
        span_s = float(np.clip((latest_s - earliest_s) / 2, _GAP_PAUSE_S, source.span_s))
        return replace(source, time_s=earliest_s + span_s, sigma_s=span_s / 3**0.5, span_s=span_s)

    def _known(
        self, source: Source, first: dict[str, Pick], statuses: tuple[str, ...]
    ) -> Track | None:
        same = (
            track
            for track in self.tracks
            if track.status in statuses and fits_detection(track, source, first, self.network)
        )
        return min(same, key=lambda track: abs(track.source.time_s - source.time_s), default=None)

    def _across(
        self, source: Source, first: dict[str, Pick], picks: dict[str, Pick]
    ) -> Track | None:
        """An earthquake first seen on the other side of a hole in the network."""
        for track in self.tracks:
            own = track.own_source
            if track.status != "active" or own is None or not track.first:
                continue
            unsure = max(own.sigma_km or 0, source.sigma_km or 0) > _SURROUNDED_KM
            if (unsure or track.is_unwatched) and apart_km(own, source) < _FARTHEST_APART_KM:
                both = dict(list(track.first.items())[: max(len(first), 10)]) | first
                joint = locate_picks(both, picks | track.picks, self.triggers, self.network)
                if all(
                    is_in_time(joint, None, each, self.network) for each in (track.first, first)
                ):
                    return track
        return None

    def _new(self, source: Source) -> Track:
        self.tracks.append(self.open(source))
        return self.tracks[-1]

    def _claim(self, track: Track) -> None:
        waiting = self.triggers.waiting()
        seconds = self.triggers.states["trigger_second"][waiting]
        claimed = waiting[explained(track, waiting, seconds, self.network)]
        known = len(track.picks)
        track.picks = take_picks(self.triggers, claimed, self.network) | track.picks
        if len(track.picks) > max(known, MIN_STATIONS - 1) and track.status == "active":
            self._relocate(track)

    def _relocate(self, track: Track) -> None:
        """Whenever the first onsets change, as late stations come or strays are found out."""
        if track.own_source and track.own_source.span_s:
            return
        first = first_picks(track.picks, self.triggers, self.network)
        if len(first) < MIN_STATIONS or first == track.first:
            return
        track.first = first
        # A resumed event keeps its place, unless we have seen all that gave it that place.
        informed = self.history.second > track.resumed_second and self.remembers(track)
        if track.own_source is None or informed:
            track.own_source = locate_picks(first, track.picks, self.triggers, self.network)
        track.place(self.network)
