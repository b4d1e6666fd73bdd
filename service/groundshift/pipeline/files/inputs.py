"""Sorts the files that a user hands over, and reads all but the observations."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np

from groundshift.pipeline.files.coverage import Coverage, ephemeris_coverage
from groundshift.pipeline.files.recordings import Recording, date_recordings, scan_recording
from groundshift_streams.errors import InputError
from groundshift_streams.files.antex import read_antennas
from groundshift_streams.files.blq import read_ocean_loading
from groundshift_streams.files.clocks import read_clocks
from groundshift_streams.files.kinds import Kind, identify
from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.files.observation_header import ObservationHeader, read_observation_header
from groundshift_streams.files.observations import read_observations
from groundshift_streams.files.sinex import read_biases, read_coordinates
from groundshift_streams.files.sp3 import read_orbits
from groundshift_streams.files.unpacking import ignore
from groundshift_streams.gnss.ephemerides import Ephemeris
from groundshift_streams.gnss.products import (
    Antenna,
    ObservableBias,
    OceanLoading,
    PreciseClocks,
    PreciseOrbits,
    StationCoordinates,
)
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, format_utc, from_unix_ns
from groundshift_streams.jit import Vector

_DAY_NS: Final = DAY_S * SECOND_NS
_HALF_WEEK_NS: Final = 7 * _DAY_NS // 2
_LONGEST_FILE_NS: Final = 7 * _DAY_NS  # a RINEX header's last epoch cannot be trusted
_HAND_OVER_NS: Final = 60 * SECOND_NS  # how far consecutive recordings of a stream may overlap
_SAME_HEADER_POSITION_M: Final = 1000.0
_SAME_STREAM_POSITION_M: Final = 10.0


@dataclass(frozen=True, slots=True)
class ObservationFile:
    """One of the station's files: RINEX has a header, and RTCM a recording."""

    path: Path
    first_ns: int
    source: ObservationHeader | Recording

    @property
    def marker(self) -> str:
        return self.source.marker if isinstance(self.source, ObservationHeader) else ""

    @property
    def position_m(self) -> Vector | None:
        return self.source.position_m


@dataclass(slots=True)
class Inputs:
    observations: list[ObservationFile] = field(default_factory=list)  # in order of time
    # Each stream's consecutive files; the streams in order of preference.
    corrections: list[list[Recording]] = field(default_factory=list)
    ephemerides: list[Ephemeris] = field(default_factory=list)
    orbits: list[PreciseOrbits] = field(default_factory=list)
    clocks: list[PreciseClocks] = field(default_factory=list)
    biases: list[ObservableBias] = field(default_factory=list)
    antennas: list[Antenna] = field(default_factory=list)
    loadings: list[OceanLoading] = field(default_factory=list)
    coordinates: list[StationCoordinates] = field(default_factory=list)
    ephemerides_in_streams: bool = False
    coverage: list[Coverage] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def first_ns(self) -> int:
        return self.observations[0].first_ns

    @property
    def likely_last_ns(self) -> int:
        """Good enough to show progress: a RINEX file is not read ahead."""
        last = self.observations[-1]
        if isinstance(last.source, Recording) and last.source.span_ns:
            return last.source.span_ns[1]
        claimed_ns = last.source.last_ns if isinstance(last.source, ObservationHeader) else None
        return max(claimed_ns or (last.first_ns // _DAY_NS + 1) * _DAY_NS, last.first_ns)

    @property
    def has_precise(self) -> bool:
        return bool(self.orbits or self.corrections)

    @property
    def has_broadcast(self) -> bool:
        return bool(self.ephemerides) or self.ephemerides_in_streams


def _add_rinex_observations(inputs: Inputs, path: Path) -> None:
    # Without systems, only the epoch lines are read.
    batch = next(read_observations(path, ignore, systems=""), None)
    if batch is None:
        inputs.warnings.append(f"{path}: holds no complete epoch")
    else:
        first_ns = int(batch.epochs["time_ns"][0])
        inputs.observations.append(ObservationFile(path, first_ns, read_observation_header(path)))


def _add_products(inputs: Inputs, paths: dict[Kind, list[Path]]) -> None:
    warn = inputs.warnings.append
    for path in paths[Kind.NAVIGATION]:
        if ephemerides := read_navigation(path, warn):
            inputs.ephemerides += ephemerides
            inputs.coverage.append(ephemeris_coverage(path, ephemerides))
    for path in paths[Kind.ORBITS]:
        inputs.orbits.append(read_orbits(path, warn))
        first_ns, last_ns = inputs.orbits[-1].times_ns[[0, -1]].tolist()
        inputs.coverage.append(Coverage("orbits", path, first_ns, last_ns))
    for path in paths[Kind.CLOCKS]:
        inputs.clocks.append(read_clocks(path, warn))
        first_ns, last_ns = inputs.clocks[-1].times_ns[[0, -1]].tolist()
        inputs.coverage.append(Coverage("clocks", path, first_ns, last_ns))
    for path in paths[Kind.BIASES]:
        if biases := read_biases(path, warn):
            inputs.biases += biases
            first_ns, last_ns = min(b.start_ns for b in biases), max(b.end_ns for b in biases)
            inputs.coverage.append(Coverage("biases", path, first_ns, last_ns))
    if inputs.clocks and not inputs.orbits:
        warn(f"{paths[Kind.CLOCKS][0]}: not used, since clocks need the SP3 orbits they go with")
    inputs.orbits.sort(key=lambda product: product.times_ns[0])
    inputs.clocks.sort(key=lambda product: product.times_ns[0])


def _references_ns(inputs: Inputs, paths: Sequence[Path], date_ns: int | None) -> dict[Path, int]:
    """RTCM carries no week. It comes from the user, the file itself, or the other files."""
    own_ns = date_recordings(paths, from_unix_ns(time.time_ns()) + _DAY_NS)
    if date_ns is not None:
        for path, reference_ns in own_ns.items():
            if abs(reference_ns - date_ns) > _HALF_WEEK_NS:
                inputs.warnings.append(
                    f"{path}: its ephemerides are of {format_utc(reference_ns)[:10]}, "
                    f"not of the date given, {format_utc(date_ns)[:10]}"
                )
        return dict.fromkeys(paths, date_ns)
    others_ns = (
        [file.first_ns for file in inputs.observations]
        or list(own_ns.values())
        or [(c.first_ns + c.last_ns) // 2 for c in inputs.coverage if c.what != "biases"]
    )
    if not others_ns:
        raise InputError(
            f"{paths[0]}: RTCM carries no week, and no ephemerides tell it; "
            "add a navigation file or an ephemeris recording, or give --date YYYY-MM-DD"
        )
    middle_ns = sorted(others_ns)[len(others_ns) // 2]
    return {path: own_ns.get(path, middle_ns) for path in paths}


def _correction_streams(recordings: Sequence[Recording]) -> list[list[Recording]]:
    """Files that follow each other are one stream; simultaneous ones are fall-backs."""
    streams: list[list[Recording]] = []
    ends_ns: list[int] = []
    for (first_ns, last_ns), _, recording in sorted(
        (r.span_ns, index, r) for index, r in enumerate(recordings) if r.span_ns
    ):
        free = [index for index, end_ns in enumerate(ends_ns) if end_ns - _HAND_OVER_NS < first_ns]
        if free:
            streams[free[0]].append(recording)
            ends_ns[free[0]] = last_ns
        else:
            streams.append([recording])
            ends_ns.append(last_ns)
    return sorted(streams, key=lambda stream: min(map(recordings.index, stream)))


def _add_recordings(inputs: Inputs, paths: Sequence[Path], date_ns: int | None) -> None:
    references_ns = _references_ns(inputs, paths, date_ns)
    recordings = [
        scan_recording(path, references_ns[path], inputs.warnings.append) for path in paths
    ]
    for recording in recordings:
        inputs.ephemerides_in_streams |= recording.has_ephemerides
        if recording.ephemerides:
            inputs.ephemerides += recording.ephemerides
            inputs.coverage.append(ephemeris_coverage(recording.path, recording.ephemerides))
        if recording.span_ns and recording.has_observations:
            first_ns = recording.span_ns[0]
            inputs.observations.append(ObservationFile(recording.path, first_ns, recording))
        elif recording.span_ns:
            inputs.coverage.append(Coverage("corrections", recording.path, *recording.span_ns))
    inputs.corrections = _correction_streams([r for r in recordings if r.has_corrections])


def _check_one_station(files: Sequence[ObservationFile]) -> None:
    def refuse(one: ObservationFile, other: ObservationFile, evidence: str) -> InputError:
        return InputError(
            f"{one.path} and {other.path} are of different stations ({evidence}); "
            "process one station at a time"
        )

    named = [file for file in files if file.marker]
    for file in named:
        if file.marker[:4].upper() != named[0].marker[:4].upper():
            raise refuse(named[0], file, f"{named[0].marker} and {file.marker}")
    placed = [file for file in files if file.position_m]
    for file in placed:
        apart_m = np.linalg.norm(np.array(file.position_m) - np.array(placed[0].position_m))
        streams = isinstance(file.source, Recording) and isinstance(placed[0].source, Recording)
        if apart_m > (_SAME_STREAM_POSITION_M if streams else _SAME_HEADER_POSITION_M):
            raise refuse(placed[0], file, f"{apart_m:,.0f} m apart")


def _add_models(inputs: Inputs, paths: dict[Kind, list[Path]], antenna: str | None) -> None:
    warn = inputs.warnings.append
    receivers = {antenna} if antenna else set()
    for file in inputs.observations:
        source = file.source
        receivers |= source.antennas if isinstance(source, Recording) else {source.antenna}
    span_ns = (inputs.first_ns, inputs.observations[-1].first_ns + _LONGEST_FILE_NS)
    for path in paths[Kind.ANTENNAS]:
        inputs.antennas += read_antennas(path, warn, receivers=receivers, span_ns=span_ns)
    if paths[Kind.ANTENNAS] and not any(receivers):
        warn("the files do not name the station's antenna; give --antenna to use its calibration")
    for path in paths[Kind.LOADING]:
        inputs.loadings += read_ocean_loading(path, warn)
    for path in paths[Kind.COORDINATES]:
        inputs.coordinates += read_coordinates(path, warn, inputs.first_ns)


def gather_inputs(
    paths: Iterable[Path | str], *, date_ns: int | None = None, antenna: str | None = None
) -> Inputs:
    """`date_ns` dates RTCM, and `antenna` is one to load besides those that the files name."""
    by_kind: dict[Kind, list[Path]] = defaultdict(list)
    for path in {Path(path).resolve(): Path(path) for path in paths}.values():
        by_kind[identify(path)].append(path)
    inputs = Inputs()
    for path in by_kind[Kind.OBSERVATIONS]:
        _add_rinex_observations(inputs, path)
    _add_products(inputs, by_kind)
    if by_kind[Kind.RTCM]:
        _add_recordings(inputs, by_kind[Kind.RTCM], date_ns)
    if not inputs.observations:
        problem = "no observations among the files; give a station's RINEX or RTCM 3 file"
        raise InputError("\n".join([problem, *inputs.warnings]))
    inputs.observations.sort(key=lambda file: (file.first_ns, file.path))
    _check_one_station(inputs.observations)
    if not (inputs.has_broadcast or inputs.orbits):
        raise InputError(
            f"{inputs.observations[0].path}: no orbits for it among the files; "
            "add a navigation file, an RTCM recording with ephemerides, or an SP3 file"
        )
    _add_models(inputs, by_kind, antenna)
    return inputs
