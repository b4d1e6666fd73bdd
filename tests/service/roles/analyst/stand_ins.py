"""A local web server that plays an FDSN service or a webhook's receiver, and a live analyst."""

import asyncio
import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import msgspec
import numpy as np

from groundshift.config.reading import load_config
from groundshift.engine.solutions import SOLUTION
from groundshift.roles.analyst.role import run_analyst
from groundshift.store import keys
from groundshift.store.connection import connect
from groundshift.store.status import StationStatus
from groundshift_streams.gnss.timescales import SECOND_NS
from tests.support.service import publish, with_redis
from tests.support.shaking import START_NS


@contextlib.contextmanager
def web_server(answer):
    """`answer(path, headers, body)` gives a status, a body and any location. Yields the address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, reply, *locations = answer(self.path, self.headers, body)
            self.send_response(status)
            for location in locations:
                self.send_header("Location", location)
            self.send_header("Content-Length", str(len(reply)))
            self.end_headers()
            self.wfile.write(reply)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextlib.contextmanager
def running_analyst(folder, redis_url, settings=""):
    """The role, in a thread with an event loop of its own."""
    folder.mkdir(exist_ok=True)
    station = '[[stations]]\nid = "A"\nurl = "ntrip://127.0.0.1:9/A"\n'  # no worker runs
    (folder / "groundshift.toml").write_text(f"{station}[analyst]\n{settings}")
    config, stop = load_config(folder / "groundshift.toml"), threading.Event()

    async def main():
        redis = connect(redis_url)
        role = asyncio.create_task(run_analyst(config, redis))
        await asyncio.to_thread(stop.wait)
        role.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await role
        await redis.aclose()

    thread = threading.Thread(target=asyncio.run, args=(main(),))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def send(redis_url, ground, first_s, last_s):
    """Store a span of the ground's samples, and its stations' places, as a worker would."""
    samples = ground.samples()
    times_s = (samples["time_ns"] - START_NS) / SECOND_NS
    samples = samples[(first_s <= times_s) & (times_s < last_s)]
    rows = np.zeros(len(samples), SOLUTION)
    for name in ("time_ns", "station", "displacement_m", "velocity_m_s"):
        rows[name] = samples[name]
    rows["anchor_ns"], rows["primary"] = START_NS, True
    statuses = {
        name: msgspec.json.encode(StationStatus(id=name, state="ok", longitude=lon, latitude=lat))
        for name, (lon, lat) in ground.places.items()
    }

    async def work(redis):
        await redis.hset(keys.STATUSES, mapping=statuses)
        await publish(redis, rows, list(ground.places))

    with_redis(redis_url, work)
