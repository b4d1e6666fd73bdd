"""Each station's epochs: the spans of time with one position, antenna, receiver and rate.

They are kept on disk, since they must last as long as the archive, whatever becomes of Redis. The
file is only added to. A line holds one epoch, and replaces any earlier line with its number.
"""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Final

import msgspec
from msgspec.structs import asdict, replace

from groundshift.store.status import Installation, StationStatus
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import (
    DAY_S,
    SECOND_NS,
    format_utc,
    from_unix_ns,
    parse_utc,
    to_unix_ns,
)

VERSION: Final = 1
FILE_NAME: Final = "station_history.jsonl"
# Enough for a day of work on a station; a stream that keeps changing its mind adds no more.
MOST_EPOCHS_A_DAY: Final = 10
# Less than this is a receiver's rounding or its own slow averaging, not another mount.
STREAM_MOVED_M: Final = 0.1

_CONFIGURED_MOVED_M: Final = 0.001  # a position written with fewer digits is the same position
# An estimate moves by decimetres as it converges and as the plate drifts; a new monument by more.
_ESTIMATE_MOVED_M: Final = 0.5
_SIGMAS_MOVED: Final = 5.0
_ROUGH_SIGMA_M: Final = 40.0  # of a position from codes, a stream or a source table
_BETTER: Final = 0.25  # a sigma this much smaller earns another line in the file
_DEGREE_M: Final = 111_195.0
_DAY_NS: Final = DAY_S * SECOND_NS


class Place(msgspec.Struct, frozen=True):
    longitude: float
    latitude: float
    height_m: float
    sigma_m: float

    def distance_m(self, other: "Place") -> float:
        east_deg = math.remainder(self.longitude - other.longitude, 360)
        return math.hypot(
            east_deg * _DEGREE_M * math.cos(math.radians(self.latitude)),
            (self.latitude - other.latitude) * _DEGREE_M,
            self.height_m - other.height_m,
        )


class StationEpoch(msgspec.Struct, frozen=True, kw_only=True):
    """It lasts until the next one starts."""

    start: str
    updated: str  # by the system clock
    place: Place
    antenna: str | None = None
    installation: Installation = Installation()

    @property
    def start_ns(self) -> int:
        return parse_utc(self.start)


History = tuple[StationEpoch, ...]


def midnight_ns(time_ns: int) -> int:
    return from_unix_ns(to_unix_ns(time_ns) // _DAY_NS * _DAY_NS)


def present_epoch(status: StationStatus, start_ns: int, now_ns: int) -> StationEpoch | None:
    """None while the station's position is not known."""
    if status.longitude is None or status.latitude is None:
        return None
    known_m = {"configured": 0.0, "estimated": status.position_sigma_m}
    sigma_m = known_m.get(status.position_source or "")
    height_m = status.height_m or 0.0
    return StationEpoch(
        start=format_utc(start_ns),
        updated=format_utc(now_ns - now_ns % SECOND_NS),
        place=Place(
            status.longitude,
            status.latitude,
            height_m,
            _ROUGH_SIGMA_M if sigma_m is None else sigma_m,
        ),
        antenna=status.antenna,
        installation=status.installation or Installation(),
    )


def advanced(history: History, status: StationStatus, now_ns: int) -> History:
    """The history with what the status says. A fact that was unknown fills in; it is no change."""
    if status.last_sample is None:
        return history
    seen_ns = parse_utc(status.last_sample)
    since_ns = parse_utc(status.installation_since or status.last_sample)
    present = present_epoch(status, since_ns, now_ns)
    if present is None:
        return history
    if not history or since_ns < history[0].start_ns:  # the first covers any earlier data
        first = history[0] if history else present
        first = replace(first, start=format_utc(midnight_ns(since_ns)), updated=present.updated)
        return (first, *history[1:])
    last = history[-1]
    if seen_ns < last.start_ns:  # an older recording, or a stopped worker's last word
        return history

    refitted, moved = _is_refitted(last, present), _has_moved(last.place, present.place)
    if not (refitted or moved):
        completed = _completed(last, present)
    elif refitted and since_ns == last.start_ns:  # one change, told in several messages
        completed = _successor(last, present)
    else:
        start_ns = since_ns if refitted and since_ns > last.start_ns else seen_ns
        recent = sum(each.start_ns > seen_ns - _DAY_NS for each in history[-MOST_EPOCHS_A_DAY:])
        if recent == MOST_EPOCHS_A_DAY or start_ns == last.start_ns:
            return history
        return (*history, replace(_successor(last, present), start=format_utc(start_ns)))
    if replace(completed, updated=last.updated) == last:
        return history
    return (*history[:-1], replace(completed, updated=present.updated))


def same_antenna(one: str, other: str) -> bool:
    """Messages 1008 and 1033 may differ in their spaces, and in whether they name the radome."""
    return all(map(str.__eq__, one.upper().split(), other.upper().split()))


def _is_refitted(old: StationEpoch, new: StationEpoch) -> bool:
    if old.antenna and new.antenna and not same_antenna(old.antenna, new.antenna):
        return True
    before, after = asdict(old.installation), asdict(new.installation)
    limits_m = {"configured_position_m": _CONFIGURED_MOVED_M, "stream_position_m": STREAM_MOVED_M}
    return any(
        math.dist(before[name], value) > limits_m[name]
        if name in limits_m
        else before[name] != value
        for name, value in after.items()
        if name != "methods" and value is not None and before[name] is not None
    )


def _has_moved(old: Place, new: Place) -> bool:
    if old.sigma_m == _ROUGH_SIGMA_M and new.sigma_m < old.sigma_m:
        return False  # a source table may be kilometres off
    doubt_m = _ESTIMATE_MOVED_M + _SIGMAS_MOVED * math.hypot(old.sigma_m, new.sigma_m)
    return old.distance_m(new) > doubt_m


def _completed(old: StationEpoch, new: StationEpoch) -> StationEpoch:
    known: dict[str, Any] = {k: v for k, v in asdict(old.installation).items() if v is not None}
    known["methods"] = tuple(dict.fromkeys(old.installation.methods + new.installation.methods))
    return replace(
        old,
        place=new.place if new.place.sigma_m < _BETTER * old.place.sigma_m else old.place,
        antenna=max(old.antenna, new.antenna, key=lambda name: len((name or "").split())),
        installation=replace(new.installation, **known),
    )


def _successor(old: StationEpoch, new: StationEpoch) -> StationEpoch:
    """A series that starts afresh has a rough position at first, so a better one carries over."""
    stream_m = new.installation.stream_position_m or old.installation.stream_position_m
    stayed = stream_m == old.installation.stream_position_m and not _has_moved(old.place, new.place)
    return replace(
        new,
        place=old.place if stayed and old.place.sigma_m < new.place.sigma_m else new.place,
        installation=replace(new.installation, stream_position_m=stream_m),
    )


class _Line(msgspec.Struct):
    version: int
    station: str
    number: int
    epoch: StationEpoch


class HistoryFile:
    """A kill or a full disk costs at most the line being written."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / FILE_NAME
        self._position = (0, 0)  # the file's inode, and how far it has been read
        self._epochs: dict[str, dict[int, StationEpoch]] = {}
        self._histories: dict[str, History] = {}

    def read(self) -> Mapping[str, History]:
        """Only what was added since the last call is parsed. For one thread at a time."""
        try:
            file = self.path.open("rb")
        except (FileNotFoundError, NotADirectoryError):
            self._position, self._epochs, self._histories = (0, 0), {}, {}
            return self._histories
        with file:
            status, (inode, offset) = os.fstat(file.fileno()), self._position
            if status.st_ino != inode or status.st_size < offset:  # restored from a back-up
                offset, self._epochs, self._histories = 0, {}, {}
            file.seek(offset)
            added = file.read()
        self._position = status.st_ino, offset + added.rfind(b"\n") + 1
        changed = set()
        for line in filter(None, map(_parsed, added.splitlines())):
            self._epochs.setdefault(line.station, {})[line.number] = line.epoch
            changed.add(line.station)
        self._histories = self._histories | {
            station: _in_order(self._epochs[station]) for station in changed
        }
        return self._histories

    def write(self, histories: Mapping[str, History]) -> None:
        """Add the epochs that differ from those last read."""
        lines: list[bytes] = []
        for station, history in histories.items():
            stored = self._epochs.get(station, {})
            numbers = _numbers(stored, len(history))
            lines += [
                msgspec.json.encode(_Line(VERSION, station, number, epoch)) + b"\n"
                for number, epoch in zip(numbers, history, strict=True)
                if stored.get(number) != epoch
            ]
        if lines:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                torn = file.tell() != self._position[1]
                file.write(b"\n" * torn + b"".join(lines))
                file.flush()
                os.fsync(file.fileno())


def _parsed(text: bytes) -> _Line | None:
    """None for a line that was cut short, or is of a later version."""
    try:
        line = msgspec.json.decode(text.removeprefix(b"\xef\xbb\xbf"), type=_Line)
        parse_utc(line.epoch.start), parse_utc(line.epoch.updated)
    except (msgspec.DecodeError, UnicodeDecodeError, InputError):
        return None
    return line if line.version == VERSION else None


def _in_order(epochs: Mapping[int, StationEpoch]) -> History:
    return tuple(epochs[number] for number in sorted(epochs))


def _numbers(stored: Mapping[int, StationEpoch], count: int) -> Sequence[int]:
    """A damaged line leaves a hole in the numbers, which must stay where it is."""
    following = max(stored, default=-1) + 1
    return [*sorted(stored), *range(following, following + count)][:count]
