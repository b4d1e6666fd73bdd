"""Clients that no package registry has, by the bytes that their sources send; and TLS.

SeisComP: libs/seiscomp/io/recordstream/slconnection.cpp in its `common` repository.
slinktool: src/slinkxml.c in version 4, and libslink's network.c and genutils.c in version 5.
"""

import contextlib
import io
import socket
import ssl
import struct
from xml.etree import ElementTree

import obspy
import pytest
import trustme
from seedlink_client import SeedLink

from groundshift.api.seedlink.tls import load_certificate
from groundshift.config.schema import SeedLinkConfig
from groundshift_streams.errors import InputError
from tests.service.api.harness import PATIENCE_S, READ, TOKENS, at, receive_samples
from tests.service.api.test_seedlink import FIELDS, once_subscribed, packets
from tests.support.data import run_cli
from tests.support.service import wait_for


@contextlib.contextmanager
def dialled(api):
    address = ("127.0.0.1", api.seedlink_port)
    with socket.create_connection(address, PATIENCE_S) as link, link.makefile("rwb", 0) as raw:
        yield raw, io.BufferedReader(raw)


def sample_of(record):
    (trace,) = obspy.read(io.BytesIO(record))
    (count,) = trace.data
    return trace.stats.station, trace.stats.channel, trace.stats.starttime.timestamp, count / 1e6


def from_feed(api, wanted, published):
    """`wanted` has a station, a channel and its seconds. Sorted as `sample_of` gives them."""
    with api.feed(f"since={at(-1)}") as feed:
        samples = {(s["station"], s["time"]): s for s in receive_samples(feed, 3 * published)}
    return sorted(
        (station, channel, obspy.UTCDateTime(at(second)).timestamp, value)
        for station, channel, seconds in wanted
        for second in seconds
        for value in [samples[station, at(second)][FIELDS[channel[-1]]]]
    )


def seiscomp(api, streams, batch, count=None):
    """Each stream is a station, a selector, and no, one or two times."""
    with dialled(api) as (out, replies):

        def say(line, answered):
            out.write(f"{line}\r\n".encode())
            return not answered or replies.readline() == b"OK\r\n"

        assert not batch or say("BATCH", True)
        for station, selector, *seconds in streams:
            times = [obspy.UTCDateTime(at(each)).strftime("%Y,%m,%d,%H,%M,%S") for each in seconds]
            if say(f"STATION {station} XX", not batch):
                assert say(f"SELECT {selector}.D", not batch)
                assert say(" ".join(["TIME", *times]) if times else "DATA", not batch)
        say("END", False)
        received = []
        while len(received) != count and (head := replies.read(3)) != b"END":
            received.append(sample_of((head + replies.read(517))[8:]))
        return sorted(received)


BATCH = pytest.mark.parametrize("batch", [True, False])


@BATCH
def test_seiscomp_gets_each_channel_that_it_names_live(api, batch):
    api.publish([0])
    streams = [(name, f"00LY{code}") for name in ("AIRA", "NONE", "STR1") for code in "ENZ"]
    publisher = once_subscribed(api, lambda: api.publish([1, 2]))
    received = seiscomp(api, streams, batch, 12)
    publisher.join()
    wanted = [(name, f"LY{code}", (1, 2)) for name in ("AIRA", "STR1") for code in "ENZ"]
    assert received == from_feed(api, wanted, 3)


@BATCH
def test_seiscomp_gets_each_channel_once_for_its_own_window(api, batch):
    api.publish(range(20))
    streams = [
        ("*", "??LYZ", 3, 4),
        ("AIRA", "00LYE", 1, 3),
        ("AIRA", "00LYN", 12, 14),
        ("AIRA", "00LYZ", 4, 6),
        ("NONE", "00LYE", 0, 19),
    ]
    wanted = [("AIRA", "LYE", (1, 2, 3)), ("AIRA", "LYN", (12, 13, 14))]
    wanted += [("AIRA", "LYZ", (3, 4, 5, 6)), ("0550", "LYZ", (3, 4)), ("STR1", "LYZ", (3, 4))]
    assert seiscomp(api, streams, batch) == from_feed(api, wanted, 20)


def test_seiscomp_resumes_one_channel_while_another_starts_live(api):
    api.publish(range(5))
    publisher = once_subscribed(api, lambda: api.publish([5]))
    received = seiscomp(api, [("AIRA", "00LYE", 3), ("AIRA", "00LYN")], True, 4)
    publisher.join()
    assert received == from_feed(api, [("AIRA", "LYE", (3, 4, 5)), ("AIRA", "LYN", (5,))], 6)


def test_info_has_every_attribute_that_slinktool_4_reads_unchecked(api):
    api.publish([0], ["AIRA"])
    with dialled(api) as (out, replies):
        out.write(b"INFO STREAMS\r")
        text, head = b"", b"*"
        while head.endswith(b"*"):
            head = replies.read(8)
            text += obspy.read(io.BytesIO(replies.read(512)))[0].data.tobytes()
    root = ElementTree.fromstring(text)
    assert root.keys() == ["software", "organization", "started"]
    assert [(each.get("name"), each.get("stream_check"), len(each)) for each in root] == [
        ("0550", "enabled", 0),
        ("AIRA", "enabled", 6),
        ("STR1", "enabled", 0),
    ]
    assert {"network", "description", "begin_seq", "end_seq"} < set(root[1].keys())
    assert root[1][0].keys() == ["location", "seedname", "type", "begin_time", "end_time"]


def test_slinktool_5_gets_what_its_half_translated_selectors_mean(api):
    api.publish([0, 1])
    commands = ["SLPROTO 4.0", "USERAGENT slinktool/5.0.0 libslink/4.1.0", "STATION XX_AIRA"]
    commands += ["SELECT *_L_Y_?.D", "SELECT !LY1", "DATA ALL"]  # -s 'LY?.D !LY1'
    with dialled(api) as (out, replies):
        out.write("\r".join(commands).encode() + b"\r")
        assert [replies.readline() for _ in commands] == [b"OK\r\n"] * len(commands)
        out.write(b"ENDFETCH\r\n")
        received = []
        while (head := replies.read(3)) != b"END":
            size, _, id_size = struct.unpack("<4xIQB", head + replies.read(14))
            received.append(sample_of(replies.read(id_size + size)[id_size:]))
    assert sorted(received) == from_feed(api, [("AIRA", f"LY{c}", (0, 1)) for c in "ENZ23"], 2)


def issue(folder):
    """Writes a certificate and its key, and returns the authority."""
    authority = trustme.CA()
    leaf = authority.issue_cert("127.0.0.1")
    leaf.cert_chain_pems[0].write_to_path(folder / "chain.pem")
    leaf.private_key_pem.write_to_path(folder / "key.pem")
    return authority


def tls_keys(folder):
    return {"tls_port": 0, "certificate_file": folder / "chain.pem", "key_file": folder / "key.pem"}


def hello(api, authority):
    context = ssl.create_default_context()
    authority.configure_trust(context)
    with (
        socket.create_connection(("127.0.0.1", api.tls_port), PATIENCE_S) as plain,
        context.wrap_socket(plain, server_hostname="127.0.0.1") as link,
    ):
        link.sendall(b"HELLO\r\n")
        return link.recv(8)


def test_a_client_logs_in_over_tls_alone(start_api, tmp_path, monkeypatch):
    issue(tmp_path).cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    api = start_api(api={"tokens": TOKENS}, seedlink=tls_keys(tmp_path) | {"port": None})
    api.publish([0])
    with socket.create_connection(("127.0.0.1", api.tls_port), PATIENCE_S) as plain:
        plain.sendall(b"HELLO\r\n")
        with contextlib.suppress(ConnectionError):
            assert b"SeedLink" not in plain.recv(100)
    options = {"tls": True, "auth": ("me", READ), "dialup": True}
    with SeedLink("127.0.0.1", api.tls_port, PATIENCE_S, **options) as client:
        client.add_stream("XX_STR1", ["LYZ.D"], all_data=True)
        (packet,) = packets(client)
    assert sample_of(packet.payload)[::3] == ("STR1", 3.0)


def test_a_renewed_certificate_is_taken_and_a_broken_one_is_not(start_api, tmp_path, caplog):
    first = issue(tmp_path)
    api = start_api(seedlink=tls_keys(tmp_path))
    assert hello(api, first) == b"SeedLink"
    second = issue(tmp_path)
    assert hello(api, second) == b"SeedLink"
    (tmp_path / "key.pem").write_text("half a file")
    assert hello(api, second) == b"SeedLink"
    assert "the certificate that was loaded before stays" in caplog.text


def test_a_handshake_that_is_under_way_counts_as_a_connection(start_api, tmp_path):
    authority = issue(tmp_path)
    api = start_api(api={"max_connections": 1}, seedlink=tls_keys(tmp_path))

    def answers():
        with contextlib.suppress(OSError):
            return hello(api, authority)

    with socket.create_connection(("127.0.0.1", api.tls_port), PATIENCE_S):
        assert not answers()
    wait_for(answers)


def test_a_certificate_that_cannot_be_used_is_named(tmp_path):
    issue(tmp_path)
    config, key = SeedLinkConfig(**tls_keys(tmp_path)), tmp_path / "key.pem"
    for content, cause in (
        (trustme.CA().private_key_pem.bytes(), "key.pem is the key of another certificate"),
        (b"", "in PEM form"),
    ):
        key.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            load_certificate(config)
    (tmp_path / "g.toml").write_text('[seedlink]\ntls_port = 18500\ncertificate_file = "no.pem"')
    result = run_cli("check", tmp_path / "g.toml", "--offline")
    assert (result.returncode, f"{tmp_path}/no.pem: No such file" in result.stderr) == (2, True)
