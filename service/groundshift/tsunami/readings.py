"""What a point's series say: when the wave comes, and how high."""

from typing import Final

import msgspec
import numpy as np

from groundshift.quake.event import PointForecast
from groundshift.quake.slip.frame import wrap_deg
from groundshift.tsunami.points import Placing, Point
from groundshift_streams.jit import Array, Floats

# The wave has come once the level has changed by this share of its largest change, kept within
# these metres. Less takes the Earth's wide, slight bulge for the wave; more misses its start.
_ARRIVAL_SHARE: Final = 0.1
_ARRIVAL_M: Final = (0.001, 0.05)
_CREST_WITHIN_S: Final = 1800.0  # of the first arrival, for the longest waves
# After the first arrival. Later, what shelves trap rings on for longer than in a real sea.
_FIRST_WAVES_S: Final = 7200.0
_STILL_RISING: Final = 3  # samples from the end


def without_wave(point: Point, placing: Placing, note: str = "") -> PointForecast:
    return PointForecast(
        point=point.name,
        longitude=round(float(wrap_deg(placing.longitude)), 4),
        latitude=round(placing.latitude, 4),
        moved_km=round(placing.moved_km, 1),
        note="; ".join(filter(None, (placing.note, note))) or None,
    )


def read_wave(
    point: Point,
    placing: Placing,
    times_s: Array,
    levels_m: Floats,
    lifted_m: Array,
    travel_s: float,
    depth_m: float,
) -> PointForecast:
    """`levels_m` is [model, time], and `lifted_m` what the first would be if no water flowed.

    A point that the wave has not reached gets no peak, since a zero would pass for safety.
    """
    hours = f"{times_s[-1] / 3600:g} h"
    if not np.isfinite(travel_s):
        return without_wave(point, placing, "no water in the region joins it to the source")
    if travel_s >= times_s[-1]:
        late = f"not reached in {hours}: the wave takes about {travel_s / 3600:.1f} h"
        return without_wave(point, placing, late)
    change_m = np.abs(levels_m[0] - lifted_m)
    come = change_m >= np.clip(_ARRIVAL_SHARE * change_m.max(), *_ARRIVAL_M)
    crest, peaks_m = int(levels_m[0].argmax()), levels_m.max(axis=1)
    notes = []
    if travel_s + _CREST_WITHIN_S > times_s[-1] or crest >= len(times_s) - _STILL_RISING:
        notes.append(f"a higher wave may come after {hours}")
    if not (first := times_s <= travel_s + _FIRST_WAVES_S)[crest]:
        notes.append(
            "its peak is a late one, which the lack of friction may overstate; the first "
            f"{_FIRST_WAVES_S / 3600:g} h of waves reach {levels_m[0, first].max():.3f} m"
        )
    return msgspec.structs.replace(
        without_wave(point, placing, "; ".join(notes)),
        depth_m=round(depth_m),
        arrival_s=float(times_s[come.argmax()] if come.any() else round(travel_s)),
        peak_m=round(float(peaks_m[0]), 4),
        peak_s=float(times_s[crest]),
        peak_low_m=round(float(peaks_m.min()), 4) if len(peaks_m) > 1 else None,
        peak_high_m=round(float(peaks_m.max()), 4) if len(peaks_m) > 1 else None,
        trough_m=round(float(levels_m[0].min()), 4),
    )
