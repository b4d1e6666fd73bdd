"""PPP as a published method: how its filter starts, and what its displacement is measured from."""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.filter import (
    Filter,
    Filtering,
    bias_variance_m2,
    copy_filter,
    start_filter,
    step_filter,
)
from groundshift.engine.estimators.fixing import Fix, Fixing, clear_fix, fix_ambiguities
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.slots import SLOTS
from groundshift.engine.solutions import Flag
from groundshift.models.vectors import add, as_vector, norm
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Record, Triple

_KNOWN_VARIANCE_M2: Final = 0.005**2  # as good as TPP's anchor; looser would need to converge
_WEAR_S: Final = 3600.0  # by then few of the first ambiguities are left
_EASE_S: Final = 20.0  # a fix enters as no step, and is in before the next is tried
_CATCH_UP_S: Final = 600.0  # a change of filter is let in far more slowly than the ground moves
_ASSUMED_S: Final = 3 * 3600.0  # so long, the audit's doubt after a gap is PPP's too
_SETTLED_FLOORS: Final = 2.0  # of what the products allow: more calls PPP good sooner, and worse
_CONVERGING: Final = int(Flag.CONVERGING)
_FIXED: Final = int(Flag.AMBIGUITIES_FIXED)
_FLOAT: Final = int(Flag.AMBIGUITIES_FLOAT)


class Ppp(Record):
    known_start: bool
    eased_m: Triple  # as much of the fix as has been let in
    lag_m: Triple  # what a change of filter would have stepped by, still to be let in
    assumed_ns: int  # when it last went on from where it was
    restarted_ns: int  # the same, or when it took over a filter that is still converging
    missed_m: Triple  # how far the audit has moved the other series since
    fix: Fix
    filter: Filter


class PppPosition(Record):
    """Scratch: this epoch's result."""

    displacement_m: Triple  # NaN without PPP
    zero_m: Triple
    variance_m2: Triple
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
def ppp_position_m(ppp: Ppp) -> Vector:
    """Of the antenna, from the site."""
    return add(add(as_vector(ppp.filter.state), as_vector(ppp.eased_m)), as_vector(ppp.lag_m))


@kernel
def note_audit(ppp: Ppp, shift_m: Vector) -> float:
    """Returns how far the audit has taken the other series from where PPP went on."""
    for axis in range(3):
        ppp.missed_m[axis] += shift_m[axis] if ppp.assumed_ns else 0.0
    return norm(as_vector(ppp.missed_m))


@kernel
def take_over_filter(ppp: Ppp, original: Filter, motion_m: Floats, smoothly: bool) -> None:
    before_m = add(ppp_position_m(ppp), as_vector(motion_m))
    copy_filter(ppp.filter, original)
    _forget_fix(ppp)
    ppp.known_start, ppp.fix.tried_ns, ppp.assumed_ns = False, 0, 0
    ppp.restarted_ns = original.time_ns
    for axis in range(3):
        ppp.lag_m[axis] = before_m[axis] - original.state[axis] if smoothly else 0.0
        ppp.missed_m[axis] = 0.0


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
        ppp.known_start, ppp.assumed_ns, ppp.restarted_ns = known, time_ns, time_ns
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
def ease_ppp(ppp: Ppp, step_s: float) -> None:
    ease, kept = 1.0 - math.exp(-step_s / _EASE_S), math.exp(-step_s / _CATCH_UP_S)
    for axis in range(3):
        ppp.eased_m[axis] += ease * (ppp.fix.shift_m[axis] - ppp.eased_m[axis])
        ppp.lag_m[axis] *= kept


@kernel
def worn_share(ppp: Ppp) -> float:
    """A known start wears off, and leaves what the products get wrong on all satellites alike."""
    return 1.0 - math.exp((ppp.filter.start_ns - ppp.filter.time_ns) * 1e-9 / _WEAR_S)


@kernel
def measure_ppp(
    position: PppPosition,
    ppp: Ppp,
    zero_m: Vector,
    share: float,
    zero_m2: Vector,
    doubt_m2: Floats,
    noise: Noise,
) -> None:
    """From a zero of variance `zero_m2`, which has all but `share` of PPP's own error too."""
    own, fix, antenna_m = ppp.filter, ppp.fix, ppp_position_m(ppp)
    worn = worn_share(ppp)
    assumed = math.exp((ppp.restarted_ns - own.time_ns) * 1e-9 / _ASSUMED_S)
    horizontal_m2 = 0.0
    for axis in range(3):
        position.displacement_m[axis], position.zero_m[axis] = (
            antenna_m[axis] - zero_m[axis],
            zero_m[axis],
        )
        variance_m2 = own.covariance[axis, axis] * fix.variance_share[axis]
        variance_m2 += (fix.shift_m[axis] - ppp.eased_m[axis]) ** 2
        variance_m2 += bias_variance_m2(noise, axis) * worn**2
        horizontal_m2 += variance_m2 if axis < 2 else 0.0
        variance_m2 += ppp.lag_m[axis] ** 2 + doubt_m2[axis] * assumed**2
        position.variance_m2[axis] = share * variance_m2 + zero_m2[axis]
    position.flags = _FIXED if fix.fixed else _FLOAT
    if not ppp.known_start and horizontal_m2 > (_SETTLED_FLOORS * noise.position_floor_m) ** 2:
        position.flags |= _CONVERGING
