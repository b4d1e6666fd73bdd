"""One run of the whole service, from a caster's sockets to WebSocket clients."""

import asyncio
import contextlib
import gc
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import msgspec
import numpy as np
import psutil
import uvloop
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from benchmarks.speed import recording
from benchmarks.speed.load import station_name
from benchmarks.speed.measuring import BenchmarkError
from benchmarks.speed.service import Service
from groundshift_streams.gnss.timescales import format_utc
from tests.support.data import ROOT

SETTLING_S = 5  # the first epochs are left out: they start every arc and open every file
STATIONS_PER_CLIENT = 50

_LAST_SAMPLES_WITHIN_S = 5.0
_IDLE_WITHIN_S = 120.0


class _Sample(msgspec.Struct, gc=False):
    time: str
    station: str


class _Frame(msgspec.Struct):
    samples: tuple[_Sample, ...] = ()


class Client:
    """Notes when each sample of its stations arrives."""

    def __init__(self, stations, seconds, *, names_them):
        self.stations = stations
        self.received_s = np.full((seconds, len(stations)), np.nan)
        self.repeated = 0
        self._columns = {station_name(station): n for n, station in enumerate(stations)}
        self._rows = {format_utc(t): n for n, (t, _) in enumerate(recording.epochs()[:seconds])}
        self.query = "?stations=" + ",".join(self._columns) if names_them else ""

    async def listen(self, websocket):
        decode = msgspec.json.Decoder(_Frame).decode
        with contextlib.suppress(ConnectionClosed):  # what it then misses counts as lost
            while True:
                data = await websocket.recv(decode=False)
                now_s = time.monotonic()
                samples = decode(data).samples
                rows = [self._rows[sample.time] for sample in samples]
                columns = [self._columns[sample.station] for sample in samples]
                self.repeated += int(np.isfinite(self.received_s[rows, columns]).sum())
                self.received_s[rows, columns] = now_s


def _cpu_s(processes):
    return {role: sum(sum(p.cpu_times()[:4]) for p in group) for role, group in processes.items()}


async def _wait_until_idle(processes):
    """A role may still be loading or compiling after the service says that it is ready."""
    deadline_s, before_s = time.monotonic() + _IDLE_WITHIN_S, -1.0
    while time.monotonic() < deadline_s:
        used_s = sum(_cpu_s(processes).values())
        if used_s - before_s < 0.15:
            return
        before_s = used_s
        await asyncio.sleep(0.5)


async def _stall(url, port):
    """A client that never reads. It asks for every station, so that its buffers soon fill."""
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    link.connect(("127.0.0.1", port))
    websocket = await connect(url, sock=link, ping_interval=None)
    websocket.transport.pause_reading()
    return websocket


async def _observe(service, generator, processes, clients, seconds):
    """CPU seconds by role over the measured epochs."""
    url = f"ws://127.0.0.1:{service.port}/v1/feed"
    links = [await connect(url + client.query, proxy=None) for client in clients]
    tasks = [asyncio.create_task(c.listen(link)) for c, link in zip(clients, links, strict=True)]
    if len(clients) > 1:
        links.append(await _stall(url, service.port))
    await _wait_until_idle(processes)

    # Start just after the top of a second, so that the first epoch goes out at the next.
    await asyncio.sleep(1.05 - time.monotonic() % 1)
    first_s = time.monotonic() // 1 + 1
    print("go", file=generator.stdin, flush=True)
    await asyncio.sleep(first_s + SETTLING_S - 0.05 - time.monotonic())
    before_s = _cpu_s(processes)
    await asyncio.sleep(first_s + seconds - 0.05 - time.monotonic())
    after_s = _cpu_s(processes)
    if not await asyncio.to_thread(generator.stdout.readline):
        raise BenchmarkError("the service dropped a station's connection")
    deadline_s = time.monotonic() + _LAST_SAMPLES_WITHIN_S
    while time.monotonic() < deadline_s and any(np.isnan(c.received_s[-1]).any() for c in clients):
        await asyncio.sleep(0.1)
    for link in links:
        link.transport.abort()
    await asyncio.gather(*tasks)
    return {role: after_s[role] - before_s[role] for role in processes}


def _clients(count, stations, seconds):
    if count == 1:
        return [Client(np.arange(stations), seconds, names_them=False)]
    random = np.random.default_rng(0)
    choices = (random.permutation(stations)[:STATIONS_PER_CLIENT] for _ in range(count - 1))
    return [Client(choice, seconds, names_them=True) for choice in choices]


def delivery(clients, sent_s):
    delays_s = np.concatenate(
        [(client.received_s - sent_s[:, client.stations])[SETTLING_S:] for client in clients], None
    )
    arrived_ms = 1000 * delays_s[np.isfinite(delays_s)]
    if not len(arrived_ms):
        raise BenchmarkError("no sample arrived")
    percentiles_ms = np.percentile(arrived_ms, (50, 90, 99, 100)).tolist()
    return {
        "latency_ms": dict(zip(("p50", "p90", "p99", "max"), percentiles_ms, strict=True)),
        "lost": len(delays_s) - len(arrived_ms),
        "repeated": sum(client.repeated for client in clients),
        "burst_ms": 1000 * float(np.median(sent_s[:, -1] - sent_s[:, 0])),
    }


@contextlib.contextmanager
def load_generator(stations, seconds, path):
    """The process, and its port."""
    command = [sys.executable, "-m", "benchmarks.speed.load", str(stations), str(seconds), path]
    pipe = subprocess.PIPE
    with psutil.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe, text=True) as generator:
        try:
            yield generator, int(generator.stdout.readline())
        finally:
            generator.kill()


def run(stations, seconds, *, method="tpp", clients=1):
    """One client takes every station. Of several, each takes fifty, and one more stalls."""
    total_s = seconds + SETTLING_S
    listeners = _clients(clients, stations, total_s)
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        sent_path = folder / "sent.npy"
        generator, port = cleanup.enter_context(load_generator(stations, total_s, sent_path))
        service = cleanup.enter_context(Service(folder, port, stations, method))
        if not generator.stdout.readline():
            raise BenchmarkError(f"not all {stations} stations connected")
        roles = service.processes()
        processes = roles | {"generator": [generator], "clients": [psutil.Process()]}
        gc.freeze()  # a full collection here would show as the service's latency
        try:
            cpu_s = uvloop.run(_observe(service, generator, processes, listeners, total_s))
        except psutil.NoSuchProcess:
            raise BenchmarkError(f"a process died: {service.log.read_text()[-1000:]}") from None
        return {
            "stations": stations,
            "seconds": seconds,
            "method": method,
            "clients": clients,
            "cpu_us": {role: used_s / (stations * seconds) * 1e6 for role, used_s in cpu_s.items()},
            "service_us": sum(cpu_s[role] for role in roles) / (stations * seconds) * 1e6,
            "memory_mb": {
                role: sum(process.memory_info().rss for process in group) / 1e6
                for role, group in roles.items()
            },
            "redis": service.redis_usage(stations),
            "archive_bytes": service.archive_bytes(),
            **delivery(listeners, np.load(sent_path)),
        }
