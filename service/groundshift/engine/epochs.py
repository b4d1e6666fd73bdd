"""One kernel call for all the epochs that have closed: the order in which the parts run."""

import math
from typing import Final, NamedTuple

from groundshift.engine.arcs import advance_arcs
from groundshift.engine.modelling import model_epoch
from groundshift.engine.ppp import step_ppp
from groundshift.engine.records import (
    CODES_DISAGREE,
    CONFIGURED,
    FEW_EPHEMERIDES,
    FEW_OBSERVED,
    LATE,
    MIN_SATELLITES,
    NO_POSITION,
    RELINKING,
    SLOTS,
    SOLVED,
)
from groundshift.engine.relinking import relink
from groundshift.engine.resting import STEADY_AGE_S, follow_rest, shaken
from groundshift.engine.satellites import Products, state_place
from groundshift.engine.screening import (
    LONGEST_LINK_S,
    choose_bands,
    form_increments,
    notice_clock_jump,
    screen,
    weigh_increments,
)
from groundshift.engine.series import step_series
from groundshift.engine.site import locate, renew_nodes
from groundshift.engine.solutions import Flag, Method
from groundshift.engine.sources import choose_source, release_corrections
from groundshift.engine.survey import link_in_doubt, position_known, set_reference, step_survey
from groundshift.engine.trace import write_solution, write_trace
from groundshift.engine.tracking import pick_signals
from groundshift.models.sky import sun_moon_m
from groundshift_streams.jit import Array, Record, kernel

HOUR_NS: Final = 3600 * 1_000_000_000
_RELINK_EPOCHS: Final = 3
_RELINK_S: Final = 5.0
_ONE_BAND_BRIDGE_NS: Final = 10_000_000_000
_RELOCATE_EPOCHS: Final = 10
_REWIND_EPOCHS: Final = 3
_LONGEST_BACKLOG_S: Final = 660.0
_VARIOMETRIC: Final = int(Method.VARIOMETRIC)
_PPP: Final = int(Method.PPP)
_LINK_LOST: Final = int(Flag.LINK_LOST)
_LINK_REPAIRED: Final = int(Flag.LINK_REPAIRED)
_WEAK: Final = int(Flag.WEAK_GEOMETRY)
_HELD: Final = int(Flag.HELD)
_SINGLE: Final = int(Flag.SINGLE_FREQUENCY)
_APPROXIMATE: Final = int(Flag.APPROXIMATE_POSITION)
_CONTRADICTED: Final = int(Flag.POSITION_CONTRADICTED)
_ANTENNA_CHANGED: Final = int(Flag.ANTENNA_CHANGED)
_ORBITS_CHANGED: Final = int(Flag.ORBITS_CHANGED)


class Network(NamedTuple):
    """The stations' state; the first axis of the first five is the station."""

    stations: Array
    arcs: Array
    last: Array  # the sights of the last solved epoch
    series: Array  # TPP, variometric
    filters: Array  # survey, PPP
    receivers: Array  # antenna calibrations
    loadings: Array


class Scratch(NamedTuple):
    options: Array
    noise: Array
    work: Array
    sights: Array
    lines: Array
    fit: Array
    lattice: Array
    trial: Array  # a filter on which to try integers


@kernel
def _note_time(station: Record, work: Record) -> bool:
    """Learn the station's rate. False for an epoch that is not newer than the last solved."""
    station.epochs += 1
    if work.time_ns <= station.solved_ns:
        station.late += 1
        station.late_epochs += 1
        behind_s = (station.solved_ns - work.time_ns) * 1e-9
        station.rewound = station.late_epochs >= _REWIND_EPOCHS and behind_s > _LONGEST_BACKLOG_S
        return False
    step_s = (work.time_ns - station.seen_ns) * 1e-9
    repeated = abs(step_s - station.last_step_s) < 0.1 * step_s
    if station.seen_ns and step_s > 0.0 and (repeated or station.interval_s == 0.0):
        station.interval_s = step_s
    station.seen_ns, station.last_step_s, station.late_epochs = work.time_ns, step_s, 0
    work.step_s = (work.time_ns - station.solved_ns) * 1e-9 if station.solved_ns else 1.0
    work.flags = work.ppp_flags = 0
    return True


@kernel
def _observe(
    products: Products,
    network: Network,
    scratch: Scratch,
    index: int,
    observations: Array,
    sky: Record,
) -> tuple[int, int]:
    """From observations to residuals. Returns the outcome, and how many satellites got that far."""
    station, arcs, last = network.stations[index], network.arcs[index], network.last[index]
    options, work = scratch.options[0], scratch.work[0]
    pick_signals(observations, arcs, options, work)
    if work.count < MIN_SATELLITES:
        return FEW_OBSERVED, work.count
    source = choose_source(products, station, options, work)
    if not station.located or station.disagreeing_epochs >= _RELOCATE_EPOCHS:
        states = products.states[source, state_place(work.time_ns)]
        if not locate(station, observations, states, work, scratch.lines[0], scratch.fit[0]):
            placed = 0
            for listed in range(work.count):
                placed += states[work.satellites[listed]].valid
            return FEW_EPHEMERIDES if placed < MIN_SATELLITES else NO_POSITION, placed
        for slot in range(SLOTS):
            arcs[slot].taken = last[slot].present[0] = last[slot].present[1] = False
            work.slot[arcs[slot].satellite] = -1
        network.filters[index, 0].time_ns = network.filters[index, 1].time_ns = 0
    set_reference(station, options, work.time_ns)
    renew_nodes(station, sky, network.loadings, work.time_ns)
    outcome, count = model_epoch(
        products,
        source,
        network.receivers,
        observations,
        station,
        arcs,
        last,
        scratch.sights,
        options.sin_mask,
        work,
    )
    station.disagreeing_epochs = station.disagreeing_epochs + 1 if outcome == CODES_DISAGREE else 0
    if outcome == SOLVED and source != station.source:
        work.flags |= _ORBITS_CHANGED if station.solved_ns else 0
        station.source, station.correction_faults = source, 0.0
    work.orbits = products.sources[source].orbits
    return outcome, count


@kernel
def _link(network: Network, scratch: Scratch, index: int) -> bool:
    """Tie this epoch to the last solved one. False to wait for a later epoch that may do so."""
    station, arcs, last = network.stations[index], network.arcs[index], network.last[index]
    sights, lines, fit, work = scratch.sights, scratch.lines[0], scratch.fit[0], scratch.work[0]
    choose_bands(last, sights, scratch.options[0], work)
    form_increments(station, arcs, last, sights, network.series[index, 0].position_m, lines, work)
    release_corrections(station, arcs, last, sights, work)
    weigh_increments(scratch.noise, arcs, lines, fit, work)
    linked = work.step_s <= LONGEST_LINK_S and screen(station, arcs, lines, fit, work)
    if linked:
        notice_clock_jump(station, last, sights, work)
    elif work.step_s <= LONGEST_LINK_S and relink(
        arcs, sights, lines, fit, scratch.lattice[0], work
    ):
        linked = True
        station.links_repaired += 1
        work.flags |= _LINK_REPAIRED
    elif station.solved_ns:
        station.unlinked_epochs += 1
        waited_s = station.unlinked_epochs * station.interval_s
        if station.unlinked_epochs < _RELINK_EPOCHS and waited_s < _RELINK_S:
            return False
    station.unlinked_epochs = 0
    regular = linked and work.step_s < 2.5 * max(
        station.interval_s, station.last_step_s * (station.solutions < 3)
    )
    for axis in range(3):
        work.motion_m[axis] = fit.solution[axis] if linked else 0.0
        work.velocity_m_s[axis] = fit.solution[axis] / work.step_s if regular else math.nan
    if not linked:
        for slot in range(SLOTS):
            work.linked[slot] = False
    advance_arcs(
        station,
        arcs,
        last,
        sights,
        network.filters[index],
        lines,
        fit,
        scratch.noise[work.orbits],
        work,
    )
    return True


@kernel
def _displace(network: Network, scratch: Scratch, index: int) -> None:
    """Step every method."""
    station, arcs, series = network.stations[index], network.arcs[index], network.series[index]
    options, lines, fit, work = (
        scratch.options[0],
        scratch.lines[0],
        scratch.fit[0],
        scratch.work[0],
    )
    filters, noise = network.filters[index], scratch.noise[work.orbits]
    if not work.single:
        station.dual_ns = work.time_ns
    work.classic = work.time_ns - station.dual_ns > max(
        _ONE_BAND_BRIDGE_NS, 1.5e9 * station.interval_s
    )
    if station.solved_ns:
        station.age_s += work.step_s
    else:
        station.anchor_ns = work.time_ns
    for axis in range(3):
        work.previous_m[axis] = series[0].position_m[axis]
    linked = True
    for method in range(1 + (options.variometric or work.classic)):
        linked &= step_series(
            series[method],
            lines,
            fit,
            noise,
            work.orbits,
            station.age_s,
            work.step_s,
            work.velocity_m_s,
            method == _VARIOMETRIC or work.classic,
            work.classic,
        )
    if not options.variometric:
        series[1] = series[0]
    if station.solved_ns and not linked:
        station.link_lost_ns, station.links_lost = work.time_ns, station.links_lost + 1
    follow_rest(station, series, lines, noise, work)
    for slot in range(SLOTS):
        lines.stray_m2_s[slot] = series[0].misfit_m2[slot] / max(station.age_s, STEADY_AGE_S / 4)
    work.ppp_m[0] = work.ppp_m[1] = work.ppp_m[2] = math.nan
    if work.classic:
        filters[0].time_ns = filters[1].time_ns = 0
    else:
        moved = step_survey(
            station, filters[0], arcs, scratch.sights, series, lines, fit, noise, work
        )
        set_reference(station, options, work.time_ns)
        if options.ppp:
            lattice = scratch.lattice[0]
            step_ppp(
                station,
                filters,
                arcs,
                scratch.sights,
                series[0],
                lines,
                fit,
                lattice,
                scratch.trial,
                noise,
                moved,
                work,
            )
    station.solved_ns = work.time_ns
    station.solutions += 1


@kernel
def _station_flags(station: Record, tpp: Record, work: Record) -> int:
    return int(
        _LINK_LOST * link_in_doubt(station, work.time_ns)
        | _WEAK * (tpp.satellites < MIN_SATELLITES)
        | _HELD * station.held
        | _SINGLE * work.single
        | _APPROXIMATE * (not position_known(station))
        | _CONTRADICTED * (station.far_off and station.given_by == CONFIGURED)
        | _ANTENNA_CHANGED * (work.time_ns < station.changed_until_ns)
    )


@kernel
def _write_solutions(
    network: Network, scratch: Scratch, index: int, row: Record, solutions: Array
) -> int:
    station, series = network.stations[index], network.series[index]
    options, work = scratch.options[0], scratch.work[0]
    count = 1 if work.classic else options.method_count
    for place in range(count):
        solution, method = (
            solutions[place],
            _VARIOMETRIC if work.classic else options.methods[place],
        )
        flags = work.flags | (work.ppp_flags if method == _PPP else 0)
        write_solution(solution, series[0], row.calibration, work.time_ns, flags)
        solution.anchor_ns, solution.station = station.anchor_ns, index
        solution.method, solution.primary = method, place == 0
        for axis in range(3):
            solution.velocity_m_s[axis] = work.velocity_m_s[axis]
            solution.position_m[axis] = station.site_ecef_m[axis]
            if method == _PPP:
                solution.displacement_m[axis] = work.ppp_m[axis]
                solution.sigma_m[axis] = work.ppp_sigma_m[axis]
            elif method == _VARIOMETRIC:  # with TPP's sigma: increments cannot show their own drift
                solution.displacement_m[axis] = series[1].position_m[axis]
        for axis in range(3):
            local_m = station.reference_m[axis] + solution.displacement_m[axis]
            local_m -= station.antenna_offset_m[axis]
            for component in range(3):
                solution.position_m[component] += local_m * station.axes[axis, component]
    return int(count)


@kernel
def solve_epochs(
    epochs: Array,
    observations: Array,
    skies: Array,
    products: Products,
    network: Network,
    scratch: Scratch,
    rows: Array,
    cells: Array,
    used: Array,
    solutions: Array,
) -> tuple[int, int]:
    """Returns how many epochs it took and solutions it wrote.

    It stops early when the trace (`used` rows and cells so far) is full or a station is rewound,
    which sets `used[2]`.
    """
    work, count = scratch.work[0], 0
    for number in range(len(epochs)):
        if used[0] == len(rows) or used[1] + SLOTS > len(cells):
            return number, count
        epoch = epochs[number]
        index = epoch.stream
        if not 0 <= index < len(network.stations) or not network.stations[index].exists:
            continue
        station, sky = network.stations[index], skies[0]
        for hour in range(len(skies)):
            if skies[hour].hour == epoch.time_ns // HOUR_NS:
                sky = skies[hour]
        if epoch.time_ns != work.time_ns:
            sun_m, _ = sun_moon_m(sky, epoch.time_ns)
            work.sun_ecef_m[0], work.sun_ecef_m[1], work.sun_ecef_m[2] = sun_m
        work.time_ns = epoch.time_ns
        if not _note_time(station, work):
            station.outcome = LATE if station.late_epochs > 1 else station.outcome
            if station.rewound:
                used[2] = 1
                return number + 1, count
            continue
        own = observations[epoch.first : epoch.first + epoch.count]
        station.outcome, station.outcome_count = _observe(
            products, network, scratch, index, own, sky
        )
        if station.outcome == SOLVED and not _link(network, scratch, index):
            station.outcome = RELINKING
        if station.outcome != SOLVED:
            continue
        _displace(network, scratch, index)
        tpp = network.series[index, 0]
        work.flags |= _station_flags(station, tpp, work)
        station.flags = work.flags
        row = rows[used[0]]
        row.station = index
        for part in range(2):
            scale = scratch.noise[work.orbits].variance_scale
            row.calibration[part] = scale * station.calibration[part]
        count += _write_solutions(network, scratch, index, row, solutions[count:])
        origin_m = work.gain  # stays zero in a scheme whose wrong position makes the rest drift
        for axis in range(3):
            moved_m = tpp.position_m[axis] - station.before_m[axis] if shaken(station) else 0.0
            origin_m[axis] = (station.rest_m[axis] + moved_m) * scratch.options[0].refine_position
        write_trace(row, cells, used[1], scratch.sights, scratch.lines[0], origin_m, work)
        used[0] += 1
        used[1] += row.count
    return len(epochs), count
