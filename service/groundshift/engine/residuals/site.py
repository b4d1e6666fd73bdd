"""The point at which a station's ranges are modelled: finding it, and its tides and air."""

import math
from typing import Annotated, Final

from groundshift.engine.adjustment.least_squares import Fit, Geometry, solve, solve_without_outliers
from groundshift.engine.products.satellites import SatelliteState, model_range
from groundshift.engine.residuals.tracking import Signals
from groundshift.engine.slots import MIN_SATELLITES, SLOTS
from groundshift.engine.told import Given, Monument
from groundshift.models.geodesy import geodetic, local_axes
from groundshift.models.loading import ocean_loading_m
from groundshift.models.sky import Sky, sun_moon_m
from groundshift.models.tides import pole_tide_m, solid_tide_m
from groundshift.models.troposphere import site_troposphere
from groundshift.models.vectors import as_vector, dot, norm, subtract
from groundshift_streams.gnss.observations import Observation
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.gnss.signals import frequency_hz
from groundshift_streams.jit import Array, Floats, Vector, kernel
from groundshift_streams.records import Durable, Int32, Record, Records, Triple

NODE_NS: Final = 120_000_000_000  # tides are linear to 0.02 mm between such nodes
FAR_M: Final = 100.0  # beyond this a given position is no place to linearise at
_CODE_SIGMA_M: Final = 5.0  # loose enough for one band under a busy ionosphere
_SYSTEM_VARIANCE_M2: Final = 100.0**2  # leaves each system's code clock free
_ZENITH_DELAY_M: Final = 2.4  # the troposphere at sea level
_HEIGHTS_M: Final = (-1000.0, 9000.0)  # the Dead Sea to Everest: anything else is a wrong solution
_FAR_EPOCHS: Final = 3  # in a row, before a given position is set aside: one may be a glitch
_RELOCATE_EPOCHS: Final = 10  # of disagreeing codes: one glitch must not cost all arcs


class Site(Record):
    """The point at which ranges are modelled. Other positions are offsets from it."""

    located: Durable[bool]
    ecef_m: Durable[Triple]
    geodetic: Durable[Triple]
    axes: Durable[Annotated[Floats, 3, 3]]
    far_off: Durable[bool]  # the codes put the station far from its given position
    code_sigma_m: float  # of the code position from which it was found
    disagreeing_epochs: Int32
    far_epochs: Int32
    node_ns: int
    tide_m: Annotated[Floats, 2, 3]
    troposphere: Annotated[Floats, 2, 6]


class CodeFit(Record):
    """Scratch: the single point position."""

    geometry: Geometry
    fit: Fit


@kernel
def _code_position(
    observations: Records[Observation],
    states: Records[SatelliteState],
    signals: Signals,
    time_ns: int,
    codes: CodeFit,
) -> tuple[Vector, float]:
    """Single point position and its sigma; NaN if the codes give none."""
    geometry, fit = codes.geometry, codes.fit
    position_m, near = (0.0, 0.0, 0.0), False
    for _ in range(12):
        count = 0
        for slot in range(SLOTS):
            fit.used[slot] = False
        for index in range(signals.count):
            satellite = signals.satellites[index]
            if not states[satellite].valid or count == SLOTS:
                continue
            system, first = satellite // SYSTEM_SIZE, observations[signals.rows[satellite, 0]]
            code_m = first.code_m
            if signals.rows[satellite, 1] >= 0:
                second = observations[signals.rows[satellite, 1]]
                ratio = frequency_hz(system, first.signal, first.glonass_channel)
                ratio /= frequency_hz(system, second.signal, second.glonass_channel)
                code_m += (first.code_m - second.code_m) / (ratio * ratio - 1.0)
            receiver_m = position_m if norm(position_m) > 0.0 else (1.0, 1.0, 1.0)
            model_m, direction, _ = model_range(
                states[satellite], time_ns, first.code_m, receiver_m
            )
            sin_elevation = max(dot(direction, receiver_m) / norm(receiver_m), 0.1) if near else 1.0
            fit.value_m[count] = code_m - model_m - _ZENITH_DELAY_M / sin_elevation
            fit.weight[count], fit.used[count] = sin_elevation / _CODE_SIGMA_M**2, True
            geometry.system[count] = system
            for axis in range(3):
                geometry.direction[count, axis] = direction[axis]
            count += 1
        if near:
            found = solve_without_outliers(fit, geometry, _SYSTEM_VARIANCE_M2, 5.0, 0.0, count // 3)
        else:
            found = count >= MIN_SATELLITES and solve(fit, geometry, _SYSTEM_VARIANCE_M2)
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
def given_offset_m(site: Site, monument: Monument, time_ns: int) -> Vector:
    """Where the antenna was said to be, at this epoch and from the site."""
    span_s = (time_ns - monument.epoch_ns) * 1e-9
    moved_m = monument.velocity_ecef_m_s
    apart_m = subtract(as_vector(monument.ecef_m), as_vector(site.ecef_m))
    apart_m = (
        apart_m[0] + moved_m[0] * span_s,
        apart_m[1] + moved_m[1] * span_s,
        apart_m[2] + moved_m[2] * span_s,
    )
    return (
        dot(apart_m, as_vector(site.axes[0])) + monument.antenna_offset_m[0],
        dot(apart_m, as_vector(site.axes[1])) + monument.antenna_offset_m[1],
        dot(apart_m, as_vector(site.axes[2])) + monument.antenna_offset_m[2],
    )


@kernel
def needs_locating(site: Site) -> bool:
    return not site.located or site.disagreeing_epochs >= _RELOCATE_EPOCHS


@kernel
def note_agreement(site: Site, codes_agree: bool) -> None:
    site.disagreeing_epochs = 0 if codes_agree else site.disagreeing_epochs + 1


@kernel
def sin_elevation_of(site: Site, state: SatelliteState) -> float:
    """Good to a few arc seconds: for deciding what is in view."""
    apart_m = subtract(as_vector(state.position_m), as_vector(site.ecef_m))
    return dot(apart_m, as_vector(site.axes[2])) / math.sqrt(dot(apart_m, apart_m))


@kernel
def locate(
    site: Site,
    monument: Monument,
    observations: Records[Observation],
    states: Records[SatelliteState],
    signals: Signals,
    time_ns: int,
    codes: CodeFit,
) -> bool:
    """Set the site: the given position, unless the codes put the station far from it."""
    position_m, sigma_m = _code_position(observations, states, signals, time_ns, codes)
    if not (sigma_m < FAR_M and _HEIGHTS_M[0] < geodetic(position_m)[2] < _HEIGHTS_M[1]):
        return False
    given_m = as_vector(monument.ecef_m)
    far_off = not norm(subtract(position_m, given_m)) < FAR_M + 3.0 * sigma_m
    site.far_epochs = site.far_epochs + 1 if far_off and monument.given != Given.NOWHERE else 0
    if 0 < site.far_epochs < _FAR_EPOCHS:
        return False
    if monument.given != Given.NOWHERE and not far_off:
        position_m = given_m
    site.far_off = far_off and monument.given != Given.NOWHERE
    place = geodetic(position_m)
    axes = local_axes(place[0], place[1])
    for axis in range(3):
        site.ecef_m[axis], site.geodetic[axis] = position_m[axis], place[axis]
        for component in range(3):
            site.axes[axis, component] = axes[axis][component]
    site.located, site.node_ns, site.code_sigma_m = True, 0, sigma_m
    return True


@kernel
def renew_nodes(site: Site, monument: Monument, sky: Sky, loadings: Array, time_ns: int) -> None:
    """Tides and the model atmosphere at both ends of the span that holds this epoch."""
    node_ns = time_ns // NODE_NS * NODE_NS
    if node_ns == site.node_ns:
        return
    site.node_ns = node_ns
    latitude_rad, longitude_rad, height_m = as_vector(site.geodetic)
    for end in range(2):
        end_ns = node_ns + end * NODE_NS
        sun_m, moon_m = sun_moon_m(sky, end_ns)
        solid_m = solid_tide_m(as_vector(site.ecef_m), sun_m, moon_m, end_ns)
        pole_m = pole_tide_m(latitude_rad, longitude_rad, end_ns)
        ocean_m = (0.0, 0.0, 0.0)
        if monument.loading >= 0:
            ocean_m = ocean_loading_m(loadings[monument.loading], end_ns)
        for axis in range(3):
            tide_m = dot(solid_m, as_vector(site.axes[axis]))
            site.tide_m[end, axis] = tide_m + pole_m[axis] + ocean_m[axis]
        air = site_troposphere(latitude_rad, longitude_rad, height_m, end_ns)
        for term in range(6):
            site.troposphere[end, term] = air[term]
