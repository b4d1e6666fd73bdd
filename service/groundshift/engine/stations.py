"""The stations' state arrays: setting a station up, and saving and restoring it."""

import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from groundshift.engine.checkpoint.container import read_checkpoint, write_checkpoint
from groundshift.engine.checkpoint.fields import bytes_of
from groundshift.engine.epochs import Calibrations
from groundshift.engine.layout import Station
from groundshift.engine.residuals.modelling import take_antenna
from groundshift.engine.setup import StationSetup
from groundshift.engine.told import Given
from groundshift.models.antennas import RECEIVER_ANTENNA, receiver_antenna
from groundshift.models.loading import LOADING, pack_loading
from groundshift_streams.gnss.products import Antenna
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Array, Vector

_YEAR_S: Final = 365.25 * DAY_S  # Julian, as velocities are published
# the message may come some time after the work on the antenna
_CHANGE_DOUBT_NS: Final = 60 * SECOND_NS
_MOVED_M: Final = 0.01  # above a position message's rounding
_DISAGREES_M: Final = 0.5  # less is usual between datums and epochs, and harms little
_EARTH_RADII_M: Final = (6.35e6, 6.39e6)  # anything else is a placeholder, such as zeros


@dataclass(slots=True)
class Details:
    """What the kernels need not know of a station."""

    setup: StationSetup
    antenna: str | None = None
    stream_position: StationPosition | None = None
    notes: dict[str, str] = field(default_factory=dict)  # warnings, by topic


def _grown(array: Array, length: int) -> Array:
    grown = np.zeros((length, *array.shape[1:]), array.dtype)
    bytes_of(grown)[: array.nbytes] = bytes_of(array)
    return grown


def _on_earth(position_m: Vector | None) -> bool:
    return (
        position_m is not None and _EARTH_RADII_M[0] < math.hypot(*position_m) < _EARTH_RADII_M[1]
    )


def _compare_positions(details: Details, stream: StationPosition) -> None:
    setup = details.setup
    if setup.position_m is None or not _on_earth(stream.position_m):
        return
    apart_m = math.dist(setup.position_m, stream.position_m)
    height_m = max(math.hypot(*setup.antenna_offset_m), stream.antenna_height_m or 0.0)
    if apart_m > height_m + _DISAGREES_M:
        details.notes["position"] = (
            f"the stream's position is {apart_m:.2f} m from the configured one, which is used"
        )


class Stations:
    def __init__(self, antennas: Sequence[Antenna]) -> None:
        self._antennas = [antenna for antenna in antennas if antenna.satellite is None]
        self._receivers: dict[str, tuple[int, str | None]] = {}
        self._loadings: dict[bytes, int] = {}
        self.details: dict[int, Details] = {}
        self.records = np.zeros(1, Station.dtype)
        self.calibrations = Calibrations(np.zeros(1, RECEIVER_ANTENNA), np.zeros(1, LOADING))

    def add(self, index: int, setup: StationSetup) -> None:
        if index >= len(self.records):
            self.records = _grown(self.records, max(index + 1, len(self.records) * 3 // 2))
        self.details[index] = Details(setup, setup.antenna)
        self.start_afresh(index)

    def remove(self, index: int) -> None:
        del self.details[index]
        self.records["monument"]["exists"][index] = False

    def start_afresh(self, index: int) -> None:
        record = self.records[index : index + 1]
        if record["timing"]["epochs"][0]:  # untouched memory costs nothing
            bytes_of(record)[:] = 0
        Station.start(record)
        self._tell(index)

    def _tell(self, index: int) -> None:
        """Write what the setup and the stream say into the station's record."""
        details = self.details[index]
        setup, stream = details.setup, details.stream_position
        antenna, loading = self._receiver(details), self._loading(setup)
        monument = self.records[index]["monument"]
        given_by, given_m, offset_m = Given.NOWHERE, (0.0, 0.0, 0.0), setup.antenna_offset_m
        if setup.position_m is not None:
            given_by, given_m = Given.CONFIGURED, setup.position_m
            if stream and stream.antenna_height_m and not any(offset_m):
                offset_m = (0.0, 0.0, stream.antenna_height_m)
        elif stream and _on_earth(stream.position_m):
            given_by, given_m, offset_m = Given.BY_STREAM, stream.position_m, (0.0, 0.0, 0.0)
        elif setup.rough_position_m and _on_earth(setup.rough_position_m):
            given_by, given_m = Given.BY_STREAM, setup.rough_position_m
        moving = given_by == Given.CONFIGURED and setup.position_epoch_ns and setup.velocity_m_yr
        monument["velocity_ecef_m_s"] = (
            np.divide(setup.velocity_m_yr or 0.0, _YEAR_S) if moving else 0.0
        )
        monument["given"], monument["ecef_m"] = given_by, given_m
        monument["epoch_ns"], monument["antenna_offset_m"] = setup.position_epoch_ns or 0, offset_m
        monument["exists"], monument["antenna"], monument["loading"] = True, antenna, loading

    def _receiver(self, details: Details) -> int:
        details.notes.pop("antenna", None)
        if details.antenna is None or not self._antennas:
            return 0
        if details.antenna not in self._receivers:
            calibration, warning = receiver_antenna(self._antennas, details.antenna)
            place = len(self.calibrations.receivers) if calibration["known"] else 0
            if place:
                self.calibrations = self.calibrations._replace(
                    receivers=_grown(self.calibrations.receivers, place + 1)
                )
                self.calibrations.receivers[place] = calibration
            self._receivers[details.antenna] = place, warning
        place, warning = self._receivers[details.antenna]
        if warning:
            details.notes["antenna"] = warning
        return place

    def _loading(self, setup: StationSetup) -> int:
        if setup.ocean_loading is None:
            return -1
        key = setup.ocean_loading.amplitudes_m.tobytes() + setup.ocean_loading.phases_deg.tobytes()
        if key not in self._loadings:
            place = self._loadings[key] = len(self._loadings)
            if place == len(self.calibrations.loadings):
                self.calibrations = self.calibrations._replace(
                    loadings=_grown(self.calibrations.loadings, 2 * place)
                )
            self.calibrations.loadings[place] = pack_loading(setup.ocean_loading)
        return self._loadings[key]

    def describe(self, index: int, message: StationPosition | StationEquipment) -> None:
        """Take note of a station message. A change is reported and never moves the reference."""
        details = self.details[index]
        if isinstance(message, StationPosition):
            first = details.stream_position
            if not message.physical:
                details.notes["virtual"] = "the stream is a virtual station, not one monument"
            if first is None or not _on_earth(first.position_m):
                details.stream_position = message
                self._tell(index)
                _compare_positions(details, message)
            elif (moved_m := math.dist(first.position_m, message.position_m)) > _MOVED_M:
                details.notes["moved"] = (
                    f"the stream's position message changed by {moved_m:.2f} m; the reference stays"
                )
        elif details.setup.antenna is None and message.antenna.strip():
            name = message.antenna.rstrip()
            if details.antenna not in (None, name):
                details.notes["changed"] = (
                    f"the antenna changed from {details.antenna!r} to {name!r}"
                )
                station = self.records[index]
                until_ns = station["timing"]["seen_ns"] + _CHANGE_DOUBT_NS
                station["monument"]["changed_until_ns"] = until_ns
            if details.antenna != name:
                details.antenna = name
                self._tell(index)

    def _fingerprint(self, index: int) -> int:
        """A checkpoint made for another position would carry that position's series on."""
        setup = self.details[index].setup
        given = (*(setup.position_m or ()), *setup.antenna_offset_m)
        return zlib.crc32(struct.pack(f"<{len(given)}d", *given))

    def checkpoint(self, index: int) -> bytes:
        record, antenna = self.records[index : index + 1], self.details[index].antenna or ""
        return write_checkpoint(Station, record, self._fingerprint(index), antenna)

    def restore(self, index: int, checkpoint: bytes) -> bool:
        """False, with nothing changed, for a checkpoint that is damaged or not this station's."""
        stored = read_checkpoint(Station, checkpoint, self._fingerprint(index))
        if stored is None:
            return False
        record, details = self.records[index : index + 1], self.details[index]
        bytes_of(record)[:] = bytes_of(stored[0])
        monument = record[0]["monument"]
        if monument["given"] == Given.BY_STREAM and details.stream_position is None:
            x_m, y_m, z_m = monument["ecef_m"].tolist()
            details.stream_position = (
                None if details.setup.rough_position_m else StationPosition((x_m, y_m, z_m))
            )
        height_m = float(monument["antenna_offset_m"][2])
        details.antenna = details.antenna or stored[1] or None
        self._tell(index)
        take_antenna(record["tracking"], monument["antenna"])
        if monument["given"] == Given.CONFIGURED and details.stream_position is None:
            monument["antenna_offset_m"][2] = height_m  # until the stream says it again
        return True
