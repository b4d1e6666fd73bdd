"""One station's antenna as its setup and its stream describe it together, and changes to it."""

import math
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from groundshift.engine.description import (
    FAR_M,
    HEADER,
    MOVED_M,
    ZERO_M,
    Description,
    Evidence,
    Place,
    plain,
    same_name,
    same_offset,
    same_serial,
)
from groundshift.engine.setup import StationSetup
from groundshift.engine.told import Given
from groundshift_streams.gnss.stations import StationEquipment, StationHeader, StationPosition
from groundshift_streams.jit import Array, Vector

StationMessage = StationPosition | StationEquipment | StationHeader

_DISAGREES_M: Final = 0.5  # less is usual between datums and epochs, and harms little
_SAME_MARKER_M: Final = 0.05  # a known position may be this far off before PPP shows it
_EARTH_RADII_M: Final = (6.35e6, 6.39e6)  # anything else is a placeholder, such as zeros
_POLAR_STRETCH: Final = 1.00674  # (a/b)^2 of WGS 84: turns a position into its normal
_NO_SERIAL: Final = ("", "UNKNOWN", "NA", "NONE")


def on_earth(position_m: Vector | None) -> bool:
    return (
        position_m is not None and _EARTH_RADII_M[0] < math.hypot(*position_m) < _EARTH_RADII_M[1]
    )


def vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return x, y, z


def _up(position_m: Vector) -> Array:
    normal = np.multiply(position_m, (1.0, 1.0, _POLAR_STRETCH))
    return np.asarray(normal / np.linalg.norm(normal))


def _kind_of(message: StationMessage) -> int:
    if isinstance(message, StationPosition):
        return 1005 if message.antenna_height_m is None else 1006
    if isinstance(message, StationHeader):
        return HEADER
    return 1007 if message.antenna_serial is None else 1008 if message.receiver is None else 1033


@dataclass(slots=True)
class Details:
    """What the kernels need not know of a station."""

    setup: StationSetup
    said: Description = field(default_factory=Description)
    heard: dict[int, StationMessage] = field(default_factory=dict)  # the last of each kind
    antenna: str | None = None  # the name in use
    moving: bool = False  # a file says that the antenna is being carried
    notes: dict[str, str] = field(default_factory=dict)  # warnings, by topic
    left: bytes | None = None  # the checkpoint of the series that was left when time went back

    def antenna_names(self) -> list[str]:
        """The spellings to look up, the fullest first."""
        given, said = self.setup.antenna, self.said.antenna
        if given is not None and not said.overrules(given, same_name):
            return [given]
        return sorted(said.values, key=lambda name: -len(plain(name)))

    def offset_m(self) -> Vector:
        """From the marker to the antenna. Without a marker, a stream's height has no use."""
        given_m, said = self.setup.antenna_offset_m, self.said.offset
        if any(given_m):
            return said.values[0] if said.overrules(given_m, same_offset) else given_m
        wanted = self.setup.position_m is not None or HEADER in said.by_kind
        return said.values[0] if wanted and said.values and not self.said.offset_waits else ZERO_M

    @property
    def displaced(self) -> bool:
        """The antenna is no longer known to stand on the marker that the setup describes."""
        return self.said.doubted or any(self.said.shift_m)

    def marker_m(self) -> tuple[Given, Vector]:
        setup, place = self.setup, self.said.place
        if setup.position_m is not None:
            given = Given.BY_STREAM if self.displaced else Given.CONFIGURED
            (x, y, z), (dx, dy, dz) = setup.position_m, self.said.shift_m
            return given, (x + dx, y + dy, z + dz)
        if place:
            return Given.BY_STREAM, vector(place.start_m - self.offset_m()[2] * _up(place.start_m))
        if setup.rough_position_m and on_earth(setup.rough_position_m):
            return Given.BY_STREAM, vector(np.add(setup.rough_position_m, self.said.shift_m))
        return Given.NOWHERE, ZERO_M

    def hear(self, message: StationMessage, evidence: Evidence) -> list[str]:
        """What in this message shows another antenna, in plain words."""
        kind = _kind_of(message)
        self.heard[kind] = message
        if isinstance(message, StationPosition):
            return self._hear_position(kind, message, evidence)
        changes = self._hear_antenna(kind, message.antenna, message.antenna_serial, evidence)
        if isinstance(message, StationHeader):
            changes += self._hear_offset(kind, message.antenna_offset_m, evidence)
            changes += self._hear_site(message, evidence)
        return changes

    def _hear_antenna(
        self, kind: int, name: str, serial: str | None, evidence: Evidence
    ) -> list[str]:
        said, name, serial = self.said, name.rstrip(), (serial or "").strip()
        changes = []
        if plain(name) and (former := said.antenna.hear(kind, name, same_name, evidence)):
            changes.append(f"the antenna changed from {former!r} to {name!r}")
        if plain(serial).lstrip("0") not in _NO_SERIAL and (
            former := said.serial.hear(kind, serial, same_serial, evidence)
        ):
            changes.append(f"the antenna's serial number changed from {former!r} to {serial!r}")
        return changes[:1]

    def _hear_offset(self, kind: int, offset_m: Vector, evidence: Evidence) -> list[str]:
        former_m = self.said.offset.hear(kind, offset_m, same_offset, evidence)
        if former_m is None:
            return []
        given_m = self.setup.antenna_offset_m
        self.said.doubted |= any(given_m) and not same_offset(self.offset_m(), offset_m)
        if abs(former_m[2] - offset_m[2]) < math.dist(former_m[:2], offset_m[:2]):
            return [f"the antenna's eccentricity changed by {math.dist(former_m, offset_m):.3f} m"]
        return [f"the antenna's height changed from {former_m[2]:.3f} to {offset_m[2]:.3f} m"]

    def _hear_site(self, header: StationHeader, evidence: Evidence) -> list[str]:
        """A header's position is often a converter's code solution, so little follows from it."""
        said, changes = self.said, []
        if plain(header.marker) and (
            former := said.marker.hear(HEADER, header.marker, same_name, evidence)
        ):
            changes.append(f"the marker changed from {former!r} to {header.marker!r}")
        elif evidence.epochs and header.event == "new_site":
            changes.append("the file starts a new site occupation")
        elif self.moving and header.event is None:
            changes.append("the antenna was moved")
        elif evidence.epochs and header.event == "moving" and not self.moving:
            changes.append("the file says that the antenna is being moved")
        if header.event != "changed":
            self.moving = bool(evidence.epochs) and header.event == "moving"
        said.doubted |= bool(changes)
        if header.position_m and said.header_m:
            apart_m = math.dist(header.position_m, said.header_m)
            if changes or apart_m > FAR_M:
                self._shift(np.subtract(header.position_m, said.header_m), header.position_m, 0.0)
                changes = changes or [f"the header's position changed by {apart_m:.2f} m"]
        said.header_m = header.position_m or said.header_m
        return changes

    def _hear_position(self, kind: int, message: StationPosition, evidence: Evidence) -> list[str]:
        said, position_m, height_m = self.said, message.position_m, message.antenna_height_m
        if not message.physical:
            self.notes["virtual"] = "the stream is a virtual station, not one monument"
        if not on_earth(position_m):
            return []
        former_height_m = said.offset.values[0][2] if said.offset.values else height_m or 0.0
        changes = []
        if height_m is not None:
            changes = self._hear_offset(kind, (0.0, 0.0, height_m), evidence)
        if said.place is None:
            said.place = Place(position_m, position_m, evidence.series_m, since=evidence.epochs)
        before_m = said.place.by_kind.get(kind, position_m)
        change_m = said.place.hear(kind, position_m, max(height_m or 0, former_height_m), evidence)
        if change_m:
            changes.insert(0, f"the stream's position changed by {math.hypot(*change_m):.2f} m")
        elif changes:
            change_m = vector(np.subtract(position_m, before_m))
        if change_m:
            raised_m = 0.0 if height_m is None else height_m - former_height_m
            self._shift(np.array(change_m), position_m, raised_m)
        self._compare_positions(message)
        return changes

    def _shift(self, change_m: Array, position_m: Vector, raised_m: float) -> None:
        """Some streams give the marker, so a position need not rise with its height."""
        said, given_m, up = self.said, self.setup.position_m, _up(position_m)
        change_m = min(change_m, change_m - raised_m * up, key=lambda one: math.hypot(*one))
        shift_m = said.shift_m + change_m
        markers_m = (position_m, position_m - self.offset_m()[2] * up)
        confirmed = given_m and min(math.dist(given_m, one) for one in markers_m) < _SAME_MARKER_M
        if confirmed or math.hypot(*shift_m) < _SAME_MARKER_M:
            said.doubted &= math.hypot(*change_m) < _SAME_MARKER_M  # it has come back
            shift_m = np.zeros(3)
        said.shift_m = vector(shift_m)

    def _compare_positions(self, stream: StationPosition) -> None:
        setup = self.setup
        self.notes.pop("position", None)
        if setup.position_m is None or self.displaced:
            return
        apart_m = math.dist(setup.position_m, stream.position_m)
        height_m = max(math.hypot(*setup.antenna_offset_m), stream.antenna_height_m or 0.0)
        if apart_m > height_m + _DISAGREES_M:
            self.notes["position"] = (
                f"the stream's position is {apart_m:.2f} m from the configured one, which is used"
            )

    def warnings(self) -> list[str]:
        said, warnings = self.said, list(self.notes.values())
        if self.displaced and self.setup.position_m is not None:
            warnings.append(
                "the configured position was that of the antenna before, so one is estimated; "
                "give the new position"
            )
        elif said.offset_waits:
            warnings.append(
                "the antenna's height came after the ground had moved, and is left out until the "
                "series starts anew; give antenna_height_m"
            )
        place = said.place
        if place and (moved_m := math.dist(place.start_m, place.latest_m)) > MOVED_M:
            warnings.append(
                f"the stream's position message changed by {moved_m:.2f} m, as if it were "
                "measured; the series carries on"
            )
        return warnings
