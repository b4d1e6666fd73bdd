"""What the disk archive costs for each sample, on simulated noise: python -m benchmarks.archive"""

import tempfile
import time
from pathlib import Path

import numpy as np

from groundshift.engine.solutions import SOLUTION
from groundshift.store.archive import ArchiveSettings, ArchiveWriter
from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, parse_utc

STATIONS = 1300
SECONDS = 300  # between filings, for a network of this size
START_NS = parse_utc("2026-05-22T12:00:00Z")


def noise(second, random):
    rows = np.zeros(STATIONS, SOLUTION)
    rows["time_ns"], rows["anchor_ns"] = START_NS + second * SECOND_NS, START_NS
    rows["station"], rows["satellites"], rows["primary"] = range(STATIONS), 25, True
    rows["displacement_m"] = random.normal(0, 0.004, (STATIONS, 3))
    rows["velocity_m_s"] = random.normal(0, 0.002, (STATIONS, 3))
    rows["sigma_m"] = random.normal(0.005, 1e-5, (STATIONS, 3))
    return rows


def archive_cpu_s(root, batches):
    names = [f"{number:04d}" for number in range(STATIONS)]
    started_s = time.process_time()
    writer = ArchiveWriter(ArchiveSettings(root))
    for rows in batches:
        writer.add_samples(rows, names)
    writer.close(patience_s=3600)
    return time.process_time() - started_s


def main():
    random, rounds = np.random.default_rng(0), 3
    with tempfile.TemporaryDirectory() as folder:
        for first in range(0, rounds * SECONDS, SECONDS):
            batches = [noise(second, random) for second in range(first, first + SECONDS)]
            cpu_s = archive_cpu_s(Path(folder), batches)
        samples, channels = (
            sum(path.stat().st_size for path in Path(folder, part).rglob("*") if path.is_file())
            / (rounds * SECONDS * STATIONS)
            for part in ("samples", "2026")
        )
    print("| CPU | Sample files | miniSEED | Disk for a station-day |")
    print(
        f"| {cpu_s / SECONDS / STATIONS * 1e6:.0f} µs | {samples:.0f} bytes | {channels:.0f} bytes "
        f"| {(samples + channels) * DAY_S / 1e6:.1f} MB |"
    )


if __name__ == "__main__":
    main()
