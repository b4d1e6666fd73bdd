import math

import erfa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groundshift.models.geodesy import EARTH_RATE_RAD_S, ecef_m, geodetic, local_axes
from groundshift.models.ranging import geometric_range_m
from groundshift.models.vectors import turn_about_z
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S


@settings(deadline=None, derandomize=True)
@given(st.floats(-math.pi / 2, math.pi / 2), st.floats(-3.14, 3.14), st.floats(-12e3, 100e3))
def test_conversions_match_erfa(latitude_rad, longitude_rad, height_m):
    position_m = erfa.gd2gc(erfa.WGS84, longitude_rad, latitude_rad, height_m)
    assert ecef_m(latitude_rad, longitude_rad, height_m) == pytest.approx(position_m, abs=1e-7)
    assert ecef_m(*geodetic(tuple(position_m))) == pytest.approx(position_m, abs=1e-7)


def test_the_geocentre_where_a_code_solution_starts_gives_finite_numbers():
    assert np.isfinite(geodetic((0.0, 0.0, 0.0))).all()
    assert geometric_range_m((2e7, 1e7, 1e7), (0.0, 0.0, 0.0))[0] == pytest.approx(6**0.5 * 1e7)


def test_local_axes_point_where_the_coordinates_grow():
    place = np.array([-0.6, 2.6, 800.0])
    for axis, step in zip(
        local_axes(*place[:2]), ([0, 1e-7, 0], [1e-7, 0, 0], [0, 0, 1]), strict=True
    ):
        change_m = np.subtract(ecef_m(*place + step), ecef_m(*place - step))
        assert axis == pytest.approx(change_m / np.linalg.norm(change_m), abs=1e-8)


@pytest.mark.parametrize("satellite_m", [(1.2e7, 2.0e7, 1.2e7), (2.0e7, -1.7e7, 0.4e7)])
def test_range_is_the_inertial_path_plus_the_integrated_shapiro_delay(satellite_m):
    receiver_m = ecef_m(0.7, 0.1, 50.0)
    range_m, line_of_sight = geometric_range_m(satellite_m, receiver_m)
    sent_from_m = turn_about_z(satellite_m, -EARTH_RATE_RAD_S * range_m / LIGHT_SPEED_M_S)
    path_m = math.dist(sent_from_m, receiver_m)
    radii_m = np.linalg.norm(np.linspace(sent_from_m, receiver_m, 2000), axis=1)
    shapiro_m = 2 * 3.986e14 / LIGHT_SPEED_M_S**2 * np.mean(1 / radii_m) * path_m
    assert range_m == pytest.approx(path_m + shapiro_m, abs=2e-4)
    assert line_of_sight == pytest.approx(np.subtract(sent_from_m, receiver_m) / path_m, abs=1e-5)
