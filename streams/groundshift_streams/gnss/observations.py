"""Observations, as flat arrays that serve many stations and epochs at once."""

from dataclasses import dataclass
from typing import Annotated, Final

from groundshift_streams.jit import Array
from groundshift_streams.records import Byte, Float32, Int32, Record

LOST_LOCK: Final = 1  # the format says outright that lock was lost (RINEX LLI bit 0)
HALF_CYCLE: Final = 2  # polarity unresolved (RINEX LLI bit 1)


# One signal of one satellite. Whatever is missing or invalid is NaN.
class Observation(Record):
    code_m: float
    phase_m: float  # cycles times wavelength
    rate_m_s: Float32  # phase-range rate, as sent
    cn0_dbhz: Float32
    lock_s: Float32  # the least time in lock that the indicator vouches for
    satellite: Annotated[int, "i2"]
    signal: Byte
    flags: Byte
    glonass_channel: Annotated[int, "i1"]  # -7 to 6, or UNKNOWN_CHANNEL


OBSERVATION: Final = Observation.dtype


# One station at one instant: rows `first` to `first + count` of the observations, in any order,
# with each satellite and signal at most once.
class Epoch(Record):
    time_ns: int
    stream: Int32
    first: Int32
    count: Int32


EPOCH: Final = Epoch.dtype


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
