"""Sorts the files that a user hands over, and reads all but the observations."""

import functools
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np

from groundshift.pipeline.files.coverage import (
    Coverage,
    ephemeris_coverage,
    of_other_days,
    sound_ephemerides,
)
from groundshift.pipeline.files.recordings import (
    HeardEphemeris,
    Recording,
    date_recordings,
    rtcm_head,
    scan_recording,
)
from groundshift_streams.errors import InputError
from groundshift_streams.files.antex import read_antennas
from groundshift_streams.files.blq import read_ocean_loading
from groundshift_streams.files.clocks import read_clocks
from groundshift_streams.files.damage import Damage
from groundshift_streams.files.kinds import Kind, identify
from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.files.observation_header import ObservationHeader, read_observation_header
from groundshift_streams.files.observations import read_observations
from groundshift_streams.files.sinex import read_biases, read_coordinates
from groundshift_streams.files.sp3 import read_orbits
from groundshift_streams.files.unpacking import Warn, check_packing, ignore, members_of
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
_PRODUCT_KINDS: Final = (Kind.NAVIGATION, Kind.ORBITS, Kind.CLOCKS, Kind.BIASES)

Product = Ephemeris | PreciseOrbits | PreciseClocks | ObservableBias
Products = dict[Coverage, Sequence[Product]]  # what each file holds, until its day is checked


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
    def name(self) -> str:
        return self.marker or self.path.name.lstrip(".").partition(".")[0]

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
    shared_ephemerides: list[HeardEphemeris] = field(default_factory=list)  # in order of time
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


@dataclass(slots=True)
class SortedFiles:
    """All that was handed over, before it is known whose the observations are."""

    inputs: Inputs = field(default_factory=Inputs)  # so far, every station's observations
    by_kind: dict[Kind, list[Path]] = field(default_factory=lambda: defaultdict(list))
    products: Products = field(default_factory=dict)
    recordings: list[Recording] = field(default_factory=list)
    unreadable: list[InputError] = field(default_factory=list)


def _add_rinex_observations(inputs: Inputs, path: Path) -> None:
    # Without systems, only the epoch lines are read.
    causes: list[str] = []
    batch = next(read_observations(path, causes.append, systems=""), None)
    if batch is None:
        inputs.warnings += [*causes, f"{path}: holds no complete epoch"]
    else:
        first_ns = int(batch.epochs["time_ns"][0])
        inputs.observations.append(ObservationFile(path, first_ns, read_observation_header(path)))


def _ephemerides_of(path: Path, ephemerides: Sequence[Ephemeris], warn: Warn) -> Products:
    sound = sound_ephemerides(path, ephemerides, warn)
    return {ephemeris_coverage(path, sound): sound} if sound else {}


def _read_product(kind: Kind, path: Path, warn: Warn) -> Products:
    if kind is Kind.NAVIGATION:
        return _ephemerides_of(path, read_navigation(path, warn), warn)
    if kind is Kind.BIASES:
        if not (biases := read_biases(path, warn)):
            return {}
        first_ns, last_ns = min(b.start_ns for b in biases), max(b.end_ns for b in biases)
        return {Coverage("biases", path, first_ns, last_ns): biases}
    table = read_orbits(path, warn) if kind is Kind.ORBITS else read_clocks(path, warn)
    first_ns, last_ns = table.times_ns[[0, -1]].tolist()
    return {Coverage(kind.name.lower(), path, first_ns, last_ns): [table]}


def _read_products(paths: dict[Kind, list[Path]], warn: Warn) -> Products:
    products: Products = {}
    for kind in _PRODUCT_KINDS:
        for path in paths[kind]:
            try:
                products |= _read_product(kind, path, warn)
            except InputError as error:
                warn(f"{error}; the file is not used")
    return products


def _times_ns(file: ObservationFile) -> Iterator[int]:
    """How far the file has got, batch by batch."""
    if isinstance(file.source, Recording):
        yield from file.source.span_ns or ()
    else:
        for batch in read_observations(file.path, ignore, systems=""):
            yield int(batch.epochs["time_ns"][-1])


def _reaches(files: Sequence[ObservationFile], time_ns: int) -> bool:
    """A RINEX file is read only as far as it takes to tell."""
    return time_ns <= files[-1].first_ns or any(
        time_ns <= reached_ns for file in reversed(files) for reached_ns in _times_ns(file)
    )


def _add_products(inputs: Inputs, products: Products, recordings: list[Recording]) -> None:
    warn = inputs.warnings.append
    reaches = functools.cache(functools.partial(_reaches, inputs.observations))
    wrong = of_other_days(list(products), inputs.first_ns, reaches, warn)
    usable = {file: held for file, held in products.items() if file not in wrong}
    for product in (product for held in usable.values() for product in held):
        if isinstance(product, Ephemeris):
            inputs.ephemerides.append(product)
        elif isinstance(product, PreciseOrbits):
            inputs.orbits.append(product)
        elif isinstance(product, PreciseClocks):
            inputs.clocks.append(product)
        elif isinstance(product, ObservableBias):
            inputs.biases.append(product)
    unused = {file.path for file in wrong}
    recordings = [recording for recording in recordings if recording.path not in unused]
    inputs.corrections = _correction_streams([r for r in recordings if r.has_corrections])
    inputs.ephemerides_in_streams = any(r.has_ephemerides and r.span_ns for r in recordings)
    for file in usable:
        if file.what == "clocks" and not inputs.orbits:
            warn(f"{file.path}: not used, since clocks need the SP3 orbits they go with")
    inputs.orbits.sort(key=lambda product: product.times_ns[0])
    inputs.clocks.sort(key=lambda product: product.times_ns[0])


def _references_ns(
    inputs: Inputs, products: Products, paths: Sequence[Path], date_ns: int | None
) -> dict[Path, int]:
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
        or [(c.first_ns + c.last_ns) // 2 for c in products if c.what != "biases"]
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


def _scan_recordings(files: SortedFiles, date_ns: int | None) -> None:
    """Adds each to the observations or to the products."""
    inputs, products, paths = files.inputs, files.products, files.by_kind[Kind.RTCM]
    warn = inputs.warnings.append
    references_ns = _references_ns(inputs, products, paths, date_ns) if paths else {}
    for path in paths:
        try:
            files.recordings.append(scan_recording(path, references_ns[path], warn))
        except InputError as error:
            files.unreadable.append(error)
    for recording in files.recordings:
        products |= _ephemerides_of(recording.path, recording.ephemerides, warn)
        if recording.span_ns and recording.has_observations:
            first_ns = recording.span_ns[0]
            inputs.observations.append(ObservationFile(recording.path, first_ns, recording))
        elif recording.span_ns:
            products[Coverage("corrections", recording.path, *recording.span_ns)] = ()


def contradiction(files: Sequence[ObservationFile]) -> str | None:
    """What shows that the files are not all of one station."""

    def refuse(one: ObservationFile, other: ObservationFile, evidence: str) -> str:
        return f"{one.path} and {other.path} are of different stations ({evidence})"

    named = [file for file in files if file.marker]
    for file in named:
        if file.marker[:4].upper() != named[0].marker[:4].upper():
            return refuse(named[0], file, f"{named[0].marker} and {file.marker}")
    placed = [file for file in files if file.position_m]
    for file in placed:
        apart_m = np.linalg.norm(np.array(file.position_m) - np.array(placed[0].position_m))
        streams = isinstance(file.source, Recording) and isinstance(placed[0].source, Recording)
        if apart_m > (_SAME_STREAM_POSITION_M if streams else _SAME_HEADER_POSITION_M):
            return refuse(placed[0], file, f"{apart_m:,.0f} m apart")
    return None


def _add_models(
    inputs: Inputs, paths: dict[Kind, list[Path]], antennas: Iterable[str | None]
) -> None:
    warn = inputs.warnings.append
    receivers = {antenna for antenna in antennas if antenna}
    for file in inputs.observations:
        source = file.source
        receivers |= source.antennas if isinstance(source, Recording) else {source.antenna}
    span_ns = (inputs.first_ns, inputs.observations[-1].first_ns + _LONGEST_FILE_NS)
    for path in paths[Kind.ANTENNAS]:
        inputs.antennas += read_antennas(path, warn, receivers=receivers, span_ns=span_ns)
    if paths[Kind.ANTENNAS] and not any(receivers):
        warn("the files do not name the station's antenna; give --antenna to use its calibration")
    elif paths[Kind.ANTENNAS] and not inputs.antennas:
        warn("the ANTEX file has no calibration for the station's antenna, or for any satellite")
    for path in paths[Kind.LOADING]:
        inputs.loadings += read_ocean_loading(path, warn)
    for path in paths[Kind.COORDINATES]:
        inputs.coordinates += read_coordinates(path, warn, inputs.first_ns)


def _known_kind(path: Path) -> Kind:
    kind = identify(path)
    if kind is Kind.RTCM:
        rtcm_head(path)
    return kind


def _sort_by_kind(files: SortedFiles, path: Path) -> None:
    """A file of no known kind is a mistake where the user named it, but usual in a bundle."""
    warn = files.inputs.warnings.append
    members = members_of(path, warn)
    if members is None:
        files.by_kind[_known_kind(path)].append(path)
        return
    damage = Damage(path, warn, "files")
    for member in members:
        try:
            files.by_kind[_known_kind(member)].append(member)
        except InputError as error:
            damage.add(f"{error}; the file is not used")
    damage.finish()


def sort_files(paths: Iterable[Path | str], date_ns: int | None = None) -> SortedFiles:
    """`date_ns` dates RTCM."""
    files = SortedFiles()
    inputs, by_kind = files.inputs, files.by_kind
    for path in {Path(path).resolve(): Path(path) for path in paths}.values():
        try:
            _sort_by_kind(files, path)
        except InputError as error:
            files.unreadable.append(error)
    for path in by_kind[Kind.OBSERVATIONS]:
        try:
            if len(by_kind[Kind.OBSERVATIONS]) > 1:  # found midway, it would cost the others too
                check_packing(path)
            _add_rinex_observations(inputs, path)
        except InputError as error:
            inputs.warnings.append(f"{error}; the file is not used")
    files.products = _read_products(by_kind, inputs.warnings.append)
    try:
        _scan_recordings(files, date_ns)
    except InputError as error:  # an unreadable file may be the one that would have dated them
        raise InputError("\n".join(map(str, [*files.unreadable, error]))) from None
    if not inputs.observations:
        problem = "no observations among the files; give a station's RINEX or RTCM 3 file"
        problems = [str(error) for error in files.unreadable] or [problem]
        raise InputError("\n".join([*problems, *inputs.warnings]))
    inputs.observations.sort(key=lambda file: (file.first_ns, file.path))
    return files


def with_products(files: SortedFiles, antennas: Iterable[str | None]) -> Inputs:
    """`antennas` are those to load besides the ones that the files name."""
    inputs = files.inputs
    _add_products(inputs, files.products, files.recordings)
    if not (inputs.has_broadcast or inputs.orbits):
        problem = (
            f"{inputs.observations[0].path}: no orbits for it among the files; "
            "add a navigation file, an RTCM recording with ephemerides, or an SP3 file"
        )
        raise InputError("\n".join([problem, *inputs.warnings]))
    _add_models(inputs, files.by_kind, antennas)
    return inputs


def of_one_station(files: SortedFiles, antenna: str | None = None) -> Inputs:
    if files.unreadable:
        raise files.unreadable[0]
    if problem := contradiction(files.inputs.observations):
        raise InputError(f"{problem}; give one station's files, or a table with --stations")
    return with_products(files, [antenna])


def gather_inputs(
    paths: Iterable[Path | str], *, date_ns: int | None = None, antenna: str | None = None
) -> Inputs:
    """One station's. `date_ns` dates RTCM, and `antenna` is one to load besides the files' own."""
    return of_one_station(sort_files(paths, date_ns), antenna)
