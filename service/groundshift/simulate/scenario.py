"""What to simulate: stations, rate, errors, ground motion and faults."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.models.geodesy import EARTH_RADIUS_M, ecef_m
from groundshift.simulate.faults import Fault
from groundshift.simulate.motion import Motion
from groundshift_streams.gnss.timescales import from_gps_calendar
from groundshift_streams.jit import Vector

START_NS: Final = from_gps_calendar(2026, 5, 22, 12)
KM_PER_DEGREE: Final = math.radians(EARTH_RADIUS_M / 1000.0)


@dataclass(frozen=True, slots=True)
class SimulatedStation:
    name: str
    longitude_deg: float
    latitude_deg: float
    height_m: float = 100.0

    @property
    def position_m(self) -> Vector:
        latitude_rad, longitude_rad = map(math.radians, (self.latitude_deg, self.longitude_deg))
        return ecef_m(latitude_rad, longitude_rad, float(self.height_m))


@dataclass(frozen=True, slots=True)
class Errors:
    """One-sigma sizes. Those at a station are for the zenith, and grow towards the horizon."""

    phase_m: float = 0.0006
    code_m: float = 0.15
    multipath_m: float = 0.002  # of phase; fixed to the sky, so it repeats with the orbits
    wet_delay_m: float = 0.03  # about the model's, over half a day, with faster turbulence
    satellite_clock_m: float = 0.01  # wander in a minute, which corrections follow a little late
    correction_m: float = 0.02  # what corrections leave, changing over an hour
    broadcast_m: float = 0.5  # of each ephemeris, in clock and in orbit
    ionosphere_tecu: float = 25.0  # the daily mean, not a sigma


# What is left here, two bands and the corrections remove exactly.
NOISE_FREE: Final = Errors(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True, slots=True)
class Scenario:
    stations: tuple[SimulatedStation, ...]
    start_ns: int = START_NS
    interval_s: float = 1.0
    systems: str = "GRECJ"
    bands: int = 2
    errors: Errors = Errors()
    correction_interval_s: int = 5  # 1, 2, 5, 10, 15, 30 or 60; 0 for no corrections
    phase_biases: bool = False  # whether corrections vouch for integer ambiguities
    motion: Motion | None = None
    faults: tuple[Fault, ...] = ()
    seed: int = 0


def scattered_stations(
    count: int,
    longitude_deg: float = 140.0,
    latitude_deg: float = 37.0,
    radius_km: float = 150.0,
    seed: int = 0,
) -> tuple[SimulatedStation, ...]:
    """Stations spread evenly over a disc, like a sunflower's seeds, and then shaken a little."""
    random = np.random.default_rng(seed)
    index = np.arange(count)
    places_km = radius_km * np.sqrt(index / count) * np.exp(1j * math.pi * (3 - 5**0.5) * index)
    places_km += 0.25 * radius_km / math.sqrt(count) * (random.normal(size=(count, 2)) @ [1, 1j])
    east_scale = KM_PER_DEGREE * math.cos(math.radians(latitude_deg))
    return tuple(
        SimulatedStation(
            f"S{number:03d}",
            (longitude_deg + float(place_km.real) / east_scale + 180.0) % 360.0 - 180.0,
            latitude_deg + float(place_km.imag) / KM_PER_DEGREE,
            random.uniform(30.0, 900.0),
        )
        for number, place_km in enumerate(places_km, start=1)
    )
