"""Every still recording, with and without its position, by each method."""

from dataclasses import dataclass

import numpy as np

from benchmarks.accuracy.measures import triple
from benchmarks.honesty.runs import ALL, METHODS, of_method, solve
from groundshift.offline.honesty import Honesty, measure_honesty

LONG_HOURS = 12


@dataclass(frozen=True)
class Series:
    name: str
    known: bool
    method: str
    honesty: Honesty
    offset_m: float  # the most that the resting position has moved

    @property
    def misses(self):
        own = self.honesty
        missed = {
            "good": own.good_share < 0.9,
            "worst": own.worst_sigmas > 5,
            "two sigmas": own.hours >= LONG_HOURS and not own.within_two_sigmas.min() >= 0.85,
            "wide": own.sigma_over_error.max() > 3,
            "offset": self.offset_m > 0,
        }
        return [name for name, is_missed in missed.items() if is_missed]

    def __str__(self):
        own = self.honesty
        return (
            f"{self.name:16}{'position' if self.known else '':9}{self.method[:5]:6}"
            f"{100 * own.good_share:4.0f} % good{triple(100 * own.rms_m):>17} cm"
            f"{triple(100 * own.within_two_sigmas, 0):>12} %{own.worst_sigmas:6.1f} worst"
            f"{triple(own.sigma_over_error):>15}  {', '.join(self.misses)}"
        )


def measure(name):
    recording = ALL[name]
    for known in (False, True)[: 1 + bool(recording.position_m and not recording.approximate)]:
        run = solve(name, known)
        offset_m = float(np.abs(run.engine.report(run.station).offset_m).max())
        for method in METHODS:
            honesty = measure_honesty(of_method(run.solutions, method))
            yield Series(name, known, method.name.lower(), honesty, offset_m)
