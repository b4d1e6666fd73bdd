"""Clients and servers within one event loop."""

import asyncio
import contextlib
import functools

import uvloop

from groundshift_streams.ntrip.client import ClientOptions, StreamClient
from groundshift_streams.ntrip.urls import parse_url

FRAME = b"\xd3\x00\x00\x47\xea\x4b"


def in_loop(test):
    """On uvloop, as the service runs. The commands' own tests cover asyncio's loop."""

    @functools.wraps(test)
    def run(*arguments, **named):
        uvloop.run(asyncio.wait_for(test(*arguments, **named), 60))

    return run


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


@contextlib.asynccontextmanager
async def pulling(url, **options):
    """A running client; `client.got` holds each connection's bytes."""
    got = []
    client = StreamClient(
        parse_url(url),
        lambda data: got[-1].extend(data),
        on_connect=lambda: got.append(bytearray()),
        valid_frames=lambda: sum(part.count(FRAME) for part in got),
        options=ClientOptions(**{"backoff_s": (0.02, 0.2)} | options),
    )
    client.got = got
    task = asyncio.create_task(client.run())
    yield client
    assert task.cancel(), task.exception()


@contextlib.asynccontextmanager
async def answering(reply, hang_up=False, table=None):
    """A server with one answer. Gives its address and what each client sent."""
    requests = []

    async def answer(reader, writer):
        with contextlib.suppress(OSError, EOFError), contextlib.closing(writer):
            request = bytearray(await reader.readuntil(b"\r\n\r\n"))
            requests.append(request)
            writer.write(table if table and request.startswith(b"GET / ") else reply)
            while not hang_up and (more := await reader.read(1000)):
                request += more

    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    with contextlib.closing(server):
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}", requests
