"""Takes back the offsets that the survey does not bear out.

A fault can pass for motion and move the resting position. Each such offset is small, but over
years they would add up without bound. A false one shows as a change in where the survey puts the
series' zero; a real one does not.
"""

import math
from typing import Final

from groundshift_streams.jit import Record, kernel

_SETTLED_S: Final = 6 * 3600.0
_UNDO_S: Final = 12 * 3600.0  # twice the survey's average, so that the loop does not swing
_PROVEN_S: Final = 3 * 86400.0
_HORIZONTAL_BIASES: Final = 2.0
_UP_BIASES: Final = 5.0
_MUCH_BETTER: Final = 0.7


@kernel
def move_rest(station: Record, axis: int, offset_m: float) -> None:
    station.rest_m[axis] += offset_m
    station.unproven_m[axis] += abs(offset_m)


@kernel
def audit_rest(station: Record, noise: Record, step_s: float) -> None:
    """Rest goes back no further than it has lately moved, so a change of datum is no motion."""
    for axis in range(3):
        slack_m = noise.position_bias_m * (_UP_BIASES if axis == 2 else _HORIZONTAL_BIASES)
        slack_m += math.sqrt(station.surveyed_variance_m2[axis])
        if station.surveyed_s < _SETTLED_S or slack_m < _MUCH_BETTER * station.zero_slack_m[axis]:
            station.zero_m[axis], station.zero_slack_m[axis] = station.surveyed_m[axis], slack_m
        excess_m = station.zero_m[axis] - station.surveyed_m[axis]
        beyond_m = abs(excess_m) - max(slack_m, station.zero_slack_m[axis])
        if beyond_m <= 0.0:
            station.unproven_m[axis] *= 1.0 - step_s / _PROVEN_S
            continue
        due_m = beyond_m * step_s / _UNDO_S
        undone_m = min(due_m, station.unproven_m[axis])
        station.unproven_m[axis] -= undone_m
        station.rest_m[axis] -= math.copysign(undone_m, excess_m)
        station.zero_m[axis] -= math.copysign(due_m - undone_m, excess_m)
