"""Which two signals of which satellites a station uses, and whether their lock has held."""

import math
from typing import Final

import numpy as np

from groundshift.engine.records import SLOTS
from groundshift_streams.gnss.observations import HALF_CYCLE, LOST_LOCK
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_COUNT, SYSTEM_SIZE
from groundshift_streams.gnss.signals import SIGNAL_COUNT, frequency_hz, signal_code
from groundshift_streams.jit import Array, Record, kernel

# For each system, its first and second band in order of preference: those that clock products
# refer to come first.
_PREFERRED: Final = (
    ("1C 1W 1P 1Y 1L 1X 1S", "2W 2P 2Y 2D 2L 2X 2S 2C 5Q 5X 5I"),
    ("1C 1P", "2P 2C"),
    ("1C 1X 1B 1Z", "5Q 5X 5I 7Q 7X 7I 8Q 8X 8I"),
    ("2I 2X 2Q 1P 1X 1D", "6I 6X 6Q 7I 7X 7Q 5P 5X 5D 7D 7Z"),
    ("1C 1L 1X 1S 1E", "2L 2X 2S 5Q 5X 5I"),
)
_NO_RANK: Final = 1000
_WITHOUT_PHASE: Final = 100


def _preferences() -> Array:
    table = np.full((SYSTEM_COUNT, SIGNAL_COUNT, 2), -1, np.int8)
    for system, bands in enumerate(_PREFERRED):
        for band, names in enumerate(bands):
            for rank, name in enumerate(names.split(), start=1):
                table[system, signal_code(name)] = band, rank
    return table


_BAND_AND_RANK: Final = _preferences()


@kernel
def has_phase(observation: Record) -> bool:
    return math.isfinite(observation.phase_m) and not observation.flags & HALF_CYCLE


@kernel
def pick_signals(observations: Array, arcs: Array, options: Record, work: Record) -> None:
    """List the epoch's satellites, each with its best row for either band.

    A signal in use stays in use, since a switch starts a new arc.
    """
    for satellite in range(SATELLITE_COUNT):
        work.listed[satellite], work.slot[satellite] = False, -1
    for slot in range(SLOTS):
        if arcs[slot].taken:
            work.slot[arcs[slot].satellite] = slot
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
        if not work.listed[satellite]:
            work.listed[satellite] = True
            work.rows[satellite, 0] = work.rows[satellite, 1] = -1
            work.ranks[satellite, 0] = work.ranks[satellite, 1] = _NO_RANK
        slot = work.slot[satellite]
        if not has_phase(observation):
            rank += _WITHOUT_PHASE
        elif slot >= 0 and arcs[slot].signals[band] == signal:
            rank = np.int64(0)
        if rank < work.ranks[satellite, band]:
            work.rows[satellite, band], work.ranks[satellite, band] = row, rank
    work.count = 0
    for satellite in range(SATELLITE_COUNT):
        if work.listed[satellite] and work.rows[satellite, 0] >= 0:
            work.satellites[work.count] = satellite
            work.count += 1


@kernel
def claim_slot(arcs: Array, last: Array, satellite: int) -> int:
    """A free slot for a satellite that has come into view, or -1."""
    for slot in range(SLOTS):
        arc = arcs[slot]
        if not arc.taken:
            arc.taken, arc.active, arc.satellite = True, False, satellite
            arc.signals[0] = arc.signals[1] = 0
            arc.epochs = arc.seen_ns = 0
            last[slot].present[0] = last[slot].present[1] = False
            last[slot].wind_up_cycles = 0.0
            return slot
    return -1


@kernel
def follow_lock(arc: Record, before: Record, band: int, observation: Record, time_ns: int) -> None:
    """Note a loss of lock or a change of signal; either lasts until the next solved epoch."""
    system = arc.satellite // SYSTEM_SIZE
    frequency = frequency_hz(system, observation.signal, observation.glonass_channel)
    if arc.signals[band] != observation.signal or arc.frequency_hz[band] != frequency:
        arc.signals[band], arc.frequency_hz[band] = observation.signal, frequency
        before.present[band] = False
    gap_s = (time_ns - arc.seen_ns) * 1e-9
    lock_s = observation.lock_s
    if observation.flags & LOST_LOCK or lock_s < arc.lock_s[band] or lock_s < 0.5 * gap_s:
        arc.broken[band] = True  # indicators round down by up to half
    arc.lock_s[band] = lock_s
