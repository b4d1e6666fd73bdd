"""The paper's schemes on the ESBC day, as `groundshift assess` measures them."""

import numpy as np

from benchmarks.accuracy.measures import (
    ESBC_END_NS,
    MINUTE_NS,
    Row,
    in_cm,
    inputs_of,
    position_of,
    rms,
)
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.models.broadcast import broadcast_state, pack_ephemeris, relativistic_clock_s
from groundshift.models.precise import precise_clock_s, precise_orbit, precise_table
from groundshift.offline.assessment import assess_station
from groundshift_streams.gnss.satellites import GALILEO, GPS, SYSTEM_NAMES, SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S

# Li et al. (2014), sections 3.1 and 3.2: GPS at GEONET stations in 2011, after 20 min.
PAPER = {
    "tpp popc": "a few cm",
    "tpp pcbo": "second best; under 5 cm at 5 min",
    "tpp pobc": "a few dm; over 10 cm at 5 min",
    "tpp bobc": "a few dm; over 10 cm at 5 min",
    "variometric popc-geometry": "a few cm",
    "variometric popc": "adds 20/13/18",
    "variometric bobc-lc": "adds about 10/10/50 more",
    "variometric bobc-l1": "adds 58/17/83 more",
    "ppp": "a few cm, once converged",
}


def assess_esbc(systems, end_ns=ESBC_END_NS):
    setup = StationSetup("", position_of("esbc"))
    return assess_station(inputs_of("esbc"), EngineSettings(systems=systems), setup, end_ns=end_ns)


def _range_errors_m(table, ephemeris, time_ns):
    """What the broadcast orbit and clock each add to a range from ESBC; NaN below 10 degrees."""
    site_m = np.array(position_of("esbc"))
    position_m, _, clock_s, _ = broadcast_state(pack_ephemeris(ephemeris), time_ns, 0.0)
    final_m, velocity_m_s = precise_orbit(table, ephemeris.satellite, time_ns, 0.0)
    final_s = precise_clock_s(table, ephemeris.satellite, time_ns, 0.0)[0]
    final_s += relativistic_clock_s(final_m, velocity_m_s)
    line_of_sight = (final_m - site_m) / np.linalg.norm(final_m - site_m)
    if not line_of_sight @ site_m > np.sin(np.radians(10)) * np.linalg.norm(site_m):
        return np.full(2, np.nan)
    return np.array(
        [line_of_sight @ np.subtract(position_m, final_m), LIGHT_SPEED_M_S * (final_s - clock_s)]
    )


def broadcast_drifts():
    """Why the schemes rank as they do, found without the engine."""
    inputs, rows = inputs_of("esbc"), []
    table = precise_table(inputs.orbits, inputs.clocks)
    for system in (GPS, GALILEO):
        changes_m = np.array(
            [
                _range_errors_m(table, one, one.toe_ns + 20 * MINUTE_NS)
                - _range_errors_m(table, one, one.toe_ns)
                for one in inputs.ephemerides
                if one.satellite // SYSTEM_SIZE == system and one.healthy
            ]
        )
        label = f"{SYSTEM_NAMES[system]}: change of a range's broadcast orbit/clock error in 20 min"
        rows.append(Row(label, in_cm(rms(changes_m[np.isfinite(changes_m).all(axis=1)])), "cm"))
    return rows
