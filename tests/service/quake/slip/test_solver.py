import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from groundshift.quake.slip.fault import Extent, planar_fault
from groundshift.quake.slip.inputs import Mechanism
from groundshift.quake.slip.solver import roughness, solve


def penalty(depth_km=50.0):
    return roughness(
        planar_fault(np.array([0, 0, depth_km]), Mechanism(0, 30, 90), Extent(80, 50), 10)
    )


@given(seed=st.integers(0, 1000), count=st.integers(5, 90), size=st.sampled_from([0.1, 3, 300]))
def test_the_solution_is_that_of_lawson_and_hanson(seed, count, size):
    random, smooth = np.random.default_rng(seed), penalty()
    design = random.normal(size=(count, 40)) * 10
    data = design @ (random.normal(0.5, 1, 40) * size) + random.normal(size=count)
    solution = solve(design, data, smooth, np.ones(40))

    root = np.linalg.cholesky(solution.weight * smooth.toarray()).T
    stacked, right = np.vstack([design, root]), np.pad(data, (0, 40))
    _, least = nnls(stacked, right)
    assert solution.unknowns.min() >= 0
    assert np.linalg.norm(stacked @ solution.unknowns - right) == pytest.approx(least, rel=1e-3)


def test_the_rule_finds_the_smoothing_from_which_the_slip_was_drawn():
    random, smooth, weight = np.random.default_rng(0), penalty(), 4.0
    root = np.linalg.cholesky(weight * smooth.toarray()).T
    found = []
    for _ in range(20):
        design = random.normal(size=(200, 40))
        data = design @ np.linalg.solve(root, random.normal(size=40)) + random.normal(size=200)
        found.append(solve(design, data, smooth, np.ones(40)).weight)
    assert np.median(found) == pytest.approx(weight, rel=0.3)


def test_slip_may_stay_large_only_at_an_edge_that_reaches_the_surface():
    uniform = np.ones(40)
    assert uniform @ penalty(depth_km=1.0) @ uniform < uniform @ penalty() @ uniform
