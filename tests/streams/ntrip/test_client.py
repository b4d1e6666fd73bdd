import asyncio
import socket
import ssl

import pytest
import trustme
from pynmeagps import NMEAReader

from groundshift_streams.ntrip import caster as caster_module
from groundshift_streams.ntrip import sourcetable
from groundshift_streams.ntrip.caster import Caster
from groundshift_streams.ntrip.client import ClientOptions, backoff_s
from groundshift_streams.ntrip.protocol import StreamError
from groundshift_streams.ntrip.sourcetable import (
    Mountpoint,
    fetch_source_table,
    format_source_table,
)
from groundshift_streams.ntrip.urls import parse_url
from tests.streams.ntrip.support import FRAME, answering, in_loop, pulling, until
from tests.support.data import data_path
from tests.support.links import str2str
from tests.support.service import free_port


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("password", ["p@s#s%", "a%41"])
@in_loop
async def test_a_stream_arrives_whole_and_resumes_after_a_drop(version, password):
    data = bytes(range(256)) * 1000
    async with Caster(["A B"], credentials=("me", password)) as caster:
        caster.set_greeting("A B", FRAME)
        url = f"ntrip://me:{password}@127.0.0.1:{caster.port}/A B"
        async with pulling(url, version=version) as client:
            await caster.wait_for_listeners()
            caster.publish("A B", data)
            await until(lambda: client.received_bytes == len(FRAME + data))
            caster.drop("A B")
            await until(lambda: client.got == [FRAME + data, FRAME])
            assert (client.connected, client.reason, client.connections) == (True, None, 2)


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        (b"SOURCETABLE 200 OK\r\nSTR;X\r\n", "no mountpoint M"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\nSTR;X", "no mountpoint M"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "no mountpoint M"),
        (b"HTTP/1.0 401 secret", "caster refused the password"),
        (b"ERROR - Bad Password\r\n", "caster refused the password"),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "status 503"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<p>", "web page"),
        (b"HTTP/1.1 302 Found\r\nLocation: /M\r\n\r\n", "too many times"),
        (b"SSH-2.0\r\n", "not NTRIP"),
        (FRAME, "tcp://"),
        (b"", "without a reply"),
    ],
)
@in_loop
async def test_refusals_are_told_in_plain_words(reply, reason):
    async with (
        answering(reply, hang_up=True) as (address, _),
        pulling(f"ntrip://me:secret@{address}/M") as client,
    ):
        await until(lambda: client.failures)
        assert reason in client.reason
        assert "secret" not in client.reason
        assert (client.got, client.connected) == ([], False)


@pytest.mark.parametrize(
    ("reply", "options", "reason"),
    [
        (b"", {"connect_timeout_s": 0.1}, "no answer from"),
        (b"ICY 200 OK\r\n", {"idle_timeout_s": 0.2}, "sent no data for 0.2 s"),
        (b"ICY 200 OK\r\n$GPGGA,", {"idle_timeout_s": 0.2}, "sent no valid RTCM 3 for 0.2 s"),
    ],
)
@in_loop
async def test_an_open_socket_without_frames_times_out(reply, options, reason):
    async with (
        answering(reply) as (address, _),
        pulling(f"ntrip://{address}/M", backoff_s=(60, 60), **options) as client,
    ):
        await until(lambda: client.failures)
        assert reason in client.reason


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        (b"ICY 200 OK\r\n$", [(1, 1), (2, 1), (3, 1)]),
        (b"ICY 200 OK\r\n" + FRAME, [(1, 1), (1, 1), (1, 1)]),
        (b"HTTP/1.1 403 Forbidden\r\n\r\n", [(1, 120), (2, 120), (3, 120)]),
    ],
)
@in_loop
async def test_only_valid_data_reset_the_back_off(monkeypatch, reply, expected):
    waits = []
    monkeypatch.setattr(
        "groundshift_streams.ntrip.client.backoff_s",
        lambda failures, bounds_s: waits.append((failures, bounds_s[0])) or 0,
    )
    async with (
        answering(reply, hang_up=True) as (address, _),
        pulling(f"ntrip://{address}/M", backoff_s=(1, 60)),
    ):
        await until(lambda: len(waits) >= 3)
    assert waits[:3] == expected


def test_back_off_doubles_with_jitter_up_to_its_bound():
    assert all(4 <= backoff_s(4, (1, 60)) <= 8 for _ in range(100))
    waits_s = {backoff_s(10**6, (1, 60)) for _ in range(100)}
    assert 30 <= min(waits_s) < max(waits_s) <= 60


@in_loop
async def test_passwords_do_not_follow_a_redirect_elsewhere():
    async with answering(b"ICY 200 OK\r\n" + FRAME) as (target, followed):
        redirect = f"HTTP/1.1 302 Found\r\nLocation: http://{target}/N\r\n\r\n".encode()
        async with answering(redirect) as (address, asked):
            url = f"ntrip://me:secret@{address}/M"
            async with pulling(url, may_follow=lambda target: False) as client:
                await until(lambda: client.failures)
                assert "not allowed" in client.reason
                assert not followed
            async with pulling(url) as client:
                await until(lambda: client.got == [FRAME])
    assert b"Authorization" in asked[0]
    assert followed[0].startswith(b"GET /N ")
    assert b"Authorization" not in followed[0]


@in_loop
async def test_a_redirect_without_a_port_means_that_of_http():
    redirect = b"HTTP/1.1 302 Found\r\nLocation: http://127.0.0.1/N\r\n\r\n"
    async with (
        answering(redirect) as (address, _),
        pulling(f"ntrip://{address}/M", may_follow=lambda target: False) as client,
    ):
        await until(lambda: client.failures)
        assert "127.0.0.1:80," in client.reason


@in_loop
async def test_tls_is_verified(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, ca_file, reason in [
        ("127.0.0.1", tmp_path / "ca.pem", None),
        ("127.0.0.1", None, "not trusted"),
        ("other.example.org", tmp_path / "ca.pem", "mismatch"),
    ]:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert(name).configure_cert(context)
        async with Caster(["A"], tls=context) as caster:
            caster.set_greeting("A", FRAME)
            async with pulling(caster.url("A"), ca_file=ca_file) as client:
                await until(lambda client=client: client.failures or client.received_bytes)
                assert reason in client.reason if reason else client.got == [FRAME]


@in_loop
async def test_gga_is_sent_and_repeated():
    async with (
        answering(b"ICY 200 OK\r\n") as (address, requests),
        pulling(f"ntrip://{address}/M", gga_position=(-35.3, -70.25, 800), idle_timeout_s=2),
    ):
        await until(lambda: requests and requests[0].count(b"$GPGGA") >= 3)
    sentence = NMEAReader.parse(bytes(requests[0].splitlines()[-1]) + b"\r\n")
    assert (sentence.lat, sentence.lon, sentence.alt) == pytest.approx((-35.3, -70.25, 800))


@in_loop
async def test_gga_is_sent_unbidden_only_where_the_source_table_asks():
    mounts = [
        Mountpoint("V", latitude_deg=35.5, longitude_deg=139, needs_gga=True),
        Mountpoint("M"),
    ]
    table = b"SOURCETABLE 200 OK\r\n\r\n" + format_source_table(mounts)
    async with (
        answering(b"ICY 200 OK\r\n", table=table) as (address, requests),
        pulling(f"ntrip://{address}/V", idle_timeout_s=0.4),
        pulling(f"ntrip://{address}/M", idle_timeout_s=0.4) as plain,
    ):
        await until(lambda: plain.failures > 1 and b",3530.00" in b"".join(requests))
    assert all(request.startswith(b"GET /V ") for request in requests if b"GGA" in request)
    assert sum(request.startswith(b"GET / ") for request in requests) == 1


@in_loop
async def test_a_receivers_own_port_and_a_closed_one():
    port = free_port()
    async with pulling(f"tcp://127.0.0.1:{port}") as client:
        await until(lambda: client.failures)
        assert client.reason == f"cannot connect to 127.0.0.1:{port}: connection refused"
        server = await asyncio.start_server(lambda _, out: out.write(FRAME), "127.0.0.1", port)
        await until(lambda: FRAME in client.got)
        server.close()


@in_loop
async def test_source_tables_are_fetched_whole_or_not_at_all(monkeypatch):
    async with Caster(["A", "B"]) as caster:
        for version in (1, 2):
            table = await fetch_source_table(parse_url(caster.url("A")), ClientOptions(version))
            assert [mount.name for mount in table] == ["A", "B"]
    monkeypatch.setattr(sourcetable, "MAX_SOURCE_TABLE_BYTES", 1 << 20)
    for count, message in [(1, "no complete"), (300_000, "over 1 MiB")]:
        async with answering(b"SOURCETABLE 200 OK\r\n" + b"STR;A\n" * count, True) as (address, _):
            with pytest.raises(StreamError, match=message):
                await fetch_source_table(parse_url(address))


@in_loop
async def test_the_caster_refuses_bad_requests_and_drops_a_stalled_client(monkeypatch):
    monkeypatch.setattr(caster_module, "MAX_BACKLOG_BYTES", 100_000)
    async with Caster(["A"]) as caster:
        for request, status in [(b"PUT /A\r\n\r\n", b" 400 "), (b"x" * 17_000, b" 431 ")]:
            reader, writer = await asyncio.open_connection("127.0.0.1", caster.port)
            writer.write(request)
            assert status in await reader.readline()
            writer.close()
        with socket.create_connection(("127.0.0.1", caster.port)) as stalled:
            stalled.sendall(b"GET /A HTTP/1.0\r\n\r\n")
            async with pulling(caster.url("A")) as client:
                await until(lambda: caster.listeners("A") == 2)
                sent = 0
                while caster.listeners("A") == 2:
                    caster.publish("A", b"$" * 50_000)
                    sent += 50_000
                    await until(lambda sent=sent: client.received_bytes == sent)
                assert client.failures == 0


@in_loop
async def test_str2str_pulls_from_our_caster_and_we_pull_from_its():
    data = data_path("live/aira/station.rtcm3").read_bytes()
    port = free_port()
    async with Caster(["AIRA"], credentials=("me", "secret")) as caster:
        with str2str(caster.url("AIRA"), f"ntripc://you:word@:{port}/OUT"):
            async with pulling(f"ntrip://you:word@127.0.0.1:{port}/OUT") as client:
                # It reads requests only when it has data to pass on.
                while not client.received_bytes:
                    if caster.listeners("AIRA"):
                        caster.publish("AIRA", FRAME)
                    await asyncio.sleep(0.05)
                caster.publish("AIRA", data)
                await until(lambda: client.got[-1].endswith(data))
