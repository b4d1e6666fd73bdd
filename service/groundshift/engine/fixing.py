"""Fixes PPP ambiguities to integers where the products give phase biases.

Between satellites of one system and signal pair, the wide lane is rounded from its running mean,
the narrow lane is searched, and a validated answer corrects the position. It never goes back into
the filter, so a wrong fix cannot confirm itself.
"""

import math
from typing import Final

from groundshift.engine.integers import MOST, fix_integers
from groundshift.engine.kalman import absorb
from groundshift.engine.modelling import ionosphere_free
from groundshift.engine.records import AMBIGUITIES, SLOTS
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.jit import Array, Record, kernel

_EVERY_NS: Final = 29_500_000_000
_WIDE_LANE_S: Final = 150.0
_WIDE_LANE_CYCLES: Final = 0.25
_BIAS_SIGMA_CYCLES: Final = 0.05  # what the products leave in a narrow lane
_INTEGER_SIGMA_M: Final = 0.007
# A position that is unsure by half a narrow lane lets a wrong set of integers fit as well as the
# right one, whatever the success rate says: the filter takes errors for white that are not.
_LARGEST_SIGMA_M: Final = 0.04
_LEAST_PAIRS: Final = 6
_LEAST_SUCCESS: Final = 0.999
_LEAST_RATIO: Final = 3.0


@kernel
def _raw_minus_filtered_m(arc: Record, sight: Record) -> float:
    """What turns the filter's ambiguity into that of the observation, with biases applied."""
    raw_m = ionosphere_free(arc, sight.phase_m[0], sight.phase_m[1])
    return float(raw_m + sight.phase_bias_m - sight.correction_m - arc.phase_m - arc.pending_m)


@kernel
def _choose_pairs(
    ppp: Record, arcs: Array, sights: Array, lines: Record, lattice: Record, work: Record
) -> int:
    """Pairs whose wide lane is plain, best observed first."""
    for slot in range(SLOTS):
        sight = sights[slot]
        work.candidate[slot] = (
            ppp.tracked[slot]
            and sight.attitude_known
            and math.isfinite(sight.phase_bias_m)
            and arcs[slot].wide_lane_s >= _WIDE_LANE_S
        )
    pairs = pivots = 0
    while pairs < MOST:
        best, best_score = -1, 0.0
        for slot in range(SLOTS):
            score = arcs[slot].wide_lane_s * lines.direction[slot, 2]
            if work.candidate[slot] and score > best_score:
                best, best_score = slot, score
        if best < 0:
            break
        work.candidate[best] = False
        arc, pivot = arcs[best], -1
        for index in range(pivots):
            other = arcs[work.chosen[index]]
            same = other.signals[0] == arc.signals[0] and other.signals[1] == arc.signals[1]
            if same and lines.system[work.chosen[index]] == lines.system[best]:
                pivot = work.chosen[index]
        if pivot < 0:
            work.chosen[pivots] = best
            pivots += 1
            continue
        wide_cycles = arc.wide_lane_cycles - arcs[pivot].wide_lane_cycles
        whole = math.floor(wide_cycles + 0.5)
        if abs(wide_cycles - whole) > _WIDE_LANE_CYCLES:
            continue
        high_hz, low_hz = arc.frequency_hz[0], arc.frequency_hz[1]
        offset_m = _raw_minus_filtered_m(arc, sights[best])
        offset_m -= _raw_minus_filtered_m(arcs[pivot], sights[pivot])
        offset_m -= whole * LIGHT_SPEED_M_S * low_hz / (high_hz**2 - low_hz**2)
        lattice.slot[pairs], lattice.pivot[pairs] = AMBIGUITIES + best, AMBIGUITIES + pivot
        lattice.offset_m[pairs] = offset_m
        lattice.wavelength_m[pairs] = LIGHT_SPEED_M_S / (high_hz + low_hz)
        pairs += 1
    return pairs


@kernel
def fix_ambiguities(
    ppp: Record,
    arcs: Array,
    sights: Array,
    lines: Record,
    lattice: Record,
    trial: Array,
    size: int,
    work: Record,
) -> None:
    """Twice a minute, test the integers afresh; the lowest satellites may stay float."""
    if work.time_ns - ppp.fix_ns < _EVERY_NS:
        return
    ppp.fix_ns, ppp.fixed = work.time_ns, False
    for axis in range(3):
        ppp.fix_m[axis], ppp.fix_share[axis] = 0.0, 1.0
    if ppp.covariance[0, 0] + ppp.covariance[1, 1] > _LARGEST_SIGMA_M**2:
        return
    pairs = _choose_pairs(ppp, arcs, sights, lines, lattice, work)
    state, covariance = ppp.state, ppp.covariance
    for row in range(pairs):
        slot, pivot = lattice.slot[row], lattice.pivot[row]
        ambiguity_m = state[slot] - state[pivot] + lattice.offset_m[row]
        lattice.floats[row] = ambiguity_m / lattice.wavelength_m[row]
        for column in range(row + 1):
            other, other_pivot = lattice.slot[column], lattice.pivot[column]
            variance_m2 = covariance[slot, other] - covariance[slot, other_pivot]
            variance_m2 += covariance[pivot, other_pivot] - covariance[pivot, other]
            wavelengths_m2 = lattice.wavelength_m[row] * lattice.wavelength_m[column]
            shared = int(slot == other) + int(pivot == other_pivot)
            lattice.covariance[row, column] = (
                variance_m2 / wavelengths_m2 + shared * _BIAS_SIGMA_CYCLES**2
            )
    least = max(_LEAST_PAIRS, (pairs + 1) // 2)
    while pairs >= least and not fix_integers(lattice, pairs, _LEAST_SUCCESS, _LEAST_RATIO):
        pairs -= 1
    if pairs < least:
        return
    ppp.fixed = True
    trial[0] = ppp
    state, covariance = trial[0].state, trial[0].covariance
    for row in range(pairs):
        slot, pivot = lattice.slot[row], lattice.pivot[row]
        for column in range(size):
            work.gain[column] = covariance[slot, column] - covariance[pivot, column]
        wanted_m = lattice.integers[row] * lattice.wavelength_m[row] - lattice.offset_m[row]
        variance_m2 = work.gain[slot] - work.gain[pivot] + _INTEGER_SIGMA_M**2
        absorb(trial[0], work.gain, size, wanted_m - state[slot] + state[pivot], variance_m2)
    for axis in range(3):
        ppp.fix_m[axis] = state[axis] - ppp.state[axis]
        ppp.fix_share[axis] = covariance[axis, axis] / ppp.covariance[axis, axis]
