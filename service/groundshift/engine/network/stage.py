"""One kernel call for the solved epochs whose references have come."""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.noise import Noise, typical_variance_m2
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.network.baselines import (
    EVERY_S,
    Baselines,
    Regression,
    forget_baseline,
    learn_baselines,
    mend_changes,
    note_turns,
)
from groundshift.engine.network.board import DEPTH_S, Posts, has_share, post_share, second_of
from groundshift.engine.network.estimate import (
    REFERENCES,
    USER,
    WEIGHTING_SPAN_S,
    Changes,
    Reference,
    average_changes,
    choose_second,
    find_gains,
    gather_changes,
    position_effect_m,
    variance_factor,
)
from groundshift.engine.network.revision import (
    OWN_PATH,
    Effects,
    disagreement_onset_ns,
    forget_reference,
    note_effects_at,
    revise,
)
from groundshift.engine.network.series import (
    NetworkSeries,
    network_variance_m2,
    own_dilution,
    own_step_m,
    step_network_series,
)
from groundshift.engine.network.sharing import StationEpoch
from groundshift.engine.network.vetting import (
    Vetting,
    note_effects,
    set_limits,
    start_voter,
    vet_references,
)
from groundshift.engine.publishing import correct_solution
from groundshift.engine.reference.holds import TRIGGER_SIGMAS, HoldState, discount_evidence
from groundshift.engine.reference.wander import Recent, recent_place, usual_ratio
from groundshift.engine.slots import SLOTS, SlotFloats, SlotIntegers, SlotMarks
from groundshift.engine.solutions import Flag, Solution
from groundshift.models.vectors import add, add_scaled, as_vector, scale, subtract
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Byte, Int32, Record, Records, Triple

FAST_S: Final = 1.5  # a station with a shorter interval never waits, and is corrected a second late
_LONGEST_LAG_S: Final = 31  # for a reference's next epoch; beyond it the station goes on alone
_CORRECTED: Final = int(Flag.NETWORK_CORRECTED)
_HELD: Final = int(Flag.HELD)

_Triple32 = Annotated[Array, "f4", 3]


class Member(Record):
    """One station of this engine."""

    place: Int32  # on the board
    references: Annotated[Records[Reference], REFERENCES]
    chosen: Annotated[Records[Reference], REFERENCES]  # those that they are to become
    weights: Annotated[Floats, REFERENCES]  # of those that correct it
    corrected_s: int  # the second up to which the corrections go; 0 if there are none
    covered: SlotMarks
    arc: SlotIntegers  # at its last epoch
    range_m: SlotFloats
    learnt_s: int  # the second up to which the baselines have been learnt
    baselines: Baselines
    vetting: Vetting
    effects: Effects
    recent: Recent
    series: NetworkSeries


class Step(Record):
    """What an anchored series needs of an epoch."""

    time_ns: int
    moved_m: _Triple32
    exposure_s: _Triple32  # of corrected steps
    alone_m2: _Triple32  # the variance of uncorrected ones
    velocity_m_s: _Triple32
    station: Int32
    flags: Annotated[int, "u4"]
    orbits: Byte
    satellites: Byte


class Correcting(Record):
    """Scratch."""

    own_m: SlotFloats  # the station's changes since its last epoch
    limits_m2: Annotated[Floats, 2, 3]
    parting_m: Triple  # of a reference from the station, in this step
    revised_m: Triple
    regression: Regression
    changes: Changes
    phases: Phases


@kernel
def _take_references(member: Member) -> None:
    for voter in range(REFERENCES):
        reference, chosen = member.references[voter], member.chosen[voter]
        if reference.place != chosen.place:
            member.vetting.left[voter] = member.vetting.onset_ns[voter] = 0
            member.weights[voter] = 0.0
            start_voter(member.vetting, voter)
            forget_reference(member.effects, voter)
            forget_baseline(member.baselines, voter)
        reference.place, reference.distance_m = chosen.place, chosen.distance_m


@kernel
def _take_own_changes(member: Member, own_m: Floats, epoch: StationEpoch) -> None:
    share = epoch.share
    for slot in range(SLOTS):
        arc = share.arc[slot] if share.satellite[slot] >= 0 else 0
        own_m[slot] = (
            share.range_m[slot] - member.range_m[slot]
            if arc and arc == member.arc[slot]
            else math.nan
        )
        member.covered[slot] &= arc == member.arc[slot]
        member.arc[slot], member.range_m[slot] = arc, share.range_m[slot]


@kernel
def _dilution(changes: Changes, noise: Noise, factor: float) -> Vector:
    covariance = changes.fit.covariance
    factor /= typical_variance_m2(noise, WEIGHTING_SPAN_S, False)
    return covariance[0, 0] * factor, covariance[1, 1] * factor, covariance[2, 2] * factor


@kernel
def _onset_ns(member: Member, scratch: Correcting, voter: int, time_ns: int) -> int:
    """From when a reference that leaves or returns changes the series, or 0."""
    vetting = member.vetting
    if vetting.left[voter]:  # it was blamed for what the station has since owned up to
        return int(vetting.onset_ns[USER])
    if vetting.onset_ns[voter] or vetting.onset_ns[USER]:
        return int(vetting.onset_ns[voter] or vetting.onset_ns[USER])
    apart_m = subtract(as_vector(vetting.faded_m[0, voter]), as_vector(vetting.faded_m[0, USER]))
    for axis in range(3):
        scratch.parting_m[axis] = vetting.effect_m[voter, axis] - vetting.effect_m[USER, axis]
    return disagreement_onset_ns(
        member.effects, member.recent, voter, scratch.parting_m, apart_m, time_ns
    )


@kernel
def _vet(
    member: Member,
    scratch: Correcting,
    board: Records[Posts],
    epoch: StationEpoch,
    second: int,
    noise: Noise,
) -> None:
    """With the gains of all references at hand, whether or not they have left."""
    vetting, changes, series, time_ns = (
        member.vetting,
        scratch.changes,
        member.series,
        epoch.share.time_ns,
    )
    note_effects(vetting, changes, float(second - member.corrected_s))
    east, north, up = _dilution(changes, noise, 1.0)
    ratio = usual_ratio(series.wander, WEIGHTING_SPAN_S)
    set_limits(
        scratch.limits_m2,
        (east * max(ratio[0], 1.0), north * max(ratio[0], 1.0), up * max(ratio[1], 1.0)),
        noise,
    )
    moved_ns = epoch.share.onset_ns if epoch.evidence > TRIGGER_SIGMAS else 0
    vet_references(vetting, changes, member.references, board, second, moved_ns, scratch.limits_m2)
    earliest_ns = series.point.time_ns
    oldest_ns = member.recent.points[recent_place(member.recent, time_ns, 1e6)].time_ns
    for voter in range(REFERENCES):
        if vetting.leaving[voter] != vetting.left[voter]:
            onset_ns = _onset_ns(member, scratch, voter, time_ns)
            if onset_ns >= oldest_ns or (onset_ns and not vetting.onset_ns[USER]):
                earliest_ns = min(earliest_ns, onset_ns)
        vetting.left[voter] = vetting.leaving[voter]
        member.weights[voter] = 0.0 if vetting.left[voter] else changes.weight[voter]
    if earliest_ns < series.point.time_ns and series.corrected_ns and oldest_ns:
        first = recent_place(member.recent, time_ns, (time_ns - earliest_ns) * 1e-9)
        shift_m = revise(
            series,
            member.recent,
            member.effects,
            first,
            member.weights,
            own_dilution(epoch, noise),
            epoch.wander_m2_s,
        )
        scratch.revised_m[0], scratch.revised_m[1], scratch.revised_m[2] = shift_m


@kernel
def _correct(
    member: Member, scratch: Correcting, board: Records[Posts], epoch: StationEpoch, noise: Noise
) -> tuple[bool, bool]:
    """Leave the correction and its gains in the scratch.

    Returns whether there is one, and whether the references' effects were added up.
    """
    changes, share, effects = scratch.changes, epoch.share, member.effects
    fast = share.interval_s < FAST_S
    latest_s = (share.time_ns + 25_000_000) // 1_000_000_000 - fast
    if (
        latest_s - member.corrected_s > max(DEPTH_S - 1, 1.1 * share.interval_s)
        or latest_s < member.corrected_s
    ):
        member.corrected_s = 0
    second = choose_second(member.references, board, epoch, member.corrected_s, latest_s)
    if not (second and member.corrected_s):
        waiting = member.corrected_s != 0 and latest_s - member.corrected_s < _LONGEST_LAG_S - 2 * (
            not fast
        )
        for slot in range(SLOTS):
            changes.mean_m[slot] = 0.0
            member.covered[slot] &= waiting
        if not waiting:
            member.corrected_s = choose_second(member.references, board, epoch, 0, latest_s)
        return waiting and find_gains(changes, member.covered, scratch.own_m, epoch, noise), False
    own, references, baselines = board[member.place], member.references, member.baselines
    if not 0 <= second - member.learnt_s < EVERY_S:
        gather_changes(changes, references, own, board, epoch, member.learnt_s, second)
        span_s, member.learnt_s = float(second - member.learnt_s), second
        learn_baselines(
            baselines, scratch.regression, changes, references, board, epoch, noise, second, span_s
        )
    gather_changes(changes, references, own, board, epoch, member.corrected_s, second)
    mend_changes(changes, baselines, float(second - member.corrected_s))
    average_changes(changes, member.vetting.left, True)
    vetted = find_gains(changes, changes.covered, scratch.own_m, epoch, noise)
    corrected, left = vetted, False
    if vetted:
        _vet(member, scratch, board, epoch, second, noise)
        own_m = position_effect_m(changes, scratch.own_m, changes.mean_m)
        for axis in range(3):
            effects.now_m[USER, axis] += own_m[axis]
        for voter in range(REFERENCES):
            left = left or member.vetting.left[voter] != 0
            for axis in range(3):
                effects.now_m[voter, axis] += member.vetting.effect_m[voter, axis]
    if left:
        average_changes(changes, member.vetting.left, False)
        corrected = vetted and find_gains(changes, changes.covered, scratch.own_m, epoch, noise)
    member.corrected_s = second
    for slot in range(SLOTS):
        member.covered[slot] = corrected and changes.covered[slot]
    return corrected, vetted


@kernel
def _witnesses(member: Member) -> int:
    count = 0
    for voter in range(REFERENCES):
        count += member.references[voter].place >= 0
    return count


@kernel
def _mean_factor(member: Member) -> float:
    """Of the variance. Half is the station's own noise, and the references' half averages down."""
    total = weighted = squares = 0.0
    for voter in range(REFERENCES):
        weight = member.weights[voter]
        total, squares = total + weight, squares + weight**2
        weighted += weight * variance_factor(member.references[voter].distance_m)
    return weighted / total * (0.5 + 0.5 * squares / total**2) if total else 1.0


@kernel
def _solve(
    member: Member,
    scratch: Correcting,
    board: Records[Posts],
    epoch: StationEpoch,
    noise: Noise,
    solution: Solution,
    step: Step,
) -> None:
    series, changes, time_ns = member.series, scratch.changes, epoch.share.time_ns
    _take_references(member)
    _take_own_changes(member, scratch.own_m, epoch)
    scratch.revised_m[0] = scratch.revised_m[1] = scratch.revised_m[2] = 0.0
    step_s = (time_ns - series.point.time_ns) * 1e-9 if series.point.time_ns else 0.0
    note_turns(member.baselines, epoch, scratch.own_m, step_s)
    corrected, vetted = _correct(member, scratch, board, epoch, noise)
    alone_m = step_m = own_step_m(series, epoch)
    dilution, lag_s = own_dilution(epoch, noise), 0.0
    if corrected:
        step_m = subtract(
            position_effect_m(changes, scratch.own_m, changes.mean_m),
            position_effect_m(changes, changes.mean_m, changes.mean_m),
        )
        lag_s = max(time_ns * 1e-9 - member.corrected_s, 0.0)
        # What the lag leaves uncorrected is bounded, but comes and goes.
        dilution = add_scaled(
            _dilution(changes, noise, _mean_factor(member)),
            dilution,
            min(lag_s / WEIGHTING_SPAN_S, 1.0),
        )
    for axis in range(3):
        member.effects.now_m[OWN_PATH, axis] += alone_m[axis]
        member.effects.now_m[USER, axis] += 0.0 if vetted else step_m[axis]
    corrected = step_network_series(
        series, member.recent, scratch.phases, epoch, step_m, dilution, corrected, noise
    )
    if _witnesses(member) < 2:  # one reference's fault looks the same as the station's motion
        discount_evidence(series.hold, epoch.evidence)
    if member.recent.points[member.recent.newest].time_ns == time_ns:
        note_effects_at(member.effects, member.recent.newest)
    flags = (
        epoch.own.flags | _CORRECTED * corrected | _HELD * (series.hold.state != HoldState.QUIET)
    )
    variance_m2 = (
        network_variance_m2(series, epoch, lag_s, noise, 0),
        network_variance_m2(series, epoch, lag_s, noise, 1),
        network_variance_m2(series, epoch, lag_s, noise, 2),
    )
    satellites = changes.fit.count if corrected else epoch.own.satellites
    anchor_ns = (
        series.hold.anchor_ns
        if series.corrected_ns and series.hold.anchor_ns
        else epoch.own.anchor_ns
    )
    correct_solution(
        solution,
        epoch.own,
        as_vector(series.position_m),
        variance_m2,
        epoch.axes,
        anchor_ns,
        flags,
        satellites,
    )
    moved_m, exposure_s = (
        add(step_m, as_vector(scratch.revised_m)),
        scale(dilution, step_s * corrected),
    )
    step.time_ns, step.station, step.flags = time_ns, solution.station, solution.flags
    step.orbits, step.satellites = solution.orbits, satellites
    for axis in range(3):
        step.moved_m[axis], step.velocity_m_s[axis] = moved_m[axis], solution.velocity_m_s[axis]
        step.exposure_s[axis] = exposure_s[axis] * series.wander.calibration[axis // 2]
        step.alone_m2[axis] = 0.0 if corrected else epoch.wander_m2_s[axis] * step_s


@kernel
def _complete(member: Member, board: Records[Posts], epoch: StationEpoch) -> bool:
    """Whether every reference that had the station's last epoch has this one too."""
    second, interval_s = second_of(epoch.share.time_ns), round(epoch.share.interval_s)
    for voter in range(REFERENCES if second and epoch.share.interval_s >= FAST_S else 0):
        place = member.chosen[voter].place
        if (
            place >= 0
            and board[place].newest_s < second
            and has_share(board[place], second - interval_s)
        ):
            return False
    return True


@kernel
def correct_epochs(
    members: Records[Member],
    board: Records[Posts],
    scratches: Records[Correcting],
    epochs: Records[StationEpoch],
    order: Array,
    may_wait: Array,
    noises: Records[Noise],
    solutions: Records[Solution],
    steps: Records[Step],
) -> int:
    """In this `order` of time. Returns how many it solved; `may_wait` is left with the others."""
    count = posted = 0
    for index in order:
        epoch = epochs[index]
        while (
            posted < len(order)
            and epochs[order[posted]].share.time_ns < epoch.share.time_ns + 25_000_000
        ):
            one = epochs[order[posted]]
            post_share(board[members[one.own.station].place], one.share)
            posted += 1
        member = members[epoch.own.station]
        may_wait[index] = may_wait[index] and not _complete(member, board, epoch)
        if not may_wait[index]:
            _solve(member, scratches[0], board, epoch, noises[0], solutions[count], steps[count])
            count += 1
    return count
