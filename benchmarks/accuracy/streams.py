"""Rows measured on RTCM recordings, as the live service receives them."""

import numpy as np

from benchmarks.accuracy.measures import (
    MINUTE_NS,
    MM_PER_M,
    Row,
    anchored_windows,
    error_after_m,
    in_cm,
    inputs_of,
    rms,
    solve,
    velocities_m_s,
    whole_run,
)
from benchmarks.honesty.added import with_motion
from groundshift.engine.solutions import SUSPECT_FLAGS
from groundshift_streams.files.tables import EAST, NORTH, STATION, TIME, UP, read_table
from groundshift_streams.gnss.timescales import SECOND_NS
from tests.support.data import DATA

_SPACING_NS = 30 * SECOND_NS


def _error_row(name, label, minutes, most, plain):
    windows = anchored_windows(whole_run(name), minutes * MINUTE_NS, _SPACING_NS)
    label = f"{label}: TPP error {minutes} min after an anchor"
    return Row(
        label, in_cm(error_after_m(windows)), "cm", most, beside=plain and f"plain TPP {plain}"
    )


def _velocity_row(name, label, most, plain):
    noise_mm_s = MM_PER_M * rms(velocities_m_s(whole_run(name).solutions))
    return Row(f"{label}: velocity", tuple(noise_mm_s), "mm/s", most, beside=f"plain {plain}")


def _largest_step_cm(rows):
    return in_cm(np.abs(np.diff(rows["displacement_m"], axis=0)).max(axis=0))


def _one_band_row(name, label):
    rows = solve(name, one_band=True).solutions
    error_cm = in_cm(rms(rows["displacement_m"]))
    return Row(f"{label}, first band alone: live series", error_cm, "cm", (5, 5, 10))


def still_stations():
    tokyo, rome = whole_run("tokyo").solutions, whole_run("rome").solutions
    fastest_mm_s = tuple(MM_PER_M * np.abs(velocities_m_s(tokyo)).max(axis=0))
    return [
        _error_row("aira", "AIRA, IGS SSR", 20, (1.3, 0.8, 2.4), "1.1/0.5/2.0"),
        _error_row("tokyo", "Tokyo, Galileo HAS", 10, (2, 2, 3.5), "1.7/1.6/3.1"),
        Row("Tokyo: largest velocity", fastest_mm_s, "mm/s", (25,)),
        Row("Tokyo: largest step between epochs", _largest_step_cm(tokyo), "cm", (4,)),
        _velocity_row("STR1", "STR1, broadcast", (1, 1.5, 3), "0.7/1.1/2.5"),
        _velocity_row("STR2", "STR2, broadcast", (2, 3, 5.5), "1.5/2.7/4.9"),
        _error_row("STR1", "STR1", 5, None, "3.5/1.9/8.2"),
        _error_row("STR2", "STR2", 5, None, "3.6/2.3/8.4"),
        _one_band_row("STR1", "STR1"),
        _one_band_row("esbc", "ESBC, all day"),
        _error_row("rome", "Rome, faulty SSR, no position", 5, None, ""),
        Row(
            "Rome: largest step between good samples",
            _largest_step_cm(rome[rome["flags"] & SUSPECT_FLAGS == 0]),
            "cm",
        ),
    ]


def _through(times_ns, values_m):
    return lambda time_ns: np.array([np.interp(time_ns, times_ns, axis) for axis in values_m.T])


def tohoku_waveform(start_ns):
    path = DATA / "quakes" / "tohoku2011" / "displacement.csv.gz"
    table = read_table(path, (TIME, STATION, EAST, NORTH, UP))
    own = np.array(table.texts("station")) == "0550"
    values_m = np.column_stack([table.numbers(axis.name)[own] for axis in (EAST, NORTH, UP)])
    times_ns = table.times_ns("time")[own]
    return _through(times_ns - times_ns[0] + start_ns, values_m - values_m[0])


def _recovered_m(moved, still):
    """Times, and what the added motion did to the series."""
    times_ns, ours, theirs = np.intersect1d(moved["time_ns"], still["time_ns"], return_indices=True)
    return times_ns, moved["displacement_m"][ours] - still["displacement_m"][theirs]


def added_motion():
    name = "tokyo"
    still, start_ns = whole_run(name), inputs_of(name).first_ns + 2 * MINUTE_NS
    end_ns = int(still.solutions["time_ns"][-1])
    waveform_m = tohoku_waveform(start_ns)
    shaken = solve(name, alter=with_motion(name, waveform_m))
    times_ns, recovered_m = _recovered_m(
        *(run.engine.anchored(run.station, start_ns, start_ns, end_ns) for run in (shaken, still))
    )
    worst_m = np.abs(recovered_m - [waveform_m(time_ns) for time_ns in times_ns]).max(axis=0)
    offset_m = _recovered_m(shaken.solutions, still.solutions)[1][-1]
    offset_kept = offset_m @ waveform_m(end_ns) / np.sum(waveform_m(end_ns) ** 2)
    ramp_ns = np.array([start_ns, start_ns + 200 * SECOND_NS])
    ramp_m = _through(ramp_ns, np.array([[0, 0, 0], [0.3, 0, 0]]))
    times_ns, recovered_m = _recovered_m(
        solve(name, alter=with_motion(name, ramp_m)).solutions, still.solutions
    )
    ramp_kept = recovered_m[np.searchsorted(times_ns, ramp_ns[1] + 5 * MINUTE_NS), 0] / 0.3
    one_band = solve(name, one_band=True, alter=with_motion(name, waveform_m)).solutions
    settled = one_band[np.searchsorted(one_band["time_ns"], start_ns + 6 * MINUTE_NS)]
    one_band_error_m = np.abs(settled["displacement_m"] - waveform_m(settled["time_ns"]))
    return [
        Row("Tohoku waveform of GEONET 0550, anchored: largest error", in_cm(worst_m), "cm", (1,)),
        Row(
            "The same, live series: share of the 5 m offset kept",
            (100 * offset_kept,),
            "%",
            least=(99,),
        ),
        Row("The same, first band alone: error after 6 min", in_cm(one_band_error_m), "cm"),
        Row(
            "30 cm over 200 s, live series: kept 5 min later", (100 * ramp_kept,), "%", least=(90,)
        ),
    ]
