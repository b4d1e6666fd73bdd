"""Install the committed tree from a wheel and from a git URL, and use it as a newcomer would.

    python -m tests.install_check python3.11 python3.13

Each install gets a new environment outside the checkout, and each Python an empty kernel cache.
"""

import argparse
import csv
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import httpx

from tests.support.data import DATA, POSITIONS_M, ROOT

PACKAGES = {"groundshift", "groundshift_streams"}


def git_url(revision):
    """Pinned, so that a commit made meanwhile changes nothing."""
    commit = subprocess.check_output(["git", "rev-parse", revision], cwd=ROOT, text=True)
    return f"git+{ROOT.as_uri()}@{commit.strip()}"


def build_wheel(url, folder):
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, url], check=True
    )
    (wheel,) = folder.glob("*.whl")
    names = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {name for name in names if not name.endswith(".dist-info")} == PACKAGES, names
    return wheel


def check_process(command, folder, environment):
    files = sorted((DATA / "live/aira").glob("*.rtcm3"))
    arguments = ["process", *files, "--position", *map(str, POSITIONS_M["aira"]), "-o", "aira.csv"]
    subprocess.run(
        [command, *arguments, "--plot", "aira.png"], cwd=folder, env=environment, check=True
    )
    with (folder / "aira.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 70, len(rows)
    assert max(abs(float(row["east_m"])) for row in rows) < 0.1


def check_demo(command, folder, environment):
    arguments = [command, "demo", "--port", "0", "--json", "--quake-after", "20"]
    with subprocess.Popen(arguments, cwd=folder, env=environment, stdout=subprocess.PIPE) as demo:
        try:
            url = json.loads(demo.stdout.readline())["url"]
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as web:
                for page in ("/", "/docs"):
                    links = re.findall(r'(?:src|href)="([^"#:]+)"', web.get(page).text)
                    assert links, page
                    for link in links:
                        web.get(link).raise_for_status()
                deadline_s = time.monotonic() + 240
                while not any(event["slip"] for event in web.get("/v1/events").json()["events"]):
                    assert time.monotonic() < deadline_s, "the earthquake was not inverted"
                    time.sleep(1)
        finally:
            demo.terminate()
    assert demo.returncode == 0, demo.returncode


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pythons", nargs="*", default=[sys.executable])
    parser.add_argument("--revision", default="HEAD")
    parser.add_argument("--cache", help="a kernel cache to use instead of an empty one")
    options = parser.parse_args()
    url = git_url(options.revision)
    with tempfile.TemporaryDirectory() as scratch:
        wheel = build_wheel(url, Path(scratch))
        for number, python in enumerate(options.pythons):
            for kind, source in (("wheel", wheel), ("git", url)):
                folder = Path(scratch, f"{number}-{kind}")
                subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
                subprocess.run([folder / "venv/bin/pip", "install", "-q", source], check=True)
                cache = options.cache or f"{scratch}/cache-{number}"
                environment = os.environ | {"GROUNDSHIFT_CACHE_DIR": cache}
                for check in (check_demo, check_process):
                    check(folder / "venv/bin/groundshift", folder, environment)
                print(f"{python}, from {kind}: demo and process work", flush=True)


if __name__ == "__main__":
    main()
