"""Putting an epoch's rows together from several messages, and handing it out."""

from groundshift_streams.gnss.satellites import SYSTEM_COUNT, SYSTEM_SIZE
from groundshift_streams.jit import Array, Record, kernel
from groundshift_streams.rtcm.state import EPOCHS, NEVER, ROWS

# The caller's epochs, their `end`s, their rows, and how far each array is filled.
Output = tuple[Array, Array, Array, Array]


@kernel
def begin(draft: Record, time_ms: int) -> None:
    draft.time_ms = time_ms
    draft.count = 0
    draft.messages = 0
    draft.complete = False
    for system in range(SYSTEM_COUNT):
        draft.satellites[system] = 0
        draft.rank[system] = 0


@kernel
def admit(draft: Record, rows: Array, system: int, rank: int) -> bool:
    """Whether a message is at least as good as its system's rows. Worse rows are dropped."""
    if rank > draft.rank[system] > 0:
        kept = 0
        for index in range(draft.count):
            if rows[index].satellite // SYSTEM_SIZE != system:
                rows[kept] = rows[index]
                kept += 1
        draft.count = kept
        draft.satellites[system] = 0
    if rank < draft.rank[system]:
        return False
    draft.rank[system] = rank
    return True


@kernel
def claim_row(draft: Record, rows: Array, satellite: int, signal: int, seen: bool) -> int:
    """The row for a signal: its old one if it is sent again, or -1 if the epoch is full."""
    index: int = draft.count
    if seen:
        for old in range(index):
            if rows[old].satellite == satellite and rows[old].signal == signal:
                return old
    if index == len(rows):
        return -1
    rows[index].satellite = satellite
    rows[index].signal = signal
    draft.count += 1
    return index


@kernel
def mark_seen(draft: Record, system: int, slot: int) -> bool:
    """Note a satellite, and say whether the epoch had it already."""
    seen: bool = draft.satellites[system] >> slot & 1 != 0
    draft.satellites[system] |= 1 << slot
    return seen


@kernel
def close(stream: Record, handle: int, draft: Record, rows: Array, output: Output) -> None:
    """Hand an epoch out, unless it is empty."""
    epochs, ends, observations, filled = output
    if draft.time_ms != NEVER and draft.count:
        epoch = epochs[filled[EPOCHS]]
        epoch.time_ns = draft.time_ms * 1_000_000
        epoch.stream = handle
        epoch.first = filled[ROWS]
        epoch.count = draft.count
        ends[filled[EPOCHS]] = draft.end
        first = filled[ROWS]
        for index in range(draft.count):
            observations[first + index] = rows[index]
        filled[EPOCHS] += 1
        filled[ROWS] += draft.count
        stream.epochs += 1
    draft.time_ms = NEVER
    draft.count = 0
