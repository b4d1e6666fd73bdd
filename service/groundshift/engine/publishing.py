"""Turns an estimator's result into a solution."""

import math
from typing import Final

from groundshift.engine.estimators.series import Series
from groundshift.engine.residuals.site import Site
from groundshift.engine.solutions import Flag, Method, Solution
from groundshift.engine.told import Monument
from groundshift_streams.jit import Floats, Vector, kernel

_WEAK_SIGMA_M: Final = 0.5  # of the geometry alone, horizontally: it would mislead any magnitude
_USELESS_SIGMA_M: Final = (1.0, 1.0, 1.5)  # as published: it could hide a great earthquake
_WEAK: Final = int(Flag.WEAK_GEOMETRY)


@kernel
def label_solution(
    solution: Solution,
    series: Series,
    station: int,
    method: int,
    primary: bool,
    time_ns: int,
    anchor_ns: int,
    flags: int,
) -> None:
    solution.station, solution.method, solution.primary = station, method, primary
    solution.time_ns, solution.anchor_ns = time_ns, anchor_ns
    solution.orbits, solution.satellites = series.orbits, series.satellites
    horizontal_m2 = series.variance_m2[0] + series.variance_m2[1]
    solution.flags = flags if horizontal_m2 < _WEAK_SIGMA_M**2 else flags | _WEAK


@kernel
def fill_solution(
    solution: Solution, displacement_m: Vector, variance_m2: Vector, velocity_m_s: Floats
) -> None:
    for axis in range(3):
        solution.displacement_m[axis], solution.sigma_m[axis] = (
            displacement_m[axis],
            math.sqrt(variance_m2[axis]),
        )
        solution.velocity_m_s[axis], solution.position_m[axis] = velocity_m_s[axis], math.nan
        solution.added_m[axis] = 0.0
        solution.flags |= _WEAK * (not solution.sigma_m[axis] < _USELESS_SIGMA_M[axis])


@kernel
def own_up(solution: Solution, added_m: Floats) -> None:
    for axis in range(3):
        solution.added_m[axis] = added_m[axis]


@kernel
def place_solution(solution: Solution, zero_m: Vector, site: Site, monument: Monument) -> None:
    """The marker's position, for a series that has a zero."""
    for axis in range(3):
        solution.position_m[axis] = site.ecef_m[axis]
    for axis in range(3):
        local_m = zero_m[axis] + solution.displacement_m[axis] - monument.antenna_offset_m[axis]
        for component in range(3):
            solution.position_m[component] += local_m * site.axes[axis, component]


@kernel
def correct_solution(
    solution: Solution,
    own: Solution,
    displacement_m: Vector,
    variance_m2: Vector,
    axes: Floats,
    anchor_ns: int,
    flags: int,
    satellites: int,
) -> None:
    """The network method's, from the station's own."""
    solution.station, solution.method, solution.primary = (
        own.station,
        Method.NETWORK.value,
        own.primary,
    )
    solution.time_ns, solution.anchor_ns, solution.flags = own.time_ns, anchor_ns, flags
    solution.orbits, solution.satellites = own.orbits, satellites
    fill_solution(solution, displacement_m, variance_m2, own.velocity_m_s)
    for component in range(3):
        solution.position_m[component] = own.position_m[component]
        for axis in range(3):
            moved_m = displacement_m[axis] - own.displacement_m[axis]
            solution.position_m[component] += moved_m * axes[axis, component]
