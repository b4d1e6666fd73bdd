"""The figures of `process` and `assess`. Importing this loads matplotlib, which takes a second."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from groundshift.engine.solutions import SUSPECT_FLAGS, Method
from groundshift.offline.scheme_errors import SchemeErrors
from groundshift_streams.jit import Array

_COMPONENTS: Final = ("East", "North", "Up")
_CM_PER_M: Final = 100.0
_GAP_INTERVALS: Final = 1.5
_MOST_TRACES: Final = 40  # more names would not fit beside the axis
# Okabe and Ito's colours, each with its own dashes.
_STYLES: Final = (("#0072B2", "-"), ("#009E73", "--"), ("#E69F00", "-."), ("#D55E00", ":"))


def _save(figure: Figure, path: Path, title: str) -> None:
    figure.suptitle(title, parse_math=False)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=120)


def _gaps(rows: Array) -> Array:
    """The rows after which a line breaks."""
    steps_ns = np.diff(rows["time_ns"])
    return np.flatnonzero(steps_ns > _GAP_INTERVALS * np.median(steps_ns if len(rows) > 1 else 0))


def _label_times(axes: Any) -> None:
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set_xlabel("UTC")


def save_series(path: Path, title: str, times: Array, rows: Array) -> None:
    """Three components with two-sigma bands; lines break at gaps."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    gaps = _gaps(rows)
    broken = np.insert(times, gaps + 1, times[gaps])
    value_cm, sigma_cm = (
        np.insert(_CM_PER_M * rows[name], gaps + 1, np.nan, axis=0)
        for name in ("displacement_m", "sigma_m")
    )
    suspect = rows["flags"] & SUSPECT_FLAGS != 0
    panels = figure.subplots(3, sharex=True)
    for index, axes in enumerate(panels):
        middle, reach = value_cm[:, index], 2 * sigma_cm[:, index]
        axes.plot(broken, middle, color=_STYLES[0][0], linewidth=0.9, label="displacement")
        low, high = axes.get_ylim()
        axes.fill_between(broken, middle - reach, middle + reach, alpha=0.2, lw=0, label="2 sigma")
        margin = 1.5 * np.nanmedian(reach)  # the first sigmas of a cold start would hide the rest
        axes.set_ylim(low - margin, high + margin)
        if suspect.any():
            marked_cm = _CM_PER_M * rows["displacement_m"][suspect, index]
            axes.plot(times[suspect], marked_cm, "x", color=_STYLES[3][0], ms=4, label="suspect")
        axes.set_ylabel(f"{_COMPONENTS[index]} (cm)")
    _label_times(panels[-1])
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    _save(figure, path, title)


def save_network(path: Path, method: str, series: Mapping[str, tuple[Array, Array]]) -> None:
    """Each station's times and rows as a trace, all to one scale. Suspect samples are gaps."""
    good_cm, peaks_cm = {}, {}
    for name, (_, rows) in series.items():
        good = rows["flags"] & SUSPECT_FLAGS == 0
        good_cm[name] = np.where(good[:, None], _CM_PER_M * rows["displacement_m"], np.nan)
        peaks_cm[name] = float(np.abs(good_cm[name][good]).max(initial=0.0))
    largest = sorted(series, key=peaks_cm.__getitem__, reverse=True)[:_MOST_TRACES]
    shown = [name for name in series if name in largest]
    spacing_cm = float(f"{max(peaks_cm[largest[0]], 1.0):.1g}")
    figure = Figure(figsize=(13, max(5, 2 + 0.25 * len(shown))), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for place, name in enumerate(shown):
        times, rows = series[name]
        gaps = _gaps(rows)
        broken = np.insert(times, gaps + 1, times[gaps])
        trace_cm = np.insert(good_cm[name], gaps + 1, np.nan, axis=0) - place * spacing_cm
        for axes, values_cm in zip(panels, trace_cm.T, strict=True):
            axes.plot(broken, values_cm, color=_STYLES[place % len(_STYLES)][0], linewidth=0.8)
    panels[0].set_yticks(-spacing_cm * np.arange(len(shown)), shown, parse_math=False)
    for component, axes in zip(_COMPONENTS, panels, strict=True):
        axes.set_title(component)
        _label_times(axes)
    which = (
        "" if len(shown) == len(series) else f", the {len(shown)} of {len(series)} that moved most"
    )
    _save(
        figure, path, f"Stations by {method}{which}: good samples, {spacing_cm:g} cm between zeros"
    )


def _save_comparison(
    path: Path,
    title: str,
    curves: Sequence[tuple[SchemeErrors, Array, Array]],
    labels: tuple[str, str],
    scales: tuple[str, str],
) -> None:
    """A column for each anchored method, with PPP in black beside each."""
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    methods = [
        method
        for method in (Method.TPP, Method.VARIOMETRIC, Method.NETWORK)
        if any(errors.scheme.method is method for errors, _, _ in curves)
    ] or [Method.PPP]
    panels: Any = figure.subplots(3, len(methods), sharex=True, sharey="row", squeeze=False)
    for column, method in enumerate(methods):
        styles = iter(_STYLES)
        for errors, x, y in curves:
            if errors.scheme.method in (method, Method.PPP):
                colour, dashes = ("k", "-") if errors.scheme.method is Method.PPP else next(styles)
                label = errors.scheme.name or "ppp"
                for index, axes in enumerate(panels[:, column]):
                    axes.plot(x, y[:, index], dashes, color=colour, linewidth=1.2, label=label)
                    axes.set(xscale=scales[0], yscale=scales[1])
        panels[0, column].legend(title=method.name.lower(), ncols=3, frameon=False, fontsize=9,
                                 loc="lower center", bbox_to_anchor=(0.5, 1))  # fmt: skip
        panels[-1, column].set_xlabel(labels[0])
    for component, axes in zip(_COMPONENTS, panels[:, 0], strict=True):
        axes.set_ylabel(f"{component} {labels[1]}")
    _save(figure, path, title)


def save_assessment(folder: Path, station: str, schemes: Sequence[SchemeErrors]) -> None:
    minutes = "Minutes after the anchor"
    _save_comparison(
        folder / "errors.png",
        f"{station}: error of a still station, RMS over all anchors",
        [(s, s.elapsed_s[1:] / 60, _CM_PER_M * s.rms_m[1:]) for s in schemes],
        (minutes, "(cm)"),
        ("linear", "log"),
    )
    _save_comparison(
        folder / "waveforms.png",
        f"{station}: displacement after one anchor",
        [(s, s.example_s / 60, _CM_PER_M * s.example_m) for s in schemes],
        (minutes, "(cm)"),
        ("linear", "linear"),
    )
    _save_comparison(
        folder / "spectra.png",
        f"{station}: power spectral density",
        [(s, s.frequency_hz, s.power_m2_hz) for s in schemes if len(s.frequency_hz)],
        ("Frequency (Hz)", "(m²/Hz)"),
        ("log", "log"),
    )
