"""When each station last sent bytes and gave a sample, in arrays indexed by its handle."""

import time
from typing import Final

import numpy as np

from groundshift.engine.solutions import SUSPECT_FLAGS, Flag
from groundshift.roles.worker.dating import system_ns
from groundshift_streams.jit import Array

ENTRY: Final = np.dtype(
    [
        ("in_use", "?"),
        ("flags", "u4"),
        ("samples", "i8"),
        ("first_sample_ns", "i8"),
        ("sample_ns", "i8"),
        ("latency_s", "f8"),
        ("patience_s", "f8"),  # how long after a sample the next is overdue
        ("told", "i1"),  # the condition as of the last status
        # On the monotonic clock:
        ("bytes_at_s", "f8"),
        ("sample_at_s", "f8"),
        ("status_at_s", "f8"),
        ("checkpoint_at_s", "f8"),
    ],
    align=True,
)
SHORTEST_PATIENCE_S: Final = 4.0
NEVER: Final = -np.inf

FLOWING: Final = 1
SUSPECT: Final = 2
HELD: Final = 4


class Activity:
    """The hot path only appends to lists here; `catch_up` does the rest a few times a second."""

    def __init__(self) -> None:
        self.entries = np.zeros(0, ENTRY)
        self._fed: list[int] = []
        self._solved: list[tuple[Array, int]] = []

    def open(self, handle: int) -> None:
        if handle >= len(self.entries):
            self.entries = np.concatenate([self.entries, np.zeros(handle + 1, ENTRY)], dtype=ENTRY)
        self.entries[handle] = np.zeros((), ENTRY)
        entry = self.entries[handle]
        entry["in_use"], entry["patience_s"] = True, SHORTEST_PATIENCE_S
        for name in ("bytes_at_s", "sample_at_s", "status_at_s", "checkpoint_at_s"):
            entry[name] = NEVER

    def close(self, handle: int) -> None:
        self.catch_up()
        self.entries["in_use"][handle] = False

    def note_bytes(self, handles: list[int]) -> None:
        self._fed += handles

    def note_samples(self, rows: Array) -> None:
        self._solved.append((rows, system_ns()))

    def catch_up(self) -> None:
        now_s, entries = time.monotonic(), self.entries
        if self._fed:
            entries["bytes_at_s"][self._fed] = now_s
            self._fed = []
        for rows, solved_ns in self._solved:
            primary = rows["primary"]
            handles, times_ns = rows["station"][primary], rows["time_ns"][primary]
            first = entries["samples"][handles] == 0
            entries["first_sample_ns"][handles[first][::-1]] = times_ns[first][::-1]
            np.add.at(entries["samples"], handles, 1)
            entries["sample_ns"][handles] = times_ns
            entries["flags"][handles] = rows["flags"][primary]
            entries["latency_s"][handles] = (solved_ns - times_ns) / 1e9
            entries["sample_at_s"][handles] = now_s
        self._solved = []

    def conditions(self, now_s: float) -> Array:
        """FLOWING, SUSPECT and HELD, as bits."""
        entries = self.entries
        flowing = entries["in_use"] & (now_s - entries["sample_at_s"] < entries["patience_s"])
        suspect, held = (
            entries["flags"] & SUSPECT_FLAGS != 0,
            entries["flags"] & int(Flag.HELD) != 0,
        )
        bits: Array = flowing * (FLOWING + SUSPECT * suspect + HELD * held)
        return bits

    def oldest_first(self, due: Array, since: str, most: int) -> list[int]:
        handles = np.flatnonzero(due & self.entries["in_use"])
        order = np.argsort(self.entries[since][handles], kind="stable")
        chosen: list[int] = handles[order[:most]].tolist()
        return chosen
