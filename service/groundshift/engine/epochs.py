"""One kernel call for all the epochs that have closed: the order in which the stages run.

Only here is a whole station in sight. Each stage is handed its own records to write, and what it
needs of the earlier stages' to read.
"""

from typing import Final, NamedTuple

from groundshift.engine.adjustment.noise import Noise
from groundshift.engine.continuity.arcs import end_arcs
from groundshift.engine.continuity.easing import distrusted_source, start_judging
from groundshift.engine.continuity.increments import start_increments
from groundshift.engine.continuity.joining import join_epoch
from groundshift.engine.continuity.link import LinkEvent, LinkState, change_link, link_in_doubt
from groundshift.engine.continuity.phases import advance_arcs
from groundshift.engine.continuity.timing import note_epoch, note_solution, since_solved_s
from groundshift.engine.estimators.filter import drop_ended_arcs, note_straying, stop_filter
from groundshift.engine.estimators.live import step_live_series, take_back_drift
from groundshift.engine.estimators.ppp import (
    clear_position,
    ease_ppp,
    measure_ppp,
    note_audit,
    ppp_position_m,
    step_ppp,
    take_over_filter,
    worn_share,
)
from groundshift.engine.history.trace import Cell, Filled, Row, has_room, write_trace
from groundshift.engine.layout import Scratch, Station
from groundshift.engine.network.sharing import StationEpoch, share_ranges, share_state
from groundshift.engine.products.satellites import Products, state_place
from groundshift.engine.publishing import fill_solution, label_solution, own_up, place_solution
from groundshift.engine.reference.background import ease_troposphere, step_background
from groundshift.engine.reference.holds import HoldState, age_anchor, shift_hold
from groundshift.engine.reference.positions import (
    average_position,
    choose_position,
    follow_zero,
    given_variance_m2,
    judge_position,
    position_known,
    start_positions,
    zero_configured,
    zero_error,
)
from groundshift.engine.reference.recovery import recover
from groundshift.engine.reference.rest import doubt_gap, gather_evidence
from groundshift.engine.reference.returning import (
    STEADY_AGE_S,
    follow_rest,
    ground_m,
    live_variance_m2,
    modelled_m2,
)
from groundshift.engine.reference.wander import shift_recent
from groundshift.engine.residuals.modelling import forget_tracks, keep_residuals, model_epoch
from groundshift.engine.residuals.site import (
    given_offset_m,
    locate,
    needs_locating,
    note_agreement,
    renew_nodes,
)
from groundshift.engine.residuals.sources import adopt_source, choose_source
from groundshift.engine.residuals.tracking import pick_signals
from groundshift.engine.slots import MIN_SATELLITES
from groundshift.engine.solutions import Flag, Method, Outcome, Solution
from groundshift.engine.told import Given, Options
from groundshift.models.sky import HOUR_NS, Sky, sun_moon_m
from groundshift.models.vectors import add, as_vector, norm, scale, subtract
from groundshift_streams.gnss.observations import Epoch, Observation
from groundshift_streams.jit import Array, Vector, kernel
from groundshift_streams.records import Records

_VARIOMETRIC: Final = int(Method.VARIOMETRIC)
_LINK_LOST: Final = int(Flag.LINK_LOST)
_LINK_REPAIRED: Final = int(Flag.LINK_REPAIRED)
_WEAK: Final = int(Flag.WEAK_GEOMETRY)
_HELD: Final = int(Flag.HELD)
_SINGLE: Final = int(Flag.SINGLE_FREQUENCY)
_APPROXIMATE: Final = int(Flag.APPROXIMATE_POSITION)
_CONTRADICTED: Final = int(Flag.POSITION_CONTRADICTED)
_ANTENNA_CHANGED: Final = int(Flag.ANTENNA_CHANGED)
_TAGS_WRONG: Final = int(Flag.TIME_TAGS_WRONG)
_MISSED_M: Final = 0.03  # PPP follows the audit when they are this far apart; less is its noise
_ORBITS_CHANGED: Final = int(Flag.ORBITS_CHANGED)


class Calibrations(NamedTuple):
    """What stations refer to by place."""

    receivers: Array
    loadings: Array


@kernel
def _antenna_m(station: Station) -> Vector:
    """Where the antenna is by the TPP series, from the site."""
    return add(as_vector(station.positions.modelled_m), as_vector(station.live.tpp.position_m))


@kernel
def _start_at_site(station: Station, scratch: Scratch) -> None:
    forget_tracks(station.tracking, scratch.signals)
    end_arcs(station.arcs)
    stop_filter(station.ppp.filter)
    stop_filter(station.background.filter)
    start_positions(station.positions, station.site, station.monument)


@kernel
def _form_residuals(
    station: Station,
    scratch: Scratch,
    observations: Records[Observation],
    products: Products,
    calibrations: Calibrations,
    sky: Sky,
    options: Options,
) -> tuple[Outcome, int]:
    """Returns the outcome, and how many satellites got that far."""
    site, monument, signals, time_ns = (
        station.site,
        station.monument,
        scratch.signals,
        scratch.time_ns,
    )
    solved_ns = station.timing.solved_ns
    pick_signals(observations, station.tracking.tracks, options, signals, time_ns)
    if signals.count < MIN_SATELLITES:
        return Outcome.FEW_OBSERVED, signals.count
    sun_m, distrusted = as_vector(scratch.sun_ecef_m), distrusted_source(station.trust, time_ns)
    source = choose_source(
        station.choice,
        products,
        site,
        signals,
        options.sin_mask,
        time_ns,
        sun_m,
        distrusted,
        solved_ns == 0,
    )
    if needs_locating(site):
        states = products.states[source, state_place(time_ns)]
        if not locate(site, monument, observations, states, signals, time_ns, scratch.codes):
            placed = 0
            for listed in range(signals.count):
                placed += states[signals.satellites[listed]].valid
            return (
                Outcome.FEW_EPHEMERIDES if placed < MIN_SATELLITES else Outcome.NO_POSITION,
                placed,
            )
        _start_at_site(station, scratch)
        choose_position(station.positions, site, monument, options.refine_position, 0.0, time_ns)
    renew_nodes(site, monument, sky, calibrations.loadings, time_ns)
    outcome, count = model_epoch(
        scratch.residuals,
        station.tracking,
        site,
        signals,
        observations,
        products,
        source,
        calibrations.receivers,
        monument.antenna,
        options.sin_mask,
        time_ns,
    )
    note_agreement(site, outcome != Outcome.CODES_DISAGREE)
    if outcome == Outcome.SOLVED and adopt_source(station.choice, source):
        scratch.flags |= _ORBITS_CHANGED if solved_ns else 0
        start_judging(station.trust, source)
    return outcome, count


@kernel
def _continue_arcs(
    station: Station, scratch: Scratch, noise: Records[Noise], options: Options
) -> bool:
    """False to wait for a later epoch that may be linked."""
    arcs, timing, tracking = station.arcs, station.timing, station.tracking
    joining, residuals, step_s = scratch.joining, scratch.residuals, since_solved_s(timing)
    start_increments(
        joining.increments, arcs, tracking, residuals, step_s, options.single_frequency
    )
    if not join_epoch(
        joining,
        arcs,
        station.link,
        station.trust,
        timing,
        tracking,
        residuals,
        noise,
        _antenna_m(station),
    ):
        return False
    air = ease_troposphere(station.background, station.site, noise[residuals.grade], step_s)
    advance_arcs(
        scratch.phases,
        arcs,
        joining.increments,
        joining.joined,
        timing,
        tracking,
        residuals,
        air,
        station.positions.modelled_m,
    )
    keep_residuals(tracking, residuals, station.monument.antenna)
    drop_ended_arcs(station.ppp.filter, scratch.phases)
    drop_ended_arcs(station.background.filter, scratch.phases)
    scratch.flags |= joining.increments.flags
    return True


@kernel
def _step_series(station: Station, scratch: Scratch, noise: Noise) -> None:
    live, hold, phases, time_ns = station.live, station.hold, scratch.phases, scratch.time_ns
    first, previous_m = station.timing.solved_ns == 0, as_vector(live.tpp.position_m)
    position_m2 = station.positions.modelled_variance_m2
    trend_m_s = as_vector(station.trend.rate_m_s) if phases.classic else (0.0, 0.0, 0.0)
    age_anchor(hold, first, phases.step_s, time_ns)
    linked = step_live_series(
        live,
        phases,
        scratch.series_fit,
        noise,
        hold.age_s,
        trend_m_s,
        position_m2,
        station.background.filter.codes_apart_m,
        time_ns,
    )
    if not (linked or first):
        change_link(station.link, LinkEvent.LOST, time_ns)
        doubt_gap(station.rest)
    follow_rest(
        live,
        hold,
        station.rest,
        station.wander,
        station.recent,
        station.trend,
        previous_m,
        position_m2,
        phases,
        noise,
    )


@kernel
def _check_position(station: Station, scratch: Scratch, noise: Noise) -> Vector:
    """The background PPP. Returns what it moved the series by."""
    background, positions, live, rest = (
        station.background.filter,
        station.positions,
        station.live,
        station.rest,
    )
    monument, phases, time_ns = station.monument, scratch.phases, scratch.time_ns
    apart_m = norm(subtract(as_vector(background.state), _antenna_m(station)))
    span_s = max(station.hold.age_s, STEADY_AGE_S / 4)
    note_straying(scratch.filtering, live.tpp, span_s, phases.classic, apart_m)
    step_s = step_background(
        station.background,
        scratch.filtering,
        positions,
        live.tpp.position_m,
        station.arcs,
        phases,
        scratch.residuals,
        noise,
        time_ns,
    )
    if not step_s:
        return 0.0, 0.0, 0.0
    given_m = given_offset_m(station.site, monument, time_ns)
    if station.link.state == LinkState.CONTINUOUS:
        average_position(positions, background, live.tpp.position_m, step_s)
        if monument.given == Given.CONFIGURED and time_ns >= live.tags.wrong_until_ns:
            judge_position(positions, given_m, noise, step_s)
    given_m2 = given_variance_m2(positions, monument, given_m)
    gather_evidence(rest, background, live.tpp.position_m, given_m, given_m2, noise, step_s)
    return recover(station.link, live, rest, station.hold, station.recent, phases, step_s, time_ns)


@kernel
def _refine_position(station: Station, scratch: Scratch, options: Options) -> None:
    """The drift that the modelled position's error has made is taken back as that shrinks."""
    refined_m = choose_position(
        station.positions,
        station.site,
        station.monument,
        options.refine_position,
        scratch.phases.step_s,
        scratch.time_ns,
    )
    if norm(refined_m) > 0.0 and not scratch.phases.classic:  # whose trend has taken it already
        shift_m = take_back_drift(station.live, scratch.phases, refined_m)
        shift_recent(station.recent, shift_m)
        shift_hold(station.hold, shift_m)


@kernel
def _step_ppp(station: Station, scratch: Scratch, noise: Noise, shift_m: Vector) -> None:
    ppp, background, phases = station.ppp, station.background.filter, scratch.phases
    known = zero_configured(station.positions, station.monument)
    recovering = station.link.state == LinkState.RECOVERING
    behind = note_audit(ppp, shift_m) > _MISSED_M or recovering or (ppp.known_start and not known)
    if behind and background.time_ns == scratch.time_ns:
        take_over_filter(ppp, background, phases.motion_m, known and not recovering)
    else:
        step_ppp(
            ppp,
            scratch.filtering,
            scratch.fixing,
            station.arcs,
            phases,
            station.tracking,
            scratch.residuals,
            noise,
            _antenna_m(station),
            known,
            station.link.state == LinkState.CONTINUOUS,
            scratch.time_ns,
        )
    ease_ppp(ppp, phases.step_s)


@kernel
def _measure_ppp(station: Station, scratch: Scratch, noise: Noise) -> None:
    """From a zero that never moves, so that the slowest motion is kept."""
    positions, ppp, live = station.positions, station.ppp, station.live
    if zero_configured(positions, station.monument):
        zero_m, share = given_offset_m(station.site, station.monument, scratch.time_ns), 1.0
        worn = 0.0 if positions.confirmed else worn_share(ppp)  # as PPP leaves a wrong start
        zero_m2 = scale(as_vector(positions.modelled_variance_m2), worn)
    else:
        follow_zero(
            positions,
            ppp.filter,
            ppp_position_m(ppp),
            live.tpp.position_m,
            as_vector(scratch.variance_m2),
            station.rest.doubt_m2,
            noise,
        )
        zero_m, (share, zero_m2) = (
            as_vector(positions.zero_m),
            zero_error(positions, scratch.time_ns),
        )
    measure_ppp(scratch.ppp, ppp, zero_m, share, zero_m2, station.rest.doubt_m2, noise)


@kernel
def _beside_path_m(station: Station, method: int) -> Vector:
    """All that a series has beyond the path and the offsets that the audit has found."""
    live = station.live
    series_m = as_vector(live.variometric.position_m if method else live.tpp.position_m)
    return subtract(
        series_m, add(as_vector(live.path.now.moved_m), as_vector(station.rest.shifted_m))
    )


@kernel
def _estimate(station: Station, scratch: Scratch, noise: Noise, options: Options) -> None:
    """Every method, and what each is measured from. One band gives no PPP."""
    beside_m = _beside_path_m(station, 0), _beside_path_m(station, 1)
    _step_series(station, scratch, noise)
    shift_m = _check_position(station, scratch, noise)
    _refine_position(station, scratch, options)
    for method in range(2):
        added_m = scratch.added_m[method]
        added_m[0], added_m[1], added_m[2] = subtract(
            _beside_path_m(station, method), beside_m[method]
        )
    if station.link.state == LinkState.RECOVERING and norm(shift_m) > 0.0:
        scratch.flags |= _LINK_REPAIRED
    expected_m2 = modelled_m2(
        station.live, station.wander, station.positions.modelled_variance_m2, noise
    )
    variance_m2 = scratch.variance_m2
    variance_m2[0], variance_m2[1], variance_m2[2] = live_variance_m2(
        expected_m2, station.wander, station.rest
    )
    clear_position(scratch.ppp)
    if scratch.phases.classic:
        stop_filter(station.ppp.filter)
    elif options.ppp:
        _step_ppp(station, scratch, noise, shift_m)
        _measure_ppp(station, scratch, noise)
    note_solution(station.timing)


@kernel
def _flags(station: Station, scratch: Scratch) -> int:
    monument = station.monument
    return int(
        scratch.flags
        | _LINK_LOST * link_in_doubt(station.link, scratch.time_ns)
        | _WEAK * (station.live.tpp.satellites < MIN_SATELLITES)
        | _HELD * (station.hold.state != HoldState.QUIET)
        | _TAGS_WRONG * (scratch.time_ns < station.live.tags.wrong_until_ns)
        | _SINGLE * scratch.phases.single
        | _APPROXIMATE * (not position_known(station.positions, monument))
        | _CONTRADICTED * (station.site.far_off and monument.given == Given.CONFIGURED)
        | _ANTENNA_CHANGED * (scratch.time_ns < monument.changed_until_ns)
        | monument.start_flags
        * (scratch.time_ns < station.timing.started_ns + monument.start_span_ns)
    )


@kernel
def _calibration(station: Station, noise: Noise) -> tuple[float, float]:
    calibration = station.wander.calibration
    return noise.variance_scale * calibration[0], noise.variance_scale * calibration[1]


@kernel
def _write_solution(
    solution: Solution, station: Station, index: int, scratch: Scratch, method: int, primary: bool
) -> None:
    tpp, flags = station.live.tpp, station.last.flags
    displacement_m, variance_m2 = as_vector(tpp.position_m), as_vector(scratch.variance_m2)
    zero_m = as_vector(station.positions.modelled_m)
    if method == Method.PPP:
        flags |= scratch.ppp.flags
        displacement_m, zero_m = (
            as_vector(scratch.ppp.displacement_m),
            as_vector(scratch.ppp.zero_m),
        )
        variance_m2 = as_vector(scratch.ppp.variance_m2)
    elif method == Method.VARIOMETRIC:  # with TPP's sigma: increments hide their own drift
        displacement_m = as_vector(station.live.variometric.position_m)
    label_solution(
        solution, tpp, index, method, primary, scratch.time_ns, station.hold.anchor_ns, flags
    )
    fill_solution(solution, displacement_m, variance_m2, scratch.phases.velocity_m_s)
    place_solution(solution, zero_m, station.site, station.monument)
    if method != Method.PPP:
        own_up(solution, scratch.added_m[method])


@kernel
def _publish(
    solutions: Records[Solution], station: Station, index: int, scratch: Scratch, options: Options
) -> int:
    """Of every method but the network's. Returns how many solutions it wrote."""
    count = min(options.method_count, 1) if scratch.phases.classic else options.method_count
    for place in range(count):
        method = _VARIOMETRIC if scratch.phases.classic else int(options.methods[place])
        primary = place == 0 and not options.network_first
        _write_solution(solutions[place], station, index, scratch, method, primary)
    return int(count)


@kernel
def _share(
    epoch: StationEpoch,
    station: Station,
    index: int,
    scratch: Scratch,
    ground: Vector,
    options: Options,
) -> None:
    timing, known = station.timing, position_known(station.positions, station.monument)
    _write_solution(epoch.own, station, index, scratch, Method.TPP.value, options.network_first)
    share_ranges(
        epoch,
        station.sums,
        scratch.phases,
        scratch.joining.increments,
        station.tracking,
        scratch.residuals,
        ground,
    )
    share_state(
        epoch,
        station.live,
        station.hold,
        station.rest,
        station.site,
        known,
        timing.interval_s,
        timing.started_ns,
    )


@kernel
def _solve_epoch(
    station: Station,
    scratch: Scratch,
    observations: Records[Observation],
    products: Products,
    calibrations: Calibrations,
    sky: Sky,
    noise: Records[Noise],
    options: Options,
) -> bool:
    """The stages, in order. False if the epoch gives no solution, and `station.last` says why."""
    last = station.last
    if not note_epoch(station.timing, scratch.time_ns):
        last.outcome = Outcome.LATE.value if station.timing.late_epochs > 1 else last.outcome
        return False
    outcome, last.satellites = _form_residuals(
        station, scratch, observations, products, calibrations, sky, options
    )
    if outcome == Outcome.SOLVED and not _continue_arcs(station, scratch, noise, options):
        outcome = Outcome.RELINKING
    last.outcome = outcome.value
    if outcome != Outcome.SOLVED:
        return False
    _estimate(station, scratch, noise[scratch.phases.grade], options)
    last.flags = _flags(station, scratch)
    return True


@kernel
def _open_epoch(scratch: Scratch, skies: Records[Sky], time_ns: int) -> Sky:
    sky = skies[0]
    for hour in range(len(skies)):
        if skies[hour].hour == time_ns // HOUR_NS:
            sky = skies[hour]
    if time_ns != scratch.time_ns:
        sun_m, _ = sun_moon_m(sky, time_ns)
        scratch.sun_ecef_m[0], scratch.sun_ecef_m[1], scratch.sun_ecef_m[2] = sun_m
    scratch.time_ns, scratch.flags = time_ns, 0
    return sky


@kernel
def solve_epochs(
    stations: Records[Station],
    scratches: Records[Scratch],
    epochs: Records[Epoch],
    observations: Array,
    products: Products,
    calibrations: Calibrations,
    skies: Records[Sky],
    noise: Records[Noise],
    settings: Records[Options],
    rows: Records[Row],
    cells: Records[Cell],
    filled: Records[Filled],
    solutions: Array,
    shared: Records[StationEpoch],
) -> tuple[int, int, int]:
    """Returns how many epochs it took and solutions it wrote, and a station or -1.

    It stops early at a station whose epoch is for another series, or when the trace is full.
    """
    scratch, options, count, first_row = scratches[0], settings[0], 0, filled[0].rows
    for number in range(len(epochs)):
        if not has_room(rows, cells, filled[0]):
            return number, count, -1
        epoch = epochs[number]
        index = epoch.stream
        if not 0 <= index < len(stations) or not stations[index].monument.exists:
            continue
        station, sky = stations[index], _open_epoch(scratch, skies, epoch.time_ns)
        if station.link.state == LinkState.ELSEWHERE:
            return number + 1, count, index
        own = observations[epoch.first : epoch.first + epoch.count]
        if not _solve_epoch(station, scratch, own, products, calibrations, sky, noise, options):
            if station.timing.rewound:
                return number + 1, count, index
            continue
        phases, own_noise = scratch.phases, noise[scratch.phases.grade]
        count += _publish(solutions[count:], station, index, scratch, options)
        origin_m = (0.0, 0.0, 0.0)  # in a scheme whose wrong position makes the rest drift
        if options.refine_position:
            origin_m = ground_m(station.rest, station.hold, station.live.tpp)
        if options.network:  # one for each row of the trace
            _share(shared[filled[0].rows - first_row], station, index, scratch, origin_m, options)
        write_trace(
            rows,
            cells,
            filled[0],
            index,
            epoch.time_ns,
            station.last.flags,
            phases,
            scratch.residuals,
            scratch.ppp,
            origin_m,
            station.live.path.drift_m_s,
            _calibration(station, own_noise),
        )
    return len(epochs), count, -1
