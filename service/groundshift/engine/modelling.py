"""Observed minus computed (equations 1 and 2): once per station and epoch, for every method."""

import math
from typing import Final

from groundshift.engine.least_squares import median
from groundshift.engine.records import (
    CODES_DISAGREE,
    FEW_ABOVE_MASK,
    FEW_EPHEMERIDES,
    FEW_PHASES,
    MIN_SATELLITES,
    SLOTS,
    SOLVED,
)
from groundshift.engine.satellites import Products, model_range, remodel_range_m, state_place
from groundshift.engine.site import NODE_NS
from groundshift.engine.tracking import claim_slot, follow_lock, has_phase
from groundshift.models.antennas import receiver_antenna_m, satellite_pattern_m
from groundshift.models.troposphere import gradient_mapping, mapping
from groundshift.models.vectors import as_vector, dot
from groundshift.models.windup import wind_up_cycles
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, signal_band
from groundshift_streams.jit import Array, Floats, Record, Vector, kernel

_WRONG_CODE_M: Final = 300.0  # from the others: a wrong ephemeris, date or millisecond


@kernel
def ionosphere_free(arc: Record, first_m: float, second_m: float) -> float:
    ratio = arc.frequency_hz[0] / arc.frequency_hz[1]
    return float(first_m + (first_m - second_m) / (ratio * ratio - 1.0))


@kernel
def _between(nodes: Floats, term: int, fraction: float) -> float:
    return float(nodes[0, term] + fraction * (nodes[1, term] - nodes[0, term]))


@kernel
def _troposphere_m(air: Floats, fraction: float, sight: Record) -> float:
    """Slant delay of the model atmosphere. Also sets the partials of what is left to estimate."""
    east, north, up = as_vector(sight.direction)
    hydrostatic, sight.wet_mapping = mapping(
        up,
        _between(air, 2, fraction),
        _between(air, 3, fraction),
        _between(air, 4, fraction),
        _between(air, 5, fraction),
    )
    tilt = gradient_mapping(up) / max(math.sqrt(east * east + north * north), 1e-9)
    sight.gradient_mapping[0], sight.gradient_mapping[1] = tilt * east, tilt * north
    wet_m = sight.wet_mapping * _between(air, 1, fraction)
    return float(hydrostatic * _between(air, 0, fraction) + wet_m)


@kernel
def _satellite_antenna_m(
    antenna: Record, state: Record, band: int, line_of_sight: Vector, centre_of_mass: bool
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
def _group_delay_m(state: Record, arc: Record, band: int) -> float:
    """What the broadcast clock leaves in a code, for sources that send no code biases."""
    system, number = arc.satellite // SYSTEM_SIZE, signal_band(arc.signals[band])
    if system == BEIDOU:  # its clock refers to B3I
        delay_s = state.group_delays_s[0 if band == 0 else 1] if number != 6 else 0.0
    else:
        delay_s = state.group_delays_s[1 if system == GALILEO else 0]
        delay_s *= (arc.frequency_hz[0] / arc.frequency_hz[band]) ** 2
    return float(LIGHT_SPEED_M_S * delay_s)


@kernel
def _combine_codes(
    biases_m: Floats, state: Record, arc: Record, sight: Record, codes_m: tuple[float, float]
) -> None:
    """The code residual, and what fixing ambiguities needs. A missing bias is not zero."""
    first, second = arc.signals[0], arc.signals[1]
    sight.wide_lane_cycles = sight.phase_bias_m = math.nan
    sight.code_m, sight.code_bias_m = codes_m[0] - _group_delay_m(state, arc, 0), 0.0
    if not sight.present[1]:
        return
    sight.code_m = ionosphere_free(arc, sight.code_m, codes_m[1] - _group_delay_m(state, arc, 1))
    if state.generation == 0:
        return
    first_m, second_m = codes_m[0] + biases_m[first, 0], codes_m[1] + biases_m[second, 0]
    if math.isnan(first_m + second_m):
        return
    sight.code_bias_m = ionosphere_free(arc, first_m, second_m) - sight.code_m
    if arc.satellite // SYSTEM_SIZE != GLONASS:
        high_hz, low_hz = arc.frequency_hz[0], arc.frequency_hz[1]
        sight.phase_bias_m = ionosphere_free(arc, biases_m[first, 1], biases_m[second, 1])
        wide = high_hz * (sight.phase_m[0] + biases_m[first, 1])
        wide -= low_hz * (sight.phase_m[1] + biases_m[second, 1])
        narrow = (high_hz * first_m + low_hz * second_m) * (high_hz - low_hz) / (high_hz + low_hz)
        sight.wide_lane_cycles = (wide - narrow) / LIGHT_SPEED_M_S


@kernel
def _drop_wrong_codes(sights: Array, work: Record) -> int:
    """Leave out satellites whose code is far from the others'. Returns how many remain."""
    count = 0
    for slot in range(SLOTS):
        if sights[slot].present[0]:
            work.sample[count] = sights[slot].code_m
            count += 1
    clock_m = median(work.sample, count)
    for slot in range(SLOTS):
        sight = sights[slot]
        if sight.present[0] and not abs(sight.code_m - clock_m) < _WRONG_CODE_M:
            sight.present[0] = sight.present[1] = False
            count -= 1
    return count


@kernel
def model_epoch(
    products: Products,
    source: int,
    receivers: Array,
    observations: Array,
    station: Record,
    arcs: Array,
    last: Array,
    sights: Array,
    sin_mask: float,
    work: Record,
) -> tuple[int, int]:
    """Fill `sights`. Returns SOLVED or what is lacking, and how many satellites got that far."""
    states = products.states[source, state_place(work.time_ns)]
    site_m = as_vector(station.site_ecef_m)
    east, north, up = (
        as_vector(station.axes[0]),
        as_vector(station.axes[1]),
        as_vector(station.axes[2]),
    )
    fraction = (work.time_ns - station.node_ns) / NODE_NS
    for slot in range(SLOTS):
        sights[slot].present[0] = sights[slot].present[1] = False
    placed = visible = phased = 0
    station.correction_age_s = 0.0
    for index in range(work.count):
        satellite = work.satellites[index]
        state, first = states[satellite], observations[work.rows[satellite, 0]]
        if not state.valid:
            continue
        placed += 1
        model_m, line_of_sight, transmit_s = model_range(state, work.time_ns, first.code_m, site_m)
        direction = (dot(line_of_sight, east), dot(line_of_sight, north), dot(line_of_sight, up))
        if not direction[2] >= sin_mask:
            continue
        visible += 1
        if not has_phase(first):
            continue
        slot = work.slot[satellite]
        if slot < 0:
            slot = claim_slot(arcs, last, satellite)
        if slot < 0:
            continue
        phased += 1
        arc, before, sight = arcs[slot], last[slot], sights[slot]
        sight.model_m, sight.transmit_s, sight.version = model_m, transmit_s, state.version
        sight.generation, sight.attitude_known = state.generation, state.attitude_known
        station.correction_age_s = max(station.correction_age_s, state.age_s)
        for axis in range(3):
            sight.direction[axis] = direction[axis]
            model_m -= direction[axis] * _between(station.tide_m, axis, fraction)
        model_m += _troposphere_m(station.troposphere, fraction, sight)
        azimuth_rad = math.atan2(direction[0], direction[1]) % (2.0 * math.pi)
        elevation_rad = math.asin(min(direction[2], 1.0))
        sight.azimuth_rad, sight.elevation_rad = azimuth_rad, elevation_rad
        sight.wind_up_cycles = wind_up_cycles(
            as_vector(state.axes[0]),
            as_vector(state.axes[1]),
            line_of_sight,
            east,
            north,
            before.wind_up_cycles,
        )
        first_code_m = second_code_m = first_antenna_m = second_antenna_m = 0.0
        for band in range(2):
            row = work.rows[satellite, band]
            if row < 0 or not has_phase(observations[row]):
                break
            observation = observations[row]
            follow_lock(arc, before, band, observation, work.time_ns)
            system, number = satellite // SYSTEM_SIZE, signal_band(observation.signal)
            antenna_m = receiver_antenna_m(
                receivers[station.antenna], system, number, direction, azimuth_rad, elevation_rad
            )
            work.remodel_m[slot, band] = 0.0
            if station.modelled_antenna != station.antenna:
                old = receivers[station.modelled_antenna]
                work.remodel_m[slot, band] = antenna_m - receiver_antenna_m(
                    old, system, number, direction, azimuth_rad, elevation_rad
                )
            wind_up_m = sight.wind_up_cycles * LIGHT_SPEED_M_S / arc.frequency_hz[band]
            sight.phase_m[band] = observation.phase_m - model_m - antenna_m - wind_up_m
            sight.present[band] = True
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
        arc.seen_ns = work.time_ns
        if sight.present[1]:
            first_antenna_m = ionosphere_free(arc, first_antenna_m, second_antenna_m)
        sight.correction_m = first_antenna_m - state.clock_correction_m
        for axis in range(3):
            sight.correction_m += line_of_sight[axis] * state.orbit_correction_m[axis]
        biases_m = products.biases_m[source, satellite]
        _combine_codes(biases_m, state, arc, sight, (first_code_m, second_code_m))
        if products.sources[source].centre_of_mass and not products.antennas[satellite].known:
            sight.phase_bias_m = math.nan  # a guessed antenna offset is off by part of a cycle
        work.rebase_m[slot] = 0.0
        if before.present[0] and before.version != sight.version:
            work.rebase_m[slot] = (
                remodel_range_m(
                    products, source, satellite, state.place, station, before.transmit_s
                )
                - before.model_m
            )
    if placed < MIN_SATELLITES:
        return FEW_EPHEMERIDES, placed
    if visible < MIN_SATELLITES:
        return FEW_ABOVE_MASK, visible
    if phased < MIN_SATELLITES:
        return FEW_PHASES, phased
    agreeing = _drop_wrong_codes(sights, work)
    return SOLVED if agreeing >= max(MIN_SATELLITES, phased // 2) else CODES_DISAGREE, agreeing
