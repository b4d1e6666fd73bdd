"""The real API on real sockets and a real Redis, fed through the store in place of a worker."""

import asyncio
import threading

import msgspec
import numpy as np
from websockets.sync.client import connect as connect_websocket

from groundshift.api.server import open_sockets, serve_api
from groundshift.config.archive import archive_settings
from groundshift.config.schema import Config
from groundshift.engine.solutions import SOLUTION, Method
from groundshift.quake.event import Event
from groundshift.store import keys
from groundshift.store.archive import ArchiveWriter
from groundshift.store.connection import connect
from groundshift.store.events import EventStore
from groundshift.store.feed import MOST_ROWS_PER_WRITE, publish
from groundshift.store.samples import SampleBatch
from groundshift.store.status import ProcessStatus, StationStatus
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from tests.support.service import START_NS, http_client

STATIONS = ("AIRA", "0550", "STR1")
READ, ADMIN = "read-token-0123456789", "admin-token-0123456789"
TOKENS = [{"token": READ, "scope": "read"}, {"token": ADMIN, "scope": "admin"}]
WORKER, ANALYST = "worker-test", "analyst-test"
PATIENCE_S = 60


def at(second):
    return format_utc(START_NS + round(second * SECOND_NS))


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def east_m(station, second):
    return round(station * 0.5 + second * 0.001001, 6)


def batch(names, seconds, method=Method.TPP, *, primary=True, flags=0):
    """Epoch by epoch, with values that tell station, time and component apart."""
    pairs = [(station, second) for second in seconds for station in range(len(names))]
    rows = np.zeros(len(pairs), SOLUTION)
    rows["station"] = [station for station, _ in pairs]
    rows["time_ns"] = [START_NS + round(second * SECOND_NS) for _, second in pairs]
    rows["displacement_m"] = np.outer([east_m(*pair) for pair in pairs], (1, -2, 3))
    rows["sigma_m"], rows["velocity_m_s"] = (0.004, 0.005, 0.011), (0.001, np.nan, -0.002)
    rows["anchor_ns"], rows["satellites"], rows["flags"] = START_NS, 14, flags
    rows["method"], rows["primary"] = method, primary
    return SampleBatch(names, rows)


def event(update=1, **fields):
    place = {"longitude": 142.4, "latitude": 38.3, "depth_km": 29.0, "stations": 12}
    usual = {"id": "quake1", "time": at(update), "origin_time": at(0), **place}
    return Event(**usual | {"update": update} | fields)


class Api:
    def __init__(self, redis_url, data_dir, stations=STATIONS, workers=0, **tables):
        self.stations, self._data_dir, self._workers = stations, data_dir, workers
        self.configure(**tables)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.redis = connect(redis_url)
        self.events = EventStore(self.redis)
        self.start()
        self.http = http_client(base_url=self.url)

    def configure(self, api=(), seedlink=(), **tables):
        self.config = Config.model_validate(
            {
                "data_dir": self._data_dir,
                "api": {"port": 0, **dict(api)},
                "seedlink": {"port": 0, **dict(seedlink)},
                "stations": [
                    {"id": name, "url": f"ntrip://user:hunter2@127.0.0.1:2101/M{index}"}
                    for index, name in enumerate(self.stations)
                ],
                **tables,
            }
        )

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE_S)

    def start(self):
        sockets = open_sockets(self.config)
        self.url, self.seedlink_port = sockets.url, sockets.seedlink_port
        self.tls_port = sockets.seedlink_tls_port
        self.port = int(self.url.rpartition(":")[2])
        self._stop = asyncio.Event()
        serving = serve_api(lambda: self.config, self.redis, sockets, self._stop, self._workers)
        self._serving = asyncio.run_coroutine_threadsafe(serving, self._loop)

    def stop(self):
        """The next start takes the same ports."""
        self._loop.call_soon_threadsafe(self._stop.set)
        self._serving.result(PATIENCE_S)
        self.configure(api={"port": self.port}, seedlink={"port": self.seedlink_port})

    def close(self):
        self.http.close()
        self.stop()
        self.run(self.redis.aclose())
        self.run(self._loop.shutdown_asyncgens())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def report(self, names=None, process=None, **fields):
        """Stand in for a live worker that owns these stations."""

        async def write():
            status = process or ProcessStatus(id=WORKER, role="worker")
            await self.redis.set(keys.PROCESS + WORKER, msgspec.json.encode(status))
            await self.redis.sadd(keys.PROCESSES, WORKER)
            chosen, statuses = names or self.stations, {}
            for index, name in enumerate(chosen):
                place = {"longitude": 130.0 + index % 40, "latitude": 31.5, "height_m": 300.25}
                usual = {"state": "ok", "interval_s": 1.0, "worker": WORKER, **place}
                statuses[name] = msgspec.json.encode(StationStatus(id=name, **usual | fields))
            await self.redis.hset(keys.STATUSES, mapping=statuses)
            await self.redis.hset(keys.OWNERS, mapping=dict.fromkeys(chosen, WORKER))

        self.run(write())

    def report_analyst(self, life_s=None, **fields):
        """Stand in for the active analyst, whose lease runs out after `life_s`."""
        status = msgspec.json.encode(ProcessStatus(id=ANALYST, role="analyst", **fields))
        self.run(self.redis.set(keys.PROCESS + ANALYST, status, ex=life_s))
        self.run(self.redis.sadd(keys.PROCESSES, ANALYST))

    def publish(self, seconds, names=None, **options):
        self.publish_batch(batch(names or self.stations, seconds, **options))

    def publish_batch(self, samples):
        for start in range(0, len(samples.rows), MOST_ROWS_PER_WRITE):
            part = SampleBatch(samples.names, samples.rows[start : start + MOST_ROWS_PER_WRITE])
            assert not self.run(publish(self.redis, WORKER, part))

    def archive(self, seconds, names):
        writer = ArchiveWriter(archive_settings(self.config))
        writer.add_samples(batch(names, seconds).rows, names)
        writer.close()

    def feed(self, query="", **options):
        address = f"ws://127.0.0.1:{self.port}/v1/feed?{query}"
        return connect_websocket(address, proxy=None, open_timeout=PATIENCE_S, **options)

    def subscribers(self):
        lines = self.http.get("/metrics").text.splitlines()
        return next(float(x.split()[1]) for x in lines if x.startswith("groundshift_api_subscr"))


def receive_samples(feed, count):
    samples = []
    while len(samples) < count:
        samples += msgspec.json.decode(feed.recv(PATIENCE_S)).get("samples", [])
    return samples
