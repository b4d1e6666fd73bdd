"""RTCM recordings as the streams of a caster, paced together by their time tags."""

import asyncio
import contextlib
import heapq
import itertools
import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Final

from groundshift_streams.errors import InputError
from groundshift_streams.files.unpacking import Warn, ignore, open_unpacked
from groundshift_streams.gnss.timescales import SECOND_NS, from_unix_ns, to_datetime
from groundshift_streams.ntrip.caster import Caster
from groundshift_streams.ntrip.sourcetable import Mountpoint
from groundshift_streams.rtcm.datums import Datum
from groundshift_streams.rtcm.framing import frame, split_frames
from groundshift_streams.rtcm.message_types import EPHEMERIS_TYPES, STATION_TYPES, message_type
from groundshift_streams.rtcm.timeline import (
    UNTIMED,
    infer_reference_ns,
    looks_like_rtcm,
    timed_chunks,
)

_HEAD_BYTES: Final = 1 << 20
_LONGEST_PAUSE_NS: Final = 60 * SECOND_NS  # a longer silence of all recordings is cut to this
_STANDING_SETS: Final = 1000
_DATED: Final = re.compile(r"Recording of (\d{4}-\d\d-\d\d)")
_RECORDING: Final = re.compile(r"Recording( of [\d-]+)?(, regional)?")
_REPEATED_TYPES: Final = (EPHEMERIS_TYPES | STATION_TYPES) - {1013}

_log = logging.getLogger(__name__)


def _head(path: Path) -> bytes:
    with open_unpacked(path, ignore) as file:
        head = file.read(_HEAD_BYTES)
    if head and not looks_like_rtcm(head):
        raise InputError(f"{path}: no RTCM 3 frames found")
    return head


def is_recording(mountpoint: Mountpoint) -> bool:
    return bool(_RECORDING.fullmatch(mountpoint.identifier))


def recorded_on(mountpoint: Mountpoint) -> date | None:
    """The day that a replay names in its source table."""
    with contextlib.suppress(ValueError):
        if found := _DATED.match(mountpoint.identifier):
            return date.fromisoformat(found[1])
    return None


def _listing(name: str, payloads: list[bytes]) -> Mountpoint:
    datum = Datum()
    for payload in payloads:
        datum.hear(payload)
    details = ",".join(map(str, sorted(set(map(message_type, payloads)) - {0})))
    return Mountpoint(name, ", regional" if datum.regional else "", details=details)


@dataclass(frozen=True, slots=True)
class _Stream:
    mountpoint: Mountpoint
    paths: Sequence[Path]
    reference_ns: int

    def chunks(self, warn: Warn) -> Iterator[tuple[int, str, bytes]]:
        latest_ns = UNTIMED
        for path in self.paths:
            with open_unpacked(path, warn) as file:
                for time_ns, data in timed_chunks(file, latest_ns or self.reference_ns):
                    latest_ns = max(latest_ns, time_ns)
                    yield latest_ns, self.mountpoint.name, data


class Replay:
    """Each mountpoint plays its files in the order given. `day` is None if nothing dates them."""

    def __init__(self, files: Mapping[str, Sequence[Path]], date_ns: int | None = None) -> None:
        now_ns = from_unix_ns(time.time_ns())
        listed, references_ns = {}, {}
        for name, paths in files.items():
            head = next(filter(None, map(_head, paths)), None)
            if head is None:
                raise InputError(f"{paths[0]}: the file is empty")
            listed[name] = _listing(name, split_frames(head))
            references_ns[name] = date_ns or infer_reference_ns([head], now_ns)
        common_ns = next(filter(None, references_ns.values()), None)
        self._streams = [
            _Stream(listed[name], paths, references_ns[name] or common_ns or now_ns)
            for name, paths in files.items()
        ]
        self._total_bytes = sum(path.stat().st_size for paths in files.values() for path in paths)
        first_ns = next((time_ns for time_ns, _, _ in self._merged(ignore) if time_ns), common_ns)
        self.day = to_datetime(first_ns).date() if common_ns and first_ns else None

    def _merged(self, warn: Warn) -> Iterator[tuple[int, str, bytes]]:
        # At equal times, corrections and ephemerides go before the observations that need them.
        streams = sorted(self._streams, key=lambda stream: stream.mountpoint.role == "station")
        return heapq.merge(*(stream.chunks(warn) for stream in streams), key=lambda chunk: chunk[0])

    def mountpoints(self) -> list[Mountpoint]:
        identifier = f"Recording of {self.day}" if self.day else "Recording"
        mounts = [stream.mountpoint for stream in self._streams]
        return [replace(mount, identifier=identifier + mount.identifier) for mount in mounts]

    async def play(self, caster: Caster, speed: float, progress: Callable[[float], None]) -> None:
        """A speed of 0 goes as fast as the slowest client reads."""
        loop = asyncio.get_running_loop()
        due_s, previous_ns, sent_bytes = loop.time(), UNTIMED, 0
        standing: dict[str, dict[bytes | int, bytes]] = defaultdict(dict)
        for time_ns, chunks in itertools.groupby(
            self._merged(_log.warning), lambda chunk: chunk[0]
        ):
            if speed and previous_ns:
                due_s += min(time_ns - previous_ns, _LONGEST_PAUSE_NS) / SECOND_NS / speed
            previous_ns = time_ns
            await (asyncio.sleep(due_s - loop.time()) if speed else caster.drain())
            for _, name, data in chunks:
                caster.publish(name, data)
                sent_bytes += len(data)
                if _keep_standing(standing[name], data):
                    caster.set_greeting(name, b"".join(standing[name].values()))
            progress(min(1.0, sent_bytes / self._total_bytes))


def _keep_standing(frames: dict[bytes | int, bytes], data: bytes) -> bool:
    """Collect the ephemerides and station messages that a client who comes late has missed."""
    changed = False
    for payload in split_frames(data):
        kind = message_type(payload)
        if kind in _REPEATED_TYPES:
            # Several sets of one satellite can be valid at once, but only one station message.
            key = payload if kind in EPHEMERIS_TYPES else kind
            if key not in frames or frames[key][3:-3] != payload:
                frames[key], changed = frame(payload), True
    for key in (
        [key for key in frames if isinstance(key, bytes)][:-_STANDING_SETS] if changed else ()
    ):
        del frames[key]
    return changed
