"""The paper's figures 16 and 17, end to end: slip from each method's offsets.

The real waveforms of the 2011 Tohoku earthquake move simulated receivers, whose RTCM goes
through the decoder and engine. The live series are used, with the analyst's holds.

python -m tests.scenarios.tohoku --stations 90
"""

import argparse
import json
import sys

import numpy as np
import pandas as pd

from groundshift.engine.solutions import Method
from groundshift.quake.slip.inputs import Hypocenter, Offsets
from groundshift.quake.slip.inversion import invert
from groundshift.quake.slip.settings import SlipSettings
from groundshift.quake.slip.slab_files import read_slab
from groundshift.simulate.motion import Waveforms
from groundshift.simulate.scenario import Scenario, SimulatedStation
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from tests.scenarios.rig import ALL_METHODS, Rig, Watch, is_good
from tests.support.data import data_path

QUIET_S, SETTLED_S, END_S = 120, 360, 420  # before and after the origin
NEAREST_DEG = 4.5
FAULTY = ("0173", "0175", "0588", "0912")  # their recordings jump by metres


def _spread_evenly(places, count):
    """Start in the east, nearest the source, and keep adding the farthest station."""
    points = places["longitude"].to_numpy() * 0.79 + 1j * places["latitude"].to_numpy()
    chosen = [int(points.real.argmax())]
    while len(chosen) < count:
        chosen.append(int(np.abs(points[:, None] - points[chosen]).min(axis=1).argmax()))
    return places.iloc[chosen]


def real_motion(count, catalogue):
    folder = data_path("quakes/tohoku2011")
    places = pd.read_csv(folder / "stations.csv", dtype={"station": str}, index_col="station")
    table = pd.read_csv(folder / "displacement.csv.gz", dtype={"station": str})
    series = table.pivot(index="time", columns="station")
    east_deg = 0.79 * (places["longitude"] - catalogue["longitude"])
    near = np.hypot(east_deg, places["latitude"] - catalogue["latitude"]) < NEAREST_DEG
    whole = series["east_m"].notna().all().reindex(places.index, fill_value=False)
    places = _spread_evenly(places[near & whole & ~places.index.isin(FAULTY)], count)
    motion_m = np.stack([series[axis][places.index] for axis in ("east_m", "north_m", "up_m")], 2)
    times_ns = np.array([parse_utc(time) for time in series.index])
    # Before the origin the recordings hold only their own processor's wander.
    first = np.searchsorted(times_ns, parse_utc(catalogue["origin_time"]))
    stations = tuple(SimulatedStation(*row) for row in places.itertuples())
    return stations, Waveforms(times_ns[first:], motion_m[first:] - motion_m[first])


def _offsets_m(values_m, solutions, origin_ns, count):
    def means_m(start_s, end_s):
        since_s = (solutions["time_ns"] - origin_ns) / SECOND_NS
        rows = (start_s <= since_s) & (since_s < end_s) & is_good(solutions)
        return np.array(
            [values_m[rows & (solutions["station"] == s)].mean(0) for s in range(count)]
        )

    return means_m(SETTLED_S, END_S) - means_m(-30, 0)


def run(station_count, corrections=True):
    """Without corrections, by the network method on broadcast orbits."""
    chosen = ALL_METHODS if corrections else (Method.NETWORK,)
    stream = {} if corrections else {"correction_interval_s": 0}
    catalogue = json.loads(data_path("quakes/tohoku2011/catalogue.json").read_text())
    stations, motion = real_motion(station_count, catalogue)
    origin_ns = int(motion.times_ns[0])
    rig = Rig(
        Scenario(stations, origin_ns - QUIET_S * SECOND_NS, systems="GE", motion=motion, **stream),
        chosen,
        rtcm=True,
    )
    watch, parts = Watch(rig), []
    for _ in range((QUIET_S + END_S) // 2):
        parts.append(rig.advance(2))
        watch.see(parts[-1])
    solutions = np.concatenate(parts)

    hypocenter = Hypocenter(catalogue["longitude"], catalogue["latitude"], catalogue["depth_km"])
    settings = SlipSettings(slab=read_slab(data_path("quakes/tohoku2011/slab2.csv.gz")))
    names, longitudes, latitudes = zip(
        *((each.name, each.longitude_deg, each.latitude_deg) for each in stations), strict=True
    )
    sigmas_m = np.tile([0.03, 0.03, 0.06], (station_count, 1))
    methods = {}
    for method in chosen:
        own = solutions[solutions["method"] == method]
        offsets_m = _offsets_m(own["displacement_m"], own, origin_ns, station_count)
        errors_m = _offsets_m(rig.errors_m(own), own, origin_ns, station_count)
        offsets = Offsets(names, np.array(longitudes), np.array(latitudes), offsets_m, sigmas_m)
        slip = invert(offsets, hypocenter, settings).summary
        methods[method.name.lower()] = {
            "magnitude": slip.magnitude,
            "peak_slip_m": slip.peak_slip_m,
            "offset_rms_error_m": np.sqrt((errors_m**2).mean(axis=0)).round(4).tolist(),
        }
    magnitudes = [each["magnitude"] for each in methods.values()]
    return {
        "events": len({update.id for update in watch.updates}),
        "magnitude_spread": round(max(magnitudes) - min(magnitudes), 4),
        "methods": methods,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=90)
    parser.add_argument("--no-corrections", action="store_true", help="use the network method")
    arguments = parser.parse_args()
    result = run(arguments.stations, not arguments.no_corrections)
    print(json.dumps(result))
    return result["magnitude_spread"] > 0.02


if __name__ == "__main__":
    sys.exit(main())
