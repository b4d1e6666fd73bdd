import math

import numpy as np
import pytest

from groundshift.models import attitude
from groundshift.models.attitude import block_of, body_axes
from groundshift.models.geodesy import EARTH_GM_M3_S2, EARTH_RATE_RAD_S
from groundshift.models.windup import wind_up_cycles

SATELLITES = {"G": (0, 26_560e3), "R": (64, 25_510e3), "E": (128, 29_600e3), "C": (210, 27_906e3)}


def orbit(block, system, beta_deg, tilt_deg=55.0):
    """One revolution from dusk through midnight (at 90 degrees) and noon (at 270)."""
    satellite, radius_m = SATELLITES[system]
    rate_rad_s = math.sqrt(EARTH_GM_M3_S2 / radius_m**3)
    tilt, beta = math.radians(tilt_deg), math.radians(beta_deg)
    node, top = np.array([1.0, 0, 0]), np.array([0, math.cos(tilt), math.sin(tilt)])
    normal = np.cross(node, top)
    sun = -math.cos(beta) * top + math.sin(beta) * normal
    angles = np.radians(np.arange(0.0, 360.0, 0.1))
    radial = np.outer(np.cos(angles), node) + np.outer(np.sin(angles), top)
    along = np.cross(normal, radial)
    velocities = radius_m * (rate_rad_s * along - np.cross([0, 0, EARTH_RATE_RAD_S], radial))
    rows = [
        body_axes(block, satellite, tuple(position), tuple(velocity), tuple(1.5e11 * sun))
        for position, velocity in zip(radius_m * radial, velocities, strict=True)
    ]
    x, y, z, reliable = map(np.array, zip(*rows, strict=True))
    assert np.abs(np.cross(x, y) - z).max() < 1e-12
    assert np.abs(radial + z).max() < 1e-12
    yaw = np.arctan2(-x @ normal, (x * along).sum(axis=1))
    nominal = np.arctan2(-sun @ normal, along @ sun)
    yaw_deg = np.degrees(np.unwrap(yaw))
    rates_deg_s = np.abs(np.diff(yaw_deg)) / 0.1 * math.degrees(rate_rad_s)
    return yaw_deg, np.abs(yaw_deg - np.degrees(nominal)), rates_deg_s, reliable


@pytest.mark.parametrize("system", "GREC")
@pytest.mark.parametrize("beta_deg", [-30.0, 16.0])
def test_with_a_high_sun_x_is_on_the_suns_side_and_y_square_to_it(system, beta_deg):
    _, off_deg, _, reliable = orbit(attitude.UNKNOWN_BLOCK, system, beta_deg)
    assert off_deg.max() < 1e-6
    assert reliable.all()


@pytest.mark.parametrize(
    ("block", "system", "top_rate_deg_s"),
    [
        (attitude.GPS_IIR, "G", 0.2),
        (attitude.GPS_IIF, "G", 0.11),
        (attitude.GLONASS_M, "R", 0.25),
        (attitude.GALILEO_IOV, "E", 0.203),
        (attitude.GALILEO_FOC, "E", 0.094),
        (attitude.BEIDOU_3_CAST, "C", 0.161),
        (attitude.BEIDOU_3_SECM, "C", 0.148),
    ],
)
def test_turns_are_continuous_at_the_published_rate_and_end_on_the_nominal_yaw(
    block, system, top_rate_deg_s
):
    _, off_deg, rates_deg_s, reliable = orbit(block, system, 1.1)
    assert rates_deg_s.max() == pytest.approx(top_rate_deg_s, rel=0.03)
    assert off_deg.max() > 5.0
    assert off_deg[[0, 1300, 2300, 3100]].max() < (3.0 if block == attitude.BEIDOU_3_SECM else 1e-6)
    assert reliable.all()


def test_block_iif_crosses_the_shadow_at_a_steady_rate():
    _, _, rates_deg_s, _ = orbit(attitude.GPS_IIF, "G", -2.0)
    assert rates_deg_s[780:1020] == pytest.approx(0.052, abs=0.001)


def test_glonass_turns_on_entering_the_shadow_and_then_waits():
    _, _, rates_deg_s, _ = orbit(attitude.GLONASS_M, "R", 3.0)
    assert rates_deg_s[765:800] == pytest.approx(0.25, abs=1e-3)
    assert rates_deg_s[830:1030] == pytest.approx(0.0, abs=1e-9)


def test_an_unknown_gps_block_is_reliable_only_where_the_blocks_agree():
    for beta_deg in (0.5, 3.0, 4.5, 6.5):
        yaw_deg, _, _, reliable = orbit(attitude.UNKNOWN_BLOCK, "G", beta_deg)
        assert reliable.mean() > 0.8
        for block in (attitude.GPS_IIR, attitude.GPS_IIF):
            assert np.abs(orbit(block, "G", beta_deg)[0] - yaw_deg)[reliable].max() < 15.0


def test_block_iia_is_unreliable_in_shadow_and_for_half_an_hour_after():
    reliable = orbit(attitude.GPS_IIA, "G", 8.0)[3]
    assert not reliable[800:1150].any()
    assert reliable[:780].all() and reliable[1170:].all()


def test_geostationary_and_low_sun_beidou_2_fly_orbit_normal():
    yaw_deg, _, _, reliable = orbit(attitude.UNKNOWN_BLOCK, "C", 20.0, tilt_deg=1.0)
    assert np.abs(yaw_deg).max() < 1e-9
    assert reliable.all()
    yaw_deg, _, _, reliable = orbit(attitude.BEIDOU_2, "C", 2.0)
    assert np.abs(yaw_deg).max() < 1e-9
    assert not reliable.any()  # some have given that mode up


def test_antex_names_choose_the_law():
    names = ("BLOCK IIIA", "BLOCK IIR-M", "BLOCK IIA", "QZSS", "QZSS-2I", "GLONASS-K1")
    assert [block_of(name) for name in names] == [
        attitude.GPS_III,
        attitude.GPS_IIR,
        attitude.GPS_IIA,
        attitude.QZSS_1,
        attitude.QZSS_2,
        attitude.UNKNOWN_BLOCK,
    ]


EAST, NORTH, UP = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


def test_wind_up_counts_whole_turns_without_a_jump():
    """Turning a right-handed transmitter the way its field turns shortens the phase range."""
    cycles, seen = math.nan, []
    for turns in np.arange(0.0, 3.0, 0.05):
        sine, cosine = math.sin(math.tau * turns), math.cos(math.tau * turns)
        x, y = (sine, cosine, 0.0), (cosine, -sine, 0.0)  # about its z, which points down
        cycles = wind_up_cycles(x, y, UP, EAST, NORTH, cycles)
        seen.append(cycles + turns)
    assert seen == pytest.approx([0.0] * 60, abs=1e-12)


def test_wind_up_is_the_phase_of_the_field_between_crossed_dipoles():
    random = np.random.default_rng(1)
    for _ in range(50):
        line_of_sight = random.normal(size=3) * [1, 1, 0] + [0, 0, 0.3]
        line_of_sight /= np.linalg.norm(line_of_sight)
        x = np.cross(line_of_sight, random.normal(size=3))
        x /= np.linalg.norm(x)
        y = np.cross(-line_of_sight, x)
        voltage = (x + 1j * y) @ (np.array(NORTH) - 1j * np.array(EAST))
        cycles = wind_up_cycles(tuple(x), tuple(y), tuple(line_of_sight), EAST, NORTH, 0.0)
        assert math.remainder(cycles - np.angle(voltage) / math.tau, 1.0) == pytest.approx(
            0, abs=1e-9
        )
