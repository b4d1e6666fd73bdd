"""The analyst's input: at most one sample for each station and whole second of GPS time."""

from typing import Annotated, Final

import numpy as np

from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array
from groundshift_streams.records import Record, Triple

GOOD: Final = 0  # usable; the qualities are in order of severity
SUSPECT: Final = 1  # dropped, but later samples are sound
LINK_LOST: Final = 2  # motion during a gap is missing from all later samples
ANTENNA_CHANGED: Final = 3  # the series starts anew, and has nothing to do with its past

_TAG_TOLERANCE_NS: Final = 20_000_000  # receivers tag a few milliseconds off the second


class SampleRow(Record):
    time_ns: int
    displacement_m: Triple
    velocity_m_s: Annotated[Array, "f4", 3]  # NaN where there is none
    sigma_m: Annotated[float, "f4"]  # horizontal; 0 or NaN where there is none
    station: Annotated[int, "i4"]  # its number in the network
    quality: Annotated[int, "u1"]
    new_orbits: bool  # other corrections from here on, which may step the series


SAMPLE: Final = SampleRow.dtype


def seconds_of(samples: Array) -> Array:
    """The first whole second by which each sample exists."""
    seconds: Array = -((_TAG_TOLERANCE_NS - samples["time_ns"]) // SECOND_NS)
    return seconds


def whole_seconds_of(samples: Array) -> Array:
    """The last whole second that each sample completes."""
    seconds: Array = (samples["time_ns"] + _TAG_TOLERANCE_NS) // SECOND_NS
    return seconds


def one_per_second(samples: Array) -> Array:
    """Keep each station's last sample of each second, with the second's mean velocity.

    The magnitude laws were fitted to such 1 Hz series. The result is in order of time.
    """
    seconds = seconds_of(samples)
    order = np.lexsort((samples["time_ns"], samples["station"], seconds))
    samples, seconds = samples[order], seconds[order]
    changes = (seconds[1:] != seconds[:-1]) | (samples["station"][1:] != samples["station"][:-1])
    if changes.all():
        return samples
    starts = np.flatnonzero(np.append(True, changes))
    ends = np.append(starts[1:], len(samples))
    kept: Array = samples[ends - 1]
    kept["velocity_m_s"] = (
        np.add.reduceat(samples["velocity_m_s"], starts) / (ends - starts)[:, None]
    )
    worst = np.maximum.reduceat(samples["quality"], starts)
    kept["quality"] = np.where(worst >= LINK_LOST, worst, kept["quality"])
    kept["new_orbits"] = np.logical_or.reduceat(samples["new_orbits"], starts)
    return kept
