"""Real motion must be kept, or its loss must show in the sigma."""

import gzip
from dataclasses import dataclass

import numpy as np

from benchmarks.accuracy.measures import local_m, rms, triple
from benchmarks.honesty import added
from benchmarks.honesty.runs import METHODS, good, inputs_of, of_method, solve
from groundshift.engine.solutions import Method
from groundshift.offline.honesty import SLACK_M
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from tests.support.data import DATA

HOUR_S = 3600


def after_ns(name, seconds):
    return inputs_of(name).first_ns + round(seconds) * SECOND_NS


@dataclass(frozen=True)
class Outage:
    """Each figure is the worst of the three methods."""

    label: str
    offset_m: np.ndarray
    beyond_share: float  # of the good samples after it: more than three sigmas and SLACK_M off
    good_after_s: float  # until samples stay good
    left_m: float  # the horizontal error at the end

    def __str__(self):
        return (
            f"{self.label:44}{triple(100 * self.offset_m, 0):>13} cm"
            f" {100 * self.beyond_share:5.1f} % beyond,"
            f" good after {self.good_after_s / 60:3.0f} min, {100 * self.left_m:5.1f} cm left"
        )


def outage(name, known, start_s, span_s, offset_m, *, watched_s=2 * HOUR_S, position_m=None):
    start_ns = after_ns(name, start_s)
    motion_m = added.ramp(start_ns, span_s / 2, offset_m)
    alter = added.together(added.with_outage(start_ns, span_s), added.with_motion(name, motion_m))
    end_ns = start_ns + (span_s + watched_s) * SECOND_NS
    first_ns = max(start_ns - 3 * HOUR_S * SECOND_NS, inputs_of(name).first_ns)
    run = solve(name, known, position_m=position_m, alter=alter, start_ns=first_ns, end_ns=end_ns)
    figures = []
    for method in METHODS:
        rows = of_method(run.solutions[run.solutions["time_ns"] > start_ns], method)
        sound = good(rows)
        errors_m = sound["displacement_m"] - offset_m
        beyond = (np.abs(errors_m) > 3 * sound["sigma_m"] + SLACK_M).any(axis=1)
        lost_ns = rows["time_ns"][rows["flags"] & 1 != 0]
        again_ns = sound["time_ns"][sound["time_ns"] > lost_ns.max(initial=0)]
        waited_s = (again_ns[0] - rows["time_ns"][0]) / SECOND_NS if len(again_ns) else np.inf
        left_m = np.hypot(*(rows["displacement_m"][-10:].mean(axis=0) - offset_m)[:2])
        figures.append((beyond.mean() if len(beyond) else 0.0, waited_s, left_m))
    label = (
        f"{name}{', position' if known else ''}, {span_s // 60} min off at {start_s / HOUR_S:.1f} h"
    )
    return Outage(label, np.asarray(offset_m), *np.max(figures, axis=0))


def random_outages(name, count, hours, seed=0):
    """Of 1 to 20 min, with 0.15 to 1 m in any direction, starting within these hours."""
    random = np.random.default_rng(seed)
    for number in range(count):
        direction = random.normal(size=3)
        offset_m = direction / np.linalg.norm(direction) * random.choice([0.15, 0.3, 1.0])
        start_s, span_s = random.uniform(*hours) * HOUR_S, 60 * int(random.choice([1, 3, 10, 20]))
        yield outage(name, number % 2 == 0, start_s, span_s, offset_m)


def _added_part_m(moved, still, method):
    ours, theirs = (of_method(run.solutions, method) for run in (moved, still))
    _, here, there = np.intersect1d(ours["time_ns"], theirs["time_ns"], return_indices=True)
    return ours["displacement_m"][here] - theirs["displacement_m"][there]


def creep(name, known, start_s=0):
    """0.5 m over 18 h by PPP: the share kept, and the largest step that it adds."""
    offset_m = np.array([0.4, -0.3, 0.0])
    alter = added.with_motion(name, added.ramp(after_ns(name, start_s), 18 * HOUR_S, offset_m))
    options = {"methods": (Method.PPP,), "end_ns": after_ns(name, 23.5 * HOUR_S)}
    moved, still = (solve(name, known, alter=one, **options) for one in (alter, None))
    part_m = _added_part_m(moved, still, Method.PPP)
    return part_m[-60:].mean(axis=0) @ offset_m / 0.25, np.abs(np.diff(part_m, axis=0)).max()


def step(name, start_s, offset_m, declared):
    """What a sudden offset leaves as the resting position."""
    start_ns, engines = after_ns(name, start_s), []
    move = added.with_motion(name, added.ramp(start_ns, 1, offset_m))

    def alter(batch):
        if declared and batch.epochs["time_ns"][-1] >= start_ns:
            engines[0].hold([0], start_ns + 1200 * SECOND_NS)
        return move(batch)

    span = {"start_ns": start_ns - HOUR_S * SECOND_NS, "end_ns": start_ns + HOUR_S * SECOND_NS}
    run = solve(name, methods=(Method.TPP,), alter=alter, started=engines.append, **span)
    return np.array(run.engine.report(run.station).offset_m)


def small_steps(name, declared, count=11):
    """Horizontal steps of 15 cm through a day: how much of each is kept, along its direction."""
    kept_m = []
    for number in range(count):
        direction = np.array([np.cos(number), np.sin(number), 0.0])
        kept_m.append(
            step(name, 2 * (number + 1) * HOUR_S + 15, 0.15 * direction, declared) @ direction
        )
    return np.array(kept_m)


def second_band_lost(ramp_m):
    """TLSE with one band for 3 min, during which it moves: the error two minutes later."""
    start_ns = after_ns("tlse", 360)
    motion = added.with_motion("tlse", added.ramp(start_ns - 10 * SECOND_NS, 200, ramp_m))
    alter = added.together(motion, added.without_second_band(start_ns, 180))
    end_ns = start_ns + 300 * SECOND_NS
    moved, still = (solve("tlse", alter=one, end_ns=end_ns) for one in (alter, None))
    return _added_part_m(moved, still, Method.TPP)[-1] - ramp_m


def against_baseline():
    """sky/moving less RTKLIB's fixed baseline, both from their first common epoch."""
    fixed = {}
    with gzip.open(DATA / "sky/moving/rtk_solution.pos.gz", "rt") as file:
        for day, clock, *numbers in (line.split() for line in file if line[0] != "%"):
            moment = (*map(int, day.split("/")), *(int(float(part)) for part in clock.split(":")))
            if numbers[3] == "1":
                fixed[from_gps_calendar(*moment)] = [float(number) for number in numbers[:3]]
    rows = good(solve("moving", False, (Method.TPP,)).solutions)
    rows = rows[np.isin(rows["time_ns"], list(fixed))]
    positions_m = np.array([fixed[time_ns] for time_ns in rows["time_ns"].tolist()])
    path_m = local_m(positions_m, tuple(positions_m[0]))
    return rows["displacement_m"] - rows["displacement_m"][0] - path_m


def moving_rms_m():
    return rms(against_baseline())
