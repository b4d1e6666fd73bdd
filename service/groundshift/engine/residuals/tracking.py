"""Which two signals of which satellites a station uses, and whether their lock has held."""

import math
from typing import Annotated, Final

import numpy as np

from groundshift.engine.slots import SLOTS, BandMarks
from groundshift.engine.told import Options
from groundshift_streams.gnss.observations import HALF_CYCLE, LOST_LOCK, Observation
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_COUNT, SYSTEM_SIZE
from groundshift_streams.gnss.signals import SIGNAL_COUNT, frequency_hz, signal_code
from groundshift_streams.jit import Array, kernel
from groundshift_streams.records import Int32, Pair, Record, Records

# For each system, its first and second band in order of preference: those that clock products
# refer to come first.
_PREFERRED: Final = (
    ("1C 1W 1P 1Y 1L 1X 1S", "2W 2P 2Y 2D 2L 2X 2S 2C 5Q 5X 5I"),
    ("1C 1P", "2P 2C"),
    ("1C 1X 1B 1Z", "5Q 5X 5I 7Q 7X 7I 8Q 8X 8I"),
    ("2I 2X 2Q 1P 1X 1D", "6I 6X 6Q 7I 7X 7Q 5P 5X 5D 7D 7P 7Z"),
    ("1C 1L 1X 1S 1E", "2L 2X 2S 5Q 5X 5I"),
)
_LONGEST_PAUSE_NS: Final = 31_000_000_000  # the slowest rate at which systems are sent
_NO_RANK: Final = 1000  # behind every signal
_WITHOUT_PHASE: Final = 100  # behind every signal that has a phase


class Track(Record):
    """The satellite in a slot, and the receiver's lock on its two signals."""

    frequency_hz: Pair
    seen_ns: int
    lock_s: Annotated[Array, "f4", 2]
    satellite: Annotated[int, "i2"]
    signals: Annotated[Array, "u1", 2]
    broken: BandMarks  # lock was lost since the last solved epoch
    taken: bool


class Signals(Record):
    """Scratch: an epoch's satellites, and which observations are theirs."""

    count: Int32
    paused: Annotated[Array, "u1", SYSTEM_COUNT]  # tracked, and sent at a lower rate than others
    satellites: Annotated[Array, "i4", SATELLITE_COUNT]  # the first `count`
    # By satellite.
    listed: Annotated[Array, "u1", SATELLITE_COUNT]
    slot: Annotated[Array, "i4", SATELLITE_COUNT]
    rows: Annotated[Array, "i4", SATELLITE_COUNT, 2]
    ranks: Annotated[Array, "i4", SATELLITE_COUNT, 2]


def _preferences() -> Array:
    table = np.full((SYSTEM_COUNT, SIGNAL_COUNT, 2), -1, np.int8)
    for system, bands in enumerate(_PREFERRED):
        for band, names in enumerate(bands):
            for rank, name in enumerate(names.split(), start=1):
                table[system, signal_code(name)] = band, rank
    return table


_BAND_AND_RANK: Final = _preferences()


@kernel
def has_phase(observation: Observation) -> bool:
    return math.isfinite(observation.phase_m) and not observation.flags & HALF_CYCLE


@kernel
def pick_signals(
    observations: Records[Observation],
    tracks: Records[Track],
    options: Options,
    signals: Signals,
    time_ns: int,
) -> None:
    """List the epoch's satellites, each with its best row for either band.

    A signal in use stays in use, since a switch starts a new track.
    """
    for satellite in range(SATELLITE_COUNT):
        signals.listed[satellite], signals.slot[satellite] = False, -1
    for system in range(SYSTEM_COUNT):
        signals.paused[system] = False
    for slot in range(SLOTS):
        if tracks[slot].taken:
            signals.slot[tracks[slot].satellite] = slot
            if time_ns - tracks[slot].seen_ns <= _LONGEST_PAUSE_NS:
                signals.paused[tracks[slot].satellite // SYSTEM_SIZE] = True
    for row in range(len(observations)):
        observation = observations[row]
        satellite, signal = observation.satellite, observation.signal
        if not (0 <= satellite < SATELLITE_COUNT and signal < SIGNAL_COUNT):
            continue
        system = satellite // SYSTEM_SIZE
        band, rank = _BAND_AND_RANK[system, signal, 0], np.int64(_BAND_AND_RANK[system, signal, 1])
        if band < 0 or not options.systems[system] or not observation.code_m > 0.0:
            continue
        if math.isnan(frequency_hz(system, signal, observation.glonass_channel)):
            continue
        if not signals.listed[satellite]:
            signals.listed[satellite] = True
            signals.rows[satellite, 0] = signals.rows[satellite, 1] = -1
            signals.ranks[satellite, 0] = signals.ranks[satellite, 1] = _NO_RANK
        slot = signals.slot[satellite]
        if not has_phase(observation):
            rank += _WITHOUT_PHASE
        elif slot >= 0 and tracks[slot].signals[band] == signal:
            rank = np.int64(0)
        if rank < signals.ranks[satellite, band]:
            signals.rows[satellite, band], signals.ranks[satellite, band] = row, rank
    signals.count = 0
    for satellite in range(SATELLITE_COUNT):
        if signals.listed[satellite] and signals.rows[satellite, 0] >= 0:
            signals.satellites[signals.count] = satellite
            signals.count += 1
            signals.paused[satellite // SYSTEM_SIZE] = False


@kernel
def claim_slot(tracks: Records[Track], satellite: int) -> int:
    """A free slot for a satellite that has come into view, or -1."""
    for slot in range(SLOTS):
        track = tracks[slot]
        if not track.taken:
            track.taken, track.satellite, track.seen_ns = True, satellite, 0
            track.signals[0] = track.signals[1] = 0
            return slot
    return -1


@kernel
def follow_lock(track: Track, band: int, observation: Observation, time_ns: int) -> bool:
    """Note a loss of lock, which lasts until the next solved epoch. False if the signal changed."""
    system = track.satellite // SYSTEM_SIZE
    frequency = frequency_hz(system, observation.signal, observation.glonass_channel)
    same = track.signals[band] == observation.signal and track.frequency_hz[band] == frequency
    track.signals[band], track.frequency_hz[band] = observation.signal, frequency
    gap_s = (time_ns - track.seen_ns) * 1e-9
    lock_s = observation.lock_s
    if observation.flags & LOST_LOCK or lock_s < track.lock_s[band] or lock_s < 0.5 * gap_s:
        track.broken[band] = True  # indicators round down by up to half
    track.lock_s[band] = lock_s
    return bool(same)


@kernel
def ionosphere_free(track: Track, first_m: float, second_m: float) -> float:
    ratio = track.frequency_hz[0] / track.frequency_hz[1]
    return float(first_m + (first_m - second_m) / (ratio * ratio - 1.0))
