import contextlib
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.protocol import Dechunker, ReplyParser, StreamError, request_bytes
from groundshift_streams.ntrip.sourcetable import (
    Mountpoint,
    format_source_table,
    parse_source_table,
)
from groundshift_streams.ntrip.urls import expand_variables, parse_url, redact
from tests.support.data import data_path

RTCM = b"\xd3\x00\x00\x47\xea\x4b\r\n\r\n\xd3"
CHUNKS = b"6;x=y\r\n" + RTCM[:6] + b"\r\n5\r\n" + RTCM[6:] + b"\r\n0\r\n\r\n"
REPLIES = {
    "no blank line": b"ICY 200 OK\r\n" + RTCM,
    "blank line": b"ICY 200 OK\r\n\r\n" + RTCM,
    "localised date": b"ICY 200 OK\r\nServer: x\r\nDate: 3 M\xe4rz\r\n\r\n" + RTCM,
    "headers and no blank line": b"ICY 200 OK\nServer: x\n" + RTCM,
    "version 2, plain": b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\n\r\n" + RTCM,
    "version 2, chunked": b"HTTP/1.1 200 OK\r\ntransfer-encoding: Chunked\r\n\r\n" + CHUNKS,
    "version 1, chunked": b"ICY 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + CHUNKS,
}


def fed(parser, data, step):
    return b"".join(parser.feed(data[at : at + step]) for at in range(0, len(data), step))


@pytest.mark.parametrize("name", REPLIES)
def test_the_body_is_the_same_however_the_reply_is_cut(name):
    for step in range(1, len(REPLIES[name]) + 1):
        parser = ReplyParser()
        assert fed(parser, REPLIES[name], step) == RTCM
        assert parser.reply.status == 200


@pytest.mark.parametrize("step", [1, 350, 100_000])
def test_a_real_chunked_body_becomes_whole_frames(step):
    body = fed(Dechunker(), data_path("ntrip/chunked_body.bin").read_bytes(), step)
    frames = [raw for raw, _ in RTCMReader(io.BytesIO(body), parsed=0)]
    assert len(frames) > 100
    assert b"".join(frames) == body
    assert RTCMReader.parse(max(frames, key=len))  # checks the CRC


@pytest.mark.parametrize(
    "reply",
    [
        b"HTTP/1.1 200 OK\r\n" + b"A: b\r\n" * 5000,
        b"x" * 20_000,
        b"\r\n" * 20_000,
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + b"f" * 1000,
    ],
    ids=["headers", "status", "blank lines", "chunk size"],
)
def test_endless_heads_are_refused(reply):
    with pytest.raises(StreamError):
        fed(ReplyParser(), reply, 100)


@given(st.sampled_from(list(REPLIES.values())), st.integers(0, 80), st.binary(max_size=30))
def test_damaged_replies_raise_nothing_else_and_invent_no_bytes(reply, at, inserted):
    damaged = reply[:at] + inserted + reply[at:]
    with contextlib.suppress(StreamError):
        body = iter(damaged)
        assert all(byte in body for byte in fed(ReplyParser(), damaged, 7))


def test_requests_carry_what_casters_insist_on():
    request = request_bytes(parse_url("ntrip://Aladdin:open sesame@host/A%0D%0AB"), 2).decode()
    assert request.startswith("GET /A%0D%0AB HTTP/1.1\r\nHost: host:2101\r\nUser-Agent: NTRIP ")
    assert "\r\nAccept: */*\r\n" in request
    assert "Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==\r\n" in request  # RFC 7617


@pytest.mark.parametrize("password", ["p@ss", "p#ss", "100%", "%zz", "a/b?c:d", "é %41", "%ff"])
def test_passwords_work_as_typed_and_stay_hidden(password):
    text = f"ntrips://me@example.org:{password}@Caster.example.org/AIRA00JPN0"
    url = parse_url(text)
    assert (url.user, url.password) == ("me@example.org", password)
    assert (url.host, url.port, url.mountpoint) == ("caster.example.org", 443, "AIRA00JPN0")
    assert parse_url(url.reveal()) == url
    assert password not in f"{url} {url!r}"
    assert (
        redact(f"at {text} now")
        == "at ntrips://me@example.org:***@Caster.example.org/AIRA00JPN0 now"
    )


@given(st.text(st.characters(codec="utf-8"), min_size=1))
def test_any_password_survives_the_environment(password):
    text = expand_variables("ntrip://u:${SECRET}@${HOST}/M", {"SECRET": password, "HOST": "[::1]"})
    assert (parse_url(text).password, parse_url(text).address) == (password, "[::1]:2101")


@pytest.mark.parametrize(
    "text",
    [
        "ntrip://u:secret/M",
        "ftp://u:secret@h",
        "tcp://u:secret@h:1",
        "ntrip://u:secret@h:99999",
        "",
    ],
)
def test_bad_urls_are_refused_without_their_password(text):
    with pytest.raises(InputError) as caught:
        parse_url(text)
    assert "secret" not in str(caught.value)


def test_a_real_source_table():
    parser = ReplyParser()
    body = parser.feed(data_path("ntrip/sourcetable_reply.txt").read_bytes())
    mounts = {mount.name: mount for mount in parse_source_table(body)}
    assert parser.reply.is_source_table
    assert len(mounts) == body.count(b"\nSTR;")
    assert mounts["CLK22"].message_types == {1059, 1060, 1265}
    assert (mounts["CLK22"].longitude_deg, mounts["CLK22"].needs_password) == (-71.22, True)


def test_source_tables_keep_text_as_text():
    table = format_source_table([Mountpoint("A", "x;y\r\nSTR;B", details="1074-1077(1000)")])
    first, second = parse_source_table(table + b"STR;short;K\xf6ln\x1b\n")
    assert (first.name, first.latitude_deg, second.identifier) == ("A", None, "Köln")
    assert first.message_types == {1074, 1075, 1076, 1077}


STATION = "RTCM 3.2;1006(10),1077(1);2;GPS;NET;JPN;35.0;139.0"


@pytest.mark.parametrize(
    ("line", "role", "in_doubt"),
    [
        (f"A;Town;{STATION};0;1", "station", False),
        (f"A;Town;{STATION};1;0", "station", True),
        (f"A;Town;{STATION};1;1", "virtual", True),
        (f"iMAX_3;Town;{STATION};1;0", "virtual", True),
        (f"MAC100AUS0;Macquarie;{STATION};1;0", "station", True),
        (f"VRSA00SRB0;Town;{STATION};0;1", "station", False),
        (f"A;near Town;{STATION};1;0", "station", True),
        (f"RTCM3_NEAR;Town;{STATION};1;0", "virtual", False),
        (f"VRS32;Town;{STATION};1;1", "virtual", False),
        (f'A;"Town; roof";{STATION};0;0', "station", False),
        (f"A;Town; roof;{STATION};0;0", "station", False),
        (f'A;12" mast;{STATION};0;0;"x"', "station", False),
        (f"A;Town;{STATION.replace('RTCM 3.2', '')};0;0", "station", False),
        (f"A;Town;{STATION.replace('RTCM 3.2', 'RTCM')};0;0", "station", False),
        ("A;Town;RTCM 3;1006,1019,1020;2", "station", True),
        ("A;Town;RTCM;;2", "other", True),
        ("A", "other", True),
        ("A;Town;RTCM 2.3;1(1),3(10)", "other", False),
        ("A;Town;CMR+", "other", False),
    ],
)
def test_what_a_line_settles_and_what_it_leaves_in_doubt(line, role, in_doubt):
    (mount,) = parse_source_table(f"STR;{line}".encode())
    assert (mount.role, mount.in_doubt) == (role, in_doubt)
    assert mount.longitude_deg == (139 if "139" in line else None)


def test_regional_frames_in_a_real_table():
    table = parse_source_table(data_path("ntrip/sourcetable_reply.txt").read_bytes())
    frames = {mount.regional_frame for mount in table}
    assert frames == {None, "DREF91", "SWREF99", "GDA94", "NAD83", "SIRGAS2000", "SIRGAS95"}
    assert sum(bool(mount.regional_frame) for mount in table) == 11
