"""Offsets made ready for fitting: checked, laid on the map and given their errors."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.inputs import NoModel, Offsets
from groundshift_streams.errors import InputError
from groundshift_streams.jit import Array, Floats

# One more than must move. Fewer leave no check; more deny small networks a model.
FEWEST_STATIONS: Final = 4
# Fewer hardly fix a source's place, size and plane; more delay the first model.
FEWEST_MOVED: Final = 3
# The nearest. More cost time and memory, and the farthest say least of the slip.
MOST_STATIONS: Final = 3000
FARTHEST_KM: Final = 1500.0  # a flat Earth serves no further
LARGEST_OFFSET_M: Final = 60.0  # the sea floor moved about 50 m at the Japan Trench in 2011
# East, north, up, where none is given. Less fits noise; more smooths slip away.
DEFAULT_SIGMA_M: Final = (0.01, 0.01, 0.03)
# With less, one station's formal error could outweigh all the others.
_SMALLEST_SIGMA_M: Final = 0.001
# Fewer count noise as motion; more deny a small earthquake its model.
_MOVED_SIGMAS: Final = 3.0
UNITS_HINT: Final = "offsets must be in metres; are these millimetres or centimetres?"


@dataclass(frozen=True, slots=True)
class Observations:
    offsets: Offsets  # with every sigma filled in
    place_km: Floats
    north_rad: Floats

    def select(self, rows: Array) -> "Observations":
        return Observations(self.offsets.select(rows), self.place_km[rows], self.north_rad[rows])

    @property
    def offset_m(self) -> Floats:
        """With zero for an unknown component, whose weight is zero too."""
        return np.nan_to_num(self.offsets.offset_m)

    @property
    def known(self) -> Array:
        return np.asarray(np.isfinite(self.offsets.offset_m))

    @property
    def moved(self) -> Array:
        """The stations whose offset stands out from its noise."""
        sigmas = np.linalg.norm(self.offset_m / self.offsets.sigma_m, axis=1)
        return np.asarray(sigmas > _MOVED_SIGMAS)

    @property
    def size_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.offset_m, axis=1))

    def weights(self, model_error_m: Floats) -> Floats:
        """One over each component's error, which is the measurement's and the model's."""
        return np.asarray(self.known / np.hypot(self.offsets.sigma_m, model_error_m[:, None]))

    def thinned(self, most: int) -> "Observations":
        """A choice over all distances, in which the near stations come up more often."""
        count = len(self.place_km)
        if count <= most:
            return self
        by_distance = np.argsort(np.linalg.norm(self.place_km, axis=1))
        ranks = np.arange(most) + (np.linspace(0, 1, most) ** 3 * (count - most)).astype(int)
        return self.select(np.isin(np.arange(count), by_distance[ranks]))

    def to_true_north(self, response: Floats) -> Floats:
        """Turn [station, 3, ...] from the map's axes to each station's own."""
        angle_rad = self.north_rad.reshape(-1, *[1] * (response.ndim - 2))
        cos, sin = np.cos(angle_rad), np.sin(angle_rad)
        east, north, up = np.moveaxis(response, 1, 0)
        return np.stack([east * cos - north * sin, north * cos + east * sin, up], axis=1)

    def require_signal(self) -> None:
        count, moved = len(self.place_km), int(self.moved.sum())
        if count < FEWEST_STATIONS:
            raise NoModel(f"usable stations: {count}, and a model needs {FEWEST_STATIONS}")
        if moved < FEWEST_MOVED:
            raise NoModel(
                f"stations that moved by more than their noise: {moved}, "
                f"and a model needs {FEWEST_MOVED}"
            )


def observe(offsets: Offsets, frame: Frame) -> tuple[Observations, dict[str, str]]:
    """The usable stations, and why each of the others was left out."""
    _refuse_swapped_coordinates(offsets, frame)
    size_m = np.linalg.norm(np.nan_to_num(offsets.offset_m, posinf=1e9, neginf=1e9), axis=1)
    huge = size_m > LARGEST_OFFSET_M
    if huge.sum() > max(1, len(huge) / 10):
        raise InputError(f"{huge.sum()} offsets are over {LARGEST_OFFSET_M:g} m: {UNITS_HINT}")

    distance_km = _distance_km(frame, offsets.longitude, offsets.latitude)
    nearness = np.argsort(np.argsort(distance_km, kind="stable"))
    faults = {
        "it has no coordinates": ~np.isfinite(distance_km),
        "it has no offset": np.isnan(offsets.offset_m).all(axis=1),
        f"its offset is over {LARGEST_OFFSET_M:g} m": huge,
        f"it is over {FARTHEST_KM:,.0f} km away": distance_km > FARTHEST_KM,
        f"only the nearest {MOST_STATIONS:,} stations are used": nearness >= MOST_STATIONS,
    }
    left_out: dict[str, str] = {}
    for reason, rows in faults.items():
        for row in np.flatnonzero(rows):
            left_out.setdefault(offsets.stations[row], reason)

    usable = offsets.select(~np.any(list(faults.values()), axis=0))
    sigma_m = np.where(usable.sigma_m > 0, usable.sigma_m, DEFAULT_SIGMA_M)
    place = usable.longitude, usable.latitude
    filled = Offsets(usable.stations, *place, usable.offset_m, sigma_m.clip(_SMALLEST_SIGMA_M))
    return Observations(filled, frame.to_map(*place), frame.north_rad(*place)), left_out


def _distance_km(frame: Frame, longitude: Floats, latitude: Floats) -> Floats:
    return np.asarray(np.linalg.norm(frame.to_map(longitude, latitude), axis=-1))


def _refuse_swapped_coordinates(offsets: Offsets, frame: Frame) -> None:
    beyond_pole = np.flatnonzero(np.abs(offsets.latitude) > 90)
    if len(beyond_pole):
        row = beyond_pole[0]
        raise InputError(
            f"station {offsets.stations[row]} has latitude {offsets.latitude[row]:g}; "
            "are longitude and latitude swapped?"
        )
    distance_km = _distance_km(frame, offsets.longitude, offsets.latitude)
    if not np.isfinite(distance_km).any():
        return
    nearest_km = np.nanmin(distance_km)
    swapped_km = np.nanmin(_distance_km(frame, offsets.latitude, offsets.longitude))
    if nearest_km > FARTHEST_KM or nearest_km > max(300, 4 * swapped_km):
        raise InputError(
            f"the nearest station is {nearest_km:,.0f} km from the hypocenter; "
            "are longitude and latitude swapped, in the hypocenter or the stations?"
        )
