import numpy as np
import pytest

from tests.scenarios import quiet_network


@pytest.mark.parametrize("radius_km", [30.0, 250.0])
def test_an_hours_faults_every_five_minutes_give_no_event(radius_km):
    """The small network moves as one when corrections step, and nothing can remove that."""
    result = quiet_network.run(20, 0.5, fault_factor=12, radius_km=radius_km)
    assert result["faults"] > 800
    assert result["events"] == []
    assert result["solved_share"] > 0.75
    assert result["good_share"] > 0.85  # each long reset leaves five suspect minutes
    assert (np.array(result["largest_step_m"]) < [0.04, 0.04, 0.08]).all()
