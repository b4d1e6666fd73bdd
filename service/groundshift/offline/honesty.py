"""Whether a still station's sigmas and qualities tell the truth: all its displacement is error."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.engine.solutions import SUSPECT_FLAGS, Flag
from groundshift_streams.jit import Array, Floats

SLACK_M: Final = 0.02  # an error this small misleads nobody, whatever its sigma


@dataclass(frozen=True, slots=True)
class Honesty:
    """Of one live series. Triples are east, north, up, over the good samples; NaN with none."""

    hours: float
    good_share: float  # PPP's convergence aside
    rms_m: Floats
    within_two_sigmas: Floats
    worst_sigmas: float  # the largest error, less SLACK_M, over its sigma
    sigma_over_error: Floats  # the median sigma over the RMS error


def measure_honesty(rows: Array) -> Honesty:
    hours = float(np.ptp(rows["time_ns"])) / 3.6e12 if len(rows) else 0.0
    settled = rows[rows["flags"] & Flag.CONVERGING == 0]
    good = settled[settled["flags"] & SUSPECT_FLAGS == 0]
    share = len(good) / len(settled) if len(settled) else np.nan
    if not len(good):
        unknown = np.full(3, np.nan)
        return Honesty(hours, share, unknown, unknown, np.nan, unknown)
    errors_m, sigmas_m = np.abs(good["displacement_m"]), good["sigma_m"]
    rms_m = np.sqrt(np.mean(errors_m**2, axis=0))
    with np.errstate(divide="ignore"):  # a lone sample is its own zero
        ratio = np.median(sigmas_m, axis=0) / rms_m
    worst = max(float(((errors_m - SLACK_M) / sigmas_m).max()), 0.0)
    return Honesty(hours, share, rms_m, np.mean(errors_m <= 2 * sigmas_m, axis=0), worst, ratio)
