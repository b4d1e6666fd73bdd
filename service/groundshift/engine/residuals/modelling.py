"""Observed minus computed (equations 1 and 2): once per station and epoch, for every method."""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.least_squares import median
from groundshift.engine.products.satellites import (
    Products,
    SatelliteState,
    model_range,
    remodel_range_m,
    state_place,
)
from groundshift.engine.residuals.site import NODE_NS, Site
from groundshift.engine.residuals.tracking import (
    Signals,
    Track,
    claim_slot,
    follow_lock,
    has_phase,
    ionosphere_free,
)
from groundshift.engine.slots import MIN_SATELLITES, SLOTS, BandMarks, SlotFloats
from groundshift.engine.solutions import Outcome
from groundshift.models.antennas import SatelliteAntenna, receiver_antenna_m, satellite_pattern_m
from groundshift.models.troposphere import gradient_mapping, mapping
from groundshift.models.vectors import as_vector, dot
from groundshift.models.windup import wind_up_cycles
from groundshift_streams.gnss.observations import Observation
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, signal_band
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Byte, Float32, Int32, Pair, Record, Records, Triple

_WRONG_CODE_M: Final = 300.0  # from the others: a wrong ephemeris, date or millisecond


class Residual(Record):
    """One satellite as one station saw it at one epoch. Pairs are the two bands."""

    time_ns: int  # earlier than the epoch if the satellite's system is paused
    phase_m: Pair  # observed minus computed, before corrections
    code_m: float  # the same, of the combination in use, less broadcast group delays
    first_code_m: float  # of the first band alone
    code_bias_m: float  # what the source's code biases add to that
    wide_lane_cycles: float  # Melbourne-Wuebbena, with biases
    phase_bias_m: float  # ionosphere-free; NaN where ambiguities cannot be fixed
    model_m: float  # range minus satellite clock
    transmit_s: float  # transmission time minus the epoch's tag
    correction_m: float  # what SSR and the satellite antenna add to the model
    wind_up_cycles: float
    range_rate_m_s: float
    direction: Triple
    wet_mapping: float
    gradient_mapping: Pair
    version: int  # of the ephemeris
    generation: Int32  # of the correction's stream, provider and solution; 0 if uncorrected
    azimuth_rad: Float32
    elevation_rad: Float32
    present: BandMarks
    attitude_known: bool


class Tracking(Record):
    """What a station tracks, and its residuals at the last solved epoch."""

    antenna: Int32  # with which `previous` was modelled
    correction_age_s: float
    tracks: Annotated[Records[Track], SLOTS]
    previous: Annotated[Records[Residual], SLOTS]


class Residuals(Record):
    """Scratch: this epoch's observed minus computed."""

    time_ns: int
    grade: Byte
    now: Annotated[Records[Residual], SLOTS]
    rebase_m: SlotFloats  # new ephemeris minus old, at the last solved epoch
    remodel_m: Annotated[Floats, SLOTS, 2]  # new receiver antenna minus old
    sorted_codes_m: SlotFloats


@kernel
def _between(nodes: Floats, term: int, fraction: float) -> float:
    return float(nodes[0, term] + fraction * (nodes[1, term] - nodes[0, term]))


@kernel
def _troposphere_m(air: Floats, fraction: float, residual: Residual) -> float:
    """Slant delay of the model atmosphere. Also sets the partials of what is left to estimate."""
    east, north, up = as_vector(residual.direction)
    hydrostatic, residual.wet_mapping = mapping(
        up,
        _between(air, 2, fraction),
        _between(air, 3, fraction),
        _between(air, 4, fraction),
        _between(air, 5, fraction),
    )
    tilt = gradient_mapping(up) / max(math.sqrt(east * east + north * north), 1e-9)
    residual.gradient_mapping[0], residual.gradient_mapping[1] = tilt * east, tilt * north
    wet_m = residual.wet_mapping * _between(air, 1, fraction)
    return float(hydrostatic * _between(air, 0, fraction) + wet_m)


@kernel
def _satellite_antenna_m(
    antenna: SatelliteAntenna,
    state: SatelliteState,
    band: int,
    line_of_sight: Vector,
    centre_of_mass: bool,
) -> float:
    down = dot(line_of_sight, as_vector(state.axes[2]))
    range_m = satellite_pattern_m(antenna, band, math.sqrt(max(1.0 - down * down, 0.0)))
    if centre_of_mass:
        for axis in range(3):
            range_m += antenna.offset_m[band, axis] * dot(
                line_of_sight, as_vector(state.axes[axis])
            )
    return range_m


@kernel
def _group_delay_m(state: SatelliteState, track: Track, band: int) -> float:
    """What the broadcast clock leaves in a code, for sources that send no code biases."""
    system, number = track.satellite // SYSTEM_SIZE, signal_band(track.signals[band])
    if system == BEIDOU:  # its clock refers to B3I
        delay_s = state.group_delays_s[0 if band == 0 else 1] if number != 6 else 0.0
    else:
        delay_s = state.group_delays_s[1 if system == GALILEO else 0]
        delay_s *= (track.frequency_hz[0] / track.frequency_hz[band]) ** 2
    return float(LIGHT_SPEED_M_S * delay_s)


@kernel
def _combine_codes(
    biases_m: Floats,
    state: SatelliteState,
    track: Track,
    residual: Residual,
    codes_m: tuple[float, float],
) -> None:
    """The code residual, and what fixing ambiguities needs. A missing bias is not zero."""
    first, second = track.signals[0], track.signals[1]
    residual.wide_lane_cycles = residual.phase_bias_m = math.nan
    residual.code_m, residual.code_bias_m = codes_m[0] - _group_delay_m(state, track, 0), 0.0
    residual.first_code_m = residual.code_m
    if not residual.present[1]:
        return
    residual.code_m = ionosphere_free(
        track, residual.code_m, codes_m[1] - _group_delay_m(state, track, 1)
    )
    if state.generation == 0:
        return
    first_m, second_m = codes_m[0] + biases_m[first, 0], codes_m[1] + biases_m[second, 0]
    if math.isnan(first_m + second_m):
        return
    residual.code_bias_m = ionosphere_free(track, first_m, second_m) - residual.code_m
    if track.satellite // SYSTEM_SIZE != GLONASS:
        high_hz, low_hz = track.frequency_hz[0], track.frequency_hz[1]
        residual.phase_bias_m = ionosphere_free(track, biases_m[first, 1], biases_m[second, 1])
        wide = high_hz * (residual.phase_m[0] + biases_m[first, 1])
        wide -= low_hz * (residual.phase_m[1] + biases_m[second, 1])
        narrow = (high_hz * first_m + low_hz * second_m) * (high_hz - low_hz) / (high_hz + low_hz)
        residual.wide_lane_cycles = (wide - narrow) / LIGHT_SPEED_M_S


@kernel
def _drop_wrong_codes(residuals: Residuals) -> int:
    """Leave out satellites whose code is far from the others'. Returns how many remain."""
    count = 0
    for slot in range(SLOTS):
        if residuals.now[slot].present[0]:
            residuals.sorted_codes_m[count] = residuals.now[slot].code_m
            count += 1
    clock_m = median(residuals.sorted_codes_m, count)
    for slot in range(SLOTS):
        residual = residuals.now[slot]
        if residual.present[0] and not abs(residual.code_m - clock_m) < _WRONG_CODE_M:
            residual.present[0] = residual.present[1] = False
            count -= 1
    return count


@kernel
def model_epoch(
    residuals: Residuals,
    tracking: Tracking,
    site: Site,
    signals: Signals,
    observations: Records[Observation],
    products: Products,
    source: int,
    receivers: Array,
    antenna: int,
    sin_mask: float,
    time_ns: int,
) -> tuple[Outcome, int]:
    """Fill `residuals`. Returns SOLVED or what is lacking, and how many satellites got that far."""
    residuals.time_ns, residuals.grade = time_ns, products.sources[source].grade
    states = products.states[source, state_place(time_ns)]
    site_m = as_vector(site.ecef_m)
    east, north, up = (
        as_vector(site.axes[0]),
        as_vector(site.axes[1]),
        as_vector(site.axes[2]),
    )
    fraction = (time_ns - site.node_ns) / NODE_NS
    for slot in range(SLOTS):
        residuals.now[slot].present[0] = residuals.now[slot].present[1] = False
    placed = visible = phased = 0
    tracking.correction_age_s = 0.0
    for index in range(signals.count):
        satellite = signals.satellites[index]
        state, first = states[satellite], observations[signals.rows[satellite, 0]]
        if not state.valid:
            continue
        placed += 1
        model_m, line_of_sight, transmit_s = model_range(state, time_ns, first.code_m, site_m)
        direction = (dot(line_of_sight, east), dot(line_of_sight, north), dot(line_of_sight, up))
        if not direction[2] >= sin_mask:
            continue
        visible += 1
        if not has_phase(first):
            continue
        slot = signals.slot[satellite]
        if slot < 0:
            slot = claim_slot(tracking.tracks, satellite)
            if slot < 0:
                continue
            tracking.previous[slot].wind_up_cycles = 0.0
        phased += 1
        track, before, residual = (
            tracking.tracks[slot],
            tracking.previous[slot],
            residuals.now[slot],
        )
        residual.model_m, residual.transmit_s, residual.version = model_m, transmit_s, state.version
        residual.time_ns = time_ns
        residual.range_rate_m_s = dot(line_of_sight, as_vector(state.velocity_m_s))
        residual.generation, residual.attitude_known = state.generation, state.attitude_known
        tracking.correction_age_s = max(tracking.correction_age_s, state.age_s)
        for axis in range(3):
            residual.direction[axis] = direction[axis]
            model_m -= direction[axis] * _between(site.tide_m, axis, fraction)
        model_m += _troposphere_m(site.troposphere, fraction, residual)
        azimuth_rad = math.atan2(direction[0], direction[1]) % (2.0 * math.pi)
        elevation_rad = math.asin(min(direction[2], 1.0))
        residual.azimuth_rad, residual.elevation_rad = azimuth_rad, elevation_rad
        residual.wind_up_cycles = wind_up_cycles(
            as_vector(state.axes[0]),
            as_vector(state.axes[1]),
            line_of_sight,
            east,
            north,
            before.wind_up_cycles,
        )
        first_code_m = second_code_m = first_antenna_m = second_antenna_m = 0.0
        for band in range(2):
            row = signals.rows[satellite, band]
            if row < 0 or not has_phase(observations[row]):
                break
            observation = observations[row]
            if not follow_lock(track, band, observation, time_ns):
                before.present[band] = False
            system, number = satellite // SYSTEM_SIZE, signal_band(observation.signal)
            antenna_m = receiver_antenna_m(
                receivers[antenna], system, number, direction, azimuth_rad, elevation_rad
            )
            residuals.remodel_m[slot, band] = 0.0
            if tracking.antenna != antenna:
                old = receivers[tracking.antenna]
                residuals.remodel_m[slot, band] = antenna_m - receiver_antenna_m(
                    old, system, number, direction, azimuth_rad, elevation_rad
                )
            wind_up_m = residual.wind_up_cycles * LIGHT_SPEED_M_S / track.frequency_hz[band]
            residual.phase_m[band] = observation.phase_m - model_m - antenna_m - wind_up_m
            residual.present[band] = True
            second_code_m = observation.code_m - model_m - antenna_m
            if state.generation:
                second_antenna_m = _satellite_antenna_m(
                    products.antennas[satellite],
                    state,
                    number,
                    line_of_sight,
                    products.sources[source].centre_of_mass,
                )
            if band == 0:
                first_code_m, first_antenna_m = second_code_m, second_antenna_m
        track.seen_ns = time_ns
        if residual.present[1]:
            first_antenna_m = ionosphere_free(track, first_antenna_m, second_antenna_m)
        residual.correction_m = first_antenna_m - state.clock_correction_m
        for axis in range(3):
            residual.correction_m += line_of_sight[axis] * state.orbit_correction_m[axis]
        biases_m = products.biases_m[source, satellite]
        _combine_codes(biases_m, state, track, residual, (first_code_m, second_code_m))
        if products.sources[source].centre_of_mass and not products.antennas[satellite].known:
            residual.phase_bias_m = math.nan  # a guessed antenna offset is off by part of a cycle
        residuals.rebase_m[slot] = 0.0
        if before.present[0] and before.version != residual.version:
            residuals.rebase_m[slot] = (
                remodel_range_m(
                    products,
                    source,
                    satellite,
                    state.place,
                    before.time_ns,
                    before.transmit_s,
                    site_m,
                )
                - before.model_m
            )
    if placed < MIN_SATELLITES:
        return Outcome.FEW_EPHEMERIDES, placed
    if visible < MIN_SATELLITES:
        return Outcome.FEW_ABOVE_MASK, visible
    if phased < MIN_SATELLITES:
        return Outcome.FEW_PHASES, phased
    agreeing = _drop_wrong_codes(residuals)
    for slot in range(SLOTS):
        track = tracking.tracks[slot]
        if track.taken and signals.paused[track.satellite // SYSTEM_SIZE]:
            residuals.now[slot] = tracking.previous[slot]
    enough = agreeing >= max(MIN_SATELLITES, phased // 2)
    return Outcome.SOLVED if enough else Outcome.CODES_DISAGREE, agreeing


@kernel
def _free_slot(tracking: Tracking, slot: int) -> None:
    tracking.tracks[slot].taken = False
    tracking.previous[slot].present[0] = tracking.previous[slot].present[1] = False


@kernel
def forget_tracks(tracking: Tracking, signals: Signals) -> None:
    """Residuals from another site say nothing of this one."""
    for slot in range(SLOTS):
        _free_slot(tracking, slot)
        signals.slot[tracking.tracks[slot].satellite] = -1


@kernel
def keep_residuals(tracking: Tracking, residuals: Residuals, antenna: int) -> None:
    """This epoch becomes the last solved one."""
    for slot in range(SLOTS):
        if residuals.now[slot].present[0]:
            tracking.tracks[slot].broken[0] = tracking.tracks[slot].broken[1] = False
            tracking.previous[slot] = residuals.now[slot]
        else:
            _free_slot(tracking, slot)
    tracking.antenna = antenna


def take_antenna(trackings: Array, antenna: int) -> None:
    """A restored station's residuals were modelled with its antenna, at whatever place."""
    trackings["antenna"] = antenna
