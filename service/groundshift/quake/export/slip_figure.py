"""Slip with observed and modelled offsets, as in figures 16 and 17 of Li et al. (2014)."""

import math
from typing import Any, Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection, QuadMesh
from matplotlib.lines import Line2D

from groundshift.quake.export.coastlines import Box, coastlines
from groundshift.quake.export.drawing import GREY, INK, length_text, new_figure, png, round_length_m
from groundshift.quake.slip.frame import wrap_deg
from groundshift.quake.slip.model import SlipModel
from groundshift_streams.jit import Floats

_COLOURS: Final = "YlOrRd"
_MODELLED: Final = "#1b8fe8"
_SEA: Final = "#eaf2f8"
# More would hide the slip under them; fewer lose the pattern of the offsets.
_MOST_ARROWS: Final = 150


def slip_figure(model: SlipModel) -> bytes:
    slip = model.summary
    corners = _places(model, [patch.corners for patch in model.patches])
    stations = _places(model, [(fit.longitude, fit.latitude) for fit in model.fits])
    offsets_m = np.array([(fit.observed_m, fit.modelled_m) for fit in model.fits], dtype=float)
    size_m = np.linalg.norm(np.nan_to_num(offsets_m[:, 1]), axis=1)
    box = _view(np.concatenate([corners.reshape(-1, 2), stations[size_m >= size_m.max() / 10]]))
    shown = np.flatnonzero(((stations > box[:2]) & (stations < box[2:])).all(axis=1))
    shown = shown[np.argsort(-size_m[shown])][:: math.ceil(max(len(shown), 1) / _MOST_ARROWS)]

    with new_figure(11, 9) as figure:
        panels = figure.subplot_mosaic("HV;FF", height_ratios=(2.1, 1))
        vertical_m = offsets_m[..., [2, 2]] * (0, 1)
        for axes, title, arrows_m in (
            (panels["H"], "Horizontal offsets", offsets_m[..., :2]),
            (panels["V"], "Vertical offsets", vertical_m),
        ):
            axes.set_title(title, loc="left")
            _draw_map(axes, model, box, corners)
            _draw_arrows(axes, stations[shown], arrows_m[shown])
        keys = [Line2D([], [], color=INK), Line2D([], [], color=_MODELLED)]
        panels["H"].legend(keys, ["Observed", "Modelled"], loc="upper left")
        figure.colorbar(_draw_plane(panels["F"], model), label="Slip (m)", aspect=12, panchor=False)
        figure.suptitle(
            f"Mw {slip.magnitude:.2f}, peak slip {slip.peak_slip_m:.3g} m, variance reduction "
            f"{slip.variance_reduction:.1%} at {slip.stations:,} stations"
        )
        return png(figure)


def _places(model: SlipModel, positions: Any) -> Floats:
    """Longitude and latitude, with no jump at 180 degrees."""
    places = np.array(positions, dtype=float)[..., :2]
    centre = wrap_deg(model.hypocenter[0])
    places[..., 0] = centre + wrap_deg(places[..., 0] - centre)
    return places


def _view(places: Floats) -> Box:
    """A square on the ground that holds the places."""
    lowest, highest = places.min(axis=0), places.max(axis=0)
    centre = (lowest + highest) / 2
    shrink = np.array([max(math.cos(math.radians(centre[1])), 0.1), 1])
    half = 0.56 * ((highest - lowest) * shrink).max() / shrink
    return Box(*(centre - half), *(centre + half))


def _draw_map(axes: Axes, model: SlipModel, box: Box, corners: Floats) -> None:
    shapes = coastlines(box)
    for rings, colour in ((shapes.land, "#f6f4ee"), (shapes.lakes, _SEA)):
        axes.add_collection(PolyCollection(rings, facecolors=colour, linewidths=0))
    patches = PolyCollection(list(corners), cmap=_COLOURS, edgecolors="face", linewidths=1)
    patches.set(array=[patch.slip_m for patch in model.patches], clim=(0, None))
    axes.add_collection(patches)
    axes.add_collection(LineCollection(shapes.land, colors="#7b8794", linewidths=0.6))
    axes.add_collection(LineCollection(shapes.borders, colors=GREY, linewidths=0.5, ls="--"))
    axes.plot(*_places(model, model.hypocenter), "*", ms=15, mfc="white", mec=INK, zorder=5)
    axes.set(xlim=(box.west, box.east), ylim=(box.south, box.north), facecolor=_SEA, box_aspect=1)
    axes.xaxis.set_major_formatter(lambda degrees, _: _degrees(float(wrap_deg(degrees)), "EW"))
    axes.yaxis.set_major_formatter(lambda degrees, _: _degrees(degrees, "NS"))
    axes.locator_params(nbins=6)


def _degrees(degrees: float, hemispheres: str) -> str:
    return f"{abs(degrees):g}°{hemispheres[int(degrees < 0)]}"


def _draw_arrows(axes: Axes, places: Floats, arrows_m: Floats) -> None:
    """`arrows_m` is [station, observed or modelled, right or up]."""
    longest_m = np.linalg.norm(np.nan_to_num(arrows_m), axis=-1).max(initial=0.001)
    style: dict[str, Any] = {"scale": longest_m / 0.2, "scale_units": "width", "minlength": 0}
    axes.plot(*places.T, ".", color=INK, ms=2)
    observed = axes.quiver(*places.T, *arrows_m[:, 0].T, color=INK, width=0.004, **style)
    axes.quiver(*places.T, *arrows_m[:, 1].T, color=_MODELLED, width=0.0022, **style)
    bar_m = round_length_m(longest_m)
    axes.quiverkey(observed, 0.85, 0.04, bar_m, length_text(bar_m))


def _draw_plane(axes: Axes, model: SlipModel) -> QuadMesh:
    """The fault seen from its hanging wall, which is the only view of a vertical one."""
    slip, slip_m = model.summary, np.full((model.rows, model.columns), np.nan)
    for patch in model.patches:
        slip_m[patch.row, patch.column] = patch.slip_m
    along_km = np.linspace(0, slip.length_km, model.columns + 1)
    down_km = np.linspace(0, slip.width_km, model.rows + 1)
    mesh = axes.pcolormesh(along_km, down_km, slip_m, cmap=_COLOURS, vmin=0)
    axes.set(ylim=(slip.width_km, 0), aspect="equal", anchor="C", ylabel="Down dip (km)")
    axes.set_xlabel(
        f"Along strike (km). Strike {slip.strike_deg:.0f}°, dip {slip.dip_deg:.0f}°, "
        f"rake {slip.rake_deg:.0f}°"
    )
    return mesh
