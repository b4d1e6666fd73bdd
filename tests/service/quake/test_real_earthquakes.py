"""Recorded earthquakes against their catalogues, all with the default settings."""

import functools

import numpy as np
import pytest

from benchmarks.quakes import Earthquake
from groundshift.quake.geometry import NetworkGeometry
from groundshift.quake.slip.settings import SlipSettings
from tests.support.data import data_path


@functools.cache
def recorded(name):
    return Earthquake.read(data_path(f"quakes/{name}"))


def part(name, keep=None, first_s=-1e4, last_s=1e4):
    return recorded(name).part(keep, first_s, last_s)


def some(name, count, seed):
    return np.random.default_rng(seed).permutation(len(recorded(name).recording.places))[:count]


def test_tohoku_from_gnss_alone():
    tohoku = recorded("tohoku2011")
    result = tohoku.replay(with_origin=False, slip=SlipSettings())
    (event,) = result.events
    assert 0 < tohoku.after_s(result.updates[0].time) <= 35
    assert tohoku.at(result.updates, 100).magnitude >= 8.8
    assert event.magnitude == pytest.approx(9.1, abs=0.25)
    assert event.slip.magnitude == pytest.approx(8.97, abs=0.15)
    left_out = {each.station for each in result.details[event.id].stations if each.left_out}
    assert {"0173", "0175", "0588", "0912"} <= left_out
    assert len(left_out) < 60


# The second figure is when a fixed threshold at three neighbours fires.
@pytest.mark.parametrize(
    ("name", "simple_s", "surrounded"),
    [
        ("iquique2014", 35, False),
        ("nicoya2012", 12, True),
        ("ridgecrest2019", 13, True),
        ("parkfield2004", 9, True),
    ],
)
def test_one_event_soon_and_in_the_right_place(name, simple_s, surrounded):
    earthquake = recorded(name)
    (event,) = earthquake.replay(with_origin=False).events
    assert 0 < earthquake.after_s(event.declared_time) <= simple_s + 5
    assert earthquake.error_km(event) < (30 if surrounded else 3 * event.epicentre_sigma_km)


@pytest.mark.parametrize(
    "name",
    ["tohoku2011", "iquique2014", "nicoya2012", "honshu2012", "ridgecrest2019", "anchorage2018"],
)
def test_the_magnitude_at_three_minutes(name):
    earthquake = part(name, last_s=182)
    result = earthquake.replay(with_origin=True, slip=SlipSettings())
    assert len(result.events) == 1
    magnitude = earthquake.at(result.updates, 180).magnitude
    assert magnitude == pytest.approx(earthquake.catalogue["magnitude"], abs=0.3)


@pytest.mark.parametrize(
    ("name", "first_s"), [("honshu2012", 87), ("anchorage2018", 28), ("parkfield2004", 9)]
)
def test_weak_waves_keep_their_magnitude_to_the_end(name, first_s):
    earthquake = part(name, first_s=-130, last_s=230)
    updates = earthquake.replay(with_origin=True).updates
    assert all(each.magnitude for each in updates if earthquake.after_s(each.time) >= first_s)
    assert updates[-1].magnitude == pytest.approx(earthquake.catalogue["magnitude"], abs=0.25)


@pytest.mark.parametrize("count", [281, 100, 30, 10, 4])
@pytest.mark.parametrize("nearest", [False, True])
def test_calipatria_is_never_made_large(count, nearest):
    whole = recorded("calipatria2021")
    distances_km = NetworkGeometry(whole.recording.places).distances_km(-115.635, 33.14)
    keep = np.argsort(distances_km)[:count] if nearest else some("calipatria2021", count, count)
    earthquake = part("calipatria2021", keep)
    assert earthquake.replay(with_origin=False).updates == []
    assert max(each.magnitude or 0 for each in earthquake.replay(with_origin=True).updates) <= 5.8


@pytest.mark.parametrize(("name", "last_s"), [("anchorage2018", 0), ("tohoku2011", 15)])
def test_real_noise_gives_no_event(name, last_s):
    assert part(name, last_s=last_s).replay(with_origin=False).updates == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "count"), [("tohoku2011", 60), ("ridgecrest2019", 25)])
def test_a_thin_network_that_starts_late_and_loses_samples_agrees(name, count, seed):
    earthquake = part(name, some(name, count, seed), first_s=-10 - 7 * seed)
    samples = earthquake.recording.samples
    lost = np.random.default_rng(seed).random(len(samples)) < 0.1
    samples["displacement_m"][lost] = np.nan
    (event,) = earthquake.replay(with_origin=False).events
    assert event.magnitude == pytest.approx(earthquake.catalogue["magnitude"], abs=0.3)
