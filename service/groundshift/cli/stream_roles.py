"""Listens to the streams whose role a source table leaves in doubt, and judges by what they do."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Final

from groundshift.cli.stream_contents import Contents
from groundshift_streams.gnss.timescales import from_unix_ns
from groundshift_streams.ntrip.connection import (
    ClientOptions,
    Connection,
    Dialer,
    gga_sentence,
)
from groundshift_streams.ntrip.protocol import AccessRefusedError, StreamError
from groundshift_streams.ntrip.recordings import is_recording
from groundshift_streams.ntrip.sourcetable import Mountpoint, Role
from groundshift_streams.ntrip.urls import StreamUrl
from groundshift_streams.rtcm.decoder import Decoder, StreamStatistics

MOST_AT_ONCE: Final = 5  # more is quicker, but casters limit an account's connections
_MOST_ROUNDS: Final = 10  # of the time for one stream: what the search for one role may take
_STEP_S: Final = 0.1
_SILENCE_S: Final = 3.0  # a stream at 1 Hz that has sent nothing by then may want a position
_ENOUGH_S: Final = 2.0  # after the first frame, so that a burst of ephemerides misleads no one
_NOT_RTCM_BYTES: Final = 4096  # several whole frames would fit
_ELSEWHERE_DEG: Final = 1.5  # of latitude: nearer to another station, yet within most networks
_SAME_ANTENNA_M: Final = 1.0

Place = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Verdict:
    role: Role
    regional: str | None = None  # the frame of corrections that are not in the global one
    heard: bool = False  # otherwise the table alone speaks


@dataclass(slots=True)
class _Heard:
    contents: Contents
    counts: StreamStatistics
    prompted: bool  # it was silent until it was sent a position

    @property
    def observes(self) -> bool:
        return bool(self.contents.epochs_ns)


def listed(mount: Mountpoint) -> Verdict:
    return Verdict(mount.role, mount.regional_frame)


class RoleJudge:
    def __init__(
        self,
        caster: StreamUrl,
        options: ClientOptions,
        longest_s: float,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        """`longest_s` is for one connection. With 0, the table is taken at its word."""
        self.refusal: str | None = None  # after which it stops, so as not to be banned
        self._caster, self._options, self._longest_s = caster, options, longest_s
        self._progress = progress
        self._verdicts: dict[str, Verdict] = {}
        self._deadline_s = 0.0
        self._first_login = asyncio.Lock()
        self._admitted = False

    def __getitem__(self, mount: Mountpoint) -> Verdict:
        return self._verdicts.get(mount.name) or listed(mount)

    async def find(
        self, mounts: Sequence[Mountpoint], suits: Callable[[Verdict], bool], most: int
    ) -> list[Mountpoint]:
        """All that suit, in order. Listening ends once the first `most` of them are known."""
        self._deadline_s = time.monotonic() + _MOST_ROUNDS * self._longest_s
        pending: dict[asyncio.Task[None], Mountpoint] = {}
        waiting, found = list(reversed(mounts)), 0
        while pending or (waiting and found < most):
            hoped = found + sum(suits(listed(mount)) for mount in pending.values())
            if waiting and hoped < most and len(pending) < MOST_AT_ONCE:
                if self._should_listen(mount := waiting.pop()):
                    pending[asyncio.create_task(self._judge(mount))] = mount
                else:
                    found += suits(self[mount])
            else:
                left = (len(waiting) + len(pending)) / len(mounts)
                self._progress(min(max(found / most, 1 - left), 1.0))
                for task in (await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED))[0]:
                    task.result()
                    found += suits(self[pending.pop(task)])
        return [mount for mount in mounts if suits(self[mount])]

    def _should_listen(self, mount: Mountpoint) -> bool:
        """A replay's table is made from its data, and a client would set it going."""
        if self.refusal or time.monotonic() >= self._deadline_s or mount.name in self._verdicts:
            return False
        unknown_frame = mount.role == "corrections" and not mount.regional_frame
        return (mount.in_doubt or unknown_frame) and not is_recording(mount)

    async def _judge(self, mount: Mountpoint) -> None:
        self._verdicts[mount.name] = listed(mount)
        try:
            self._verdicts[mount.name] = await self._hear(mount) or listed(mount)
        except AccessRefusedError as error:
            self.refusal = str(error)
        except StreamError:
            return  # its source may be down for now

    async def _hear(self, mount: Mountpoint) -> Verdict | None:
        here = (mount.latitude_deg or 0.0, mount.longitude_deg or 0.0, 0.0)
        heard = await self._listen(mount, here, _SILENCE_S if mount.needs_gga else math.inf)
        contents, counts = heard.contents, heard.counts
        if contents.position and not contents.position.physical:
            return Verdict("virtual", heard=True)
        if heard.observes:
            fixed = not heard.prompted or await self._stays_put(mount, here, heard)
            return Verdict("station" if fixed else "virtual", heard=True)
        if contents.fulfils("corrections"):
            return Verdict("corrections", mount.regional_frame or contents.datum.regional, True)
        if counts.incomplete or (counts.bytes > _NOT_RTCM_BYTES and not counts.valid_frames):
            return Verdict("other", heard=True)
        # A slow station may send only ephemerides for a while, but it says where it is.
        if contents.fulfils("ephemerides") and not (mount.listed_role or contents.position):
            return Verdict("ephemerides", heard=True)
        return None

    async def _stays_put(self, mount: Mountpoint, here: Place, heard: _Heard) -> bool:
        """Whether a stream that wants a position gives the same antenna for a distant one."""
        if heard.contents.position is None:
            return False
        there = (here[0] - math.copysign(_ELSEWHERE_DEG, here[0]), *here[1:])
        other = (await self._listen(mount, there, 0.0)).contents.position
        position_m = heard.contents.position.position_m
        return other is not None and math.dist(other.position_m, position_m) < _SAME_ANTENNA_M

    async def _open(self, mount: Mountpoint, on_data: Callable[[bytes], object]) -> Connection:
        """A wrong password is tried once, not once for each stream."""
        dialer = Dialer(replace(self._caster, mountpoint=mount.name), self._options)
        async with self._first_login:
            if self.refusal or time.monotonic() >= self._deadline_s:
                raise StreamError("not tried")
            if not self._admitted:
                connection = await dialer.open(on_data, lambda: None)
                self._admitted = True
                return connection
        return await dialer.open(on_data, lambda: None)

    async def _listen(self, mount: Mountpoint, place: Place, prompt_after_s: float) -> _Heard:
        decoder, chunks = Decoder(), list[tuple[int, bytes]]()
        decoder.add_stream(from_unix_ns(time.time_ns()))
        decoder.feed([])  # compiles before any time-out runs
        heard = _Heard(Contents(), decoder.statistics(0), prompted=False)
        connection = await self._open(mount, lambda data: chunks.append((0, data)))
        flowing_s = 0.0
        try:
            for step in range(1, math.ceil(self._longest_s / _STEP_S) + 1):
                await asyncio.sleep(_STEP_S)
                heard.contents.add_decoded(decoder.feed(chunks))
                chunks.clear()
                heard.counts = decoder.statistics(0)
                flowing_s += _STEP_S * bool(heard.counts.bytes)
                if not (heard.counts.bytes or heard.prompted) and step * _STEP_S >= prompt_after_s:
                    heard.prompted = True
                    connection.send(gga_sentence(place))
                if connection.ended.done() or _is_enough(heard, flowing_s):
                    break
        finally:
            connection.end()
        heard.contents.add_decoded(decoder.flush([0], final=True))
        return heard


def _is_enough(heard: _Heard, flowing_s: float) -> bool:
    """Corrections may name their frame late, and only time tells an ephemeris stream."""
    contents, counts = heard.contents, heard.counts
    if heard.observes:
        return contents.position is not None or (not heard.prompted and flowing_s >= _ENOUGH_S)
    if contents.fulfils("corrections"):
        return bool(contents.datum.name)
    return counts.bytes > _NOT_RTCM_BYTES and not counts.valid_frames
