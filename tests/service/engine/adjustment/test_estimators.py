"""The hand-written estimators against numpy and brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift.engine.adjustment.integers import IntegerSearch, fix_integers
from groundshift.engine.adjustment.least_squares import (
    Fit,
    Geometry,
    median,
    solve,
    solve_without_outliers,
)

seeds = st.integers(0, 2**32 - 1)


def problem(random, count):
    geometry, fit = Geometry.array(1)[0], Fit.array(1)[0]
    azimuth, elevation = random.uniform(0, 2 * np.pi, count), random.uniform(0.17, 1.5, count)
    level = np.cos(elevation)
    directions = np.c_[np.sin(azimuth) * level, np.cos(azimuth) * level, np.sin(elevation)]
    geometry["direction"][:count], geometry["system"][:count] = (
        directions,
        random.integers(0, 5, count),
    )
    fit["used"][:count], fit["weight"][:count] = True, random.uniform(0.2, 1, count) / 0.003**2
    fit["value_m"][:count] = 3e5 - directions @ (4.0, -2.0, 1.0) + random.normal(0, 0.002, count)
    return geometry, fit, directions


@given(seeds, st.integers(9, 48), st.sampled_from([1e-8, 1e-4, 1.0]))
def test_the_fit_equals_full_least_squares_with_a_clock_per_system(seed, count, variance_m2):
    geometry, fit, directions = problem(np.random.default_rng(seed), count)
    design = np.c_[-directions, np.ones(count), np.eye(5)[geometry["system"][:count]]]
    weighted = design.T * fit["weight"][:count]
    covariance = np.linalg.inv(weighted @ design + np.diag([0] * 4 + [1 / variance_m2] * 5))
    assert solve(fit, geometry, variance_m2)
    expected_m = covariance @ weighted @ (fit["value_m"][:count] - 3e5)
    assert fit["solution"][:3] == pytest.approx(expected_m[:3], abs=1e-6)
    assert fit["covariance"][:3, :3] == pytest.approx(covariance[:3, :3], rel=1e-4, abs=1e-10)


@given(seeds, st.floats(0.1, 1e5))
def test_a_lone_outlier_of_any_size_is_the_one_dropped(seed, error_m):
    geometry, fit, _ = problem(np.random.default_rng(seed), 20)
    fit["value_m"][seed % 20] += error_m
    assert solve_without_outliers(fit, geometry, 0.0, 5.0, 0.025, 1)
    assert np.flatnonzero(fit["used"][:20] == 0).tolist() == [seed % 20]


def test_satellites_in_one_direction_give_no_solution():
    geometry, fit, _ = problem(np.random.default_rng(0), 8)
    geometry["direction"][:] = geometry["direction"][0]
    assert not solve(fit, geometry, 0.0)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=48))
def test_median(values):
    assert median(np.array(values), len(values)) == np.median(values)


@given(seeds, st.integers(1, 4))
def test_the_integer_search_finds_what_brute_force_finds(seed, size):
    random, search = np.random.default_rng(seed), IntegerSearch.array(1)[0]
    root = random.normal(0, 0.3, (size, size))
    covariance, floats = root @ root.T + 0.002 * np.eye(size), random.uniform(-50, 50, size)
    search["covariance"][:size, :size], search["floats"][:size] = covariance, floats
    fix_integers(search, size, 0.0, 0.0)
    grid = np.rint(floats) + np.array(list(itertools.product(range(-6, 7), repeat=size)))
    distances = np.einsum("ij,jk,ik->i", grid - floats, np.linalg.inv(covariance), grid - floats)
    assert search["integers"][:size].tolist() == grid[distances.argmin()].tolist()
    assert (search["best"], search["second"]) == pytest.approx(tuple(np.sort(distances)[:2]))


@pytest.mark.parametrize(
    ("value", "sigma", "fixed"), [(3.02, 0.05, True), (3.02, 0.4, False), (3.45, 0.1, False)]
)
def test_weak_or_ambiguous_integers_stay_float(value, sigma, fixed):
    search = IntegerSearch.array(1)[0]
    search["floats"][0], search["covariance"][0, 0] = value, sigma**2
    assert fix_integers(search, 1, 0.999, 3.0) == fixed
