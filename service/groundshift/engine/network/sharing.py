"""What this stage takes from a solved epoch. It goes on later, when the references have come."""

from typing import Annotated, Final

from groundshift.engine.continuity.increments import Increments
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.live import LiveSeries
from groundshift.engine.network.board import Share
from groundshift.engine.reference.holds import Hold, HoldState
from groundshift.engine.reference.rest import Rest
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.residuals.site import Site
from groundshift.engine.slots import SLOTS, SlotFloats, SlotFloats32, SlotIntegers
from groundshift.engine.solutions import SUSPECT_FLAGS, Solution
from groundshift.models.vectors import as_vector, dot
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Record, Triple

_ARC_TICK_NS: Final = 50_000_000  # names an arc by its start, at the fastest rate
_YOUNGEST_S: Final = 30.0  # a younger series' variance is noise, and no rate of wander


class Sums(Record):
    """A station's shared sums, in full precision."""

    dual: bool
    arc: SlotIntegers
    level_m: SlotFloats  # the arc's own, at the last epoch
    range_m: SlotFloats
    first_band_m: SlotFloats


class StationEpoch(Record):
    share: Share
    own: Solution  # by the station alone
    started_ns: int  # of that series
    classic: bool
    held_until_ns: int
    declared_until_ns: int
    evidence: float  # of motion in its hold
    path_m: Triple
    audited_m: Triple  # all that the audit has moved the series by
    rest_m: Triple
    doubt_m2: Triple
    wander_m2_s: Triple  # how fast it strays by itself
    axes: Annotated[Floats, 3, 3]
    direction: Annotated[Array, "f4", SLOTS, 3]
    noise: SlotFloats32


@kernel
def share_ranges(
    epoch: StationEpoch,
    sums: Sums,
    phases: Phases,
    increments: Increments,
    tracking: Tracking,
    residuals: Residuals,
    ground_m: Vector,
) -> None:
    """With the turning lines of sight taken out, what is left of a still station's are errors."""
    share, dual = epoch.share, not phases.single
    changed, sums.dual = dual != sums.dual, dual
    share.time_ns, share.grade, share.dual, epoch.classic = (
        residuals.time_ns,
        phases.grade,
        dual,
        phases.classic,
    )
    for slot in range(SLOTS):
        share.satellite[slot] = -1
        if not phases.active[slot]:
            continue
        if phases.fresh[slot] or increments.mended[slot] or changed or sums.arc[slot] == 0:
            sums.arc[slot] = 1 + residuals.time_ns // _ARC_TICK_NS % 2_000_000_000
            sums.range_m[slot] = sums.first_band_m[slot] = 0.0
        else:
            change_m = phases.level_m[slot] - sums.level_m[slot]
            change_m += dot(as_vector(phases.turn[slot]), ground_m)
            sums.range_m[slot] += change_m
            sums.first_band_m[slot] += change_m - increments.ionosphere_m[slot]
        sums.level_m[slot] = phases.level_m[slot]
        share.satellite[slot], share.arc[slot] = tracking.tracks[slot].satellite, sums.arc[slot]
        share.version[slot] = residuals.now[slot].version % 65521
        share.range_m[slot], share.first_band_m[slot] = sums.range_m[slot], sums.first_band_m[slot]
        epoch.noise[slot] = phases.noise[slot]
        for axis in range(3):
            epoch.direction[slot, axis] = phases.geometry.direction[slot, axis]


@kernel
def share_state(
    epoch: StationEpoch,
    live: LiveSeries,
    hold: Hold,
    rest: Rest,
    site: Site,
    known: bool,
    interval_s: float,
    started_ns: int,
) -> None:
    """Once the epoch's own solution has been written."""
    share, held = epoch.share, hold.state != HoldState.QUIET
    share.onset_ns = (hold.episodes.first_ns or share.time_ns) if held else 0
    share.interval_s, share.known = interval_s, known
    share.sound = epoch.own.flags & SUSPECT_FLAGS == 0
    epoch.started_ns, epoch.evidence = started_ns, hold.evidence if held else 0.0
    epoch.held_until_ns, epoch.declared_until_ns = hold.until_ns, hold.declared_until_ns
    for axis in range(3):
        share.ecef_m[axis] = site.ecef_m[axis]
        epoch.path_m[axis], epoch.audited_m[axis] = (
            live.path.now.moved_m[axis],
            rest.shifted_m[axis],
        )
        epoch.rest_m[axis], epoch.doubt_m2[axis] = rest.position_m[axis], rest.doubt_m2[axis]
        variance_m2 = max(epoch.own.sigma_m[axis] ** 2 - rest.doubt_m2[axis], 0.0)
        epoch.wander_m2_s[axis] = variance_m2 / max(hold.age_s, _YOUNGEST_S)
        for component in range(3):
            epoch.axes[axis, component] = site.axes[axis, component]
