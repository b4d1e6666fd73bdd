import dataclasses
import math

import numpy as np
import pytest

from groundshift.models.broadcast import (
    acceleration_m_s2,
    broadcast_state,
    pack_ephemeris,
    relativistic_clock_s,
    ssr_offset_m,
)
from groundshift.models.precise import precise_clock_s, precise_orbit, precise_table
from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.gnss.timescales import SECOND_NS, WEEK_S
from tests.service.models import rtklib
from tests.support.data import data_path


@pytest.fixture(scope="module")
def ephemerides(esbc_ephemerides):
    """From 2020 and from 2026, when BeiDou had reassigned many numbers."""
    recent = read_navigation(data_path("rinex/aira/aira.nav.gz"), print)
    return [e for e in esbc_ephemerides[::7] + recent if rtklib.satellite_number(e.satellite)]


def test_all_five_systems_match_rtklib(ephemerides):
    assert {e.satellite // SYSTEM_SIZE for e in ephemerides} == set(range(5))
    assert sum(getattr(e, "inclination_rad", 1.0) < 0.2 for e in ephemerides) > 8  # geostationary
    for ephemeris in ephemerides:
        for seconds in (-890, 0, 417):
            time_ns = ephemeris.toe_ns + seconds * SECOND_NS
            position_m, _, clock_s, _ = broadcast_state(pack_ephemeris(ephemeris), time_ns, 0.0)
            their_position_m, their_clock_s = rtklib.broadcast(ephemeris, time_ns)
            # RTKLIB takes the GM of an older PZ-90, and the Keplerian form of relativity.
            glonass = ephemeris.satellite // SYSTEM_SIZE == GLONASS
            assert math.dist(position_m, their_position_m) < (2e-3 if glonass else 1e-6)
            assert abs(clock_s - their_clock_s) * LIGHT_SPEED_M_S < (1e-6 if glonass else 0.06)


def test_rates_are_the_derivatives(ephemerides):
    for ephemeris in ephemerides:
        record, time_ns = pack_ephemeris(ephemeris), ephemeris.toe_ns + 600 * SECOND_NS
        before, now, after = (broadcast_state(record, time_ns, s) for s in (-0.05, 0.0, 0.05))
        assert now[1] == pytest.approx(np.subtract(after[0], before[0]) * 10, abs=1e-5)
        pull_m_s2 = np.subtract(after[1], before[1]) * 10
        assert acceleration_m_s2(*now[:2]) == pytest.approx(pull_m_s2, abs=5e-5)
        assert now[3] == pytest.approx((after[2] - before[2]) * 10, abs=2e-14)


def test_a_set_is_continuous_across_the_week_rollover(ephemerides):
    for ephemeris in ephemerides[::20]:
        rollover_ns = ephemeris.toe_ns - ephemeris.toe_ns % (WEEK_S * SECOND_NS)
        record = pack_ephemeris(dataclasses.replace(ephemeris, toe_ns=rollover_ns))
        for time_ns in (rollover_ns, rollover_ns + 14 * SECOND_NS):
            before, after = (broadcast_state(record, time_ns + step, 0.0)[0] for step in (-1, 1))
            assert math.dist(before, after) < 1e-4


def test_an_absurd_time_gives_nan_and_no_long_integration(ephemerides):
    record = pack_ephemeris(next(e for e in ephemerides if hasattr(e, "channel")))
    for time_ns, offset_s in ((0, 0.0), (int(record["toe_ns"]), math.nan)):
        assert math.isnan(broadcast_state(record, time_ns, offset_s)[0][0])


@pytest.mark.parametrize(("system", "limit_m"), [(GPS, 2.0), (GLONASS, 4.5), (GALILEO, 1.5)])
def test_broadcast_agrees_with_final_products(esbc_ephemerides, esbc_orbits, system, limit_m):
    table, orbit_errors_m, clock_errors_m = precise_table(esbc_orbits, []), [], []
    for ephemeris in esbc_ephemerides:
        if ephemeris.satellite // SYSTEM_SIZE == system and ephemeris.healthy:
            time_ns = ephemeris.toe_ns + 300 * SECOND_NS
            position_m, _, clock_s, _ = broadcast_state(pack_ephemeris(ephemeris), time_ns, 0.0)
            final = precise_orbit(table, ephemeris.satellite, time_ns, 0.0)
            final_s = precise_clock_s(table, ephemeris.satellite, time_ns, 0.0)[0]
            orbit_errors_m.append(math.dist(position_m, final[0]))
            clock_errors_m.append(
                (final_s + relativistic_clock_s(*final) - clock_s) * LIGHT_SPEED_M_S
            )
    assert np.isfinite(orbit_errors_m).sum() > 150
    assert np.nanmean(orbit_errors_m) < limit_m  # includes the antenna offset
    assert np.nanstd(clock_errors_m) < limit_m * 0.6  # relativity alone reaches 15 m


def test_beidou_geostationary_sets_hang_over_the_equator(ephemerides):
    tilted = [e for e in ephemerides if e.satellite // SYSTEM_SIZE == BEIDOU]
    for ephemeris in (e for e in tilted if e.inclination_rad < 0.2):
        _, velocity_m_s, _, _ = broadcast_state(pack_ephemeris(ephemeris), ephemeris.toe_ns, 0.0)
        assert math.hypot(*velocity_m_s) < 200  # the 5 degree tilt alone would give 270


def test_ssr_axes_are_radial_along_and_cross():
    offset_m = ssr_offset_m((2.6e7, 0.0, 0.0), (0.0, 3000.0, 0.0), (1.0, 2.0, 3.0))
    assert offset_m == pytest.approx((1.0, 2.0, 3.0))
    # "Radial" is square to the velocity, which is not the direction of the position.
    assert ssr_offset_m((2.6e7, 0.0, 0.0), (600.0, 800.0, 0.0), (1.0, 0.0, 0.0)) == pytest.approx(
        (0.8, -0.6, 0.0)
    )
