"""Which bands the increments come from: two on a few satellites are worse than one on all."""

from enum import IntEnum
from typing import Final

from groundshift.engine.continuity.arcs import Arc, Arcs
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.slots import MIN_SATELLITES, SLOTS, enough_of
from groundshift_streams.jit import kernel

# How long an ionosphere rate is extrapolated. Beyond it the classic method's trend does better,
# though that loses slow motion.
_EXTRAPOLATE_NS: Final = 600 * 1_000_000_000


class Bands(IntEnum):
    BOTH = 0
    BRIDGED = 1  # the first, less the ionosphere's last rate, where the second is missing
    FIRST = 2


@kernel
def knows_ionosphere(arc: Arc, time_ns: int) -> bool:
    return arc.epochs > 0 and time_ns - arc.ionosphere_ns < _EXTRAPOLATE_NS


@kernel
def choose_bands(arcs: Arcs, tracking: Tracking, residuals: Residuals, time_ns: int) -> Bands:
    """By the satellites that carry on from the last solved epoch; with too few, by all in view."""
    seen = seen_both = carried = both = known = 0
    for slot in range(SLOTS):
        now, before, broken = (
            residuals.now[slot],
            tracking.previous[slot],
            tracking.tracks[slot].broken,
        )
        seen, seen_both = seen + now.present[0], seen_both + now.present[1]
        if now.present[0] and before.present[0] and not broken[0]:
            whole = now.present[1] != 0 and before.present[1] != 0 and not broken[1]
            carried, both = carried + 1, both + whole
            known += whole or knows_ionosphere(arcs.of[slot], time_ns)
    staying = not arcs.classic
    if carried < MIN_SATELLITES:
        return Bands.BOTH if enough_of(seen_both, seen, staying) else Bands.FIRST
    if enough_of(both, carried, staying):
        return Bands.BOTH
    return Bands.BRIDGED if staying and enough_of(known, carried, staying) else Bands.FIRST
