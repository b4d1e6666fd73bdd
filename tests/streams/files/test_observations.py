import gzip
import tracemalloc

import hatanaka
import numpy as np
import pytest

from groundshift_streams.errors import InputError
from groundshift_streams.files import lines
from groundshift_streams.files.observation_header import read_observation_header
from groundshift_streams.files.observations import read_observations
from groundshift_streams.gnss.observations import HALF_CYCLE, LOST_LOCK
from groundshift_streams.gnss.satellites import parse_satellite
from groundshift_streams.gnss.signals import LIGHT_SPEED_M_S, UNKNOWN_CHANNEL
from groundshift_streams.gnss.timescales import SECOND_NS, from_gps_calendar
from tests.streams.files.samples import (
    GPS_TYPES,
    OBSERVATIONS,
    all_observations,
    epoch_line,
    fields,
    labelled,
    observation_header,
    refuse,
    saved,
    signal_names,
)
from tests.support.data import data_path

START_NS = from_gps_calendar(2020, 6, 25)
L1_M = LIGHT_SPEED_M_S / 1575.42e6
HEADER = observation_header(GPS_TYPES)
G01 = "G01" + fields(2e7, 1e8)


def assert_same(one, other):
    assert len(one[0]) > 0
    np.testing.assert_array_equal(one[0], other[0])
    for name in one[1].dtype.names:
        np.testing.assert_array_equal(one[1][name], other[1][name], err_msg=name)


def test_units_and_signs(tmp_path):
    times_ns, rows = all_observations(saved(tmp_path, OBSERVATIONS))
    assert (times_ns - START_NS).tolist() == [s * SECOND_NS for s in (0, 0, 1, 1, 2, 2)]
    assert signal_names(rows[:2]) == ["G01 1C", "G02 1C"]
    assert rows[0]["code_m"] == 2e7
    assert rows[0]["phase_m"] == pytest.approx(1.1e8 * L1_M, abs=1e-7)
    assert rows[0]["rate_m_s"] == pytest.approx(100.5 * L1_M)
    assert rows[0]["cn0_dbhz"] == 45.25


def test_touching_numbers_short_lines_blanks_and_zeros(tmp_path):
    body = "G01  20000000.00017-110000000.00037\nG02" + fields(0, 1e8) + "G03\nG04" + fields(0, 0)
    _, rows = all_observations(saved(tmp_path, HEADER + epoch_line(0, 4) + body))
    assert signal_names(rows) == ["G01 1C", "G02 1C"]
    assert rows[0]["phase_m"] == pytest.approx(-1.1e8 * L1_M)
    assert rows["flags"].tolist() == [LOST_LOCK | HALF_CYCLE, 0]
    assert np.isnan([rows[1]["code_m"], rows[0]["cn0_dbhz"], rows[0]["rate_m_s"]]).all()


@pytest.mark.parametrize("compact", [False, True])
def test_events_slip_lists_clock_offsets_and_second_60(tmp_path, compact):
    text = (
        HEADER
        + epoch_line(0, 1).replace("\n", "       0.000123456789\n")
        + G01
        + f">{'':30}4  2\n"
        + labelled(("> 2020 looks like an epoch", "COMMENT"), ("", "COMMENT"))
        + epoch_line(1, 0, flag=5)
        + epoch_line(1, 1, flag=6)
        + "G01"
        + fields(1.0)
        + epoch_line(60, 1, flag=1)
        + "G01"
        + fields(2.5e7, 1e8)
    )
    content = hatanaka.rnx2crx(text.encode()) if compact else text
    times_ns, rows = all_observations(saved(tmp_path, content))
    assert (times_ns - START_NS).tolist() == [0, 60 * SECOND_NS]
    assert rows["code_m"].tolist() == [2e7, 2.5e7]
    assert rows["flags"].tolist() == [0, LOST_LOCK]


def test_an_event_can_change_the_types(tmp_path):
    event = f">{'':30}4  1\n" + labelled(("G    2 L1C C1C", GPS_TYPES[1]))
    text = HEADER + epoch_line(0, 1) + G01 + event + epoch_line(1, 1) + G01
    assert all_observations(saved(tmp_path, text))[1]["code_m"].tolist() == [2e7, 1e8]


def test_an_antenna_change_is_reported(tmp_path):
    event = f">{'':30}4  1\n" + labelled(("        1.5000", "ANTENNA: DELTA H/E/N"))
    text = HEADER + epoch_line(0, 1) + G01 + event + epoch_line(1, 0, flag=2)
    heard = []
    for _ in read_observations(saved(tmp_path, text), refuse, on_header=heard.append):
        heard.append(None)
    assert [one and (one.event, one.antenna_offset_m[2]) for one in heard] == [
        (None, 0.0),
        None,
        ("changed", 1.5),
        ("moving", 1.5),
    ]


def test_a_header_that_lies(tmp_path):
    header = observation_header(
        ("G    9 C1C L1C", GPS_TYPES[1]),
        ("    30.000", "INTERVAL"),
        ("        0.0000        0.0000        0.0000", "APPROX POSITION XYZ"),
        ("     0     0     0     0     0    0.0000000", "TIME OF LAST OBS"),
    )
    path = saved(tmp_path, header + epoch_line(0, 1) + G01 + epoch_line(0.0512345, 1) + G01)
    assert (all_observations(path)[0] - START_NS).tolist() == [0, 51_234_500]
    assert read_observation_header(path).position_m is None


@pytest.mark.parametrize(
    ("system", "name", "ahead_s"),
    [("M", "GAL", 0), ("M", "BDT", 14), ("M", "GLO", 18), ("C", "", 14)],
)
def test_time_systems(tmp_path, system, name, ahead_s):
    first = (f"  2020     6    25     0     0    0.0000000     {name}", "TIME OF FIRST OBS")
    text = observation_header(GPS_TYPES, first, system=system) + epoch_line(0, 1) + G01
    assert all_observations(saved(tmp_path, text))[0][0] == START_NS + ahead_s * SECOND_NS


def test_a_leap_second_in_a_utc_file(tmp_path):
    first = ("  2016    12    31    23    59   59.0000000     GLO", "TIME OF FIRST OBS")
    stamps = ("2016 12 31 23 59 59", "2016 12 31 23 59 60", "2017 01 01 00 00 00")
    text = observation_header(GPS_TYPES, first) + "".join(
        f"> {stamp}.0000000  0  1\n{G01}" for stamp in stamps
    )
    assert np.diff(all_observations(saved(tmp_path, text))[0]).tolist() == [SECOND_NS] * 2


@pytest.mark.parametrize(
    ("version", "written", "meant"),
    [("3.02", "1I", "2I"), ("3.02", "1X", "2X"), ("3.04", "2I", "2I"), ("3.04", "1X", "1X")],
)
def test_beidou_b1_by_version(tmp_path, version, written, meant):
    header = observation_header((f"C    2 C{written} L{written}", GPS_TYPES[1]), version=version)
    _, rows = all_observations(saved(tmp_path, header + epoch_line(0, 1) + "C06" + fields(4e7, 1)))
    assert signal_names(rows) == [f"C06 {meant}"]


def test_glonass_channels_are_never_assumed(tmp_path):
    header = observation_header(
        ("R    2 C1C L1C", GPS_TYPES[1]), ("  1 R01 -4", "GLONASS SLOT / FRQ #")
    )
    body = "".join(name + fields(2e7, 1e8) for name in ("R01", "R02", "R27"))
    path = saved(tmp_path, header + epoch_line(0, 3) + body)
    _, rows = all_observations(path, glonass_channels={parse_satellite("R27"): 3})
    assert rows["glonass_channel"].tolist() == [-4, UNKNOWN_CHANNEL, 3]
    assert rows[0]["phase_m"] == pytest.approx(1e8 * LIGHT_SPEED_M_S / 1599.75e6, abs=1e-6)
    assert np.isnan(rows[1]["phase_m"])


def test_scale_factors_repeats_and_other_systems(tmp_path):
    header = observation_header(GPS_TYPES, ("G   10   1 L1C", "SYS / SCALE FACTOR"))
    text = header + epoch_line(0, 3) + "S23" + fields(4e7) + G01 + G01
    _, rows = all_observations(saved(tmp_path, text))
    assert rows["code_m"].tolist() == [2e7]
    assert rows[0]["phase_m"] == pytest.approx(1e7 * L1_M)


def test_rinex_2_wraps_satellites_and_observations(tmp_path):
    types = ("     6    C1    L1    S1    P2    C2    L2", "# / TYPES OF OBSERV")
    names = "".join(f"{number:3d}" for number in range(1, 13))
    text = observation_header(types, version="2.11", system="G")
    text += f" 99 12 31  0  0  0.0000000  0 14{names}-0.000123456\n{'':32}G13G14\n"
    text += (fields(2e7, 1e8) + "\n") * 12
    text += fields(2e7, 1e8, 40, 2.1e7, 2.2e7) + fields((8e7, 4))
    text += fields(2e7, 1e8, 40, None, 2.2e7) + fields(8e7)
    times_ns, rows = all_observations(saved(tmp_path, text))
    assert times_ns[0] == from_gps_calendar(1999, 12, 31)
    assert signal_names(rows[11:]) == ["G12 1C", "G13 1C", "G13 2W", "G14 1C", "G14 2X"]
    assert rows["code_m"][[13, 15]].tolist() == [2.1e7, 2.2e7]
    assert not rows["flags"].any()  # bit 2 only says that anti-spoofing is on


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("END OF HEADER", "COMMENT", "no END OF HEADER"),
        ("     3.04", "     9.00", "line 1: RINEX version 9 is not supported"),
    ],
)
def test_errors_name_file_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"input.*{message}"):
        all_observations(saved(tmp_path, OBSERVATIONS.replace(old, new)))


@pytest.mark.parametrize("compact", [False, True])
def test_a_file_cut_anywhere_gives_only_true_values(tmp_path, compact):
    whole = OBSERVATIONS.encode("latin-1")
    whole = hatanaka.rnx2crx(whole) if compact else whole
    _, truth = all_observations(saved(tmp_path, whole))
    warned = 0
    for size in range(whole.index(b"> 2020"), len(whole)):
        warnings = []
        _, rows = all_observations(saved(tmp_path, whole[:size]), warnings.append)
        for name in ("code_m", "phase_m", "cn0_dbhz"):
            known = ~np.isnan(rows[name])
            assert np.array_equal(rows[name][known], truth[name][: len(rows)][known])
        warned += "truncated" in "".join(warnings)
    assert len(rows) >= 4
    assert warned > 0.7 * (len(whole) - whole.index(b"> 2020"))


@pytest.mark.parametrize(
    ("compact", "plain"),
    [
        ("ACOR00ESP_R_20213550000_01D_30S_MO.crx", "ACOR00ESP_R_20213550000_01D_30S_MO.rnx"),
        ("AJAC3550.21D", "AJAC3550.21O"),
        ("DUTH0630.22D", "DUTH0630.22O"),
        ("KOSG0010.95D", "KOSG0010.95O"),
        ("delf0010.21d", "delf0010.21o"),
    ],
)
def test_hatanaka_and_plain_pairs_agree(compact, plain):
    folder = data_path("rinex/formats")
    assert_same(all_observations(folder / compact), all_observations(folder / plain))


@pytest.mark.parametrize(
    "name",
    [
        "formats/tlse0440.16d.Z",
        "formats/AGGO00ARG_S_20190250000_15M_01S_MO.crx.gz",
        "formats/KMS300DNK_R_20221591000_01H_30S_MO.crx",
        "esbc/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz",
    ],
)
def test_hatanaka_agrees_with_its_authors_program(tmp_path, name):
    path = data_path(f"rinex/{name}")
    plain = saved(tmp_path, hatanaka.decompress(path.read_bytes()))
    assert_same(all_observations(path), all_observations(plain))


@pytest.mark.parametrize("name", ["delf0010.21d", "delf0010.21o"])
def test_block_size_does_not_matter(monkeypatch, name):
    path = data_path(f"rinex/formats/{name}")
    whole = all_observations(path)
    monkeypatch.setattr(lines, "BLOCK_BYTES", 4099)
    assert_same(all_observations(path), whole)


def test_a_truncated_download_gives_what_it_holds(tmp_path):
    packed = data_path("rinex/tohoku/02140700.11o.gz").read_bytes()
    whole = all_observations(saved(tmp_path, gzip.decompress(packed)))
    warnings = []
    part = all_observations(saved(tmp_path, packed[: len(packed) // 2]), warnings.append)
    assert 0.45 < len(part[0]) / len(whole[0]) < 0.55
    assert_same(part, [column[: len(part[0])] for column in whole])
    assert "truncated" in warnings[0]


def test_memory_does_not_grow_with_the_file(tmp_path):
    epoch = epoch_line(0, 30) + "".join(f"G{n:02d}" + fields(2e7, 1e8, 1, 45) for n in range(1, 31))
    path = saved(tmp_path, HEADER + epoch * 20_000)
    next(read_observations(path, refuse))  # compile first
    tracemalloc.start()
    epochs = sum(map(len, read_observations(path, refuse)))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert epochs == 20_000
    assert peak_bytes < 12e6 < path.stat().st_size / 3
