"""When and how strongly an earthquake's waves reach each station."""

from typing import Final

import numpy as np

from groundshift.quake.detection.location import Source
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.laws import (
    FIRST_WAVE_KM_S,
    MELGAR_2015,
    PEAK_WAVE_KM_S,
    SLOW_WAVE_KM_S,
    rupture_duration_s,
)
from groundshift_streams.jit import Array, Floats

FELT_M: Final = 0.02  # about the least motion that a station shows
_LEAST_MAGNITUDE: Final = 6.5  # windows allow for this until more is known
# Caps the nearest station's range, so that a source across the globe has none near.
_FARTHEST_KM: Final = 2000.0
# Motion may precede the first onset by this. More adds noise; less taints the zero.
_ONSET_LAG_S: Final = 5
# Added to each window. Longer catches late peaks, but more wander too.
_CODA_S: Final = 30.0
_DURATIONS: Final = 2.0  # slow ruptures take this many times the usual


class Waves:
    """Times are whole GPS seconds, by station."""

    def __init__(self, source: Source, magnitude: float | None, network: NetworkGeometry) -> None:
        self.magnitude = max(magnitude or 0.0, _LEAST_MAGNITUDE)
        self.distances_km = network.distances_km(source.longitude, source.latitude)
        self.ranges_km: Floats = np.hypot(self.distances_km, source.depth_km)
        self._time_s = source.time_s
        doubt_s = 2 * (source.sigma_s or 0.0)
        duration_s = rupture_duration_s(self.magnitude)
        self.first_seconds = self._arrivals(
            FIRST_WAVE_KM_S, -max(min(doubt_s, 10.0), source.span_s)
        )
        if source.onset_s is not None:  # the ground was at rest until then, wherever the source is
            self.first_seconds = np.maximum(self.first_seconds, int(source.onset_s) - _ONSET_LAG_S)
        self.peak_seconds = self._arrivals(PEAK_WAVE_KM_S, 0.0)
        self.passed_seconds = self._arrivals(PEAK_WAVE_KM_S, duration_s / 2)
        self.ended_seconds = self._arrivals(PEAK_WAVE_KM_S, duration_s)
        self.last_seconds = self._arrivals(
            SLOW_WAVE_KM_S, _DURATIONS * duration_s + _CODA_S + source.span_s
        )

    def nearest(self) -> Array:
        """The stations that would be the first to show it, however far off they are."""
        near: Array = self.ranges_km < 1.2 * self.ranges_km.min(initial=_FARTHEST_KM) + 50
        return near

    def pgd_m(self, magnitude: float) -> Floats:
        return MELGAR_2015.pgd_m(magnitude, self.ranges_km)

    def _arrivals(self, speed_km_s: float, delay_s: float) -> Array:
        return np.ceil(self._time_s + delay_s + self.ranges_km / speed_km_s).astype(np.int64)
