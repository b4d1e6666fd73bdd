"""Habits of real receivers, correction streams and station messages that no other file covers."""

import math
from dataclasses import replace

import numpy as np
import pytest

from groundshift.engine.engine import Engine
from groundshift.engine.products.catalogue import Catalogue
from groundshift.engine.products.satellites import renew_states, state_place
from groundshift.engine.setup import CorrectionSetup, StationSetup
from groundshift.engine.solutions import Flag, Method, Orbits
from groundshift.simulate.faults import CorrectionOutage, Outage
from groundshift.simulate.scenario import NOISE_FREE
from groundshift.simulate.simulation import Simulation
from groundshift_streams.gnss.corrections import (
    ClockCorrection,
    Corrections,
    OrbitCorrection,
    SignalBias,
)
from groundshift_streams.gnss.observations import EpochBatch
from groundshift_streams.gnss.satellites import GALILEO, GPS, SYSTEM_SIZE, parse_satellite
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, signal_code
from groundshift_streams.gnss.stations import StationPosition
from tests.service.engine.rig import (
    ALL_METHODS,
    KNOWN,
    STATION,
    at,
    flagged,
    good,
    new_engine,
    observations_from,
    run,
    scenario,
    with_corrections,
)

L1, L2W, L2C = map(signal_code, ("1C", "2W", "2L"))


def engine_for(**stream_settings):
    engine = Engine(ALL_METHODS)
    engine.add_station(0, KNOWN)
    engine.add_correction_stream(CorrectionSetup("first", **stream_settings))
    return engine


def used_satellites(engine):
    return [parse_satellite(point.satellite) for point in engine.sky(0) if point.used]


def with_clocks_moved(message, shift_m):
    clocks = [one._replace(c0_m=one.c0_m + shift_m(one.satellite)) for one in message.clocks]
    return replace(message, clocks=tuple(clocks))


def test_tags_milliseconds_off_the_second_are_kept_and_move_nothing():
    errors_ms = np.random.default_rng(1).integers(-4, 5, 60)

    def meddle(span, _):
        for index, error_ms in enumerate(errors_ms):  # a receiver clock that is off by as much
            span.batch.epochs["time_ns"][index] += error_ms * 1_000_000
            for field in ("code_m", "phase_m"):
                span.batch.observations_of(index)[field] += error_ms * 1e-3 * LIGHT_SPEED_M_S

    outcome = run(60, meddle=meddle, errors=NOISE_FREE)
    assert (
        good(outcome.of(start=-1))["time_ns"] == at(0) + np.arange(60) * 10**9 + errors_ms * 10**6
    ).all()
    for method in Method:
        assert outcome.largest_step_m(method) < 0.005


@pytest.mark.parametrize(
    ("before_s", "after_s", "slips"),
    [(100, 100, 0), (100, 50, 1), (2, 4, 1)],
    ids=["holds", "falls", "shorter than the gap"],
)
def test_the_lock_time_alone_can_show_a_slip(before_s, after_s, slips):
    satellite = used_satellites(run(5).engine)[0]

    def meddle(span, _):
        rows = span.batch.observations
        locks_s = np.where(observations_from(span, 30), after_s, before_s)
        rows["lock_s"] = np.where(rows["satellite"] == satellite, locks_s, 1000)

    outcome = run(50, meddle=meddle, faults=(Outage(at(20), 0, 10, keeps_lock=True),))
    assert outcome.report.counts["slips"] == slips


def test_a_receiver_with_only_l2c_is_served_and_stays_with_it_when_l2w_appears():
    def solved(l2w_from_s):
        def meddle(span, _):
            epochs, parts = span.batch.epochs.copy(), []
            for index, time_ns in enumerate(epochs["time_ns"]):
                rows = span.batch.observations_of(index).copy()
                l2w = rows[(rows["signal"] == L2W) & (time_ns >= at(l2w_from_s))]
                l2w["phase_m"] += 0.061
                rows["signal"][rows["signal"] == L2W] = L2C
                parts.append(np.concatenate([l2w, rows]))
            epochs["count"] = list(map(len, parts))
            epochs["first"] = np.cumsum(epochs["count"]) - epochs["count"]
            return replace(span, batch=EpochBatch(epochs, np.concatenate(parts)))

        return run(60, meddle=meddle, systems="G").of()

    never, later = solved(l2w_from_s=1000), solved(l2w_from_s=30)
    assert len(never) == 60 and not flagged(never, Flag.SINGLE_FREQUENCY).any()
    assert np.array_equal(never["displacement_m"], later["displacement_m"])


class TestOneSatellitesCorrection:
    @pytest.fixture
    def ephemeris(self):
        return Simulation(scenario(systems="G")).advance(1).ephemerides[0]

    @pytest.fixture
    def catalogue(self, ephemeris):
        catalogue = Catalogue(ALL_METHODS, (), None, ())
        catalogue.add_stream(CorrectionSetup("first"))
        catalogue.add_ephemeris(ephemeris, "simulation", True)
        return catalogue

    @staticmethod
    def message(second, iod, c0_m):
        orbit = OrbitCorrection(0, iod, (0.5, 0.0, 0.0), (0.01, 0.0, 0.0))
        clock = ClockCorrection(0, c0_m, 0.02, 0.001)
        return Corrections(
            at(second), GPS, 10.0, at(second + 5), 1, 0, 0, orbits=(orbit,), clocks=(clock,)
        )

    @staticmethod
    def state(catalogue, second):
        catalogue.advance(at(second))
        renew_states(catalogue.products, 1, np.zeros(1, np.int32), at(second), (0.0, 0.0, 0.0))
        return catalogue.products.states[1, state_place(at(second)), 0]

    def test_the_orbit_is_subtracted_and_rates_count_from_mid_interval(self, catalogue, ephemeris):
        catalogue.add_corrections(0, self.message(0, ephemeris.iod, 1.0))
        state = self.state(catalogue, 15)
        outward = state["position_m"] / np.linalg.norm(state["position_m"])
        assert state["orbit_correction_m"] == pytest.approx(-0.6 * outward, abs=0.01)
        assert state["clock_correction_m"] == pytest.approx(1.0 + 0.02 * 10 + 0.001 * 10**2)

    def test_the_old_pair_serves_until_the_new_ephemeris_comes(self, catalogue, ephemeris):
        catalogue.add_corrections(0, self.message(0, ephemeris.iod, 1.0))
        catalogue.add_corrections(0, self.message(10, 200, 2.0))
        assert self.state(catalogue, 15)["clock_correction_m"] == pytest.approx(1.3)
        catalogue.add_ephemeris(replace(ephemeris, iod=200), "simulation", True)
        assert self.state(catalogue, 15)["clock_correction_m"] == pytest.approx(2.0)

    def test_the_old_pair_ages_out_though_newer_corrections_come(self, catalogue, ephemeris):
        catalogue.add_corrections(0, self.message(0, ephemeris.iod, 1.0))
        catalogue.add_corrections(0, self.message(80, 200, 2.0))
        assert self.state(catalogue, 90)["generation"] != 0
        assert self.state(catalogue, 91)["generation"] == 0


def test_a_satellite_without_corrections_is_not_mixed_with_the_others():
    def change(message):
        stopped = message.system == GALILEO and message.time_ns > at(0)
        return replace(message, orbits=(), clocks=()) if stopped else message

    def systems_used(seconds):
        outcome = run(seconds, meddle=lambda span, _: with_corrections(span, change), systems="GEC")
        assert (outcome.rows["orbits"] == Orbits.SSR).all()
        return {satellite // SYSTEM_SIZE for satellite in used_satellites(outcome.engine)}

    assert systems_used(80) - systems_used(100) == {GALILEO}


def test_a_clock_step_at_an_iod_change_is_bridged():
    first_iods, stepped = {}, set()

    def change(message):
        for orbit in message.orbits:
            if first_iods.setdefault(orbit.satellite, orbit.iod) != orbit.iod:
                stepped.add(orbit.satellite)
        return with_clocks_moved(message, lambda number: 0.21 * (number in stepped) * (number % 2))

    outcome = run(800, meddle=lambda span, _: with_corrections(span, change), errors=NOISE_FREE)
    assert any(satellite % 2 for satellite in stepped & set(used_satellites(outcome.engine)))
    difference_m = (
        outcome.of()["displacement_m"] - run(800, errors=NOISE_FREE).of()["displacement_m"]
    )
    assert np.abs(difference_m).max() < 0.005


@pytest.mark.parametrize("field", ["solution", "iod_ssr"])
def test_a_change_of_solution_or_iod_ssr_is_flagged_and_moves_nothing(field):
    def change(message):
        if message.time_ns < at(100):
            return message
        return replace(with_clocks_moved(message, lambda number: 0.05 * (number % 5)), **{field: 9})

    outcome = run(200, meddle=lambda span, _: with_corrections(span, change))
    assert flagged(outcome.of(start=100, end=100), Flag.ORBITS_CHANGED).all()
    assert outcome.worst_m() < 0.025


def ppp_with_code_biases(sent_sign, signals=(L1, L2W), **stream_settings):
    """GPS L1 codes are biased by a metre either way, and the stream sends that with this sign."""

    def meddle(span, _):
        rows = span.batch.observations
        rows["code_m"] -= (rows["satellite"] % 3 - 1.0) * (rows["signal"] == L1)
        biases = tuple(
            SignalBias(number, signal, sent_sign * (number % 3 - 1.0) * (signal == L1))
            for number in range(32)
            for signal in signals
        )
        return with_corrections(span, lambda message: replace(message, code_biases=biases))

    outcome = run(60, engine_for(**stream_settings), meddle, step_s=10, systems="G")
    return outcome.of(Method.PPP)["position_m"]


def test_the_sign_of_code_biases_is_a_setting_of_the_stream():
    usual_m = ppp_with_code_biases(1)
    assert np.array_equal(ppp_with_code_biases(-1, code_bias_sign=-1), usual_m)
    assert not np.array_equal(ppp_with_code_biases(-1), usual_m)


def test_a_missing_bias_is_neither_zero_nor_that_of_another_signal_on_the_band():
    without_m = ppp_with_code_biases(1, signals=())
    assert np.array_equal(ppp_with_code_biases(1, signals=(L1, L2C)), without_m)
    assert not np.array_equal(ppp_with_code_biases(1), without_m)


def test_the_age_limit_is_a_setting_of_the_stream():
    outcome = run(60, engine_for(max_age_s=20), faults=(CorrectionOutage(at(11), 100),))
    assert (outcome.of(end=30)["orbits"] == Orbits.SSR).all()
    assert (outcome.of(start=31)["orbits"] == Orbits.BROADCAST).all()


def test_the_reference_point_is_a_setting_of_the_stream():
    phase_centre = run(30, engine_for())
    centre_of_mass = run(30, engine_for(reference_point="centre_of_mass"))
    assert not phase_centre.report.warnings
    assert "need an ANTEX file" in " ".join(centre_of_mass.report.warnings)
    assert not np.array_equal(phase_centre.of()["position_m"], centre_of_mass.of()["position_m"])


def reference_m(setup, message):
    engine = new_engine(setup=setup)
    engine.describe_station(0, message)
    return run(1, engine).report.position_m


def test_a_configured_position_stands_against_the_streams_local_datum():
    message = StationPosition(tuple(np.add(STATION.position_m, (0.0, 1.5, 0.0))))
    assert math.dist(reference_m(KNOWN, message), STATION.position_m) < 0.001


def test_the_height_in_1006_is_not_added_to_its_position():
    found_m = [
        reference_m(StationSetup("TEST"), StationPosition(STATION.position_m, height_m))
        for height_m in (None, 2.0)
    ]
    assert found_m[0] == found_m[1]
    assert math.dist(found_m[0], STATION.position_m) < 0.5
