import numpy as np
import pytest

from tests.scenarios import tohoku


def test_the_three_methods_give_the_same_slip_magnitude():
    result = tohoku.run(90)
    assert result["events"] == 1
    assert result["magnitude_spread"] <= 0.02
    for method in result["methods"].values():
        assert method["magnitude"] == pytest.approx(8.97, abs=0.15)
        assert (np.array(method["offset_rms_error_m"]) < [0.02, 0.02, 0.04]).all()
