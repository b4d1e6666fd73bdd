"""PPP as a published method: how its filter starts, and what its displacement is measured from."""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.filter import (
    Filter,
    Filtering,
    copy_filter,
    start_filter,
    step_filter,
)
from groundshift.engine.estimators.fixing import Fix, Fixing, clear_fix, fix_ambiguities
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.slots import SLOTS
from groundshift.engine.solutions import Flag
from groundshift.models.vectors import add, as_vector
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Record, Triple

_KNOWN_VARIANCE_M2: Final = 0.005**2  # as good as TPP's anchor; looser would need to converge
_WEAR_S: Final = 3600.0  # by then few of the first ambiguities are left
_UP_BIASES: Final = 2.0  # heights are about twice as uncertain
_EASE_S: Final = 20.0  # a fix enters as no step, and is in before the next is tried
_SETTLED_FLOORS: Final = 2.0  # of what the products allow: more calls PPP good sooner, and worse
_CONVERGING: Final = int(Flag.CONVERGING)
_FIXED: Final = int(Flag.AMBIGUITIES_FIXED)
_FLOAT: Final = int(Flag.AMBIGUITIES_FLOAT)


class Ppp(Record):
    known_start: bool
    eased_m: Triple  # as much of the fix as has been let in
    fix: Fix
    filter: Filter


class PppPosition(Record):
    """Scratch: this epoch's result."""

    displacement_m: Triple  # NaN without PPP
    sigma_m: Triple
    flags: int


@kernel
def clear_position(position: PppPosition) -> None:
    position.flags = 0
    for axis in range(3):
        position.displacement_m[axis] = math.nan


@kernel
def _forget_fix(ppp: Ppp) -> None:
    clear_fix(ppp.fix)
    for axis in range(3):
        ppp.eased_m[axis] = 0.0


@kernel
def take_over_filter(ppp: Ppp, original: Filter) -> None:
    copy_filter(ppp.filter, original)
    _forget_fix(ppp)
    ppp.known_start, ppp.fix.tried_ns = False, 0


@kernel
def step_ppp(
    ppp: Ppp,
    filtering: Filtering,
    fixing: Fixing,
    arcs: Arcs,
    phases: Phases,
    tracking: Tracking,
    residuals: Residuals,
    noise: Noise,
    antenna_m: Vector,
    known: bool,
    may_fix: bool,
    time_ns: int,
) -> None:
    """Where the position is `known` the filter starts at `antenna_m` and needs no convergence.

    After a lost link it starts again where it was, under the background PPP's watch.
    """
    own, motion_m, tracked = ppp.filter, as_vector(phases.motion_m), 0
    for slot in range(SLOTS):
        tracked += own.tracked[slot]
    if own.time_ns == 0 or tracked < 4:
        ppp.known_start = known
        variance_m2 = _KNOWN_VARIANCE_M2 if known else math.inf
        if own.time_ns:
            antenna_m = add(add(as_vector(own.state), as_vector(ppp.eased_m)), motion_m)
            variance_m2 = max(_KNOWN_VARIANCE_M2, own.covariance[0, 0], own.covariance[1, 1])
        start_filter(own, time_ns, antenna_m, variance_m2, noise)
        _forget_fix(ppp)
    size = step_filter(own, filtering, arcs, phases, residuals, noise, motion_m, time_ns)
    if may_fix:
        fix_ambiguities(ppp.fix, fixing, own, arcs, tracking, residuals, size)


@kernel
def measure_ppp(
    position: PppPosition, ppp: Ppp, zero_m: Floats, noise: Noise, step_s: float
) -> None:
    own, fix, ease = ppp.filter, ppp.fix, 1.0 - math.exp(-step_s / _EASE_S)
    # A known start wears off, and leaves what the products get wrong on all satellites alike.
    worn = 1.0 - math.exp((own.start_ns - own.time_ns) * 1e-9 / _WEAR_S)
    bias_m2 = (noise.position_bias_m * worn) ** 2
    for axis in range(3):
        ppp.eased_m[axis] += ease * (fix.shift_m[axis] - ppp.eased_m[axis])
        position.displacement_m[axis] = own.state[axis] + ppp.eased_m[axis] - zero_m[axis]
        variance_m2 = own.covariance[axis, axis] * fix.variance_share[axis]
        variance_m2 += (fix.shift_m[axis] - ppp.eased_m[axis]) ** 2
        variance_m2 += bias_m2 * (_UP_BIASES**2 if axis == 2 else 1.0)
        position.sigma_m[axis] = math.sqrt(variance_m2)
    position.flags = _FIXED if fix.fixed else _FLOAT
    sigma_m = math.hypot(position.sigma_m[0], position.sigma_m[1])
    if not ppp.known_start and sigma_m > _SETTLED_FLOORS * noise.position_floor_m:
        position.flags |= _CONVERGING
