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
from groundshift.engine.estimators.ppp import (
    clear_position,
    measure_ppp,
    step_ppp,
    take_over_filter,
)
from groundshift.engine.estimators.series import step_live_series
from groundshift.engine.history.trace import Cell, Filled, Row, has_room, write_trace
from groundshift.engine.layout import Scratch, Station
from groundshift.engine.products.satellites import Products, state_place
from groundshift.engine.publishing import fill_solution, label_solution, place_solution, sigmas_m
from groundshift.engine.reference.background import ease_troposphere, step_background
from groundshift.engine.reference.holds import HoldState, age_anchor
from groundshift.engine.reference.positions import (
    average_position,
    choose_positions,
    position_known,
    start_positions,
)
from groundshift.engine.reference.recovery import recover
from groundshift.engine.reference.rest import audit_rest
from groundshift.engine.reference.returning import STEADY_AGE_S, follow_rest, ground_m
from groundshift.engine.residuals.modelling import forget_tracks, keep_residuals, model_epoch
from groundshift.engine.residuals.site import locate, needs_locating, note_agreement, renew_nodes
from groundshift.engine.residuals.sources import adopt_source, choose_source
from groundshift.engine.residuals.tracking import pick_signals
from groundshift.engine.slots import MIN_SATELLITES
from groundshift.engine.solutions import Flag, Method, Outcome, Solution
from groundshift.engine.told import Given, Options
from groundshift.models.sky import HOUR_NS, Sky, sun_moon_m
from groundshift.models.vectors import add, as_vector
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
    pick_signals(observations, station.tracking.tracks, options, signals)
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
    choose_positions(station.positions, site, monument, options.refine_position, time_ns)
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
        solved_ns,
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
    start_increments(joining.increments, tracking, residuals, step_s, options.single_frequency)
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
    air = ease_troposphere(station.background, station.site, noise[residuals.orbits], step_s)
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
def _step_series(station: Station, scratch: Scratch, noise: Noise, options: Options) -> None:
    live, hold, phases, time_ns = station.live, station.hold, scratch.phases, scratch.time_ns
    first, previous_m = station.timing.solved_ns == 0, as_vector(live.tpp.position_m)
    age_anchor(hold, first, phases.step_s, time_ns)
    linked = step_live_series(
        live, phases, scratch.series_fit, noise, hold.age_s, options.variometric
    )
    if not (linked or first):
        change_link(station.link, LinkEvent.LOST, time_ns)
    follow_rest(
        live,
        hold,
        station.rest,
        station.wander,
        station.recent,
        station.trend,
        previous_m,
        phases,
        noise,
        time_ns,
    )


@kernel
def _check_position(station: Station, scratch: Scratch, noise: Noise, options: Options) -> bool:
    """The background PPP. Returns whether it moved the series to where it found the station."""
    background, positions, live = station.background, station.positions, station.live
    site, monument, phases = station.site, station.monument, scratch.phases
    note_straying(scratch.filtering, live.tpp, max(station.hold.age_s, STEADY_AGE_S / 4))
    step_s = step_background(
        background,
        scratch.filtering,
        positions,
        live.tpp.position_m,
        station.arcs,
        phases,
        scratch.residuals,
        noise,
        scratch.time_ns,
    )
    if not step_s:
        return False
    if station.link.state != LinkState.CONTINUOUS:
        known = position_known(positions, monument)
        return recover(
            station.link,
            live,
            station.rest,
            station.hold,
            station.recent,
            background.filter,
            positions,
            known,
            phases,
            noise,
        )
    average_position(
        positions, background.filter, live.tpp.position_m, site, monument, noise, step_s
    )
    audit_rest(station.rest, positions, noise, step_s)
    choose_positions(positions, site, monument, options.refine_position, scratch.time_ns)
    return False


@kernel
def _step_ppp(station: Station, scratch: Scratch, noise: Noise, moved: bool) -> None:
    ppp, background = station.ppp, station.background.filter
    known = position_known(station.positions, station.monument)
    if (moved or (ppp.known_start and not known)) and background.time_ns == scratch.time_ns:
        take_over_filter(ppp, background)
    else:
        step_ppp(
            ppp,
            scratch.filtering,
            scratch.fixing,
            station.arcs,
            scratch.phases,
            station.tracking,
            scratch.residuals,
            noise,
            _antenna_m(station),
            known,
            station.link.state == LinkState.CONTINUOUS,
            scratch.time_ns,
        )
    measure_ppp(scratch.ppp, ppp, station.positions.zero_m, noise, scratch.phases.step_s)


@kernel
def _estimate(station: Station, scratch: Scratch, noise: Noise, options: Options) -> None:
    """Every method, and what each is measured from. One band has no absolute position."""
    _step_series(station, scratch, noise, options)
    clear_position(scratch.ppp)
    if scratch.phases.classic:
        stop_filter(station.ppp.filter)
        stop_filter(station.background.filter)
    else:
        moved = _check_position(station, scratch, noise, options)
        scratch.flags |= (_LINK_LOST | _LINK_REPAIRED) * moved
        if options.ppp:
            _step_ppp(station, scratch, noise, moved)
    note_solution(station.timing)


@kernel
def _flags(station: Station, scratch: Scratch) -> int:
    monument = station.monument
    return int(
        scratch.flags
        | _LINK_LOST * link_in_doubt(station.link, scratch.time_ns)
        | _WEAK * (station.live.tpp.satellites < MIN_SATELLITES)
        | _HELD * (station.hold.state != HoldState.QUIET)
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
def _publish(
    solutions: Records[Solution],
    station: Station,
    index: int,
    scratch: Scratch,
    noise: Noise,
    options: Options,
) -> int:
    """Returns how many solutions it wrote."""
    tpp, classic = station.live.tpp, scratch.phases.classic
    count = 1 if classic else options.method_count
    for place in range(count):
        solution, method = solutions[place], _VARIOMETRIC if classic else options.methods[place]
        flags, displacement_m = station.last.flags, as_vector(tpp.position_m)
        sigma_m = sigmas_m(tpp, _calibration(station, noise), 1.0)
        if method == Method.PPP:
            flags |= scratch.ppp.flags
            displacement_m, sigma_m = (
                as_vector(scratch.ppp.displacement_m),
                as_vector(scratch.ppp.sigma_m),
            )
        elif method == Method.VARIOMETRIC:  # with TPP's sigma: increments hide their own drift
            displacement_m = as_vector(station.live.variometric.position_m)
        label_solution(
            solution, tpp, index, method, place == 0, scratch.time_ns, station.hold.anchor_ns, flags
        )
        fill_solution(solution, displacement_m, sigma_m, scratch.phases.velocity_m_s)
        place_solution(solution, station.positions.zero_m, station.site, station.monument)
    return int(count)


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
    _estimate(station, scratch, noise[scratch.phases.orbits], options)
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
) -> tuple[int, int, int]:
    """Returns how many epochs it took and solutions it wrote, and a rewound station or -1.

    It stops early at such a station, or when the trace is full.
    """
    scratch, options, count = scratches[0], settings[0], 0
    for number in range(len(epochs)):
        if not has_room(rows, cells, filled[0]):
            return number, count, -1
        epoch = epochs[number]
        index = epoch.stream
        if not 0 <= index < len(stations) or not stations[index].monument.exists:
            continue
        station, sky = stations[index], _open_epoch(scratch, skies, epoch.time_ns)
        own = observations[epoch.first : epoch.first + epoch.count]
        if not _solve_epoch(station, scratch, own, products, calibrations, sky, noise, options):
            if station.timing.rewound:
                return number + 1, count, index
            continue
        phases, own_noise = scratch.phases, noise[scratch.phases.orbits]
        count += _publish(solutions[count:], station, index, scratch, own_noise, options)
        origin_m = (0.0, 0.0, 0.0)  # in a scheme whose wrong position makes the rest drift
        if options.refine_position:
            origin_m = ground_m(station.rest, station.hold, station.live.tpp)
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
            _calibration(station, own_noise),
        )
    return len(epochs), count, -1
