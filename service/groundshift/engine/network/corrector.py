"""This stage's one face: solved epochs and other workers' shares in, corrected solutions out."""

import collections
import functools
from collections.abc import Sequence
from typing import Final

import numpy as np

from groundshift.engine.adjustment.noise import network_noise
from groundshift.engine.network.anchoring import anchor_steps, anchored_steps
from groundshift.engine.network.board import Posts, Share, post_shares
from groundshift.engine.network.choice import choose_references, keep_columns, serving
from groundshift.engine.network.sharing import StationEpoch
from groundshift.engine.network.stage import Correcting, Member, Step, correct_epochs
from groundshift.engine.setup import NetworkReport
from groundshift.engine.solutions import SOLUTION, Flag
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array
from groundshift_streams.records import bytes_of, grown

_LISTED_NS: Final = 30 * SECOND_NS  # other workers hear this often where every station is
_GONE_NS: Final = 300 * SECOND_NS  # a station silent for so long makes way for another reference
_OVERTAKEN_NS: Final = 2 * SECOND_NS  # no epoch waits once the network is this far past it
_MISPLACED_M: Final = 0.5  # an antenna or an old epoch makes less, and another datum more
_SPARE_NS: Final = 60 * SECOND_NS  # of history, for stations whose data come late


class NetworkCorrector:
    """A station is its engine's number for it, and has a place on the board by its name."""

    def __init__(self, memory_ns: int) -> None:
        self.sharing = False  # whether there are other workers
        self._memory_ns, self._noise, self._scratch = (
            memory_ns,
            network_noise(),
            Correcting.array(1),
        )
        self._members, self._board = np.zeros(1, Member.dtype), np.zeros(1, Posts.dtype)
        self._names: list[str] = []
        self._places: dict[str, int] = {}
        self._stations: set[int] = set()
        # By place.
        self._positions_m, self._seen_ns = np.zeros((1, 3)), np.zeros(1, np.int64)
        self._listed, self._serves = np.zeros(1, bool), np.zeros(1, bool)
        self._stale, self._checked_ns = False, 0
        self._waiting = np.zeros(0, StationEpoch.dtype)
        self._outgoing: list[tuple[Array, Array]] = []
        self._steps: collections.deque[Array] = collections.deque()

    def _place(self, name: str) -> int:
        place = self._places.setdefault(name, len(self._names))
        if place == len(self._names):
            self._names.append(name)
        if place == len(self._board):
            by_place = self._board, self._positions_m, self._seen_ns, self._listed, self._serves
            self._board, self._positions_m, self._seen_ns, self._listed, self._serves = (
                grown(array, place + 1 + place // 2) for array in by_place
            )
        return place

    def add(self, station: int, name: str) -> None:
        if station >= len(self._members):
            self._members = grown(self._members, max(station + 1, len(self._members) * 3 // 2))
        taken = self._members["place"][list(self._stations - {station})]
        own = name if self._places.get(name, -1) not in taken else f"{name} {station}"
        self._members["place"][station] = self._place(own)
        self._stations.add(station)
        self._start_anew(station)

    def remove(self, station: int) -> None:
        self._stations.discard(station)
        self._waiting = self._waiting[self._waiting["own"]["station"] != station]
        self._forget_steps(station)

    def _forget_steps(self, station: int) -> None:
        for steps in self._steps:
            steps["station"][steps["station"] == station] = -1

    def _start_anew(self, station: int) -> None:
        member = self._members[station : station + 1]
        place = int(member["place"][0])
        bytes_of(member)[:] = 0
        Member.start(member)
        member["place"], self._stale = place, True
        member["references"]["place"] = member["chosen"]["place"] = -1

    def series(self, station: int) -> Array:
        """The part of a station's state that outlasts a hand-over, as an array of one."""
        return self._members["series"][station : station + 1]

    def _note(self, places: Array, shares: Array) -> None:
        """Keep the list of stations, and each one's references, up to date."""
        moved = np.abs(self._positions_m[places] - shares["ecef_m"]).max() > 0.0
        self._positions_m[places], self._seen_ns[places] = shares["ecef_m"], shares["time_ns"]
        now_ns = int(shares["time_ns"][-1])
        self._stale |= bool(moved or not self._listed[places].all())
        if self._stale or abs(now_ns - self._checked_ns) >= _LISTED_NS:
            self._checked_ns = now_ns
            middle_ns = np.median(self._seen_ns[self._listed]) if self._listed.any() else now_ns
            listed = (self._seen_ns > middle_ns - _GONE_NS) & (self._seen_ns > 0)
            listed[places] = True
            if self._stale or (listed != self._listed).any():
                self._listed, self._stale = listed, False
                self._choose()

    def _choose(self) -> None:
        listed = np.flatnonzero(self._listed)
        servers = listed[
            serving([self._names[place] for place in listed.tolist()], self._positions_m[listed])
        ]
        self._serves[:] = False
        self._serves[servers] = True
        stations = np.array(sorted(self._stations), np.int64)
        stations = stations[self._listed[self._members["place"][stations]]]
        places, distances_m = choose_references(
            self._members["place"][stations], servers, self._positions_m
        )
        chosen = self._members["chosen"]
        keep_columns(places, distances_m, chosen["place"][stations])
        chosen["place"][stations], chosen["distance_m"][stations] = places, distances_m

    def solve(self, epochs: Array) -> Array:
        """SOLUTION rows of these `StationEpoch`s and those that waited, as far as they can go."""
        stations, started_ns = epochs["own"]["station"], self._members["series"]["started_ns"]
        if not len(epochs):
            return np.zeros(0, SOLUTION)
        anew = np.flatnonzero(started_ns[stations] != epochs["started_ns"])
        if len(anew):  # those before it belong to the old series
            later = anew[(started_ns[stations[anew]] != 0) & (anew > 0)]
            if len(later):
                return np.concatenate(
                    [self.solve(epochs[: later[0]]), self.solve(epochs[later[0] :])]
                )
            firsts = anew[np.unique(stations[anew], return_index=True)[1]]
            released = self.release() if started_ns[stations[firsts]].any() else None
            for first in firsts.tolist():
                if started_ns[stations[first]]:
                    self._start_anew(int(stations[first]))
                    self._forget_steps(int(stations[first]))
                started_ns[stations[first]] = epochs["started_ns"][first]
            rows = self.solve(epochs)
            return rows if released is None else np.concatenate([released, rows])
        places, shares = self._members["place"][stations], epochs["share"]
        self._note(places, shares)
        if self.sharing:
            off_ns = (shares["time_ns"] + SECOND_NS // 40) % np.where(
                self._serves[places], SECOND_NS, _LISTED_NS
            )
            sent = off_ns < SECOND_NS // 20
            self._outgoing.append((places[sent], shares[sent]))
        waiting = self._waiting
        return self._correct(
            np.concatenate([waiting, epochs], dtype=epochs.dtype) if len(waiting) else epochs,
            wait=True,
        )

    def _correct(self, epochs: Array, *, wait: bool) -> Array:
        times_ns = epochs["share"]["time_ns"]
        may_wait = (times_ns > times_ns.max(initial=0) - _OVERTAKEN_NS) & wait
        solutions, steps = np.empty(len(epochs), SOLUTION), np.empty(len(epochs), Step.dtype)
        order = np.argsort(times_ns, kind="stable")
        count = correct_epochs(
            self._members,
            self._board,
            self._scratch,
            epochs,
            order,
            may_wait,
            self._noise,
            solutions,
            steps,
        )
        self._waiting = epochs[may_wait] if count < len(epochs) else epochs[:0].copy()
        if count:
            self._steps.append(steps[:count])
            newest_ns = int(steps["time_ns"][count // 2])
            while (
                abs(newest_ns - int(self._steps[0]["time_ns"][-1])) > self._memory_ns + _SPARE_NS
                and len(self._steps) > 1
            ):
                self._steps.popleft()
        return solutions[:count]

    @property
    def waiting(self) -> bool:
        return len(self._waiting) > 0

    def release(self) -> Array:
        return self._correct(self._waiting, wait=False)

    def take_shares(self) -> tuple[list[str], Array]:
        outgoing, self._outgoing = self._outgoing, []
        names = [self._names[place] for places, _ in outgoing for place in places.tolist()]
        shares = [np.zeros(0, Share.dtype), *(shares for _, shares in outgoing)]
        return names, np.concatenate(shares, dtype=Share.dtype)

    def hear(self, names: Sequence[str], shares: Array) -> Array:
        sound = np.isfinite(shares["ecef_m"]).all(axis=1) & (shares["time_ns"] > 0)
        places = np.array([self._place(name) for name in names], np.int64)
        if sound.any():
            places, shares = places[sound], shares[sound]
            self._note(places, shares)
            post_shares(self._board, places, shares)
        return self._correct(self._waiting, wait=True)

    def steps(self, station: int) -> Array:
        parts = [steps[steps["station"] == station] for steps in self._steps]
        return np.concatenate([np.zeros(0, Step.dtype), *parts], dtype=Step.dtype)

    def report(self, station: int) -> NetworkReport:
        member = self._members[station]
        places, left = member["references"]["place"], member["vetting"]["left"] != 0
        corrected = bool(member["covered"].any() and member["series"]["corrected_ns"])

        def names(chosen: Array) -> tuple[str, ...]:
            return tuple(sorted(self._names[place] for place in places[chosen & (places >= 0)]))

        reason = None
        if not (places >= 0).any():
            reason = "no other station is within 1,500 km"
        elif not corrected and left[places >= 0].all():
            reason = "its references move, or disagree with it: is a position wrong?"
        elif not corrected:
            reason = (
                "no reference has good, recent epochs with enough of its satellites, on the same "
                "orbits and near enough for them"
            )
        reason = reason and f"{reason}, so the network method equals TPP"
        errors_m = np.linalg.norm(member["baselines"]["error_m"], axis=1)
        misplaced = tuple(
            f"its position and {self._names[place]}'s differ by {error_m:.2f} m from what the "
            "phases show; the network method allows for that"
            for place, error_m in zip(places.tolist(), errors_m.tolist(), strict=True)
            if place >= 0 and error_m > _MISPLACED_M
        )
        return NetworkReport(
            names((member["weights"] > 0) & corrected), names(left), reason, misplaced
        )


@functools.cache
def warm_network() -> None:
    """Compile or load this stage's kernels, which only the method's users wait for."""
    corrector = NetworkCorrector(0)
    shares = np.zeros(1, Share.dtype)
    shares["time_ns"] = 1
    corrector.hear([""], shares)
    anchored_steps(np.zeros(1, Step.dtype))


def correct_network(
    names: Sequence[str],
    epochs: Sequence[Array],
    anchor_ns: int | None = None,
    anchor_every_ns: int | None = None,
) -> tuple[Array, list[NetworkReport]]:
    """The network method on whole recordings: each station's `StationEpoch`s, by its name.

    A report names every reference that corrected the station at some time.
    """
    corrector, anchored = (
        NetworkCorrector(2**62),
        anchor_ns is not None or anchor_every_ns is not None,
    )
    for station, name in enumerate(names):
        corrector.add(station, name)
    times_ns = [own["share"]["time_ns"] + SECOND_NS // 2 for own in epochs]
    spans = np.unique(np.concatenate([np.zeros(0, np.int64), *times_ns]) // _LISTED_NS)
    edges = [np.searchsorted(own, np.r_[spans, spans[-1:] + 1] * _LISTED_NS) for own in times_ns]
    parts, used = [np.zeros(0, SOLUTION)], [set[str]() for _ in names]
    for span in range(len(spans)):
        cuts = [own[edge[span] : edge[span + 1]] for own, edge in zip(epochs, edges, strict=True)]
        batch = np.concatenate(cuts, dtype=StationEpoch.dtype)
        batch["own"]["station"] = np.repeat(np.arange(len(names)), [len(cut) for cut in cuts])
        parts += [corrector.solve(batch), corrector.release()]
        for station in range(len(names) if span % 20 == 1 or span == len(spans) - 1 else 0):
            used[station].update(corrector.report(station).references)
    rows = np.concatenate(parts, dtype=SOLUTION)
    reports = []
    for station, own in enumerate(used):
        last = corrector.report(station)
        corrected = (rows["flags"][rows["station"] == station] & int(Flag.NETWORK_CORRECTED)).any()
        reports.append(
            NetworkReport(
                tuple(sorted(own)), last.left, None if corrected else last.reason, last.warnings
            )
        )
    if anchored:
        parts = [
            anchor_steps(corrector.steps(one), anchor_ns, anchor_every_ns)
            for one in range(len(names))
        ]
        rows = np.concatenate([rows[:0], *parts], dtype=SOLUTION)
    return rows, reports
