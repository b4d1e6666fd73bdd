"""Ocean tide loading: a BLQ entry's 11 tides, spread over the minor ones as HARDISP does.

IERS Conventions (2010), section 7.1.2.
"""

import math
from typing import Annotated, Final

import numpy as np
import pyhardisp
from pyhardisp.core import IDD, TAMP

from groundshift.models.vectors import add_scaled, as_vector
from groundshift_streams.gnss.products import OceanLoading
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Record

_TIDES: Final = 128  # the station's largest of HARDISP's 342
_EPOCH_YEAR: Final = 2020
_EPOCH_NS: Final = (14_605 * DAY_S + 18) * SECOND_NS  # the start of that year in UTC


# Amplitudes are east, north, up. All zeros is a station without loading.
class Loading(Record):
    count: int
    frequency_rad_s: Annotated[Floats, _TIDES]
    cosine_m: Annotated[Array, "f4", _TIDES, 3]
    sine_m: Annotated[Array, "f4", _TIDES, 3]


LOADING: Final = Loading.dtype


def _spread(known_cpd: Floats, admittances: Array, wanted_cpd: Floats) -> Array:
    """Within one species of tide: a spline with parabolic ends, and level beyond them."""
    from scipy.interpolate import CubicSpline, make_interp_spline  # slow to import

    order = np.argsort(known_cpd)
    knots, values = known_cpd[order], admittances[order]
    if len(knots) < 4:
        spline = make_interp_spline(knots, values, k=1)
    else:
        first = CubicSpline(knots[:3], values[:3])(knots[0], 1)
        last = CubicSpline(knots[-3:], values[-3:])(knots[-1], 1)
        spline = CubicSpline(knots, values, bc_type=((1, first), (1, last)))
    return np.asarray(spline(np.clip(wanted_cpd, knots[0], knots[-1])))


def pack_loading(loading: OceanLoading) -> np.void:
    """pyhardisp gives the catalogue of tides. Its own spline misses HARDISP by a millimetre."""
    pyhardisp.calculate_tidal_arguments(_EPOCH_YEAR, 1)
    cycles_per_day, phases_deg = pyhardisp.tidal_frequency_and_phase_batch(IDD)
    main = np.array([(tide == IDD).all(axis=1).argmax() for tide in pyhardisp.HardispComputer.IDT])
    up, west, south = loading.amplitudes_m * np.exp(-1j * np.radians(loading.phases_deg))
    admittances = np.column_stack([-west, -south, up]) / np.abs(TAMP[main, None])
    phasors_m = np.empty((len(IDD), 3), complex)
    for species, shift_deg in enumerate((180.0, 90.0, 0.0)):  # long period, daily, twice daily
        tides, given = IDD[:, 0] == species, IDD[main, 0] == species
        potential_m = TAMP[tides] * np.exp(1j * np.radians(phases_deg[tides] + shift_deg))
        response = _spread(cycles_per_day[main[given]], admittances[given], cycles_per_day[tides])
        phasors_m[tides] = potential_m[:, None] * response
    largest = np.argsort(-np.linalg.norm(phasors_m, axis=1))[:_TIDES]
    record: np.void = np.zeros(1, LOADING)[0]
    record["count"] = _TIDES
    record["frequency_rad_s"] = 2.0 * math.pi * cycles_per_day[largest] / DAY_S
    record["cosine_m"] = phasors_m[largest].real
    record["sine_m"] = -phasors_m[largest].imag
    return record


@kernel
def ocean_loading_m(record: Loading, time_ns: int) -> Vector:
    """East, north and up."""
    since_s = (time_ns - _EPOCH_NS) / SECOND_NS
    total_m = (0.0, 0.0, 0.0)
    for tide in range(record.count):
        angle_rad = record.frequency_rad_s[tide] * since_s
        total_m = add_scaled(total_m, as_vector(record.cosine_m[tide]), math.cos(angle_rad))
        total_m = add_scaled(total_m, as_vector(record.sine_m[tide]), math.sin(angle_rad))
    return total_m
