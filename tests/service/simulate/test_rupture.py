import math

import numpy as np
import pytest

from groundshift.simulate.motion import Waveforms
from groundshift.simulate.rupture import Rupture
from groundshift.simulate.scenario import KM_PER_DEGREE, SimulatedStation, scattered_stations
from groundshift_streams.gnss.timescales import SECOND_NS


def test_waveforms_are_linear_between_samples_and_hold_their_ends():
    waveforms = Waveforms(10**18 + np.array([0, 10, 30]), np.arange(9.0).reshape(3, 1, 3))
    assert waveforms(10**18 + np.array([-5, 5, 20, 99]))[:, 0, 0].tolist() == [0.0, 1.5, 4.5, 6.0]


def test_a_thrust_lifts_the_hanging_wall_and_moves_it_towards_the_trench():
    above, inland = SimulatedStation("A", 0.0, 0.1), SimulatedStation("B", 0.8, 0.1)
    offsets_m = Rupture(0, 0.0, 0.0, 20.0, 7.8, 0.0, 20.0, 90.0).waveforms([above, inland])
    (_, _, above_up_m), (east_m, _, up_m) = offsets_m.displacement_m[-1]
    assert above_up_m > 0.5
    assert east_m < -0.2
    assert up_m < 0.0


def test_a_right_lateral_fault_moves_its_east_side_south():
    sides = [SimulatedStation("E", 179.95 - 360 + 0.15, 0.05), SimulatedStation("W", 179.8, 0.05)]
    waveforms = Rupture(0, 179.95, 0.0, 10.0, 7.2, 0.0, 90.0, 180.0).waveforms(sides)
    assert waveforms.displacement_m[-1, 0, 1] < -0.1 < 0.1 < waveforms.displacement_m[-1, 1, 1]


@pytest.mark.parametrize("magnitude", [7.0, 8.0])
def test_shaking_comes_no_sooner_than_p_and_is_as_large_as_real_earthquakes(magnitude):
    stations = scattered_stations(40, 0.0, 0.0, 200.0)
    waveforms = Rupture(0, 0.0, 0.0, 20.0, magnitude, 30.0, 25.0, 90.0).waveforms(stations)
    sizes_m = np.linalg.norm(waveforms.displacement_m, axis=2)
    degrees = np.array([math.hypot(each.longitude_deg, each.latitude_deg) for each in stations])
    distances_km = np.hypot(KM_PER_DEGREE * degrees, 20.0)
    onsets_s = waveforms.times_ns[(sizes_m > 0).argmax(axis=0)] / SECOND_NS
    assert (onsets_s > distances_km / 6.0).all()
    # Melgar et al. (2015)
    magnitudes = (np.log10(100 * sizes_m.max(axis=0)) + 4.434) / (
        1.047 - 0.138 * np.log10(distances_km)
    )
    assert np.median(magnitudes) == pytest.approx(magnitude, abs=0.25)
    assert np.ptp(waveforms.displacement_m[-2:], axis=0).max() < 1e-4
