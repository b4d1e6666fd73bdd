"""One bad record is skipped and named. All that is read stays true, and little is lost."""

import gzip
import re

import hatanaka
import numpy as np
import pytest

from groundshift_streams.errors import InputError
from groundshift_streams.files import lines
from groundshift_streams.files.antex import read_antennas
from groundshift_streams.files.blq import read_ocean_loading
from groundshift_streams.files.clocks import read_clocks
from groundshift_streams.files.kinds import identify
from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.files.sinex import read_biases, read_coordinates
from groundshift_streams.files.sp3 import read_orbits
from tests.streams.files import samples
from tests.streams.files.samples import OBSERVATIONS, READERS, all_observations, refuse, saved
from tests.support.data import data_path

DAMAGE = {
    "lost": lambda line: [],
    "twice": lambda line: [line, line],
    "garbage": lambda line: [b"Connection closed by foreign host"],
    "zero bytes": lambda line: [line[:21] + bytes(10_000)],
    "cut": lambda line: [line[:29] if line[28:30].isdigit() else b"?"],
    "NaN": lambda line: [re.sub(rb"[-\d]*\.\d{2,}", lambda n: b"NaN".rjust(len(n[0])), line)],
}


def facts(path, warn):
    """What a file says, as a set of independent statements."""
    reader = READERS[identify(path)]
    found = reader(path, warn)
    if reader is all_observations:
        times_ns, rows = found
        columns = [np.nan_to_num(rows[name]) for name in ("satellite", "code_m", "phase_m")]
        return set(zip(times_ns.tolist(), *(column.tolist() for column in columns), strict=True))
    if reader in (read_orbits, read_clocks):
        values = found.positions_m[..., 2] if reader is read_orbits else found.clocks_s
        epochs, satellites = np.nonzero(np.isfinite(values))
        columns = found.times_ns[epochs], satellites, values[epochs, satellites]
        return set(zip(*(column.tolist() for column in columns), strict=True))
    return set(map(repr, found))


def real_lines(name, count):
    data = data_path(name).read_bytes()
    return (gzip.decompress(data) if name.endswith(".gz") else data).splitlines()[:count]


@pytest.mark.parametrize("way", DAMAGE)
@pytest.mark.parametrize(
    ("name", "first_row", "most_lost"),
    [
        ("rinex/aira/aira.obs.gz", 150, 0.25),  # of 9 epochs
        ("rinex/formats/delf0010.21o", 100, 0.25),
        ("rinex/formats/cbw10010.21n.gz", 100, 0.06),
        ("rinex/aira/aira.nav.gz", 100, 0.06),
        ("rinex/formats/KMS300DNK_R_20221591000_01H_MN.rnx.gz", 100, 0.06),
        ("rinex/formats/emr08874.sp3", 90, 0.13),
    ],
)
def test_any_line_of_a_real_file_may_be_damaged(tmp_path, name, first_row, most_lost, way):
    rows = real_lines(name, 450)

    def read(rows, warn):
        return facts(saved(tmp_path, b"\n".join(rows) + b"\n"), warn)

    truth = read(rows, lambda _: None)
    for row in range(first_row, first_row + 45, 5):
        warnings = []
        found = read(rows[:row] + DAMAGE[way](rows[row]) + rows[row + 1 :], warnings.append)
        assert found <= truth, row
        assert len(found) >= (1 - most_lost) * len(truth), row
        named = [int(number) - 1 for number in re.findall(r"line (\d+)", " ".join(warnings))]
        if len(truth - found) > 1:  # a record that is wholly gone leaves no trace
            assert min(abs(number - row) for number in named) < 60, row


def test_sp3_positions_after_a_lost_stretch_are_not_taken_for_earlier_ones(tmp_path):
    data = b"\n".join(real_lines("rinex/formats/emr08874.sp3", 450))
    truth = facts(saved(tmp_path, data), lambda _: None)
    for start in range(9000, 11_000, 250):
        warnings = []
        assert facts(saved(tmp_path, data[:start] + data[start + 4096 :]), warnings.append) < truth
        assert any("may be of a later time" in warning for warning in warnings)


@pytest.mark.parametrize("name", ["delf0010.21d", "ACOR00ESP_R_20213550000_01D_30S_MO.crx"])
@pytest.mark.parametrize("way", ["lost", "twice", "garbage", "zero bytes"])
def test_hatanaka_resumes_where_its_differences_start_afresh(tmp_path, name, way):
    plain = hatanaka.decompress(data_path(f"rinex/formats/{name}").read_bytes())
    rows = hatanaka.rnx2crx(plain, reinit_every_nth=4).splitlines()[:600]
    truth = facts(saved(tmp_path, b"\n".join(rows) + b"\n"), lambda _: None)
    for row in range(90, 200, 11):
        warnings = []
        damaged = rows[:row] + DAMAGE[way](rows[row]) + rows[row + 1 :]
        found = facts(saved(tmp_path, b"\n".join(damaged) + b"\n"), warnings.append)
        assert found <= truth, row
        assert max(found) == max(truth), row
        assert found == truth or any("is skipped" in warning for warning in warnings), row


def test_hatanaka_that_never_starts_afresh_says_where_it_ends(tmp_path):
    rows, warnings = real_lines("rinex/formats/delf0010.21d", 600), []
    found = facts(saved(tmp_path, b"\n".join(rows[:300] + rows[301:])), warnings.append)
    assert 0 < len(found) < len(facts(saved(tmp_path, b"\n".join(rows)), lambda _: None))
    assert re.search(r"no epoch after line 3\d\d can be read", warnings[-1])


@pytest.mark.parametrize("block_bytes", [lines.BLOCK_BYTES, 20_011])
def test_a_short_epoch_costs_only_itself(monkeypatch, block_bytes):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    path, warnings = data_path("faults/tlse_short_epoch.rnx.gz"), []
    times_ns = np.unique(all_observations(path, warnings.append)[0])
    assert len(times_ns) == gzip.decompress(path.read_bytes()).count(b"\n>") - 1
    (warning,) = warnings
    assert re.search(r"line \d+: there are too few lines for the \d+ satellites", warning)


@pytest.mark.parametrize(
    ("old", "new", "message", "rows"),
    [
        ("20000001.000", "2000x001.000", "line 10: '2000x001.000' in columns 4-17 is not", 5),
        ("20000001.000", " 20000001.000", "line 10: the values are out of their columns", 5),
        ("G01  20000001", "#01  20000001", "line 10: '#01' is not a satellite", 5),
        ("06 25 00 00  1", "06 31 00 00  1", "line 9: the date or time is not valid", 4),
        ("06 25 00 00  1", "06 2x 00 00  1", "line 9: expected an epoch line", 4),
        ("1.0000000  0  2", "1.0000000  0  1", "line 11: expected an epoch line", 4),
        ("1.0000000  0  2", "1.0000000  0  5", "line 9: there are too few lines", 4),
        ("1.0000000  0  2", "1.0000000  0999", "line 9: there are too few lines", 4),
    ],
)
def test_bad_observations_are_named(tmp_path, old, new, message, rows):
    warnings = []
    found = all_observations(saved(tmp_path, OBSERVATIONS.replace(old, new)), warnings.append)
    assert (len(found[1]), len(warnings)) == (rows, 1)
    assert message in warnings[0]


def test_an_event_that_announces_too_many_lines_swallows_no_epoch(tmp_path):
    event = f">{'':30}4 50\n" + samples.labelled(("one line", "COMMENT"))
    second = samples.epoch_line(1, 2)
    text = OBSERVATIONS.replace(second, event + second)
    assert len(all_observations(saved(tmp_path, text))[1]) == 6


@pytest.mark.parametrize("pack", [bytes, hatanaka.rnx2crx])
def test_files_joined_end_to_end_are_read_through(tmp_path, pack):
    early, late = OBSERVATIONS, OBSERVATIONS.replace("25 00 00", "25 00 01")
    late = late.replace("C1C L1C", "L1C C1C")
    joined = b"".join(pack(text.encode("latin-1")) for text in (early, late))
    _, rows = all_observations(saved(tmp_path, joined))
    assert rows["code_m"][[0, 6]].tolist() == [2e7, 1.1e8]
    with pytest.raises(InputError, match="line 15: a header of another version"):
        all_observations(saved(tmp_path, early + late.replace("3.04", "2.11")))


def test_only_the_first_bad_records_are_named(tmp_path):
    warnings = []
    clocks = read_clocks(saved(tmp_path, samples.CLOCKS + "<p>\n" * 25), warnings.append)
    assert (len(clocks.times_ns), len(warnings)) == (2, 11)
    assert warnings[-1].endswith("15 more bad records are skipped")


def count(found):
    values = getattr(found, "clocks_s", None)
    return len(found) if values is None else int(np.isfinite(values).sum())


TWO_LOADINGS = samples.LOADING + samples.LOADING.replace("TEST", "NEXT").replace("503", "777")
TWO_STATIONS = re.sub(
    r".*TEST.*\n", lambda m: m[0] + m[0].replace("TEST", "NEXT"), samples.COORDINATES
)


@pytest.mark.parametrize(
    ("reader", "text", "old", "new", "message"),
    [
        (read_orbits, samples.SP3, "1335.25", "13x5.25", "line 6: .* is not a number"),
        (read_orbits, samples.SP3, "PG01  16", "<b>  16", "line 12: .* is no SP3 record"),
        (read_orbits, samples.SP3, "21.000000", "2", "line 12: the line ends inside a number"),
        (read_orbits, samples.SP3, " 0 15 ", " 0 75 ", "line 9: the date or time is not"),
        (read_clocks, samples.CLOCKS, "0 30.0", "0 xx.0", "line 6: expected 8 numbers"),
        (read_clocks, samples.CLOCKS, "0.142763415563D-03", "NaN", "line 6: expected 8 numbers"),
        (read_clocks, samples.CLOCKS, "563D-03", "", "line 6: the time or the clock is not"),
        (read_biases, samples.BIASES, "cyc", "yard", "line 7: expected start, end, unit and"),
        (read_biases, samples.BIASES, "0.5000", "   NaN", "line 7: expected start, end, unit"),
        (read_coordinates, TWO_STATIONS, "5.3259", "5.3x59", "line 11: .* station 'TEST' is"),
        (read_coordinates, TWO_STATIONS, "2 P 11:", "2 P xx:", "line 5: .* station 'TEST' is"),
        (read_ocean_loading, TWO_LOADINGS, ".02503", "", "line 5: expected 11 numbers"),
        (read_ocean_loading, TWO_LOADINGS, ".02503", ".02x03", "line 5: expected 11 numbers"),
        (read_ocean_loading, TWO_LOADINGS, ".02503", "25.03", "line 5: .* not in metres"),
        (read_antennas, samples.ANTENNAS, "-1000.00    3.00", "", "line 9: expected 3 offsets"),
        (read_antennas, samples.ANTENNAS, "   180.0    0", "    90.0    0", "line 9: .* azimuths"),
        (read_antennas, samples.ANTENNAS, "END OF ANTENNA", "", "line 4: there is no END OF"),
        (read_antennas, samples.ANTENNAS, "  10    16", "  13    16", "line 7: the date or time"),
        (read_navigation, samples.NAVIGATION, "G01 2020 06", "G01 2020 16", "line 8: the date"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_bad_product_record_costs_only_itself(tmp_path, reader, text, old, new, message):
    warnings = []
    whole = count(reader(saved(tmp_path, text), refuse))
    assert count(reader(saved(tmp_path, text.replace(old, new, 1)), warnings.append)) == whole - 1
    (warning,) = warnings
    assert re.search(f"input, {message}.* skipped", warning)
