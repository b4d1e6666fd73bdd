"""Observations, as flat arrays that serve many stations and epochs at once."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift_streams.jit import Array

LOST_LOCK: Final = 1  # the format says outright that lock was lost (RINEX LLI bit 0)
HALF_CYCLE: Final = 2  # polarity unresolved (RINEX LLI bit 1)

# One signal of one satellite. Whatever is missing or invalid is NaN.
OBSERVATION: Final = np.dtype(
    [
        ("code_m", "f8"),
        ("phase_m", "f8"),  # cycles times wavelength
        ("rate_m_s", "f4"),  # phase-range rate, as sent
        ("cn0_dbhz", "f4"),
        ("lock_s", "f4"),  # the least time in lock that the indicator vouches for
        ("satellite", "i2"),
        ("signal", "u1"),
        ("flags", "u1"),
        ("glonass_channel", "i1"),  # -7 to 6, or UNKNOWN_CHANNEL
    ],
    align=True,
)

# One station at one instant: rows `first` to `first + count` of the observations, in any order,
# with each satellite and signal at most once.
EPOCH: Final = np.dtype(
    [("time_ns", "i8"), ("stream", "i4"), ("first", "i4"), ("count", "i4")], align=True
)


@dataclass(frozen=True, slots=True)
class EpochBatch:
    """Epochs of any streams; those of one stream are in the order in which they closed."""

    epochs: Array
    observations: Array

    def __len__(self) -> int:
        return len(self.epochs)

    def __getitem__(self, selection: slice | Array) -> "EpochBatch":
        return EpochBatch(self.epochs[selection], self.observations)

    def observations_of(self, index: int) -> Array:
        first = self.epochs["first"][index]
        return self.observations[first : first + self.epochs["count"][index]]
