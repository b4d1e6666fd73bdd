"""A map of peaks and travel times, beside the highest points' series."""

import math
import textwrap
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from groundshift.quake.event import PointForecast
from groundshift.quake.export.drawing import BLUE, GRID, INK, new_figure, png
from groundshift.quake.slip.frame import wrap_deg
from groundshift.tsunami.forecast import Outcome

_MOST_SERIES: Final = 6  # more would be too small to read
_MOST_NAMES: Final = 25
_MOST_CELLS_ACROSS: Final = 700  # about the map's pixels
_CONTOURS_MIN: Final = (2, 5, 10, 15, 30, 60, 120, 180, 360)
_MOST_CONTOURS: Final = 8
_LAND: Final = "#d9d4c7"
_UNREACHED: Final = "#f4f8fb"


def tsunami_figure(outcome: Outcome) -> bytes:
    forecast = outcome.forecast
    reached = [point for point in forecast.points if point.peak_m is not None]
    highest = sorted(reached, key=lambda point: -(point.peak_m or 0))
    ranks = np.unique(np.linspace(0, len(highest) - 1, min(len(highest), _MOST_SERIES)).round())
    shown = sorted((highest[int(rank)] for rank in ranks), key=lambda point: point.peak_s or 0)
    with new_figure(12, 8) as figure:
        figure.set_layout_engine("none")  # which would take as long as the forecast
        _draw_map(figure, outcome, highest[:_MOST_NAMES] + shown, 0.53 if shown else 0.85)
        height = 0.72 / max(len(shown), 3)
        for row, point in enumerate(shown, 1):
            axes = figure.add_axes((0.69, 0.93 - row * height, 0.29, height - 0.035))
            _draw_series(axes, outcome, point, last=row == len(shown))
        figure.suptitle(
            f"Tsunami forecast for Mw {forecast.magnitude:.2f}: {forecast.hours:g} h at "
            f"{forecast.resolution_arcmin:g} arc-minutes"
        )
        lines = [textwrap.fill(each, 175) for each in (forecast.notice, *forecast.warnings)]
        figure.text(0.02, 0.015, "\n".join(lines), fontsize=9, color=INK, va="bottom")
        return png(figure)


def _draw_map(figure: Figure, outcome: Outcome, named: list[PointForecast], width: float) -> None:
    grid, box, duration_s = outcome.grid, outcome.grid.box, 3600 * outcome.forecast.hours
    some = slice(None, None, max(grid.shape) // _MOST_CELLS_ACROSS + 1)
    peak_m, travel_s = outcome.peak_m[some, some], outcome.travel_s[some, some]
    longitude, latitude = grid.longitude[some], grid.latitude[some]
    half = (longitude[1] - longitude[0]) / 2
    extent = (longitude[0] - half, longitude[-1] + half, latitude[0] - half, latitude[-1] + half)
    top_m = max(float(np.nanmax(peak_m, initial=0)), 0.01)
    axes = figure.add_axes((0.055, 0.17, width, 0.75), facecolor=_LAND)
    image = axes.imshow(
        np.maximum(peak_m, 1e-9),
        cmap="YlOrRd",
        norm=LogNorm(top_m / 300, top_m),
        origin="lower",
        extent=extent,
        interpolation="nearest",
        aspect=1 / max(math.cos(math.radians((box.south + box.north) / 2)), 0.3),
    )
    image.set_cmap(image.get_cmap().with_extremes(under=_UNREACHED))
    bar = figure.colorbar(image, cax=axes.inset_axes((1.015, 0, 0.025, 1)), format="%g")
    bar.set_ticks(LogLocator(subs=(1, 2, 5)))
    bar.minorticks_off()
    axes.set_title("Highest sea level (m), and travel time", loc="left", fontsize=10)

    every = next((m for m in _CONTOURS_MIN if 60 * m * _MOST_CONTOURS >= duration_s), 360)
    minutes = np.arange(every, min(duration_s, np.nanmax(travel_s, initial=0)) / 60 + 1e-6, every)
    if len(minutes):
        lines = axes.contour(
            longitude, latitude, travel_s / 60, minutes, colors=BLUE, linewidths=0.7
        )
        axes.clabel(lines, fmt=_duration, fontsize=8, inline=False)

    places = np.array([(each.longitude, each.latitude) for each in outcome.forecast.points])
    if len(places):
        axes.plot(grid.unwrapped(places[:, 0]), places[:, 1], "o", ms=4, mfc="white", mec=INK)
    taken: list[complex] = []
    for point in sorted(named, key=lambda each: -(each.peak_m or 0)):
        east = float(grid.unwrapped(point.longitude))
        spot = complex(east / (box.east - box.west) / 3, point.latitude / (box.north - box.south))
        if all(abs(spot - other) > 0.02 for other in taken):  # no name on top of another
            taken.append(spot)
            axes.annotate(
                _name(point),
                (east, point.latitude),
                (4, 3),
                textcoords="offset points",
                fontsize=8,
                parse_math=False,
            )
    start = outcome.model.hypocenter
    axes.plot(grid.unwrapped(start[0]), start[1], "*", ms=11, mfc="white", mec=INK)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    axes.xaxis.set_major_formatter(lambda degrees, _: _degrees(float(wrap_deg(degrees)), "EW"))
    axes.yaxis.set_major_formatter(lambda degrees, _: _degrees(degrees, "NS"))
    axes.locator_params(nbins=6)


def _draw_series(axes: Axes, outcome: Outcome, point: PointForecast, *, last: bool) -> None:
    forecast, name = outcome.forecast, point.point
    minutes = np.arange(len(forecast.levels_m[name])) * forecast.interval_s / 60
    axes.axhline(0, color=GRID)
    axes.fill_between(
        minutes, outcome.lowest_m[name], outcome.highest_m[name], color=BLUE, alpha=0.25, lw=0
    )
    axes.plot(minutes, forecast.levels_m[name], color=BLUE, lw=1)
    title = f"{_name(point)}: {point.peak_m:.3g} m"
    if point.peak_low_m is not None:
        title += f" ({point.peak_low_m:.3g} to {point.peak_high_m:.3g})"
    axes.set_title(
        f"{title} at {_duration((point.peak_s or 0) / 60)}",
        loc="left",
        fontsize=9,
        y=1,
        pad=3,
        parse_math=False,
    )
    axes.set_xlim(0, minutes[-1])
    axes.locator_params(axis="y", nbins=3)
    axes.tick_params(labelsize=8)
    if last:
        axes.set_xlabel("Minutes after the origin", fontsize=9)
    else:
        axes.set_xticks([])


def _name(point: PointForecast) -> str:
    return point.point if len(point.point) <= 20 else f"{point.point[:19]}…"


def _duration(minutes: float) -> str:
    return f"{minutes:.0f} min" if minutes < 120 else f"{minutes / 60:.3g} h"


def _degrees(degrees: float, hemispheres: str) -> str:
    return f"{abs(degrees):g}°{hemispheres[int(degrees < 0)]}"
