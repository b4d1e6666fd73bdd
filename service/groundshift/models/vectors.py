"""Three-vectors as tuples, which stay in registers."""

import math

from groundshift_streams.jit import Array, Vector, kernel


@kernel
def as_vector(array: Array) -> Vector:
    return float(array[0]), float(array[1]), float(array[2])


@kernel
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(vector: Vector, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor


@kernel
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor * b"""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@kernel
def unit(vector: Vector) -> Vector:
    return scale(vector, 1.0 / norm(vector))


@kernel
def combine(axes: tuple[Vector, Vector, Vector], components: Vector) -> Vector:
    """The vector that has these components along these axes."""
    in_plane = add_scaled(scale(axes[0], components[0]), axes[1], components[1])
    return add_scaled(in_plane, axes[2], components[2])


@kernel
def turn_about_z(vector: Vector, angle_rad: float) -> Vector:
    """Turn the vector anticlockwise, seen from the north."""
    sine, cosine = math.sin(angle_rad), math.cos(angle_rad)
    return cosine * vector[0] - sine * vector[1], sine * vector[0] + cosine * vector[1], vector[2]
