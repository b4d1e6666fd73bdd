"""RTKLIB's kinematic PPP on the ESBC day, measured as ours is."""

import gzip
import re
import shutil
import subprocess
from datetime import UTC, datetime, timedelta

import hatanaka
import numpy as np

from benchmarks.accuracy import archive
from benchmarks.accuracy.measures import (
    ESBC_END_NS,
    changes_m,
    files_of,
    in_cm,
    local_m,
    position_of,
    rms,
    triple,
)
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from tests.support.data import DATA


def _unpacked(source, folder):
    """rnx2rtkp needs outside programs to unpack, so it gets plain files."""
    path = folder / source.stem.replace(".crx", ".rnx")
    path.write_bytes((hatanaka if ".crx" in source.name else gzip).decompress(source.read_bytes()))
    return path


def _calendar(time_ns):
    moment = datetime(1980, 1, 6, tzinfo=UTC) + timedelta(seconds=time_ns // SECOND_NS)
    return f"{moment:%Y/%m/%d}", f"{moment:%H:%M:%S}"


def _errors_m(folder, paths, start_ns, end_ns):
    span = ("-ts", *_calendar(start_ns), "-te", *_calendar(end_ns))
    command = ("rnx2rtkp", "-k", "rtklib.conf", "-o", "ppp.pos", *span, *paths)
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    lines = (folder / "ppp.pos").read_text().splitlines()
    rows = [re.split(r"[ /:]+", line) for line in lines if not line.startswith("%")]
    times_ns = [from_gps_calendar(*map(int, row[:5]), float(row[5])) for row in rows]
    positions_m = np.array([row[6:9] for row in rows], float)
    return np.array(times_ns), local_m(positions_m, position_of("esbc"))


def comparisons(folder):
    """What to print beside each row, by the function that measures ours."""
    paths = [_unpacked(source, folder) for source in files_of("esbc")]
    paths = sorted((p for p in paths if p.suffix != ".atx"), key=lambda p: "_MO" not in p.name)
    shutil.copy(DATA / "rinex" / "esbc" / "rtklib.conf", folder)
    times_ns, errors_m = _errors_m(folder, paths, archive.RESTARTS_NS[0], ESBC_END_NS)
    converged = times_ns >= archive.CONVERGED_NS
    change_m = rms(changes_m(times_ns[converged], errors_m[converged], archive.WINDOW_NS))
    cold_m = [_errors_m(folder, paths, t, t + archive.WINDOW_NS)[1] for t in archive.RESTARTS_NS]
    return {
        archive.ppp_change: f"RTKLIB {triple(in_cm(change_m))}",
        archive.ppp_position: f"RTKLIB {triple(in_cm(rms(errors_m[converged])))}",
        archive.ppp_first_minutes: f"RTKLIB, cold, {triple(in_cm(rms(np.vstack(cold_m))), 0)}",
    }
