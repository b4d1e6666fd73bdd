import csv
import io
import json

import numpy as np

from groundshift.engine.solutions import Flag
from groundshift.store.packing import fits, pack, unpack
from groundshift.store.samples import CSV_HEADER, csv_lines, encode_samples, to_samples
from groundshift_streams.gnss.timescales import parse_utc
from tests.support.service import solutions


def example():
    rows = solutions(1)
    rows["anchor_ns"] = parse_utc("2026-05-22T14:23:12Z")
    rows["displacement_m"] = 0.0031, -0.0012, 0.0084
    rows["sigma_m"] = 0.004, 0.004, 0.011
    rows["velocity_m_s"] = 0.0007, -0.0011, 0.002
    return rows


def test_json_is_the_documented_object():
    assert encode_samples(example(), ["AIRA"]) == [
        b'{"time":"2026-05-22T14:30:00Z","station":"AIRA","method":"tpp",'
        b'"east_m":0.0031,"north_m":-0.0012,"up_m":0.0084,'
        b'"sigma_east_m":0.004,"sigma_north_m":0.004,"sigma_up_m":0.011,'
        b'"east_m_s":0.0007,"north_m_s":-0.0011,"up_m_s":0.002,'
        b'"satellites":14,"orbits":"ssr","quality":"good","flags":[],'
        b'"anchor":"2026-05-22T14:23:12Z"}'
    ]


def test_unknown_velocity_is_null_and_empty_never_nan_or_zero():
    rows = example()
    rows["velocity_m_s"] = np.nan
    assert to_samples(rows, ["A"])[0].east_m_s is None
    assert json.loads(encode_samples(unpack(pack(rows)), ["A"])[0])["up_m_s"] is None
    (line,) = csv.DictReader(io.StringIO(CSV_HEADER + csv_lines(rows, ["A"])))
    assert (line["north_m_s"], line["north_m"]) == ("", "-0.001200")


def test_only_faults_make_a_sample_suspect():
    rows = solutions(2)
    rows["flags"] = Flag.HELD, Flag.HELD | Flag.LINK_LOST
    assert [(sample.quality, sample.flags) for sample in to_samples(rows, ["A"])] == [
        ("good", ("held",)),
        ("suspect", ("link_lost", "held")),
    ]


def test_csv_keeps_names_as_text():
    rows = solutions(3)
    rows["station"] = 0, 1, 2
    lines = csv.DictReader(io.StringIO(CSV_HEADER + csv_lines(rows, ["=1+1", 'a,"b', "0550"])))
    assert [line["station"] for line in lines] == ["'=1+1", 'a,"b', "0550"]


def test_a_stored_sample_gives_the_same_bytes_as_a_live_one():
    rows = solutions(2000)
    rows["displacement_m"] *= np.logspace(-7, 3.5, 2000)[:, None]
    assert encode_samples(unpack(pack(rows)), ["A"]) == encode_samples(rows, ["A"])
    assert b"-0.0," not in b"".join(encode_samples(rows, ["A"]))


def test_a_displacement_too_large_to_store_is_known_as_such():
    rows = solutions(3)
    rows["displacement_m"][:, 1] = -2147, 2148, np.nan
    assert fits(rows).tolist() == [True, False, False]


def test_format_1_records_never_change():
    record = bytes.fromhex(
        "00444d2854614f140000549b29f5604f141c0c000050fbffffd0200000a0"
        "0f0000a00f0000f82a0000bc020000b4fbffffd007000000000000010e01"
    )
    assert pack(example()).tobytes() == record
