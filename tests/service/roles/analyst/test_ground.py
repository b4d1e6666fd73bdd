import numpy as np
import pytest

from benchmarks.honesty.runs import of_method, solve
from groundshift.engine.solutions import Method
from groundshift.roles.analyst.analysis import to_analyst_samples
from groundshift.roles.analyst.ground import Ground
from tests.service.engine.rig import motion, run
from tests.support.data import data_path


def seen_m(rows):
    ground, samples = Ground(), to_analyst_samples(rows)
    ground.renumber(np.array([-1]))
    ground.take_out(samples, np.ascontiguousarray(rows["added_m"]))
    return samples["displacement_m"]


def test_drift_that_is_taken_back_is_no_motion():
    """This header is 5 m off, and the series loses metres as the position is found."""
    data_path("networks")
    rows = of_method(solve("geonet3090", known=False).solutions, Method.TPP)
    published_m, analyst_m = (
        one[10:, 2] - one[:-10, 2] for one in (rows["displacement_m"], seen_m(rows))
    )
    fastest = published_m.argmax()  # over five minutes, upwards
    assert published_m[fastest] > 0.4
    assert analyst_m[fastest] < 0.6 * published_m[fastest]


def test_real_motion_is_left_whole():
    rows = run(400, motion=motion((300, (0, 0, 0)), (330, (1, -2, 0.5)))).of()
    assert seen_m(rows)[-1] == pytest.approx((1, -2, 0.5), abs=0.04)
