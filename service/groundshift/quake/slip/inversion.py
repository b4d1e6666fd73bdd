"""Finds the slip, and judges whether the result may be shown."""

import contextlib
from dataclasses import replace
from typing import Final, NamedTuple

import numpy as np

from groundshift.quake.slip import describe
from groundshift.quake.slip.fit import Fit, model_error_m
from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.inputs import Hypocenter, NoModel, Offsets
from groundshift.quake.slip.model import SlipModel
from groundshift.quake.slip.observations import UNITS_HINT, Observations, observe
from groundshift.quake.slip.point_source import fit_point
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
# The same without weights, as it is published. More refuses small earthquakes in noisy networks.
_LEAST_PLAIN_FIT: Final = 0.25
# Below it, fallen antennas are looked for. More costs a second search on most earthquakes.
_SOUND_FIT: Final = 0.95
_FEW_MOVED: Final = (7, 40)  # stations: fewer cannot outvote a fallen antenna, more do so at once
_MOST_FALLEN: Final = 2  # at a time; leaving out more would let any model fit the rest
# From the others' model, and as a share of the largest offset. Less drops near-fault stations.
_FALLEN_M: Final = 0.3
_FALLEN_SHARE: Final = 0.5  # more keeps a fallen antenna beside the fault
_NO_SAY_M: Final = 1e3  # as a sigma
_LEAST_EVIDENCE: Final = 15.0  # in ABIC; a search among many faults finds some fit to any noise
# Two larger ones that no slip fits suggest wrong units. Less would blame sound data.
_SUSPICIOUS_OFFSET_M: Final = 5.0
_CHECK: Final = f"check the hypocenter and the units ({UNITS_HINT})"
# The largest known (Chile 1960, Mw 9.5), with room for a model's error.
_LARGEST_MAGNITUDE: Final = 9.7
_LARGEST_SLIP_M: Final = 100.0  # at Mw 9.5; half as much for each unit less is still unheard of


class _Found(NamedTuple):
    fit: Fit
    surface: Surface
    outliers: tuple[str, ...]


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
    hypocenter_km = np.array([0.0, 0.0, hypocenter.depth_km])
    search = FaultSearch(frame, hypocenter_km, settings, hypocenter.sigma_km)
    observations, left_out = observe(offsets, frame)

    observations.require_signal()
    try:
        found = _find(search, observations, magnitude)
    except (NoModel, InputError):
        if (spared := _find_without_fallen(search, observations, magnitude)) is None:
            raise
        found = spared
    else:
        if found.outliers or found.fit.variance_reduction() < _SOUND_FIT:
            found = _find_without_fallen(search, observations, magnitude) or found
    fit, surface, outliers = found
    left_out |= dict.fromkeys(outliers, "its offset disagrees with the other stations")

    zone = surface.slab.name if surface.slab else None
    return SlipModel(
        summary=describe.summary(fit, frame, surface.geometry, settings.earth.name, zone),
        hypocenter=(hypocenter.longitude, hypocenter.latitude, hypocenter.depth_km),
        rows=int(fit.fault.row.max()) + 1,
        columns=int(fit.fault.column.max()) + 1,
        patches=describe.patches(fit, frame),
        fits=describe.station_fits(fit),
        left_out=left_out,
        warnings=_warnings(surface),
    )


def _warnings(surface: Surface) -> tuple[str, ...]:
    if (rival := surface.rival) is None:
        return ()
    return (
        "The offsets cannot choose the fault plane: the other one (strike "
        f"{rival.strike_deg:.0f}, dip {rival.dip_deg:.0f}) fits about as well.",
    )


def _find(search: FaultSearch, observations: Observations, magnitude: float | None) -> _Found:
    surface = search.likeliest_surface(observations, magnitude)
    fit = _full_fit(search, observations, surface)
    names: tuple[str, ...] = ()
    if (outliers := _outliers(fit)).any():
        names = observations.offsets.select(outliers).stations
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
    return _Found(fit, surface, names)


def _find_without_fallen(
    search: FaultSearch, observations: Observations, magnitude: float | None
) -> _Found | None:
    """Among few stations, a fallen antenna bends the fault until it no longer stands out.

    The suspects are those that a robust point source fits worst, or else the largest offsets.
    """
    moved = np.flatnonzero(observations.moved)
    if not _FEW_MOVED[0] <= len(moved) <= _FEW_MOVED[1]:
        return None
    offsets, offset_m = observations.offsets, observations.offset_m
    noise_m = np.hypot(*offsets.sigma_m[moved, :2].T)
    point = fit_point(observations.place_km[moved], offset_m[moved], noise_m, _MOST_FALLEN)
    largest = np.argsort(observations.size_m)[-_MOST_FALLEN:]
    suspects = {
        tuple(sorted(rows[observations.size_m[rows] > _FALLEN_M].tolist()))
        for rows in (moved[~point.kept], largest)
    }
    trials = (_judge(search, observations, magnitude, rows) for rows in sorted(suspects) if rows)
    return max(filter(None, trials), key=lambda each: each.fit.variance_reduction(), default=None)


def _judge(
    search: FaultSearch, observations: Observations, magnitude: float | None, rows: tuple[int, ...]
) -> _Found | None:
    """Give the suspects no say, and leave out those that the others' model misses by far."""
    offsets, suspect = observations.offsets, np.isin(np.arange(len(observations.place_km)), rows)
    with contextlib.suppress(NoModel, InputError):
        surface = search.likeliest_surface(observations.select(~suspect), magnitude)
        muted = replace(offsets, sigma_m=np.where(suspect[:, None], _NO_SAY_M, offsets.sigma_m))
        fit = _full_fit(search, replace(observations, offsets=muted), surface)
        missed_m = np.linalg.norm(fit.residual_m, axis=1)
        large_m = np.maximum(observations.size_m, observations.size_m[~suspect].max())
        fallen = suspect & (missed_m > np.maximum(_FALLEN_M, _FALLEN_SHARE * large_m))
        fit = _full_fit(search, observations.select(~fallen), surface)
        _require_credible(fit)
        if fallen.any() and fit.variance_reduction() >= _SOUND_FIT:
            return _Found(fit, surface, offsets.select(fallen).stations)
    return None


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
    if (plain := fit.variance_reduction()) < _LEAST_PLAIN_FIT:
        explained = min(explained, plain)
    if explained >= _LEAST_FIT and fit.abic < -_LEAST_EVIDENCE:
        return
    if np.sort(seen.size_m)[-2] > _SUSPICIOUS_OFFSET_M:
        raise InputError(f"no earthquake here moves the ground so far: {_CHECK}")
    if explained >= _LEAST_FIT:
        raise NoModel("slip explains the offsets hardly better than noise does")
    raise NoModel(f"slip near this hypocenter explains only {max(explained, 0):.0%} of the offsets")
