"""Each satellite's range change, from a station's references.

A reference's clock is its own unknown, and its ambiguities drop out between two epochs.
"""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.least_squares import Fit, Geometry, position_gain, solve
from groundshift.engine.adjustment.noise import Noise, change_variance_m2, own_noise
from groundshift.engine.network.board import DEPTH_S, Posts, Share, has_share
from groundshift.engine.network.sharing import StationEpoch
from groundshift.engine.slots import SLOTS, SlotFloats, SlotMarks, enough_of
from groundshift.engine.solutions import Grade
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, SYSTEM_SIZE
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Int32, Record, Records

REFERENCES: Final = 8  # four near and four at growing distances: more add cost, and no accuracy
USER: Final = REFERENCES  # the station's own place among those that are compared
VOTERS: Final = REFERENCES + 1  # the references, and the station
WEIGHTING_SPAN_S: Final = 300.0  # satellites are weighted for errors over so long
# By Grade: beyond this a reference adds more error than it removes.
_REACH_M: Final = (1.5e6, 6e5, 3e4, 1.5e6)
_ONE_BAND_REACH_M: Final = 3e3  # the ionosphere differs more, farther off, than its trend leaves
_DOUBLING_M: Final = 5e5  # the distance at which a reference's error variance has doubled
_ROUGH_FACTOR: Final = 2.0  # of the variance, for a reference whose position is estimated
_PATIENCE_S: Final = 3  # the correction lags so much more, if the nearer references are later
_OUTLIER_M: Final = 0.03  # between references in one step: under a third of the smallest slip
_SYSTEM_VARIANCE_M2: Final = 0.02**2  # receivers' biases between systems drift with temperature


class Reference(Record):
    place: Int32  # on the board; -1 for none
    distance_m: float


class Changes(Record):
    """Scratch: the references' range changes over one span, by the station's slots."""

    slot_of: Annotated[Array, "i1", SATELLITE_COUNT]
    weight: Annotated[Floats, VOTERS]  # zero where there is no change
    change_m: Annotated[Floats, VOTERS, SLOTS]  # NaN where there is none
    mean_m: SlotFloats
    total: SlotFloats  # of the weights in the mean
    covered: SlotMarks
    gain: Annotated[Floats, SLOTS, 3]
    geometry: Geometry
    fit: Fit


@kernel
def variance_factor(distance_m: float) -> float:
    """Orbit errors and the troposphere differ more with distance."""
    return 1.0 + (distance_m / _DOUBLING_M) ** 2


@kernel
def _weight(reference: Reference, share: Share, epoch: StationEpoch) -> float:
    """Zero if this share cannot correct the station."""
    if share.grade != epoch.share.grade or not share.sound:
        return 0.0
    reach_m = _ONE_BAND_REACH_M if epoch.classic else _REACH_M[share.grade] * share.dual
    if not reference.distance_m < reach_m:
        return 0.0
    return 1.0 / (variance_factor(reference.distance_m) * (1.0 if share.known else _ROUGH_FACTOR))


@kernel
def _weight_at(
    references: Records[Reference],
    board: Records[Posts],
    epoch: StationEpoch,
    from_s: int,
    second: int,
) -> float:
    total = 0.0
    for index in range(REFERENCES):
        reference = references[index]
        if reference.place >= 0 and has_share(board[reference.place], second):
            posts = board[reference.place]
            if from_s == 0 or has_share(posts, from_s):
                total += _weight(reference, posts.shares[second % DEPTH_S], epoch)
    return total


@kernel
def choose_second(
    references: Records[Reference],
    board: Records[Posts],
    epoch: StationEpoch,
    from_s: int,
    latest_s: int,
) -> int:
    """The newest second after `from_s` that most of the references' weight has reached, or 0."""
    newest_s = 0
    for index in range(REFERENCES):
        if references[index].place >= 0:
            newest_s = max(newest_s, min(board[references[index].place].newest_s, latest_s))
    chosen_s, chosen_weight = 0, 0.0
    for second in range(newest_s, max(from_s, latest_s - DEPTH_S), -1):
        if second < chosen_s - _PATIENCE_S:
            break
        weight = _weight_at(references, board, epoch, from_s, second)
        if weight > 2.0 * chosen_weight:
            chosen_s, chosen_weight = second, weight
    return chosen_s


@kernel
def _gather(
    changes: Changes, voter: int, posts: Posts, epoch: StationEpoch, from_s: int, to_s: int
) -> None:
    """One station's changes, less its clock against those gathered before."""
    then, now, own = (
        posts.shares[from_s % DEPTH_S],
        posts.shares[to_s % DEPTH_S],
        changes.change_m[voter],
    )
    clock_m, count = 0.0, 0
    for theirs in range(SLOTS):
        satellite = now.satellite[theirs]
        if not 0 <= satellite < SATELLITE_COUNT or then.satellite[theirs] != satellite:
            continue
        slot = changes.slot_of[satellite]
        if (
            slot < 0
            or then.arc[theirs] != now.arc[theirs]
            or now.version[theirs] != epoch.share.version[slot]
        ):
            continue
        own[slot] = float(now.range_m[theirs]) - then.range_m[theirs]
        if epoch.classic:
            own[slot] = float(now.first_band_m[theirs]) - then.first_band_m[theirs]
        if changes.total[slot] > 0.0 and math.isfinite(own[slot]):
            clock_m, count = clock_m + own[slot] - changes.mean_m[slot], count + 1
    for slot in range(SLOTS):
        own[slot] -= clock_m / max(count, 1)
        if changes.total[slot] == 0.0 and math.isfinite(own[slot]) and voter != USER:
            changes.mean_m[slot], changes.total[slot] = own[slot], 1.0


@kernel
def gather_changes(
    changes: Changes,
    references: Records[Reference],
    own: Posts,
    board: Records[Posts],
    epoch: StationEpoch,
    from_s: int,
    to_s: int,
) -> None:
    for satellite in range(SATELLITE_COUNT):
        changes.slot_of[satellite] = -1
    for slot in range(SLOTS):
        changes.total[slot] = 0.0
        if epoch.share.satellite[slot] >= 0:
            changes.slot_of[epoch.share.satellite[slot]] = slot
    for voter in range(VOTERS):
        changes.weight[voter] = 0.0
        if voter != USER and references[voter].place < 0:
            continue
        posts = own if voter == USER else board[references[voter].place]
        if has_share(posts, from_s) and has_share(posts, to_s):
            share = posts.shares[to_s % DEPTH_S]
            changes.weight[voter] = (
                1.0 if voter == USER else _weight(references[voter], share, epoch)
            )
        if changes.weight[voter]:
            for slot in range(SLOTS):
                changes.change_m[voter, slot] = math.nan
            _gather(changes, voter, posts, epoch, from_s, to_s)


@kernel
def average_changes(changes: Changes, left_out: Array, watching: bool) -> None:
    """Weighted means. Of three or more, one that is far from the others is left out.

    For `watching` the references that have left, they stand in where no other has a satellite.
    """
    for slot in range(SLOTS):
        total = sum_m = spare_m = 0.0
        count = spares = 0
        for voter in range(REFERENCES):
            change_m, weight = changes.change_m[voter, slot], changes.weight[voter]
            if weight and math.isfinite(change_m):
                if left_out[voter]:
                    spare_m, spares = change_m, spares + watching
                else:
                    total, sum_m, count = total + weight, sum_m + weight * change_m, count + 1
        changes.covered[slot] = count + spares > 0
        changes.mean_m[slot] = sum_m / total if count else spare_m
        worst_m = _OUTLIER_M
        for voter in range(REFERENCES if count > 2 else 0):
            change_m, weight = changes.change_m[voter, slot], changes.weight[voter]
            if weight and not left_out[voter] and math.isfinite(change_m):
                others_m = (sum_m - weight * change_m) / (total - weight)
                if abs(change_m - others_m) > worst_m:
                    worst_m, changes.mean_m[slot] = abs(change_m - others_m), others_m


@kernel
def find_gains(
    changes: Changes, covered: Array, own_m: Floats, epoch: StationEpoch, noise: Noise
) -> bool:
    """How each covered satellite moves the position. False if they are too few to be used alone."""
    fit, geometry, count, available = changes.fit, changes.geometry, 0, 0
    for slot in range(SLOTS):
        available += math.isfinite(own_m[slot])
        fit.used[slot], fit.value_m[slot] = covered[slot] and math.isfinite(own_m[slot]), 0.0
        if fit.used[slot]:
            count += 1
            geometry.system[slot] = epoch.share.satellite[slot] // SYSTEM_SIZE
            for axis in range(3):
                geometry.direction[slot, axis] = epoch.direction[slot, axis]
            variance_m2 = change_variance_m2(
                noise,
                geometry.system[slot],
                geometry.direction[slot, 2],
                WEIGHTING_SPAN_S,
                1.0,
                False,
            )
            # On broadcast orbits an arc's own noise is mostly its clock's, which is taken out.
            own = (
                1.0 if epoch.share.grade == Grade.BROADCAST else own_noise(float(epoch.noise[slot]))
            )
            fit.weight[slot] = 1.0 / (variance_m2 * own)
    if not (enough_of(count, available - 1, True) and solve(fit, geometry, _SYSTEM_VARIANCE_M2)):
        return False
    for slot in range(SLOTS):
        for axis in range(3 if fit.used[slot] else 0):
            changes.gain[slot, axis] = position_gain(fit, geometry, slot, axis)
    return True


@kernel
def position_effect_m(changes: Changes, ranges_m: Floats, missing_m: Floats) -> Vector:
    """The motion that these changes amount to. `missing_m` stands in for NaN."""
    east_m = north_m = up_m = 0.0
    for slot in range(SLOTS):
        if changes.fit.used[slot]:
            range_m = ranges_m[slot] if math.isfinite(ranges_m[slot]) else missing_m[slot]
            gain = changes.gain[slot]
            east_m, north_m, up_m = (
                east_m + gain[0] * range_m,
                north_m + gain[1] * range_m,
                up_m + gain[2] * range_m,
            )
    return east_m, north_m, up_m
