"""Draws the pictures of docs/seismometer.md from real recordings: python -m benchmarks.pictures"""

import numpy as np
from matplotlib.figure import Figure

import groundshift
from tests.support.data import DATA, POSITIONS_M, ROOT

GREY, BLUE, ORANGE = "#777777", "#0072b2", "#d55e00"
EAST = 0


def files(folder, *patterns):
    return [path for pattern in patterns for path in sorted((DATA / folder).glob(pattern))]


def minutes(times, since):
    return (times - since) / np.timedelta64(60, "s")


def panels(titles, xlabel, ylabel):
    figure = Figure(figsize=(9, 3), layout="constrained")
    axes = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
    for axis, title in zip(axes, titles, strict=True):
        axis.set(title=title, xlabel=xlabel)
        axis.axhline(0, color="black", linewidth=0.5)
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel(ylabel)
    return figure, axes


def fan(axis, series):
    """One line from each anchor."""
    for anchor in np.unique(series.anchor):
        own = (series.anchor == anchor) & series.good
        east_cm = 100 * series.displacement_m[own, EAST]
        axis.plot(minutes(series.time[own], anchor), east_cm, color=BLUE, linewidth=0.7, alpha=0.7)


def earthquake():
    origin = np.datetime64("2011-03-11T05:46:24")
    series = groundshift.process(
        files("rinex/tohoku", "*.11o.gz", "brdc*"),
        position=POSITIONS_M["tohoku"],
        anchor="2011-03-11T05:44:24",
        end="2011-03-11T05:56:24",
    )
    figure, axes = panels(["East", "North", "Up"], "Minutes after the origin", "Displacement, m")
    x = minutes(series.time, origin)
    for axis, y, sigma in zip(axes, series.displacement_m.T, series.sigma_m.T, strict=True):
        axis.fill_between(x, y - sigma, y + sigma, color=BLUE, alpha=0.2, linewidth=0)
        axis.plot(x, y, ".-", color=BLUE)
    return figure


def esbc(*products, **options):
    paths = files("rinex/esbc", "*.crx.gz", *products) + files("models", "igs14*")
    return groundshift.process(paths, position=POSITIONS_M["esbc"], systems="GE", **options)


def estimators():
    figure, (axis,) = panels([""], "Minutes after the anchor", "East, cm")
    span = {"anchor": "2020-06-25T03:00", "start": "2020-06-25T01:00", "end": "2020-06-25T03:30"}
    for method, label, style in [
        ("tpp", "TPP", {"color": BLUE}),
        ("variometric", "Variometric", {"color": ORANGE, "linestyle": "--"}),
        ("ppp", "PPP", {"color": GREY}),
    ]:
        series = esbc("*SP3*", "*CLK*", method=method, **span)
        x = minutes(series.time, series.time[0])
        axis.plot(x, 100 * series.displacement_m[:, EAST], label=label, **style)
    axis.legend(frameon=False, ncols=3)
    return figure


def wander():
    titles = ["Broadcast orbits and clocks", "Final orbits and clocks"]
    figure, axes = panels(titles, "Minutes after the anchor", "East, cm")
    for axis, products in zip(axes, [["*MN.rnx*"], ["*SP3*", "*CLK*"]], strict=True):
        fan(axis, esbc(*products, anchor_every=1200, end="2020-06-25T08:00"))
    return figure


def neighbours():
    figure, axes = panels(["Alone", "With neighbours"], "Minutes after the anchor", "East, cm")
    folder = "networks/netherlands"
    for axis, method in zip(axes, ["tpp", "network"], strict=True):
        network = groundshift.process_network(
            files(folder, "delf*", "wsra*", "eijs*", "*MN.rnx*"),
            stations=DATA / folder / "stations.csv",
            method=method,
            anchor_every=1200,
            end="2021-01-01T08:00",
        )
        fan(axis, network["DELF"])
    return figure


if __name__ == "__main__":
    for draw in (earthquake, estimators, wander, neighbours):
        draw().savefig(ROOT / f"docs/images/{draw.__name__}.png", dpi=100)
