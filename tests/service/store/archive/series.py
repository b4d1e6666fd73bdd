"""Made-up samples whose values follow from their time, so that any of them can be checked."""

import time

import numpy as np
import obspy

from groundshift.engine.solutions import SOLUTION, Method
from groundshift.store.archive import ArchiveSettings, ArchiveWriter, read_samples
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc

START = "2025-12-31T23:58:00Z"
START_NS = parse_utc(START)


def counts(seconds, station=0):
    return np.rint(np.asarray(seconds) * 20).astype(int) ** 2 % 100_003 + station


def rows_at(seconds, stations=1, method=Method.TPP):
    seconds, station = (grid.ravel() for grid in np.meshgrid(seconds, range(stations)))
    rows = np.zeros(len(seconds), SOLUTION)
    rows["time_ns"] = START_NS + np.rint(seconds * SECOND_NS).astype(np.int64)
    rows["anchor_ns"], rows["station"], rows["satellites"] = START_NS, station, 14
    rows["method"], rows["primary"] = method, method == Method.TPP
    rows["displacement_m"] = np.outer(counts(seconds, station), [1, -1, 2]) / 1e6
    rows["sigma_m"], rows["velocity_m_s"] = [0.004, 0.005, 0.011], [0.001, np.nan, -0.002]
    return rows


def write(root, rows, names=("A",), **settings):
    writer = ArchiveWriter(ArchiveSettings(root, **settings))
    writer.add_samples(rows, names)
    writer.close()
    return writer


def read(root, station="A", method=None, first_s=-1e6, last_s=1e6, limit=None):
    span_ns = (START_NS + round(second * SECOND_NS) for second in (first_s, last_s))
    return read_samples(root, station, method, *span_ns, limit)


def seconds_of(rows):
    return ((rows["time_ns"] - START_NS) / SECOND_NS).tolist()


def seconds_in_miniseed(root, code="A", station=0, channel="LYE"):
    """By ObsPy, with repeats if there are any. Every value is checked on the way."""
    found = []
    for path in root.glob(f"*/XX/{code}/{channel}.D/XX.{code}.00.*"):
        for trace in obspy.read(str(path), "MSEED"):
            seconds = np.round(trace.times(reftime=obspy.UTCDateTime(START)), 3)
            factor = {"E": 1, "N": -1, "Z": 2}[trace.stats.channel[-1]]
            assert trace.data.tolist() == (factor * counts(seconds, station)).tolist()
            found += seconds.tolist()
    return sorted(found)


def wait_until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
