"""Waveforms by distance: a record section of each component."""

import numpy as np

from groundshift.quake.event import EventDetail
from groundshift.quake.export.drawing import (
    BLUE,
    GRID,
    length_text,
    new_figure,
    png,
    round_length_m,
)


def waveform_figure(detail: EventDetail) -> bytes:
    """All traces share one scale, so their sizes can be compared."""
    waveforms = sorted(detail.waveforms, key=lambda waveform: waveform.distance_km)
    traces_m = [np.array([w.east_m, w.north_m, w.up_m], dtype=float) for w in waveforms]
    peak_m = max(0.01, *(np.abs(np.nan_to_num(trace)).max(initial=0) for trace in traces_m))
    spread_km = max(10, waveforms[-1].distance_km - waveforms[0].distance_km)
    km_per_m = 0.15 * spread_km / peak_m

    with new_figure(11, 7) as figure:
        panels = figure.subplots(1, 3, sharex=True, sharey=True)
        for waveform, trace_m in zip(waveforms, traces_m, strict=True):
            seconds = waveform.start_s + waveform.interval_s * np.arange(trace_m.shape[1])
            for axes, component_m in zip(panels, trace_m, strict=True):
                axes.plot(seconds, waveform.distance_km + km_per_m * component_m, c=BLUE, lw=0.8)
        for axes, name in zip(panels, ("East", "North", "Up"), strict=True):
            axes.set(title=name, xlabel="Seconds after the origin", xmargin=0)
            axes.grid(color=GRID)
        panels[0].set_ylabel("Distance from the epicentre (km)")

        beside, labelled_km = panels[2].get_yaxis_transform(), -np.inf
        for waveform in waveforms:
            if waveform.distance_km - labelled_km > spread_km / 45:
                labelled_km, name = waveform.distance_km, waveform.station[:16]
                panels[2].text(1.02, labelled_km, name, transform=beside, size=7, parse_math=False)

        bar_m, foot_km = round_length_m(peak_m), waveforms[0].distance_km
        panels[2].vlines(0.04, foot_km - bar_m * km_per_m, foot_km, "k", lw=2, transform=beside)
        panels[2].text(0.06, foot_km - bar_m * km_per_m, length_text(bar_m), transform=beside)
        figure.suptitle(f"Displacement after {detail.event.origin_time}")
        return png(figure)
