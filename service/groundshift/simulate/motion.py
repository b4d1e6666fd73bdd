"""Ground motion to give a simulation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from groundshift_streams.jit import Array, Floats

# From times_ns to east, north and up displacement, shaped (times, stations, 3).
Motion = Callable[[Array], Floats]


@dataclass(frozen=True, slots=True)
class Waveforms:
    """Sampled motion: linear between samples, and still before the first and after the last."""

    times_ns: Array
    displacement_m: Floats  # (times, stations, 3)

    def __call__(self, times_ns: Array) -> Floats:
        start_ns, last = self.times_ns[0], len(self.times_ns) - 1
        places = np.interp(times_ns - start_ns, self.times_ns - start_ns, np.arange(last + 1))
        rows = places.astype(int)
        before_m, after_m = (
            self.displacement_m[rows],
            self.displacement_m[np.minimum(rows + 1, last)],
        )
        return np.asarray(before_m + (places - rows)[:, None, None] * (after_m - before_m))
