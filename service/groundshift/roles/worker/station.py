"""One running station, and its condition in plain words."""

import asyncio
import math
from collections import deque
from dataclasses import dataclass, field
from typing import Final

from groundshift.config.schema import StationConfig
from groundshift.engine.setup import StationReport
from groundshift.engine.suspicions import why_suspect
from groundshift.models.geodesy import geodetic
from groundshift.roles.worker.installation import InstallationLog
from groundshift.store.status import NetworkStatus, State, StationStatus
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from groundshift_streams.jit import Record
from groundshift_streams.ntrip.client import StreamClient
from groundshift_streams.ntrip.pushed import PushedStream
from groundshift_streams.rtcm.decoder import StreamStatistics

_MARK_EVERY_NS: Final = 60 * SECOND_NS
_MARKS: Final = 10
_TALLIES: Final = ("epochs", "solutions")  # the engine's other counts are faults
_STREAM_FAULTS: Final = ("crc_failures", "skipped_bytes", "rejected", "bad_tags", "time_jumps")


@dataclass(slots=True)
class Station:
    config: StationConfig
    digest: bytes  # of its set-up
    handle: int
    client: StreamClient | PushedStream
    task: "asyncio.Task[None]"
    held_until_ns: int = 0
    logged: str | None = None
    installation: InstallationLog = field(default_factory=InstallationLog)
    # Pairs of an epoch and the count of samples before it.
    _marks: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=_MARKS))
    # The decoder's counts of epochs and of valid frames, and when each last rose.
    _progress: list[tuple[int, float]] = field(default_factory=lambda: [(0, 0.0), (0, 0.0)])

    def status(
        self, report: StationReport, stream: StreamStatistics, entry: Record, now_s: float
    ) -> StationStatus:
        """`entry` is the station's row of `Activity`, and `now_s` is on the monotonic clock."""
        state, reason = self._state(report, stream, entry, now_s)
        flowing = state in ("ok", "degraded")
        errors = {name: count for name, count in report.counts.items() if name not in _TALLIES}
        errors |= {name: getattr(stream, name) for name in _STREAM_FAULTS}
        errors["connection_failures"] = self.client.failures
        status = StationStatus(
            id=self.config.id,
            state=state,
            reason=reason,
            warnings=(*report.warnings, *filter(None, [stream.signal_warning])),
            code=self.config.code,
            source=self.client.url.written_with(None),
            position_m=report.position_m or self.config.position or self.config.rough_position,
            position_source=report.position_source,
            position_sigma_m=_rounded(report.position_sigma_m),
            position_error_m=_rounded(report.position_error_m),
            antenna=report.antenna,
            last_epoch=_utc(report.last_epoch_ns),
            last_sample=_utc(report.last_solution_ns),
            interval_s=report.interval_s,
            latency_s=_rounded(entry["latency_s"]) if flowing else None,
            completeness=self._completeness(entry, report.interval_s, now_s),
            satellites=report.satellites if flowing else 0,
            orbits=report.orbits,
            corrections=report.corrections,
            correction_age_s=_rounded(report.correction_age_s) if flowing else None,
            held_until=_utc(report.held_until_ns),
            counts={
                "epochs": stream.epochs,
                "samples": int(entry["samples"]),
                "bytes": stream.bytes,
                "unknown_signals": stream.unknown_signals,
            },
            errors=errors,
        )
        if flowing and (network := report.network):
            status.network = NetworkStatus(
                references=network.references,
                left=network.left,
                reason=network.reason,
            )
        if status.position_m is not None:
            latitude_rad, longitude_rad, height_m = geodetic(status.position_m)
            status.latitude = round(math.degrees(latitude_rad), 8)
            status.longitude = round(math.degrees(longitude_rad), 8)
            status.height_m = _rounded(height_m)
        return status

    def _state(
        self, report: StationReport, stream: StreamStatistics, entry: Record, now_s: float
    ) -> tuple[State, str | None]:
        for index, count in enumerate((stream.epochs, stream.valid_frames)):
            if count != self._progress[index][0]:
                self._progress[index] = count, float(min(now_s, entry["bytes_at_s"]))
        (_, epoch_at_s), (_, frame_at_s) = self._progress
        overdue_s = now_s - entry["patience_s"]
        if not self.client.connected:
            return "down", self.client.reason
        if entry["sample_at_s"] > overdue_s:
            if why := why_suspect(int(entry["flags"])):
                return "degraded", f"samples are suspect: {why}"
            return "ok", None
        if not stream.bytes:
            return "waiting", "connected, but no data have come yet"
        if not stream.valid_frames:
            return "waiting", "the stream is not RTCM 3"
        if not stream.epochs and stream.incomplete:
            return (
                "waiting",
                "the receiver sends only MSM1 to MSM3 or the like; MSM4 to 7 is needed",
            )
        if not stream.epochs:
            return "waiting", "the stream has carried no observations"
        # Between the epochs of a slow station, what held at the last one still holds.
        if epoch_at_s > overdue_s:
            return "waiting", report.reason or "its epochs repeat, or come out of order"
        if frame_at_s > overdue_s:
            return "waiting", f"no observations for {now_s - epoch_at_s:.0f} s, only other messages"
        if entry["bytes_at_s"] > overdue_s:
            return "waiting", f"data come, but no valid RTCM 3 for {now_s - frame_at_s:.0f} s"
        return "waiting", f"connected, but no data for {now_s - entry['bytes_at_s']:.0f} s"

    def _completeness(self, entry: Record, interval_s: float | None, now_s: float) -> float | None:
        samples, newest_ns = int(entry["samples"]), int(entry["sample_ns"])
        if not samples or not interval_s:
            return None
        interval_ns = round(interval_s * SECOND_NS)
        silent_s = now_s - entry["sample_at_s"]
        missed_ns = int(silent_s * SECOND_NS) if silent_s > entry["patience_s"] else 0
        end_ns = newest_ns + missed_ns + interval_ns
        if not self._marks:
            self._marks.append((int(entry["first_sample_ns"]), 0))
        if end_ns < self._marks[0][0]:  # the stream has started again from an earlier time
            self._marks.clear()
            self._marks.append((end_ns, samples))
        start_ns, before = self._marks[0]
        if end_ns - self._marks[-1][0] >= _MARK_EVERY_NS:
            self._marks.append((end_ns, samples))
        expected = (end_ns - start_ns) / interval_ns
        return round(min((samples - before) / expected, 1.0), 3) if expected >= 1 else None


def _utc(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_utc(time_ns)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(float(value), 3)
