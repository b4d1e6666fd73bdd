"""The demo's network and earthquake: a thrust under the coast of central Chile."""

import dataclasses
from typing import Final

from groundshift.simulate.rupture import Rupture
from groundshift.simulate.scenario import SimulatedStation, scattered_stations

_CENTRE_DEG: Final = (-70.65, -33.3)
_NARROWING: Final = 0.42  # keeps the stations between the coast and the Andes


def showcase_stations(count: int) -> tuple[SimulatedStation, ...]:
    middle_deg = _CENTRE_DEG[0]
    return tuple(
        dataclasses.replace(
            station, longitude_deg=middle_deg + _NARROWING * (station.longitude_deg - middle_deg)
        )
        for station in scattered_stations(count, *_CENTRE_DEG, radius_km=200.0)
    )


def showcase_rupture(time_ns: int) -> Rupture:
    return Rupture(
        time_ns=time_ns,
        longitude_deg=-71.5,
        latitude_deg=-33.4,
        depth_km=28.0,
        magnitude=8.0,
        strike_deg=5.0,
        dip_deg=20.0,
        rake_deg=95.0,
    )
