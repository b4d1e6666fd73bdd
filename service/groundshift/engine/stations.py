"""The stations' state arrays: setting a station up, starting it anew, saving and restoring it."""

import math
import struct
import zlib
from collections.abc import Callable, Sequence
from typing import Final

import msgspec
import numpy as np

from groundshift.engine.checkpoint.container import read_checkpoint, write_checkpoint
from groundshift.engine.continuity.link import LinkState
from groundshift.engine.description import MOVED_M, ZERO_M, Description, Evidence, Label, Place
from groundshift.engine.epochs import Calibrations
from groundshift.engine.layout import Station
from groundshift.engine.monuments import Details, StationMessage, vector
from groundshift.engine.reference.rest import FARTHEST_M
from groundshift.engine.residuals.modelling import take_antenna
from groundshift.engine.setup import StationSetup
from groundshift.engine.solutions import Flag
from groundshift.engine.told import Given
from groundshift.models.antennas import RECEIVER_ANTENNA, receiver_antenna
from groundshift.models.loading import LOADING, pack_loading
from groundshift_streams.gnss.products import Antenna
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, format_utc
from groundshift_streams.jit import Array
from groundshift_streams.records import bytes_of, grown

# Whether a station's series has just had a gap, lost lock, or a step of so many metres.
Broken = Callable[[float], bool]

_YEAR_S: Final = 365.25 * DAY_S  # Julian, as velocities are published
_FOR_EVER_NS: Final = 2**62  # and still far from overflow
# For how long a new series is flagged: the message may come before the work on the antenna ends.
_DOUBT_NS: Final = {Flag.ANTENNA_CHANGED: 60 * SECOND_NS, Flag.LINK_LOST: 10 * SECOND_NS}
_MENDED_WITHIN_NS: Final = DAY_S * SECOND_NS  # from work on an antenna to its new message
_TOLD_FOR_NS: Final = 7 * DAY_S * SECOND_NS  # a restart stays in the status over a holiday
# A series this young and still starts again unnoticed when the antenna's height comes.
_YOUNG_NS: Final = 120 * SECOND_NS
_UNNOTICED_M: Final = 0.03  # within a series' wander
_MOVED_FOR_GOOD_M: Final = 0.3  # less may be wander on broadcast orbits
_BACKLOG_NS: Final = 6 * 3600 * SECOND_NS  # a stream that has been behind for longer stays so
_encode: Final = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode  # numpy's


class Stations:
    def __init__(self, antennas: Sequence[Antenna]) -> None:
        self._antennas, self.has_antex = antennas, bool(antennas)
        self._receivers: dict[str, tuple[int, str | None]] = {}
        self._loadings: dict[bytes, int] = {}
        self.details: dict[int, Details] = {}
        self.records = np.zeros(1, Station.dtype)
        self.calibrations = Calibrations(np.zeros(1, RECEIVER_ANTENNA), np.zeros(1, LOADING))

    def add(self, index: int, setup: StationSetup) -> None:
        if index >= len(self.records):
            self.records = grown(self.records, max(index + 1, len(self.records) * 3 // 2))
        self.details[index] = Details(setup)
        self._clear(index)

    def remove(self, index: int) -> None:
        del self.details[index]
        self.records["monument"]["exists"][index] = False

    def _clear(self, index: int) -> None:
        record = self.records[index : index + 1]
        if record["timing"]["epochs"][0]:  # untouched memory costs nothing
            bytes_of(record)[:] = 0
        Station.start(record)
        self._tell(index)

    def _start_anew(self, index: int, flag: Flag | None, why: str = "") -> None:
        """From zero, with nothing of the old series but its rate and its count of epochs."""
        details, station = self.details[index], self.records[index]
        said, timing, monument = details.said, station["timing"], station["monument"]
        old, flags, span_ns = timing.copy(), monument["start_flags"], monument["start_span_ns"]
        if old["solved_ns"] >= old["started_ns"] + span_ns:
            flags = span_ns = 0
        floor_ns = int(max(old["solved_ns"], old["floor_ns"]))
        if flag and floor_ns:
            flags, span_ns = flags | int(flag), max(span_ns, _DOUBT_NS[flag])
            said.restart, said.restart_ns = why, floor_ns
        said.offset_waits = False
        if said.place:
            said.place.start_m, said.place.series_m = said.place.latest_m, ZERO_M
        self._clear(index)
        for name in ("epochs", "late", "interval_s", "seen_ns", "left_ns"):
            timing[name] = old[name]
        timing["floor_ns"] = floor_ns
        monument["start_flags"], monument["start_span_ns"] = flags, span_ns
        monument["changed_until_ns"] = _FOR_EVER_NS * details.moving

    def leave_series(self, index: int, time_ns: int) -> None:
        """This epoch is for another series: of another antenna, or of another time."""
        if self.records[index]["link"]["state"] != LinkState.ELSEWHERE:
            self._follow_time(index, time_ns)
            return
        self.details[index].said.doubted = True
        why = f"the antenna is more than {FARTHEST_M:g} m from where it was, which no ground moves"
        self._start_anew(index, Flag.ANTENNA_CHANGED, why)

    def _follow_time(self, index: int, time_ns: int) -> None:
        """Start anew where time has gone back. If it catches up, the old series goes on."""
        details, timing = self.details[index], self.records[index]["timing"]
        timing["epochs"] -= 1  # the epoch is given again
        if 0 < timing["left_ns"] < time_ns:
            left, details.left, timing["left_ns"] = self._left(index), None, 0
            if left:
                self.restore(index, left)
            return
        if self._left(index) is None:
            timing["left_ns"] = 0
            details.left = self.checkpoint(index)
            timing["left_ns"] = max(timing["solved_ns"], timing["floor_ns"])
        back_ns = int(timing["late_since_ns"])
        self._start_anew(index, Flag.LINK_LOST, f"the stream went back to {format_utc(back_ns)}")
        timing["floor_ns"] = timing["seen_ns"] = 0

    def _left(self, index: int) -> bytes | None:
        timing = self.records[index]["timing"]
        lasting = timing["solved_ns"] - timing["started_ns"] > _BACKLOG_NS
        return None if lasting else self.details[index].left

    def _tell(self, index: int) -> None:
        """Write what the setup and the stream say into the station's record."""
        details = self.details[index]
        setup, monument = details.setup, self.records[index]["monument"]
        antenna, loading = self._receiver(details), self._loading(setup)
        moving = setup.position_m and setup.position_epoch_ns and setup.velocity_m_yr
        monument["velocity_ecef_m_s"] = np.divide(moving or 0.0, _YEAR_S)
        monument["given"], monument["ecef_m"] = details.marker_m()
        monument["epoch_ns"] = setup.position_epoch_ns or 0
        monument["antenna_offset_m"] = details.offset_m()
        monument["exists"], monument["antenna"], monument["loading"] = True, antenna, loading

    def _receiver(self, details: Details) -> int:
        """The place of the first spelling that has a calibration."""
        details.notes.pop("antenna", None)
        names = details.antenna_names()
        details.antenna = names[0] if names else None
        if not (names and self.has_antex):
            return 0
        details.antenna = next((name for name in names if self._calibration(name)[0]), names[0])
        place, warning = self._calibration(details.antenna)
        if warning:
            details.notes["antenna"] = warning
        return place

    def _calibration(self, name: str) -> tuple[int, str | None]:
        if name not in self._receivers:
            calibration, warning = receiver_antenna(self._antennas, name)
            place = len(self.calibrations.receivers) if calibration["known"] else 0
            if place:
                self.calibrations = self.calibrations._replace(
                    receivers=grown(self.calibrations.receivers, place + 1)
                )
                self.calibrations.receivers[place] = calibration
            self._receivers[name] = place, warning
        return self._receivers[name]

    def _loading(self, setup: StationSetup) -> int:
        if setup.ocean_loading is None:
            return -1
        key = setup.ocean_loading.amplitudes_m.tobytes() + setup.ocean_loading.phases_deg.tobytes()
        if key not in self._loadings:
            place = self._loadings[key] = len(self._loadings)
            if place == len(self.calibrations.loadings):
                self.calibrations = self.calibrations._replace(
                    loadings=grown(self.calibrations.loadings, 2 * place)
                )
            self.calibrations.loadings[place] = pack_loading(setup.ocean_loading)
        return self._loadings[key]

    def _evidence(self, index: int, broken: Broken) -> Evidence:
        station = self.records[index]
        timing, lost_ns = station["timing"], int(station["link"]["lost_ns"])
        return Evidence(
            epochs=int(timing["epochs"]),
            interval_s=float(timing["interval_s"]) or 1.0,
            series_m=vector(station["live"]["tpp"]["position_m"] @ station["site"]["axes"]),
            held=bool(station["hold"]["until_ns"] > timing["seen_ns"]),
            lost_lately=bool(lost_ns and timing["seen_ns"] - lost_ns < _MENDED_WITHIN_NS),
            broken=broken,
        )

    def describe(self, index: int, message: StationMessage, broken: Broken) -> bool:
        """Take note of a station message. Returns whether the series has started anew."""
        details, timing = self.details[index], self.records[index]["timing"]
        evidence = self._evidence(index, broken)
        offset_m, told = details.offset_m(), (details.marker_m(), details.antenna_names())
        if changes := details.hear(message, evidence):
            before_m = self._antenna_m(index)
            self._tell(index)
            # An offset that the messages do not account for has taken the marker with it.
            moved_m = np.array(evidence.series_m)
            unknown_m = math.dist(moved_m, self._antenna_m(index) - before_m)
            details.said.doubted |= min(math.hypot(*moved_m), unknown_m) > _MOVED_FOR_GOOD_M
            if details.setup.position_m and not (timing["solved_ns"] or timing["floor_ns"]):
                details.said.shift_m, details.said.doubted = ZERO_M, False  # it is for what follows
            self._start_anew(index, Flag.ANTENNA_CHANGED, " and ".join(changes))
            return True
        if timing["solved_ns"] and math.dist(offset_m, details.offset_m()) > MOVED_M:
            return self._take_late_height(index, evidence)
        if (offset_m, *told) != (details.offset_m(), details.marker_m(), details.antenna_names()):
            self._tell(index)
        return False

    def _antenna_m(self, index: int) -> Array:
        station = self.records[index]
        monument = station["monument"]
        return np.asarray(
            monument["ecef_m"] + monument["antenna_offset_m"] @ station["site"]["axes"]
        )

    def _take_late_height(self, index: int, evidence: Evidence) -> bool:
        """The series began with the antenna at the marker, and PPP from there.

        So it begins again, unless that would erase real motion.
        """
        station = self.records[index]
        timing, moved_m = station["timing"], station["live"]["tpp"]["position_m"]
        if evidence.held or math.hypot(*moved_m[:2]) > _MOVED_FOR_GOOD_M:
            self.details[index].said.offset_waits = True
            return False
        young = timing["solved_ns"] - timing["started_ns"] <= _YOUNG_NS
        unnoticed = young and math.hypot(*moved_m) < _UNNOTICED_M
        flag = None if unnoticed else Flag.ANTENNA_CHANGED
        self._start_anew(index, flag, "the antenna's height came late")
        return True

    def warnings(self, index: int) -> list[str]:
        details, seen_ns = self.details[index], self.records[index]["timing"]["seen_ns"]
        said, warnings = details.said, details.warnings()
        if said.restart and seen_ns - said.restart_ns < _TOLD_FOR_NS:
            when = format_utc(said.restart_ns)
            warnings.insert(0, f"{said.restart}, so the series started anew after {when}")
        return warnings

    def _fingerprint(self, index: int) -> int:
        """A checkpoint made for another position would carry that position's series on."""
        setup = self.details[index].setup
        given = (*(setup.position_m or ()), *setup.antenna_offset_m)
        return zlib.crc32(struct.pack(f"<{len(given)}d", *given))

    def checkpoint(self, index: int) -> bytes:
        """While time has gone back, the series to keep is the one that was left."""
        record, said = self.records[index : index + 1], self.details[index].said
        return self._left(index) or write_checkpoint(
            Station, record, self._fingerprint(index), _encode(said)
        )

    def restore(self, index: int, checkpoint: bytes) -> bool:
        """False, with nothing changed, for a checkpoint that is damaged or not this station's."""
        stored = read_checkpoint(Station, checkpoint, self._fingerprint(index))
        if stored is None:
            return False
        record, details = self.records[index : index + 1], self.details[index]
        bytes_of(record)[:] = bytes_of(stored[0])
        details.left = None
        if isinstance(stored[1], str):
            details.said = self._said_before_version_3(index, stored[1])
        else:
            details.said = msgspec.msgpack.decode(stored[1], type=Description)
        self._tell(index)
        take_antenna(record["tracking"], record[0]["monument"]["antenna"])
        for message in list(details.heard.values()):  # what came before the checkpoint did
            self.describe(index, message, lambda _: True)
        return True

    def _said_before_version_3(self, index: int, antenna: str) -> Description:
        """As far as the record tells. A name or position may have come from the setup."""
        setup, station, said = self.details[index].setup, self.records[index], Description()
        monument, epochs = station["monument"], int(station["timing"]["epochs"])
        position_m, offset_m = vector(monument["ecef_m"]), vector(monument["antenna_offset_m"])
        if antenna and setup.antenna is None:
            said.antenna = Label(antenna, [antenna], since=epochs)
        if monument["given"] == Given.BY_STREAM and position_m != setup.rough_position_m:
            said.place = Place.of_unknown_habit(position_m, epochs)
        if any(offset_m) and not any(setup.antenna_offset_m):
            said.offset = Label(offset_m, [offset_m], since=epochs)
        return said
