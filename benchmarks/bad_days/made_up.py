"""Origins where nothing happened, on recorded noise: ShakeAlert's test of its GNSS magnitudes."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.bad_days.days import Day
from groundshift.quake.origins import Origin
from groundshift.quake.slip.frame import Frame
from groundshift_streams.gnss.timescales import SECOND_NS

# Until when each set is quiet, in seconds after its origin. Calipatria's M5.3 is left in.
QUIET_UNTIL_S = {
    "truckee2021": 300,
    "honshu2012": 30,
    "tohoku2011": 10,
    "calipatria2021": 300,
    "anchorage2018": 0,
    "ridgecrest2019": 0,
}
_LEAD_S = (15, 130)  # of data before the origin
_FOLLOWED_S = 200
_FARTHEST_KM = 200  # from a station


def made_up(day: Day, until_s: float, random: Generator, *, with_steps: bool) -> Day:
    """Half of the time, only the stations near the origin are there: a small network."""
    times_s, places = day.times_s, list(day.earthquake.recording.places.values())
    origin_s = random.uniform(times_s.min() + _LEAD_S[0], until_s - 40)
    first_s, last_s = origin_s - _LEAD_S[1], min(origin_s + _FOLLOWED_S, until_s)
    frame, angle_rad = Frame(*places[random.integers(len(places))]), random.uniform(0, 2 * math.pi)
    off_km = _FARTHEST_KM * random.random() ** 2
    place_km = off_km * np.array([math.cos(angle_rad), math.sin(angle_rad)])
    longitude, latitude = frame.to_globe(place_km)
    origin = Origin(
        id="made up",
        time_ns=day.origin_ns + round(origin_s * SECOND_NS),
        longitude=float(longitude),
        latitude=float(latitude),
    )
    count = len(places) if random.random() < 0.5 else int(random.integers(5, 40))
    apart_km = np.linalg.norm(frame.to_map(*np.transpose(places)) - place_km, axis=1)
    kept = np.isin(day.samples["station"], np.argsort(apart_km)[:count])
    day = day.without(~kept | (times_s < first_s) | (times_s > last_s), "")
    story = f"at {origin_s:.0f} s, {apart_km.min():.0f} km from the nearest of {count} stations"
    for _ in range(random.integers(1, 4) if with_steps else 0):
        step_s, size_m = random.uniform(origin_s, last_s), random.uniform(0.01, 0.04)
        angle_rad = random.uniform(0, 2 * math.pi)
        step_m = size_m * np.array([math.cos(angle_rad), math.sin(angle_rad), random.normal()])
        day.samples["displacement_m"][day.times_s >= step_s] += step_m
        story += f", {size_m * 100:.1f} cm at {step_s:.0f} s"
    return replace(day, origins=[(origin_s, origin)], story=story)
