"""The path: the motion that the phases alone show, and how sure it is.

It is the sum of the variometric steps. So nothing that the engine itself does to a series is in
it: no lost or reweighted satellite, no return to rest, no refined position, no recovered offset.
"""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.least_squares import Fit, position_gain
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.slots import SLOTS
from groundshift.engine.solutions import Grade
from groundshift_streams.jit import Floats, Vector, kernel
from groundshift_streams.records import Byte, Durable, Record, Triple

_SEAM_M: Final = (0.01, 0.01, 0.02)  # a change of products, or a repaired link, leaves about this


class Point(Record):
    """Sums up to one epoch. Only differences mean anything."""

    time_ns: int
    moved_m: Triple
    uncorrected_m: Triple  # the same without SSR, whose updates can pass for motion
    exposure_s: Triple  # dilution times time
    drift_m: Triple  # what known steady errors may have added


class Path(Record):
    now: Durable[Point]
    # A live series is off by this matrix times the error of the modelled position (equation 6).
    sensitivity: Annotated[Floats, 3, 3]
    bridged_m: Triple  # and by so much from an extrapolated ionosphere
    drift_m_s: Triple
    grade: Byte


@kernel
def copy_point(point: Point, original: Point) -> None:
    point.time_ns = original.time_ns
    for axis in range(3):
        point.moved_m[axis], point.uncorrected_m[axis] = (
            original.moved_m[axis],
            original.uncorrected_m[axis],
        )
        point.exposure_s[axis], point.drift_m[axis] = (
            original.exposure_s[axis],
            original.drift_m[axis],
        )


@kernel
def move_point(point: Point, time_ns: int, step_m: Vector, exposure_s: Vector) -> None:
    point.time_ns = time_ns
    for axis in range(3):
        point.moved_m[axis] += step_m[axis]
        point.uncorrected_m[axis] += step_m[axis]
        point.exposure_s[axis] += exposure_s[axis]


@kernel
def note_drift(path: Path, fit: Fit, phases: Phases, position_variance_m2: Floats) -> None:
    """What a wrong position and an extrapolated ionosphere add through this epoch's `fit`."""
    for axis in range(3):
        east = north = up = squares = 0.0
        for slot in range(SLOTS):
            if fit.used[slot]:
                gain, turn = position_gain(fit, phases.geometry, slot, axis), phases.turn[slot]
                east, north, up = east - gain * turn[0], north - gain * turn[1], up - gain * turn[2]
                squares += (gain * phases.unknown_m[slot]) ** 2
        path.bridged_m[axis] += math.sqrt(squares)
        for component, change in enumerate((east, north, up)):
            path.sensitivity[axis, component] += change
            squares += change**2 * position_variance_m2[component]
        path.drift_m_s[axis] = math.sqrt(squares) / phases.step_s


@kernel
def extend_path(path: Path, step_m: Vector, dilution: Floats, phases: Phases, time_ns: int) -> None:
    now, corrected = path.now, phases.grade == Grade.SSR and not phases.classic
    seam = phases.repaired or (phases.grade != path.grade and now.time_ns != 0)
    now.time_ns, path.grade = time_ns, phases.grade
    for axis in range(3):
        now.moved_m[axis] += step_m[axis]
        now.uncorrected_m[axis] += phases.motion_m[axis] if corrected else step_m[axis]
        now.exposure_s[axis] += dilution[axis] * phases.step_s
        now.drift_m[axis] += path.drift_m_s[axis] * phases.step_s + seam * _SEAM_M[axis]


@kernel
def fade_drift(path: Path, share: float) -> None:
    """A series that is drawn towards rest loses that share of its errors too."""
    for axis in range(3):
        path.bridged_m[axis] *= 1.0 - share
        for component in range(3):
            path.sensitivity[axis, component] *= 1.0 - share


@kernel
def drift_variance_m2(path: Path, position_variance_m2: Floats, axis: int) -> float:
    variance_m2 = path.bridged_m[axis] ** 2
    for component in range(3):
        variance_m2 += path.sensitivity[axis, component] ** 2 * position_variance_m2[component]
    return float(variance_m2)
