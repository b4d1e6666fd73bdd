"""Which references may correct a station.

One leaves when its own solution moves, or when its changes disagree with most of the others', the
station's own included. So a pair that disagrees does without corrections, until one of the two
knows by itself that it has moved.
"""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.noise import Noise, typical_variance_m2
from groundshift.engine.network.board import DEPTH_S, Posts
from groundshift.engine.network.estimate import (
    REFERENCES,
    USER,
    VOTERS,
    Changes,
    Reference,
    position_effect_m,
    variance_factor,
)
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Record, Records

# Changes are summed with these memories: for motion, and for the drift of a wrong position.
_MEMORIES_S: Final = (150.0, 900.0)
_FLOORS_M: Final = (0.02, 0.04)  # horizontally, and twice that up: no more passes unnoticed
_SIGMAS: Final = 5.0  # a reference that leaves needlessly costs minutes of accuracy
_RETURN_SHARE: Final = 0.6  # of the limit, so that one on its edge does not flicker


class Vetting(Record):
    effect_m: Annotated[Floats, VOTERS, 3]  # of this step's changes on the position
    faded_m: Annotated[Floats, len(_MEMORIES_S), VOTERS, 3]  # their fading sums
    onset_ns: Annotated[Array, "i8", VOTERS]  # of motion by its own solution; 0 if still
    left: Annotated[Array, "u1", REFERENCES]
    leaving: Annotated[Array, "u1", REFERENCES]  # by this step's verdict


@kernel
def note_effects(vetting: Vetting, changes: Changes, span_s: float) -> None:
    """A station without changes is taken to have had the mean."""
    common_m = position_effect_m(changes, changes.mean_m, changes.mean_m)
    for memory in range(len(_MEMORIES_S)):
        kept = math.exp(-span_s / _MEMORIES_S[memory])
        for voter in range(VOTERS):
            for axis in range(3):
                vetting.faded_m[memory, voter, axis] *= kept
    for voter in range(VOTERS):
        own_m = (
            position_effect_m(changes, changes.change_m[voter], changes.mean_m)
            if changes.weight[voter]
            else common_m
        )
        for axis in range(3):
            vetting.effect_m[voter, axis] = own_m[axis]
            for memory in range(len(_MEMORIES_S)):
                vetting.faded_m[memory, voter, axis] += own_m[axis]


@kernel
def start_voter(vetting: Vetting, voter: int) -> None:
    """It begins, or ends its hold, with no disagreement."""
    like = USER
    for other in range(REFERENCES if voter == USER or vetting.onset_ns[USER] else 0):
        if like == USER and other != voter and not vetting.left[other]:
            like = other
    for memory in range(len(_MEMORIES_S)):
        for axis in range(3):
            vetting.faded_m[memory, voter, axis] = vetting.faded_m[memory, like, axis]


@kernel
def _agree(vetting: Vetting, one: int, other: int, limits_m2: Floats, factor: float) -> bool:
    """`limits_m2` is by memory and axis, for stations side by side."""
    for memory in range(len(_MEMORIES_S)):
        excess = 0.0
        for axis in range(3):
            apart_m = vetting.faded_m[memory, one, axis] - vetting.faded_m[memory, other, axis]
            floor_m = _FLOORS_M[memory] * (2.0 if axis == 2 else 1.0)
            excess += apart_m**2 / max(limits_m2[memory, axis] * factor, floor_m**2)
        if excess > (_RETURN_SHARE**2 if one != USER and vetting.left[one] else 1.0):
            return False
    return True


@kernel
def set_limits(limits_m2: Floats, dilution: Vector, noise: Noise) -> None:
    for memory in range(len(_MEMORIES_S)):
        typical_m2 = _SIGMAS**2 * typical_variance_m2(noise, 0.5 * _MEMORIES_S[memory], False)
        for axis in range(3):
            limits_m2[memory, axis] = typical_m2 * dilution[axis]


@kernel
def _outvoted(
    vetting: Vetting,
    changes: Changes,
    references: Records[Reference],
    voter: int,
    limits_m2: Floats,
) -> bool:
    votes = agreeing = 0
    for other in range(VOTERS):
        if other != voter and changes.weight[other] and not vetting.onset_ns[other]:
            distance_m = max(
                references[voter].distance_m, 0.0 if other == USER else references[other].distance_m
            )
            votes += 1
            agreeing += _agree(vetting, voter, other, limits_m2, variance_factor(distance_m))
    return 2 * agreeing < votes


@kernel
def vet_references(
    vetting: Vetting,
    changes: Changes,
    references: Records[Reference],
    board: Records[Posts],
    second: int,
    onset_ns: int,
    limits_m2: Floats,
) -> None:
    """Set `leaving`. `onset_ns` is that of the station's own motion, if its solution shows any."""
    for voter in range(VOTERS):
        now_ns = onset_ns
        if voter != USER:
            if not changes.weight[voter]:
                continue
            now_ns = board[references[voter].place].shares[second % DEPTH_S].onset_ns
        ended, vetting.onset_ns[voter] = vetting.onset_ns[voter] != 0 and now_ns == 0, now_ns
        if ended:
            start_voter(vetting, voter)
    for voter in range(REFERENCES):
        vetting.leaving[voter] = vetting.left[voter]
        if changes.weight[voter]:
            factor = variance_factor(references[voter].distance_m)
            moves_along = onset_ns != 0 and _agree(vetting, voter, USER, limits_m2, factor)
            vetting.leaving[voter] = (
                vetting.onset_ns[voter] != 0
                or moves_along
                or _outvoted(vetting, changes, references, voter, limits_m2)
            )
