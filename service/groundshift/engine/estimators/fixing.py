"""Fixes PPP ambiguities to integers where the products give phase biases.

Between satellites of one system and signal pair, the wide lane is rounded from its running mean,
the narrow lane is searched, and a validated answer corrects the position. It never goes back into
the filter, so a wrong fix cannot confirm itself.
"""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.integers import (
    MOST,
    IntegerSearch,
    PerUnknown,
    SingleDifferences,
    fix_integers,
)
from groundshift.engine.adjustment.kalman import absorb
from groundshift.engine.continuity.arcs import Arc, Arcs
from groundshift.engine.estimators.filter import AMBIGUITIES, STATES, Filter, copy_filter
from groundshift.engine.residuals.modelling import Residual, Residuals, Tracking
from groundshift.engine.residuals.tracking import Track, ionosphere_free
from groundshift.engine.slots import SLOTS, SlotIntegers, SlotMarks
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.jit import Floats, kernel
from groundshift_streams.records import Record, Starts, Triple

_EVERY_NS: Final = 29_500_000_000  # a search costs many epochs' time, and the floats change slowly
# of averaging at the zenith, before code multipath lets a wide lane be rounded
_WIDE_LANE_S: Final = 150.0
_WIDE_LANE_CYCLES: Final = 0.25  # further from a whole number, the rounding is a guess
_BIAS_SIGMA_CYCLES: Final = 0.05  # what the products leave in a narrow lane
_INTEGER_SIGMA_M: Final = 0.007  # a fixed ambiguity still carries the products' error
# A position that is unsure by half a narrow lane lets a wrong set of integers fit as well as the
# right one, whatever the success rate says: the filter takes errors for white that are not.
_LARGEST_SIGMA_M: Final = 0.04
_LEAST_PAIRS: Final = 6  # twice the position's unknowns: fewer fit wrong integers too easily
# a wrong fix is a false decimetre, and a missed one costs a centimetre
_LEAST_SUCCESS: Final = 0.999
_LEAST_RATIO: Final = 3.0  # the customary threshold of the ratio test


class Fix(Record):
    tried_ns: int
    fixed: bool
    shift_m: Triple  # what integer ambiguities add to the position
    variance_share: Annotated[Triple, Starts(1.0)]  # and the share of its variance that they leave


class Fixing(Record):
    """Scratch."""

    unpaired: SlotMarks
    pivots: SlotIntegers
    offset_m: PerUnknown  # from a pair's filtered ambiguity to its narrow lane
    gain: Annotated[Floats, STATES]
    pairs: SingleDifferences
    search: IntegerSearch
    trial: Filter


@kernel
def clear_fix(fix: Fix) -> None:
    fix.fixed = False
    for axis in range(3):
        fix.shift_m[axis], fix.variance_share[axis] = 0.0, 1.0


@kernel
def _raw_minus_filtered_m(arc: Arc, track: Track, residual: Residual) -> float:
    """What turns the filter's ambiguity into that of the observation, with biases applied."""
    raw_m = ionosphere_free(track, residual.phase_m[0], residual.phase_m[1])
    return float(
        raw_m + residual.phase_bias_m - residual.correction_m - arc.phase_m - arc.pending_m
    )


@kernel
def _choose_pairs(
    fixing: Fixing, ppp: Filter, arcs: Arcs, tracking: Tracking, residuals: Residuals
) -> int:
    """Pairs whose wide lane is plain, best observed first."""
    differences, tracks = fixing.pairs, tracking.tracks
    for slot in range(SLOTS):
        residual = residuals.now[slot]
        fixing.unpaired[slot] = (
            ppp.tracked[slot]
            and residual.attitude_known
            and math.isfinite(residual.phase_bias_m)
            and arcs.of[slot].wide_lane_s >= _WIDE_LANE_S
        )
    pairs = pivots = 0
    while pairs < MOST:
        best, best_score = -1, 0.0
        for slot in range(SLOTS):
            score = arcs.of[slot].wide_lane_s * residuals.now[slot].direction[2]
            if fixing.unpaired[slot] and score > best_score:
                best, best_score = slot, score
        if best < 0:
            break
        fixing.unpaired[best] = False
        track, pivot = tracks[best], -1
        for index in range(pivots):
            other = tracks[fixing.pivots[index]]
            same = other.signals[0] == track.signals[0] and other.signals[1] == track.signals[1]
            if same and other.satellite // SYSTEM_SIZE == track.satellite // SYSTEM_SIZE:
                pivot = fixing.pivots[index]
        if pivot < 0:
            fixing.pivots[pivots] = best
            pivots += 1
            continue
        wide_cycles = arcs.of[best].wide_lane_cycles - arcs.of[pivot].wide_lane_cycles
        whole = math.floor(wide_cycles + 0.5)
        if abs(wide_cycles - whole) > _WIDE_LANE_CYCLES:
            continue
        high_hz, low_hz = track.frequency_hz[0], track.frequency_hz[1]
        offset_m = _raw_minus_filtered_m(arcs.of[best], track, residuals.now[best])
        offset_m -= _raw_minus_filtered_m(arcs.of[pivot], tracks[pivot], residuals.now[pivot])
        offset_m -= whole * LIGHT_SPEED_M_S * low_hz / (high_hz**2 - low_hz**2)
        differences.slot[pairs], differences.pivot[pairs] = AMBIGUITIES + best, AMBIGUITIES + pivot
        fixing.offset_m[pairs] = offset_m
        differences.wavelength_m[pairs] = LIGHT_SPEED_M_S / (high_hz + low_hz)
        pairs += 1
    return pairs


@kernel
def fix_ambiguities(
    fix: Fix,
    fixing: Fixing,
    ppp: Filter,
    arcs: Arcs,
    tracking: Tracking,
    residuals: Residuals,
    size: int,
) -> None:
    """Twice a minute, test the integers afresh; the lowest satellites may stay float."""
    if ppp.time_ns - fix.tried_ns < _EVERY_NS:
        return
    fix.tried_ns = ppp.time_ns
    clear_fix(fix)
    if ppp.covariance[0, 0] + ppp.covariance[1, 1] > _LARGEST_SIGMA_M**2:
        return
    pairs = _choose_pairs(fixing, ppp, arcs, tracking, residuals)
    differences, search = fixing.pairs, fixing.search
    state, covariance = ppp.state, ppp.covariance
    for row in range(pairs):
        slot, pivot = differences.slot[row], differences.pivot[row]
        ambiguity_m = state[slot] - state[pivot] + fixing.offset_m[row]
        search.floats[row] = ambiguity_m / differences.wavelength_m[row]
        for column in range(row + 1):
            other, other_pivot = differences.slot[column], differences.pivot[column]
            variance_m2 = covariance[slot, other] - covariance[slot, other_pivot]
            variance_m2 += covariance[pivot, other_pivot] - covariance[pivot, other]
            wavelengths_m2 = differences.wavelength_m[row] * differences.wavelength_m[column]
            shared = int(slot == other) + int(pivot == other_pivot)
            search.covariance[row, column] = (
                variance_m2 / wavelengths_m2 + shared * _BIAS_SIGMA_CYCLES**2
            )
    least = max(_LEAST_PAIRS, (pairs + 1) // 2)
    while pairs >= least and not fix_integers(search, pairs, _LEAST_SUCCESS, _LEAST_RATIO):
        pairs -= 1
    if pairs < least:
        return
    fix.fixed = True
    copy_filter(fixing.trial, ppp)
    state, covariance = fixing.trial.state, fixing.trial.covariance
    for row in range(pairs):
        slot, pivot = differences.slot[row], differences.pivot[row]
        for column in range(size):
            fixing.gain[column] = covariance[slot, column] - covariance[pivot, column]
        wanted_m = search.integers[row] * differences.wavelength_m[row] - fixing.offset_m[row]
        variance_m2 = fixing.gain[slot] - fixing.gain[pivot] + _INTEGER_SIGMA_M**2
        absorb(
            state, covariance, fixing.gain, size, wanted_m - state[slot] + state[pivot], variance_m2
        )
    for axis in range(3):
        fix.shift_m[axis] = state[axis] - ppp.state[axis]
        fix.variance_share[axis] = covariance[axis, axis] / ppp.covariance[axis, axis]
