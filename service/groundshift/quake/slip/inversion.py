"""Finds the slip, and judges whether the result may be shown."""

from typing import Final

import numpy as np

from groundshift.quake.slip import describe
from groundshift.quake.slip.fit import Fit, model_error_m
from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.inputs import Hypocenter, NoModel, Offsets
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.slip.observations import UNITS_HINT, Observations, observe
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.surfaces import FaultSearch, Surface
from groundshift.quake.slip.threads import use_one_thread
from groundshift_streams.errors import InputError
from groundshift_streams.jit import Array

MOST_PAIRS: Final = 4_000_000  # stations times patches, which is what memory grows with
# Fewer drop near stations that a simple fault misses; more let a bad one bend it.
_OUTLIER_SIGMAS: Final = 5.0
_ENOUGH_TO_OUTVOTE: Final = 200  # among fewer, outliers may have misled the search for the fault
# Share of the motion explained. Less shows wrong faults; more refuses complex ruptures.
_LEAST_FIT: Final = 0.5
_LEAST_EVIDENCE: Final = 15.0  # in ABIC; a search among many faults finds some fit to any noise
# Two larger ones that no slip fits suggest wrong units. Less would blame sound data.
_SUSPICIOUS_OFFSET_M: Final = 5.0
_CHECK: Final = f"check the hypocenter and the units ({UNITS_HINT})"
# The largest known (Chile 1960, Mw 9.5), with room for a model's error.
_LARGEST_MAGNITUDE: Final = 9.7
_LARGEST_SLIP_M: Final = 100.0  # at Mw 9.5; half as much for each unit less is still unheard of


def invert(
    offsets: Offsets,
    hypocenter: Hypocenter,
    settings: SlipSettings | None = None,
    magnitude: float | None = None,
) -> SlipModel:
    """`magnitude` is a first guess, which guides the search for the fault but not the slip.

    Raises NoModel where the data are too few or fit no earthquake, and InputError where they
    cannot be what they are said to be.
    """
    use_one_thread()
    settings = settings or SlipSettings()
    frame = Frame(hypocenter.longitude, hypocenter.latitude)
    search = FaultSearch(frame, np.array([0.0, 0.0, hypocenter.depth_km]), settings)
    observations, left_out = observe(offsets, frame)

    observations.require_signal()
    surface = search.likeliest_surface(observations, magnitude)
    fit = _full_fit(search, observations, surface)
    if (outliers := _outliers(fit)).any():
        reason = "its offset disagrees with the other stations"
        left_out |= dict.fromkeys(observations.offsets.select(outliers).stations, reason)
        observations = observations.select(~outliers)
        try:
            observations.require_signal()
        except NoModel:
            raise NoModel(
                f"slip on this fault misses {outliers.sum()} stations by far, and too few others "
                "moved; check the hypocenter and the fault"
            ) from None
        if observations.moved.sum() < _ENOUGH_TO_OUTVOTE:
            surface = search.likeliest_surface(observations, magnitude)
        fit = _full_fit(search, observations, surface)
    _require_credible(fit)

    zone = surface.slab.name if surface.slab else None
    return SlipModel(
        summary=describe.summary(fit, frame, surface.geometry, settings.earth.name, zone),
        hypocenter=(hypocenter.longitude, hypocenter.latitude, hypocenter.depth_km),
        rows=int(fit.fault.row.max()) + 1,
        columns=int(fit.fault.column.max()) + 1,
        patches=describe.patches(fit, frame),
        fits=describe.station_fits(fit),
        left_out=left_out,
    )


def _full_fit(search: FaultSearch, observations: Observations, surface: Surface) -> Fit:
    fault = search.fault(surface, search.settings.patches, search.settings.patch_km)
    if fault is None:
        raise NoModel("too little of the slab lies under this earthquake for patches of this size")
    stations, patches = len(observations.place_km), len(fault.row)
    if stations * patches > MOST_PAIRS:
        raise InputError(
            f"{stations:,} stations times {patches:,} patches is over the limit of "
            f"{MOST_PAIRS:,}; use larger patches or fewer stations"
        )
    return search.fit(observations, surface, fault)


def _outliers(fit: Fit) -> Array:
    """Stations far out of line with a model that suits the rest."""
    seen = fit.observations
    residual = fit.residual_m * seen.weights(model_error_m(seen))
    sigmas = np.sqrt((residual**2).sum(axis=1) / seen.known.sum(axis=1))
    return np.asarray(sigmas > _OUTLIER_SIGMAS * max(1, np.median(sigmas)))


def _require_credible(fit: Fit) -> None:
    peak_m = float(fit.slip_m.max())
    if fit.magnitude > _LARGEST_MAGNITUDE or peak_m > _LARGEST_SLIP_M * 2 ** (fit.magnitude - 9.5):
        raise InputError(
            f"these offsets need Mw {fit.magnitude:.1f} and {peak_m:,.0f} m of slip, more than "
            f"any known earthquake: {_CHECK}"
        )
    seen = fit.observations
    explained = fit.variance_reduction(seen.weights(model_error_m(seen)) * seen.moved[:, None])
    if explained >= _LEAST_FIT and fit.abic < -_LEAST_EVIDENCE:
        return
    if np.sort(seen.size_m)[-2] > _SUSPICIOUS_OFFSET_M:
        raise InputError(f"no earthquake here moves the ground so far: {_CHECK}")
    if explained >= _LEAST_FIT:
        raise NoModel("slip explains the offsets hardly better than noise does")
    raise NoModel(f"slip near this hypocenter explains only {max(explained, 0):.0%} of the offsets")
