import io

import numpy as np
import obspy
import pytest

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS, parse_utc
from groundshift_streams.seismic.miniseed import (
    SeedId,
    SeedNaming,
    is_miniseed,
    pack_channel,
    pack_displacements,
    read_miniseed,
)

START_NS = parse_utc("2011-03-11T05:46:24Z")
CHANNEL = SeedId("XX", "0550", "00", "LYE")


def by_obspy(times_ns, values_m):
    records = pack_channel(CHANNEL, np.array(times_ns), np.array(values_m, float), SECOND_NS)
    traces = obspy.read(io.BytesIO(b"".join(records)))
    return [(trace.stats.starttime.isoformat(), trace.data.tolist()) for trace in traces]


@pytest.mark.parametrize(("interval_s", "band"), [(0.05, "B"), (0.2, "M"), (1, "L"), (30, "U")])
def test_obspy_reads_micrometres_in_utc(interval_s, band):
    times_ns = START_NS + np.arange(2000) * round(interval_s * SECOND_NS)
    values_m = np.random.default_rng(1).normal(0, 1, (2000, 6))
    data = pack_displacements(SeedNaming(), "0550", "tpp", times_ns, *np.hsplit(values_m, 2))
    assert is_miniseed(data)
    traces = obspy.read(io.BytesIO(data))
    assert [trace.id for trace in traces] == [f"XX.0550.00.{band}Y{end}" for end in "ENZ123"]
    for trace, expected_m in zip(traces, values_m.T, strict=True):
        assert trace.stats.starttime == obspy.UTCDateTime("2011-03-11T05:46:24Z")
        assert trace.stats.delta == pytest.approx(interval_s, rel=1e-12)
        assert np.abs(trace.data - expected_m * 1e6).max() <= 0.5


def test_gaps_and_values_that_do_not_fit_are_gaps_and_large_steps_survive():
    times_ns = START_NS + np.array([0, 1, 2, 3, 4, 5, 9]) * SECOND_NS
    times_ns[1] += 1_000_000
    assert by_obspy(times_ns, [-2000, 2000, np.nan, 3, 2148, 5, 6]) == [
        ("2011-03-11T05:46:24", [-2_000_000_000, 2_000_000_000]),
        ("2011-03-11T05:46:27", [3_000_000]),
        ("2011-03-11T05:46:29", [5_000_000]),
        ("2011-03-11T05:46:33", [6_000_000]),
    ]


def test_samples_after_a_leap_second_keep_their_time():
    times_ns = parse_utc("2016-12-31T23:59:58Z") + np.arange(5) * SECOND_NS
    values_m = np.array([58, 59, 60, 0, 1]) / 1e6
    assert by_obspy(times_ns, values_m) == [("2016-12-31T23:59:58", [58, 59, 0, 1])]


@pytest.mark.parametrize("version", [2, 3])
def test_files_read_back_in_order_without_repeats(tmp_path, version):
    times_ns = START_NS + np.delete(np.arange(1000), [5, 700]) * SECOND_NS
    counts = np.arange(998) ** 2
    records = pack_channel(CHANNEL, times_ns, counts / 1e6, SECOND_NS, version=version)
    (tmp_path / "a").write_bytes(b"".join(records[::-1] + records))
    (trace,) = read_miniseed(tmp_path / "a")
    assert trace.seed_id == CHANNEL
    assert (trace.times_ns.tolist(), trace.counts.tolist()) == (times_ns.tolist(), counts.tolist())
    for damaged in (b"".join(records)[:-20], b"time,station\n" * 100):
        (tmp_path / "a").write_bytes(damaged)
        with pytest.raises(InputError, match="a: not miniSEED"):
            read_miniseed(tmp_path / "a")


def test_floats_that_obspy_wrote_are_read(tmp_path):
    header = {"station": "A", "channel": "LYZ", "starttime": obspy.UTCDateTime(2011, 3, 11)}
    obspy.Trace(np.array([0.5, -1.25]), header).write(str(tmp_path / "a"), "MSEED")
    (trace,) = read_miniseed(tmp_path / "a")
    assert (str(trace.seed_id), trace.counts.tolist()) == (".A..LYZ", [0.5, -1.25])
    assert trace.times_ns[1] == parse_utc("2011-03-11T00:00:01Z")


def test_station_codes_are_short_safe_and_fixed():
    naming = SeedNaming(codes={"Tokyo Tower": "TOW"})
    names = ["0550", "aira", "AIRA10JPN0", "TSKB00JPN", "P123_RTCM3", "Tokyo Tower", "../<b>"]
    codes = ["0550", "AIRA", "AIRA1", "TSKB", "P123", "TOW", "W2HHW"]
    assert [naming.station(name) for name in names] == codes
    naming.check(names)
    with pytest.raises(InputError, match="aira and AIRA00JPN0 would both be AIRA"):
        naming.check([*names, "AIRA00JPN0"])
