"""A station's condition, in plain words."""

import math
from typing import Any, Final, Literal

import numpy as np

from groundshift.engine import records
from groundshift.engine.catalogue import Catalogue
from groundshift.engine.kalman import HARMFUL_BIASES
from groundshift.engine.satellites import state_place
from groundshift.engine.setup import EngineSettings, SkyPoint, StationReport
from groundshift.engine.solutions import ORBIT_NAMES, Flag, Orbits
from groundshift.engine.stations import Stations
from groundshift_streams.gnss.satellites import SYSTEM_NAMES, SYSTEM_SIZE, satellite_name
from groundshift_streams.gnss.timescales import format_utc
from groundshift_streams.jit import Array, Vector

_NEEDED: Final = f"{records.MIN_SATELLITES} needed"
_REASONS: Final = {
    records.FEW_OBSERVED: "{count} satellites are observed on usable signals, " + _NEEDED,
    records.FEW_EPHEMERIDES: "{count} satellites have ephemerides, " + _NEEDED,
    records.FEW_ABOVE_MASK: "{count} satellites with ephemerides are above the mask, " + _NEEDED,
    records.FEW_PHASES: "{count} satellites have a usable carrier phase, " + _NEEDED,
    records.NO_POSITION: "the codes of {count} satellites give no position; is the date right?",
    records.CODES_DISAGREE: "only {count} satellites' codes fit the station's position and time",
    records.RELINKING: "lock was lost on nearly all satellites; trying to link across the gap",
    records.LATE: "epochs are older than the last one solved, {solved}",
}
_COUNTS: Final = (
    "epochs",
    "solutions",
    "slips",
    "outliers",
    "clock_jumps",
    "late",
    "links_lost",
    "links_repaired",
    "correction_steps",
)
_SINGLE_FREQUENCY: Final = int(Flag.SINGLE_FREQUENCY)
_NAMES: Final = records.STATION.names or ()


def _marker_m(station: dict[str, Any], local_m: Array) -> Vector:
    x_m, y_m, z_m = (
        station["site_ecef_m"] + (local_m - station["antenna_offset_m"]) @ station["axes"]
    ).tolist()
    return x_m, y_m, z_m


def _given_m(station: dict[str, Any]) -> Array:
    span_s = (station["seen_ns"] - station["given_ns"]) * 1e-9
    return np.asarray(station["given_ecef_m"] + station["velocity_ecef_m_s"] * span_s)


def _position_source(
    station: dict[str, Any],
) -> Literal["configured", "stream", "code", "estimated"]:
    if station["given_by"] == records.CONFIGURED and not station["contradicted"]:
        return "configured"
    if station["surveyed_variance_m2"].sum() < 1.0:
        return "estimated"
    return (
        "stream"
        if station["given_by"] == records.FROM_STREAM and not station["far_off"]
        else "code"
    )


def _correction_warnings(
    catalogue: Catalogue, station: dict[str, Any], satellites: Array
) -> list[str]:
    """Why the better sources are not in use, and what does not fit in the one that is."""
    warnings: list[str] = []
    for source, pairer in catalogue.pairers.items():
        setup = catalogue.setups[source]
        if setup is None or 0 < station["source"] < source:
            break
        name = f"corrections from {setup.name}"
        states = catalogue.products.states[source, state_place(station["seen_ns"])]
        unmatched, corrected = (
            states["unmatched"][satellites],
            states["generation"][satellites] != 0,
        )
        before = len(warnings)
        if unmatched.any():
            for system, system_name in enumerate(SYSTEM_NAMES):
                own = satellites // SYSTEM_SIZE == system
                missed, matched = int(unmatched[own].sum()), int(corrected[own].sum())
                if missed > matched:
                    warnings.append(
                        f"{name} do not fit: {missed} of {missed + matched} {system_name} "
                        "satellites have no ephemeris with the correction's IOD"
                    )
        if source == station["source"] or len(warnings) > before:
            continue
        age_s = (station["seen_ns"] - pairer.newest_ns) * 1e-9
        if (
            source == station["distrusted_source"]
            and station["seen_ns"] < station["distrusted_until_ns"]
        ):
            warnings.append(f"{name} keep jumping or swinging, and are set aside for now")
        elif not pairer.newest_ns:
            warnings.append(f"no {name} have arrived")
        elif age_s > setup.max_age_s:
            warnings.append(f"{name} are {age_s:.0f} s old, {setup.max_age_s:.0f} s allowed")
        elif not station["better_since_ns"]:
            warnings.append(
                f"{name} cover {int(corrected.sum())} of the satellites in view, too few"
            )
    return warnings


def _antenna_warnings(catalogue: Catalogue, station: dict[str, Any], used: Array) -> list[str]:
    products = catalogue.products
    if not catalogue.has_antennas:
        lacking = products.sources["centre_of_mass"][station["source"]]
        return ["centre-of-mass orbits need an ANTEX file; typical antenna offsets stand in"] * int(
            lacking
        )
    unknown = used[~products.antennas["known"][used]]
    if not (station["source"] and len(unknown)):
        return []
    names = " ".join(map(satellite_name, np.sort(unknown)))
    return [f"the ANTEX file lacks {names}; typical antenna offsets stand in"]


def station_report(
    settings: EngineSettings, stations: Stations, catalogue: Catalogue, index: int
) -> StationReport:
    network, details = stations.network, stations.details[index]
    station = dict(zip(_NAMES, network.stations[index].item(), strict=True))
    solved_ns, located = station["solved_ns"], station["located"]
    reason = None if station["epochs"] else "no observations have arrived"
    if station["outcome"] != records.SOLVED:
        reason = _REASONS[station["outcome"]].format(
            count=station["outcome_count"], solved=format_utc(solved_ns)
        )
    warnings = list(details.notes.values())
    arcs = network.arcs[index]
    position_m = source = sigma_m = error_m = None
    if located:
        position_m, source = _marker_m(station, station["reference_m"]), _position_source(station)
        if source != "configured":
            sigma_m = math.sqrt(station["surveyed_variance_m2"].sum())
        if (station["contradicted"] and settings.refine_position) or station["far_off"]:
            error_m = math.dist(_marker_m(station, station["surveyed_m"]), _given_m(station))
            whose = (
                "configured"
                if station["given_by"] == records.CONFIGURED
                else "stream's or header's"
            )
            warnings.append(
                f"the data put the station {error_m:.2f} m from its {whose} position (another "
                "datum, a typing error or an old epoch?); the estimated position is in use"
            )
    if solved_ns:
        warnings += _correction_warnings(catalogue, station, arcs["satellite"][arcs["taken"]])
        warnings += _antenna_warnings(catalogue, station, arcs["satellite"][arcs["active"]])
    if station["flags"] & _SINGLE_FREQUENCY and not settings.single_frequency:
        warnings.append("only one band is usable, so the classic variometric method applies")
    if network.filters["bias_harm"][index, 0] > HARMFUL_BIASES:
        warnings.append(
            "the code biases make the codes fit worse, and are left out; is their sign right?"
        )
    orbits = catalogue.products.sources["orbits"][station["source"]]
    setup = catalogue.setups[station["source"]]
    survey = network.filters["state"][index, 0]
    wet_m = station["troposphere"][0, 1] + survey[records.WET_LEVEL] + survey[records.WET_CHANGE]
    return StationReport(
        reason=reason,
        warnings=tuple(warnings),
        last_epoch_ns=station["seen_ns"] or None,
        last_solution_ns=solved_ns or None,
        interval_s=station["interval_s"] or None,
        position_m=position_m,
        position_source=source,
        position_sigma_m=sigma_m,
        position_error_m=error_m,
        satellites=0 if reason else int(network.series["satellites"][index, 0]),
        orbits=ORBIT_NAMES[orbits] if solved_ns else None,
        corrections=setup.name if setup else None,
        correction_age_s=station["correction_age_s"] if orbits == Orbits.SSR else None,
        held_until_ns=station["hold_until_ns"] if station["held"] else None,
        wet_delay_m=float(wet_m) if network.filters["time_ns"][index, 0] else None,
        antenna=details.antenna,
        counts={name: station[name] for name in _COUNTS},
    )


def sky_points(stations: Stations, index: int) -> tuple[SkyPoint, ...]:
    arcs, last = stations.network.arcs[index], stations.network.last[index]
    seen = np.flatnonzero(arcs["taken"] & last["present"][:, 0])
    seen = seen[np.argsort(arcs["satellite"][seen])]
    return tuple(
        map(
            SkyPoint,
            map(satellite_name, arcs["satellite"][seen].tolist()),
            np.degrees(last["azimuth_rad"][seen].astype(float)).round(1).tolist(),
            np.degrees(last["elevation_rad"][seen].astype(float)).round(1).tolist(),
            arcs["active"][seen].tolist(),
        )
    )
