"""The recordings through the engine, as they are or with something added."""

import functools

import numpy as np

from benchmarks.recordings import FAULTY_RECORDINGS, RECORDINGS
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.engine.solutions import SUSPECT_FLAGS, Method
from groundshift.pipeline.files.inputs import gather_inputs
from groundshift.pipeline.files.run import solve_inputs
from groundshift_streams.gnss.timescales import parse_utc

METHODS = (Method.TPP, Method.VARIOMETRIC, Method.PPP)
ALL = RECORDINGS | FAULTY_RECORDINGS
# Thresholds are chosen on the others.
HELD_OUT = (
    *("STR2", "tlse", "ccj2", "tohoku", "KMS3", "MADR", "geonet3034", "moving-base", "ROMA"),
    *("oslo", "oslo-broadcast", "oslo-no-beidou", "ublox", "ublox-broadcast", "EIJS", "WSRA"),
)


@functools.cache
def inputs_of(name):
    return gather_inputs(ALL[name].paths())


def solve(
    name, known=True, methods=METHODS, *, position_m=None, settings=None, started=None, **options
):
    recording = ALL[name]
    end = recording.still_until or recording.end
    options.setdefault("end_ns", end and parse_utc(end))
    setup = StationSetup(name, position_m or (recording.position_m if known else None))
    settings = EngineSettings(methods, **settings or {})
    return solve_inputs(inputs_of(name), settings, setup, started=started, **options)


def of_method(rows, method):
    """One band gives only the variometric series, which then stands in for each method."""
    own = rows["method"] == method
    return rows[own | ~np.isin(rows["time_ns"], rows["time_ns"][own]) & rows["primary"]]


def good(rows):
    return rows[rows["flags"] & SUSPECT_FLAGS == 0]
