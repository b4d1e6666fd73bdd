import os
import shutil
from datetime import date
from pathlib import Path
from unittest import mock

import numpy as np
import obspy
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from obspy.clients.filesystem.sds import Client

from groundshift.engine.solutions import Flag, Method
from groundshift.store.archive import ArchiveSettings, ArchiveWriter, blocks
from groundshift.store.archive.retention import Retention
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.seismic.miniseed import SeedNaming
from tests.service.store.archive.series import (
    START,
    START_NS,
    counts,
    read,
    rows_at,
    seconds_in_miniseed,
    seconds_of,
    write,
)

DAY_S = 86_400


def assert_same(rows, expected):
    for name in set(expected.dtype.names) - {"station"}:
        np.testing.assert_array_equal(rows[name], expected[name], err_msg=name)


def test_obspys_sds_client_reads_across_midnight_and_the_year(tmp_path):
    write(tmp_path, rows_at(range(300), 2), ["0550", "AIRA00JPN0"], naming=SeedNaming("JP"))
    start = obspy.UTCDateTime(START)
    stream = Client(str(tmp_path)).get_waveforms("JP", "AIRA", "00", "LY?", start, start + 999)
    traces = {trace.stats.channel: trace for trace in stream}
    assert len(stream) == len(traces) == 6
    assert traces["LYN"].stats.starttime == start
    assert traces["LYN"].data.tolist() == (-counts(range(300), 1)).tolist()
    assert traces["LY3"].data.tolist() == [11_000] * 300
    (second_day,) = obspy.read(str(tmp_path / "2026/JP/0550/LYZ.D/JP.0550.00.LYZ.D.2026.001"))
    assert second_day.stats.starttime == obspy.UTCDateTime(2026, 1, 1)


def test_ranges_come_back_whole_by_method_and_suspect_samples_are_gaps_in_miniseed(tmp_path):
    tpp, ppp = rows_at(range(300)), rows_at(range(0, 300, 2), method=Method.PPP)
    tpp["flags"][[5, 299]], tpp["flags"][6] = Flag.POOR_FIT, Flag.HELD
    write(tmp_path, np.concatenate([tpp, ppp]))
    assert_same(read(tmp_path), tpp)
    assert_same(read(tmp_path, method=Method.PPP, first_s=100, last_s=200), ppp[50:101])
    assert_same(read(tmp_path, first_s=100, limit=50), tpp[100:150])
    assert len(read(tmp_path, "B")) == len(read(tmp_path, method=Method.VARIOMETRIC)) == 0
    assert seconds_in_miniseed(tmp_path) == [second for second in range(299) if second != 5]


def test_frequent_small_writes_take_no_more_room_than_one(tmp_path):
    for first in range(120, 520, 10):
        write(tmp_path / "often", rows_at(range(first, first + 10)))
    write(tmp_path / "once", rows_at(range(120, 520)))
    name = "2026/XX/A/LYE.D/XX.A.00.LYE.D.2026.001"
    assert (tmp_path / "often" / name).stat().st_size == (tmp_path / "once" / name).stat().st_size
    assert seconds_in_miniseed(tmp_path / "often") == list(range(120, 520))


def test_repeats_and_late_samples_are_kept_once_and_in_order(tmp_path):
    for span in [(200, 250), (300, 350), (340, 360), (240, 310), (130, 205), (360, 370)]:
        write(tmp_path, rows_at(range(*span)))
    assert seconds_of(read(tmp_path)) == seconds_in_miniseed(tmp_path) == list(range(130, 370))


@settings(max_examples=25, phases=[Phase.generate])
@given(
    st.sampled_from([0.05, 0.15, 1, 30, 1234.55]),
    st.lists(st.lists(st.integers(0, 60), min_size=1, max_size=20), min_size=1, max_size=4),
)
def test_any_batches_at_any_rate_are_kept_once_at_their_times(tmp_path_factory, step_s, batches):
    root, kept = tmp_path_factory.mktemp("archive"), set()
    for batch in [[0, 61], *batches]:
        seconds = [round(120 + step * step_s, 2) for step in batch]
        assert write(root, rows_at(seconds)).problem is None
        kept.update(seconds)
    assert seconds_of(read(root)) == seconds_in_miniseed(root, channel="?YE") == sorted(kept)


def test_the_channel_follows_the_rate(tmp_path):
    for second in (150, 180, 240, 270):
        write(tmp_path, rows_at([second]))
    assert seconds_in_miniseed(tmp_path, channel="UYE") == [150, 180, 240, 270]
    assert not list(tmp_path.glob("*/XX/A/L*/*"))
    fast = (np.arange(6000, 9000) / 20).tolist()
    write(tmp_path, rows_at(fast))
    assert seconds_in_miniseed(tmp_path, channel="?YE") == [150, 180, 240, 270, *fast]
    assert seconds_in_miniseed(tmp_path, channel="BYE")[-3000:] == fast


def test_a_renamed_station_keeps_the_morning_of_its_code(tmp_path):
    write(tmp_path, rows_at(range(200, 300)), ["AIRA"])
    write(tmp_path, rows_at(range(300, 400)), ["AIRA00JPN0"])
    assert seconds_in_miniseed(tmp_path, "AIRA") == list(range(200, 400))


def test_names_stay_inside_the_archive(tmp_path):
    root, names = tmp_path / "a" / "b", ["../../x", "..", "<img src=x>", "é" * 200]
    writer = ArchiveWriter(ArchiveSettings(root))
    writer.add_samples(rows_at(range(5), 4), names)
    for name in names:
        writer.add_raw(name, START_NS, b"x")
    writer.close()
    assert all(root in path.parents for path in tmp_path.rglob("*") if path.is_file())
    assert [len(read(root, name)) for name in names] == [5] * 4
    assert len(list(root.glob("raw/*/*/*.rtcm3"))) == 4


def test_raw_streams_go_unchanged_into_utc_hours(tmp_path):
    writer = ArchiveWriter(ArchiveSettings(tmp_path), raw_only=True)
    for second in (118, 119, 120):
        writer.add_raw("A", START_NS + second * SECOND_NS, bytes([second]))
    writer.close()
    assert {
        str(path.relative_to(tmp_path)): path.read_bytes() for path in tmp_path.rglob("*.rtcm3")
    } == {
        "raw/2025.365/A/A_2025-12-31T23.rtcm3": bytes([118, 119]),
        "raw/2026.001/A/A_2026-01-01T00.rtcm3": bytes([120]),
    }


def fill_days(root, days):
    writer = ArchiveWriter(ArchiveSettings(root))
    for day in days:
        writer.add_samples(rows_at(range(day * DAY_S, day * DAY_S + 60)), ["A"])
        writer.add_raw("A", START_NS + day * DAY_S * SECOND_NS, bytes(100_000))
    writer.close()


def days_left(root):
    samples = {int(second // DAY_S) for second in seconds_of(read(root))}
    assert samples == {int(second // DAY_S) for second in seconds_in_miniseed(root)}
    return sorted(samples), len(list(root.glob("raw/*")))


def test_retention_by_age_counts_from_the_data_not_the_clock(tmp_path):
    fill_days(tmp_path, range(6))
    write(tmp_path, rows_at([5 * DAY_S + 60]), keep_days=3, raw_keep_days=1)
    assert days_left(tmp_path) == ([2, 3, 4, 5], 2)
    assert not (tmp_path / "2025").exists()


def test_retention_by_size_takes_the_oldest_and_spares_today(tmp_path):
    fill_days(tmp_path, range(4))
    assert write(tmp_path, rows_at([3 * DAY_S + 60]), max_bytes=250_000).problem is None
    assert days_left(tmp_path) == ([1, 2, 3], 2)
    assert "size limit" in write(tmp_path, rows_at([3 * DAY_S + 61]), max_bytes=10).problem
    assert days_left(tmp_path) == ([3], 1)


def test_retention_lists_a_channels_folder_as_often_for_many_days_as_for_one(tmp_path):
    fill_days(tmp_path, range(1, 9))
    retention = Retention(ArchiveSettings(tmp_path, keep_days=4, max_bytes=10**9))
    with mock.patch.object(os, "scandir", wraps=os.scandir) as scandir:
        list(retention.apply(date(2026, 1, 8)))
    listed = [call.args[0] for call in scandir.call_args_list]
    assert listed.count(tmp_path / "2026/XX/A/LYE.D") == 2  # to remove, and to measure
    assert days_left(tmp_path) == ([4, 5, 6, 7, 8], 5)


def test_the_kept_sample_of_format_1_opens_and_carries_on(tmp_path):
    root = shutil.copytree(Path(__file__).parent / "format1", tmp_path / "archive")
    assert list(root.glob("journal/*.journal"))
    assert_same(read(root), rows_at(range(120, 140)))
    write(root, rows_at(range(140, 150)))
    assert seconds_in_miniseed(root) == list(range(120, 150))


def test_a_later_format_is_refused_and_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(blocks, "VERSION", 2)
        write(tmp_path, rows_at(range(10)))
    before = (tmp_path / "samples/2025.365/A.tpp").read_bytes()
    assert "format 2; upgrade" in write(tmp_path, rows_at(range(10, 20))).problem
    with pytest.raises(InputError, match="format 2; upgrade"):
        read(tmp_path)
    assert (tmp_path / "samples/2025.365/A.tpp").read_bytes() == before
