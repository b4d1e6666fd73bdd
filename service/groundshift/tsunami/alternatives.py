"""Other slip models that fit the offsets about as well, and what the stations cannot see.

Each begins as a bold change to the model. The part of it that the stations would notice is then
undone, by least squares, which leaves the part that they cannot rule out.
"""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from groundshift.quake.slip.model import SlipModel
from groundshift.quake.slip.observations import DEFAULT_SIGMA_M
from groundshift.tsunami.rupture import Rupture
from groundshift_streams.jit import Array, Floats

# More cost time, and add little: a dense network's stations err alike.
_MOST_STATIONS: Final = 100
# Of the geometric mean of an offset and the largest, as the inversion takes a model's error.
_MODEL_ERROR: Final = 0.03
_NEIGHBOURHOOD: Final = 0.2  # of their distance from the slip; closer stations share that error
_MOST_SHAPES: Final = 400  # smooth patterns from which a change is undone; more are slower
# Of the peak slip, where there is none. Less confines the undoing; more spreads it everywhere.
_LEAST_FREEDOM: Final = 0.1
_SHALLOW_SHARE: Final = 0.25  # of the fault's width; less would leave it to one row of patches
# A fitted plane's depth is known to about this share. A slab's is known.
_DEPTH_FACTORS: Final = (0.7, 1.3)
# Tried in turn, until the offsets allow it. More would put slip beyond any seen at a trench.
_BOLDNESS: Final = (2.0, 1.4, 1.0, 0.7, 0.5, 0.35, 0.25, 0.12)
_ROUNDS: Final = 4  # of undoing and forbidding negative slip; more hardly change the result


@dataclass(frozen=True, slots=True)
class Alternatives:
    ruptures: list[Rupture]  # the first way of slipping of the first is the model itself
    unseen_shallow: float  # the share of extra shallow slip that the offsets do not rule out

    @property
    def count(self) -> int:
        return sum(len(rupture.slips_m) for rupture in self.ruptures)


class _Offsets:
    """Everything here is in units of each offset's error."""

    def __init__(self, model: SlipModel, rupture: Rupture) -> None:
        observed_m = np.array([fit.observed_m for fit in model.fits], float)
        size_m = np.linalg.norm(np.nan_to_num(observed_m), axis=1)
        ranks = np.linspace(0, 1, _MOST_STATIONS) ** 2 * max(len(size_m) - _MOST_STATIONS, 0)
        ranks = (ranks.astype(int) + np.arange(_MOST_STATIONS))[: len(size_m)]
        chosen = np.argsort(-size_m)[ranks]  # those that moved most come up more often
        fits, size_m = [model.fits[each] for each in chosen], size_m[chosen]
        self._places = np.array([(fit.longitude, fit.latitude) for fit in fits]).T

        large_m = size_m[min(1, len(size_m) - 1)]
        model_error_m = _MODEL_ERROR * np.sqrt(size_m * np.maximum(size_m, large_m))
        place_km = rupture.frame.to_map(*self._places)
        apart_km = np.linalg.norm(place_km[:, None] - place_km, axis=-1)
        neighbours = (apart_km <= _NEIGHBOURHOOD * np.linalg.norm(place_km, axis=1)).sum(axis=0)
        model_error_m *= np.sqrt(neighbours)
        sigma_m = np.array([fit.sigma_m or DEFAULT_SIGMA_M for fit in fits])
        missed_m = (observed_m[chosen] - [fit.modelled_m for fit in fits]).T
        self._known = np.isfinite(missed_m)
        self._weights = 1 / np.hypot(sigma_m.T, model_error_m)[self._known]
        self._missed = missed_m[self._known] * self._weights
        self.modelled = self.design(rupture) @ rupture.slips_m[0]

    def design(self, rupture: Rupture) -> Floats:
        return np.asarray((rupture.responses(*self._places)[:, self._known] * self._weights).T)

    def allow(self, predicted: Floats) -> bool:
        """The misfit may grow by one standard deviation of chi-square."""
        count, least = len(self._missed), self._missed @ self._missed
        misfit = np.sum((self._missed + self.modelled - predicted) ** 2)
        return bool(misfit <= least + max(least / count, 1) * math.sqrt(2 * count))


class _Refit:
    def __init__(self, offsets: _Offsets, rupture: Rupture) -> None:
        self._offsets, self._design = offsets, offsets.design(rupture)
        slip_m, centre_km = rupture.slips_m[0], rupture.centre_km
        stride = len(slip_m) // _MOST_SHAPES + 1
        apart_km = np.linalg.norm(centre_km[:, None] - centre_km[::stride], axis=-1)
        shapes = np.exp(-((apart_km / rupture.sides_km.mean()) ** 2) / stride)
        freedom_m = (slip_m + _LEAST_FREEDOM * slip_m.max()) / 2
        self._shapes_m = shapes * (freedom_m / np.linalg.norm(shapes, axis=1).clip(0.1))[:, None]
        seen = self._design @ self._shapes_m
        self._gain = np.linalg.solve(seen @ seen.T + np.eye(len(seen)), seen).T

    def boldest(self, slip_m: Floats, change_m: Floats, most: float = math.inf) -> Floats | None:
        for boldness in (each for each in _BOLDNESS if each <= most):
            trial_m = slip_m + boldness * change_m
            for _ in range(_ROUNDS):
                noticed = self._design @ trial_m - self._offsets.modelled
                trial_m = (trial_m - self._shapes_m @ (self._gain @ noticed)).clip(0)
            if self._offsets.allow(self._design @ trial_m):
                return trial_m
        return None


def find_alternatives(model: SlipModel) -> Alternatives:
    """With no stations in the model there are none, and nothing is known to be seen."""
    rupture = Rupture.of(model)
    if not any(value is not None for fit in model.fits for value in fit.observed_m):
        return Alternatives([rupture], 1.0)
    offsets, slip_m = _Offsets(model, rupture), rupture.slips_m[0]
    row, column = np.array([(patch.row, patch.column) for patch in model.patches]).T
    shallow = _shallow_weights(row, column)
    peak_m = np.zeros(column.max() + 1)
    np.maximum.at(peak_m, column, slip_m)
    extra_m = shallow * peak_m[column]
    along = column - np.average(column, weights=slip_m)
    along = (along / max(2 * math.sqrt(np.average(along**2, weights=slip_m)), 1)).clip(-1, 1)
    sharper_m = slip_m**2 * slip_m.sum() / (slip_m**2).sum() - slip_m
    changes_m = (extra_m, -shallow * slip_m, sharper_m, along * slip_m, -along * slip_m)

    refit = _Refit(offsets, rupture)
    found = [refit.boldest(slip_m, change_m) for change_m in changes_m]
    hidden_m = refit.boldest(slip_m, extra_m, most=1)
    unseen = 0.0 if hidden_m is None else (hidden_m - slip_m) @ extra_m / (extra_m @ extra_m)
    slips_m = np.array([slip_m, *(each for each in found if each is not None)])
    ruptures = [Rupture(rupture.frame, rupture.patches, slips_m)]
    for factor in _DEPTH_FACTORS if model.summary.geometry != "slab" else ():
        moved = rupture.deepened(factor)
        if (
            refitted_m := _Refit(offsets, moved).boldest(slip_m, 0 * slip_m, _BOLDNESS[-1])
        ) is not None:
            ruptures.append(Rupture(moved.frame, moved.patches, refitted_m[None]))
    return Alternatives(ruptures, float(np.clip(unseen, 0, 1)))


def _shallow_weights(row: Array, column: Array) -> Floats:
    """From 1 at the top of each column of patches, down to 0."""
    top, bottom = np.full(column.max() + 1, row.max()), np.zeros(column.max() + 1, int)
    np.minimum.at(top, column, row)
    np.maximum.at(bottom, column, row)
    down = (row - top[column]) / (bottom - top + 1)[column]
    return np.asarray((1 - down / _SHALLOW_SHARE).clip(0))
