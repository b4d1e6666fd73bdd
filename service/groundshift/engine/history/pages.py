"""The recent trace of all stations, and anchored series solved from it."""

import collections
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from groundshift.engine.history.anchoring import Anchoring, solve_anchored
from groundshift.engine.history.trace import Cell, Filled, Row
from groundshift.engine.slots import SLOTS
from groundshift.engine.solutions import SOLUTION, Method
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import format_utc
from groundshift_streams.jit import Array

_PAGE_ROWS: Final = 4096  # a megabyte: larger pages cut fewer kernel calls, and are freed later
_SPARE_NS: Final = 60_000_000_000  # for stations whose data come late
_ONCE_NS: Final = 10**18  # as an interval between anchors


@dataclass(slots=True)
class Page:
    """Epochs in the order solved. Memory follows the stations' rates and satellites by itself."""

    rows: Array = field(default_factory=lambda: np.empty(_PAGE_ROWS, Row.dtype))
    cells: Array = field(default_factory=lambda: np.empty(_PAGE_ROWS * 24, Cell.dtype))
    filled: Array = field(default_factory=lambda: Filled.array(1))

    @property
    def full(self) -> bool:
        rows, cells = self.filled.item(0)
        return bool(rows == len(self.rows) or cells + SLOTS > len(self.cells))

    @property
    def written(self) -> Array:
        return self.rows[: self.filled.item(0)[0]]


class AnchoredSeries:
    """One station and method, anchored at the last epoch up to a time, or at regular times."""

    def __init__(self, method: Method, noise: Array, until_ns: int = 0, every_ns: int = 0) -> None:
        self._method, self._noise = int(method), noise
        self._anchoring = Anchoring.array(1)
        self._anchoring["until_ns"], self._anchoring["every_ns"] = until_ns, every_ns
        self._until_ns = None if every_ns else until_ns
        # The anchor, until a later epoch proves it the last.
        self._held_back = np.zeros(0, SOLUTION)

    def solve(self, rows: Array, cells: Array) -> Array:
        solutions = np.zeros(len(rows), SOLUTION)
        count = solve_anchored(self._anchoring, rows, cells, self._method, self._noise, solutions)
        solutions = solutions[:count]
        if self._until_ns is None:
            return solutions
        solutions = np.concatenate([self._held_back, solutions])
        before = int(np.count_nonzero(solutions["time_ns"] <= self._until_ns))
        if before == len(solutions):
            self._held_back = solutions[-1:]
            return solutions[:0]
        self._held_back = solutions[:0]
        return solutions[max(before - 1, 0) :]

    def finish(self) -> Array:
        held_back, self._held_back = self._held_back, self._held_back[:0]
        return held_back


class History:
    def __init__(self, memory_ns: int, noise: Array) -> None:
        self._memory_ns, self._noise = memory_ns, noise
        self._pages = collections.deque([Page()])

    def open_page(self) -> Page:
        """A page with room."""
        if self._pages[-1].full:
            now_ns = int(np.median(self._pages[-1].written["time_ns"]))
            while len(self._pages) > 1 and self._expired(self._pages[0].written, now_ns):
                self._pages.popleft()
            self._pages.append(Page())
        return self._pages[-1]

    def _expired(self, rows: Array, now_ns: int) -> bool:
        return bool(np.abs(now_ns - rows["time_ns"]).min() > self._memory_ns + _SPARE_NS)

    def forget(self, station: int) -> None:
        for page in self._pages:
            rows = page.written
            rows["time_ns"][rows["station"] == station] = 0

    def latest(self, station: int, since_ns: int) -> Array:
        """TPP from the first epoch since then, as far as it is in memory."""
        found = []
        for page in reversed(self._pages):
            rows = page.written
            if len(rows) and rows["time_ns"].max() < since_ns:
                break
            own = (rows["station"] == station) & (rows["time_ns"] >= since_ns)
            found.append((rows[own], page.cells))
        series = AnchoredSeries(Method.TPP, self._noise, every_ns=_ONCE_NS)
        parts = [series.solve(rows, cells) for rows, cells in reversed(found)]
        return np.concatenate([np.zeros(0, SOLUTION), *parts])

    def anchored(self, station: int, anchor_ns: int, end_ns: int, method: Method) -> Array:
        """The series from the last epoch up to `anchor_ns`."""
        found: list[tuple[Array, Array]] = []
        anchor_found, oldest_ns = False, 0
        for page in reversed(self._pages):
            rows = page.written
            rows = rows[(rows["station"] == station) & (rows["time_ns"] > 0)]
            oldest_ns = int(rows["time_ns"][0]) if len(rows) else oldest_ns
            rows = rows[rows["time_ns"] <= max(end_ns, anchor_ns)]
            before = int(np.count_nonzero(rows["time_ns"] <= anchor_ns))
            if len(rows):
                found.append((rows[max(before - 1, 0) :], page.cells))
            if anchor_found := before > 0:
                break
        if not anchor_found:
            start = f"; the oldest is {format_utc(oldest_ns)}" if oldest_ns else ""
            raise InputError(f"no epoch up to {format_utc(anchor_ns)} is in memory{start}")
        series = AnchoredSeries(method, self._noise, until_ns=anchor_ns)
        parts = [series.solve(rows, cells) for rows, cells in reversed(found)]
        return np.concatenate([*parts, series.finish()])
