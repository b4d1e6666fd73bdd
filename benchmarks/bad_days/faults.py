"""What goes wrong in an earthquake. Each fault makes a bad day of a clean one, by a seed."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.bad_days.days import Day
from groundshift.quake.origins import Origin
from groundshift.quake.samples import LINK_LOST
from groundshift.quake.slip.frame import Frame
from groundshift_streams.gnss.timescales import SECOND_NS

Fault = Callable[[Day, Generator], Day]


def origin_of(
    day: Day,
    random: Generator,
    name: str = "first",
    off_km: float = 0,
    later_s: float = 0,
    magnitude: float | None = None,
) -> Origin:
    """The catalogue's origin, moved in a random direction."""
    catalogue, angle_rad = day.earthquake.catalogue, random.uniform(0, 2 * math.pi)
    longitude, latitude = Frame(catalogue["longitude"], catalogue["latitude"]).to_globe(
        off_km * np.array([math.cos(angle_rad), math.sin(angle_rad)])
    )
    return Origin(
        id=name,
        time_ns=day.origin_ns + round(later_s * SECOND_NS),
        longitude=float(longitude),
        latitude=float(latitude),
        depth_km=catalogue["depth_km"],
        magnitude=magnitude,
    )


def blackout(day: Day, random: Generator) -> Day:
    start_s = random.integers(2, 41)
    end_s = start_s + random.integers(30, 181)
    lost = (day.times_s >= start_s) & (day.times_s < end_s)
    return day.without(lost, f"from {start_s} to {end_s} s")


def blackout_with_origin(day: Day, random: Generator) -> Day:
    handed_in_s = random.choice([0, 20, 60])
    day = blackout(day, random)
    origins = [(handed_in_s, origin_of(day, random))]
    return replace(day, origins=origins, story=f"{day.story}, origin at {handed_in_s} s")


def dying(day: Day, random: Generator) -> Day:
    """The nearest third, at once."""
    end_s = int(120 * random.random() ** 1.5)
    near = np.isin(day.samples["station"], day.nearest_first[: len(day.delays_s) // 3])
    return day.without(near & (day.times_s >= end_s), f"at {end_s} s")


def link_lost(day: Day, random: Generator) -> Day:
    """One sample at every station, whose motion is missing from all later ones."""
    lost_s, samples = random.integers(5, 90), day.samples.copy()
    for station in range(len(day.delays_s)):
        rows = np.flatnonzero(samples["station"] == station)
        first = np.searchsorted(samples["time_ns"][rows], day.origin_ns + lost_s * SECOND_NS)
        if 0 < first < len(rows):
            positions_m = samples["displacement_m"]
            positions_m[rows[first:]] -= positions_m[rows[first]] - positions_m[rows[first - 1]]
            samples["quality"][rows[first]] = LINK_LOST
    return replace(day, samples=samples, story=f"at {lost_s} s")


def _late(day: Day, stations: np.ndarray, delays_s: np.ndarray | int, story: str) -> Day:
    all_s = np.zeros_like(day.delays_s)
    all_s[stations] = delays_s
    return replace(day, delays_s=all_s, story=story)


def late_half(day: Day, random: Generator) -> Day:
    """The nearer half by one delay, or any half by a delay each."""
    half = len(day.delays_s) // 2
    if random.random() < 0.5:
        delay_s = int(random.integers(10, 61))
        return _late(day, day.nearest_first[:half], delay_s, f"the nearest by {delay_s} s")
    stations = random.permutation(len(day.delays_s))[:half]
    return _late(day, stations, random.integers(10, 61, half), "at random")


def late_far(day: Day, random: Generator) -> Day:
    """The farthest 60 %."""
    delay_s = int(random.integers(10, 61))
    prompt = math.ceil(0.4 * len(day.delays_s))
    return _late(day, day.nearest_first[prompt:], delay_s, f"by {delay_s} s")


def noise(day: Day, random: Generator) -> Day:
    samples = day.samples.copy()
    samples["displacement_m"] += random.normal(0, 0.002, (len(samples), 3))
    return replace(day, samples=samples, story="2 mm")


def fallen_antennas(day: Day, random: Generator) -> Day:
    """Two of the nearest nine topple in the shaking, over three seconds."""
    samples, names = day.samples.copy(), list(day.earthquake.recording.places)
    fallen = random.choice(day.nearest_first[:9], 2, replace=False)
    for station in fallen:
        rows, angle_rad = samples["station"] == station, random.uniform(0, 2 * math.pi)
        fall_m = random.uniform(0.5, 2) * np.array([math.cos(angle_rad), math.sin(angle_rad), -0.7])
        done = np.clip((day.times_s[rows] - random.uniform(15, 35)) / 3, 0, 1)
        samples["displacement_m"][rows] += done[:, None] * fall_m
    return replace(day, samples=samples, story=" and ".join(names[each] for each in fallen))


def _after_a_true_origin(day: Day, random: Generator, second: Origin, story: str) -> Day:
    first_s = random.uniform(5, 60)
    origins = [(first_s, origin_of(day, random)), (first_s + random.uniform(5, 90), second)]
    return replace(day, origins=origins, story=f"{story}, at {origins[1][0]:.0f} s")


def second_agency(day: Day, random: Generator) -> Day:
    off_km, later_s = random.uniform(10, 60), random.uniform(-15, 15)
    origin = origin_of(day, random, "second", off_km, later_s)
    return _after_a_true_origin(day, random, origin, f"{off_km:.0f} km and {later_s:.0f} s off")


def bad_revision(day: Day, random: Generator) -> Day:
    off_km, later_s = [(1700, 0), (400, 0), (0, 120), (0, -120)][random.integers(4)]
    origin = origin_of(day, random, "first", off_km, later_s)
    return _after_a_true_origin(day, random, origin, f"by {off_km} km and {later_s} s")


def wrong_origin(day: Day, random: Generator) -> Day:
    off_km, later_s = random.uniform(100, 250), random.uniform(-20, 20)
    origins = [(random.uniform(5, 90), origin_of(day, random, "first", off_km, later_s))]
    story = f"{off_km:.0f} km and {later_s:.0f} s off, at {origins[0][0]:.0f} s"
    return replace(day, origins=origins, story=story)


def foreshock(day: Day, random: Generator) -> Day:
    """Only the foreshock's origin is handed in. Its event is not counted unless it gets a size."""
    before_s = random.uniform(20, 60)
    origin = origin_of(day, random, "foreshock", 5, -before_s, magnitude=4.5)
    return replace(day, origins=[(10 - before_s, origin)], story=f"{before_s:.0f} s before")


FAULTS: dict[str, Fault] = {
    fault.__name__: fault
    for fault in (
        *(blackout, blackout_with_origin, dying, link_lost, late_half, late_far, noise),
        *(fallen_antennas, second_agency, bad_revision, wrong_origin, foreshock),
    )
}
