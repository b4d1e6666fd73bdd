"""A live series' last minutes, and how far it wanders while the ground is still."""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.noise import Noise, change_variance_m2, decorrelation
from groundshift_streams.gnss.satellites import GPS
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Durable, Int32, Pair, Record, Starts

LAG_S: Final = 300.0  # motion is this old before any of it is lost, which is time to trigger
FOLLOW_S: Final = 1800.0  # of the return to rest: shorter wanders less, and loses slow motion
_RECENT_STEP_NS: Final = 10_000_000_000  # the shortest lag of a trigger
_RECENT: Final = 32  # enough for LAG_S
_HORIZONTAL_FLOOR_M: Final = 0.03  # multipath alone makes less on the quietest station
_UP_FLOOR_M: Final = 0.06  # likewise
_MEMORY_S: Final = 600.0  # longer than an earthquake, which must not raise its own threshold
_GROWTH: Final = 5.0  # the most that one epoch may claim over what is known
_MODEL_WORTH_S: Final = 300.0  # how much observing the noise model is worth
_LEAST_CALIBRATION: Final = 0.7  # a quiet half hour is no promise for the next


class Recent(Record):
    """A ring of the TPP series' positions."""

    time_ns: Annotated[Array, "i8", _RECENT]
    position_m: Annotated[Floats, _RECENT, 3]
    head: Int32


class Wander(Record):
    """Variance of slow changes over the expected: horizontal, up."""

    ratio: Durable[Pair]
    calibration: Durable[Annotated[Pair, Starts(1.0)]]  # of quiet times only; scales the sigmas
    calibrated_s: Durable[float]


@kernel
def note_position(recent: Recent, time_ns: int, position_m: Floats) -> None:
    if time_ns - recent.time_ns[recent.head] >= _RECENT_STEP_NS:
        recent.head = (recent.head + 1) % _RECENT
        recent.time_ns[recent.head] = time_ns
        for axis in range(3):
            recent.position_m[recent.head, axis] = position_m[axis]


@kernel
def shift_recent(recent: Recent, shift_m: Vector) -> None:
    for place in range(_RECENT):
        for axis in range(3):
            recent.position_m[place, axis] += shift_m[axis]


@kernel
def recent_place(recent: Recent, time_ns: int, lag_s: float) -> int:
    """The newest entry at least `lag_s` old, or else the oldest."""
    place = recent.head
    for _ in range(_RECENT - 1):
        older = (place + _RECENT - 1) % _RECENT
        if (time_ns - recent.time_ns[place]) * 1e-9 >= lag_s or recent.time_ns[older] == 0:
            break
        place = older
    return int(place)


@kernel
def variance_share(noise: Noise, span_s: float, age_s: float, single: bool) -> float:
    """A change's variance over `span_s`, relative to the series' own at its age."""
    span_m2 = change_variance_m2(noise, GPS, 0.5, span_s, decorrelation(span_s), single)
    return span_m2 / change_variance_m2(noise, GPS, 0.5, age_s, decorrelation(age_s), single)


@kernel
def measure_change(
    now_m: Floats, then_m: Floats, variance_m2: Floats, share: float
) -> tuple[float, float, float, float]:
    """A change's squared size over its expected variance, and its size: horizontal, then up."""
    east_m, north_m, up_m = now_m[0] - then_m[0], now_m[1] - then_m[1], now_m[2] - then_m[2]
    horizontal = (east_m**2 / variance_m2[0] + north_m**2 / variance_m2[1]) / share
    return horizontal, math.hypot(east_m, north_m), up_m**2 / (variance_m2[2] * share), abs(up_m)


@kernel
def stands_out(
    wander: Wander, change: tuple[float, float, float, float], sigmas: float
) -> tuple[bool, bool]:
    """Whether a change exceeds this station's wander horizontally, and vertically."""
    horizontal, horizontal_m, vertical, vertical_m = change
    return (
        horizontal > sigmas**2 * max(wander.ratio[0], 1.0) and horizontal_m > _HORIZONTAL_FLOOR_M,
        vertical > sigmas**2 * max(wander.ratio[1], 1.0) and vertical_m > _UP_FLOOR_M,
    )


@kernel
def learn_wander(
    wander: Wander, horizontal: float, vertical: float, quiet: bool, step_s: float
) -> None:
    """A drift that goes on raises its own threshold; an earthquake is over before it can."""
    step_s = min(step_s, 0.1 * _MEMORY_S)
    gain = step_s / _MEMORY_S
    wander.calibrated_s = min(max(wander.calibrated_s, _MODEL_WORTH_S) + step_s, FOLLOW_S)
    for part, ratio in enumerate((0.5 * horizontal, vertical)):
        usual = max(wander.ratio[part], 1.0)
        wander.ratio[part] = usual + gain * (min(ratio, _GROWTH * usual) - usual)
        if quiet:
            known = wander.calibration[part]
            surprise = min(ratio, _GROWTH * known) - known
            wander.calibration[part] = max(
                known + surprise * step_s / wander.calibrated_s, _LEAST_CALIBRATION
            )
