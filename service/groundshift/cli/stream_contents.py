"""What a stream has been heard to carry, and what it lacks for its role."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np

from groundshift.config.schema import StationConfig
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.corrections import Corrections
from groundshift_streams.gnss.ephemerides import GlonassEphemeris, KeplerEphemeris
from groundshift_streams.gnss.satellites import SYSTEM_NAMES, SYSTEM_SIZE
from groundshift_streams.gnss.signals import signal_name
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from groundshift_streams.jit import Array
from groundshift_streams.rtcm.datums import Datum
from groundshift_streams.rtcm.decoder import Decoded, Frame, StreamStatistics
from groundshift_streams.rtcm.messages import decode_message

FEWEST_SATELLITES: Final = 5
CLOCK_TOLERANCE_S: Final = 60.0  # more than any link delays, and less than a replay is off
_POSITION_TOLERANCE_M: Final = 0.5
_CORRECTION_PARTS: Final = ("orbits", "clocks", "code_biases", "phase_biases")


def _by_system(satellites: Iterable[int]) -> dict[str, int]:
    counts = Counter(satellite // SYSTEM_SIZE for satellite in satellites)
    return {SYSTEM_NAMES[system]: counts[system] for system in sorted(counts)}


@dataclass(slots=True)
class Contents:
    epochs_ns: list[int] = field(default_factory=list)
    fullest_epoch: Array | None = None  # its observations that have a phase
    ephemerides: set[int] = field(default_factory=set)
    corrected: dict[str, set[int]] = field(default_factory=dict)  # satellites, by part
    position: StationPosition | None = None
    equipment: StationEquipment | None = None
    datum: Datum = field(default_factory=Datum)
    malformed: int = 0

    def add_decoded(self, decoded: Decoded) -> None:
        """From a decoder that has no other stream."""
        for index, time_ns in enumerate(decoded.batch.epochs["time_ns"].tolist()):
            self.add_epoch(time_ns, decoded.batch.observations_of(index))
        for frame in decoded.frames:
            self.add_frame(frame)

    def add_epoch(self, time_ns: int, observations: Array) -> None:
        self.epochs_ns.append(time_ns)
        phases = observations[np.isfinite(observations["phase_m"])]
        if self.fullest_epoch is None or len(phases) > len(self.fullest_epoch):
            self.fullest_epoch = phases

    def add_frame(self, frame: Frame) -> None:
        self.datum.hear(frame.payload)
        try:
            message = decode_message(frame.payload, frame.reference_ns)
        except InputError:
            self.malformed += 1
            return
        if isinstance(message, KeplerEphemeris | GlonassEphemeris):
            self.ephemerides.add(message.satellite)
        elif isinstance(message, Corrections):
            for part in _CORRECTION_PARTS:
                for entry in getattr(message, part):
                    self.corrected.setdefault(part, set()).add(entry.satellite)
        elif isinstance(message, StationPosition):
            self.position = message
        elif isinstance(message, StationEquipment):
            self.equipment = message

    def signals(self) -> dict[int, set[str]]:
        """Of the fullest epoch, by satellite."""
        signals: dict[int, set[str]] = {}
        if self.fullest_epoch is not None:
            for satellite, signal in self.fullest_epoch[["satellite", "signal"]].tolist():
                signals.setdefault(satellite, set()).add(signal_name(signal))
        return signals

    def fulfils(self, role: str) -> bool:
        if role == "station":
            return len(self.signals()) >= FEWEST_SATELLITES
        if role == "ephemerides":
            return len(self.ephemerides) >= FEWEST_SATELLITES
        return bool(self.corrected.get("orbits", set()) & self.corrected.get("clocks", set()))

    def summary(self) -> dict[str, Any]:
        signals = self.signals()
        names: dict[str, set[str]] = {}
        for satellite in sorted(signals):
            names.setdefault(SYSTEM_NAMES[satellite // SYSTEM_SIZE], set()).update(
                signals[satellite]
            )
        steps_s = (np.diff(self.epochs_ns) / SECOND_NS).tolist()
        return {
            "epochs": len(self.epochs_ns),
            "last_epoch": format_utc(self.epochs_ns[-1]) if self.epochs_ns else None,
            "interval_s": round(statistics.median_low(steps_s), 2) if steps_s else None,
            "satellites": _by_system(signals),
            "signals": {system: sorted(codes) for system, codes in names.items()},
            "ephemerides": _by_system(self.ephemerides),
            "corrections": {part: _by_system(found) for part, found in self.corrected.items()},
            "frame": self.datum.name or self.datum.regional,
            "position": self.position.position_m if self.position else None,
            "antenna": self.equipment.antenna if self.equipment else None,
            "receiver": self.equipment.receiver if self.equipment else None,
        }

    def lack(self, role: str, counts: StreamStatistics) -> str | None:
        """What keeps the stream from serving in its role."""
        if not counts.valid_frames:
            if counts.bytes:
                return "the stream is not RTCM 3; set the receiver to send MSM4 or higher"
            return "connected, but no data came"
        if self.fulfils(role):
            if role == "station" and self.position and not self.position.physical:
                return "this is a virtual station, not one antenna on the ground"
            return None
        if role == "ephemerides":
            return f"ephemerides came for {len(self.ephemerides)} satellites only"
        if role == "corrections":
            missing = [part for part in ("orbits", "clocks") if part not in self.corrected]
            return f"no SSR corrections came for {' or '.join(missing) or 'one satellite'}"
        if self.epochs_ns:
            return f"{len(self.signals())} satellites have a phase, {FEWEST_SATELLITES} needed"
        if counts.incomplete:
            return "the observations lack whole ranges (MSM1-3, 1001, 1003); send MSM4 or higher"
        return "no observations came; a station must send MSM4-7, or 1004 and 1012"

    def has_two_bands(self) -> bool:
        dual = [codes for codes in self.signals().values() if len({code[0] for code in codes}) > 1]
        return len(dual) >= FEWEST_SATELLITES

    def station_notes(self, station: StationConfig) -> Iterator[str]:
        if not self.has_two_bands():
            yield "one frequency only, so just the classic variometric method applies"
        if station.position is None:
            source = "the stream's" if self.position else "a code solution"
            yield f"no position is configured, so it starts from {source} and drifts more at first"
        elif self.position:
            apart_m = math.dist(station.position, self.position.position_m)
            if apart_m > _POSITION_TOLERANCE_M + abs(station.antenna_height_m):
                yield f"the stream's position is {apart_m:.1f} m from the configured one"


def _counts(by_system: dict[str, int]) -> str:
    return ", ".join(f"{system} {count}" for system, count in by_system.items())


def summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    """`Contents.summary` as text."""
    if summary["epochs"]:
        rate = f", every {summary['interval_s']:g} s" if summary["interval_s"] else ""
        last = f", the last at {summary['last_epoch']}" if summary["last_epoch"] else ""
        yield f"epochs: {summary['epochs']}{rate}{last}"
    for system, count in summary["satellites"].items():
        yield f"{system}: {count} satellites, on {' '.join(summary['signals'][system])}"
    if summary["ephemerides"]:
        yield f"ephemerides: {_counts(summary['ephemerides'])}"
    for part, by_system in summary["corrections"].items():
        yield f"{part.replace('_', ' ')}: {_counts(by_system)}"
    for key in ("frame", "antenna", "receiver"):
        if summary[key]:
            yield f"{key}: {summary[key]!r}"
