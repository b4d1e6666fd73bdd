import json

import pytest

from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.files.sp3 import read_orbits
from tests.support.data import data_path


@pytest.fixture(scope="session")
def iers():
    return json.loads(data_path("models/iers_test_values.json").read_text())


@pytest.fixture(scope="session")
def esbc_ephemerides():
    return read_navigation(data_path("rinex/esbc/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"), print)


@pytest.fixture(scope="session")
def esbc_orbits():
    name = "rinex/esbc/GRG0MGXFIN_2020{}0000_01D_15M_ORB.SP3.gz"
    return [read_orbits(data_path(name.format(day)), print) for day in (176, 177)]
