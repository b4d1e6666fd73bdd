"""Why a sample is suspect, in plain words."""

from typing import Final

import numpy as np

from groundshift.engine.solutions import Flag, flag_names
from groundshift_streams.gnss.timescales import format_utc
from groundshift_streams.jit import Array

# One row for each flag that makes a sample suspect.
SUSPICIONS: Final = {
    Flag.LINK_LOST: "nothing ties them to the samples before, so motion in between is unknown",
    Flag.WEAK_GEOMETRY: "too few satellites to catch a fault, or too large an uncertainty",
    Flag.POOR_FIT: "the satellites disagree on how the antenna has moved",
    Flag.CONVERGING: "PPP has no known position to start from, and has not settled yet",
    Flag.POSITION_CONTRADICTED: "the configured position is tens of metres off, or more",
    Flag.ANTENNA_CHANGED: "the antenna was changed or moved, so the series has started anew",
    Flag.TIME_TAGS_WRONG: "the time tags are not when the receiver sampled; were they rounded?",
}


def why_suspect(flags: int) -> str | None:
    """Each suspect flag by its name, and what that means."""
    reasons = [
        f"{flag_names(flag)[0].replace('_', ' ')} ({words})"
        for flag, words in SUSPICIONS.items()
        if flags & flag
    ]
    return "; ".join(reasons) or None


def suspect_warnings(solutions: Array) -> list[str]:
    """For one series: how many samples have each suspect flag, and from when."""
    warnings = []
    for flag in SUSPICIONS:
        own = np.flatnonzero(solutions["flags"] & int(flag))
        if len(own):
            first = format_utc(int(solutions["time_ns"][own[0]]))
            warnings.append(
                f"{len(own)} of {len(solutions)} samples are suspect, the first at {first}: "
                f"{why_suspect(flag)}"
            )
    return warnings
