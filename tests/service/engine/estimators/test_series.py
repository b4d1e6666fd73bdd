"""The series by themselves, on made-up phases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift.engine.adjustment.least_squares import Fit
from groundshift.engine.adjustment.noise import noise_table
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.estimators.series import Series, step_series
from tests.service.engine.rig import sky


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_a_path_is_followed_while_satellites_rise_and_set(seed, variometric):
    random, count = np.random.default_rng(seed), 14
    series, phases, fit = Series.array(1)[0], Phases.array(1)[0], Fit.array(1)[0]
    directions, ambiguities_m = sky(random, count), random.uniform(-9, 9, count)
    phases["step_s"], phases["noise"], phases["velocity_m_s"] = 1.0, 1.0, np.nan
    phases["geometry"]["direction"][:count] = directions
    for second in range(20):
        position_m = random.normal(size=3) * (second > 0)
        phases["level_m"][:count] = ambiguities_m - directions @ position_m + random.normal(0, 50)
        phases["active"][:count] = True
        phases["active"][second % count] = False
        step_series(series, phases, fit, noise_table()[2], float(second), variometric)
        assert series["position_m"] == pytest.approx(position_m, abs=1e-6)
