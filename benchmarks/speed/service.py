"""`groundshift serve` with its defaults, as a process to be measured from outside."""

import collections
import contextlib
import socket
import subprocess
import time
import urllib.request

import psutil
import redis

from benchmarks.speed import recording
from benchmarks.speed.load import EPHEMERIDES, station_name
from benchmarks.speed.measuring import GROUNDSHIFT, BenchmarkError
from groundshift.store import keys
from groundshift.store.embedded import SOCKET_NAME

_READY_WITHIN_S = 400
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Service:
    def __init__(self, folder, caster_port, stations, method="tpp", environment=None):
        self.port, self.log = free_port(), folder / "serve.log"
        self._folder, self._caster_port, self._environment = folder, caster_port, environment
        caster = f"ntrip://127.0.0.1:{caster_port}"
        position = ",".join(map(str, recording.POSITION_M))
        rows = (
            f"{name},{caster}/{name},{position}\n" for name in map(station_name, range(stations))
        )
        (folder / "stations.csv").write_text("station,url,x_m,y_m,z_m\n" + "".join(rows))
        (folder / "groundshift.toml").write_text(
            f'date = {recording.DATE}\nmethods = ["{method}"]\nstations_file = "stations.csv"\n'
            f"[api]\nport = {self.port}\n"
            "[ntrip]\nidle_timeout_s = 600\n"  # the load starts only once all are connected
            f'[[ephemerides]]\nurl = "{caster}/{EPHEMERIDES}"\n'
        )

    def __enter__(self):
        start_s = time.monotonic()
        with self.log.open("wb") as log:
            self._process = psutil.Popen(
                [*GROUNDSHIFT, "serve"],
                cwd=self._folder,
                env=self._environment,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        with contextlib.ExitStack() as cleanup:
            cleanup.push(self)
            while not self._is_ready():
                if self._process.poll() is not None or time.monotonic() > start_s + _READY_WITHIN_S:
                    raise BenchmarkError(f"serve did not start: {self.log.read_text()[-1000:]}")
                time.sleep(0.02)
            cleanup.pop_all()
        self.ready_s = time.monotonic() - start_s
        return self

    def __exit__(self, *_):
        if self._process.poll() is None:
            self._process.terminate()
            self._process.wait(60)

    def _is_ready(self):
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.port}/readyz", timeout=5):
                return True
        except OSError:
            return False

    def processes(self):
        """By role. They are forks of one command, so are told apart by their sockets."""
        roles = collections.defaultdict(list, supervisor=[self._process])
        for child in self._process.children(recursive=True):
            connections = child.net_connections("tcp")
            if "valkey" in child.name() or "redis" in child.name():
                role = "redis"
            elif child.cmdline() != self._process.cmdline():
                role = "supervisor"
            elif any(each.laddr.port == self.port for each in connections):
                role = "api"
            elif any(each.raddr and each.raddr.port == self._caster_port for each in connections):
                role = "worker"
            else:
                role = "analyst"
            roles[role].append(child)
        return dict(roles)

    def redis_usage(self, stations):
        """Bytes in all, and bytes and samples in the stations' histories."""
        with redis.Redis(unix_socket_path=str(self._folder / "data" / SOCKET_NAME)) as client:
            names = list(client.scan_iter(keys.HISTORY + "*", count=stations))
            return {
                "total_bytes": client.info("memory")["used_memory"],
                "history_bytes": sum(client.memory_usage(name, samples=0) for name in names),
                "samples": sum(map(client.xlen, names)),
            }

    def archive_bytes(self):
        paths = (self._folder / "data" / "archive").rglob("*")
        return sum(path.stat().st_size for path in paths if path.is_file())
