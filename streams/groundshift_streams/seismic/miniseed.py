"""Displacements as miniSEED: channel names, integer micrometres and UTC."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np
from pymseed import DataEncoding, MiniSEEDError, MS3Record, sourceid2nslc

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import (
    SECOND_NS,
    from_unix_ns,
    leap_seconds,
    leap_table,
    to_unix_ns,
)
from groundshift_streams.jit import Array, Floats

GAIN_COUNTS_M: Final = 1e6
RECORD_BYTES: Final = 512
MAX_SAMPLES: Final = 100_000_000  # in one file that is read
# A tag this close to a channel's grid of times lies on it: receivers' clocks stray by a ms or so.
TIME_TOLERANCE_NS: Final = 2_500_000
# Each band code with its longest sample interval (FDSN source identifiers, "Band codes").
BANDS: Final = {"H": 12_500_000, "B": 10**8, "M": 10**9 - 1, "L": 10**9, "V": 10**10, "U": 2**63}

_LOCATIONS: Final = {"tpp": "00", "variometric": "10", "ppp": "20", "network": "30"}
_COUNT_LIMIT: Final = 2**31 - 1
_STEIM2_LIMIT: Final = 2**29 - 1
_INTERVAL_STEP_NS: Final = 10_000_000
_LONGEST_INTERVAL_NS: Final = 300 * SECOND_NS  # longer ones need not fit a record's header
_IGS_NAME: Final = re.compile(r"([A-Z0-9]{4})(\d)\d[A-Z]{3}\d?")
_SHORT_NAME: Final = re.compile(r"([A-Z0-9]{1,5})|([A-Z0-9]{4})_RTCM\w*")


class SeedId(NamedTuple):
    network: str
    station: str
    location: str
    channel: str

    def __str__(self) -> str:
        return ".".join(self)


class Trace(NamedTuple):
    seed_id: SeedId
    times_ns: Array
    counts: Array


def channel_codes(interval_ns: int) -> tuple[str, ...]:
    """East, north and up, then their one-sigma errors."""
    band = next(band for band, longest_ns in BANDS.items() if interval_ns <= longest_ns)
    return tuple(f"{band}Y{component}" for component in "ENZ123")


@dataclass(frozen=True, slots=True)
class SeedNaming:
    network: str = "XX"
    locations: Mapping[str, str] = field(default_factory=dict)  # by method, where not the usual
    codes: Mapping[str, str] = field(default_factory=dict)  # by station name

    def location(self, method: str) -> str:
        return self.locations.get(method, _LOCATIONS[method])

    def station(self, name: str) -> str:
        """At most five capitals and digits. It depends on no other station, so never changes."""
        if name in self.codes:
            return self.codes[name]
        if short := _SHORT_NAME.fullmatch(name.upper()):
            return short[1] or short[2]
        if igs := _IGS_NAME.fullmatch(name.upper()):
            return igs[1] + igs[2].replace("0", "")
        digest = hashlib.sha256(name.encode(errors="replace")).digest()
        return np.base_repr(int.from_bytes(digest[:8]) % 36**5, 36).zfill(5)

    def check(self, names: Iterable[str]) -> None:
        owners: dict[str, str] = {}
        for name in names:
            code = self.station(name)
            if owners.setdefault(code, name) != name:
                raise InputError(
                    f"stations {owners[code]} and {name} would both be {code} in miniSEED; "
                    'give one a code of its own, like code = "AB123"'
                )

    def ids(self, name: str, method: str, interval_ns: int) -> tuple[SeedId, ...]:
        place = (self.network, self.station(name), self.location(method))
        return tuple(SeedId(*place, channel) for channel in channel_codes(interval_ns))


def sample_interval_ns(times_ns: Array) -> int:
    """The nominal spacing of rising times, gaps notwithstanding. A second, if none shows."""
    steps = (np.diff(times_ns) + _INTERVAL_STEP_NS // 2) // _INTERVAL_STEP_NS
    steps = np.sort(steps[steps > 0])
    if not len(steps):
        return SECOND_NS
    usual = steps[len(steps) // 4]
    if np.count_nonzero(steps % usual) > len(steps) // 25:  # more than a stray tag explains
        usual = np.gcd.reduce(steps)  # readers snap samples to the grid, so all must lie on it
    interval_ns = int(usual) * _INTERVAL_STEP_NS
    too_long = interval_ns > _LONGEST_INTERVAL_NS
    return math.gcd(interval_ns, _LONGEST_INTERVAL_NS) if too_long else interval_ns


def expressible(times_ns: Array, values_m: Floats) -> Array:
    """Which samples miniSEED can hold: within 2,147 m, and not inside a leap second."""
    held: Array = np.abs(values_m) <= _COUNT_LIMIT / GAIN_COUNTS_M
    if len(times_ns) and leap_seconds(int(times_ns[0]) - SECOND_NS) != leap_seconds(
        int(times_ns[-1])
    ):
        held &= ~np.isin(times_ns // SECOND_NS, leap_table()[0])
    return held


def _run_starts(times_ns: Array, interval_ns: int) -> list[int]:
    """Where a new record must begin: after a gap, or where the tags have crept off the grid."""
    drift_ns = times_ns - np.arange(len(times_ns)) * interval_ns
    starts = [0]
    if np.ptp(drift_ns) > TIME_TOLERANCE_NS:
        grid_ns = drift_ns[0]
        for at in (np.flatnonzero(np.diff(drift_ns)) + 1).tolist():
            if abs(drift_ns[at] - grid_ns) > TIME_TOLERANCE_NS:
                starts.append(at)
                grid_ns = drift_ns[at]
    return starts


def pack_channel(
    seed_id: SeedId, times_ns: Array, values_m: Floats, interval_ns: int, *, version: int = 2
) -> list[bytes]:
    """Records of at most 512 bytes, the last part-filled. Times must rise."""
    held = expressible(times_ns, values_m)
    times_ns, counts = times_ns[held], np.rint(values_m[held] * GAIN_COUNTS_M)
    if not len(counts):
        return []
    record = MS3Record(reclen=RECORD_BYTES)
    record.formatversion = version
    record.sourceid = "FDSN:" + "_".join((*seed_id[:3], *seed_id.channel))
    # A negative rate is a period, which keeps 30 s exact.
    record.samprate = SECOND_NS / interval_ns if interval_ns <= SECOND_NS else -interval_ns / 1e9
    records: list[bytes] = []
    for start, end in itertools.pairwise([*_run_starts(times_ns, interval_ns), len(counts)]):
        run = counts[start:end]
        record.encoding = DataEncoding.STEIM2 if np.ptp(run) < _STEIM2_LIMIT else DataEncoding.INT32
        record.starttime = to_unix_ns(int(times_ns[start]))
        records += record.generate(run.astype(np.int32), "i")
    return records


def pack_displacements(
    naming: SeedNaming,
    name: str,
    method: str,
    times_ns: Array,
    displacement_m: Floats,
    sigma_m: Floats,
    *,
    version: int = 2,
) -> bytes:
    """One station's six channels, one after the other."""
    interval_ns = sample_interval_ns(times_ns)
    channels = zip(
        naming.ids(name, method, interval_ns), (*displacement_m.T, *sigma_m.T), strict=True
    )
    return b"".join(
        record
        for seed_id, values_m in channels
        for record in pack_channel(seed_id, times_ns, values_m, interval_ns, version=version)
    )


def is_miniseed(head: bytes) -> bool:
    return bool(re.match(rb"MS\x03|[\d \0]{6}[DRQM][ \0]", head))


def _samples(record: Any) -> tuple[Array, Array]:
    offsets_ns = np.arange(record.numsamples) * record.samprate_period_ns
    return from_unix_ns(record.starttime) + offsets_ns, record.np_datasamples.copy()


def unpack_record(data: bytes) -> tuple[Array, Array] | None:
    """One record's times and counts, or None where it is damaged."""
    try:
        return _samples(MS3Record.parse(data, unpack_data=True))
    except MiniSEEDError:
        return None


def read_miniseed(path: Path) -> list[Trace]:
    """One trace for each channel, in order of time and without repeats. Logs are skipped."""
    parts: dict[str, list[tuple[Array, Array]]] = {}
    count = 0
    try:
        with Path(path).open("rb") as file:
            for record in MS3Record.from_filelike(file, unpack_data=True):
                count += record.numsamples
                if count > MAX_SAMPLES:
                    break
                if record.numsamples and record.samprate > 0 and record.sampletype != "t":
                    parts.setdefault(record.sourceid, []).append(_samples(record))
        seed_ids = [SeedId(*sourceid2nslc(source)) for source in parts]
    except (MiniSEEDError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: not miniSEED, or damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if count > MAX_SAMPLES:
        raise InputError(f"{path}: more than {MAX_SAMPLES:,} samples; cut it to the time wanted")
    traces = []
    for seed_id, pieces in zip(seed_ids, parts.values(), strict=True):
        times_ns, counts = map(np.concatenate, zip(*pieces, strict=True))
        times_ns, first = np.unique(times_ns, return_index=True)
        traces.append(Trace(seed_id, times_ns, counts[first]))
    return traces
