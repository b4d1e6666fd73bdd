import io
from xml.etree import ElementTree

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift_streams.gnss.timescales import DAY_S, SECOND_NS, parse_utc
from groundshift_streams.seismic.miniseed import SeedId, pack_channel
from groundshift_streams.seismic.seedlink import session as limits
from groundshift_streams.seismic.seedlink.info import (
    Identity,
    InfoRequest,
    StationInfo,
    info_packets,
)
from groundshift_streams.seismic.seedlink.packets import (
    SEQUENCES_3,
    earliest_time_ns,
    sequence_number,
    unwrap_3,
)
from groundshift_streams.seismic.seedlink.records import single_sample_header, single_sample_record
from groundshift_streams.seismic.seedlink.session import Close, Reply, Session, Transfer

NOW_NS = parse_utc("2026-05-22T14:30:00Z")
IDENTITY = Identity("Test 1", "Somewhere", NOW_NS)
OK, ERROR = Reply(b"OK\r\n"), Reply(b"ERROR\r\n")
STREAMS = ("00_L_Y_E", "00_L_Y_1", "_L_Y_E")


class OpenHost:
    network = "XX"

    def may_read(self, token):
        return True

    def has_station(self, station_id):
        return station_id == "XX_AIRA"


def converse(*lines, step=10**9):
    session, data, actions = Session(IDENTITY, OpenHost()), "".join(lines).encode(), []
    for at in range(0, len(data), step):
        actions += session.feed(data[at : at + step])
    return actions


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_a_version_3_handshake_in_any_pieces_and_with_any_line_end(step):
    hello, *replies, transfer = converse(
        "hello\r\nSTATION  AIRA\rDATA 0x1f 2026,5,22,14,30,0.5\n\r\n",
        "STATION NONE XX\r\nSELECT LYZ\r\nFETCH\r\nEND\r\nSTATION AIRA\r\n",
        step=step,
    )
    assert hello.data.startswith(b"SeedLink v4.0 (Test 1) :: SLPROTO:3.1 SLPROTO:4.0")
    assert replies == [OK, OK, ERROR, OK, OK]
    first = transfer.requests[0]
    assert (first.pattern, first.sequence, first.selectors) == ("XX_AIRA", 31, [])
    assert (first.start_ns, transfer.dial_up) == (NOW_NS + SECOND_NS // 2, True)


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ("SELECT LYE|DATA 1|AGAIN|SELECT LY1|DATA 2", [("E", 1), ("1", 2)]),
        ("SELECT LYE|AGAIN|SELECT LY1|DATA 2", [("E", 2), ("1", 2)]),
        ("SELECT LY?|DATA 1|AGAIN|SELECT !LY1", [("E", 1)]),
        ("SELECT LYE|DATA 1|AGAIN|DATA 2", [("E", 1), ("E", 2)]),
        ("SELECT LYE|DATA 1|AGAIN", [("E", 1)]),
        ("SELECT LYE|AGAIN|SELECT|DATA 2", [("E1", 2)]),
        ("SELECT LYE|STATION NONE|SELECT LY1|DATA 2|AGAIN", [("E", None)]),
    ],
)
def test_a_repeated_station_adds_to_its_request(commands, expected):
    lines = f"AGAIN|{commands}|END|".replace("AGAIN", "STATION AIRA").replace("|", "\n")
    assert [
        ("".join(name[-1] for name in STREAMS[:2] if each.record_format(name)), each.sequence)
        for each in converse(lines)[-1].requests
    ] == expected


def test_repeats_and_their_selectors_are_bounded_together():
    assert converse("STATION AIRA\n" * (limits.MAX_SELECTORS + 1))[-2:] == [OK, ERROR]
    assert converse("STATION AIRA\nSELECT LYE LYN\n" * 17)[-3:] == [OK, OK, ERROR]


def test_batch_and_uni_station_modes():
    reply, transfer = converse("BATCH\nSELECT LYE\nNONSENSE\nTIME 2026,05,22,14,30,00\n")
    assert reply == OK
    assert [(each.pattern, each.start_ns) for each in transfer.requests] == [("*", NOW_NS)]


@pytest.mark.parametrize(
    ("opening", "selectors", "formats"),
    [
        ("", "LYE", (2, None, 2)),
        ("", "??LY?.D", (2, 2, 2)),
        ("", "00LY? !LY1", (2, None, None)),
        ("", "--LYE", (None, None, 2)),
        ("", "!LYE", (None, 2, None)),
        ("", "LYE.E", (None, None, None)),
        ("", "D", (2, 2, 2)),
        ("", "0?LY*", (2, 2, None)),
        ("", "* !*1", (2, None, 2)),
        # As libslink 4 sends LY?.D, !LY1, !00LY1.D, !LY* and D: translated in part, or not at all.
        ("SLPROTO 4.0\n", "*_L_Y_?.D", (2, 2, 2)),
        ("SLPROTO 4.0\n", "*_L_Y_?.D !LY1", (2, None, 2)),
        ("SLPROTO 4.0\n", "!00LY1.D", (2, None, 2)),
        ("SLPROTO 4.0\n", "!--LYE", (2, 2, None)),
        ("SLPROTO 4.0\n", "!LY*", (None, None, None)),
        ("SLPROTO 4.0\n", "D !L", (2, 2, 2)),
        ("SLPROTO 4.0\n", "*_L_Y_?.E", (None, None, None)),
        ("SLPROTO 4.0\n", "LYE.D:3", (3, None, 3)),
        ("SLPROTO 4.0\n", "00*", (2, 2, None)),
        ("SLPROTO 4.0\n", "_*", (None, None, 2)),
        ("SLPROTO 4.0\n", "*_E:native *:3", (2, 3, 2)),
        ("SLPROTO 4.0\n", "00_*.3D !*_1", (3, None, None)),
        ("SLPROTO 4.0\n", "*.J", (None, None, None)),
    ],
)
def test_selectors(opening, selectors, formats):
    (request,) = converse(opening, f"STATION *\nSELECT {selectors}\nEND\n")[-1].requests
    assert tuple(map(request.record_format, STREAMS)) == formats


@pytest.mark.parametrize(
    ("commands", "code"),
    [
        ("SELECT *", "UNEXPECTED"),
        ("END", "UNEXPECTED"),
        ("BATCH", "UNSUPPORTED"),
        ("STATION", "ARGUMENTS"),
        ("STATION [a-z]", "ARGUMENTS"),
        ("STATION *\nSELECT", "ARGUMENTS"),
        ("STATION *\nSELECT !*:3", "ARGUMENTS"),
        ("STATION *\nSELECT LY", "ARGUMENTS"),
        ("STATION *\nDATA 1f", "ARGUMENTS"),
        ("STATION *\nDATA ALL 2026-05-23T00:00:00Z 2026-05-22T00:00:00Z", "ARGUMENTS"),
        ("STATION *" + "\nSELECT *" * (limits.MAX_SELECTORS + 1), "LIMIT"),
        ("STATION *\n" * (limits.MAX_WILDCARD_REQUESTS + 1), "LIMIT"),
        ("STATION A_B\n" * (limits.MAX_STATION_REQUESTS + 1), "LIMIT"),
    ],
    ids=lambda text: text[:30],
)
def test_version_4_errors(commands, code):
    assert converse(f"SLPROTO 4.0\n{commands}\n")[-1].data.startswith(f"ERROR {code} ".encode())


def test_an_endless_line_ends_the_session():
    assert converse("A" * (limits.MAX_LINE_BYTES + 1)) == [ERROR, Close()]


WORDS = "HELLO STATION SELECT DATA FETCH TIME END INFO AUTH ALL * -1 1,2,3,4,5,6 1,,,,,. {0}"


@given(st.booleans(), st.lists(st.lists(st.sampled_from(WORDS.split()) | st.text(), max_size=4)))
def test_no_input_raises_or_splits_a_reply(version_4, lines):
    actions = converse("SLPROTO 4.0\n" * version_4, *(" ".join(line) + "\n" for line in lines))
    errors = [a.data for a in actions if isinstance(a, Reply) and a.data.startswith(b"ERROR")]
    assert all(error.count(b"\n") == 1 for error in errors)
    assert sum(isinstance(action, Transfer) for action in actions) <= 1


@given(st.integers(0, 3 * DAY_S), st.integers(0, 5))
def test_a_version_3_number_is_recovered_across_its_wrap(age_s, channel):
    time_ns = NOW_NS - age_s * SECOND_NS
    full = sequence_number(time_ns, channel)
    assert unwrap_3(full % SEQUENCES_3, NOW_NS, None) == full
    assert unwrap_3(full % SEQUENCES_3, NOW_NS + 30 * DAY_S * SECOND_NS, time_ns) == full
    assert time_ns - SECOND_NS < earliest_time_ns(full) <= time_ns


def test_a_tag_just_before_the_second_counts_towards_it():
    assert sequence_number(NOW_NS - 2_000_000) == sequence_number(NOW_NS)


@pytest.mark.parametrize(("interval_s", "count"), [(1, -(2**31) + 1), (30, 7)])
def test_a_directly_packed_record_reads_like_the_librarys(interval_s, count):
    seed_id, interval_ns = SeedId("G", "0550", "", "LYE"), interval_s * SECOND_NS
    time_ns = NOW_NS + 999_000_000
    ours = single_sample_record(seed_id, single_sample_header(time_ns, interval_ns), count)
    (theirs,) = pack_channel(seed_id, np.array([time_ns]), np.array([count / 1e6]), interval_ns)
    traces = [obspy.read(io.BytesIO(record))[0] for record in (ours, theirs)]
    described = [(t.id, t.stats.starttime, t.stats.delta, list(t.data)) for t in traces]
    assert described == [("G.0550..LYE", "2026-05-22T14:30:00.999Z", interval_s, [count])] * 2


def test_a_leap_second_is_not_packed_directly():
    times = ("2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z")
    headers = [single_sample_header(parse_utc(time), SECOND_NS) for time in times]
    assert [header is None for header in headers] == [False, True, False]


def test_names_stay_text_in_info():
    name = '<img src=x onerror=alert(1)>"東京\0'
    packets = info_packets(3, IDENTITY, InfoRequest("STATIONS"), [StationInfo("XX", "A", name)] * 9)
    starts = range(0, len(packets), 520)
    assert [packets[at + 7 : at + 8] for at in starts] == [b"*"] * (len(starts) - 1) + [b" "]
    text = b"".join(
        obspy.read(io.BytesIO(packets[at + 8 : at + 520]))[0].data.tobytes() for at in starts
    )
    assert ElementTree.fromstring(text)[8].get("description") == name[:-1] + "\ufffd"
