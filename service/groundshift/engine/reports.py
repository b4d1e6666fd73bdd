"""A station's condition, in plain words."""

import math
from collections.abc import Iterable
from typing import Final, Literal

import numpy as np

from groundshift.engine.continuity.easing import Trust
from groundshift.engine.continuity.timing import Timing
from groundshift.engine.estimators.filter import HARMFUL_BIASES, WET_CHANGE, WET_LEVEL
from groundshift.engine.layout import LastEpoch
from groundshift.engine.products.catalogue import Catalogue
from groundshift.engine.products.satellites import state_place
from groundshift.engine.reference.holds import HoldState
from groundshift.engine.reference.positions import Positions
from groundshift.engine.residuals.site import Site
from groundshift.engine.residuals.sources import SourceChoice
from groundshift.engine.setup import EngineSettings, SkyPoint, StationReport
from groundshift.engine.slots import MIN_SATELLITES
from groundshift.engine.solutions import ORBIT_NAMES, Flag, Grade, Orbits, Outcome
from groundshift.engine.stations import Stations
from groundshift.engine.told import Given, Monument
from groundshift_streams.gnss.satellites import SYSTEM_NAMES, SYSTEM_SIZE, satellite_name
from groundshift_streams.gnss.timescales import format_utc
from groundshift_streams.jit import Array, Vector

_NEEDED: Final = f"{MIN_SATELLITES} needed"
_REASONS: Final = {
    Outcome.FEW_OBSERVED: "{count} satellites are observed on usable signals, " + _NEEDED,
    Outcome.FEW_EPHEMERIDES: "{count} satellites have ephemerides, " + _NEEDED,
    Outcome.FEW_ABOVE_MASK: "{count} satellites with ephemerides are above the mask, " + _NEEDED,
    Outcome.FEW_PHASES: "{count} satellites have a usable carrier phase, " + _NEEDED,
    Outcome.NO_POSITION: "the codes of {count} satellites give no position; is the date right?",
    Outcome.CODES_DISAGREE: "only {count} satellites' codes fit the station's position and time",
    Outcome.RELINKING: "lock was lost on nearly all satellites; trying to link across the gap",
    Outcome.LATE: "epochs are older than the last one solved, {solved}",
}
_COUNTS: Final = {  # the report's name for each, and its record and field
    "epochs": ("timing", "epochs"),
    "solutions": ("timing", "solutions"),
    "slips": ("arcs", "slips"),
    "outliers": ("arcs", "outliers"),
    "clock_jumps": ("arcs", "clock_jumps"),
    "late": ("timing", "late"),
    "links_lost": ("link", "lost"),
    "links_repaired": ("link", "repaired"),
    "correction_steps": ("trust", "steps"),
}
_SINGLE_FREQUENCY: Final = int(Flag.SINGLE_FREQUENCY)


def _marker_m(site: Site, monument: Monument, local_m: Array) -> Vector:
    x_m, y_m, z_m = (site.ecef_m + (local_m - monument.antenna_offset_m) @ site.axes).tolist()
    return x_m, y_m, z_m


def _position_source(
    positions: Positions, site: Site, monument: Monument
) -> Literal["configured", "stream", "code", "estimated"]:
    if monument.given == Given.CONFIGURED and not positions.contradicted:
        return "configured"
    if positions.estimated_variance_m2.sum() < 1.0:
        return "estimated"
    return "stream" if monument.given == Given.BY_STREAM and not site.far_off else "code"


def _correction_warnings(
    catalogue: Catalogue, choice: SourceChoice, trust: Trust, seen_ns: int, satellites: Array
) -> list[str]:
    """Why the better sources are not in use, and what does not fit in the one that is."""
    warnings: list[str] = []
    for source, pairer in catalogue.pairers.items():
        setup = catalogue.setups[source]
        if setup is None or 0 < choice.source < source:
            break
        name = f"corrections from {setup.name}"
        states = catalogue.products.states[source, state_place(seen_ns)]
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
        if source == choice.source or len(warnings) > before:
            continue
        age_s = (seen_ns - pairer.newest_ns) * 1e-9
        if source == trust.distrusted and seen_ns < trust.distrusted_until_ns:
            warnings.append(f"{name} keep jumping or swinging, and are set aside for now")
        elif not pairer.newest_ns:
            warnings.append(f"no {name} have arrived")
        elif age_s > setup.max_age_s:
            warnings.append(f"{name} are {age_s:.0f} s old, {setup.max_age_s:.0f} s allowed")
        elif not choice.better_since_ns:
            warnings.append(
                f"{name} cover {int(corrected.sum())} of the satellites in view, too few"
            )
    return warnings


def uncalibrated_satellites(stations: Stations, catalogue: Catalogue, index: int) -> list[int]:
    """Those in use that the ANTEX file lacks. Broadcast orbits take nothing from it."""
    station = stations.records[index]
    if not (stations.has_antex and station["choice"]["source"]):
        return []
    used = station["tracking"]["tracks"]["satellite"][station["arcs"]["of"]["active"]]
    return sorted(used[~catalogue.products.antennas["known"][used]].tolist())


def uncalibrated_warning(satellites: Iterable[int]) -> list[str]:
    names = " ".join(map(satellite_name, sorted(satellites)))
    return [f"the ANTEX file lacks {names}; typical antenna offsets stand in"] if names else []


def _antenna_warnings(stations: Stations, catalogue: Catalogue, index: int) -> list[str]:
    source = stations.records[index]["choice"]["source"]
    if not stations.has_antex and catalogue.products.sources["centre_of_mass"][source]:
        return ["centre-of-mass orbits need an ANTEX file; typical antenna offsets stand in"]
    return uncalibrated_warning(uncalibrated_satellites(stations, catalogue, index))


def station_report(
    settings: EngineSettings, stations: Stations, catalogue: Catalogue, index: int
) -> StationReport:
    station, details = stations.records[index], stations.details[index]
    timing, last = Timing.read(station["timing"]), LastEpoch.read(station["last"])
    site, choice = Site.read(station["site"]), SourceChoice.read(station["choice"])
    reason = None if timing.epochs else "no observations have arrived"
    if last.outcome != Outcome.SOLVED:
        solved = format_utc(max(timing.solved_ns, timing.floor_ns))
        reason = _REASONS[Outcome(last.outcome)].format(count=last.satellites, solved=solved)
    warnings = stations.warnings(index)
    position_m = source = sigma_m = error_m = None
    if site.located:
        positions, monument = (
            Positions.read(station["positions"]),
            Monument.read(station["monument"]),
        )
        position_m = _marker_m(site, monument, positions.modelled_m)
        source = _position_source(positions, site, monument)
        if source != "configured":
            sigma_m = math.sqrt(positions.estimated_variance_m2.sum())
        if (positions.contradicted and settings.refine_position) or site.far_off:
            span_s = (timing.seen_ns - monument.epoch_ns) * 1e-9
            given_m = monument.ecef_m + monument.velocity_ecef_m_s * span_s
            error_m = math.dist(_marker_m(site, monument, positions.estimated_m), given_m)
            whose = "configured" if monument.given == Given.CONFIGURED else "stream's or header's"
            warnings.append(
                f"the data put the station {error_m:.2f} m from its {whose} position (another "
                "datum, a typing error or an old epoch?); the estimated position is in use"
            )
    if timing.solved_ns:
        tracks, trust = station["tracking"]["tracks"], Trust.read(station["trust"])
        tracked = tracks["satellite"][tracks["taken"]]
        warnings += _correction_warnings(catalogue, choice, trust, timing.seen_ns, tracked)
        warnings += _antenna_warnings(stations, catalogue, index)
    if last.flags & _SINGLE_FREQUENCY and not settings.single_frequency:
        warnings.append("only one band is usable, so the classic variometric method applies")
    background, hold = station["background"]["filter"], station["hold"]
    if background["bias_harm"] > HARMFUL_BIASES:
        warnings.append(
            "the code biases make the codes fit worse, and are left out; is their sign right?"
        )
    orbits, setup = (
        catalogue.products.sources["orbits"][choice.source],
        catalogue.setups[choice.source],
    )
    if catalogue.products.sources["grade"][choice.source] == Grade.SPARSE_CLOCKS:
        warnings.append(
            f"the final clocks are {catalogue.sparse_clocks_s / 60:g} min apart, and in between no "
            "better than broadcast ones; the sigmas allow for that, and 30 s CLK files would help"
        )
    air = background["state"]
    wet_m = site.troposphere[0, 1] + air[WET_LEVEL] + air[WET_CHANGE]
    age_s = float(station["tracking"]["correction_age_s"])
    return StationReport(
        reason=reason,
        warnings=tuple(warnings),
        last_epoch_ns=timing.seen_ns or None,
        last_solution_ns=timing.solved_ns or None,
        interval_s=timing.interval_s or None,
        position_m=position_m,
        position_source=source,
        position_sigma_m=sigma_m,
        position_error_m=error_m,
        satellites=0 if reason else int(station["live"]["tpp"]["satellites"]),
        orbits=ORBIT_NAMES[orbits] if timing.solved_ns else None,
        corrections=setup.name if setup else None,
        correction_age_s=age_s if orbits == Orbits.SSR else None,
        held_until_ns=int(hold["until_ns"]) if hold["state"] != HoldState.QUIET else None,
        wet_delay_m=float(wet_m) if background["time_ns"] else None,
        antenna=details.antenna,
        counts={name: int(station[part][field]) for name, (part, field) in _COUNTS.items()},
        offset_m=tuple(station["rest"]["position_m"].tolist()),
    )


def sky_points(stations: Stations, index: int) -> tuple[SkyPoint, ...]:
    station = stations.records[index]
    tracks, last = station["tracking"]["tracks"], station["tracking"]["previous"]
    seen = np.flatnonzero(tracks["taken"] & last["present"][:, 0])
    seen = seen[np.argsort(tracks["satellite"][seen])]
    return tuple(
        map(
            SkyPoint,
            map(satellite_name, tracks["satellite"][seen].tolist()),
            np.degrees(last["azimuth_rad"][seen].astype(float)).round(1).tolist(),
            np.degrees(last["elevation_rad"][seen].astype(float)).round(1).tolist(),
            station["arcs"]["of"]["active"][seen].tolist(),
        )
    )
