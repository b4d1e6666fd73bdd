"""The waves of several slip models, run side by side on one ocean."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Final

import numpy as np

from groundshift.quake.event import PointForecast
from groundshift.tsunami.grid import regrid
from groundshift.tsunami.ocean import Lift, Ocean, Waves
from groundshift.tsunami.points import SHALLOWEST_M, Placing, Point
from groundshift.tsunami.readings import read_wave, without_wave
from groundshift.tsunami.source import Source
from groundshift.tsunami.threads import in_threads
from groundshift_streams.jit import Array, Floats

_CORE: Final = 0.1  # of the source's height; travel times count from where it is higher
_INTERVAL_S: Final = 10.0
_MOST_SAMPLES: Final = 2200  # in a series; beyond, they are spaced more widely


class Ensemble:
    """Making one runs it. `cells` are those to be read afterwards, as [cell, row and column]."""

    def __init__(
        self,
        ocean: Ocean,
        source: Source,
        hours: float,
        cells: Array,
        on_progress: Callable[[float], None],
    ) -> None:
        self.ocean, self.source = ocean, source
        interval_s = _INTERVAL_S * math.ceil(hours * 3600 / _INTERVAL_S / _MOST_SAMPLES)
        self.times_s = interval_s * np.arange(math.ceil(round(hours * 3600 / interval_s, 6)) + 1)
        surfaces_m, window = regrid(source.surfaces_m, source.grid, ocean.grid)
        self._lifts = [Lift(each, window, source.start_s, source.end_s) for each in surfaces_m]
        self._uplifts_m, _ = regrid(source.uplifts_m, source.grid, ocean.grid)
        self._numbers = {tuple(cell): number for number, cell in enumerate(cells.tolist())}
        self._waves, travel_s = self._run(cells, on_progress)
        assert self._waves[0].peak_m is not None
        self.peak_m: Array = self._waves[0].peak_m
        self.travel_s: Array = travel_s + source.start_s

    def _run(self, cells: Array, on_progress: Callable[[float], None]) -> tuple[list[Waves], Array]:
        """Also the travel times."""
        lifts = self._lifts if len(cells) else self._lifts[:1]  # the others serve only the points
        duration_s, done, ended = float(self.times_s[-1]), [0] * len(lifts), threading.Event()
        total = len(lifts) * self.ocean.steps(duration_s)

        def one(number: int) -> Waves:
            def count(steps: int) -> None:
                if ended.is_set():
                    raise InterruptedError
                done[number] += steps
                on_progress(sum(done) / total)

            return self.ocean.run(lifts[number], duration_s, cells, maps=not number, on_steps=count)

        jobs: list[Callable[[], Any]] = [self._travel_times_s]
        jobs += [partial(one, number) for number in range(len(lifts))]
        try:
            travel_s, *waves = in_threads(lambda job: job(), jobs)
            return waves, travel_s
        finally:
            ended.set()  # after an interrupt, the threads stop too

    def _travel_times_s(self) -> Array:
        lift, core = self._lifts[0], np.zeros(self.ocean.grid.shape, bool)
        height_m = np.abs(lift.surface_m) * (self.ocean.depth_m[lift.window] >= SHALLOWEST_M)
        core[lift.window] = height_m > _CORE * height_m.max()
        return self.ocean.travel_times_s(core)

    def _in_window(self, values_m: Array, placing: Placing) -> Floats:
        """[model], at a point. Zero beyond the source."""
        cells = placing.cells - [part.start for part in self._lifts[0].window]
        inside = ((cells >= 0) & (cells < values_m.shape[1:])).all(axis=1)
        return np.asarray(values_m[:, cells[inside, 0], cells[inside, 1]] @ placing.weights[inside])

    def read(self, point: Point, placing: Placing) -> tuple[PointForecast, Floats | None]:
        """Also the series, as [model, time]."""
        if not len(placing.cells):
            return without_wave(point, placing), None
        numbers = [self._numbers[tuple(cell)] for cell in placing.cells.tolist()]
        lift = self._lifts[0]
        steps_s = self.ocean.step_s * np.arange(len(self._waves[0].levels_m))
        levels_m = np.array(
            [
                np.interp(self.times_s, steps_s, waves.levels_m[:, numbers] @ placing.weights)
                for waves in self._waves
            ]
        )
        share = np.interp(self.times_s, steps_s, lift.share(steps_s))
        floor_m = point.on_floor * np.outer(self._in_window(self._uplifts_m, placing), share)
        lifted_m = self._in_window(lift.surface_m[None], placing) * share - floor_m[0]
        levels_m -= floor_m
        travel_s = float(self.travel_s[placing.cells[:, 0], placing.cells[:, 1]].min())
        depth_m = placing.mean(self.ocean.depth_m)
        reading = read_wave(point, placing, self.times_s, levels_m, lifted_m, travel_s, depth_m)
        return reading, levels_m
