"""Linear long waves on a sphere, with coasts that reflect and edges that absorb."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.tsunami.grid import Grid
from groundshift.tsunami.stepping import advance, sweep_times, widen
from groundshift_streams.jit import Array, Floats

GRAVITY_M_S2: Final = 9.81
# Shallower is land. Less traps waves that the cells cannot resolve; more moves the coast out.
COAST_M: Final = 10.0
_COURANT: Final = 0.98  # of the step that is sure to be stable
_BORDER: Final = 12  # cells added at each open edge; fewer reflect more, and more cost time
_BORDER_LOSS: Final = 0.5  # per cell crossed at the rim; more reflects at the border itself
_STEPS_AT_ONCE: Final = 16  # more no longer fit the cache
# Of the source's height; water that has moved less is not worked on. Below single precision.
_UNSTIRRED: Final = 1e-7
_TRACE_M: Final = 1e-15  # on all levels: without it, slow subnormal numbers run ahead of a wave
_MOST_SWEEPS: Final = 12  # each turns up to four corners; more reach only into winding bays


@dataclass(frozen=True, slots=True)
class Lift:
    """How a part of the grid is raised: evenly, between two times."""

    surface_m: Array
    window: tuple[slice, slice]
    start_s: float = 0.0
    end_s: float = 0.0

    def share(self, time_s: Array) -> Floats:
        return np.asarray(
            ((time_s - self.start_s) / max(self.end_s - self.start_s, 1e-9)).clip(0, 1)
        )


@dataclass(frozen=True, slots=True)
class Waves:
    levels_m: Array  # [step, watched cell], from time 0
    peak_m: Array | None  # on the grid, like the next
    last_m: Array | None


class Ocean:
    def __init__(self, grid: Grid, depth_m: Array) -> None:
        """A depth under COAST_M, or NaN, is land."""
        self.grid = grid
        self.depth_m = np.where(depth_m >= COAST_M, depth_m, 0).astype(np.float32)
        self._border = 0 if grid.encircles else _BORDER
        self._inner = np.s_[
            _BORDER : _BORDER + grid.rows, self._border : self._border + grid.columns
        ]
        # A layer is matched only if nothing in it changes outwards, the cells' size included.
        padded_m = np.pad(self.depth_m, ((_BORDER,) * 2, (self._border,) * 2), "edge")
        cosine = np.pad(grid.cosine, _BORDER, "edge").astype(np.float32)[:, None]
        rows, columns = padded_m.shape

        conductance = np.zeros((2, rows + 1, columns + 1), np.float32)
        west, south = conductance[0, :-1], conductance[1, :, :-1]
        west[:, :-1] = _between(padded_m, np.roll(padded_m, 1, axis=1)) / cosine
        west[:, -1] = west[:, 0] = west[:, 0] * grid.encircles
        south[1:-1] = _between(padded_m[1:], padded_m[:-1]) * (cosine[1:] + cosine[:-1]) / 2
        # By Gershgorin's theorem no mode grows while each cell's sum of them stays under 2.
        largest_m = ((west[:, 1:] + west[:, :-1] + south[1:] + south[:-1]) / cosine).max()
        scale = 2 * _COURANT**2 / max(float(largest_m), COAST_M)
        self.step_s = 1000 * grid.spacing_km * math.sqrt(scale / GRAVITY_M_S2)
        self._conductance = conductance * np.float32(scale)

        cells_per_step = math.sqrt(scale * float(padded_m.max()))
        self._by_row = np.vstack(
            [np.append(1 / cosine, 1), *_kept(rows, _BORDER, cells_per_step)], dtype=np.float32
        )
        self._by_column = np.vstack(
            _kept(columns, self._border, cells_per_step / grid.cosine.mean()), dtype=np.float32
        )
        wet = padded_m > 0
        last = np.where(wet.any(axis=1), columns - wet[:, ::-1].argmax(axis=1), 0)
        self._water = np.column_stack([wet.argmax(axis=1), last])

    def steps(self, duration_s: float) -> int:
        return math.ceil(duration_s / self.step_s)

    def run(
        self,
        lift: Lift,
        duration_s: float,
        cells: Array,
        *,
        maps: bool = False,
        on_steps: Callable[[int], None] = lambda _: None,
    ) -> Waves:
        """`cells` is [watched cell, row and column]. Any number of threads may call this."""
        state = np.zeros((4, *self._conductance.shape[1:]), np.float32)
        state[0] = _TRACE_M
        level_m = state[0][self._inner]
        peak_m = np.zeros(state[0].shape if maps else (0, 0), np.float32)
        surface_m = lift.surface_m * (self.depth_m[lift.window] > 0)
        least_m = _UNSTIRRED * float(np.abs(surface_m).max()) + 10 * _TRACE_M

        rows, columns = lift.window
        stirred = np.tile([state.shape[2], 0], (len(self._water), 1))
        stirred[self._inner[0]][rows] = np.add(columns.indices(self.grid.columns)[:2], self._border)
        spans = np.zeros_like(stirred)
        order = np.argsort(cells[:, 0], kind="stable")
        watched = np.asarray(cells[order, 1] + self._border, np.int64)
        first_watched = np.searchsorted(cells[order, 0] + _BORDER, np.arange(len(spans) + 1))

        steps, done = self.steps(duration_s), 0
        records_m = np.zeros((steps + 1, len(cells)), np.float32)
        # Water raised just after a step has been there, to the fluxes, for half of it.
        raised = np.diff(lift.share(np.arange(steps + 1) * self.step_s))
        while done < steps:
            count = 1 if done * self.step_s <= lift.end_s else min(_STEPS_AT_ONCE, steps - done)
            widen(state[0], least_m, count + 1, self._water, stirred, spans)
            tables = (self._conductance, self._by_row, self._by_column, self._border, spans)
            advance(state, *tables, peak_m, watched, first_watched, records_m[done + 1 :][:count])
            if raised[done]:
                level_m[lift.window] += np.float32(raised[done]) * surface_m
                records_m[done + 1] = level_m[cells[order, 0], cells[order, 1]]
                if maps:
                    highest_m = peak_m[self._inner][lift.window]
                    np.maximum(highest_m, level_m[lift.window], out=highest_m)
            done += count
            on_steps(count)
        records_m = records_m[:, np.argsort(order)]
        if maps:
            return Waves(records_m, peak_m[self._inner], level_m.copy())
        return Waves(records_m, None, None)

    def travel_times_s(self, start: Array) -> Array:
        """From the cells that are true. Infinite on land and in other seas."""
        with np.errstate(divide="ignore"):
            crossing_s = 1000 * self.grid.spacing_km / np.sqrt(GRAVITY_M_S2 * self.depth_m)
        time_s = np.where(start & (self.depth_m > 0), np.float32(0), np.float32(np.inf))
        for _ in range(_MOST_SWEEPS):
            tables = crossing_s.astype(np.float32, copy=False), self.grid.cosine
            if sweep_times(time_s, *tables, self.grid.encircles) < self.step_s:
                break
        return time_s


def _between(first_m: Array, second_m: Array) -> Array:
    """The depth of a face. Beside land it has none, which makes the coast a wall."""
    return np.asarray((first_m + second_m) / 2 * ((first_m > 0) & (second_m > 0)))


def _kept(count: int, border: int, cells_per_step: float) -> list[Floats]:
    """What a step leaves of a level in each cell, and of the flux on the face before it."""
    kept = []
    for position in (np.arange(count + 1) + 0.5, np.arange(count + 1.0)):
        inside = np.maximum(border - position, position - (count - border)).clip(0) / max(border, 1)
        kept.append(np.exp(-2 * _BORDER_LOSS * cells_per_step * inside**2))
    return kept
