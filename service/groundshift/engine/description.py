"""What a stream or file has said of its antenna, and whether a new message means another one.

A changed message is taken at its word, with two exceptions, since starting anew erases an offset:
one that only follows the ground, and one that never stays the same. Time is counted in the
station's epochs, so that an outage does not make a restless message look steady.
"""

import math
import re
from collections.abc import Callable
from typing import Final, Generic, NamedTuple, TypeVar

import msgspec
import numpy as np

from groundshift_streams.jit import Vector

Value = TypeVar("Value")

ZERO_M: Final[Vector] = (0.0, 0.0, 0.0)  # no offset
HEADER: Final = 0  # among the kinds of message, which are otherwise RTCM's numbers
FAR_M: Final = 30.0  # beyond any earthquake's offset, and a receiver's own scatter
MOVED_M: Final = 0.01  # a smaller jump is lost in the noise of any series
_ROUNDING_M: Final = 0.002  # of a position or height that is written again
_REPEATED_S: Final = 35.0  # messages come every 1 to 30 s: one that stood no longer never repeated
_STEADY_S: Final = 300.0  # by then each kind of message has come, and a value has been repeated
_RESTLESS_CHANGES: Final = 2  # a switch to a spare and back; more in a row are the stream's habit
_HABIT_S: Final = 2 * 86400.0  # longer than a receiver's daily survey of its own position
_SCATTER_SPREADS: Final = 5.0  # fewer restart on a receiver's noise, more miss a nearby antenna
_WORST_SPREADS: Final = 100.0  # a smoothed code position scatters far more after a restart
_SPREAD_KEPT: Final = 0.98  # at each change: a lone large one is forgotten in some minutes
_LARGEST_OFFSET_M: Final = 10.0  # on land
# How nearly a message must follow the series: at rest, as a share of its motion, and in a hold.
_FOLLOWS_M: Final = 0.05
_FOLLOWS_SHARE: Final = 0.3  # likewise
_FOLLOWS_HELD_M: Final = 2.0  # likewise
_MOST_SPELLINGS: Final = 4  # one for each kind of message, and the header


class Evidence(NamedTuple):
    """What the station's own series says when a message comes."""

    epochs: int
    interval_s: float
    series_m: Vector  # its displacement, ECEF
    held: bool
    lost_lately: bool  # its link, within the time that an operator takes to mend a message
    broken: Callable[[float], bool]  # just now: a gap, lost lock, or a step of so many metres

    def since_s(self, epochs: int) -> float:
        return (self.epochs - epochs) * self.interval_s


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).upper()


def same_name(one: str, other: str) -> bool:
    """Whatever the case and padding, and where one is cut short or lacks the radome."""
    one, other = plain(one), plain(other)
    return one.startswith(other) or other.startswith(one)


def same_serial(one: str, other: str) -> bool:
    """Some messages carry only the last digits."""
    one, other = plain(one).lstrip("0"), plain(other).lstrip("0")
    return one.endswith(other) or other.endswith(one)


def same_offset(one: Vector, other: Vector) -> bool:
    return math.dist(one, other) <= _ROUNDING_M


class Label(msgspec.Struct, Generic[Value]):
    """One thing that is said of the antenna, in all the spellings that the stream has for it."""

    first: Value | None = None  # before any change
    values: list[Value] = []
    by_kind: dict[int, Value] = {}  # the last from each kind of message
    spoken: set[int] = set()  # the kinds heard since the last change
    since: int = 0
    changes: int = 0  # in quick succession

    def hear(
        self, kind: int, value: Value, same: Callable[[Value, Value], bool], evidence: Evidence
    ) -> Value | None:
        """The value that this one replaces, if it is a change."""
        if self.by_kind.get(kind) == value:
            return None
        unheard, self.by_kind[kind] = kind not in self.spoken, value
        self.spoken.add(kind)
        if not self.values:
            self.first, self.since = value, evidence.epochs
        elif not any(same(value, known) for known in self.values):
            fresh = kind != HEADER and evidence.since_s(self.since) < _STEADY_S
            restless = fresh and self.changes >= _RESTLESS_CHANGES
            self.since = evidence.epochs
            if not (restless or (fresh and unheard and not evidence.broken(math.inf))):
                former, self.values, self.spoken = self.values[0], [value], {kind}
                self.changes = self.changes * fresh + 1
                return former
        if value not in self.values:
            self.values[_MOST_SPELLINGS - 1 :] = []
            self.values.append(value)
        return None

    def overrules(self, given: Value, same: Callable[[Value, Value], bool]) -> bool:
        """What was configured gives way where it only repeated a word that has since changed."""
        repeated = self.first is not None and same(given, self.first)
        return repeated and not any(same(given, value) for value in self.values)


class Place(msgspec.Struct):
    """The position in 1005 and 1006."""

    start_m: Vector  # when the series began
    latest_m: Vector
    series_m: Vector = ZERO_M  # the displacement when the latest came
    by_kind: dict[int, Vector] = {}
    since: int = 0
    changes: int = 0  # in a row
    spread_m: float = 0.0  # the largest of them lately

    def hear(
        self, kind: int, position_m: Vector, height_m: float, evidence: Evidence
    ) -> Vector | None:
        """By how much it has moved, if that means another antenna."""
        before_m = self.by_kind.get(kind)
        if before_m is None:  # one kind may give the marker, and the other the antenna
            before_m = self.latest_m
            if math.dist(position_m, before_m) <= height_m + MOVED_M:
                before_m = self.by_kind[kind] = position_m
        if math.dist(position_m, before_m) <= _ROUNDING_M:
            return None
        x_m, y_m, z_m = np.subtract(position_m, before_m).tolist()
        size_m, stood_s = math.hypot(x_m, y_m, z_m), evidence.since_s(self.since)
        if stood_s > _HABIT_S:
            self.changes, self.spread_m = 0, 0.0
        another = size_m > MOVED_M and self._is_another((x_m, y_m, z_m), stood_s, evidence)
        if another and size_m > FAR_M:
            self.by_kind.clear()
        # A first value that was never repeated counts as the start of a habit.
        self.changes += _RESTLESS_CHANGES if self._unsettled(stood_s) and not another else 1
        self.spread_m = max(self.spread_m * _SPREAD_KEPT, size_m)
        self.by_kind[kind] = self.latest_m = position_m
        self.series_m, self.since = evidence.series_m, evidence.epochs
        return (x_m, y_m, z_m) if another else None

    def _unsettled(self, stood_s: float) -> bool:
        return not self.changes and stood_s < _REPEATED_S

    def _is_another(self, change_m: Vector, stood_s: float, evidence: Evidence) -> bool:
        size_m = math.hypot(*change_m)
        restless = self.changes >= _RESTLESS_CHANGES or self._unsettled(stood_s)
        if self._follows_ground(change_m, evidence):
            return not restless and (evidence.lost_lately or evidence.broken(size_m))
        if not restless:
            return True
        scatter_m = max(
            _SCATTER_SPREADS * self.spread_m, min(_WORST_SPREADS * self.spread_m, FAR_M)
        )
        unusual = stood_s > _STEADY_S or size_m > scatter_m
        return unusual and (size_m > FAR_M or evidence.broken(size_m))

    def _follows_ground(self, change_m: Vector, evidence: Evidence) -> bool:
        moved_m, size_m = np.subtract(evidence.series_m, self.series_m), math.hypot(*change_m)
        limit_m = _FOLLOWS_M + _FOLLOWS_HELD_M * evidence.held
        followed = math.dist(change_m, moved_m) < limit_m + _FOLLOWS_SHARE * math.hypot(*moved_m)
        return size_m < limit_m or (followed and size_m < _LARGEST_OFFSET_M)

    @classmethod
    def of_unknown_habit(cls, position_m: Vector, epochs: int) -> "Place":
        """From a checkpoint that kept only the first position: the latest may be metres away."""
        return cls(position_m, position_m, since=epochs, changes=_RESTLESS_CHANGES, spread_m=1.0)


class Description(msgspec.Struct):
    """It is stored in checkpoints, by these names."""

    place: Place | None = None
    header_m: Vector | None = None  # the last RINEX header's position
    antenna: Label[str] = msgspec.field(default_factory=Label)
    serial: Label[str] = msgspec.field(default_factory=Label)
    marker: Label[str] = msgspec.field(default_factory=Label)
    offset: Label[Vector] = msgspec.field(default_factory=Label)  # east, north, up
    offset_waits: bool = False  # it came too late for this series
    shift_m: Vector = ZERO_M  # of the marker since the station was set up, ECEF
    doubted: bool = False  # the marker may have moved by more than that
    restart: str = ""  # why the series last began anew
    restart_ns: int = 0
