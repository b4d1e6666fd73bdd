"""Takes out of the samples what the engine itself has lately added, so the analyst sees the ground.

A refined position or a lost satellite moves a series, and at many stations at once.
"""

import math
from typing import Final

import numpy as np

from groundshift.quake.samples import SAMPLE
from groundshift_streams.jit import Array, Floats, kernel
from groundshift_streams.records import grown

# Longer than the spans over which triggers and offsets are measured. For ever would undo the
# series' return to rest.
_MEMORY_S: Final = 600.0


@kernel
def _take_out(
    displacement_m: Floats,
    added_m: Floats,
    stations: Array,
    times_ns: Array,
    sums_m: Floats,
    last_ns: Array,
) -> None:
    for row in range(len(stations)):
        station = stations[row]
        kept = math.exp(-abs(times_ns[row] - last_ns[station]) * 1e-9 / _MEMORY_S)
        last_ns[station] = times_ns[row]
        for axis in range(3):
            sums_m[station, axis] = kept * sums_m[station, axis] + added_m[row, axis]
            displacement_m[row, axis] -= sums_m[station, axis]


class Ground:
    """Stations are the analyst's numbers."""

    def __init__(self) -> None:
        self._sums_m, self._last_ns = np.zeros((0, 3)), np.zeros(0, np.int64)
        self.take_out(np.zeros(0, SAMPLE), np.zeros((0, 3)))  # compiles before data waits

    def renumber(self, old_numbers: Array) -> None:
        """For each new number the old one, or -1."""
        count = max(len(self._last_ns), int(old_numbers.max(initial=-1)) + 1) + 1
        self._sums_m = grown(self._sums_m, count)[old_numbers]
        self._last_ns = grown(self._last_ns, count)[old_numbers]

    def take_out(self, samples: Array, added_m: Floats) -> None:
        displacement_m, stations, times_ns = (
            np.ascontiguousarray(samples[name]) for name in ("displacement_m", "station", "time_ns")
        )
        _take_out(displacement_m, added_m, stations, times_ns, self._sums_m, self._last_ns)
        samples["displacement_m"] = displacement_m
