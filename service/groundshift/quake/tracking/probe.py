"""Steps across a gap that no point source explains: a finite fault is asked in its place.

Stations above a long rupture see no point. The inversion takes seconds, so it runs as a job, and
nothing is published until it answers.
"""

from dataclasses import replace
from typing import Final

import numpy as np

from groundshift.quake.slip.inputs import Hypocenter
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.tracking.gaps import GapSource
from groundshift.quake.tracking.slip_jobs import SlipJob, may_stand_alone

_PAUSE_S: Final = 15  # between tries. Shorter declares sooner as waves die down, at more work.
_FEWEST_STATIONS: Final = 6  # almost any fault fits fewer
_LEFT_OUT_SHARE: Final = 1 / 8  # with more, what remains of random steps can be fitted
# Of what a shift of all stations leaves unexplained. A fault has many unknowns, so far less
# than is asked of a point.
_LARGEST_MISFIT: Final = 0.1


class Probe:
    """One question at a time."""

    def __init__(self) -> None:
        self._asked: GapSource | None = None
        self._job: SlipJob | None = None
        self._second = 0

    def ask(self, found: GapSource, second: int) -> None:
        steps, source = found.steps, found.source
        if self._asked or second < self._second + _PAUSE_S:
            return
        if len(steps.stations) >= _FEWEST_STATIONS and may_stand_alone(steps.offset_m[:, :2]):
            start = Hypocenter(
                source.longitude, source.latitude, source.depth_km, source.sigma_km or 0
            )
            self._asked, self._second = found, second
            self._job = SlipJob("", second, steps, start, None, None)

    def take_job(self) -> SlipJob | None:
        job, self._job = self._job, None
        return job

    def answer(self, model: SlipModel | None) -> GapSource | None:
        """The earthquake, if the model bears it out."""
        found, self._asked = self._asked, None
        if found is None or model is None or len(model.fits) < _FEWEST_STATIONS:
            return None
        if len(model.left_out) > _LEFT_OUT_SHARE * len(found.steps.stations):
            return None
        observed_m = np.array([fit.observed_m[:2] for fit in model.fits], float)
        missed_m = observed_m - [fit.modelled_m[:2] for fit in model.fits]
        if np.sum(missed_m**2) > _LARGEST_MISFIT * np.sum(
            (observed_m - observed_m.mean(axis=0)) ** 2
        ):
            return None
        slip = model.summary
        source = replace(found.source, longitude=slip.longitude, latitude=slip.latitude)
        return replace(found, source=source, explained=True)
