"""Rows measured on RINEX files."""

import functools
import gzip

import numpy as np

from benchmarks.accuracy.measures import (
    ESBC_START_NS,
    HOUR_NS,
    MINUTE_NS,
    MM_PER_M,
    Row,
    anchored_windows,
    changes_m,
    error_after_m,
    in_cm,
    inputs_of,
    local_m,
    position_of,
    rms,
    solve,
    triple,
    velocities_m_s,
    whole_run,
    within_two_sigma_percent,
)
from groundshift.engine.solutions import Flag, Method
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar, parse_utc
from tests.support.data import DATA

WINDOW_NS = 20 * MINUTE_NS
CONVERGED_NS = ESBC_START_NS + 2 * HOUR_NS
RESTARTS_NS = range(ESBC_START_NS, ESBC_START_NS + 24 * HOUR_NS, 2 * HOUR_NS)

_SPACING_NS = 5 * MINUTE_NS
_TOHOKU_ORIGIN_NS = parse_utc("2011-03-11T05:46:24Z")
_TOHOKU_OFFSET_CM = np.array([129, -10, -40])


@functools.cache
def _esbc_windows(method=Method.TPP):
    return list(anchored_windows(whole_run("esbc"), WINDOW_NS, _SPACING_NS, method))


def _converged_ppp():
    """Started without the position."""
    rows = whole_run("esbc", Method.PPP, known=False).solutions
    return rows[rows["time_ns"] >= CONVERGED_NS]


def tpp_all_day():
    error_cm = in_cm(error_after_m(_esbc_windows()))
    label = "ESBC: TPP error 20 min after an anchor"
    return Row(label, error_cm, "cm", (1.0, 1.2, 2.2), beside="plain TPP 1.3/1.6/2.7")


def _change_row(label, rows):
    change_m = rms(changes_m(rows["time_ns"], rows["displacement_m"], WINDOW_NS))
    return Row(label, in_cm(change_m), "cm", (0.8, 1.0, 2.0))


def ppp_change():
    return _change_row("ESBC: PPP change over 20 min, after 2 h", _converged_ppp())


def ppp_change_with_position():
    rows = whole_run("esbc", Method.PPP).solutions
    return _change_row("ESBC: the same all day, started with the position", rows)


def ppp_position():
    error_m = rms(local_m(_converged_ppp()["position_m"], position_of("esbc")))
    label = "ESBC: PPP against the known position after 2 h, started without it"
    return Row(label, in_cm(error_m), "cm", (1.2, 1.3, 3.0))


def ppp_first_minutes():
    runs = [solve("esbc", Method.PPP, start_ns=t, end_ns=t + WINDOW_NS) for t in RESTARTS_NS]
    error_m = rms(np.concatenate([run.solutions["displacement_m"] for run in runs]))
    label = "ESBC: first 20 min of PPP, started with the position every 2 h"
    return Row(label, in_cm(error_m), "cm", (1.5, 1.8, 3.0))


def _against_ppp(method, label):
    ppp = _converged_ppp()
    position_m = dict(
        zip(ppp["time_ns"], local_m(ppp["position_m"], position_of("esbc")), strict=True)
    )
    differences_m = [
        rows["displacement_m"][-1] - position_m[rows["time_ns"][-1]] + position_m[anchor_ns]
        for rows in _esbc_windows(method)
        if (anchor_ns := rows["time_ns"][0]) in position_m
    ]
    label = f"ESBC: {label} against converged PPP at 20 min"
    return Row(label, in_cm(rms(differences_m)), "cm", (3, 3, 5), beside="the paper: 3/3/5 at most")


def tpp_against_ppp():
    return _against_ppp(Method.TPP, "TPP")


def variometric_against_ppp():
    return _against_ppp(Method.VARIOMETRIC, "refined variometric")


def _fixed_ccj2():
    rows = whole_run("ccj2", Method.PPP, known=False).solutions
    return rows, rows["flags"] & Flag.AMBIGUITIES_FIXED != 0


def ambiguities_fixed():
    _, fixed = _fixed_ccj2()
    label = "CCJ2, started without the position: epochs of the hour with fixed ambiguities"
    return Row(label, (100 * fixed.mean(),), "%")


def against_pride():
    text = gzip.decompress((DATA / "rinex/ccj2/pride_fixed_solution.txt.gz").read_bytes()).decode()
    table = np.loadtxt(text.split("END OF HEADER")[1].splitlines(), comments="*", usecols=range(5))
    times_ns = from_gps_calendar(2021, 7, 29) + table[:, 1].astype(np.int64) * SECOND_NS
    rows, fixed = _fixed_ccj2()
    _, ours, theirs = np.intersect1d(rows["time_ns"][fixed], times_ns, return_indices=True)
    apart_m = local_m(rows["position_m"][fixed][ours], position_of("ccj2"))
    apart_m -= local_m(table[theirs, 2:], position_of("ccj2"))
    label = "CCJ2: those epochs against PRIDE PPP-AR's fixed solution"
    pride_cm = in_cm(rms(local_m(table[:, 2:], position_of("ccj2"))))
    beside = f"PRIDE against the known position {triple(pride_cm)}"
    return Row(label, in_cm(rms(apart_m)), "cm", (1.5, 1.5, 4), beside=beside)


def fixed_against_position():
    rows, fixed = _fixed_ccj2()
    error_m = rms(local_m(rows["position_m"][fixed], position_of("ccj2")))
    return Row("CCJ2: those epochs against the known position", in_cm(error_m), "cm", (1.5, 1.5, 4))


def fixed_with_position():
    rows = whole_run("ccj2", Method.PPP).solutions
    fixed = rows["flags"] & Flag.AMBIGUITIES_FIXED != 0
    label = "CCJ2, started with the position: error where fixed"
    beside = f"fixed at {100 * fixed.mean():.0f} % of epochs"
    return Row(label, in_cm(rms(rows["displacement_m"][fixed])), "cm", beside=beside)


def tohoku_offset():
    end_ns = _TOHOKU_ORIGIN_NS + 9 * MINUTE_NS
    rows = solve("tohoku", anchor_ns=_TOHOKU_ORIGIN_NS, end_ns=end_ns).solutions
    settled = rows[rows["time_ns"] >= _TOHOKU_ORIGIN_NS + 4 * MINUTE_NS]
    return Row(
        "GEONET 0214, broadcast: the real Mw 9 offset, 4 to 9 min after the origin",
        in_cm(settled["displacement_m"].mean(axis=0)),
        "cm",
        most=tuple(_TOHOKU_OFFSET_CM + np.array([10, 10, 30])),
        least=tuple(_TOHOKU_OFFSET_CM - np.array([10, 10, 30])),
        beside="a 336 km baseline 129/-10/-40",
    )


def rinex_against_rtcm():
    # The recording's first epoch comes before its ephemerides, so both start at the second.
    second_ns = inputs_of("aira").first_ns + 30 * SECOND_NS
    rinex, rtcm = (
        solve(name, start_ns=second_ns, anchor_every_ns=HOUR_NS).solutions
        for name in ("aira-rinex", "aira")
    )
    assert np.array_equal(rinex["time_ns"], rtcm["time_ns"])
    apart_mm = MM_PER_M * np.abs(rinex["displacement_m"] - rtcm["displacement_m"])
    beside = f"largest {triple(apart_mm.max(axis=0))}; the formats round phases differently"
    return Row("AIRA: RINEX against RTCM", tuple(rms(apart_mm)), "mm", (1,), beside=beside)


def tlse_error():
    windows = anchored_windows(whole_run("tlse"), 5 * MINUTE_NS, 30 * SECOND_NS)
    label = "TLSE, broadcast: TPP error 5 min after an anchor"
    return Row(label, in_cm(error_after_m(windows)), "cm", beside="plain TPP 3.2/2.5/2.1")


def tlse_velocity():
    noise_mm_s = MM_PER_M * rms(velocities_m_s(whole_run("tlse").solutions))
    return Row("TLSE: velocity", tuple(noise_mm_s), "mm/s", beside="plain 1.9/2.2/4.5")


def _sigma_row(label, errors_m, sigmas_m):
    by_axis = within_two_sigma_percent(errors_m, sigmas_m)
    beside = "east/north/up " + "/".join(f"{percent:.0f}" for percent in by_axis)
    return Row(label, (float(np.mean(by_axis)),), "%", (99,), (90,), beside)


def anchored_sigmas(name):
    length_ns = SIGMA_WINDOWS_MIN[name] * MINUTE_NS
    spacing_ns = _SPACING_NS if name == "esbc" else 30 * SECOND_NS
    windows = anchored_windows(whole_run(name), length_ns, spacing_ns)
    rows = np.concatenate([window[1:] for window in windows])
    label = f"{name.upper()}: TPP up to {SIGMA_WINDOWS_MIN[name]} min after an anchor"
    return _sigma_row(label, rows["displacement_m"], rows["sigma_m"])


def live_sigmas(name, method=Method.TPP):
    rows = (whole_run(name) if method is Method.TPP else whole_run(name, method)).solutions[1:]
    label = f"{name.upper()}: live {method.name}"
    return _sigma_row(label, rows["displacement_m"], rows["sigma_m"])


SIGMA_WINDOWS_MIN = {
    "esbc": 20,
    "ccj2": 20,
    "aira": 20,
    "tokyo": 10,
    "tlse": 5,
    "STR1": 5,
    "STR2": 5,
}

TARGET_ROWS = (
    tpp_all_day,
    ppp_change,
    ppp_change_with_position,
    ppp_position,
    ppp_first_minutes,
    tpp_against_ppp,
    variometric_against_ppp,
    tohoku_offset,
    rinex_against_rtcm,
)
FIXING_ROWS = (ambiguities_fixed, against_pride, fixed_against_position, fixed_with_position)
OTHER_ROWS = (tlse_error, tlse_velocity)
SIGMA_ROWS = {
    **{name: functools.partial(anchored_sigmas, name) for name in SIGMA_WINDOWS_MIN},
    "live TPP": functools.partial(live_sigmas, "esbc"),
    "live PPP": functools.partial(live_sigmas, "esbc", Method.PPP),
}
