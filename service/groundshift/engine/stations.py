"""The stations' state arrays: setting a station up, and saving and restoring it."""

import functools
import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from groundshift.engine.epochs import Network
from groundshift.engine.records import (
    AMBIGUITIES,
    ARC,
    CONFIGURED,
    FILTER,
    FROM_CODE,
    FROM_STREAM,
    SERIES,
    SIGHT,
    SLOTS,
    STATES,
    STATION,
)
from groundshift.engine.setup import StationSetup
from groundshift.models.antennas import RECEIVER_ANTENNA, receiver_antenna
from groundshift.models.loading import LOADING, pack_loading
from groundshift_streams.gnss.products import Antenna
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Array, Vector

_YEAR_S: Final = 365.25 * DAY_S
_CHANGE_DOUBT_NS: Final = 60 * SECOND_NS
_MOVED_M: Final = 0.01
_DISAGREES_M: Final = 0.5
_EARTH_RADII_M: Final = (6.35e6, 6.39e6)
_STATE_FIELDS: Final = 5  # of Network

# A checkpoint is the records' bytes, so any change to one of them needs a new version here and
# a way to read the old. tests/service/engine/test_checkpoints.py holds a sample of each.
CHECKPOINT_VERSION: Final = 1
_HEADER: Final = struct.Struct("<4sHI")
_MAGIC: Final = b"GSCP"
_FILTER_HEAD: Final = FILTER.fields["covariance"][1] if FILTER.fields else 0


@dataclass(slots=True)
class Details:
    """What the kernels need not know of a station."""

    setup: StationSetup
    antenna: str | None = None
    stream_position: StationPosition | None = None
    notes: dict[str, str] = field(default_factory=dict)  # warnings, by topic


def _grown(array: Array, length: int) -> Array:
    grown = np.zeros((length, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown


def _bytes_of(array: Array, index: int) -> Array:
    return array[index : index + 1].reshape(-1).view(np.uint8)


@functools.cache
def _triangle(slots: int) -> Array:
    """Flat indices of the lower triangle of a filter's covariance, as far as slots are in use."""
    rows, columns = np.tril_indices(AMBIGUITIES + slots)
    return rows * STATES + columns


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
        self.network = Network(
            stations=np.zeros(1, STATION),
            arcs=np.zeros((1, SLOTS), ARC),
            last=np.zeros((1, SLOTS), SIGHT),
            series=np.zeros((1, 2), SERIES),
            filters=np.zeros((1, 2), FILTER),
            receivers=np.zeros(1, RECEIVER_ANTENNA),
            loadings=np.zeros(1, LOADING),
        )

    def add(self, index: int, setup: StationSetup) -> None:
        if index >= len(self.network.stations):
            length = max(index + 1, len(self.network.stations) * 3 // 2)
            state = [_grown(array, length) for array in self.network[:_STATE_FIELDS]]
            self.network = Network._make([*state, *self.network[_STATE_FIELDS:]])
        self.details[index] = Details(setup, setup.antenna)
        self.start_afresh(index)

    def remove(self, index: int) -> None:
        del self.details[index]
        self.network.stations["exists"][index] = False

    def start_afresh(self, index: int) -> None:
        if self.network.stations["epochs"][index]:  # untouched memory costs nothing
            for array in self.network[:_STATE_FIELDS]:
                _bytes_of(array, index)[:] = 0
        self.network.stations["system_noise"][index] = 1.0
        self.network.stations["calibration"][index] = 1.0
        self.network.series["variance_factor"][index] = 1.0
        self._tell(index)

    def _tell(self, index: int) -> None:
        """Write what the setup and the stream say into the station's record."""
        details = self.details[index]
        setup, stream = details.setup, details.stream_position
        antenna, loading = self._receiver(details), self._loading(setup)
        station = self.network.stations[index]
        given_by, given_m, offset_m = FROM_CODE, (0.0, 0.0, 0.0), setup.antenna_offset_m
        if setup.position_m is not None:
            given_by, given_m = CONFIGURED, setup.position_m
            if stream and stream.antenna_height_m and not any(offset_m):
                offset_m = (0.0, 0.0, stream.antenna_height_m)
        elif stream and _on_earth(stream.position_m):
            given_by, given_m, offset_m = FROM_STREAM, stream.position_m, (0.0, 0.0, 0.0)
        elif setup.rough_position_m and _on_earth(setup.rough_position_m):
            given_by, given_m = FROM_STREAM, setup.rough_position_m
        moving = given_by == CONFIGURED and setup.position_epoch_ns and setup.velocity_m_yr
        station["velocity_ecef_m_s"] = (
            np.divide(setup.velocity_m_yr or 0.0, _YEAR_S) if moving else 0.0
        )
        station["given_by"], station["given_ecef_m"] = given_by, given_m
        station["given_ns"], station["antenna_offset_m"] = setup.position_epoch_ns or 0, offset_m
        station["exists"], station["antenna"], station["loading"] = True, antenna, loading

    def _receiver(self, details: Details) -> int:
        details.notes.pop("antenna", None)
        if details.antenna is None or not self._antennas:
            return 0
        if details.antenna not in self._receivers:
            calibration, warning = receiver_antenna(self._antennas, details.antenna)
            place = len(self.network.receivers) if calibration["known"] else 0
            if place:
                self.network = self.network._replace(
                    receivers=_grown(self.network.receivers, place + 1)
                )
                self.network.receivers[place] = calibration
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
            if place == len(self.network.loadings):
                self.network = self.network._replace(
                    loadings=_grown(self.network.loadings, 2 * place)
                )
            self.network.loadings[place] = pack_loading(setup.ocean_loading)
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
                station = self.network.stations[index]
                station["changed_until_ns"] = station["seen_ns"] + _CHANGE_DOUBT_NS
            if details.antenna != name:
                details.antenna = name
                self._tell(index)

    def _fingerprint(self, index: int) -> int:
        """A checkpoint made for another position would carry that position's series on."""
        setup = self.details[index].setup
        given = (*(setup.position_m or ()), *setup.antenna_offset_m)
        return zlib.crc32(struct.pack(f"<{len(given)}d", *given))

    def checkpoint(self, index: int) -> bytes:
        network, details = self.network, self.details[index]
        name = (details.antenna or "").encode()[:255]
        parts = [
            _HEADER.pack(_MAGIC, CHECKPOINT_VERSION, self._fingerprint(index)),
            bytes([len(name)]),
            name,
        ]
        parts += [_bytes_of(array, index).tobytes() for array in (network.stations, network.series)]
        taken = np.flatnonzero(network.arcs["taken"][index])
        slots = int(taken[-1]) + 1 if len(taken) else 0
        parts.append(bytes([slots]))
        for array in (network.arcs, network.last):
            parts.append(_bytes_of(array, index)[: slots * array.itemsize].tobytes())
        for which in range(2):
            parts.append(_bytes_of(network.filters[index], which)[:_FILTER_HEAD].tobytes())
            if network.filters["time_ns"][index, which]:
                parts.append(
                    network.filters["covariance"][index, which].take(_triangle(slots)).tobytes()
                )
        body = b"".join(parts)
        return body + struct.pack("<I", zlib.crc32(body))

    def restore(self, index: int, checkpoint: bytes) -> bool:
        """False, with nothing changed, for a checkpoint that is damaged or not this station's."""
        head = _HEADER.pack(_MAGIC, CHECKPOINT_VERSION, self._fingerprint(index))
        whole = checkpoint[-4:] == struct.pack("<I", zlib.crc32(checkpoint[:-4]))
        if not (whole and checkpoint.startswith(head)):
            return False
        network, details = self.network, self.details[index]
        data, offset = np.frombuffer(checkpoint, np.uint8), len(head)

        def take(size: int) -> Array:
            nonlocal offset
            offset += size
            return data[offset - size : offset]

        name = take(int(take(1)[0])).tobytes().decode(errors="replace")
        for array in (network.stations, network.series):
            own = _bytes_of(array, index)
            own[:] = take(len(own))
        slots = int(take(1)[0])
        for array in (network.arcs, network.last):
            own = _bytes_of(array, index)
            own[:] = 0
            own[: slots * array.itemsize] = take(slots * array.itemsize)
        for which in range(2):
            _bytes_of(network.filters[index], which)[:_FILTER_HEAD] = take(_FILTER_HEAD)
            covariance = network.filters["covariance"][index, which]
            covariance[:] = 0.0
            if network.filters["time_ns"][index, which]:
                covariance.put(_triangle(slots), take(8 * len(_triangle(slots))).view(np.float64))
                covariance += np.tril(covariance, -1).T
        stored = network.stations[index]
        if stored["given_by"] == FROM_STREAM and details.stream_position is None:
            x_m, y_m, z_m = stored["given_ecef_m"].tolist()
            details.stream_position = (
                None if details.setup.rough_position_m else StationPosition((x_m, y_m, z_m))
            )
        height_m = float(stored["antenna_offset_m"][2])
        details.antenna = details.antenna or name or None
        self._tell(index)
        station = self.network.stations[index]
        station["modelled_antenna"] = station["antenna"]
        if station["given_by"] == CONFIGURED and details.stream_position is None:
            station["antenna_offset_m"][2] = height_m  # until the stream says it again
        return True
