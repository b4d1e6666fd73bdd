"""What a caster may reply: status, headers, chunking and source tables. Also URLs and logins."""

import contextlib

from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.protocol import ReplyParser, StreamError, request_bytes
from groundshift_streams.ntrip.sources import parse_login
from groundshift_streams.ntrip.sourcetable import format_source_table, parse_source_table
from groundshift_streams.ntrip.urls import parse_url, redact
from tests.support.data import data_path


def seeds():
    chunked = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"
    yield chunked + data_path("ntrip/chunked_body.bin").read_bytes()[:1500]
    yield chunked + b"3;x=y\r\n\xd3\0\0\r\n0\r\n\r\n"
    yield data_path("ntrip/sourcetable_reply.txt").read_bytes()[:1500]
    yield b"ICY 200 OK\r\n\xd3\0\0\x47\xea\x4b"
    yield b"ICY 200 OK\r\nDate: M\xe4r\r\n\r\n\xd3"
    yield b"HTTP/1.0 401 Unauthorized\r\nWWW-Authenticate: Basic\r\n"
    yield b"ERROR - Bad Password\r\n"
    yield b"ntrips://user:p@s%23s@[::1]:443/MOUNT"
    yield b"push://user:password@/MOUNT"
    yield b"SOURCE password /MOUNT\r\nSource-Agent: NTRIP x"
    yield b"POST /MOUNT HTTP/1.1\r\nAuthorization: Basic dTpw\r\nTransfer-Encoding: chunked"


def _body(data, step_bytes):
    parser, body = ReplyParser(), b""
    try:
        for start in range(0, len(data), step_bytes):
            body += parser.feed(data[start : start + step_bytes])
        parser.finish()
    except StreamError:
        return None
    return body


def run(data, _scratch):
    whole, in_pieces = _body(data, len(data) or 1), _body(data, 1 + len(data) % 23)
    assert whole == in_pieces or None in (whole, in_pieces)
    format_source_table(table := parse_source_table(data))
    assert all(mount.role and mount.regional_frame != "" for mount in table)
    parse_login(data)
    text = data[:300].decode("utf-8", "replace")
    redact(text)
    with contextlib.suppress(InputError):
        assert request_bytes(parse_url(text), 2).count(b"\n") in (7, 8)  # no injected header
