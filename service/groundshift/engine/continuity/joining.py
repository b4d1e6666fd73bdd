"""Ties an epoch to the last solved one: the order in which this stage's parts run."""

from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.easing import CorrectionSteps, Trust, release_corrections
from groundshift.engine.continuity.increments import Increments, form_increments, weigh_increments
from groundshift.engine.continuity.link import Link, worth_waiting
from groundshift.engine.continuity.relinking import Relinking, relink
from groundshift.engine.continuity.screening import Screening, notice_clock_jump, screen
from groundshift.engine.continuity.timing import Timing
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.slots import SLOTS
from groundshift.engine.solutions import Flag
from groundshift_streams.jit import Vector, kernel
from groundshift_streams.records import Record, Records

_LONGEST_LINK_S: Final = 900.0  # beyond this, products' errors hide a slip of one cycle
_LINK_REPAIRED: Final = int(Flag.LINK_REPAIRED)


class Joining(Record):
    """Scratch of this stage's parts."""

    joined: bool
    increments: Increments
    steps: CorrectionSteps
    screening: Screening
    relinking: Relinking


@kernel
def join_epoch(
    joining: Joining,
    arcs: Arcs,
    link: Link,
    trust: Trust,
    timing: Timing,
    tracking: Tracking,
    residuals: Residuals,
    noise: Records[Noise],
    antenna_m: Vector,
) -> bool:
    """Mark the arcs that carry on. False to wait for a later epoch that more of them may reach."""
    increments = joining.increments
    form_increments(increments, arcs, tracking, residuals, antenna_m)
    release_corrections(increments, arcs, trust, joining.steps, tracking, residuals, timing.seen_ns)
    weigh_increments(increments, arcs, noise, residuals.grade)
    near = increments.step_s <= _LONGEST_LINK_S
    joining.joined = near and screen(increments, arcs, joining.screening, tracking)
    if joining.joined:
        notice_clock_jump(increments, arcs, joining.screening, tracking, residuals)
    elif near and relink(increments, joining.relinking, arcs, tracking, residuals):
        joining.joined = True
        link.repaired += 1
        increments.flags |= _LINK_REPAIRED
    elif timing.solved_ns and worth_waiting(link, timing.interval_s):
        return False
    link.unlinked_epochs = 0
    for slot in range(0 if joining.joined else SLOTS):
        increments.linked[slot] = False
    return True
