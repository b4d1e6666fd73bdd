"""Receivers that push, as NTRIP 1 and 2 sources."""

import asyncio
import contextlib
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift_streams.errors import InputError
from groundshift_streams.ntrip import pushed, sources
from groundshift_streams.ntrip.protocol import basic_authorization
from groundshift_streams.ntrip.pushed import Push, PushedStream, PushInbox
from groundshift_streams.ntrip.sources import SourceListener, parse_login
from groundshift_streams.ntrip.tls import Identity, Trust, client_context, server_context
from groundshift_streams.ntrip.urls import expand_variables, parse_url, redact
from tests.streams.ntrip.support import FRAME, in_loop, until
from tests.support.links import Certificates

PASSWORD = "s3 cr@t%"
URL = parse_url(f"push://me:{PASSWORD}@/A")
DATA = FRAME + b"\r\n\r\n" + FRAME


def source(password=PASSWORD, name="/A"):
    return f"SOURCE {password} {name}\r\nSource-Agent: NTRIP x\r\nSTR: \r\n\r\n".encode()


def post(password=PASSWORD, user="me", name="A", chunked=True):
    login = basic_authorization(user, password)
    coding = "Transfer-Encoding: chunked\r\n" * chunked
    return f"POST /{name} HTTP/1.1\r\nauthorization: {login}\r\n{coding}\r\n".encode()


@contextlib.asynccontextmanager
async def accepting(tls=None, idle_timeout_s=75):
    """Gives the stream, with `got` by connection, and with `dial` to be a receiver."""
    inbox, got, writers = PushInbox(), [], []
    stream = PushedStream(
        URL,
        lambda data: got[-1].extend(data),
        on_connect=lambda: got.append(bytearray()),
        inbox=inbox,
    )
    stream.got, stream.listener = got, SourceListener(inbox.deliver)
    stream.listener.allow({"A": URL, "B": parse_url("push://:another@/B")}, idle_timeout_s)
    port = socket.create_server(("127.0.0.1", 0))

    async def dial(data, **options):
        reader, writer = await asyncio.open_connection(*port.getsockname(), **options)
        writers.append(writer)
        writer.write(data)
        return reader, writer

    stream.dial = dial
    tasks = list(map(asyncio.create_task, (stream.run(), stream.listener.run(port, tls))))
    yield stream
    assert [task.cancel() for task in tasks] == [True, True]
    for writer in writers:
        writer.close()


async def reply_to(stream, request):
    return await (await stream.dial(request))[0].readline()


@pytest.fixture
def quick(monkeypatch):
    """Ticks of 20 ms, and the limits in proportion."""
    monkeypatch.setattr(sources, "_TICK_S", 0.02)
    monkeypatch.setattr(sources, "SILENT_S", 0.2)
    monkeypatch.setattr(sources, "LOGIN_WITHIN_S", 0.2)


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        (source() + DATA, b"ICY 200 OK"),
        (source(name="A HTTP/1.1") + DATA, b"ICY 200 OK"),
        (source().replace(b"\r", b"")[:-1] + DATA, b"ICY 200 OK"),
        (post() + b"3\r\n" + DATA[:3] + b"\r\nD\r\n" + DATA[3:] + b"\r\n", b"HTTP/1.1 200 OK"),
        (post(chunked=False) + DATA, b"HTTP/1.1 200 OK"),
        (post() + DATA, b"HTTP/1.1 200 OK"),
    ],
    ids=["1", "1 with HTTP", "no blank line", "2", "2 plain", "2 without the promised chunks"],
)
@pytest.mark.parametrize("step", [1, 1000])
@in_loop
async def test_the_ways_in_which_receivers_push(sent, reply, step):
    async with accepting() as stream:
        reader, writer = await stream.dial(b"")
        for at in range(0, len(sent), step):
            writer.write(sent[at : at + step])
            await asyncio.sleep(0)
        assert (await reader.readline()).strip() == reply
        await until(lambda: stream.got == [DATA])
        assert (stream.connected, stream.reason) == (True, None)
        writer.close()
        await until(lambda: stream.reason == "the receiver closed the connection")


@in_loop
async def test_wrong_logins_are_refused_and_no_password_is_repeated(caplog):
    async with accepting() as stream:
        for request, reply in [
            (source("s3 wrong"), b"ERROR - Bad Password"),
            (source("another"), b"ERROR - Bad Password"),  # that of another mountpoint
            (source("A", "s3cret"), b"ERROR - Bad Password"),  # the two swapped
            (source(""), b" 400 "),
            (post("s3 wrong"), b" 401 "),
            (post(user="you"), b" 401 "),
            (post(name="C"), b" 401 "),
            (b"POST /A HTTP/1.1\r\n\r\n", b" 401 "),
            (post().replace(b"POST", b"GET"), b" 400 "),
            (b"x" * 17_000, b" 400 "),
        ]:
            assert reply in await reply_to(stream, request + DATA)
        assert (stream.got, stream.connected) == ([], False)
        assert stream.reason == "a receiver at 127.0.0.1 gave a wrong user or password"
    assert "unknown mountpoint" in caplog.text
    assert "s3" not in caplog.text


@in_loop
async def test_repeated_failures_close_one_mountpoint_to_that_address():
    async with accepting() as stream:
        for _ in range(sources.MAX_FAILURES_PER_MINUTE):
            assert b" 401 " in await reply_to(stream, post("wrong"))
        assert b" 429 " in await reply_to(stream, post())
        assert b"200" in await reply_to(stream, source("another", "B"))


@in_loop
async def test_a_second_receiver_waits_until_the_first_is_silent(quick):
    async with accepting() as stream:
        first, _ = await stream.dial(source() + FRAME)
        assert b"Taken" in await reply_to(stream, source() + DATA)
        assert (stream.got, stream.connected) == ([FRAME], True)
        while b"200" not in await reply_to(stream, source() + DATA):
            await asyncio.sleep(0.1)
        await until(lambda: stream.got == [FRAME, DATA])
        assert await first.read() == b"ICY 200 OK\r\n\r\n"  # and it is closed


@in_loop
async def test_idlers_and_changed_passwords_are_dropped(quick):
    async with accepting(idle_timeout_s=0.2) as stream:
        assert await reply_to(stream, b"SOURCE") == b""
        await stream.dial(source())
        await until(lambda: stream.reason == "the receiver sent no data for 0.2 s")
        assert b"200" in await reply_to(stream, source())
        stream.listener.allow({"A": parse_url("push://:changed@/A")}, 75)
        assert "password was changed" in stream.reason


@in_loop
async def test_connections_without_a_login_make_room_for_a_receiver(monkeypatch):
    monkeypatch.setattr(sources, "MAX_STRANGERS", 3)
    async with accepting() as stream:
        idlers = [(await stream.dial(b""))[0] for _ in range(6)]
        assert b"200" in await reply_to(stream, source())
        await until(lambda: sum(reader.at_eof() for reader in idlers) == 4)


@in_loop
async def test_a_source_that_is_too_fast_is_slowed_and_loses_nothing(quick, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BURST_BYTES", 300_000)
    monkeypatch.setattr(sources, "MAX_RATE_BYTES_S", 0)
    async with accepting() as stream:
        await stream.dial(source() + FRAME * 200_000)
        await until(lambda: stream.got and len(stream.got[0]) > 300_000)
        await asyncio.sleep(0.1)
        assert len(stream.got[0]) < 600_000
        monkeypatch.setattr(sources, "MAX_RATE_BYTES_S", 10**7)
        await until(lambda: stream.got == [FRAME * 200_000])


@in_loop
async def test_pushing_over_tls(tmp_path):
    made = Certificates(tmp_path)
    async with accepting(server_context(Identity(made.server_file))) as stream:
        await stream.dial(post(chunked=False) + DATA, ssl=client_context(made.ca_file, Trust()))
        await until(lambda: stream.got == [DATA])


@in_loop
async def test_of_two_listeners_connections_one_is_followed_until_it_falls_silent(monkeypatch):
    monkeypatch.setattr(pushed, "_STEP_S", 0.01)
    monkeypatch.setattr(pushed, "SILENT_S", 0.03)
    monkeypatch.setattr(pushed, "_UNHEARD_S", 0.3)
    async with accepting() as stream:
        for push in (Push("A", "1", b"a"), Push("A", "2", b"x"), Push("A", "2", ended="no")):
            stream.take(push)
        assert (stream.got, stream.connected) == ([b"a"], True)
        await until(lambda: stream.take(Push("A", "3", b"b")) or stream.connections == 2)
        assert stream.got == [b"a", b"b"]
        await until(lambda: not stream.connected)
        assert "has stopped" in stream.reason


@given(st.sampled_from([source(), post()]), st.integers(0, 70), st.binary(min_size=1, max_size=9))
def test_damaged_logins_raise_nothing(request, at, inserted):
    login = parse_login(request[:at] + inserted + request[at:])
    assert login is None or not login.opens(URL) or login.password == PASSWORD.encode()


def test_push_urls():
    text = expand_variables("push://:${WORD}@/AIRA", {"WORD": PASSWORD})
    url = parse_url(text)
    assert (url.mountpoint, url.password, parse_url(url.reveal())) == ("AIRA", PASSWORD, url)
    assert (str(url), url.written_with(None)) == ("push://:***@/AIRA", "push:///AIRA")
    assert redact(text) == str(url)
    for bad in ("push:///A", "push://s3cret@/A", "push://:s3cr@/A", "push://:s3cret@host:2101/A"):
        with pytest.raises(InputError) as caught:
            parse_url(bad)
        assert "s3" not in str(caught.value)
