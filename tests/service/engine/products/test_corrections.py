"""Simulated correction streams that stop, step, change provider or go wrong."""

from dataclasses import replace

import numpy as np
import pytest

from groundshift.engine.products.corrections import DEPTH, Correction, CorrectionPairer
from groundshift.engine.setup import CorrectionSetup
from groundshift.engine.solutions import Flag, Method, Orbits
from groundshift.simulate.faults import CorrectionOutage, CorrectionStep
from groundshift_streams.gnss.corrections import (
    ClockCorrection,
    Corrections,
    OrbitCorrection,
    SatelliteValue,
    SignalBias,
)
from groundshift_streams.gnss.signals import signal_code
from tests.service.engine.rig import at, flagged, new_engine, run, with_corrections


def shifted(message, shift_m):
    clocks = [one._replace(c0_m=one.c0_m + shift_m(one.satellite)) for one in message.clocks]
    return replace(message, clocks=tuple(clocks))


def test_old_corrections_give_way_to_broadcast_and_come_back_without_a_step():
    outcome = run(500, faults=(CorrectionOutage(at(100), 200),))
    assert (outcome.of(end=180)["orbits"] == Orbits.SSR).all()
    assert (outcome.of(start=200, end=295)["orbits"] == Orbits.BROADCAST).all()
    assert (outcome.of(start=330)["orbits"] == Orbits.SSR).all()
    assert flagged(outcome.of(), Flag.ORBITS_CHANGED).sum() == 2
    for method in Method:
        assert outcome.largest_step_m(method) < 0.015


def test_the_report_says_why_corrections_are_not_in_use():
    report = run(300, faults=(CorrectionOutage(at(100), 1000),)).report
    assert (report.orbits, report.corrections) == ("broadcast", None)
    assert any("corrections from first are 20" in warning for warning in report.warnings)


def test_the_next_stream_stands_in_and_hands_back():
    engine, in_use = new_engine(), {}
    engine.add_correction_stream(CorrectionSetup("second"))

    def meddle(span, _):
        in_use[span.start_ns] = engine.report(0).corrections
        for message in span.corrections:
            engine.add_corrections(1, shifted(message, lambda satellite: 0.1 * (satellite % 7)))
        return replace(span, corrections=[]) if at(100) <= span.start_ns < at(300) else span

    outcome = run(400, engine, meddle, step_s=10)
    assert [in_use[at(second)] for second in (90, 250, 350)] == ["first", "second", "first"]
    assert (outcome.rows["orbits"] == Orbits.SSR).all()
    assert outcome.largest_step_m() < 0.015


def test_a_change_of_provider_is_flagged_and_moves_nothing():
    def change(message):
        if message.time_ns < at(100):
            return message
        return replace(shifted(message, lambda satellite: 0.05 * (satellite % 5)), provider=99)

    outcome = run(200, meddle=lambda span, _: with_corrections(span, change))
    assert flagged(outcome.of(), Flag.ORBITS_CHANGED).any()
    assert outcome.worst_m() < 0.025


@pytest.mark.parametrize(
    "fault",
    [
        CorrectionStep(at(60), 0.08, tuple(range(64))),
        CorrectionStep(at(60), 0.18, tuple(range(0, 320, 9)), duration_s=5),
        CorrectionStep(at(60), 0.21, tuple(range(0, 320, 9))),
    ],
    ids=["datum", "one update", "for good"],
)
def test_correction_steps_reach_neither_displacement_nor_velocity(fault):
    clean, stepped = run(180).of(), run(180, faults=(fault,)).of()
    assert np.abs(stepped["displacement_m"] - clean["displacement_m"]).max() < 0.005
    assert np.abs(stepped["velocity_m_s"] - clean["velocity_m_s"])[1:].max() < 1e-4


@pytest.mark.parametrize("kind", ["noise", "drift"])
def test_corrections_that_turn_wrong_are_set_aside(kind):
    random = np.random.default_rng(1)
    rates_m_s = random.normal(0.0, 0.004, 320)

    def change(message):
        since_s = max(message.time_ns - at(100), 0) * 1e-9
        if kind == "drift":
            return shifted(message, lambda satellite: rates_m_s[satellite] * since_s)
        return shifted(message, lambda _: random.normal(0.0, 0.5) * (since_s > 0))

    outcome = run(300, meddle=lambda span, _: with_corrections(span, change))
    assert outcome.report.orbits == "broadcast"
    assert "set aside" in " ".join(outcome.report.warnings)
    assert outcome.worst_m() < 0.15  # unchecked, the drift passes a metre
    assert outcome.worst_m(start=280) < 0.06


def test_corrections_for_ephemerides_that_nobody_has_are_reported():
    def change(message):
        return replace(message, orbits=tuple(one._replace(iod=1023) for one in message.orbits))

    report = run(20, meddle=lambda span, _: with_corrections(span, change)).report
    assert report.orbits == "broadcast"
    assert "do not fit" in " ".join(report.warnings)


@pytest.mark.parametrize(("sign", "warned"), [(1, False), (-1, True)])
def test_code_biases_of_the_wrong_sign_are_noticed(sign, warned):
    first, second = signal_code("1C"), signal_code("2W")

    def meddle(span, _):
        rows = span.batch.observations
        chosen = (rows["satellite"] < 64) & (rows["signal"] == first)
        rows["code_m"][chosen] -= rows["satellite"][chosen] % 3 - 1.0
        biases = [SignalBias(number, first, sign * (number % 3 - 1.0)) for number in range(32)]
        biases += [SignalBias(number, second, 0.0) for number in range(32)]
        return with_corrections(span, lambda message: replace(message, code_biases=tuple(biases)))

    report = run(300, meddle=meddle, step_s=10, systems="G").report
    assert ("code biases" in " ".join(report.warnings)) == warned


class TestPairing:
    @staticmethod
    def pair(*messages):
        ring, counts, pairer = (
            np.zeros((1, DEPTH), Correction.dtype),
            np.zeros(1, int),
            CorrectionPairer(),
        )
        for second, fields in messages:
            pairer.add(Corrections(at(second), 0, 5.0, at(second), 1, 0, 0, **fields), ring, counts)
        return [(int(one["iod"]), one["clock_terms"][0]) for one in ring[0, : counts[0]]]

    @staticmethod
    def orbit(iod):
        return {"orbits": (OrbitCorrection(0, iod, (0.1, 0.2, 0.3), (0.0, 0.0, 0.0)),)}

    @staticmethod
    def clock(c0_m):
        return {"clocks": (ClockCorrection(0, c0_m, 0.0, 0.0),)}

    def test_a_new_orbit_waits_for_its_own_clock(self):
        before = (0, self.orbit(0)), (0, self.clock(1.0)), (60, self.orbit(8))
        assert self.pair(*before) == [(0, 1.0)]
        assert self.pair(*before, (60, self.clock(2.0))) == [(0, 1.0), (8, 2.0)]

    def test_a_clock_that_came_first_is_paired_again(self):
        messages = (
            (0, self.orbit(7)),
            (0, self.clock(1.0)),
            (60, self.clock(2.0)),
            (60, self.orbit(8)),
        )
        assert self.pair(*messages) == [(7, 1.0), (8, 2.0)]

    def test_high_rate_clocks_add_to_the_clock_before_them_only(self):
        fast = {"high_rate_clocks": (SatelliteValue(0, 0.25),)}
        messages = (0, self.orbit(7)), (0, self.clock(1.0)), (1, fast), (5, self.clock(2.0))
        assert self.pair(*messages) == [(7, 1.0), (7, 1.25), (7, 2.0)]

    def test_invalid_markers_and_late_messages_are_no_corrections(self):
        messages = (10, self.orbit(7)), (10, self.clock(-209.7152)), (5, self.clock(1.0))
        assert self.pair(*messages) == []
