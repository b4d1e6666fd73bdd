"""Ocean tide loading: a BLQ entry's 11 tides, spread over the minor ones as HARDISP does.

IERS Conventions (2010), section 7.1.2.
"""

import math
from typing import Final

import numpy as np
import pyhardisp

from groundshift.models.vectors import add_scaled, as_vector
from groundshift_streams.gnss.products import OceanLoading
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Record, Vector, kernel

_TIDES: Final = 80  # the station's largest of HARDISP's 342
_EPOCH_YEAR: Final = 2020
_EPOCH_NS: Final = (14_605 * DAY_S + 18) * SECOND_NS  # the start of that year in UTC

# Amplitudes are east, north, up. All zeros is a station without loading.
LOADING: Final = np.dtype(
    [
        ("count", "i8"),
        ("frequency_rad_s", "f8", _TIDES),
        ("cosine_m", "f4", (_TIDES, 3)),
        ("sine_m", "f4", (_TIDES, 3)),
    ]
)


def pack_loading(loading: OceanLoading) -> np.void:
    pyhardisp.calculate_tidal_arguments(_EPOCH_YEAR, 1)
    phasors = []
    for row, sign in ((1, -1.0), (2, -1.0), (0, 1.0)):  # BLQ rows are up, west, south
        amplitudes_m, cycles_per_day, phases_deg = pyhardisp.admittance(
            loading.amplitudes_m[row], pyhardisp.HardispComputer.IDT, -loading.phases_deg[row]
        )
        phasors.append(sign * amplitudes_m * np.exp(1j * np.radians(phases_deg)))
    phasors_m = np.column_stack(phasors)
    largest = np.argsort(-np.linalg.norm(phasors_m, axis=1))[:_TIDES]
    record: np.void = np.zeros(1, LOADING)[0]
    record["count"] = _TIDES
    record["frequency_rad_s"] = 2.0 * math.pi * cycles_per_day[largest] / DAY_S
    record["cosine_m"] = phasors_m[largest].real
    record["sine_m"] = -phasors_m[largest].imag
    return record


@kernel
def ocean_loading_m(record: Record, time_ns: int) -> Vector:
    """East, north and up."""
    since_s = (time_ns - _EPOCH_NS) / SECOND_NS
    total_m = (0.0, 0.0, 0.0)
    for tide in range(record.count):
        angle_rad = record.frequency_rad_s[tide] * since_s
        total_m = add_scaled(total_m, as_vector(record.cosine_m[tide]), math.cos(angle_rad))
        total_m = add_scaled(total_m, as_vector(record.sine_m[tide]), math.sin(angle_rad))
    return total_m
