"""Magnitude against time."""

from collections.abc import Sequence

import numpy as np

from groundshift.quake.event import Event
from groundshift.quake.export.drawing import BLUE, GREY, GRID, INK, ORANGE, new_figure, png
from groundshift_streams.gnss.timescales import parse_utc


def magnitude_figure(updates: Sequence[Event]) -> bytes:
    event = updates[-1]
    origin_ns = parse_utc(event.origin_time)
    seconds = np.array([(parse_utc(update.time) - origin_ns) / 1e9 for update in updates])
    series = [
        (
            each.magnitude,
            each.magnitude_sigma,
            each.pgd_magnitude,
            each.slip and each.slip.magnitude,
        )
        for each in updates
    ]
    preferred, sigma, from_pgd, from_slip = np.array(series, dtype=float).T

    with new_figure(8, 4.5) as figure:
        axes = figure.subplots()
        band = preferred - sigma, preferred + sigma
        axes.fill_between(seconds, *band, step="post", color=INK, alpha=0.12, lw=0)
        axes.step(
            seconds, preferred, where="post", color=GREY, lw=4, label="Preferred, with one sigma"
        )
        axes.step(seconds, from_pgd, "--", where="post", color=BLUE, label="Peak displacement")
        axes.step(seconds, from_slip, ":", where="post", color=ORANGE, lw=2, label="Slip (Mw)")
        axes.axvline(seconds[0], color="grey", lw=1, label=f"Declared, at {seconds[0]:.0f} s")
        size = "" if event.magnitude is None else f"{event.magnitude_type} {event.magnitude:.1f}, "
        axes.set_title(f"{size}{event.origin_time}", loc="left")
        axes.set(xlabel="Seconds after the origin", ylabel="Magnitude")
        axes.set_xlim(left=min(0, seconds[0]))
        axes.grid(color=GRID)
        axes.legend(loc="lower right")
        return png(figure)
