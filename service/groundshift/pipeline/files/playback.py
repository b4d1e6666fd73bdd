"""Plays a station's files into an engine in order of time, as if they arrived live."""

import bisect
import functools
import heapq
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from groundshift.engine.engine import Engine
from groundshift.engine.monuments import StationMessage
from groundshift.engine.products.ephemerides import EARLIEST_USE_NS
from groundshift.engine.reports import uncalibrated_warning
from groundshift.engine.setup import CorrectionSetup, EngineSettings, StationSetup
from groundshift.models.precise import precise_table
from groundshift.pipeline.files.inputs import Inputs, ObservationFile
from groundshift.pipeline.files.recordings import Recording, chunks_of
from groundshift.pipeline.pipeline import Pipeline
from groundshift_streams.errors import InputError
from groundshift_streams.files.observations import read_observations
from groundshift_streams.gnss.ephemerides import Ephemeris, GlonassEphemeris, Navigation
from groundshift_streams.gnss.observations import EpochBatch
from groundshift_streams.gnss.satellites import SYSTEM_LETTERS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from groundshift_streams.jit import Array

Alter = Callable[[EpochBatch], EpochBatch]
DEFAULT_CORRECTIONS: Final = CorrectionSetup("")

STEP_NS: Final = 600 * SECOND_NS  # the most that one step covers
_FOR_EVER_NS: Final = 2**62
_STALE_NS: Final = 6 * 3600 * SECOND_NS


class _WindowedEngine(Engine):
    """Sees only the epochs asked for, whether they come from RINEX or through the pipeline."""

    start_ns = -_FOR_EVER_NS
    end_ns = _FOR_EVER_NS
    alter: Alter | None = None
    epochs = 0

    @functools.cached_property
    def former_warnings(self) -> dict[str, None]:
        """Of antennas that have been replaced since."""
        return {}

    def describe_station(self, station: int, message: StationMessage) -> bool:
        warnings = self.antenna_warnings(station)
        if anew := super().describe_station(station, message):
            self.former_warnings.update(dict.fromkeys(warnings))
        return anew

    def solve(self, batch: EpochBatch) -> Array:
        times_ns = batch.epochs["time_ns"]
        batch = batch[(times_ns >= self.start_ns) & (times_ns <= self.end_ns)]
        self.epochs += len(batch)
        return super().solve(self.alter(batch) if self.alter and len(batch) else batch)


def _useful(ephemerides: Sequence[Ephemeris], systems: str) -> list[Ephemeris]:
    """In order of toe. The engine takes Galileo's F/NAV only where that toe has no I/NAV."""
    pairs = [(one, getattr(one, "navigation", None)) for one in ephemerides]
    inav = {(one.satellite, one.toe_ns) for one, kind in pairs if kind is Navigation.INAV}
    useful = [
        one
        for one, kind in pairs
        if SYSTEM_LETTERS[one.satellite // SYSTEM_SIZE] in systems
        and not (kind is Navigation.FNAV and (one.satellite, one.toe_ns) in inav)
    ]
    return sorted(useful, key=lambda one: one.toe_ns)


def _strays(times_ns: Array) -> Array:
    """Epochs far outside the span between their neighbours. One must not move the clock."""
    before_ns, own_ns, after_ns = times_ns[:-2], times_ns[1:-1], times_ns[2:]
    stray = np.zeros(len(times_ns), bool)
    outside = (own_ns < before_ns - STEP_NS) | (own_ns > after_ns + STEP_NS)
    stray[1:-1] = outside & (before_ns <= after_ns)
    return stray


class Playback:
    """`alter` may change the observations on their way, to add motion or faults."""

    def __init__(
        self,
        inputs: Inputs,
        settings: EngineSettings,
        setup: StationSetup,
        *,
        start_ns: int | None = None,
        end_ns: int | None = None,
        corrections: CorrectionSetup = DEFAULT_CORRECTIONS,
        alter: Alter | None = None,
    ) -> None:
        self._warnings: list[str] = []
        self._uncalibrated: set[int] = set()
        self.reason: str | None = None  # why the latest unsolved epoch seen had no solution
        self.reached_ns = -_FOR_EVER_NS
        self._inputs, self._systems = inputs, settings.systems
        precise = precise_table(inputs.orbits, inputs.clocks) if inputs.orbits else None
        self.engine = _WindowedEngine(
            settings, antennas=inputs.antennas, precise=precise, biases=inputs.biases
        )
        self.engine.alter = alter
        self.engine.start_ns = -_FOR_EVER_NS if start_ns is None else start_ns
        self.engine.end_ns = _FOR_EVER_NS if end_ns is None else end_ns
        self._pipeline = Pipeline(self.engine)
        self.station = self._pipeline.add_station(setup, inputs.first_ns)
        self._ephemerides = deque(_useful(inputs.ephemerides, settings.systems))
        self._shared_done = 0
        self._channels = {
            ephemeris.satellite: ephemeris.channel
            for ephemeris in inputs.ephemerides
            if isinstance(ephemeris, GlonassEphemeris) and ephemeris.channel != UNKNOWN_CHANNEL
        }
        for satellite, channel in self._channels.items():
            self._pipeline.decoder.set_glonass_channel(satellite, channel)
        streams = [self._correction_chunks(files, corrections) for files in inputs.corrections]
        self._corrections = heapq.merge(*streams)
        self._next_correction = next(self._corrections, None)

    def _correction_chunks(
        self, files: Sequence[Recording], setup: CorrectionSetup
    ) -> Iterator[tuple[int, int, bytes]]:
        named = replace(setup, name=files[0].path.name)
        stream = self._pipeline.add_correction_stream(named, files[0].reference_ns)
        return ((time_ns, stream, data) for time_ns, data in chunks_of(files))

    def _catch_up(self, first_ns: int, last_ns: int) -> None:
        """Hand over the ephemerides and corrections that these epochs may use."""
        while self._ephemerides and self._ephemerides[0].toe_ns <= last_ns + EARLIEST_USE_NS:
            ephemeris = self._ephemerides.popleft()
            if ephemeris.toe_ns > max(first_ns, self.engine.start_ns) - _STALE_NS:
                self.engine.add_ephemeris(ephemeris, "navigation file", trusted=True)
        due = self._shared_before(first_ns)
        for after_ns, station, payload in self._inputs.shared_ephemerides[self._shared_done : due]:
            if after_ns > max(first_ns, self.engine.start_ns) - _STALE_NS:
                self._pipeline.add_shared_ephemeris(station, payload, after_ns)
        self._shared_done = max(self._shared_done, due)
        while self._next_correction and self._next_correction[0] <= last_ns:
            self._pipeline.feed([self._next_correction[1:]])
            self._next_correction = next(self._corrections, None)
        self.reached_ns = max(self.reached_ns, last_ns)

    def _shared_before(self, time_ns: int) -> int:
        return bisect.bisect_left(self._inputs.shared_ephemerides, (time_ns,))

    def _step_of(self, time_ns: int) -> int:
        """Corrections and neighbours' ephemerides take turns with the epochs.

        Between them, many epochs go in one call.
        """
        if self._inputs.corrections:
            return time_ns
        return time_ns // STEP_NS + self._shared_before(time_ns)

    def _play_rinex(self, file: ObservationFile) -> Iterator[Array]:
        joined_ns = self.reached_ns
        for batch in read_observations(
            file.path,
            self._warnings.append,
            stream=self.station,
            systems=self._systems,
            glonass_channels=self._channels,
            on_header=functools.partial(self.engine.describe_station, self.station),
        ):
            stray = _strays(batch.epochs["time_ns"])
            for time_ns in batch.epochs["time_ns"][stray][:1].tolist():
                self._warnings.append(f"{file.path}: skipped a stray epoch, {format_utc(time_ns)}")
            batch = batch[(batch.epochs["time_ns"] > joined_ns) & ~stray]
            times_ns = batch.epochs["time_ns"].tolist()
            cuts = np.flatnonzero(np.diff([self._step_of(time_ns) for time_ns in times_ns])) + 1
            for first, past in itertools.pairwise([0, *cuts, len(batch)] if times_ns else []):
                self._catch_up(times_ns[first], times_ns[past - 1])
                yield self.engine.solve(batch[first:past])

    def _play_rtcm(self, recordings: Sequence[Recording]) -> Iterator[Array]:
        joined_ns = self.reached_ns
        chunks = (chunk for chunk in chunks_of(recordings) if chunk[0] > joined_ns)
        for _, step in itertools.groupby(chunks, lambda chunk: self._step_of(chunk[0])):
            times_ns, parts = zip(*step, strict=True)
            self._catch_up(times_ns[0], times_ns[-1])
            yield self._pipeline.feed([(self.station, b"".join(parts))])
        yield self._pipeline.flush([self.station], final=True)

    def _play(self) -> Iterator[Array]:
        for _, group in itertools.groupby(self._inputs.observations, lambda f: type(f.source)):
            files = list(group)
            if recordings := [file.source for file in files if isinstance(file.source, Recording)]:
                yield from self._play_rtcm(recordings)
            else:
                for file in files:
                    yield from self._play_rinex(file)

    @property
    def share_done(self) -> float:
        first_ns = self._inputs.first_ns
        last_ns = min(self._inputs.likely_last_ns, self.engine.end_ns)
        return min(max((self.reached_ns - first_ns) / max(last_ns - first_ns, 1), 0.0), 1.0)

    def remarks(self) -> list[str]:
        """Warnings from the files, the engine and the station."""
        report = self.engine.report(self.station)
        last = uncalibrated_warning(self.engine.uncalibrated(self.station))
        return [
            *self._warnings,
            *self.engine.warnings(),
            *self.engine.former_warnings,
            *(warning for warning in report.warnings if warning not in last),
            *uncalibrated_warning(self._uncalibrated),
        ]

    def empty_window(self) -> InputError:
        ended = self.reached_ns <= self.engine.end_ns
        return InputError(
            "no epoch lies between the start and the end: the observations begin at "
            + format_utc(self._inputs.first_ns)
            + (f" and end at {format_utc(self.reached_ns)}" if ended else "")
        )

    def steps(self) -> Iterator[Array]:
        """SOLUTION rows, as the engine gives them."""
        for rows in self._play():
            if not len(rows):
                self.reason = self.engine.report(self.station).reason or self.reason
            self._uncalibrated.update(self.engine.uncalibrated(self.station))
            yield rows
            if self.reached_ns > self.engine.end_ns:
                break
        if not self.engine.epochs:
            raise self.empty_window()
        yield self.engine.finish()
