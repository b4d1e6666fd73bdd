"""The demo's network and earthquake: a thrust under central Taiwan, much like that of 1999."""

import cmath
import dataclasses
import math
from typing import Final

from groundshift.simulate.rupture import Rupture
from groundshift.simulate.scenario import SimulatedStation, scattered_stations

# An ellipse that fits the island.
_LONGITUDE_DEG: Final = 120.97
_LATITUDE_DEG: Final = 23.72
_HALF_LENGTH_KM: Final = 150.0
_NARROWING: Final = 0.33
_BEARING_DEG: Final = 20.0


def _on_the_island(station: SimulatedStation) -> SimulatedStation:
    place_deg = complex(_NARROWING * station.longitude_deg, station.latitude_deg)
    place_deg *= cmath.rect(1.0, -math.radians(_BEARING_DEG))
    return dataclasses.replace(
        station,
        longitude_deg=_LONGITUDE_DEG + place_deg.real / math.cos(math.radians(_LATITUDE_DEG)),
        latitude_deg=_LATITUDE_DEG + place_deg.imag,
    )


def showcase_stations(count: int) -> tuple[SimulatedStation, ...]:
    return tuple(map(_on_the_island, scattered_stations(count, 0.0, 0.0, _HALF_LENGTH_KM)))


def showcase_rupture(time_ns: int) -> Rupture:
    return Rupture(
        time_ns=time_ns,
        longitude_deg=120.95,
        latitude_deg=23.8,
        depth_km=11.0,
        magnitude=7.6,
        strike_deg=10.0,
        dip_deg=30.0,
        rake_deg=75.0,
    )
