"""Which epoch an observation message belongs to, and when that epoch is complete.

A tag one interval after the last epoch is believed. Any other new tag goes on trial, with its
data, until a second system or the next epoch bears it out. So no single message moves the clock
far, and no epoch is lost to a true jump.
"""

from typing import Final

from groundshift_streams.gnss.satellites import BEIDOU, GLONASS, SYSTEM_COUNT
from groundshift_streams.jit import Array, Record, kernel
from groundshift_streams.rtcm.drafts import Output, begin, close
from groundshift_streams.rtcm.state import NEVER, OPEN, TRIAL
from groundshift_streams.rtcm.tags import (
    WEEK_MS,
    agrees_with_chain,
    on_glonass_weekday_ms,
    tag_time_ms,
)

NOWHERE: Final = -1

_SHORT_GAP_MS: Final = 30_000  # two systems suffice to bear out a step up to this
_LATE_MS: Final = 60_000  # up to this far back a tag is a repeat; beyond, perhaps a restart
_LONGEST_INTERVAL_MS: Final = 300_000


@kernel
def _advance(stream: Record, time_ms: int) -> None:
    if stream.clock_ms != NEVER:
        step_ms = time_ms - stream.clock_ms
        if 0 < step_ms <= _LONGEST_INTERVAL_MS:
            stream.interval_ms = min(step_ms, stream.step_ms)  # one gap is no change of rate
            stream.step_ms = step_ms
        else:
            stream.time_jumps += 1
    stream.clock_ms = stream.reference_ms = time_ms
    stream.closed_by_bit = False


@kernel
def force_closed(stream: Record, handle: int, drafts: Array, rows: Array, output: Output) -> None:
    """Close the open epoch without its last message, and stop expecting what it lacks."""
    draft = drafts[OPEN]
    if draft.time_ms == NEVER:
        return
    for system in range(SYSTEM_COUNT):
        stream.awaited_rank[system] = min(stream.awaited_rank[system], draft.rank[system])
    close(stream, handle, draft, rows[OPEN], output)


@kernel
def close_on_bit(stream: Record, handle: int, drafts: Array, rows: Array, output: Output) -> None:
    """Close the open epoch, unless this stream is known to send more after a clear bit."""
    draft = drafts[OPEN]
    for system in range(SYSTEM_COUNT):
        if draft.rank[system] < stream.awaited_rank[system]:
            return
    close(stream, handle, draft, rows[OPEN], output)
    stream.closed_by_bit = True


@kernel
def dismiss_trial(stream: Record, drafts: Array) -> None:
    trial = drafts[TRIAL]
    if trial.time_ms != NEVER:
        stream.bad_tags += trial.messages
        trial.time_ms = NEVER
        trial.count = 0


@kernel
def accept_trial(stream: Record, handle: int, drafts: Array, rows: Array, output: Output) -> None:
    """Make the epoch on trial the open one."""
    force_closed(stream, handle, drafts, rows, output)
    _advance(stream, drafts[TRIAL].time_ms)
    for index in range(drafts[TRIAL].count):
        rows[OPEN, index] = rows[TRIAL, index]
    drafts[OPEN] = drafts[TRIAL]
    drafts[TRIAL].time_ms = NEVER
    drafts[TRIAL].count = 0


@kernel
def trial_is_near(stream: Record, drafts: Array) -> bool:
    """Whether the epoch on trial is the stream's first, or follows a short gap."""
    time_ms: int = drafts[TRIAL].time_ms
    if time_ms == NEVER or stream.clock_ms == NEVER:
        return time_ms != NEVER
    return bool(0 < time_ms - stream.clock_ms <= _SHORT_GAP_MS + stream.interval_ms)


@kernel
def _is_next(stream: Record, trial: Record, system: int, time_ms: int) -> bool:
    if stream.clock_ms != NEVER:
        return bool(0 < time_ms - stream.clock_ms <= stream.interval_ms * 3 // 2)
    # A close reference bears out a first tag, unless that may be off by leap seconds.
    if system in (GLONASS, BEIDOU) or trial.time_ms != NEVER:
        return False
    return bool(abs(time_ms - stream.reference_ms) <= _SHORT_GAP_MS)


@kernel
def _believed_time_ms(stream: Record, system: int, tag: int, leaps_ms: Array) -> int:
    """A tag's time after any repair, or NEVER."""
    near_ms = stream.reference_ms
    if system == GLONASS and stream.clock_ms != NEVER:
        near_ms = stream.clock_ms
    time_ms = tag_time_ms(stream, system, tag, near_ms, leaps_ms)
    if time_ms == NEVER:
        return NEVER
    if not agrees_with_chain(stream, system, time_ms):
        return NEVER
    if stream.skew_ms[system] or (system == BEIDOU and tag > WEEK_MS):
        stream.repaired_tags += 1
    return tag_time_ms(stream, system, tag, near_ms, leaps_ms)  # the skew may have changed


@kernel
def choose_draft(
    stream: Record,
    handle: int,
    message: Record,
    tag: int,
    leaps_ms: Array,
    drafts: Array,
    rows: Array,
    output: Output,
) -> int:
    """OPEN, TRIAL or NOWHERE for a message, after closing the epochs that it shows to be over."""
    system = message.system
    draft, trial = drafts[OPEN], drafts[TRIAL]
    time_ms = _believed_time_ms(stream, system, tag, leaps_ms)
    if time_ms == NEVER:
        stream.bad_tags += 1
        return NOWHERE
    if time_ms == draft.time_ms:
        return OPEN

    if not _is_next(stream, trial, system, time_ms):
        if stream.clock_ms != NEVER and 0 <= stream.clock_ms - time_ms <= _LATE_MS:
            if time_ms == stream.clock_ms and stream.closed_by_bit:
                stream.awaited_rank[system] = max(
                    stream.awaited_rank[system], message.rank * (message.rank > draft.rank[system])
                )
            stream.late += 1
            return NOWHERE

        step_ms = -1
        if trial.time_ms != NEVER:
            step_ms = tag_time_ms(stream, system, tag, trial.time_ms, leaps_ms) - trial.time_ms
        if step_ms == 0:
            if trial.rank[system] or not trial_is_near(stream, drafts):
                return TRIAL
            accept_trial(stream, handle, drafts, rows, output)
            return OPEN
        straddles_clock = trial.time_ms < stream.clock_ms < trial.time_ms + step_ms
        follows = 0 < step_ms <= _LONGEST_INTERVAL_MS and (trial.complete or trial.rank[system])
        if straddles_clock or not follows:
            dismiss_trial(stream, drafts)
            if system == GLONASS:
                time_ms = on_glonass_weekday_ms(stream, tag, time_ms)
            begin(trial, time_ms)
            return TRIAL
        time_ms = trial.time_ms + step_ms
        accept_trial(stream, handle, drafts, rows, output)

    dismiss_trial(stream, drafts)
    force_closed(stream, handle, drafts, rows, output)
    _advance(stream, time_ms)
    begin(draft, time_ms)
    return OPEN
