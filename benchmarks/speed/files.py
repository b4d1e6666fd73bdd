"""A day of RINEX through `groundshift process` and through rnx2rtkp, as whole commands."""

import gzip
import shutil

import hatanaka

from benchmarks.speed.measuring import GROUNDSHIFT, BenchmarkError, time_command
from benchmarks.speed.peers import ppp_satellites
from tests.support.data import DATA

_FEWEST_EPOCHS = 2800  # of 2,880: the last quarter of an hour has no orbits


def _unpack(source, folder):
    """rnx2rtkp needs outside programs to unpack, so both get plain files."""
    path = folder / source.stem.replace(".crx", ".rnx")
    is_hatanaka = ".crx" in source.name
    path.write_bytes((hatanaka if is_hatanaka else gzip).decompress(source.read_bytes()))
    return path


def measure(folder, plan):
    day = DATA / "rinex" / "esbc"
    paths = [_unpack(source, folder) for source in sorted(day.glob("*.gz"))]
    paths.sort(key=lambda path: not path.name.endswith("MO.rnx"))
    antennas = _unpack(DATA / "models" / "igs14_1958.atx.gz", folder)
    shutil.copy(day / "rtklib.conf", folder)

    theirs = ("rnx2rtkp", "-k", "rtklib.conf", "-o", "day.pos", *paths)
    results = {"rnx2rtkp": time_command(theirs, folder, plan.repeats)}
    solved = [len(ppp_satellites(folder / "day.pos"))]
    for method in ("ppp", "tpp"):
        options = ("--method", method, "--systems", "GE", "-o", "day.csv")  # as in rtklib.conf
        ours = (*GROUNDSHIFT, "process", *paths, antennas, *options)
        time_command(ours, folder, 1)  # fills the cache of kernels
        results[method] = time_command(ours, folder, plan.repeats)
        solved.append(len((folder / "day.csv").read_text().splitlines()))
    if min(solved) < _FEWEST_EPOCHS:
        raise BenchmarkError(f"the commands solved only {solved} epochs")
    return results
