import math

import numpy as np
import pytest

from groundshift.models.troposphere import (
    gradient_mapping,
    mapping,
    site_troposphere,
    standard_weather,
)
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, from_gps_calendar
from tests.service.models import rtklib


def site_of(case):
    time_ns = (case["mjd"] - 44244) * DAY_S * SECOND_NS
    return case["lat_rad"], case["lon_rad"], case["height_m"], time_ns


def test_gpt_gives_the_iers_values(iers):
    case = iers["GPT"]
    expected = case["pressure_hpa"], case["temperature_c"], case["undulation_m"]
    assert standard_weather(*site_of(case)) == pytest.approx(expected, abs=1e-11)


def test_gmf_gives_the_iers_values(iers):
    case = iers["GMF"]
    mapped = mapping(math.cos(case["zenith_rad"]), *site_troposphere(*site_of(case))[2:])
    assert mapped == pytest.approx((case["gmfh"], case["gmfw"]), abs=1e-13)


@pytest.mark.parametrize("month", [1, 7])
@pytest.mark.parametrize("latitude_deg", [-70, -35, 0, 35, 70])
def test_both_hemispheres_and_seasons_are_near_rtklibs_niell_model(latitude_deg, month):
    place, time_ns = (math.radians(latitude_deg), 2.0, 600.0), from_gps_calendar(2026, month, 28)
    hydrostatic_m, wet_m, *terms = site_troposphere(*place, time_ns)
    their_wet = rtklib.array(0.0)
    theirs = rtklib.rtk.tropmapf(
        rtklib.gps_time(time_ns), rtklib.array(*place), rtklib.array(0.0, 0.15), their_wet
    )
    assert mapping(math.sin(0.15), *terms) == pytest.approx((theirs, their_wet[0]), rel=7e-3)
    assert mapping(1.0, *terms) == pytest.approx((1.0, 1.0), abs=1e-15)
    assert 2.0 < hydrostatic_m < 2.2
    assert 0.0 < wet_m < 0.25


def test_there_is_no_step_at_new_year():
    midnight_ns = from_gps_calendar(2027, 1, 1)
    before, after = (site_troposphere(0.9, 0.2, 50.0, midnight_ns + s * SECOND_NS) for s in (-1, 1))
    assert before == pytest.approx(after, abs=1e-7)


@pytest.mark.parametrize("height_m", [-6.4e6, 5e4, 2e7])
def test_a_wild_first_position_gives_finite_delays(height_m):
    assert np.isfinite(site_troposphere(0.3, 0.3, height_m, 10**18)).all()


def test_gradient_mapping_is_chen_and_herrings():
    for elevation_rad in (0.1, 0.6, math.pi / 2):
        expected = 1 / (math.sin(elevation_rad) * math.tan(elevation_rad) + 0.0032)
        assert gradient_mapping(math.sin(elevation_rad)) == pytest.approx(expected, abs=1e-12)
