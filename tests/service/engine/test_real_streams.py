"""Real recordings: accuracy, and what slips, gaps and damage do to them."""

import functools

import numpy as np
import pytest

from benchmarks.accuracy import streams
from benchmarks.accuracy.measures import inputs_of, solve, whole_run
from groundshift.engine.engine import Engine
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.engine.solutions import Flag, Method
from groundshift.pipeline.pipeline import Pipeline
from groundshift_streams.gnss.observations import LOST_LOCK, EpochBatch
from groundshift_streams.gnss.satellites import SYSTEM_SIZE
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, frequency_hz, signal_band
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.rtcm.timeline import timed_chunks
from tests.service.engine.rig import flagged, good
from tests.support.data import POSITIONS_M, data_path


@pytest.fixture(autouse=True)
def recordings():
    data_path("live")


@pytest.mark.parametrize("rows", [streams.still_stations, streams.added_motion])
def test_targets(rows):
    targets = [row for row in rows() if row.most or row.least]
    assert len(targets) >= 3
    assert [row for row in targets if not row.met] == []


def test_rome_says_that_its_corrections_do_not_fit_and_stays_sound():
    run = whole_run("rome")
    assert any("do not fit" in warning and "GPS" in warning for warning in run.warnings)
    rows = good(run.solutions)
    assert len(rows) > 0.95 * run.epochs
    assert (np.abs(rows["displacement_m"]) < [0.15, 0.15, 0.35]).all()
    assert np.abs(np.diff(rows["displacement_m"], axis=0)).max() < 0.06


def stromlo(name, chunks):
    pipeline = Pipeline(Engine(EngineSettings()))
    handle = pipeline.add_station(StationSetup(name, POSITIONS_M[name]), inputs_of(name).first_ns)
    parts = [pipeline.feed([(handle, chunk)]) for chunk in chunks]
    return np.concatenate([*parts, pipeline.flush([handle], final=True)])


def test_the_numbers_do_not_depend_on_how_the_bytes_were_cut():
    data = data_path("live/stromlo/STR1.rtcm3").read_bytes()
    whole = stromlo("STR1", [data])
    cut = stromlo("STR1", [data[start : start + 997] for start in range(0, len(data), 997)])
    assert len(whole) > 1000
    assert np.array_equal(whole["displacement_m"], cut["displacement_m"])


@pytest.mark.parametrize("name", ["STR1", "STR2"])
@pytest.mark.parametrize("seed", range(2))
def test_a_tenth_of_the_epochs_damaged_and_a_gap(name, seed):
    random, chunks, intact_ns = np.random.default_rng(seed), [], set()
    with data_path(f"live/stromlo/{name}.rtcm3").open("rb") as file:
        epochs = list(timed_chunks(file, inputs_of(name).first_ns))
    for number, (time_ns, chunk) in enumerate(epochs):
        harm = random.integers(40) if number > 120 else 4  # the first ephemerides must arrive
        place = random.integers(len(chunk))
        if harm == 0 or 500 <= number < 520:
            continue
        if harm == 2:
            chunk = chunk[:place]
        elif harm == 3:
            chunk = chunk[:place] + random.bytes(8) + chunk[place + 8 :]
        else:
            intact_ns.add(time_ns)
        chunks += [chunk] * (2 if harm == 1 else 1)
    rows = stromlo(name, chunks)
    expected_ns = intact_ns & set(whole_run(name).solutions["time_ns"].tolist())
    assert len(expected_ns) > 950
    assert expected_ns <= set(good(rows)["time_ns"].tolist())
    assert (np.diff(rows["time_ns"]) > 0).all()
    assert np.abs(np.diff(good(rows)["displacement_m"], axis=0)).max() < 0.1


def start_ns(name):
    return inputs_of(name).first_ns + 240 * SECOND_NS


def shaking(name):
    return streams.with_motion(name, streams.tohoku_waveform(start_ns(name)))


@functools.cache
def shaken_rows(name):
    return solve(name, *Method, alter=shaking(name)).solutions


def with_slips(name, slips, gap_ns=(0, 0)):
    """`slips(time_ns, satellites)` gives {satellite: (cycles, cycles, flagged)} for an epoch."""
    shake, totals = shaking(name), {}

    def alter(batch):
        batch = shake(batch)
        times_ns = batch.epochs["time_ns"]
        batch = batch[(times_ns < gap_ns[0]) | (times_ns >= gap_ns[1])]
        for index, time_ns in enumerate(batch.epochs["time_ns"].tolist()):
            rows = batch.observations_of(index)
            for satellite, (*cycles, told) in slips(time_ns, np.unique(rows["satellite"])).items():
                totals[satellite] = totals.get(satellite, 0) + np.array(cycles)
                rows["flags"][rows["satellite"] == satellite] |= LOST_LOCK * told
            for row in rows[np.isin(rows["satellite"], list(totals))].tolist():
                *_, satellite, signal, _, channel = row
                system = satellite // SYSTEM_SIZE
                second = signal_band(signal) not in ((1, 2) if system == 3 else (1,))
                own = (rows["satellite"] == satellite) & (rows["signal"] == signal)
                wavelength_m = LIGHT_SPEED_M_S / frequency_hz(system, signal, channel)
                rows["phase_m"][own] += totals[satellite][int(second)] * wavelength_m
        return EpochBatch(batch.epochs, batch.observations)

    return solve(name, *Method, alter=alter).solutions


def worst_difference_m(rows, name):
    clean, worst_m = shaken_rows(name), 0.0
    for method in Method:
        ours, theirs = good(rows[rows["method"] == method]), clean[clean["method"] == method]
        theirs = theirs[np.isin(theirs["time_ns"], ours["time_ns"])]
        worst_m = max(worst_m, np.abs(ours["displacement_m"] - theirs["displacement_m"]).max())
    return worst_m


@pytest.mark.parametrize("told", [False, True], ids=["unflagged", "flagged"])
@pytest.mark.parametrize("name", ["tokyo", "STR2"])
def test_slips_on_up_to_half_the_satellites_during_strong_shaking(name, told):
    random = np.random.default_rng(told)
    pairs = [(1, 1), (9, 7), (77, 60), (1, 0), (0, -1), (5, 4), (4, 3), (100, 100), None]
    cases = [(pair, share) for pair in pairs for share in (0.0, 0.25, 0.5)]
    times_ns = start_ns(name) + (40 + 4 * np.arange(len(cases))) * SECOND_NS
    planned = dict(zip(times_ns.tolist(), cases, strict=True))

    def slips(time_ns, satellites):
        if time_ns not in planned:
            return {}
        pair, share = planned.pop(time_ns)
        chosen = random.choice(satellites, max(int(share * len(satellites)), 1), replace=False)
        return {one: (*(pair or random.integers(-100, 101, 2)), told) for one in chosen.tolist()}

    rows = with_slips(name, slips)
    assert not planned
    assert len(good(rows)) > 0.99 * len(shaken_rows(name))
    assert worst_difference_m(rows, name) < 0.05


@pytest.mark.parametrize("gap_s", [2, 10, 30])
@pytest.mark.parametrize("name", ["tokyo", "STR1"])
def test_a_reset_in_the_strongest_shaking_loses_no_motion(name, gap_s):
    random = np.random.default_rng(gap_s)
    gap_ns = start_ns(name) + np.array([70, 70 + gap_s]) * SECOND_NS

    def slips(time_ns, satellites):
        reset = satellites.tolist() if time_ns == gap_ns[1] else []
        return {one: (*random.integers(-10_000, 10_000, 2), True) for one in reset}

    rows = with_slips(name, slips, gap_ns)
    assert flagged(rows, Flag.LINK_REPAIRED).any() and not flagged(rows, Flag.LINK_LOST).any()
    assert worst_difference_m(rows, name) < 0.08
