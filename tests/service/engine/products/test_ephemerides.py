from dataclasses import replace

import pytest

from groundshift.engine.products.ephemerides import EphemerisStore, choose_ephemeris
from groundshift.simulate.scenario import NOISE_FREE
from groundshift.simulate.simulation import Simulation
from groundshift_streams.gnss.ephemerides import Navigation
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GPS, SYSTEM_SIZE
from groundshift_streams.gnss.timescales import SECOND_NS, WEEK_S
from tests.service.engine.rig import run, scenario


@pytest.fixture(scope="module")
def sets():
    ephemerides = Simulation(scenario()).advance(1).ephemerides
    return {one.satellite // SYSTEM_SIZE: one for one in ephemerides}


def stored(*heard):
    store = EphemerisStore()
    for ephemeris, origin in heard:
        store.add(ephemeris, origin, trusted=origin == "dedicated")
    return store


def chosen(store, ephemeris, after_s=60, ssr_iod=-1):
    """The place of a set is the order in which it was first heard."""
    satellite, time_ns = ephemeris.satellite, ephemeris.toe_ns + after_s * SECOND_NS
    return choose_ephemeris(store.terms[satellite], store.counts[satellite], time_ns, ssr_iod)


def wrong(ephemeris, **changes):
    return replace(ephemeris, mean_anomaly_rad=ephemeris.mean_anomaly_rad + 1e-4, **changes)


@pytest.mark.parametrize("changes", [{}, {"iod": 201}], ids=["same IOD", "new IOD"])
def test_one_stations_wrong_set_does_not_displace_a_right_one(sets, changes):
    store = stored((sets[GPS], "A"), (wrong(sets[GPS], **changes), "B"))
    assert chosen(store, sets[GPS]) == 0
    assert chosen(store, sets[GPS], ssr_iod=201) == -1
    assert "from B contradicts" in store.complaints["B"]


@pytest.mark.parametrize("witnesses", [["B", "C"], ["dedicated"]])
def test_a_wrong_set_that_came_first_is_outvoted(sets, witnesses):
    store = stored((wrong(sets[GPS]), "A"), *((sets[GPS], name) for name in witnesses))
    assert chosen(store, sets[GPS]) == 1


def test_what_is_no_orbit_is_refused(sets):
    store = stored((replace(sets[GPS], sqrt_a_sqrt_m=0.0), "A"))
    assert chosen(store, sets[GPS]) == -1
    assert "is no orbit" in store.complaints["A"]


def test_stale_and_unhealthy_sets_are_not_used(sets):
    gps = sets[GPS]
    assert chosen(stored((gps, "A")), gps, after_s=3 * 3600) == -1
    assert chosen(stored((gps, "A"), (replace(gps, healthy=False), "A")), gps) == -1


def test_expired_sets_make_room_and_a_stale_one_displaces_nothing(sets):
    def after(hours):
        return replace(sets[GPS], toe_ns=sets[GPS].toe_ns + hours * 3600 * SECOND_NS)

    store = stored(*((after(hours), "A") for hours in range(0, 1000, 5)), (after(-5), "B"))
    assert store.counts[sets[GPS].satellite] <= 3
    assert chosen(store, after(995)) >= 0


def test_an_upload_with_an_earlier_toe_wins_and_corrections_still_find_the_old(sets):
    old = replace(sets[GPS], iod=0)
    rate_rad_s = (3.986005e14) ** 0.5 / old.sqrt_a_sqrt_m**3 + old.mean_motion_offset_rad_s
    new = replace(
        old,
        iod=77,
        toe_ns=old.toe_ns - 16 * SECOND_NS,
        mean_anomaly_rad=old.mean_anomaly_rad - 16 * rate_rad_s,
    )
    store = stored((old, "A"), (new, "A"))
    assert chosen(store, old) == 1
    assert chosen(store, old, ssr_iod=0) == 0


def test_galileo_waits_for_its_toe_and_corrections_refer_to_inav(sets):
    inav = replace(sets[GALILEO], navigation=Navigation.INAV)
    fnav = replace(inav, navigation=Navigation.FNAV, clock_s=inav.clock_s + 2e-9)
    assert chosen(stored((inav, "A")), inav, after_s=-1) == -1
    assert chosen(stored((fnav, "A")), inav) == 0
    assert chosen(stored((fnav, "A")), inav, ssr_iod=inav.iod) == -1
    assert chosen(stored((fnav, "A"), (inav, "A")), inav) == 1


def test_beidou_corrections_refer_to_the_clock_epoch_not_the_aode(sets):
    toc_s = (sets[BEIDOU].toc_ns // SECOND_NS - 14) % WEEK_S
    beidou, iod = replace(sets[BEIDOU], iod=1), toc_s // 720 % 240
    assert chosen(stored((beidou, "A")), beidou, ssr_iod=iod) == 0
    assert chosen(stored((beidou, "A")), beidou, ssr_iod=iod + 1) == -1


@pytest.mark.parametrize("correction_interval_s", [0, 5], ids=["broadcast", "ssr"])
def test_two_hours_of_ephemeris_changes_leave_no_step(correction_interval_s):
    outcome = run(7300, step_s=600, errors=NOISE_FREE, correction_interval_s=correction_interval_s)
    assert outcome.largest_step_m() < 0.002
    assert outcome.report.counts["outliers"] == 0


def test_the_reason_counts_the_satellites_that_have_ephemerides():
    def meddle(span, _):
        seen = set(span.batch.observations["satellite"][:6].tolist())
        return replace(span, ephemerides=[one for one in span.ephemerides if one.satellite in seen])

    outcome = run(5, meddle=meddle)
    assert len(outcome.rows) == 0
    assert outcome.report.reason == "3 satellites have ephemerides, 5 needed"


def later(ephemeris, seconds, **changes):
    return replace(ephemeris, toe_ns=ephemeris.toe_ns + seconds * SECOND_NS, **changes)


def test_a_newer_unhealthy_set_overrules_older_ones_until_a_healthy_one_follows(sets):
    gps = sets[GPS]
    bad = later(gps, 7200, iod=201, healthy=False)
    for heard in ((gps, bad), (bad, gps), (gps, replace(bad, healthy=True), bad)):
        store = stored(*((one, "dedicated") for one in heard))
        assert chosen(store, gps, after_s=-400) >= 0
        assert chosen(store, gps) == chosen(store, gps, ssr_iod=gps.iod) == -1
    store = stored((bad, "A"), (later(gps, 14400, iod=202), "A"))
    assert [chosen(store, bad, after_s) for after_s in (60, 3700)] == [-1, 1]


def test_an_unhealthy_upload_wins_in_a_files_order_too(sets):
    upload = later(sets[GPS], -16, iod=77, healthy=False)
    assert chosen(stored((upload, "A"), (sets[GPS], "A")), sets[GPS]) == -1
