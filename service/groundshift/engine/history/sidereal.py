"""The modified sidereal filter (Choi et al. 2004, Geophys. Res. Lett. 31, L22608).

Multipath repeats with the GPS constellation, about 9 s sooner than the sidereal day. Yesterday's
quiet displacement, band-passed and shifted by that repeat time, is taken from today's.
"""

import math
from typing import Final

import numpy as np

from groundshift.engine.solutions import SUSPECT_FLAGS, Flag
from groundshift_streams.gnss.ephemerides import Ephemeris, KeplerEphemeris
from groundshift_streams.gnss.satellites import GPS, SYSTEM_SIZE
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Array, Floats

NOMINAL_REPEAT_S: Final = 86_155.0  # Choi et al. 2004
_RING_S: Final = DAY_S + 1200  # a day, and the trend's window
_SMOOTH_S: Final = 5  # either side: the 11 s window of Choi et al.
_TREND_S: Final = 600  # either side: slower wander does not repeat
_GPS_GM_M3_S2: Final = 3.986005e14  # IS-GPS-200
_MANOEUVRED_S: Final = 30.0  # satellites in their slots repeat within some 10 s of the nominal


def repeat_time_s(ephemeris: Ephemeris) -> float | None:
    """Two revolutions of a GPS satellite; None for one that is drifting to another slot."""
    gps = ephemeris.satellite // SYSTEM_SIZE == GPS
    if not (isinstance(ephemeris, KeplerEphemeris) and gps and ephemeris.sqrt_a_sqrt_m > 0.0):
        return None
    motion_rad_s = math.sqrt(_GPS_GM_M3_S2) / ephemeris.sqrt_a_sqrt_m**3
    motion_rad_s += ephemeris.mean_motion_offset_rad_s
    repeat_s = 4.0 * math.pi / motion_rad_s
    return repeat_s if abs(repeat_s - NOMINAL_REPEAT_S) < _MANOEUVRED_S else None


class SiderealFilter:
    """One station's last day, second by second: about 1.4 MB."""

    def __init__(self) -> None:
        self._second = np.full(_RING_S, -1, np.int32)
        self._displacement_m = np.zeros((_RING_S, 3), np.float32)

    def learn(self, solutions: Array) -> None:
        """Held or suspect epochs are left out, so that an earthquake is not replayed."""
        quiet = solutions[
            solutions["primary"] & (solutions["flags"] & (SUSPECT_FLAGS | Flag.HELD) == 0)
        ]
        seconds = quiet["time_ns"] // SECOND_NS
        self._second[seconds % _RING_S] = seconds
        self._displacement_m[seconds % _RING_S] = quiet["displacement_m"]
        held = solutions[solutions["flags"] & Flag.HELD != 0]
        for anchor_s in np.unique(
            held["anchor_ns"] // SECOND_NS
        ):  # motion began before its trigger
            self._second[np.arange(anchor_s, anchor_s + 2 * _TREND_S) % _RING_S] = -1

    def multipath_m(self, times_ns: Array, repeat_s: float) -> Floats:
        """What to subtract at these epochs; zero where yesterday has nothing to say."""
        centres = np.rint(times_ns / SECOND_NS - repeat_s).astype(np.int64)
        seconds = np.arange(centres.min() - _TREND_S, centres.max() + _TREND_S + 1)
        known = self._second[seconds % _RING_S] == seconds
        values_m = self._displacement_m[seconds % _RING_S].astype(np.float64) * known[:, None]
        sums_m = np.concatenate([np.zeros((1, 3)), np.cumsum(values_m, axis=0)])
        counts = np.concatenate([[0], np.cumsum(known)])
        places = centres - seconds[0]

        def mean_m(half_s: int) -> tuple[Floats, Array]:
            count = counts[places + half_s + 1] - counts[places - half_s]
            total_m = sums_m[places + half_s + 1] - sums_m[places - half_s]
            return total_m / np.maximum(count, 1)[:, None], count

        (smooth_m, count), (trend_m, _) = mean_m(_SMOOTH_S), mean_m(_TREND_S)
        return np.where(count[:, None] > 0, smooth_m - trend_m, 0.0)
