"""The resting position that a live series returns to, and its audit.

A fault can pass for motion and move the resting position. Each such offset is small, but over
years they would add up without bound. A false one shows as a change in where the background PPP
puts the series' zero; a real one does not.
"""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.reference.positions import Positions
from groundshift_streams.jit import kernel
from groundshift_streams.records import Durable, Record, Triple

_SETTLED_S: Final = 6 * 3600.0  # until then the estimate moves by more than a false offset
_UNDO_S: Final = 12 * 3600.0  # twice the estimate's average, so that the loop does not swing
_PROVEN_S: Final = 3 * 86400.0  # an offset that the estimate has borne out so long is real
_HORIZONTAL_BIASES: Final = 2.0  # of the estimate's own error: less would erode real offsets
_UP_BIASES: Final = 5.0  # likewise, for heights
_MUCH_BETTER: Final = 0.7  # an estimate that much surer replaces the one audited against


class Rest(Record):
    position_m: Durable[Triple]
    unproven_m: Durable[Triple]  # how far it has lately been moved, and so may be moved back
    datum_m: Durable[Triple]  # where the estimate put the series' zero
    datum_slack_m: Durable[Triple]  # and how well


@kernel
def move_rest(rest: Rest, axis: int, offset_m: float) -> None:
    rest.position_m[axis] += offset_m
    rest.unproven_m[axis] += abs(offset_m)


@kernel
def audit_rest(rest: Rest, positions: Positions, noise: Noise, step_s: float) -> None:
    """Rest goes back no further than it has lately moved, so a change of datum is no motion."""
    for axis in range(3):
        slack_m = noise.position_bias_m * (_UP_BIASES if axis == 2 else _HORIZONTAL_BIASES)
        slack_m += math.sqrt(positions.estimated_variance_m2[axis])
        if positions.estimated_s < _SETTLED_S or slack_m < _MUCH_BETTER * rest.datum_slack_m[axis]:
            rest.datum_m[axis], rest.datum_slack_m[axis] = positions.estimated_m[axis], slack_m
        excess_m = rest.datum_m[axis] - positions.estimated_m[axis]
        beyond_m = abs(excess_m) - max(slack_m, rest.datum_slack_m[axis])
        if beyond_m <= 0.0:
            rest.unproven_m[axis] *= 1.0 - step_s / _PROVEN_S
            continue
        due_m = beyond_m * step_s / _UNDO_S
        undone_m = min(due_m, rest.unproven_m[axis])
        rest.unproven_m[axis] -= undone_m
        rest.position_m[axis] -= math.copysign(undone_m, excess_m)
        rest.datum_m[axis] -= math.copysign(due_m - undone_m, excess_m)
