"""A station's epochs in time: their rate, and those that come late."""

from typing import Final

from groundshift_streams.jit import kernel
from groundshift_streams.records import Durable, Int32, Record

# Old epochs in a row, and the time that they span, before they count as a stream that has begun
# again. Fewer would follow a replay sooner, and take a caster's repeat for one.
_REWIND_EPOCHS: Final = 20
_REWIND_SPAN_S: Final = 30.0  # likewise
_LONGEST_BACKLOG_S: Final = 660.0  # casters resend up to ten minutes after a reconnection


class Timing(Record):
    seen_ns: Durable[int]
    solved_ns: Durable[int]
    started_ns: Durable[int]  # the series' first solution
    floor_ns: Durable[int]  # the last solution of the series before, at another antenna
    left_ns: int  # the last solution of a series that was left when time went back
    interval_s: Durable[float]
    seen_step_s: float  # between the last two epochs seen
    late_epochs: Int32  # in a row
    late_since_ns: int  # the oldest of them
    rewound: bool  # the epoch is for another series: time has gone back, or has passed `left_ns`
    epochs: Durable[int]
    solutions: Durable[int]
    late: Durable[int]


@kernel
def note_epoch(timing: Timing, time_ns: int) -> bool:
    """Learn the station's rate. False for an epoch that is not newer than the last solved."""
    timing.epochs += 1
    timing.rewound = 0 < timing.left_ns < time_ns
    if timing.rewound:
        return False
    newest_ns = max(timing.solved_ns, timing.floor_ns)
    if time_ns <= newest_ns:
        if not timing.late_epochs or time_ns < timing.late_since_ns:
            timing.late_since_ns = time_ns
        timing.late += 1
        timing.late_epochs += 1
        timing.rewound = (
            timing.late_epochs >= _REWIND_EPOCHS
            and (time_ns - timing.late_since_ns) * 1e-9 >= _REWIND_SPAN_S
            and (newest_ns - timing.late_since_ns) * 1e-9 > _LONGEST_BACKLOG_S
        )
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
    if not timing.solved_ns:
        timing.started_ns = timing.seen_ns
    timing.solved_ns = timing.seen_ns
    timing.solutions += 1
