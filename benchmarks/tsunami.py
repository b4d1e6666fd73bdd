"""The tables of docs/tsunami.md.

python -m benchmarks.tsunami speed     whole commands and a live forecast: under a minute
python -m benchmarks.tsunami flat      against what a flat ocean must do
python -m benchmarks.tsunami gauges    Tohoku from its static offsets, at 16 gauges
python -m benchmarks.tsunami early     the same from the 1 Hz displacements: about a minute
"""

import argparse
import asyncio
import itertools
import json
import os
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import msgspec
import numpy as np
import pandas
import psutil

from benchmarks.quakes import Earthquake
from benchmarks.speed.measuring import GROUNDSHIFT, BenchmarkError
from groundshift.config.schema import AnalystConfig
from groundshift.quake.event import Event, SlipSummary
from groundshift.quake.export.geojson import slip_geojson
from groundshift.quake.slip.inputs import Hypocenter
from groundshift.quake.slip.inversion import invert
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.slab_files import read_slab
from groundshift.quake.slip.tables import read_offsets
from groundshift.roles.analyst.forecaster import Forecaster
from groundshift.roles.analyst.problems import Problems
from groundshift.tsunami.forecast import make_forecast
from groundshift.tsunami.points import read_points
from groundshift.tsunami.relief import open_relief
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from tests.service.tsunami import test_ocean
from tests.support.data import DATA

RELIEF, FINER = DATA / "sea/etopo1_6min.nc", DATA / "sea/tohoku2011/etopo1_1min.nc"
GAUGES = DATA / "sea/tohoku2011/gauges.csv"
# Those that the wave reached within an hour.
NEAR = ("801", "802", "803", "804", "806", "807", "P02", "P06", "KPG1", "KPG2", "21418")
PACIFIC = "point,longitude,latitude\nPeru Basin,-86.4,-18\nJuan Fernandez,-79.5,-33\n"


def on_slabs():
    return SlipSettings(slab=read_slab(DATA / "sea/slab2"))


def static_model(name):
    known = json.loads((DATA / "quakes" / name / "catalogue.json").read_text())
    start = Hypocenter(known["longitude"], known["latitude"], known["depth_km"])
    return invert(read_offsets(DATA / "quakes" / name / "offsets.csv"), start, on_slabs())


def compare(model, names, hours, reliefs=(RELIEF, FINER)):
    """Each gauge's forecast, and the observed peak and its time."""
    records = pandas.read_csv(DATA / "sea/tohoku2011/sea_level.csv.gz", dtype={"gauge": str})
    crests = records.loc[records.groupby("gauge").level_m.idxmax()].set_index("gauge")
    points = [point for point in read_points(GAUGES) if point.name in names]
    with open_relief(reliefs) as relief:
        forecast = make_forecast(model, relief, points, hours).forecast
    return [
        (each, crests.level_m[each.point], crests.after_origin_s[each.point])
        for each in forecast.points
    ]


def within_twofold(rows):
    return [row for row in rows if 0.5 <= row[0].peak_m / row[1] <= 2]


def _print(*rows):
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def gauges():
    model = static_model("tohoku2011")
    far = {point.name for point in read_points(GAUGES)} - set(NEAR)
    rows = [("Gauge", "Observed, m", "Forecast, m", "Range, m", "Ratio", "Peak is late by, min")]
    for ours, peak_m, peak_s in compare(model, NEAR, 1) + compare(model, far, 2):
        heights = (f"{peak_m:.2f}", f"{ours.peak_m:.2f}")
        spread = f"{ours.peak_low_m:.2f} to {ours.peak_high_m:.2f}"
        errors = (f"{ours.peak_m / peak_m:.2f}", f"{(ours.peak_s - peak_s) / 60:+.1f}")
        rows.append((ours.point, *heights, spread, *errors))
    _print(*rows)


def early():
    """The recording is cut. The analyst finds the earthquake by itself, or is given its origin."""
    whole = Earthquake.read(DATA / "quakes/tohoku2011")
    origin_ns, samples = parse_utc(whole.catalogue["origin_time"]), whole.recording.samples
    rows = [
        ("Data until, s", "Origin", "Mw", "Fault", "Within twofold", "Median ratio", "Within 4 min")
    ]
    for until_s, origin in itertools.product((120, 180, 300), ("own", "given")):
        so_far = samples[samples["time_ns"] <= origin_ns + until_s * SECOND_NS]
        cut = replace(whole, recording=replace(whole.recording, samples=so_far))
        models = [
            *filter(
                None, cut.replay(with_origin=origin == "given", slip=on_slabs()).models.values()
            )
        ]
        if not models:
            rows.append((until_s, origin, "no slip model", "", "", "", ""))
            continue
        slip, found = models[0].summary, compare(models[0], NEAR, 1)
        ratio = np.median([ours.peak_m / peak_m for ours, peak_m, _ in found])
        timely = sum(abs(ours.peak_s - peak_s) <= 240 for ours, _, peak_s in found)
        scores = (f"{len(within_twofold(found))} of 11", f"{ratio:.2f}", f"{timely} of 11")
        rows.append((until_s, origin, f"{slip.magnitude:.2f}", slip.slab_zone or "plane", *scores))
    _print(*rows)


def flat():
    _print(
        ("Check", "Largest error"),
        *(
            (check, f"{100 * np.abs(errors).max():.2g} %")
            for check, errors in (
                ("Speed", test_ocean.speed_errors()),
                ("Volume", test_ocean.volume_errors()),
                ("Reflection from an open edge", test_ocean.reflections()),
                ("Analytic solution", test_ocean.sphere_errors(3)),
            )
        ),
    )


def _command(*arguments):
    started_s = time.perf_counter()
    process = subprocess.Popen(
        [*GROUNDSHIFT, "tsunami", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise BenchmarkError(f"{process.args} failed")
    took_s = (time.perf_counter() - started_s, usage.ru_utime + usage.ru_stime)
    return (*(f"{each:.1f}" for each in took_s), round(usage.ru_maxrss / 1024))


async def _live(model):
    """From a slip model to its forecast and files, with a process that has yet to start."""
    settings = AnalystConfig(relief_file=RELIEF, points_file=GAUGES)
    forecaster, started_s = Forecaster(settings, Problems(), drill=False), time.perf_counter()
    event = Event(id="a", time="", origin_time="", longitude=0, latitude=0, depth_km=0, stations=0)
    event = msgspec.structs.replace(event, slip=SlipSummary(9, 1, 1))
    forecaster.offer([event], {"a": SimpleNamespace(slip_model=model)})
    task = asyncio.create_task(forecaster.run())
    while not forecaster.finished:
        await asyncio.sleep(0.05)
    took_s, (process,) = time.perf_counter() - started_s, psutil.Process().children()
    figures = (
        f"{took_s:.1f}",
        f"{sum(process.cpu_times()[:2]):.1f}",
        process.memory_info().rss >> 20,
    )
    task.cancel()
    await asyncio.wait([task])
    if reason := forecaster.finished["a"].summary.reason:
        raise BenchmarkError(reason)
    return figures


def speed():
    """The first run is not counted: it may have to compile."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "pacific.csv").write_text(PACIFIC)
        models = {each: static_model(each) for each in ("tohoku2011", "illapel2015")}
        for earthquake, model in models.items():
            (folder / earthquake).write_bytes(slip_geojson(model))
        common = ("--relief", RELIEF, "-o", folder / "out")
        japan = (folder / "tohoku2011", *common, "--points", GAUGES)
        chile = (folder / "illapel2015", *common, "--points", folder / "pacific.csv")
        _command(*japan, "--hours", 0.1, "--resolution", 10)
        _print(
            ("Run", "Elapsed, s", "CPU, s", "Memory, MB"),
            ("Tohoku, 1 h at 2 arc-minutes", *_command(*japan, "--hours", 1, "--resolution", 2)),
            ("Tohoku, 4 h at 6 arc-minutes", *_command(*japan, "--hours", 4, "--resolution", 6)),
            ("Illapel, 4 h with no option", *_command(*chile)),
            ("Live: Tohoku, 4 h, from a cold process", *asyncio.run(_live(models["tohoku2011"]))),
        )


def main():
    parts = {part.__name__: part for part in (speed, flat, gauges, early)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()


if __name__ == "__main__":
    main()
