"""A made-up coast across the date line, with a thrust under the sea before it."""

import functools

import numpy as np

from groundshift.quake.slip.inputs import Hypocenter, Mechanism
from groundshift.quake.slip.inversion import invert
from groundshift.quake.slip.settings import SlipSettings
from tests.service.quake.slip.truth import uniform_slip
from tests.support.grids import write_grid

START, THRUST = Hypocenter(179.9, -30, 20), Mechanism(0, 15, 90)
COAST_DEG = 180.9


@functools.cache
def thrust_model(stations_from_deg=-np.inf):
    """Mw 8, seen by the stations east of that longitude."""
    offsets, _ = uniform_slip(START, THRUST, (140, 70), 3.0, stations=70)
    offsets = offsets.select(offsets.longitude % 360 > stations_from_deg)
    return invert(offsets, START, SlipSettings(mechanism=THRUST, patches=80))


def coast_m(longitude, latitude):
    """4,000 m deep, then a slope of half a degree, then land to the east."""
    return (
        np.interp(longitude % 360, (COAST_DEG - 0.5, COAST_DEG, 183), (-4000, 0, 900))
        + 0 * latitude
    )


def write_relief(path, elevation_m=coast_m, west=170, east=186):
    return write_grid(
        path, np.arange(west, east + 0.01, 0.1), np.arange(-38, -21.99, 0.1), elevation_m
    )
