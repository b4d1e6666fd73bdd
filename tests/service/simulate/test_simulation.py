import dataclasses
import math
import subprocess

import numpy as np
import pytest

from groundshift.models.geodesy import geodetic, local_axes
from groundshift.simulate.faults import (
    ClockJump,
    CorrectionOutage,
    CorrectionStep,
    Outage,
    Slip,
    random_faults,
)
from groundshift.simulate.motion import Waveforms
from groundshift.simulate.scenario import (
    NOISE_FREE,
    START_NS,
    Errors,
    Scenario,
    scattered_stations,
)
from groundshift.simulate.simulation import Simulation
from groundshift.simulate.streams import CORRECTIONS, EPHEMERIDES, RtcmNetwork, write_recordings
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.rtcm.decoder import Decoder
from groundshift_streams.rtcm.framing import split_frames
from groundshift_streams.rtcm.messages import decode_message
from tests.support.data import program

STATIONS = scattered_stations(2)
PLAIN = Scenario(STATIONS, systems="GE")


def at(seconds):
    return START_NS + round(seconds * SECOND_NS)


def with_and_without(seconds, *faults):
    faulty = dataclasses.replace(PLAIN, faults=faults)
    return (Simulation(scenario).advance(seconds) for scenario in (faulty, PLAIN))


@pytest.mark.parametrize("systems", [1, 1 + 4])
def test_rtklib_finds_the_moved_station_from_our_rtcm(tmp_path, systems):
    """Its own decoder, orbits, SSR signs, tides and wind-up must all agree with ours."""
    moved_m = np.array([1.0, -2.0, 0.5])
    motion = Waveforms(np.array([START_NS]), moved_m.reshape(1, 1, 3))
    scenario = Scenario(
        STATIONS[:1], START_NS, 30.0, "GR", 2, NOISE_FREE, correction_interval_s=30, motion=motion
    )
    paths = write_recordings(scenario, 7300, tmp_path)
    convert = [program("convbin"), "-r", "rtcm3", "-tr", "2026/05/22", "12:00:00", "-v", "3.04"]
    for arguments in (("-o", "s.obs", paths["S001"]), ("-n", "s.nav", paths[EPHEMERIDES])):
        subprocess.run([*convert, *arguments], cwd=tmp_path, check=True, capture_output=True)
    options = "posmode=ppp-static elmask=10 tidecorr=on ionoopt=dual-freq tropopt=est-ztd"
    options += f" sateph=brdc+ssrapc posopt3=on navsys={systems}"
    (tmp_path / "s.conf").write_text("".join(f"pos1-{option}\n" for option in options.split()))
    solve = [program("rnx2rtkp"), "-k", "s.conf", "-e", "s.obs", "s.nav", paths[CORRECTIONS]]
    output = subprocess.run(solve, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    last = output.splitlines()[-1].split()
    position_m = STATIONS[0].position_m
    axes = np.array(local_axes(*geodetic(position_m)[:2]))
    assert int(last[6]) >= (7 if systems == 1 else 13)
    # RTKLIB has no pole tide here, and another mapping function.
    assert axes @ (np.array(last[2:5], float) - position_m) == pytest.approx(moved_m, abs=0.008)


def test_how_the_spans_are_cut_changes_nothing():
    start_ns = at(3400)
    faults = random_faults(2, start_ns, 3600.0, seed=3)
    squeezed = (
        dataclasses.replace(f, time_ns=start_ns + (f.time_ns - start_ns) // 12) for f in faults
    )
    scenario = dataclasses.replace(PLAIN, start_ns=start_ns, faults=tuple(squeezed))
    whole, parts = Simulation(scenario).advance(300), list(Simulation(scenario).spans(300, 7.3))
    assert [c for part in parts for c in part.corrections] == whole.corrections
    assert {e for part in parts for e in part.ephemerides} == set(whole.ephemerides)
    rows = np.concatenate([part.batch.observations for part in parts])
    assert len(rows) > 10_000
    assert (rows == whole.batch.observations).all()


def test_every_system_is_in_view_and_changes_its_ephemerides():
    scenario = Scenario(STATIONS[:1], interval_s=30.0, correction_interval_s=60)
    span = Simulation(scenario).advance(7400)
    for index in range(len(span.batch)):
        seen = np.bincount(span.batch.observations_of(index)["satellite"] // 64) // 2
        assert (seen >= [6, 5, 5, 6, 2]).all()
    for system in range(5):
        iods = {c.orbits[0].iod for c in span.corrections if c.system == system}
        assert len(iods) >= 3
    orbits_m = np.array([orbit.offset_m for c in span.corrections for orbit in c.orbits])
    assert 0.2 < orbits_m.std() < np.abs(orbits_m).max() < 5.0


@pytest.mark.parametrize("interval_s", [30.0, 1.0, 0.05])
def test_rtcm_carries_the_direct_observations(interval_s):
    scenario = Scenario(STATIONS, interval_s=interval_s)
    direct = Simulation(scenario).advance(4 * interval_s).batch
    direct = direct[direct.epochs["stream"] == 1]
    decoder = Decoder()
    data = RtcmNetwork(scenario).advance(4 * interval_s)["S002"]
    decoded = decoder.feed([(decoder.add_stream(START_NS), data)]).batch
    assert decoded.epochs["time_ns"].tolist() == [at(step * interval_s) for step in range(4)]
    for index in range(4):
        ours, theirs = (
            np.sort(batch.observations_of(index), order=["satellite", "signal"])
            for batch in (direct, decoded)
        )
        assert theirs["phase_m"] == pytest.approx(ours["phase_m"], abs=1e-4, rel=0)
        assert theirs["code_m"] == pytest.approx(ours["code_m"], abs=3e-4, rel=0)


def test_a_late_listener_gets_the_sets_that_corrections_still_name():
    network = RtcmNetwork(dataclasses.replace(PLAIN, start_ns=at(580)))
    for _ in range(12):
        sent = network.advance(10)
        greeted = [decode_message(p, START_NS) for p in split_frames(network.greeting(EPHEMERIDES))]
        messages = [decode_message(p, START_NS) for p in split_frames(sent[CORRECTIONS])]
        named = {(orbit.satellite, orbit.iod) for message in messages for orbit in message.orbits}
        assert len(named) == 54
        assert named <= {(ephemeris.satellite, ephemeris.iod) for ephemeris in greeted}


def test_gps_multipath_repeats_four_minutes_early_the_next_day():
    def multipath_m(start_s):
        plain = Scenario(STATIONS[:1], at(start_s), 1.0, "G", 1, NOISE_FREE, 0)
        echoing = dataclasses.replace(
            plain, errors=dataclasses.replace(NOISE_FREE, multipath_m=0.01)
        )
        rows, clean = (
            Simulation(each).advance(600).batch.observations for each in (echoing, plain)
        )
        return (rows["phase_m"] - clean["phase_m"])[rows["satellite"] == rows["satellite"][0]][:300]

    today_m = multipath_m(0)
    assert today_m.std() > 1e-3
    assert (multipath_m(86_400 - 246) - today_m).std() < 0.1 * today_m.std()
    assert (multipath_m(86_400) - today_m).std() > 0.5 * today_m.std()


def test_noise_has_the_size_asked_for():
    noisy = dataclasses.replace(NOISE_FREE, phase_m=Errors().phase_m)
    rows, clean = (
        Simulation(dataclasses.replace(PLAIN, errors=errors)).advance(200).batch.observations
        for errors in (noisy, NOISE_FREE)
    )
    noise_m = (rows["phase_m"] - clean["phase_m"])[rows["cn0_dbhz"] > 49]
    assert noise_m.std() == pytest.approx(1.1 * noisy.phase_m, rel=0.1)
    assert abs(noise_m.mean()) < 4 * noise_m.std() / math.sqrt(len(noise_m))


@pytest.mark.parametrize("flagged", [False, True])
def test_a_slip_moves_whole_cycles_of_some_satellites(flagged):
    faulty, plain = with_and_without(4, Slip(at(1.5), 1, (77, 60), 0.5, flagged))
    steps_m = faulty.batch.observations["phase_m"] - plain.batch.observations["phase_m"]
    assert not steps_m[: faulty.batch.epochs["first"][5]].any()
    last, clean = faulty.batch.observations_of(7), plain.batch.observations_of(7)
    slipped = last["phase_m"] != clean["phase_m"]
    assert slipped.sum() == len(last) // 4 * 2
    on_l1 = slipped & (last["signal"] == 3)
    assert (last["phase_m"] - clean["phase_m"])[on_l1] == pytest.approx(77 * 0.190293673)
    assert (last["lock_s"][slipped] == (1.5 if flagged else 3.0)).all()


@pytest.mark.parametrize(("keeps_lock", "lock_s"), [(True, 7.0), (False, 0.0)])
def test_an_outage_silences_one_station(keeps_lock, lock_s):
    batch = next(with_and_without(8, Outage(at(2), 0, 5.0, keeps_lock))).batch
    assert np.bincount(batch.epochs["stream"]).tolist() == [3, 8]
    assert (batch.observations_of(len(batch) - 2)["lock_s"] == lock_s).all()


def test_a_clock_jump_also_moves_the_time_of_reception():
    faulty, plain = (
        span.batch.observations_of(2) for span in with_and_without(2, ClockJump(at(1), 0))
    )
    expected_m = 1e-3 * (LIGHT_SPEED_M_S - plain["rate_m_s"].astype(float))
    assert faulty["phase_m"] - plain["phase_m"] == pytest.approx(expected_m, abs=1e-4, rel=0)


def test_corrections_step_and_stop():
    faults = CorrectionStep(at(5), 0.2, (0,), 10.0), CorrectionOutage(at(20), 10.0)
    faulty, plain = (
        {(c.time_ns - START_NS) // SECOND_NS: c.clocks[0].c0_m for c in span.corrections[::2]}
        for span in with_and_without(35, *faults)
    )
    steps_m = {second: round(faulty[second] - plain[second], 9) for second in faulty}
    assert steps_m == {0: 0.0, 5: 0.2, 10: 0.2, 15: 0.0, 30: 0.0}
