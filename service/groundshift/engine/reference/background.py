"""The background PPP: a slow filter that was never told where the station is.

It runs beside every method, twice a minute. It gives TPP its wet delay, refines a rough
reference position, checks a configured one, and finds motion that a lost link hid.
"""

import math
from typing import Final

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.phases import Phases, Troposphere
from groundshift.engine.estimators.filter import (
    GRADIENTS,
    WET_CHANGE,
    WET_LEVEL,
    Filter,
    Filtering,
    start_filter,
    step_filter,
)
from groundshift.engine.reference.positions import Positions
from groundshift.engine.residuals.modelling import Residuals
from groundshift.engine.residuals.site import Site
from groundshift.models.vectors import add, as_vector, subtract
from groundshift_streams.jit import Floats, kernel
from groundshift_streams.records import Record

_EVERY_NS: Final = 29_500_000_000  # a filter step costs several epochs, and gains little in less
_LONGEST_STEP_S: Final = 60.0  # a gap is no time spent observing
_WET_EASE_S: Final = 10.0  # the filter's updates enter the series as no step


class Background(Record):
    wet_change_m: float  # as far as the series have taken it in
    filter: Filter


@kernel
def ease_troposphere(
    background: Background, site: Site, noise: Noise, step_s: float
) -> Troposphere:
    """What the series take of the estimated troposphere at this epoch."""
    air = background.filter.state
    wet_step_m = (air[WET_CHANGE] - background.wet_change_m) * min(step_s / _WET_EASE_S, 1.0)
    wet_m = max(air[WET_LEVEL] + background.wet_change_m, -site.troposphere[0, 1])
    background.wet_change_m += wet_step_m
    gradients_m = (air[GRADIENTS], air[GRADIENTS + 1])
    return Troposphere(wet_m, wet_step_m * noise.wet_change_share, gradients_m)


@kernel
def step_background(
    background: Background,
    filtering: Filtering,
    positions: Positions,
    displacement_m: Floats,
    arcs: Arcs,
    phases: Phases,
    residuals: Residuals,
    noise: Noise,
    time_ns: int,
) -> float:
    """Returns the span that this step stands for, or zero if it is not yet time for one."""
    own, modelled_m = background.filter, as_vector(positions.modelled_m)
    step_s = min((time_ns - own.time_ns) * 1e-9, _LONGEST_STEP_S)
    if own.time_ns == 0:
        background.wet_change_m = 0.0
        start_filter(own, time_ns, modelled_m, math.inf, noise)
    elif time_ns - own.time_ns < _EVERY_NS:
        return 0.0
    motion_m = subtract(add(modelled_m, as_vector(displacement_m)), as_vector(own.state))
    step_filter(own, filtering, arcs, phases, residuals, noise, motion_m, time_ns)
    return step_s
