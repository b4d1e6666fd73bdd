"""Statistics of one scheme's series from many anchors, on a station that did not move."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.offline.schemes import Scheme
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array, Floats

WINDOW_S: Final = 1200
GRID_S: Final = 30

_GRID_TOLERANCE_S: Final = 0.5
_SPECTRUM_LENGTHS_S: Final = (WINDOW_S, 600, 300)
_LEAST_COMPLETENESS: Final = 0.9
_LEAST_SPECTRUM_SAMPLES: Final = 8


@dataclass(frozen=True, slots=True)
class SchemeErrors:
    """Columns are east, north, up."""

    scheme: Scheme
    elapsed_s: Floats  # every GRID_S after the anchor that any series reaches
    anchors: Array  # how many series reach it
    rms_m: Floats
    frequency_hz: Floats
    power_m2_hz: Floats
    example_s: Floats  # the first of the longest series
    example_m: Floats

    def at(self, elapsed_s: float) -> tuple[Floats, int] | None:
        """The RMS and the number of anchors behind it."""
        for index in np.flatnonzero(self.elapsed_s == elapsed_s):
            return self.rms_m[index], int(self.anchors[index])
        return None


def power_spectrum(values_m: Floats, interval_s: float) -> tuple[Floats, Floats]:
    """One-sided, Hann-windowed, without the mean but with the drift, as in the paper's Figure 8."""
    from scipy.signal import periodogram

    frequency_hz, power_m2_hz = periodogram(values_m, 1 / interval_s, "hann", axis=0)
    return frequency_hz[1:-1], power_m2_hz[1:-1]


class ErrorSums:
    """Takes one anchored series at a time, and keeps only sums."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._grid_s = np.arange(0.0, WINDOW_S + 1, GRID_S)
        self._counts = np.zeros(len(self._grid_s), np.int64)
        self._squares_m2 = np.zeros((len(self._grid_s), 3))
        self._spectra: dict[tuple[int, float], tuple[int, Floats, Floats]] = {}
        self._example = np.zeros(1), np.zeros((1, 3))

    def add(self, rows: Array) -> None:
        """Rows from the anchor on."""
        if len(rows) < 2:
            return
        elapsed_s = (rows["time_ns"] - rows["time_ns"][0]) / SECOND_NS
        error_m = rows["displacement_m"] - rows["displacement_m"][0]
        after = np.searchsorted(elapsed_s, self._grid_s).clip(1, len(rows) - 1)
        nearest = after - (self._grid_s - elapsed_s[after - 1] < elapsed_s[after] - self._grid_s)
        reached = np.abs(elapsed_s[nearest] - self._grid_s) < _GRID_TOLERANCE_S
        self._counts += reached
        self._squares_m2[reached] += error_m[nearest[reached]] ** 2
        if elapsed_s[-1] > self._example[0][-1] + _GRID_TOLERANCE_S:
            self._example = elapsed_s, error_m
        self._add_spectrum(elapsed_s, error_m)

    def _add_spectrum(self, elapsed_s: Floats, error_m: Floats) -> None:
        interval_s = max(round(float(np.median(np.diff(elapsed_s))), 2), 0.01)
        for length_s in _SPECTRUM_LENGTHS_S:
            even_s = np.arange(0, length_s, interval_s)
            complete = np.sum(elapsed_s < length_s) >= _LEAST_COMPLETENESS * len(even_s)
            if complete and elapsed_s[-1] >= even_s[-1] and len(even_s) >= _LEAST_SPECTRUM_SAMPLES:
                even_m = np.column_stack([np.interp(even_s, elapsed_s, e) for e in error_m.T])
                frequency_hz, power = power_spectrum(even_m, interval_s)
                count, _, total = self._spectra.get((length_s, interval_s), (0, 0, 0.0))
                self._spectra[length_s, interval_s] = count + 1, frequency_hz, total + power
                return

    def result(self) -> SchemeErrors | None:
        reached = self._counts > 0
        if reached.sum() < 2:
            return None
        count, frequency_hz, total = (
            self._spectra[max(self._spectra, key=lambda key: (key[0], self._spectra[key][0]))]
            if self._spectra
            else (1, np.zeros(0), np.zeros((0, 3)))
        )
        rms_m = np.sqrt(self._squares_m2[reached] / self._counts[reached, None])
        return SchemeErrors(
            self._scheme,
            self._grid_s[reached],
            self._counts[reached],
            rms_m,
            frequency_hz,
            total / count,
            *self._example,
        )
