"""The point at which a station's ranges are modelled: finding it, and its tides and air."""

import math
from typing import Final

from groundshift.engine.least_squares import solve, solve_without_outliers
from groundshift.engine.records import CONFIGURED, FROM_CODE, MIN_SATELLITES, SLOTS
from groundshift.engine.satellites import model_range
from groundshift.models.geodesy import geodetic, local_axes
from groundshift.models.loading import ocean_loading_m
from groundshift.models.sky import sun_moon_m
from groundshift.models.tides import pole_tide_m, solid_tide_m
from groundshift.models.troposphere import site_troposphere
from groundshift.models.vectors import as_vector, dot, norm, subtract
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.gnss.signals import frequency_hz
from groundshift_streams.jit import Array, Record, Vector, kernel

NODE_NS: Final = 120_000_000_000  # tides are linear to 0.02 mm between such nodes
FAR_M: Final = 100.0  # beyond this a given position is no place to linearise at
_CODE_SIGMA_M: Final = 5.0
_SYSTEM_VARIANCE_M2: Final = 100.0**2
_ZENITH_DELAY_M: Final = 2.4
_HEIGHTS_M: Final = (-1000.0, 9000.0)


@kernel
def _code_position(
    observations: Array, states: Array, work: Record, lines: Record, fit: Record
) -> tuple[Vector, float]:
    """Single point position and its sigma; NaN if the codes give none."""
    position_m, near = (0.0, 0.0, 0.0), False
    for _ in range(12):
        count = 0
        for slot in range(SLOTS):
            fit.used[slot] = False
        for index in range(work.count):
            satellite = work.satellites[index]
            if not states[satellite].valid or count == SLOTS:
                continue
            system, first = satellite // SYSTEM_SIZE, observations[work.rows[satellite, 0]]
            code_m = first.code_m
            if work.rows[satellite, 1] >= 0:
                second = observations[work.rows[satellite, 1]]
                ratio = frequency_hz(system, first.signal, first.glonass_channel)
                ratio /= frequency_hz(system, second.signal, second.glonass_channel)
                code_m += (first.code_m - second.code_m) / (ratio * ratio - 1.0)
            receiver_m = position_m if norm(position_m) > 0.0 else (1.0, 1.0, 1.0)
            model_m, direction, _ = model_range(
                states[satellite], work.time_ns, first.code_m, receiver_m
            )
            sin_elevation = max(dot(direction, receiver_m) / norm(receiver_m), 0.1) if near else 1.0
            fit.value_m[count] = code_m - model_m - _ZENITH_DELAY_M / sin_elevation
            fit.weight[count], fit.used[count] = sin_elevation / _CODE_SIGMA_M**2, True
            lines.system[count] = system
            for axis in range(3):
                lines.direction[count, axis] = direction[axis]
            count += 1
        if near:
            found = solve_without_outliers(fit, lines, _SYSTEM_VARIANCE_M2, 5.0, 0.0, count // 3)
        else:
            found = count >= MIN_SATELLITES and solve(fit, lines, _SYSTEM_VARIANCE_M2)
        if not found:
            break
        step_m = as_vector(fit.solution)
        position_m = (
            position_m[0] + step_m[0],
            position_m[1] + step_m[1],
            position_m[2] + step_m[2],
        )
        if near and norm(step_m) < 1.0:
            spread_m2 = fit.covariance[0, 0] + fit.covariance[1, 1] + fit.covariance[2, 2]
            return position_m, math.sqrt(spread_m2)
        near = norm(step_m) < 1000.0 or near
    return (math.nan, math.nan, math.nan), math.nan


@kernel
def given_offset_m(station: Record, time_ns: int) -> Vector:
    """Where the antenna was said to be, at this epoch and from the site."""
    span_s = (time_ns - station.given_ns) * 1e-9
    moved_m = station.velocity_ecef_m_s
    apart_m = subtract(as_vector(station.given_ecef_m), as_vector(station.site_ecef_m))
    apart_m = (
        apart_m[0] + moved_m[0] * span_s,
        apart_m[1] + moved_m[1] * span_s,
        apart_m[2] + moved_m[2] * span_s,
    )
    return (
        dot(apart_m, as_vector(station.axes[0])) + station.antenna_offset_m[0],
        dot(apart_m, as_vector(station.axes[1])) + station.antenna_offset_m[1],
        dot(apart_m, as_vector(station.axes[2])) + station.antenna_offset_m[2],
    )


@kernel
def locate(
    station: Record, observations: Array, states: Array, work: Record, lines: Record, fit: Record
) -> bool:
    """Set the site: the given position, unless the codes put the station far from it."""
    position_m, sigma_m = _code_position(observations, states, work, lines, fit)
    if not (sigma_m < FAR_M and _HEIGHTS_M[0] < geodetic(position_m)[2] < _HEIGHTS_M[1]):
        return False
    given_m = as_vector(station.given_ecef_m)
    far_off = not norm(subtract(position_m, given_m)) < FAR_M + 3.0 * sigma_m
    if station.given_by != FROM_CODE and not far_off:
        position_m = given_m
    station.far_off = far_off and station.given_by != FROM_CODE
    station.contradicted = far_off and station.given_by == CONFIGURED
    place = geodetic(position_m)
    axes = local_axes(place[0], place[1])
    for axis in range(3):
        station.site_ecef_m[axis], station.geodetic[axis] = position_m[axis], place[axis]
        station.reference_m[axis] = station.surveyed_m[axis] = 0.0
        station.surveyed_variance_m2[axis] = sigma_m**2
        for component in range(3):
            station.axes[axis, component] = axes[axis][component]
    station.located, station.node_ns, station.surveyed_s = True, 0, 0.0
    return True


@kernel
def renew_nodes(station: Record, sky: Record, loadings: Array, time_ns: int) -> None:
    """Tides and the model atmosphere at both ends of the span that holds this epoch."""
    node_ns = time_ns // NODE_NS * NODE_NS
    if node_ns == station.node_ns:
        return
    station.node_ns = node_ns
    latitude_rad, longitude_rad, height_m = as_vector(station.geodetic)
    for end in range(2):
        end_ns = node_ns + end * NODE_NS
        sun_m, moon_m = sun_moon_m(sky, end_ns)
        solid_m = solid_tide_m(as_vector(station.site_ecef_m), sun_m, moon_m, end_ns)
        pole_m = pole_tide_m(latitude_rad, longitude_rad, end_ns)
        ocean_m = (0.0, 0.0, 0.0)
        if station.loading >= 0:
            ocean_m = ocean_loading_m(loadings[station.loading], end_ns)
        for axis in range(3):
            tide_m = dot(solid_m, as_vector(station.axes[axis]))
            station.tide_m[end, axis] = tide_m + pole_m[axis] + ocean_m[axis]
        air = site_troposphere(latitude_rad, longitude_rad, height_m, end_ns)
        for term in range(6):
            station.troposphere[end, term] = air[term]
