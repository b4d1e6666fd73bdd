"""Carrier phase wind-up (Wu et al. 1993, Manuscripta Geodaetica 18, 91-98)."""

import math

from groundshift.models.vectors import add, add_scaled, cross, dot, subtract
from groundshift_streams.jit import Vector, kernel


@kernel
def wind_up_cycles(
    body_x: Vector,
    body_y: Vector,
    line_of_sight: Vector,
    east: Vector,
    north: Vector,
    previous_cycles: float,
) -> float:
    """Cycles to add to the modelled phase, within half a cycle of the previous value.

    All are ECEF unit vectors, the line of sight pointing at the satellite. A previous value of
    NaN starts a new arc.
    """
    sent = add_scaled(body_x, line_of_sight, -dot(line_of_sight, body_x))
    sent = add(sent, cross(line_of_sight, body_y))
    received = add_scaled(north, line_of_sight, -dot(line_of_sight, north))
    received = subtract(received, cross(east, line_of_sight))
    angle_rad = math.atan2(dot(line_of_sight, cross(received, sent)), dot(sent, received))
    cycles = angle_rad * (0.5 / math.pi)
    if math.isnan(previous_cycles - cycles):
        return cycles
    return cycles + math.floor(previous_cycles - cycles + 0.5)
