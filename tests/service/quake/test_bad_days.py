"""The battery of bad days, in short. `python -m benchmarks.bad_days` runs all of it."""

import functools

import pytest

from benchmarks.bad_days.__main__ import clean_day, main, seeded
from benchmarks.bad_days.faults import FAULTS
from benchmarks.bad_days.outcomes import Outcome
from tests.support.data import data_path


@functools.cache
def clean_outcome(name):
    day = clean_day(data_path(f"quakes/{name}"))
    return Outcome.of(day, day.play("last"))


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        *(("nicoya2012", fault) for fault in FAULTS),
        ("ridgecrest2019", "late_far"),
        ("tohoku2011", "blackout"),
    ],
)
def test_a_bad_day_gives_one_event_of_the_right_size(name, fault):
    day = clean_day(data_path(f"quakes/{name}"))
    bad = FAULTS[fault](day, seeded(name, fault, 1))
    outcome = Outcome.of(bad, bad.play("last"))
    clean = outcome if fault == "blackout" else clean_outcome(name)  # judged by the catalogue
    assert outcome.events == 1
    assert outcome.misses(fault, clean, day.earthquake.catalogue["magnitude"]) == []


def test_offsets_above_the_fault_declare_what_a_blackout_hid():
    day = clean_day(data_path("quakes/nicoya2012"))
    day = day.without((day.times_s >= 2) & (day.times_s < 120) | (day.times_s > 140), "")
    outcome = Outcome.of(day, day.play("last"))
    assert (outcome.events, outcome.magnitude) == (1, pytest.approx(7.6, abs=0.3))
    assert outcome.declared_s < 125


def test_made_up_origins_get_no_large_magnitude(capsys):
    # The first of these gave M7.5 and the third M6.5 when a common step was only half mended.
    arguments = ["--only", "truckee2021/made_up", "--first-seed", "8", "--origins", "3"]
    assert main([str(data_path("quakes")), *arguments]) == 0
    assert "| truckee2021 | 3 |" in capsys.readouterr().out


def test_the_battery_can_fail():
    clean = Outcome(1, 12, 5, 7.5, 0.0)
    assert len(Outcome(2, 12, 5, 7.2, 0.3).misses("dying", clean, 7.6)) == 3
    assert Outcome(0).misses("blackout", clean, 7.6)
    assert Outcome(1, 16, 5, 7.5).misses("late_far", clean, 7.6)
