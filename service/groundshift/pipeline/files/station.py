"""Completes what the user says about a station from its header, SINEX and BLQ."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

from groundshift.engine.setup import StationSetup
from groundshift.models.geodesy import ecef_m, geodetic
from groundshift.pipeline.files.inputs import Inputs, ObservationFile
from groundshift_streams.errors import InputError
from groundshift_streams.files.observation_header import ObservationHeader
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.products import OceanLoading
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, format_utc
from groundshift_streams.jit import Vector

_NAMESAKE_M: Final = 1000.0  # four-letter names are not unique
_SAME_LOADING_M: Final = 10_000.0  # the loading service's own advice
_YEAR_NS: Final = 365 * DAY_S * SECOND_NS
_EARTH_RADII_M: Final = (6.3e6, 6.4e6)


def checked_position(position_m: Sequence[float]) -> Vector:
    if len(position_m) != 3:
        raise InputError("a position is three numbers: ECEF X, Y and Z in metres")
    x, y, z = map(float, position_m)
    if not _EARTH_RADII_M[0] < math.hypot(x, y, z) < _EARTH_RADII_M[1]:
        raise InputError(
            f"the position {x:g} {y:g} {z:g} is not on the Earth's surface; "
            "give ECEF X, Y and Z in metres"
        )
    return x, y, z


def _same_name(one: str, other: str) -> bool:
    return one[:4].upper() == other[:4].upper()


def _with_header(setup: StationSetup, inputs: Inputs) -> StationSetup:
    """The first one. The engine hears of each later one when its epochs come."""
    sources = (file.source for file in inputs.observations)
    first = next((source for source in sources if isinstance(source, ObservationHeader)), None)
    if first is None:
        return setup
    given_offset = any(setup.antenna_offset_m)
    return replace(
        setup,
        rough_position_m=setup.rough_position_m or first.position_m,
        antenna=setup.antenna or first.antenna or None,
        antenna_offset_m=setup.antenna_offset_m if given_offset else first.antenna_offset_m,
    )


def _with_coordinates(
    setup: StationSetup, inputs: Inputs, near_m: Vector | None, warn: Warn
) -> StationSetup:
    candidates = [
        solution
        for solution in inputs.coordinates
        if _same_name(solution.station, setup.name)
        and (near_m is None or math.dist(solution.position_m, near_m) < _NAMESAKE_M)
    ]
    if not candidates:
        warn(f"the SINEX file has no coordinates for {setup.name}; name the station with --station")
        return setup
    best = min(candidates, key=lambda solution: abs(solution.epoch_ns - inputs.first_ns))
    if best.velocity_m_yr is None and abs(best.epoch_ns - inputs.first_ns) > _YEAR_NS:
        warn(
            f"the SINEX coordinates of {best.station} are of {format_utc(best.epoch_ns)[:10]} "
            "and have no velocity, so plate motion since then is missing"
        )
    return replace(
        setup,
        position_m=best.position_m,
        position_epoch_ns=best.epoch_ns,
        velocity_m_yr=best.velocity_m_yr,
    )


def _loading(name: str, inputs: Inputs, near_m: Vector | None) -> OceanLoading | None:
    """The entry of that name, or failing that the nearest, within the distance allowed."""
    ranked: list[tuple[bool, float, int, OceanLoading]] = []
    height_m = geodetic(near_m)[2] if near_m else 0.0
    for entry in inputs.loadings:
        named = _same_name(entry.station, name)
        distance_m = 0.0 if named else math.inf
        if near_m and entry.latitude_deg is not None and entry.longitude_deg is not None:
            angles_rad = math.radians(entry.latitude_deg), math.radians(entry.longitude_deg)
            distance_m = math.dist(ecef_m(*angles_rad, height_m), near_m)
        if distance_m < _SAME_LOADING_M:
            ranked.append((not named, distance_m, len(ranked), entry))
    return min(ranked)[-1] if ranked else None


def station_name(files: Sequence[ObservationFile]) -> str:
    return next((file for file in files if file.marker), files[0]).name


def complete_setup(setup: StationSetup | None, inputs: Inputs, warn: Warn) -> StationSetup:
    """What is given stands. A header's position is never more than a rough one."""
    files = inputs.observations
    name = station_name(files)
    setup = setup or StationSetup(name)
    setup = _with_header(replace(setup, name=setup.name or name), inputs)
    near_m = next((file.position_m for file in files if file.position_m), None)
    if setup.position_m is None and inputs.coordinates:
        setup = _with_coordinates(setup, inputs, near_m, warn)
    if inputs.loadings and setup.ocean_loading is None:
        loading = _loading(setup.name, inputs, setup.position_m or near_m)
        if loading is None:
            warn(f"the BLQ file has no entry for {setup.name}, so ocean loading is left out")
        setup = replace(setup, ocean_loading=loading)
    return setup
