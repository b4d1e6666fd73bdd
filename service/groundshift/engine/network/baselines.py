"""How wrong each baseline is: a reference's position error, less the station's own.

Either passes for a drift (equation 6), and an unknown antenna alone is worth a decimetre. Part of
that drift fits no motion, so it gives the error whatever the ground does.
"""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.least_squares import invert, solve
from groundshift.engine.adjustment.noise import Noise, wander_variance_m2
from groundshift.engine.network.board import DEPTH_S, Posts
from groundshift.engine.network.estimate import (
    REFERENCES,
    USER,
    Changes,
    Reference,
    variance_factor,
)
from groundshift.engine.network.sharing import StationEpoch
from groundshift.engine.slots import SLOTS
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.jit import Array, Floats, kernel
from groundshift_streams.records import Record, Records

EVERY_S: Final = 30  # the lines of sight turn too little in less to be worth the cost
# With both positions configured, and with either estimated, which keeps changing.
_PRIOR_SIGMAS_M: Final = (0.15, 0.7)
_MEMORIES_S: Final = (12 * 3600.0, 3600.0)  # likewise
_CAUTION: Final = (
    8.0  # in variance: two stations' air, and multipath that the model takes for white
)
_FAULT_M: Final = 0.04  # in one span: an error of ten metres makes less, and a slip more
_FREE_M2: Final = 1.0  # each system's clock


class Baselines(Record):
    turn_s: Annotated[Floats, SLOTS, 3]  # of each line of sight, per second
    direction: Annotated[Array, "f4", SLOTS, 3]  # at the last epoch
    normal: Annotated[Floats, REFERENCES, 3, 3]
    right_m: Annotated[Floats, REFERENCES, 3]
    error_m: Annotated[Floats, REFERENCES, 3]


class Regression(Record):
    """Scratch."""

    left: Annotated[Floats, 4, SLOTS]  # what no motion fits: of three turns, and of the changes
    inverse: Annotated[Floats, 4, 4]


@kernel
def note_turns(baselines: Baselines, epoch: StationEpoch, own_m: Floats, step_s: float) -> None:
    for slot in range(SLOTS):
        for axis in range(3):
            turn = float(epoch.direction[slot, axis]) - baselines.direction[slot, axis]
            baselines.turn_s[slot, axis] = (
                turn / step_s if step_s and math.isfinite(own_m[slot]) else 0.0
            )
            baselines.direction[slot, axis] = epoch.direction[slot, axis]


@kernel
def forget_baseline(baselines: Baselines, voter: int) -> None:
    for row in range(3):
        baselines.right_m[voter, row] = baselines.error_m[voter, row] = 0.0
        for column in range(3):
            baselines.normal[voter, row, column] = 0.0


@kernel
def mend_changes(changes: Changes, baselines: Baselines, span_s: float) -> None:
    """Give each reference's changes the station's own position error in place of its own."""
    for voter in range(REFERENCES):
        error_m = baselines.error_m[voter]
        for slot in range(SLOTS if changes.weight[voter] else 0):
            turn_s = baselines.turn_s[slot]
            rate_m_s = turn_s[0] * error_m[0] + turn_s[1] * error_m[1] + turn_s[2] * error_m[2]
            changes.change_m[voter, slot] += rate_m_s * span_s


@kernel
def _leave_motion_out(
    regression: Regression,
    changes: Changes,
    baselines: Baselines,
    voter: int,
    epoch: StationEpoch,
    noise: Noise,
    span_s: float,
) -> bool:
    fit, geometry = changes.fit, changes.geometry
    for slot in range(SLOTS):
        apart_m = changes.change_m[voter, slot] - changes.change_m[USER, slot]
        fit.used[slot] = math.isfinite(apart_m) and baselines.turn_s[slot, 2] != 0.0
        if fit.used[slot]:
            geometry.system[slot] = epoch.share.satellite[slot] // SYSTEM_SIZE
            for axis in range(3):
                geometry.direction[slot, axis] = epoch.direction[slot, axis]
            fit.weight[slot] = 1.0 / wander_variance_m2(
                noise, geometry.system[slot], geometry.direction[slot, 2], span_s
            )
    for row in range(4):
        for slot in range(SLOTS):
            apart_m = changes.change_m[voter, slot] - changes.change_m[USER, slot]
            fit.value_m[slot] = (
                apart_m if row == 3 else -baselines.turn_s[slot, min(row, 2)] * span_s
            )
        if not solve(fit, geometry, _FREE_M2):
            return False
        for slot in range(SLOTS):
            if row == 3 and fit.used[slot] and abs(fit.residual_m[slot]) > _FAULT_M:
                return False
            regression.left[row, slot] = (
                fit.residual_m[slot] * math.sqrt(fit.weight[slot]) if fit.used[slot] else 0.0
            )
    return True


@kernel
def learn_baselines(
    baselines: Baselines,
    regression: Regression,
    changes: Changes,
    references: Records[Reference],
    board: Records[Posts],
    epoch: StationEpoch,
    noise: Noise,
    second: int,
    span_s: float,
) -> None:
    """From `changes` as they were gathered, over the span that ends at this second."""
    for voter in range(REFERENCES if changes.weight[USER] else 0):
        if not (
            changes.weight[voter]
            and _leave_motion_out(regression, changes, baselines, voter, epoch, noise, span_s)
        ):
            continue
        reference, left, inverse = references[voter], regression.left, regression.inverse
        rough = (
            0 if epoch.share.known and board[reference.place].shares[second % DEPTH_S].known else 1
        )
        kept, weight = (
            1.0 - span_s / _MEMORIES_S[rough],
            1.0 / (_CAUTION * variance_factor(reference.distance_m)),
        )
        normal, right_m = baselines.normal[voter], baselines.right_m[voter]
        for row in range(3):
            for column in range(4):
                total = 0.0
                for slot in range(SLOTS):
                    total += weight * left[row, slot] * left[column, slot]
                if column == 3:
                    right_m[row] = kept * right_m[row] + total
                    inverse[row, 3] = inverse[3, row] = 0.0
                else:
                    inverse[row, column] = normal[row, column] = kept * normal[row, column] + total
            inverse[row, row] += _PRIOR_SIGMAS_M[rough] ** -2
        inverse[3, 3] = 1.0
        for row in range(3 if invert(inverse) else 0):
            baselines.error_m[voter, row] = (
                inverse[row, 0] * right_m[0]
                + inverse[row, 1] * right_m[1]
                + inverse[row, 2] * right_m[2]
            )
