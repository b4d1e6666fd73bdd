"""A station's epochs in time: their rate, and those that come late."""

from typing import Final

from groundshift_streams.jit import kernel
from groundshift_streams.records import Durable, Int32, Record

_REWIND_EPOCHS: Final = 3  # one or two old epochs are a caster's repeat
_LONGEST_BACKLOG_S: Final = 660.0  # casters resend up to ten minutes after a reconnection


class Timing(Record):
    seen_ns: Durable[int]
    solved_ns: Durable[int]
    interval_s: Durable[float]
    seen_step_s: float  # between the last two epochs seen
    late_epochs: Int32  # in a row
    rewound: bool  # its time has gone back for good, as when a replay starts again
    epochs: Durable[int]
    solutions: Durable[int]
    late: Durable[int]


@kernel
def note_epoch(timing: Timing, time_ns: int) -> bool:
    """Learn the station's rate. False for an epoch that is not newer than the last solved."""
    timing.epochs += 1
    if time_ns <= timing.solved_ns:
        timing.late += 1
        timing.late_epochs += 1
        behind_s = (timing.solved_ns - time_ns) * 1e-9
        timing.rewound = timing.late_epochs >= _REWIND_EPOCHS and behind_s > _LONGEST_BACKLOG_S
        return False
    step_s = (time_ns - timing.seen_ns) * 1e-9
    repeated = abs(step_s - timing.seen_step_s) < 0.1 * step_s
    if timing.seen_ns and step_s > 0.0 and (repeated or timing.interval_s == 0.0):
        timing.interval_s = step_s
    timing.seen_ns, timing.seen_step_s, timing.late_epochs = time_ns, step_s, 0
    return True


@kernel
def since_solved_s(timing: Timing) -> float:
    return (timing.seen_ns - timing.solved_ns) * 1e-9 if timing.solved_ns else 1.0


@kernel
def follows_regularly(timing: Timing) -> bool:
    """Whether at most one epoch is missing. The first few have not shown their rate yet."""
    usual_s = max(timing.interval_s, timing.seen_step_s * (timing.solutions < 3))
    return since_solved_s(timing) < 2.5 * usual_s


@kernel
def note_solution(timing: Timing) -> None:
    timing.solved_ns = timing.seen_ns
    timing.solutions += 1
