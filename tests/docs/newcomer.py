"""Types the manual's commands as they stand, and prints those that fail.

Run it in a network namespace of its own, where the usual ports are free and nothing gets out.
"""

import contextlib
import gzip
import itertools
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

from groundshift_streams.ntrip.sourcetable import Mountpoint
from tests.docs.pages import PAGES, blocks, commands
from tests.support.data import DATA, ROOT
from tests.support.replay import casting
from tests.support.service import START_WITHIN_S, wait_for

# What the manual's file names stand for.
FILES = {
    "station.rtcm3": "live/aira/station.rtcm3",
    "ssr.rtcm3": "live/aira/ssr.rtcm3",
    "day.rnx.gz": "rinex/esbc/ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
    "day.sp3.gz": "rinex/esbc/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz",
    "day.clk.gz": "rinex/esbc/GRG0MGXFIN_20201770000_01D_30S_CLK.CLK.gz",
    "igs20.atx": "models/igs20_gps.atx.gz",
    "02140700.11o": "rinex/tohoku/02140700.11o.gz",
    "brdc0700.11n": "rinex/tohoku/brdc0700.11n.gz",
    "delf.crx.gz": "networks/netherlands/delf0010.21d.gz",
    "eijs.crx.gz": "networks/netherlands/eijs0010.21d.gz",
    "wsra.crx.gz": "networks/netherlands/wsra0010.21d.gz",
    "brdc.rnx.gz": "networks/netherlands/CBW100NLD_R_20210010000_01D_MN.rnx.gz",
    "dutch.csv": "networks/netherlands/stations.csv",
    "offsets.csv": "quakes/tohoku2011/offsets.csv",
    "layers.csv": "quakes/tohoku2011/layers.csv",
    "slab2": "sea/slab2",
    "etopo.nc": "sea/etopo1_6min.nc",
    "gauges.csv": "sea/tohoku2011/gauges.csv",
    "slab2.csv.gz": "quakes/tohoku2011/slab2.csv.gz",
    "displacement.csv.gz": "quakes/nicoya2012/displacement.csv.gz",
    "stations.csv": "quakes/nicoya2012/stations.csv",
}
DAY = DATA / "rinex/esbc/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
CASTER = "127.0.0.1:2102"
PASSWORD = "your password"
SERVICE = "http://127.0.0.1:8000"
DRILL = "http://127.0.0.1:8001"
DEMO = "groundshift demo --seedlink-port 18000"


def furnish(folder, block):
    for name, source in FILES.items():
        if not re.search(rf"groundshift init|-o {name}", block):
            (folder / name).symlink_to(DATA / source)
    (folder / "examples").symlink_to(ROOT / "examples")
    (folder / "data/archive").mkdir(parents=True)
    if "day.crx.gz" in block:  # its first hours will do
        with gzip.open(DAY) as day:
            (folder / "day.crx.gz").write_bytes(b"".join(itertools.islice(day, 15_000)))
    if "groundshift init" not in block:
        url = f"ntrip://me:{PASSWORD}@{CASTER}/TOKY00JPN0"
        (folder / "groundshift.toml").write_text(f'[[stations]]\nid = "AIRA"\nurl = "{url}"\n')


def answer(path, service=SERVICE):
    with contextlib.suppress(httpx.TransportError):
        reply = httpx.get(service + path, trust_env=False)
        return reply.json() if reply.is_success else None


def drill_has_slip(_):
    return any(event["slip"] for event in (answer("/v1/events", DRILL) or {}).get("events", ()))


class Terminal:
    """Commands that run until stopped go on in the background; a new one replaces its like."""

    def __init__(self):
        self._exports = ""
        self._running = {}
        self._served_folder = None  # a session that starts a service asks that one

    def _start(self, command, folder):
        environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        environment["PYTHONUNBUFFERED"] = "1"
        log = Path(tempfile.mkstemp(dir=folder)[1])
        with log.open("w") as output:
            script = ["bash", "-o", "pipefail", "-c", self._exports + command]
            process = subprocess.Popen(
                script, cwd=folder, env=environment, stdout=output, stderr=output
            )
        return process, log

    def stop(self, *kinds):
        for kind in kinds or list(self._running):
            if process := self._running.pop(kind, (None,))[0]:
                process.terminate()
                process.wait(60)

    def _keep_running(self, kind, command, folder, is_ready):
        self.stop(kind)
        process, log = self._start(f"exec {command}", folder)
        self._running[kind] = process, command
        wait_for(lambda: process.poll() is not None or is_ready(log), START_WITHIN_S, log.read_text)
        assert process.poll() is None, log.read_text()
        assert "Traceback" not in log.read_text(), log.read_text()

    def _need_demo(self, folder):
        def has_data(_):
            return len((answer("/v1/stations/S001/displacement") or {}).get("samples", ())) > 6

        running = self._running.get("service", (None, None))[1]
        if running != DEMO and folder != self._served_folder:
            self._keep_running("service", DEMO, folder, has_data)

    def type(self, command, folder):
        command = command.replace("user:", "me:").replace("caster.example.org:2101", CASTER)
        if command.startswith("export "):
            self._exports += command + "\n"
        elif re.match(r"groundshift (serve|demo)\b", command):
            self._keep_running("service", command, folder, lambda _: answer("/readyz"))
            self._served_folder = folder
        elif command.startswith("groundshift drill") and "--duration" not in command:
            self._keep_running("drill", command, folder, drill_has_slip)
        elif command.startswith("groundshift replay"):
            self._keep_running("replay", command, folder, lambda log: "://" in log.read_text())
        else:
            if re.search(r":8000|18000|groundshift status|subscribe\(|watch_network", command):
                self._need_demo(folder)
            if re.search(r"subscribe\(|watch_network|ws://", command):
                self._keep_running("watcher", command, folder, lambda log: log.read_text())
                self.stop("watcher")
            else:
                process, log = self._start(command, folder)
                assert process.wait(START_WITHIN_S) == 0, log.read_text()


def main(scratch, pages):
    terminal, failures = Terminal(), 0
    mount = Mountpoint("TOKY00JPN0", latitude_deg=35.67, longitude_deg=139.79)
    greetings = {mount.name: (DATA / "live/tokyo/station.rtcm3").read_bytes()[:200_000]}
    with casting([mount], PASSWORD, greetings, port=2102), contextlib.ExitStack() as stack:
        stack.callback(terminal.stop)
        for page in pages:
            scripts = [f"python - <<'END'\n{text}END" for text in blocks(page, "python")]
            sessions = [*map(commands, blocks(page, "sh", "console", "bash"))]
            if page.name.startswith("example-"):  # each step takes up the last one's files
                sessions = [[*itertools.chain(*sessions)]]
            for session in filter(None, sessions + [[script] for script in scripts]):
                folder = Path(tempfile.mkdtemp(dir=scratch))
                furnish(folder, "\n".join(session))
                for command in session:
                    started_s, verdict = time.monotonic(), "ok"
                    try:
                        terminal.type(command, folder)
                    except AssertionError as error:
                        failures, verdict = failures + 1, f"FAILED\n{str(error)[-2000:]}\n"
                    took = f"{time.monotonic() - started_s:.0f} s"
                    print(f"{page.name}: {command[:70]!r} ({took}) {verdict}", flush=True)
            terminal.stop("drill")
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(sys.argv[1], [Path(name) for name in sys.argv[2:]] or PAGES)))
