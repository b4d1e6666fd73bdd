"""Simulated faults on still ground: none may give an event, or a magnitude to an outside origin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundshift.quake.analyst import Analyst
from groundshift.quake.samples import SAMPLE, SUSPECT
from groundshift_streams.gnss.timescales import SECOND_NS
from tests.support.shaking import START_NS, Ground

NETWORKS = {
    "three": lambda: Ground([(0, 0), (12, 1), (5, 11)], 300),
    "compact": lambda: Ground.grid(4, 8, 300),
    "sparse": lambda: Ground([(0, 0), (200, 10), (90, 180), (-100, 150)], 300),
    "wide": lambda: Ground.grid(7, 60, 300),
}


def common_step(ground):
    ground.moved_m[150:] += (0.3, -0.2, 0.5)


def staggered_steps(ground):
    """A correction that reaches stations at different times, and moves each its own way."""
    for station in range(len(ground.places)):
        ground.moved_m[ground.random.integers(150, 158) :, station] += ground.random.normal(
            0, 0.2, 3
        )


def steps_for_a_while(ground):
    ground.moved_m[150:155] += ground.random.normal(0, 0.2, (len(ground.places), 3))


def common_wander(ground):
    ground.moved_m += (0.06 * np.sin(ground.times_s / 35))[:, None, None] * (1, 0.5, 2)


def spikes(ground):
    ground.moved_m[150] += ground.random.normal(0, 1, (len(ground.places), 3))


def kilometres(ground):
    ground.moved_m[150:157] += ground.random.normal(0, 2000, (7, len(ground.places), 3))
    ground.moved_m[200:] += 5000


def freeze_and_thaw(ground):
    ground.moved_m[160:] += ground.random.normal(0, 0.1, (len(ground.places), 3))
    ground.moved_m[120:160] = ground.moved_m[120]


def outage_with_offsets(ground):
    ground.moved_m[140:160] = np.nan
    ground.moved_m[160:] += ground.random.normal(0, 0.2, (len(ground.places), 3))


def suspect_shaking(ground):
    ground.shake(150, 7.5, ringing_s=8)
    ground.quality[150:] = SUSPECT


def one_wild_station(ground):
    ground.moved_m[150:, 0] += ground.random.normal(0, 0.1, (150, 3)).cumsum(axis=0)


def flicker(ground):
    """Each solution flips between two levels, as some in Hokkaido do in the Tohoku set."""
    levels_m = ground.random.normal(0, 0.08, (len(ground.places), 3))
    flipped = (ground.times_s[:, None] + np.arange(len(ground.places))) % 4 < 2
    ground.moved_m[200:] += flipped[200:, :, None] * levels_m


def glide_without_velocity(ground):
    """Corrections that drift apart for some seconds, which velocities do not show."""
    ground.velocity_m_s[:] = ground.random.normal(0, 0.002, ground.moved_m.shape)
    glide = np.clip(ground.times_s - 150, 0, 5)[:, None, None]
    ground.moved_m += glide * ground.random.choice([-0.04, 0.04], (len(ground.places), 3))


FAULTS = [
    *(common_step, staggered_steps, steps_for_a_while, common_wander, spikes, kilometres),
    *(freeze_and_thaw, outage_with_offsets, suspect_shaking, one_wild_station),
    *(flicker, glide_without_velocity),
]


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_no_earthquake(network, fault):
    ground = NETWORKS[network]()
    fault(ground)
    assert ground.replay().updates == []
    updates = ground.replay(ground.origin(145, (4, 4))).updates
    assert updates
    assert {(update.magnitude, update.detected) for update in updates} == {(None, False)}


@pytest.mark.parametrize("network", ["sparse", "wide"])
def test_a_quick_ramp_of_a_wide_network_is_no_earthquake(network):
    ground = NETWORKS[network]()
    ground.moved_m += np.clip(ground.times_s - 150, 0, 6)[:, None, None] * (0.05, 0.03, 0)
    assert ground.replay().updates == []


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("seconds", [2, 3])
def test_a_common_step_spread_over_a_few_samples_is_no_earthquake(network, seconds):
    ground = NETWORKS[network]()
    ground.moved_m += np.clip(ground.times_s - 150, 0, seconds)[:, None, None] * (0.15, 0.1, 0)
    assert ground.replay().updates == []


def test_a_ramp_in_one_region_of_a_dense_network_is_no_earthquake():
    ground = Ground.grid(14, 14, 200)
    ground.moved_m[:, :70] += np.clip(ground.times_s - 150, 0, 8)[:, None, None] * (0.05, 0.03, 0)
    assert ground.replay().updates == []


def test_scattered_stations_that_shake_among_still_ones_are_no_earthquake():
    ground = Ground.grid(7, 30, 300)
    for station in (0, 10, 24, 34, 44):
        ground.moved_m[150:, station] += ground.random.normal(0, 0.08, (150, 3)).cumsum(axis=0)
    assert ground.replay().updates == []


def test_a_correction_step_in_an_earthquake_does_not_reach_the_magnitude():
    ground = Ground.grid(7, 50)
    ground.shake(100, 6.8)
    (clean,) = ground.replay().events
    ground.moved_m[150:] += (0.3, 0.2, 0.1)
    (event,) = ground.replay().events
    assert event.magnitude == pytest.approx(clean.magnitude, abs=0.1)


def test_six_quiet_hours_of_100_faulty_stations_give_no_event():
    ground = Ground.grid(10, 35, 6 * 3600)
    random, steps_m = ground.random, np.zeros_like(ground.moved_m)
    for second in random.integers(len(steps_m), size=60):
        steps_m[second] = random.normal(0, 0.08, 3) + random.normal(0, 0.03, (100, 3))
    for second, station in random.integers((len(steps_m), 100), size=(1500, 2)):
        steps_m[second, station] += random.normal(0, 0.15, 3)
        ground.moved_m[second - random.choice([0, 3, 40]) : second, station] = np.nan
    ground.moved_m += steps_m.cumsum(axis=0)
    assert ground.replay().updates == []


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(-2000, 40), st.integers(-2, 5), st.floats()), max_size=40))
def test_any_samples_at_all_leave_the_analyst_working(rows):
    ground = Ground.grid(2)
    analyst = Analyst(ground.places)
    analyst.add_origin(ground.origin(3))
    for second, (time_s, station, value_m) in enumerate(rows):
        samples = np.zeros(2, SAMPLE)
        samples["time_ns"] = START_NS + np.array([second, time_s]) * SECOND_NS
        samples["station"], samples["displacement_m"] = station, value_m
        analyst.advance(START_NS // SECOND_NS + second, samples)
    (event,) = analyst.updates()
    assert event.magnitude is None
