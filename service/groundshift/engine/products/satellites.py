"""Satellite positions, clocks and attitude: once per epoch and source, for the whole network."""

import math
from typing import Annotated, Final, NamedTuple

from groundshift.engine.products.corrections import DEPTH, Correction
from groundshift.engine.products.ephemerides import choose_ephemeris, is_unhealthy
from groundshift.engine.solutions import Orbits
from groundshift.models.attitude import body_axes
from groundshift.models.broadcast import (
    acceleration_m_s2,
    broadcast_state,
    relativistic_clock_s,
    ssr_offset_m,
)
from groundshift.models.precise import (
    PreciseTable,
    precise_clock_arc,
    precise_clock_s,
    precise_clock_step_s,
    precise_orbit,
)
from groundshift.models.ranging import geometric_range_m
from groundshift.models.vectors import as_vector
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Byte, Int32, Pair, Record, Triple

# stations this many seconds apart still share states; later ones cost time
CACHED_EPOCHS: Final = 16
_GRID_NS: Final = 50_000_000  # stations whose tags round to the same share one state
_TRAVEL_S: Final = 0.075  # a signal's usual travel time, about which a state is extrapolated
_SSR: Final = int(Orbits.SSR)
_PRECISE: Final = int(Orbits.PRECISE)


class Source(Record):
    """Source 0 is the broadcast ephemeris alone; the others follow in order of preference."""

    max_age_s: float  # of a correction, or between two samples of a final clock
    orbits: Byte
    grade: Byte
    corrects_orbit: bool
    corrects_clock: bool
    centre_of_mass: bool


class SatelliteState(Record):
    time_ns: int  # on the grid; the state holds _TRAVEL_S earlier
    revision: int
    position_m: Triple
    velocity_m_s: Triple
    acceleration_m_s2: Triple
    clock_s: float
    clock_rate: float
    orbit_correction_m: Triple
    clock_correction_m: float
    axes: Annotated[Floats, 3, 3]
    group_delays_s: Pair
    age_s: float
    version: int
    place: Int32
    generation: Int32  # 0 if the source has no correction for it
    valid: bool
    unmatched: bool  # there is a fresh correction, but not the ephemeris it refers to
    attitude_known: bool


class Products(NamedTuple):
    """Everything known about the satellites. `revision` counts changes, to renew the states."""

    revision: Array
    sources: Array
    states: Array  # by source, cached epoch, satellite
    ephemerides: Array
    terms: Array
    ephemeris_counts: Array
    corrections: Array  # by source, satellite, ring place
    correction_counts: Array
    biases_m: Array  # by source, satellite, signal; code then phase. Added to observations.
    antennas: Array
    precise: PreciseTable


@kernel
def _orbit_and_clock(
    products: Products, source: Source, satellite: int, place: int, time_ns: int, offset_s: float
) -> tuple[Vector, Vector, float, float]:
    """From the ephemeris at `place`, or from final products where the source has them."""
    final = source.orbits == _PRECISE
    position_m = velocity_m_s = (math.nan, math.nan, math.nan)
    clock_s = clock_rate = math.nan
    if place >= 0:
        position_m, velocity_m_s, clock_s, clock_rate = broadcast_state(
            products.ephemerides[satellite, place], time_ns, offset_s
        )
    if final and source.corrects_orbit:
        position_m, velocity_m_s = precise_orbit(products.precise, satellite, time_ns, offset_s)
    if final and source.corrects_clock:
        clock_s, clock_rate = precise_clock_s(products.precise, satellite, time_ns, offset_s)
        clock_s += relativistic_clock_s(position_m, velocity_m_s)
        if precise_clock_step_s(products.precise, satellite, time_ns, offset_s) > source.max_age_s:
            clock_s = math.nan
    return position_m, velocity_m_s, clock_s, clock_rate


@kernel
def _find_correction(products: Products, source: int, satellite: int, state: SatelliteState) -> int:
    """Ring place of the newest correction whose ephemeris is at hand, which becomes the state's."""
    total = products.correction_counts[source, satellite]
    max_age_s = products.sources[source].max_age_s
    generation = 0
    for number in range(total - 1, max(total - DEPTH, 0) - 1, -1):
        correction = products.corrections[source, satellite, number % DEPTH]
        if correction.from_ns > state.time_ns:
            continue
        age_s = (state.time_ns - correction.clock_ns) * 1e-9
        orbit_age_s = (state.time_ns - correction.orbit_ns) * 1e-9
        if age_s > max_age_s or orbit_age_s > max_age_s + correction.orbit_interval_s:
            break
        if generation and correction.generation != generation:
            break
        generation = correction.generation
        count = products.ephemeris_counts[satellite]
        place = choose_ephemeris(products.terms[satellite], count, state.time_ns, correction.iod)
        state.unmatched = place < 0
        if place >= 0:
            state.place, state.age_s = place, age_s
            return int(number % DEPTH)
    return -1


@kernel
def _apply_correction(correction: Correction, source: Source, state: SatelliteState) -> None:
    if source.corrects_orbit:
        since_s = (state.time_ns - correction.orbit_rate_ns) * 1e-9
        offset_m = ssr_offset_m(
            as_vector(state.position_m),
            as_vector(state.velocity_m_s),
            (
                correction.offset_m[0] + correction.rate_m_s[0] * since_s,
                correction.offset_m[1] + correction.rate_m_s[1] * since_s,
                correction.offset_m[2] + correction.rate_m_s[2] * since_s,
            ),
        )
        for axis in range(3):
            state.orbit_correction_m[axis] = -offset_m[axis]
    if source.corrects_clock:
        since_s = (state.time_ns - correction.clock_rate_ns) * 1e-9
        terms = correction.clock_terms
        state.clock_correction_m = terms[0] + (terms[1] + terms[2] * since_s) * since_s


@kernel
def state_place(time_ns: int) -> int:
    """Where an epoch's states are cached. Whole seconds and 20 Hz both spread over all places."""
    step = (time_ns + _GRID_NS // 2) // _GRID_NS
    return (step + step // 20) % CACHED_EPOCHS


@kernel
def renew_states(
    products: Products, source: int, satellites: Array, epoch_ns: int, sun_ecef_m: Vector
) -> None:
    """Bring these satellites' states up to the epoch."""
    time_ns = (epoch_ns + _GRID_NS // 2) // _GRID_NS * _GRID_NS
    states, kind = products.states[source, state_place(time_ns)], products.sources[source]
    for satellite in satellites:
        state = states[satellite]
        if state.time_ns == time_ns and state.revision == products.revision[0]:
            continue
        state.time_ns, state.revision = time_ns, products.revision[0]
        state.generation, state.unmatched, state.clock_correction_m = 0, False, 0.0
        state.age_s = state.group_delays_s[0] = state.group_delays_s[1] = 0.0
        count = products.ephemeris_counts[satellite]
        state.place = choose_ephemeris(products.terms[satellite], count, time_ns, -1)
        found = -1
        if kind.orbits == _SSR and state.place >= 0:
            found = _find_correction(products, source, satellite, state)
        if kind.orbits == _PRECISE and kind.corrects_orbit and kind.corrects_clock:
            state.place = -1
        position_m, velocity_m_s, state.clock_s, state.clock_rate = _orbit_and_clock(
            products, kind, satellite, state.place, time_ns, -_TRAVEL_S
        )
        state.valid = math.isfinite(position_m[0] + velocity_m_s[0] + state.clock_s)
        state.valid &= not is_unhealthy(products.terms[satellite], count, time_ns)
        if not state.valid:
            continue
        state.version = 0
        if state.place >= 0:
            terms = products.terms[satellite, state.place]
            state.version = -terms.version if kind.orbits == _PRECISE else terms.version
            state.group_delays_s[0] = terms.group_delays_s[0]
            state.group_delays_s[1] = terms.group_delays_s[1]
        acceleration = acceleration_m_s2(position_m, velocity_m_s)
        body_x, body_y, body_z, state.attitude_known = body_axes(
            products.antennas[satellite].block,
            satellite,
            position_m,
            velocity_m_s,
            sun_ecef_m,
        )
        for axis in range(3):
            state.position_m[axis], state.velocity_m_s[axis] = position_m[axis], velocity_m_s[axis]
            state.acceleration_m_s2[axis] = acceleration[axis]
            state.axes[0, axis], state.axes[1, axis] = body_x[axis], body_y[axis]
            state.axes[2, axis] = body_z[axis]
            state.orbit_correction_m[axis] = 0.0
        if found >= 0:
            correction = products.corrections[source, satellite, found]
            _apply_correction(correction, kind, state)
            state.generation = correction.generation | source << 25
        elif kind.orbits == _PRECISE:
            # Final products step at midnight; a new generation keeps that out of the series.
            arc = precise_clock_arc(products.precise, satellite, time_ns, -_TRAVEL_S)
            state.generation = source << 25 | arc % (1 << 25)


@kernel
def model_range(
    state: SatelliteState, time_ns: int, code_m: float, receiver_m: Vector
) -> tuple[float, Vector, float]:
    """Range minus satellite clock, line of sight, and transmission time from the tag.

    The code gives the transmission time whatever the receiver's clock does, jumps included.
    """
    transmit_s = -code_m / LIGHT_SPEED_M_S - state.clock_s
    span_s = (time_ns - state.time_ns) * 1e-9 + transmit_s + _TRAVEL_S
    position_m, velocity_m_s, half = state.position_m, state.velocity_m_s, 0.5 * span_s
    satellite_m = (
        position_m[0] + (velocity_m_s[0] + state.acceleration_m_s2[0] * half) * span_s,
        position_m[1] + (velocity_m_s[1] + state.acceleration_m_s2[1] * half) * span_s,
        position_m[2] + (velocity_m_s[2] + state.acceleration_m_s2[2] * half) * span_s,
    )
    range_m, line_of_sight = geometric_range_m(satellite_m, receiver_m)
    clock_m = LIGHT_SPEED_M_S * (state.clock_s + state.clock_rate * span_s)
    return range_m - clock_m, line_of_sight, transmit_s


@kernel
def remodel_range_m(
    products: Products,
    source: int,
    satellite: int,
    place: int,
    time_ns: int,
    transmit_s: float,
    receiver_m: Vector,
) -> float:
    """What `model_range` would have given at an earlier epoch with the ephemeris at `place`."""
    position_m, _, clock_s, _ = _orbit_and_clock(
        products, products.sources[source], satellite, place, time_ns, transmit_s
    )
    range_m, _ = geometric_range_m(position_m, receiver_m)
    return range_m - LIGHT_SPEED_M_S * clock_s
