"""What the decoder's kernels remember and return. Times are GPS milliseconds."""

from typing import Final

import numpy as np

from groundshift_streams.gnss.satellites import SYSTEM_COUNT, SYSTEM_SIZE
from groundshift_streams.rtcm.framing import MAX_FRAME_BYTES
from groundshift_streams.rtcm.message_types import COUNTED_TYPES, DESCRIPTION_TYPES

NEVER: Final = -(2**62)
MAX_EPOCH_SIGNALS: Final = 640

COUNTERS: Final = (
    "bytes",
    "valid_frames",
    "crc_failures",
    "skipped_bytes",
    "unknown",
    "rejected",
    "incomplete",
    "bad_tags",
    "repaired_tags",
    "late",
    "epochs",
    "no_channel",
    "excess_signals",
    "time_jumps",
    "unknown_signals",
)

STREAM: Final = np.dtype(
    [
        *((name, "i8") for name in COUNTERS),
        ("held_count", "i8"),
        ("frame_end", "i8"),  # bytes of the stream up to the end of the frame in hand
        ("reference_ms", "i8"),  # tags are placed in the week around it
        ("clock_ms", "i8"),  # the newest accepted epoch, or NEVER
        ("step_ms", "i8"),  # from the epoch before it
        ("interval_ms", "i8"),
        ("hint_ms", "i8"),
        ("hint_votes", "i8"),
        # A chain is a run of messages that ends in a clear multiple-message bit.
        ("has_chains", "i8"),
        ("chain_ms", "i8"),  # the tag of its last message on GPS time, or NEVER
        ("chain_systems", "i8"),  # a bit for GLONASS and BeiDou once they have been in it
        ("early_ms", "i8", SYSTEM_COUNT),  # tags that came before any such message
        ("skew_ms", "i8", SYSTEM_COUNT),  # the sender's error in converting to a system's time
        ("proposed_skew_ms", "i8", SYSTEM_COUNT),
        ("skew_votes", "i8", SYSTEM_COUNT),
        ("unknown_places", "i8", SYSTEM_COUNT),  # a bit for each unknown place in the signal mask
        ("news_only", "i8"),
        ("description_crcs", "i8", len(DESCRIPTION_TYPES)),  # of the last frame of each type
        ("closed_by_bit", "i8"),
        ("awaited_rank", "i1", SYSTEM_COUNT),  # what has come after a clear bit before
        ("channels", "i1", SYSTEM_SIZE),
        ("frames", "i8", len(COUNTED_TYPES)),
        ("legacy_cycles", "f4", 4 * SYSTEM_SIZE),  # last phase less code, by satellite and band
        ("held", "u1", MAX_FRAME_BYTES),
    ],
    align=True,
)

# An epoch being put together. Each stream has two: the open one, and one on trial, whose tag
# nothing has confirmed yet.
OPEN: Final = 0
TRIAL: Final = 1
DRAFT: Final = np.dtype(
    [
        ("time_ms", "i8"),  # NEVER when not in use
        ("count", "i8"),
        ("messages", "i8"),
        ("complete", "i8"),  # a clear multiple-message bit has come
        ("end", "i8"),  # `frame_end` of its last message
        ("satellites", "i8", SYSTEM_COUNT),  # a bit for each that earlier messages brought
        ("rank", "i1", SYSTEM_COUNT),
    ],
    align=True,
)

# Columns of the table of frames that are handed on.
FRAME_COLUMNS: Final = 7  # stream, epochs before, type, payload start and end, reference, frame end

# How much of each output array is filled.
EPOCHS: Final = 0
ROWS: Final = 1
FRAMES: Final = 2
PAYLOAD_BYTES: Final = 3
