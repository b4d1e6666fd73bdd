"""The stage by itself, on made-up increments."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.increments import Increments
from groundshift.engine.continuity.screening import Screening, screen
from groundshift.engine.continuity.timing import Timing, note_epoch, note_solution
from groundshift.engine.residuals.modelling import Tracking
from tests.service.engine.rig import sky

COUNT = 16


def increments_of(random, motion_m):
    increments, directions = Increments.array(1)[0], sky(random, COUNT)
    increments["step_s"], increments["comparable"][:COUNT] = 1.0, True
    increments["span_s"], increments["dual"] = 1.0, True
    increments["geometry"]["direction"][:COUNT] = directions
    increments["fit"]["weight"][:COUNT] = 0.003**-2
    increments["variance_m2"][:COUNT] = 0.003**2
    increments["fit"]["value_m"][:COUNT] = random.normal(7.0, 0.002, COUNT) - directions @ motion_m
    return increments


@given(st.integers(0, 2**32 - 1), st.floats(0.0, 5.0), st.integers(0, 4))
def test_motion_of_any_size_passes_and_faulty_satellites_do_not(seed, size_m, faulty):
    random = np.random.default_rng(seed)
    motion_m = size_m * random.normal(size=3)
    increments, tracking = increments_of(random, motion_m), Tracking.array(1)[0]
    tracking["tracks"]["frequency_hz"] = 1575.42e6, 1227.6e6
    increments["fit"]["value_m"][:faulty] += random.uniform(0.5, 50.0, faulty)
    assert screen(increments, Arcs.array(1)[0], Screening.array(1)[0], tracking)
    assert increments["fit"]["solution"][:3] == pytest.approx(motion_m, abs=0.05)


def test_the_rate_is_learnt_and_a_gap_does_not_change_it():
    timing = Timing.array(1)[0]
    for second in (30, 60, 90, 400, 430):
        assert note_epoch(timing, second * 10**9)
        note_solution(timing)
    assert not note_epoch(timing, 400 * 10**9)
    assert (timing["interval_s"], timing["late"]) == (pytest.approx(30.0), 1)
