import math

import numpy as np
import pytest

from groundshift.models.precise import (
    precise_clock_arc,
    precise_clock_s,
    precise_orbit,
    precise_table,
)
from groundshift_streams.files.sp3 import read_orbits
from groundshift_streams.gnss.products import PreciseClocks, PreciseOrbits
from groundshift_streams.gnss.satellites import SATELLITE_COUNT, parse_satellite
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from tests.support.data import data_path

MIDNIGHT_NS = from_gps_calendar(2020, 6, 25)


@pytest.fixture(scope="module")
def dense():
    return read_orbits(data_path("rinex/ccj2/WUM0MGXRAP_20212100000_01D_01M_ORB.SP3.gz"), print)


def thinned(orbits, rows):
    return PreciseOrbits(orbits.times_ns[rows], orbits.positions_m[rows], orbits.clocks_s[rows])


def clock_file(start_s, end_s, value_s, satellite=0, step_s=30):
    seconds = np.arange(start_s, end_s, step_s)
    clocks_s = np.full((len(seconds), SATELLITE_COUNT), np.nan)
    clocks_s[:, satellite] = value_s + 1e-11 * seconds
    return PreciseClocks(MIDNIGHT_NS + seconds * SECOND_NS, clocks_s)


def clock_at(table, seconds, satellite=0):
    """Without the drift, so the value names the file."""
    return precise_clock_s(table, satellite, MIDNIGHT_NS, float(seconds))[0] - 1e-11 * seconds


def test_quarter_hour_samples_give_back_a_one_minute_product(dense):
    table = precise_table([thinned(dense, slice(None, None, 15))], [])
    eccentric = {parse_satellite("E14"), parse_satellite("E18")}
    satellites = set(np.flatnonzero(np.isfinite(dense.positions_m[:, :, 0]).all(axis=0)).tolist())
    errors_m = [
        math.dist(
            precise_orbit(table, satellite, int(dense.times_ns[row]), 0.0)[0],
            dense.positions_m[row, satellite],
        )
        for satellite in satellites - eccentric
        for row in range(67, 1360, 45)
    ]
    assert len(errors_m) > 2500
    assert np.percentile(errors_m, 99) < 0.0015  # the file itself is rounded to a millimetre


def test_velocity_is_the_derivative(dense):
    table, time_ns = precise_table([dense], []), int(dense.times_ns[700]) + 17 * SECOND_NS
    before, now, after = (precise_orbit(table, 4, time_ns, s) for s in (-0.1, 0.0, 0.1))
    assert now[1] == pytest.approx(np.subtract(after[0], before[0]) * 5, abs=1e-6)


def test_orbits_reach_a_second_past_an_end_and_never_across_a_gap(dense):
    holed = thinned(dense, np.r_[0:100, 102:200, 300:305])
    table = precise_table([holed], [])

    def known(row, offset_s):
        return math.isfinite(precise_orbit(table, 4, int(dense.times_ns[row]), offset_s)[0][0])

    assert [known(0, -0.9), known(99, 0.9), known(102, -0.9), known(199, 0.9)] == [True] * 4
    assert [known(0, -1.1), known(99, 1.1), known(101, 0.0), known(199, 1.1)] == [False] * 4
    assert not known(302, 0.0)  # five samples are too few
    reached_m = precise_orbit(table, 4, int(dense.times_ns[99]), 0.9)[0]
    inside_m = precise_orbit(precise_table([dense], []), 4, int(dense.times_ns[99]), 0.9)[0]
    assert math.dist(reached_m, inside_m) < 0.005


def test_orbit_files_join_in_any_order(esbc_orbits):
    forward, backward = precise_table(esbc_orbits, []), precise_table(esbc_orbits[::-1], [])
    state = precise_orbit(forward, 0, MIDNIGHT_NS, -400.0)
    assert np.isfinite(state).all()
    assert state == precise_orbit(backward, 0, MIDNIGHT_NS, -400.0)


def test_clocks_are_not_smeared_across_midnight():
    table = precise_table([], [clock_file(0, 600, 2e-6), clock_file(-600, 0, 1e-6)])
    assert clock_at(table, -45) == pytest.approx(1e-6, abs=1e-18)
    assert math.isnan(clock_at(table, -15))
    assert clock_at(table, -0.07) == pytest.approx(2e-6, abs=1e-18)  # received at midnight
    arcs = [precise_clock_arc(table, 0, MIDNIGHT_NS, s) for s in (-45.0, -15.0, -0.07, 300.0)]
    assert arcs[1] == -1
    assert arcs[0] != arcs[2] == arcs[3]
    assert precise_clock_s(table, 0, MIDNIGHT_NS, 100.0)[1] == pytest.approx(1e-11)


def test_hourly_clock_files_join_but_a_missing_sample_is_a_gap():
    first, second = clock_file(0, 3600, 1e-6), clock_file(3600, 7200, 1e-6)
    first.clocks_s[10] = np.nan
    table = precise_table([], [first, second])
    assert clock_at(table, 3590) == pytest.approx(1e-6, abs=1e-18)
    assert math.isnan(clock_at(table, 290))


def test_overlapping_files_are_not_interleaved_and_other_systems_survive():
    files = [
        clock_file(0, 600, 1e-6, step_s=5),
        clock_file(0, 600, 2e-6),
        clock_file(0, 600, 3e-6, 130),
    ]
    table = precise_table([], files)
    assert [clock_at(table, s) for s in range(1, 590, 7)] == pytest.approx([1e-6] * 85, abs=1e-18)
    assert clock_at(table, 100, satellite=130) == pytest.approx(3e-6, abs=1e-18)


def test_sp3_clocks_serve_only_where_no_clock_file_does(esbc_orbits):
    table = precise_table(esbc_orbits, [clock_file(0, 7200, 1e-6)])
    assert clock_at(table, 1000) == pytest.approx(1e-6, abs=1e-18)
    assert math.isnan(clock_at(table, 1000, satellite=1))  # too coarse to stand beside the others
    earlier = precise_clock_s(table, 1, int(esbc_orbits[0].times_ns[5]), 0.0)[0]
    assert earlier == esbc_orbits[0].clocks_s[5, 1]


def test_an_empty_table_has_the_same_types_and_knows_nothing(esbc_orbits):
    empty, full = precise_table([], []), precise_table(esbc_orbits, [])
    assert [(a.dtype, a.ndim) for a in empty] == [(a.dtype, a.ndim) for a in full]
    assert np.isnan(precise_orbit(empty, SATELLITE_COUNT - 1, MIDNIGHT_NS, 0.0)).all()
    assert np.isnan(precise_clock_s(empty, 0, MIDNIGHT_NS, 0.0)).all()
