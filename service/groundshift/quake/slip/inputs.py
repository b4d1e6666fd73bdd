"""What an inversion is given."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.jit import Array, Floats

DEEPEST_KM: Final = 700.0  # about where the deepest earthquakes lie


class NoModel(Exception):
    """The data support no slip model. The message says why."""


def require_range(name: str, value: float, lowest: float, highest: float, hint: str = "") -> None:
    if not lowest <= value <= highest:  # NaN fails too
        raise InputError(f"{name} is {value:g}, outside {lowest:g} to {highest:g}{hint}")


@dataclass(frozen=True, slots=True)
class Hypocenter:
    longitude: float
    latitude: float
    depth_km: float
    sigma_km: float = 0.0  # of the epicentre, beyond that of a seismic network's

    def __post_init__(self) -> None:
        require_range("the hypocenter's longitude", self.longitude, -180, 360)
        require_range(
            "the hypocenter's latitude", self.latitude, -90, 90, "; longitude comes first"
        )
        require_range(
            "the hypocenter's depth", self.depth_km, -10, DEEPEST_KM, " km, positive down"
        )


@dataclass(frozen=True, slots=True)
class Mechanism:
    """A fault plane and its slip direction, as Aki and Richards define them."""

    strike_deg: float
    dip_deg: float
    rake_deg: float

    def __post_init__(self) -> None:
        require_range("the strike", self.strike_deg, -360, 360, " degrees")
        require_range("the dip", self.dip_deg, 1, 90, " degrees; the order is strike, dip, rake")
        require_range("the rake", self.rake_deg, -360, 360, " degrees")


@dataclass(frozen=True, slots=True)
class Offsets:
    """Static offsets, a row for each station. NaN marks a component that is unknown."""

    stations: tuple[str, ...]
    longitude: Floats
    latitude: Floats
    offset_m: Floats  # east, north, up
    sigma_m: Floats  # of the measurement alone; NaN where none is known

    def select(self, rows: Array) -> "Offsets":
        """The stations where `rows` is true."""
        return Offsets(
            tuple(self.stations[row] for row in np.flatnonzero(rows)),
            self.longitude[rows],
            self.latitude[rows],
            self.offset_m[rows],
            self.sigma_m[rows],
        )
