"""Equations 15 to 17: on noise-free input the three methods are one."""

import itertools

import numpy as np
import pytest

from groundshift.engine.solutions import Method, Orbits
from groundshift.simulate.rupture import Rupture
from groundshift.simulate.scenario import NOISE_FREE, START_NS, Scenario, scattered_stations
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from tests.scenarios.rig import ALL_METHODS, Rig, is_good

STATIONS = scattered_stations(2, radius_km=60)


def earthquake(time_ns):
    return Rupture(time_ns, 140.2, 37.0, 20.0, 8.2, 195.0, 15.0, 90.0).waveforms(STATIONS)


def assert_agree(rig, solutions, epochs, limit_m):
    errors_m = [rig.errors_m(solutions[solutions["method"] == method]) for method in ALL_METHODS]
    assert [len(each) for each in errors_m] == [epochs * len(STATIONS)] * 3
    for one_m, other_m in itertools.combinations([0.0, *errors_m], 2):
        assert np.abs(one_m - other_m).max() < limit_m


# Every system changes its ephemerides at midnight, and this one also ends a GPS week.
@pytest.mark.parametrize("start_ns", [START_NS, from_gps_calendar(2026, 5, 23, 23, 50)])
def test_anchored_methods_agree_to_a_millimetre_through_an_earthquake(start_ns):
    motion = earthquake(start_ns + 300 * SECOND_NS)
    rig = Rig(Scenario(STATIONS, start_ns, errors=NOISE_FREE, motion=motion), ALL_METHODS)
    for station in range(len(STATIONS)):
        rig.engine.follow_anchors(station, at_ns=start_ns)
    solutions = np.concatenate([rig.run(1200), rig.engine.finish()])
    solutions = np.sort(solutions, order=["time_ns", "station"])
    assert np.abs(solutions["displacement_m"]).max() > 1.0
    assert (solutions["orbits"] == Orbits.SSR).all()
    assert_agree(rig, solutions, 1200, 0.001)


def test_live_methods_agree_to_a_millimetre_on_still_ground():
    rig = Rig(Scenario(STATIONS, errors=NOISE_FREE), ALL_METHODS)
    assert_agree(rig, rig.run(1200), 1200, 0.001)


@pytest.mark.parametrize(
    ("interval_s", "seconds"),
    [(30, 600), (15, 600), (5, 300), (1, 240), (0.2, 120), (0.1, 120), (0.05, 120)],
)
def test_every_rate_follows_an_earthquake_live_through_rtcm(interval_s, seconds):
    motion = earthquake(START_NS + seconds // 3 * SECOND_NS)
    scenario = Scenario(STATIONS, interval_s=interval_s, systems="GEC", motion=motion)
    rig = Rig(scenario, ALL_METHODS, rtcm=True)
    solutions = rig.run(seconds)
    solutions = np.sort(solutions, order=["station", "time_ns"])
    assert is_good(solutions).mean() > 0.99
    assert len(solutions) == round(seconds / interval_s) * len(STATIONS) * 3
    assert (np.abs(rig.errors_m(solutions)).max(axis=0) < [0.04, 0.04, 0.08]).all()

    series = solutions[(solutions["method"] == Method.TPP) & (solutions["station"] == 0)]
    true_m_s = np.diff(motion(series["time_ns"])[:, 0], axis=0) / interval_s
    assert np.abs(true_m_s).max() > 0.03
    assert (series["velocity_m_s"][1:] - true_m_s).std() * interval_s < 0.01
