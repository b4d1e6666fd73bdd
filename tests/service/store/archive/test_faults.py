import errno
import itertools
import multiprocessing
import os
import random
import time

import pytest

from groundshift.store.archive import ArchiveSettings, ArchiveWriter, journal
from groundshift.store.archive import writer as writer_module
from groundshift_streams.seismic.miniseed import read_miniseed
from tests.service.store.archive.series import (
    START_NS,
    read,
    rows_at,
    seconds_in_miniseed,
    seconds_of,
    wait_until,
    write,
)

HURRIED = {
    "JOURNAL_EVERY_S": 0.004,
    "FILE_EVERY_S": (0.0, 0.0),
    "_RAW_EVERY_S": 0.01,
}


@pytest.fixture
def hurried(monkeypatch):
    for name, value in HURRIED.items():
        monkeypatch.setattr(writer_module, name, value)


def write_until_killed(root, first, safe):
    """`safe` counts the seconds that the journal has taken."""
    vars(writer_module).update(HURRIED)
    append = journal.Journal.append

    def counted(self, entry):
        append(self, entry)
        safe.value = (int(entry.packed["time_ns"].max()) - START_NS) // 10**9 + 1

    journal.Journal.append = counted
    writer = ArchiveWriter(ArchiveSettings(root))
    for second in itertools.islice(itertools.count(first), 60_000):
        writer.add_samples(rows_at([second], 2), ["A", "B"])
        time.sleep(0.002)


def test_fifty_kills_at_random_moments_leave_it_whole(tmp_path):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    chance, kept = random.Random(1), 0
    for _ in range(50):
        safe = context.RawValue("q", kept)
        process = context.Process(target=write_until_killed, args=(tmp_path, kept, safe))
        process.start()
        wait_until(lambda safe=safe, kept=kept: safe.value > kept)
        time.sleep(chance.uniform(0, 0.08))
        process.kill()
        process.join()
        for path in tmp_path.glob("20*/*/*/*/XX.*"):
            assert read_miniseed(path)
        seconds = seconds_of(read(tmp_path))
        kept = len(seconds)
        assert seconds == seconds_of(read(tmp_path, "B")) == list(range(kept))
        assert kept >= safe.value
    assert seconds_in_miniseed(tmp_path)  # the kills fell among writes to day files too
    write(tmp_path, rows_at([kept], 2), ["A", "B"])
    for station, channel in itertools.product((0, 1), ("LYE", "LYN", "LYZ")):
        assert seconds_in_miniseed(tmp_path, "AB"[station], station, channel) == [*range(kept + 1)]
    assert not journal.segments(tmp_path)


@pytest.mark.parametrize(
    "name", ["samples/2026.001/A.tpp", "2026/XX/A/LYN.D/XX.A.00.LYN.D.2026.001"]
)
@pytest.mark.parametrize("tail", [b"", bytes(700)], ids=["cut", "zeros"])
def test_the_tail_that_a_power_cut_leaves_is_mended(tmp_path, name, tail):
    write(tmp_path, rows_at(range(120, 900)))
    write(tmp_path, rows_at(range(900, 910)))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-20] + tail)
    assert seconds_of(read(tmp_path))[:780] == list(range(120, 900))
    write(tmp_path, rows_at(range(900, 920)))  # the journal outlives an unfinished write
    assert seconds_of(read(tmp_path)) == list(range(120, 920))
    assert seconds_in_miniseed(tmp_path, channel="LYN") == list(range(120, 920))


class Disk:
    """Stands in for `os.pwrite`. Takes part of the write that fills it, as a real disk does."""

    def __init__(self, monkeypatch):
        self.free_bytes = 1 << 40
        self._write = os.pwrite
        monkeypatch.setattr(os, "pwrite", self)

    def __call__(self, descriptor, data, offset):
        if not self.free_bytes:
            raise OSError(errno.ENOSPC, "No space left on device")
        written = self._write(descriptor, data[: self.free_bytes], offset)
        self.free_bytes -= written
        return written


@pytest.mark.parametrize("free_bytes", [0, 3000, 33_000, 35_000])
def test_a_full_disk_is_reported_and_loses_nothing(tmp_path, monkeypatch, hurried, free_bytes):
    write(tmp_path, rows_at(range(120, 200)))
    disk = Disk(monkeypatch)
    disk.free_bytes = free_bytes
    writer = ArchiveWriter(ArchiveSettings(tmp_path))
    writer.add_samples(rows_at(range(200, 700)), ["A"])
    wait_until(lambda: writer.problem)
    assert writer.problem == "the archive cannot be written: the disk is full"
    writer.add_raw("A", START_NS, b"kept")
    assert seconds_of(read(tmp_path))[:80] == list(range(120, 200))
    disk.free_bytes = 1 << 40
    wait_until(lambda: not writer.problem)
    writer.close()
    assert seconds_in_miniseed(tmp_path) == seconds_of(read(tmp_path)) == list(range(120, 700))
    assert [path.read_bytes() for path in tmp_path.rglob("*.rtcm3")] == [b"kept"]
    assert writer.dropped_samples == 0


def test_past_its_bound_the_oldest_is_dropped_and_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(writer_module, "MAX_WAITING_SAMPLES", 30)
    disk = Disk(monkeypatch)
    disk.free_bytes = 0
    writer = ArchiveWriter(ArchiveSettings(tmp_path))
    for second in range(100):
        writer.add_samples(rows_at([second]), ["A"])
    wait_until(lambda: writer.problem)
    writer.add_samples(rows_at([100]), ["A"])
    disk.free_bytes = 1 << 40
    writer.close()
    assert (writer.dropped_samples, seconds_of(read(tmp_path))) == (71, list(range(71, 101)))


def test_one_stations_broken_files_harm_no_other_and_lose_nothing(tmp_path):
    obstacle = tmp_path / "2025/XX/A"
    obstacle.parent.mkdir(parents=True)
    obstacle.touch()
    assert "2025/XX/A" in write(tmp_path, rows_at(range(50), 2), ["A", "B"]).problem
    assert seconds_in_miniseed(tmp_path, "B", 1) == seconds_of(read(tmp_path)) == list(range(50))
    obstacle.unlink()
    assert write(tmp_path, rows_at([50])).problem is None
    assert seconds_in_miniseed(tmp_path) == list(range(51))


def test_writers_share_an_archive_as_a_station_moves_between_them(tmp_path, hurried):
    writers = [ArchiveWriter(ArchiveSettings(tmp_path)) for _ in range(3)]
    for turn in range(30):
        writers[turn % 3].add_samples(rows_at(range(turn * 10, turn * 10 + 12)), ["A"])
        time.sleep(0.003)
    wait_until(lambda: len(read(tmp_path)) == 302 and not journal.segments(tmp_path))
    for writer in writers:
        writer.close()
    assert seconds_in_miniseed(tmp_path) == list(range(302))
